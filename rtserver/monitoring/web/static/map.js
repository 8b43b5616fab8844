// Stations, baselines, rovers and the predicted error, on a plain grid of latitude and longitude.

import { byId, fixed, html, keyItem, svg, ticks } from "./draw.js";
import { steer, steered } from "./steering.js";
import { tileLayer } from "./tiles.js";

const KM_A_DEGREE = 111.2;
const MOST_LABELS = 40;
const ERROR_CLASSES = [1, 2, 3, 5]; // cm
const wrap = (degrees) => ((((degrees + 180) % 360) + 360) % 360) - 180;
const shade = (index) => 0.36 - 0.095 * index;

export const roverStyle = ({ quality }) => ({ fixed: "good", float: "fair" })[quality] ?? "bad";

// Fits all stations, or in a large network the surroundings of the chosen one.
function projection(places, chosen, width, height) {
  const origin = places[0][1];
  const latitudes = places.map(([latitude]) => latitude);
  const longitudes = places.map(([, longitude]) => origin + wrap(longitude - origin));
  const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
  const extent = (values) => Math.max(...values) - Math.min(...values);
  const centre = chosen ?? [middle(latitudes), middle(longitudes)];
  const narrowing = Math.max(Math.cos((centre[0] * Math.PI) / 180), 0.05);
  const whole = Math.min(width / (extent(longitudes) * narrowing * 1.1 + 0.7), height / (extent(latitudes) * 1.15 + 0.7));
  const fitted = chosen ? whole * Math.sqrt(places.length / 12) : whole;
  const scale = fitted * steered.zoom; // pixels to a degree of latitude
  const [latitude, longitude] = [centre[0] - steered.y / fitted, centre[1] + steered.x / fitted / narrowing];
  return {
    x: (degrees) => width / 2 + wrap(degrees - longitude) * narrowing * scale,
    y: (degrees) => height / 2 - (degrees - latitude) * scale,
    latitudes: [latitude - height / 2 / scale, latitude + height / 2 / scale],
    longitudes: [longitude - width / 2 / scale / narrowing, longitude + width / 2 / scale / narrowing],
    pixelsAKm: scale / KM_A_DEGREE,
  };
}

function graticule(view, width, height) {
  const [parallels, meridians] = [ticks(...view.latitudes, 5), ticks(...view.longitudes, width / 90)];
  const km = +ticks(0, width / view.pixelsAKm, 12).values[1].toPrecision(1);
  return [
    ...parallels.values.flatMap((value) => [
      svg("path", { class: "rule", d: `M0 ${view.y(value)}H${width}` }),
      svg("text", { x: 2, y: view.y(value) - 3 }, `${fixed(value, parallels.digits)}°`),
    ]),
    ...meridians.values.flatMap((value) => [
      svg("path", { class: "rule", d: `M${view.x(value)} 0V${height}` }),
      svg("text", { x: view.x(value) + 3, y: height - 3 }, `${fixed(wrap(value), meridians.digits)}°`),
    ]),
    svg("path", { class: "line", d: `M${width - 8} 20h${-km * view.pixelsAKm}` }),
    svg("text", { class: "name", x: width - 8, y: 14, "text-anchor": "end" }, `${km} km`),
  ];
}

function errorAreas(view, { sigma, south, north, west, east }) {
  const outlines = ERROR_CLASSES.map(() => "");
  sigma.forEach((row, j) => {
    const y = (n) => fixed(view.y(south + (n * (north - south)) / sigma.length), 1);
    const x = (n) => fixed(view.x(west + (n * (east - west)) / row.length), 1);
    row.forEach((metres, i) => {
      const index = metres === null ? -1 : ERROR_CLASSES.findIndex((limit) => metres * 100 <= limit);
      if (index >= 0) outlines[index] += `M${x(i)} ${y(j)}H${x(i + 1)}V${y(j + 1)}H${x(i)}z`;
    });
  });
  return outlines.flatMap((d, index) => (d ? [svg("path", { class: "error", opacity: shade(index), d })] : []));
}

function stationMark(name, [x, y], facts, { labelled, choose }) {
  const style = !facts || facts.style === "good" ? "" : facts.style;
  const size = labelled || style ? 7 : 4;
  return svg(
    "g",
    { class: `station ${style}`, onclick: () => choose(name) },
    svg("title", {}, facts ? `${name}: ${facts.state}` : name),
    svg("path", { class: "mark", d: `M${x} ${y - size}l${size} ${1.7 * size}h${-2 * size}z` }),
    labelled ? svg("text", { class: "name", x, y: y - size - 4, "text-anchor": "middle" }, name) : [],
  );
}

let redraw = () => {};
steer(byId("map"), () => redraw());

// `stations` has each one's row of the table, by name.
export function drawMap(status, coverage, stations, chosen, choose) {
  redraw = () => drawMap(status, coverage, stations, chosen, choose);
  const picture = byId("map");
  const places = new Map(Object.entries(status.places));
  const { width, height } = picture.getBoundingClientRect();
  if (!places.size) return picture.replaceChildren(svg("text", { x: 8, y: 20 }, "No station has a position yet."));
  const crowded = places.size > MOST_LABELS;
  const view = projection([...places.values()], crowded ? places.get(chosen) : null, width, height);
  const at = ([latitude, longitude]) => [view.x(longitude), view.y(latitude)];
  const baselines = (status.engine.baselines ?? []).filter(({ stations }) => stations.every((name) => places.has(name)));
  const lines = baselines.map(({ stations }) => `M${stations.map((name) => at(places.get(name))).join("L")}`);
  const located = status.rovers.filter(({ latitude }) => latitude !== null).reverse(); // the oldest on top
  const rovers = located.map((rover) => {
    const [cx, cy] = at([rover.latitude, rover.longitude]);
    const title = svg("title", {}, `${rover.user || rover.address}: ${rover.quality}`);
    return svg("circle", { class: `rover mark ${roverStyle(rover)}`, cx, cy, r: status.rovers.length > 100 ? 3 : 5.5 }, title);
  });
  const inView = [...places.values()].map(at).filter(([x, y]) => x >= 0 && x <= width && y >= 0 && y <= height);
  const labelled = inView.length <= MOST_LABELS || places.has(chosen);
  const look = { labelled, choose };
  picture.replaceChildren(
    tileLayer(view, width, status.tiles?.address),
    ...graticule(view, width, height),
    ...errorAreas(view, coverage),
    svg("path", { class: "line baseline", d: lines.join("") }),
    ...rovers,
    ...[...places].map(([name, place]) => stationMark(name, at(place), stations.get(name), look)),
  );
  byId("map-key").replaceChildren(
    ...[["", "serving"], ["calm", "starting"], ["fair", "impaired"], ["bad", "down or in alarm"]].map(([style, text]) => keyItem("▲", { class: style }, text)),
    ...[["good", "rover fixed"], ["fair", "float"], ["bad", "other"]].map(([style, text]) => keyItem("●", { class: style }, text)),
    html("span", {}, "Predicted σ up to"),
    ...ERROR_CLASSES.map((cm, index) => keyItem("██", { color: "var(--accent)", opacity: shade(index) }, `${cm} cm`)),
    html("span", {}, status.tiles?.attribution ?? ""),
  );
}
