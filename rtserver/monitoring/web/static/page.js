// Polls the server, and lays out what it says.

import { UNKNOWN, checkFigures, fewWitnesses, groupName, showChecks } from "./checks.js";
import { SYSTEMS, byId, cards, chart, duration, fixed, get, html, matches, offer, put, remember, sessionLink, systemColour, table, troubleWith } from "./draw.js";
import { drawMap, roverStyle } from "./map.js";
import { drawSky } from "./sky.js";

const PERIOD = 2000; // ms
const MOST_ROVERS = 1000;
const RECENT = 600; // s for which a refusal stands above those that are served
const MOST_REFUSED = 20; // of those, so that a flood does not hide the rovers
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
  ["State", (g) => (g.silent ? "no data" : g.distrust || (g.serving ? "serving" : "warming up")), (g) => `prose ${g.distrust || g.silent ? "bad" : g.serving ? "good" : "calm"}`],
  ["Stations serving", (g) => `${g.serving} of ${g.stations.length}`, "number"],
  ["Satellites", (g) => g.satellites, "number"],
  ["Fresh starts", (g) => g.restarts, "number"],
];
const STATION_COLUMNS = [
  ["Name", (s) => s.name],
  ["State", (s) => s.state, (s) => `prose why ${s.style}`],
  ["Position", surveyOf],
  ["Group", (s) => s.grouped && groupName(s.group)],
  ["Last data", (s) => (s.stray || !s.source ? "" : s.source.age === null ? "never" : `${duration(s.source.age)} ago`), "number"],
  ["Delay, s", (s) => fixed(s.delay, 2), "number"],
  ["Satellites", (s) => fixed(s.satellites), "number"],
  ["Fixed", (s) => percent(s.fixed, s.satellites), "number"],
  ["Shift E N U, mm", (s) => s.shift?.map((metres, axis) => `${fixed(1000 * metres)}±${fixed(1000 * s.shift_sigma?.[axis])}`).join("  ") ?? "–", "number"],
  ["Antenna", (s) => s.antenna && `${s.antenna}${s.calibrated ? "" : " (not calibrated)"}`, "prose"],
  ["Remarks", remarksOf, "prose long fair"],
  ["Receiver", (s) => s.receiver],
  ["Source", (s) => s.source?.address],
];
// A row is a rover that is connected, or one that was refused or dropped, which has `tries`.
const triesOf = (r) => `${duration(r.age)} ago${r.tries > 1 ? `, ${r.tries} times` : ""}`;
const givenTo = (r) => [r.service, r.station, r.reason && `(${r.reason})`].filter(Boolean).join(" ");
const roverColumns = (linked) => [
  ["User", (r) => sessionLink(linked && r.session, r.user || "(no login)")],
  ["Fix", (r) => (r.tries ? "refused" : r.quality), (r) => (r.tries ? "bad" : r.gga_age === null ? "" : roverStyle(r))],
  ["Gets", (r) => (r.tries ? `nothing: ${r.reason}` : [givenTo(r), r.remark].filter(Boolean).join("; ")), "prose why"],
  ["Mountpoint", (r) => r.mountpoint],
  ["Last GGA", (r) => (r.tries ? "" : Number.isFinite(r.gga_age) ? `${duration(r.gga_age)} ago` : "never"), "number"],
  ["Satellites", (r) => (r.tries ? "" : fixed(r.remark ? NaN : r.satellites)), "number"],
  ["Age, s", (r) => (r.tries ? "" : fixed(r.remark ? NaN : r.age, 1)), "number"],
  ["Connected", (r) => (r.tries ? triesOf(r) : duration(r.seconds)), "number"],
  ["Address", (r) => r.address],
  ["Client", (r) => r.agent],
];

// Red needs the operator, amber costs some service, and calm passes by itself.
const STYLES = { alarm: "bad", warning: "fair", info: "calm" };
const GRAVEST_FIRST = ["bad", "fair", "calm", "good"];
const gravest = (styles) => GRAVEST_FIRST.find((style) => styles.includes(style));

