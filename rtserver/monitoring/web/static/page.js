// Polls the server, and lays out what it says.

import { SYSTEMS, byId, chart, fixed, html, systemColour, table } from "./draw.js";
import { drawMap, roverStyle } from "./map.js";
import { drawSky } from "./sky.js";

const PERIOD = 2000; // ms
const MOST_ROVERS = 1000;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const percent = (part, whole) => (whole ? `${fixed((100 * part) / whole)}%` : "–");

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${fixed(seconds / size)} ${unit}`;
}

const STATION_COLUMNS = [
  ["Name", (s) => s.name],
  ["State", (s) => s.state, (s) => `prose ${s.well ? "good" : s.faulty ? "bad" : "fair"}`],
  ["Delay, s", (s) => fixed(s.delay, 2), "number"],
  ["Satellites", (s) => fixed(s.satellites), "number"],
  ["Fixed", (s) => percent(s.fixed, s.satellites), "number"],
  ["Shift E N U, mm", (s) => s.shift?.map((metres) => fixed(1000 * metres)).join("  ") ?? "–", "number"],
  ["Antenna", (s) => s.antenna && `${s.antenna}${s.calibrated ? "" : " (not calibrated)"}`],
  ["Receiver", (s) => s.receiver],
  ["Source", (s) => s.source?.address],
];
const ROVER_COLUMNS = [
  ["User", (r) => r.user || "–"],
  ["Fix", (r) => r.quality, (r) => (r.latitude === null ? "" : roverStyle(r))],
  ["Mountpoint", (r) => r.mountpoint],
  ["Gets", (r) => [r.service, r.station, r.reason && `(${r.reason})`].filter(Boolean).join(" "), "prose"],
  ["Satellites", (r) => fixed(r.satellites), "number"],
  ["Age, s", (r) => fixed(r.age, 1), "number"],
  ["Connected", (r) => duration(r.seconds), "number"],
  ["Address", (r) => r.address],
  ["Client", (r) => r.agent],
];

// Stations and sources joined by name, those in trouble first.
function stationsOf(status) {
  const [known, sources] = [status.engine.stations ?? {}, status.sources].map((all) => new Map(Object.entries(all)));
  const rows = [...new Set([...known.keys(), ...sources.keys(), ...Object.keys(status.places)])].map((name) => {
    const [facts, source] = [known.get(name), sources.get(name)];
    const trouble = (source && !source.connected && (source.problem || "not connected")) || facts?.reason;
    const state = trouble || (facts ? "serving" : source ? "connected" : "in the region's state");
    return { ...facts, name, source, state, well: !trouble };
  });
  return rows.sort((a, b) => a.well - b.well || a.name.localeCompare(b.name));
}

function showFigures(status, stations) {
  const links = (key) => sum(stations.map((station) => station[key] ?? 0));
  const figures = {
    "Stations serving": `${stations.filter((station) => station.well).length} of ${stations.length}`,
    "Satellites served": status.engine.satellites ? sum(Object.values(status.engine.satellites)) : "–",
    "Links fixed": percent(links("fixed"), links("satellites")),
    "Rovers fixed": `${status.rover_count.fixed ?? 0} of ${sum(Object.values(status.rover_count))}`,
    "Epoch to rover": Number.isFinite(status.delay) ? `${fixed(1000 * status.delay)} ms` : "–",
    "Running for": duration(status.uptime),
  };
  const cards = Object.entries(figures).map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
  byId("figures").replaceChildren(...cards);
}

function showTables(status, stations) {
  const find = byId("find-station").value.toLowerCase();
  const found = stations.filter(({ name, state }) => `${name} ${state}`.toLowerCase().includes(find));
  table("stations", STATION_COLUMNS, found, { empty: "No station." });
  table("rovers", ROVER_COLUMNS, status.rovers, { empty: "No rover.", total: sum(Object.values(status.rover_count)) });
  const dropped = new Map();
  for (const counts of [status.dropped, ...stations.map((station) => station.dropped ?? {})]) {
    for (const [reason, count] of Object.entries(counts)) dropped.set(reason, (dropped.get(reason) ?? 0) + count);
  }
  const columns = [["Reason", ([reason]) => reason], ["Count", ([, count]) => count, "number"]];
  table("dropped", columns, [...dropped].sort((a, b) => b[1] - a[1]), { empty: "Nothing." });
}

// Leaves an unchanged list alone, as it may be open.
function offer(id, options) {
  const [select, values] = [byId(id), options.map(([value]) => value)];
  if (JSON.stringify(values) === JSON.stringify([...select.options].map(({ value }) => value))) return;
  const chosen = select.value;
  select.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  if (values.includes(chosen)) select.value = chosen;
}

function showVerdict(text, style) {
  if (byId("verdict").textContent !== text) byId("verdict").textContent = text;
  byId("verdict").className = style;
}

function showStatus(status, coverage) {
  const stations = stationsOf(status);
  const alarms = [...status.alarms, ...(status.engine.alarms ?? []).map(({ station, text }) => (station ? `${station}: ${text}` : text))];
  if (!status.healthy) showVerdict(`Not serving: ${status.problem}`, "bad");
  else if (alarms.length) showVerdict(`Serving, with ${alarms.length} alarm${alarms.length > 1 ? "s" : ""}`, "fair");
  else showVerdict("Serving", "good");
  byId("time").textContent = status.network ? `${status.network.time} GPS time` : "";
  byId("alarms").replaceChildren(...alarms.map((text) => html("li", {}, text)));
  offer("station", [["", "All stations"], ...Object.keys(status.places).sort().map((name) => [name, name])]);
  offer("region", Object.keys(status.regions).map((name) => [name, name]));
  byId("region").hidden = byId("region").length < 2;
  byId("fit").hidden = !byId("station").value;
  showFigures(status, stations);
  showTables(status, stations);
  drawMap(status, coverage, byId("station").value, choose);
  drawSky(status.network);
}

function showHistory({ times, ...series }) {
  offer("system", Object.keys(series.satellites).map((letter) => [letter, SYSTEMS[letter]]));
  chart("ionosphere", times, series.ionosphere, { floor: 0, span: 1 });
  chart("zenith", times, series.zenith, {});
  chart("clocks", times, series.clocks, { key: false });
  chart("fixed", times, { fixed: series.fixed.map((share) => share && 100 * share) }, { key: false, floor: 90, span: 10 });
  chart("satellites", times, series.satellites, { floor: 0, span: 5, colours: systemColour });
}

async function get(name) {
  const [station, system, region, find] = ["station", "system", "region", "find-rover"].map((id) => byId(id).value);
  const query = new URLSearchParams({ station, system, region, find, rovers: MOST_ROVERS });
  // A login in the page's own address must not be repeated here, or the browser refuses.
  const url = new URL(`${name}.json?${query}`, location.origin + location.pathname);
  const reply = await fetch(url, { signal: AbortSignal.timeout(5 * PERIOD) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

let timer;
let latest = 0;

async function refresh() {
  const turn = ++latest;
  clearTimeout(timer);
  const replies = await Promise.all(["status", "coverage", "history"].map(get)).catch(() => null);
  if (turn !== latest) return;
  if (!document.hidden) timer = setTimeout(refresh, PERIOD);
  document.body.classList.toggle("stale", !replies);
  if (!replies) return showVerdict("The server does not answer. What is shown is old.", "bad");
  showStatus(replies[0], replies[1]);
  showHistory(replies[2]);
}

function choose(station) {
  byId("station").value = station;
  refresh();
}

byId("fit").onclick = () => choose("");
for (const event of ["input", "change", "visibilitychange"]) document.addEventListener(event, refresh);
refresh();
