// The page of the history: the self-check, availability by day, events, usage, sessions and refusals.

import { EVENT_COLUMNS } from "./events.js";
import { checkFigures, showChecks } from "./checks.js";
import { byId, cards, chart, duration, fixed, get, html, keyItem, offer, percentOf, put, remember, sessionLink, size, stamp, svg, table, troubleWith } from "./draw.js";

const PERIOD = 60_000; // ms
const GRADES = [[0.99, "good", "99% or more"], [0.9, "fair", "90% or more"], [0, "bad", "less"]];
const PAGE = 500; // rows in one answer
const share = ({ serving, watched }) => (watched ? serving / watched : NaN);
const grade = (value) => GRADES.find(([least]) => value >= least)?.[1] ?? "";

// One box a day, in one path for each grade: a year of a large network has too many for an element each.
function strip(days, { name, shares }) {
  const width = days.length > 100 ? 1 : 0.85;
  const outline = (style) => shares.map((value, n) => (value !== null && grade(value) === style ? `M${n} 0h${width}v1H${n}z` : ""));
  const title = svg("title");
  const paths = GRADES.map(([, style]) => svg("path", { class: style, d: outline(style).join("") }));
  const reach = { tabindex: 0, role: "img", "aria-label": `${name} by day from ${stamp(days[0], 10)}`, "data-key": name };
  const picture = svg("svg", { class: "strip", viewBox: `0 0 ${days.length} 1`, preserveAspectRatio: "none", ...reach }, title, paths);
  let at = days.length - 1;
  const read = (n) => {
    at = Math.max(0, Math.min(n, days.length - 1));
    title.textContent = `${name}, ${stamp(days[at], 10)}: ${shares[at] === null ? "not known" : `${fixed(100 * shares[at], 2)}%`}`;
    byId("day").textContent = title.textContent;
  };
  picture.onpointermove = picture.onpointerdown = ({ clientX }) => {
    const box = picture.getBoundingClientRect();
    read(Math.floor(((clientX - box.x) / box.width) * days.length));
  };
  picture.addEventListener("focus", () => read(at));
  picture.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -days.length, End: days.length }[event.key];
    if (step) read(at + step);
    if (step) event.preventDefault();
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
    ["By day", (s) => strip(days, s), "days"],
    ["Shift E N U, mm", (s) => s.shift?.map((metres) => fixed(1000 * metres)).join("  ") ?? "–", "number"],
  ];
  table("availability", columns, [...(service ? [{ name: "The service", ...service }] : []), ...rows], { empty: "Nothing yet." });
  byId("span").textContent = `${stamp(days[0], 10)} to ${stamp(days.at(-1), 10)}, the worst first`;
  byId("availability-key").replaceChildren(...GRADES.map(([, style, text]) => keyItem("█", { class: style }, text)));
  chart("ionosphere", ionosphere.times, { I95: ionosphere.i95 }, { key: false, floor: 0, span: 4, utc: true });
}

const SESSION_COLUMNS = [
  ["Connected at", (s) => sessionLink(s.id, s.start)],
  ["User", (s) => s.user || "(no login)"],
  ["Mountpoint", (s) => s.mountpoint],
  ["In this period", (s) => duration(s.seconds), "number"],
  ["Fixed, %", (s) => percentOf(s.fixed), "number"],
  ["End", (s) => s.ended || "none yet", "prose"],
];
const REFUSAL_COLUMNS = [
  ["Last at", (r) => stamp(r.time)],
  ["Who", (r) => (r.kind === "base" ? "base" : `rover ${r.user || "(no login)"}`)],
  ["Mountpoint", (r) => r.mountpoint],
  ["Why", (r) => `${r.cause}${r.tries > 1 ? `, ${r.tries} times in that hour` : ""}`, "prose long"],
];
const skips = {}; // by list: how many of its newest rows are passed over

