// The columns of a table of events.

import { stamp } from "./draw.js";

const KINDS = { alarm: "bad", over: "good", event: "" };

export const EVENT_COLUMNS = [
  ["Time", (e) => stamp(e.time)],
  ["Kind", (e) => e.kind, (e) => KINDS[e.kind]],
  ["Station", (e) => e.station],
  ["What", (e) => e.text, "prose long"],
];
