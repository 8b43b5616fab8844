// The page of one session: what the rover was given and why, and how it fared.

import { UNKNOWN } from "./checks.js";
import { cards, chart, duration, fixed, get, html, percentOf, put, size, stamp, table, troubleWith } from "./draw.js";
import { EVENT_COLUMNS } from "./events.js";

const PERIOD = 15_000; // ms, while the session runs
const id = new URLSearchParams(location.search).get("id") ?? "";
const baseOf = ({ service, station }) => ({ virtual: "a virtual station", station: `the real station ${station}` })[service];

// Each change in words. Every virtual station that follows another is a new base.
function inWords(changes) {
  let before = null;
  return changes.map((change) => {
    const base = baseOf(change);
    const changed = base && before && (base !== before || change.service === "virtual");
    before = base ?? before;
    const given = base ?? (change.service === "waiting" ? "nothing" : "the broadcast corrections");
    return { ...change, changed, given: changed ? `change of base: ${given}` : given };
  });
}

function why({ service, reason }) {
  if (reason) return reason;
  const usual = { waiting: "it waits for its position to be known, or for a stream there", virtual: "the network covers its place" };
  return usual[service] ?? "its mountpoint gives that";
}

function show({ session, changes, samples, events, total, replayable, running }) {
  const rows = inWords(changes);
  const ending = running ? "still connected" : session.ended || "the server ended without a stop";
  cards({
    User: [session.user || "(no login)", `on ${session.mountpoint}`],
    Connected: [session.start.slice(11), session.start.slice(0, 10)],
    For: [duration(session.seconds), ending],
    Fixed: session.fixed === null ? [UNKNOWN, "it sent no GGA"] : [`${percentOf(session.fixed)}%`, "of the time that it reported"],
    "First fix": session.first_fix === null ? "none reported" : `after ${duration(session.first_fix)}`,
    "Changes of base": changes.length ? `${rows.filter(({ changed }) => changed).length}` : UNKNOWN,
    Sent: size(session.bytes),
    "Last position": session.latitude === null ? "not kept" : `${fixed(session.latitude, 5)}, ${fixed(session.longitude, 5)}`,
  });
  const columns = [["Time", (c) => stamp(c.time)], ["Given", (c) => c.given, "prose"], ["Why", why, "prose long"]];
  table("changes", columns, rows, { empty: "Its course is not kept: it is older than history.details.", most: 2000 });
  const times = samples.map(({ time }) => time);
  for (const [key, factor, span] of [["fixed", 100, 100], ["error", 1000, 10], ["ionosphere", 1, 1], ["satellites", 1, 10], ["age", 1, 3]]) {
    const line = samples.map((sample) => (sample[key] === null ? null : factor * sample[key]));
    const only = line.find(Number.isFinite);
    chart(key, times, { [key]: line }, { key: false, floor: 0, span, utc: true, empty: only === undefined ? "Not known." : `One value so far: ${fixed(only, 1)}` });
  }
  const command = html("code", {}, `rtserver replay RECORDINGS --session ${session.id} --out DIR`);
  put("replay", replayable ? ["The server's recordings give them again: ", command] : "They cannot be made again. That needs history.positions, and a station's stream.");
  table("events", EVENT_COLUMNS, events, { empty: "None.", total, most: events.length });
}

async function refresh() {
  let [failure, again] = [null, true];
  try {
    const reply = await get("session", { id });
    show(reply);
    again = reply.running;
  } catch (error) {
    failure = error;
  }
  put("verdict", troubleWith(failure));
  if (again) setTimeout(refresh, PERIOD);
}

refresh();
