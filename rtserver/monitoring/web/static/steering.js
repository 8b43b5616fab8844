// Zooming and panning the map: by its buttons, by dragging and pinching, by the wheel and by the keyboard.

import { byId } from "./draw.js";

const ZOOMS = [0.25, 4096];
const STEP = 60; // pixels, for an arrow key
const SLACK = 4; // pixels that a click may move
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// How far the view is from the fitted one: x and y are in the fitted view's pixels.
export const steered = { zoom: 1, x: 0, y: 0 };

export function steer(picture, redraw) {
  function pan(across, down) {
    steered.x += across / steered.zoom;
    steered.y += down / steered.zoom;
    picture.classList.toggle("zoomed", steered.zoom > 1); // Only then does a finger move the map and not the page.
    redraw();
  }

  // The point that is so far from the middle stays where it is.
  function zoom(factor, across = 0, down = 0) {
    const before = steered.zoom;
    steered.zoom = Math.min(Math.max(before * factor, ZOOMS[0]), ZOOMS[1]);
    pan(across * (steered.zoom / before - 1), down * (steered.zoom / before - 1));
  }

  function fromMiddle({ clientX, clientY }) {
    const box = picture.getBoundingClientRect();
    return [clientX - box.x - box.width / 2, clientY - box.y - box.height / 2];
  }

  byId("closer").onclick = () => zoom(2);
  byId("further").onclick = () => zoom(0.5);
  byId("fit").addEventListener("click", () => {
    Object.assign(steered, { zoom: 1, x: 0, y: 0 });
    pan(0, 0);
  });
  picture.ondblclick = (event) => zoom(2, ...fromMiddle(event));
  picture.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (ARROWS[event.key]) pan(...ARROWS[event.key].map((sign) => sign * STEP));
    else if (["+", "=", "-"].includes(event.key)) zoom(event.key === "-" ? 0.5 : 2);
    else return;
    event.preventDefault();
  };
  // Until the map has been clicked, the wheel goes on scrolling the page.
  picture.onwheel = (event) => {
    if (!event.ctrlKey && document.activeElement !== picture) return;
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, ...fromMiddle(event));
  };

  const pointers = new Map(); // where each that is down last was
  picture.onpointerdown = (event) => pointers.set(event.pointerId, fromMiddle(event));
  picture.onpointerup = picture.onpointercancel = picture.onpointerleave = (event) => pointers.delete(event.pointerId);
  picture.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), fromMiddle(event)];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    if (!before || (!picture.hasPointerCapture(event.pointerId) && apart(before, now) < SLACK)) return;
    picture.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, now);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) zoom(apart(now, other) / apart(before, other) || 1, ...other);
    else pan(before[0] - now[0], before[1] - now[1]);
  };
}