// Stations and sources joined by name, those in trouble first.
function stationsOf(status) {
  const [known, sources] = [status.engine.stations ?? {}, status.sources].map((all) => new Map(Object.entries(all)));
  const styles = new Map();
  const leftOut = new Map(); // What a station that serves has lost in a vote.
  for (const { about, subject, severity, code, text } of status.conditions) {
    if (code === "links_outvoted" || code === "codes_outvoted") leftOut.set(subject, [...(leftOut.get(subject) ?? []), text]);
    if (about === "station") styles.set(subject, [...(styles.get(subject) ?? []), code === "silent" ? "bad" : STYLES[severity]]);
  }
  const rows = [...new Set([...known.keys(), ...sources.keys(), ...Object.keys(status.places)])].map((name) => {
    const [facts, source] = [known.get(name), sources.get(name)];
    const isStation = Boolean(facts) || name === name.toUpperCase(); // The others carry ephemerides or orbits.
    const lost = source && !source.connected && (source.problem || "not connected");
    const trouble = lost || facts?.reason || source?.problem;
    const well = !trouble && (Boolean(facts) || !status.engine.stations);
    const plain = !isStation ? "connected; not a station" : facts ? "serving" : source ? "connected" : "in the region's state";
    const state = [trouble || plain, facts?.alarm !== trouble && facts?.alarm, ...(leftOut.get(name) ?? [])].filter(Boolean).join("; ");
    const style = gravest([lost ? "bad" : trouble ? "calm" : "good", ...(styles.get(name) ?? [])]);
    return { ...facts, name, source, state, style, well, isStation, grouped: (typeof facts?.group === "string" && status.engine.groups.length > 1) || "" };
  });
  // An upload under a name that is no station's, or beside the one that is connected.
  for (const base of status.refused.filter(({ kind, mountpoint }) => kind === "base" && sources.get(mountpoint)?.connected !== false)) {
    const state = `an upload was refused ${triesOf(base)}: ${base.reason}`;
    rows.push({ name: base.mountpoint, state, style: base.age < RECENT && !sources.has(base.mountpoint) ? "bad" : "calm", stray: true, source: { address: base.address } });
  }
  const rank = (row) => (row.stray ? (row.style === "bad" ? 2.5 : 4) : GRAVEST_FIRST.indexOf(row.style));
  return rows.sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name));
}

// For how long no state has come, in words; empty while they come.
function oldness({ regions }) {
  const all = Object.values(regions);
  const age = Math.min(...all.map(({ age }) => age ?? Infinity));
  return all.some(({ fresh }) => fresh) || age === Infinity ? "" : `${duration(age)} old`;
}

function showFigures(status, stations) {
  const old = oldness(status);
  const links = (key) => sum(stations.map((station) => station[key] ?? 0));
  const { ionosphere } = status.engine;
  const span = byId("window").selectedOptions[0].text;
  const scoresOf = (part) => part.self_check?.[byId("window").value] ?? null;
  const listed = (parts) => parts.map((part) => [part.name, scoresOf(part)]);
  byId("witnesses").textContent = fewWitnesses(status.engine.groups ?? []);
  showChecks(scoresOf(status.engine), listed(status.engine.groups ?? []), listed(stations.filter((station) => station.self_check)));
  put("links", `Links fixed now, at any elevation: ${percent(links("fixed"), links("satellites"))}`);
  cards({
    ...checkFigures(scoresOf(status.engine), old || span),
    "Stations serving": `${stations.filter((station) => station.well).length} of ${stations.length}`,
    "Satellites served": status.engine.satellites ? sum(Object.values(status.engine.satellites)) : UNKNOWN,
    "Rovers fixed": `${status.rover_count.fixed ?? 0} of ${sum(Object.values(status.rover_count))}`,
    "Ionosphere, I95": Number.isFinite(ionosphere?.i95) ? [`${fixed(ionosphere.i95, 1)} ppm, ${ionosphere.level}`, old] : UNKNOWN,
    "Epoch to rover": status.counters.states && !old ? `${fixed(1000 * status.delay)} ms` : UNKNOWN,
    "Running for": duration(status.uptime),
  });
}

