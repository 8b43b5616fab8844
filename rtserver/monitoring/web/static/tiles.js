// The map's background, from the operator's tile server. Without one, nothing is loaded.

import { svg } from "./draw.js";

const TILE = 256; // pixels
const FURTHEST = 85.05; // degrees of latitude that tiles reach
const rowAt = (latitude, count) => (count * (1 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / Math.PI)) / 2;
const latitudeOf = (row, count) => (Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / count))) * 180) / Math.PI;

let drawn = { key: "", layer: svg("g") };

// Each tile is stretched between its own corners, so the grid need not be Mercator's.
// An unchanged view keeps its elements, and so asks for no tile again.
export function tileLayer(view, width, address) {
  const key = JSON.stringify([address, view.latitudes, view.longitudes].flat().map((v) => v?.toFixed?.(4) ?? v));
  if (!address || key === drawn.key) return drawn.layer;
  const [west, east] = view.longitudes;
  const [south, north] = view.latitudes.map((value) => Math.max(-FURTHEST, Math.min(FURTHEST, value)));
  const zoom = Math.max(1, Math.min(18, Math.round(Math.log2((360 * width) / (east - west) / TILE))));
  const count = 2 ** zoom;
  const step = ((360 / count) * width) / (east - west);
  const layer = svg("g", { class: "tiles" });
  for (let row = Math.floor(rowAt(north, count)); row < rowAt(south, count); row++) {
    const [y, bottom] = [row, row + 1].map((edge) => view.y(latitudeOf(edge, count)));
    for (let column = Math.floor(((west + 180) * count) / 360); column < ((east + 180) * count) / 360; column++) {
      const numbers = { z: zoom, x: ((column % count) + count) % count, y: row };
      const href = address.replace(/\{([zxy])\}/g, (_, letter) => numbers[letter]);
      const x = (((column * 360) / count - 180 - west) * width) / (east - west);
      const tile = svg("image", { href, x, y, width: step + 0.5, height: bottom - y + 0.5, preserveAspectRatio: "none" });
      tile.onerror = () => tile.remove();
      layer.append(tile);
    }
  }
  drawn = { key, layer };
  return layer;
}