// A list that is longer than one answer says so, and can be leafed through.
const list = (part, columns) => (reply) => {
  const [rows, skip] = [reply[part], skips[part] ?? 0];
  const empty = byId(`find-${part}`).value.trim() ? "None in this period matches." : "None in this period.";
  table(part, columns, rows, { empty, most: rows.length });
  const button = (text, to) => html("button", { "data-key": text, onclick: () => refresh([part], to) }, text);
  const newer = skip ? [button("Newer", skip - PAGE)] : [];
  const older = skip + rows.length < reply.total ? [button("Older", skip + PAGE)] : [];
  put(`${part}-pages`, reply.total > rows.length ? `${skip + 1} to ${skip + rows.length} of ${reply.total} are shown.` : "", newer, older);
};

function showUsage({ users }) {
  const columns = [
    ["User", (u) => u.user || "(no login)"],
    ["Sessions", (u) => u.sessions, "number"],
    ["Connected", (u) => duration(u.seconds), "number"],
    ["Sent", (u) => size(u.bytes), "number"],
    ["First fix, s", (u) => fixed(u.first_fix), "number"],
    ["Fixed, %", (u) => percentOf(u.fixed), "number"],
    ["Last seen", (u) => u.last_seen],
  ];
  table("usage", columns, users, { empty: "No rover has connected." });
}

function showShifts({ shifts }) {
  const lines = ["east", "north", "up"].map((axis) => [axis, shifts.map((shift) => 1000 * shift[axis])]);
  chart("shift", shifts.map(({ day }) => day), Object.fromEntries(lines), { floor: -5, span: 10, utc: true });
}

const LISTS = { events: EVENT_COLUMNS, sessions: SESSION_COLUMNS, refusals: REFUSAL_COLUMNS };
const PARTS = {
  "self-check": showSelfCheck,
  availability: showAvailability,
  ...Object.fromEntries(Object.entries(LISTS).map(([part, columns]) => [part, list(part, columns)])),
  shifts: showShifts,
  usage: showUsage,
};
const turns = {};

// Fills in the two dates from the choice beside them, and returns them.
function period() {
  const choice = byId("days").value;
  const now = new Date();
  const day = (months, date) => stamp(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + months, date) / 1000, 10);
  const today = day(0, now.getUTCDate());
  if (choice !== "dates") {
    const months = { this: [day(0, 1), today], last: [day(-1, 1), day(0, 0)] };
    [byId("from").value, byId("to").value] = months[choice] ?? [day(0, now.getUTCDate() + 1 - choice), today];
  }
  return { from: byId("from").value || today, to: byId("to").value || today };
}

async function load(part) {
  const turn = (turns[part] = Symbol());
  const narrowed = part in LISTS ? { find: byId(`find-${part}`).value, skip: skips[part] ?? 0 } : { station: byId("station").value };
  const reply = await get(part, { ...period(), ...narrowed });
  if (turn === turns[part]) PARTS[part](reply);
}

async function refresh(parts = Object.keys(PARTS), skip = null) {
  for (const part of skip === null ? [] : parts) skips[part] = skip;
  for (const name of ["usage", "sessions"]) byId(`${name}-csv`).href = `${name}.csv?${new URLSearchParams(period())}`;
  let failure = null;
  try {
    for (const part of parts) await load(part);
  } catch (error) {
    failure = error;
  }
  put("verdict", troubleWith(failure));
}

const keep = remember(["days", "from", "to", "station", ...Object.keys(LISTS).map((part) => `find-${part}`)]);
for (const event of ["input", "change"]) document.addEventListener(event, keep);
byId("days").onchange = () => refresh(undefined, 0);
for (const [id, other] of [["from", "to"], ["to", "from"]]) {
  byId(id).onchange = () => {
    byId("days").value = "dates";
    // A year that is still being typed is no reason to move the other date.
    if (byId(id).value > "1980" && byId("from").value > byId("to").value) byId(other).value = byId(id).value;
    refresh(undefined, 0);
  };
}
for (const part in LISTS) byId(`find-${part}`).oninput = () => refresh([part], 0);
byId("station").onchange = () => refresh(["shifts"]);
setInterval(() => document.hidden || refresh(), PERIOD);
refresh();
