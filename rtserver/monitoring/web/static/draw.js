// Elements, tables and charts. Text enters the page only as text nodes, never as markup.

export const SYSTEMS = { G: "GPS", R: "GLONASS", E: "Galileo", J: "QZSS", C: "BeiDou" };
const COLOURS = ["#2f7ed8", "#e0782a", "#2fa36b", "#b05cc6", "#d6455d", "#1fa7b5", "#a08a1e", "#7c8796"];
const PATIENCE = 10_000; // ms
const GPS_EPOCH = Date.UTC(1980, 0, 6);

export const byId = (id) => document.getElementById(id);
export const colour = (index) => COLOURS[index % COLOURS.length];
export const systemColour = (letter) => colour(Object.keys(SYSTEMS).indexOf(letter));
export const fixed = (value, digits = 0) => (Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]+$)/, "") : "–");

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${fixed(seconds / size)} ${unit}`;
}

// An error's cause is the server's own explanation, where it gave one.
export async function get(name, query) {
  // A login in the page's own address must not be repeated here, or the browser refuses.
  const url = new URL(`${name}.json?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.timeout(PATIENCE) });
  if (!reply.ok) throw new Error(reply.statusText, { cause: await reply.text() });
  return reply.json();
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "color" || name === "opacity") element.style[name] = value;
    else if (name === "onclick") element.onclick = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat());
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
export const keyItem = (symbol, attributes, text) => html("span", {}, html("b", attributes, symbol), text);

// By name: a value, or a value and a remark on it.
export function cards(figures) {
  const card = (name, value, remark) => html("div", {}, html("dt", {}, name), html("dd", {}, value, remark ? html("small", {}, remark) : []));
  byId("figures").replaceChildren(...Object.entries(figures).map(([name, facts]) => card(name, ...[facts].flat())));
}

// Leaves an unchanged list alone, as it may be open.
export function offer(id, options) {
  const [select, values] = [byId(id), options.map(([value]) => value)];
  if (JSON.stringify(values) === JSON.stringify([...select.options].map(({ value }) => value))) return;
  const chosen = select.value;
  select.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  if (values.includes(chosen)) select.value = chosen;
}

// Round numbers from low to high, about `count` of them.
export function ticks(low, high, count, steps = [1, 2, 5, 10]) {
  const rough = (high - low) / count;
  const unit = steps[steps.length - 1] === 10 ? 10 ** Math.floor(Math.log10(rough)) : 1;
  const step = unit * (steps.find((size) => size * unit >= rough) ?? Math.ceil(rough / steps.at(-1)) * steps.at(-1));
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return { values, digits: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

// A column is [heading, a row's text, a class or a function from row to class].
export function table(id, columns, rows, { empty, total = rows.length, most = 200 }) {
  if (!rows.length) return byId(id).replaceChildren(html("p", { class: "empty" }, empty));
  const head = columns.map(([name, , style = ""]) => html("th", { class: /number/.test(style.call ? style(rows[0]) : style) ? "number" : "" }, name));
  const cell = (row, [, text, style = ""]) => html("td", { class: style.call ? style(row) : style }, text(row) ?? "");
  const lines = rows.slice(0, most).map((row) => html("tr", {}, columns.map((column) => cell(row, column))));
  const rest = total > lines.length ? [html("p", { class: "empty" }, `${lines.length} of ${total} are shown.`)] : [];
  byId(id).replaceChildren(html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, lines)), ...rest);
}

// Lines over GPS seconds, or with `utc` over Unix seconds. A null breaks its line.
export function chart(id, times, lines, { key = true, floor = Infinity, span = 0.01, utc = false, colours = (_, n) => colour(n) }) {
  const box = byId(id);
  const values = Object.values(lines).flat().filter(Number.isFinite);
  if (times.length < 2 || !values.length) return box.replaceChildren(html("p", { class: "empty" }, "Nothing yet."));
  const picture = svg("svg", { role: "img", "aria-label": `${id} over time` });
  box.replaceChildren(picture);
  const { width, height } = picture.getBoundingClientRect();
  const low = Math.min(floor, ...values);
  const high = Math.max(low + span, ...values);
  const x = (time) => 40 + ((time - times[0]) / (times.at(-1) - times[0])) * (width - 56);
  const y = (value) => height - 22 - ((value - low) / (high - low)) * (height - 30);
  const levels = ticks(low, high, 5);
  for (const level of levels.values) {
    picture.append(svg("path", { class: "rule", d: `M40 ${y(level)}H${width - 16}` }));
    picture.append(svg("text", { x: 35, y: y(level) + 4, "text-anchor": "end" }, fixed(level, levels.digits)));
  }
  const steps = [5, 15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];
  for (const time of ticks(times[0], times.at(-1), width / 70, steps).values) {
    const stamp = new Date((utc ? 0 : GPS_EPOCH) + time * 1000).toISOString();
    const clock = utc && !(time % 86400) ? stamp.slice(5, 10) : stamp.slice(11, time % 60 ? 19 : 16);
    picture.append(svg("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, clock));
  }
  const entries = Object.entries(lines);
  entries.forEach(([name, line], n) => {
    const move = (k) => (Number.isFinite(line[k - 1]) ? "L" : "M");
    const d = line.map((v, k) => (v === null ? "" : `${move(k)}${fixed(x(times[k]), 1)} ${fixed(y(v), 1)}h0`)).join("");
    picture.append(svg("path", { class: "line", color: colours(name, n), d }, svg("title", {}, name)));
  });
  const items = entries.map(([name], n) => keyItem("━", { color: colours(name, n) }, SYSTEMS[name] ?? name));
  if (key) box.append(html("p", { class: "key" }, items));
}
