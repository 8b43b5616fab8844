// The satellites over one station: north is up and the zenith in the middle.

import { SYSTEMS, byId, duration, html, keyItem, svg, systemColour } from "./draw.js";

export function drawSky(network) {
  const picture = byId("sky");
  const satellites = network?.silence ? [] : (network?.sky ?? []);
  const { width, height } = picture.getBoundingClientRect();
  const radius = Math.min(width, height) / 2 - 20;
  const at = (azimuth, elevation) => {
    const [angle, reach] = [(azimuth * Math.PI) / 180, radius * (1 - elevation / 90)];
    return { x: width / 2 + reach * Math.sin(angle), y: height / 2 - reach * Math.cos(angle) };
  };
  const label = ({ x, y }, text) => svg("text", { x, y: y + 4, "text-anchor": "middle" }, text);
  const marks = satellites.map(({ satellite, azimuth, elevation, fixed }) => {
    const { x, y } = at(azimuth, elevation);
    return svg(
      "g",
      { class: "satellite", color: systemColour(satellite[0]) },
      svg("title", {}, `${satellite}: ${elevation}° high, ${fixed ? "fixed" : "not fixed"}`),
      svg("circle", { class: fixed ? "mark" : "open", cx: x, cy: y, r: 5.5 }),
      label({ x, y: y + 13 }, satellite),
    );
  });
  picture.replaceChildren(
    ...[1, 2, 3].map((n) => svg("circle", { class: "rule", cx: width / 2, cy: height / 2, r: (radius * n) / 3 })),
    svg("path", { class: "rule", d: `M${width / 2 - radius} ${height / 2}h${2 * radius}m${-radius} ${-radius}v${2 * radius}` }),
    ...[..."NESW"].map((letter, n) => label(at(90 * n, -7), letter)),
    ...marks,
  );
  const letters = [...new Set(satellites.map(({ satellite }) => satellite[0]))];
  const caption = network?.station ? `Over ${network.station}:` : "No station yet.";
  byId("sky-key").replaceChildren(
    html("span", {}, network?.silence ? `Over ${network.station}: unknown, with no data for ${duration(network.silence)}.` : caption),
    ...letters.map((letter) => keyItem("●", { color: systemColour(letter) }, SYSTEMS[letter])),
    keyItem("○", {}, "not fixed"),
  );
}
