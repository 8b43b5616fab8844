// The self-check's scores, as the status and the history both show them. What is not known is said to be so.

import { fixed, table } from "./draw.js";

export const UNKNOWN = "unknown";
export const groupName = (name) => name || "first";
const share = (value) => (Number.isFinite(value) ? `${fixed(100 * value, 1)}%` : UNKNOWN);
export const errorOf = (scores) => (Number.isFinite(scores?.error) ? `${fixed(1000 * scores.error, 1)} mm` : UNKNOWN);
// The most wrong fixes first, then the fewest right ones, and last those that were not checked.
const worstFirst = ([, a], [, b]) => (a && b ? b.wrong - a.wrong || a.right - b.right : !a - !b);

// By name: a value, and what stands beside it.
export const checkFigures = (scores, span) => ({
  "Measured error": [errorOf(scores), scores ? `${scores.checks} checks, ${span}` : "nothing has been checked"],
  "Right fixes": [share(scores?.right), `nearest base ${share(scores?.base_right)}`],
  "Wrong fixes": [share(scores?.wrong), `nearest base ${share(scores?.base_wrong)}`],
});

const COLUMNS = [
  ["Of", ([name]) => name],
  ["Error", ([, s]) => errorOf(s), "number"],
  ["Right", ([, s]) => share(s?.right), "number"],
  ["Wrong", ([, s]) => share(s?.wrong), ([, s]) => (s?.wrong > s?.base_wrong ? "number fair" : "number")],
  ["Base right", ([, s]) => share(s?.base_right), "number"],
  ["Base wrong", ([, s]) => share(s?.base_wrong), "number"],
  ["Checks", ([, s]) => s?.checks ?? 0, "number"],
];

// `groups` and `stations` are lists of [name, scores or null].
export function showChecks(network, groups, stations) {
  const named = groups.length > 1 ? groups.map(([name, scores]) => [`Group ${groupName(name)}`, scores]) : [];
  table("checks", COLUMNS, [["The network", network], ...named, ...stations.sort(worstFirst)], {});
}

// It takes two places to outvote a third, so a group with fewer cannot tell which station is wrong.
export function fewWitnesses(groups) {
  const few = groups.filter(({ witnesses }) => witnesses === 1 || witnesses === 2);
  const where = groups.length > 1 ? ` in group ${few.map(({ name }) => groupName(name)).join(", ")}` : "";
  return few.length ? `Stations serve at fewer than three places${where}, so a faulty one cannot be outvoted.` : "";
}