function showTables(status, stations) {
  const used = STATION_COLUMNS.filter(([, text]) => stations.some(text));
  const find = byId("find-station").value.trim();
  const found = stations.filter((station) => matches(find, used.map(([, text]) => text(station))));
  table("stations", used, found, { empty: find ? "No station matches." : "No station." });
  const stalled = Object.entries(status.regions).flatMap(([name, { fresh }]) => (fresh ? [] : [name.split(".").slice(1).join(".")]));
  const groups = (status.engine.groups ?? []).map((group) => ({ ...group, silent: stalled.includes(group.name) }));
  byId("groups").parentNode.hidden = groups.length < 2;
  table("groups", GROUP_COLUMNS, groups, { empty: "" });
  const refused = status.refused.filter(({ kind }) => kind === "rover");
  const recent = refused.filter(({ age }) => age < RECENT).slice(0, MOST_REFUSED);
  const rovers = [...recent, ...status.rovers, ...refused.filter((row) => !recent.includes(row))];
  const empty = byId("find-rover").value.trim() ? "No rover matches, and none that was refused." : "No rover.";
  table("rovers", roverColumns(status.keeps_history), rovers, { empty, total: status.rovers_found + refused.length });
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
  put("time", status.network ? [`${status.network.time} GPS time`, oldness(status)].filter(Boolean).join(", ") : "");
  put("alarms", ...alarms.map((text) => html("li", {}, text)), ...notices.map((text) => html("li", { class: "notice" }, text)));
  byId("compiled").hidden = !(status.compiled < 1);
  byId("compiled").value = status.compiled ?? 1;
  byId("pages").hidden = !status.keeps_history;
  put("saved", savedState(status.saved_state, status.engine.restart));
  offer("station", [["", "All stations"], ...Object.keys(status.places).sort().map((name) => [name, name])]);
  offer("region", Object.entries(status.regions).flatMap(([name, { fresh }]) => (fresh ? [[name, name]] : [])));
  byId("region").hidden = byId("region").length < 2;
  showFigures(status, stations.filter(({ isStation }) => isStation));
  showTables(status, stations);
  const looks = new Map(stations.filter(({ stray }) => !stray).map((station) => [station.name, station]));
  drawMap(status, coverage, looks, byId("station").value, choose);
  drawSky(status.network);
}

function showHistory({ times, ...series }) {
  const note = series.stations_left_out ? `${series.stations_left_out} more stations are not drawn: choose one above the sky.` : "";
  offer("system", Object.keys(series.satellites).map((letter) => [letter, SYSTEMS[letter]]));
  chart("ionosphere", times, series.ionosphere, { floor: 0, span: 1, note });
  chart("zenith", times, series.zenith, { note });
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
  const replies = await Promise.all(["status", "coverage", "history"].map((name) => get(name, query))).catch((error) => error);
  if (turn !== latest) return;
  if (!document.hidden) timer = setTimeout(refresh, PERIOD);
  const trouble = troubleWith(Array.isArray(replies) ? null : replies);
  if (trouble) return showVerdict(trouble, "bad");
  showStatus(replies[0], replies[1]);
  showHistory(replies[2]);
}

function choose(station) {
  byId("station").value = station;
  keep();
  refresh();
}

const keep = remember(["window", "find-station", "find-rover", "station", "system", "region"]);
byId("fit").addEventListener("click", () => choose(""));
document.addEventListener("input", keep);
for (const event of ["input", "change", "visibilitychange"]) document.addEventListener(event, refresh);
refresh();
