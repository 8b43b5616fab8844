// Elements, tables and charts. Text enters the page only as text nodes, never as markup.

export const SYSTEMS = { G: "GPS", R: "GLONASS", E: "Galileo", J: "QZSS", C: "BeiDou" };
const COLOURS = ["#2f7ed8", "#e0782a", "#2fa36b", "#b05cc6", "#d6455d", "#1fa7b5", "#a08a1e", "#7c8796"];
const PATIENCE = 10_000; // ms
const GPS_EPOCH = Date.UTC(1980, 0, 6);

export const byId = (id) => document.getElementById(id);
export const colour = (index) => COLOURS[index % COLOURS.length];
export const systemColour = (letter) => colour(Object.keys(SYSTEMS).indexOf(letter));
export const fixed = (value, digits = 0) => (Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]+$)/, "") : "–");

export const stamp = (seconds, end = 19) => new Date(1000 * seconds).toISOString().slice(0, end).replace("T", " ");
export const percentOf = (share) => fixed(share === null ? NaN : 100 * share);

// Hours are the largest unit, since usage is billed in them.
export function duration(seconds) {
  if (!Number.isFinite(seconds)) return "–";
  const minutes = Math.floor(seconds / 60);
  if (minutes < 2) return `${fixed(seconds)} s`;
  if (minutes < 120) return `${minutes} min`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export function size(bytes) {
  const [factor, unit] = [[1e12, "TB"], [1e9, "GB"], [1e6, "MB"]].find(([least]) => bytes >= least) ?? [1e3, "kB"];
  return `${fixed(bytes / factor, 1)} ${unit}`;
}

// An error's cause is the explanation for the reader, where the server has answered.
export async function get(name, query) {
  // A login in the page's own address must not be repeated here, or the browser refuses.
  const url = new URL(`${name}.json?${new URLSearchParams(query)}`, location.origin + location.pathname);
  const reply = await fetch(url, { headers: { "X-Requested-With": "page" }, signal: AbortSignal.timeout(PATIENCE) });
  if (reply.ok) return reply.json();
  if (reply.status === 401) throw new Error(reply.statusText, { cause: "The server refuses this login. Reload the page to log in again." });
  const ours = reply.headers.get("Content-Type")?.startsWith("text/plain"); // A proxy sends a page of its own.
  throw new Error(reply.statusText, { cause: ours ? await reply.text() : `The server answers with status ${reply.status}.` });
}

// Dims the page while it cannot be brought up to date, and returns the reason.
let lastAnswer = null;
export function troubleWith(error) {
  document.body.classList.toggle("stale", Boolean(error));
  if (!error) lastAnswer = Date.now();
  if (!error) return "";
  const age = lastAnswer ? ` What is shown is ${duration((Date.now() - lastAnswer) / 1000)} old.` : "";
  return `${error.cause?.trim() ?? "The server does not answer."}${age}`;
}

// Whether each word of `find` is in one of the cells, as the server's finding.py has it.
export function matches(find, cells) {
  const text = cells.join(" ").toLowerCase();
  return find.toLowerCase().split(/\s+/).every((word) => text.includes(word));
}

// Replaces an element's content. While text in it is selected it is left alone, and marked as paused.
export function put(id, ...children) {
  const box = byId(id);
  const fresh = html("div", {}, ...children);
  const same = fresh.childNodes.length === box.childNodes.length && [...fresh.childNodes].every((node, n) => node.isEqualNode(box.childNodes[n]));
  const selection = getSelection();
  const held = !same && !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(box);
  box.classList.toggle("paused", held);
  if (same || held) return;
  const focused = box.contains(document.activeElement) && document.activeElement.dataset.key;
  box.replaceChildren(...fresh.childNodes);
  if (focused) [...box.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === focused)?.focus({ preventScroll: true });
}

// The page's address keeps what has been chosen, so that a reload or a link shows the same.
const chosen = new URLSearchParams(location.hash.slice(1));
export function remember(ids) {
  for (const id of ids) if (chosen.has(id)) byId(id).value = chosen.get(id);
  for (const id of ids) if (byId(id).selectedIndex < 0) byId(id).selectedIndex = 0;
  return () => {
    for (const id of ids) chosen.set(id, byId(id).value);
    location.replace(`#${new URLSearchParams([...chosen].filter(([, value]) => value))}`);
  };
}

export const sessionLink = (id, text) => (id ? html("a", { href: `session.html?id=${id}`, "data-key": id }, text) : text);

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
  put("figures", ...Object.entries(figures).map(([name, facts]) => card(name, ...[facts].flat())));
}

// Leaves an unchanged list alone, as it may be open.
export function offer(id, options) {
  const [select, values] = [byId(id), options.map(([value]) => value)];
  if (JSON.stringify(values) === JSON.stringify([...select.options].map(({ value }) => value))) return;
  const wanted = select.dataset.offered ? select.value : chosen.get(id);
  select.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  if (values.includes(wanted)) select.value = wanted;
  if (values.some(Boolean)) select.dataset.offered = true;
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
  if (!rows.length) return put(id, html("p", { class: "empty" }, empty));
  const head = columns.map(([name, , style = ""]) => html("th", { class: /number/.test(style.call ? style(rows[0]) : style) ? "number" : "" }, name));
  const cell = (row, [, text, style = ""]) => html("td", { class: style.call ? style(row) : style }, text(row) ?? "");
  const lines = rows.slice(0, most).map((row) => html("tr", {}, columns.map((column) => cell(row, column))));
  const rest = total > lines.length ? [html("p", { class: "empty" }, `${lines.length} of ${total} are shown.`)] : [];
  put(id, html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, lines)), ...rest);
}

// Lines over GPS seconds, or with `utc` over Unix seconds. A null breaks its line.
export function chart(id, times, lines, { key = true, note = "", empty = "Nothing yet.", floor = Infinity, span = 0.01, utc = false, colours = (_, n) => colour(n) }) {
  const box = byId(id);
  const values = Object.values(lines).flat().filter(Number.isFinite);
  if (times.length < 2 || !values.length) return box.replaceChildren(html("p", { class: "empty" }, empty));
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
  if (key || note) box.append(html("p", { class: "key" }, key ? items : [], note));
}
