// Polls the server, and lays out what it says.

import { checkFigures, groupName, showChecks } from "./checks.js";
import { SYSTEMS, byId, cards, chart, duration, fixed, get, html, offer, systemColour, table } from "./draw.js";
import { drawMap, roverStyle } from "./map.js";
import { drawSky } from "./sky.js";

const PERIOD = 2000; // ms
const MOST_ROVERS = 1000;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const percent = (part, whole) => (whole ? `${fixed((100 * part) / whole)}%` : "–");

function surveyOf({ survey }) {
  if (!survey) return "";
  const sigma = survey.sigma?.every(Number.isFinite) ? `, σ ${survey.sigma.map((m) => fixed(1000 * m)).join(" ")} mm` : "";
  return survey.state === "surveying" ? `surveying, ${fixed(100 * survey.progress)}%${sigma}` : survey.state + sigma;
}

const remarksOf = (s) => [...new Set([s.antenna_disagreement, ...(s.notes ?? [])].filter(Boolean))].join(". ");
const GROUP_COLUMNS = [
  ["Group", (g) => groupName(g.name)],
  ["State", (g) => g.distrust || (g.serving ? "serving" : "warming up"), (g) => `prose ${g.distrust ? "bad" : g.serving ? "good" : "fair"}`],
  ["Stations serving", (g) => `${g.serving} of ${g.stations.length}`, "number"],
  ["Satellites", (g) => g.satellites, "number"],
  ["Fresh starts", (g) => g.restarts, "number"],
];
const STATION_COLUMNS = [
  ["Name", (s) => s.name],
  ["State", (s) => s.state, (s) => `prose ${s.well ? "good" : s.faulty ? "bad" : "fair"}`],
  ["Position", surveyOf, (s) => (s.survey?.state === "surveying" ? "fair" : "")],
  ["Group", (s) => s.grouped && groupName(s.group)],
  ["Delay, s", (s) => fixed(s.delay, 2), "number"],
  ["Satellites", (s) => fixed(s.satellites), "number"],
  ["Fixed", (s) => percent(s.fixed, s.satellites), "number"],
  ["Shift E N U, mm", (s) => s.shift?.map((metres) => fixed(1000 * metres)).join("  ") ?? "–", "number"],
  ["Antenna", (s) => s.antenna && `${s.antenna}${s.calibrated ? "" : " (not calibrated)"}`],
  ["Remarks", remarksOf, "prose long fair"],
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
    return { ...facts, name, source, state, well: !trouble, grouped: status.engine.groups?.length > 1 || "" };
  });
  return rows.sort((a, b) => a.well - b.well || a.name.localeCompare(b.name));
}

function showFigures(status, stations) {
  const links = (key) => sum(stations.map((station) => station[key] ?? 0));
  const { ionosphere } = status.engine;
  const span = byId("window").selectedOptions[0].text;
  const scoresOf = (part) => part.self_check?.[byId("window").value] ?? null;
  const listed = (parts) => parts.map((part) => [part.name, scoresOf(part)]);
  showChecks(scoresOf(status.engine), listed(status.engine.groups ?? []), listed(stations.filter((station) => station.self_check)));
  byId("links").textContent = `Links fixed now, at any elevation: ${percent(links("fixed"), links("satellites"))}`;
  cards({
    ...checkFigures(scoresOf(status.engine), span),
    "Stations serving": `${stations.filter((station) => station.well).length} of ${stations.length}`,
    "Satellites served": status.engine.satellites ? sum(Object.values(status.engine.satellites)) : "–",
    "Rovers fixed": `${status.rover_count.fixed ?? 0} of ${sum(Object.values(status.rover_count))}`,
    "Ionosphere, I95": Number.isFinite(ionosphere?.i95) ? `${fixed(ionosphere.i95, 1)} ppm, ${ionosphere.level}` : "–",
    "Epoch to rover": Number.isFinite(status.delay) ? `${fixed(1000 * status.delay)} ms` : "–",
    "Running for": duration(status.uptime),
  });
}

function showTables(status, stations) {
  const find = byId("find-station").value.toLowerCase();
  const found = stations.filter(({ name, state }) => `${name} ${state}`.toLowerCase().includes(find));
  const used = STATION_COLUMNS.filter(([, text]) => stations.some(text));
  table("stations", used, found, { empty: "No station." });
  const groups = status.engine.groups ?? [];
  byId("groups").parentNode.hidden = groups.length < 2;
  table("groups", GROUP_COLUMNS, groups, { empty: "" });
  table("rovers", ROVER_COLUMNS, status.rovers, { empty: "No rover.", total: sum(Object.values(status.rover_count)) });
  const dropped = new Map();
  for (const counts of [status.dropped, ...stations.map((station) => station.dropped ?? {})]) {
    for (const [reason, count] of Object.entries(counts)) dropped.set(reason, (dropped.get(reason) ?? 0) + count);
  }
  const columns = [["Reason", ([reason]) => reason], ["Count", ([, count]) => count, "number"]];
  table("dropped", columns, [...dropped].sort((a, b) => b[1] - a[1]), { empty: "Nothing." });
}

function showVerdict(text, style) {
  if (byId("verdict").textContent !== text) byId("verdict").textContent = text;
  byId("verdict").className = style;
}

function savedState(saved, restart) {
  if (!saved?.enabled) return "";
  return [restart || saved.note, Number.isFinite(saved.age) && `the state was saved ${duration(saved.age)} ago`].filter(Boolean).join("; ");
}

function showStatus(status, coverage) {
  const stations = stationsOf(status);
  const { alarms } = status;
  const notices = [status.engine.ionosphere?.notice].filter(Boolean);
  if (!status.healthy) showVerdict(`Not serving: ${status.problem}`, "bad");
  else if (alarms.length) showVerdict(`Serving, with ${alarms.length} alarm${alarms.length > 1 ? "s" : ""}`, "fair");
  else showVerdict("Serving", "good");
  byId("time").textContent = status.network ? `${status.network.time} GPS time` : "";
  byId("alarms").replaceChildren(...alarms.map((text) => html("li", {}, text)), ...notices.map((text) => html("li", { class: "notice" }, text)));
  byId("compiled").hidden = !(status.compiled < 1);
  byId("compiled").value = status.compiled ?? 1;
  byId("pages").hidden = !status.keeps_history;
  byId("saved").textContent = savedState(status.saved_state, status.engine.restart);
  offer("station", [["", "All stations"], ...Object.keys(status.places).sort().map((name) => [name, name])]);
  offer("region", Object.entries(status.regions).flatMap(([name, { fresh }]) => (fresh ? [[name, name]] : [])));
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

let timer;
let latest = 0;

async function refresh() {
  const turn = ++latest;
  clearTimeout(timer);
  const [station, system, region, find] = ["station", "system", "region", "find-rover"].map((id) => byId(id).value);
  const query = { station, system, region, find, rovers: MOST_ROVERS };
  const replies = await Promise.all(["status", "coverage", "history"].map((name) => get(name, query))).catch(() => null);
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
