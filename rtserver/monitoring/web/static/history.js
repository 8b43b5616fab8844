// The page of the history: the self-check, availability by day, events, and usage by user.

import { checkFigures, showChecks } from "./checks.js";
import { byId, cards, chart, duration, fixed, get, keyItem, offer, svg, table } from "./draw.js";

const PERIOD = 60_000; // ms
const GRADES = [[0.99, "good", "99% or more"], [0.9, "fair", "90% or more"], [0, "bad", "less"]];
const KINDS = { alarm: "bad", over: "good", event: "" };
const stamp = (seconds, end) => new Date(1000 * seconds).toISOString().slice(0, end).replace("T", " ");
const share = ({ serving, watched }) => (watched ? serving / watched : NaN);
const grade = (value) => GRADES.find(([least]) => value >= least)?.[1] ?? "";

function size(bytes) {
  const [factor, unit] = [[1e12, "TB"], [1e9, "GB"], [1e6, "MB"]].find(([least]) => bytes >= least) ?? [1e3, "kB"];
  return `${fixed(bytes / factor, 1)} ${unit}`;
}

// One box a day, in one path for each grade: a year of a large network has too many for an element each.
function strip(days, shares) {
  const width = days.length > 100 ? 1 : 0.85;
  const outline = (style) => shares.map((value, n) => (value !== null && grade(value) === style ? `M${n} 0h${width}v1H${n}z` : ""));
  const title = svg("title");
  const paths = GRADES.map(([, style]) => svg("path", { class: style, d: outline(style).join("") }));
  const picture = svg("svg", { class: "strip", viewBox: `0 0 ${days.length} 1`, preserveAspectRatio: "none" }, title, paths);
  picture.onpointermove = ({ offsetX }) => {
    const n = Math.min(Math.floor((offsetX / picture.clientWidth) * days.length), days.length - 1);
    title.textContent = `${stamp(days[n], 10)}: ${shares[n] === null ? "not known" : `${fixed(100 * shares[n], 2)}%`}`;
  };
  return picture;
}

function showSelfCheck({ network, groups, stations, times, course }) {
  const line = (key, factor) => course.map((scores) => (Number.isFinite(scores?.[key]) ? factor * scores[key] : null));
  cards(checkFigures(network, "in this period"));
  showChecks(network, Object.entries(groups), Object.entries(stations));
  chart("error", times, { error: line("error", 1000) }, { key: false, floor: 0, span: 10, utc: true });
  const shares = ["right", "wrong", "base_right", "base_wrong"].map((key) => [key.replace("_", " "), line(key, 100)]);
  chart("fixes", times, Object.fromEntries(shares), { floor: 0, span: 100, utc: true });
}

function showAvailability({ days, service, stations, ionosphere }) {
  const rows = Object.entries(stations).map(([name, facts]) => ({ name, ...facts }));
  offer("station", rows.map(({ name }) => [name, name]));
  rows.sort((a, b) => share(a) - share(b));
  const columns = [
    ["Station", (s) => s.name],
    ["Serving, %", (s) => fixed(100 * share(s), 2), (s) => `number ${grade(share(s))}`],
    ["By day", (s) => strip(days, s.shares), "days"],
    ["Shift E N U, mm", (s) => s.shift?.map((metres) => fixed(1000 * metres)).join("  ") ?? "–", "number"],
  ];
  table("availability", columns, [...(service ? [{ name: "The service", ...service }] : []), ...rows], { empty: "Nothing yet." });
  byId("span").textContent = `${stamp(days[0], 10)} to ${stamp(days.at(-1), 10)}, the worst first`;
  byId("availability-key").replaceChildren(...GRADES.map(([, style, text]) => keyItem("█", { class: style }, text)));
  chart("ionosphere", ionosphere.times, { I95: ionosphere.i95 }, { key: false, floor: 0, span: 4, utc: true });
}

function showEvents({ events }) {
  const columns = [
    ["Time", (e) => stamp(e.time, 19)],
    ["Kind", (e) => e.kind, (e) => KINDS[e.kind]],
    ["Station", (e) => e.station],
    ["What", (e) => e.text, "prose long"],
  ];
  table("events", columns, events, { empty: "None.", most: events.length });
}

function showUsage({ users }) {
  const columns = [
    ["User", (u) => u.user || "(no login)"],
    ["Sessions", (u) => u.sessions, "number"],
    ["Connected", (u) => duration(u.seconds), "number"],
    ["Sent", (u) => size(u.bytes), "number"],
    ["First fix, s", (u) => fixed(u.first_fix), "number"],
    ["Fixed, %", (u) => fixed(u.fixed === null ? NaN : 100 * u.fixed), "number"],
    ["Last seen", (u) => u.last_seen],
  ];
  table("usage", columns, users, { empty: "No rover has connected." });
}

function showShifts({ shifts }) {
  const lines = ["east", "north", "up"].map((axis) => [axis, shifts.map((shift) => 1000 * shift[axis])]);
  chart("shift", shifts.map(({ day }) => day), Object.fromEntries(lines), { floor: -5, span: 10, utc: true });
}

const PARTS = { "self-check": showSelfCheck, availability: showAvailability, events: showEvents, shifts: showShifts, usage: showUsage };
const turns = {};

async function load(part) {
  const turn = (turns[part] = Symbol());
  const [days, find, station] = ["days", "find", "station"].map((id) => byId(id).value);
  const reply = await get(part, { days, find, station });
  if (turn === turns[part]) PARTS[part](reply);
}

async function refresh(parts = Object.keys(PARTS)) {
  for (const name of ["usage", "sessions"]) byId(`${name}-csv`).href = `${name}.csv?days=${byId("days").value}`;
  let problem = "";
  try {
    for (const part of parts) await load(part);
  } catch (error) {
    problem = error.cause ?? "The server does not answer. What is shown is old.";
  }
  byId("verdict").textContent = problem;
  document.body.classList.toggle("stale", Boolean(problem));
}

byId("days").onchange = () => refresh();
byId("find").oninput = () => refresh(["events"]);
byId("station").onchange = () => refresh(["shifts"]);
setInterval(() => document.hidden || refresh(), PERIOD);
refresh();
