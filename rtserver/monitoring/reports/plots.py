"""Plain plots as SVG. Every replay draws some, and matplotlib would add over a second to each."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from protocols.files.text import printable
from protocols.gnss.time import SECOND, to_datetime

COLOURS = ("#2f7ed8", "#e0782a", "#2fa36b", "#b05cc6", "#d6455d", "#1fa7b5", "#a08a1e", "#7c8796")
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 920, 50, 110, 8, 22  # pixels
_TIME_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600)  # s; then whole days


def _round_step(rough: float) -> float:
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(unit * size for size in (1, 2, 5, 10, 20) if unit * size >= rough)


class Plot:
    """Axes over the ranges `x` and `y`. With `clock`, x is in GPS seconds."""

    def __init__(self, x: Sequence[float], y: Sequence[float], height: int, clock: bool = False) -> None:
        self._x, self._y, self._height = x, y, height
        self._parts: list[str] = []
        for value, text in self._marks(y, height / 30, False):
            self.line(x, (value, value), "#e6eaef")
            self._text(_LEFT - 5, self._at(x[0], value)[1] + 4, text, "end")
        for value, text in self._marks(x, 9, clock):
            self.line((value, value), y, "#e6eaef")
            self._text(self._at(value, y[0])[0], height - 5, text, "middle")

    @staticmethod
    def _marks(span: Sequence[float], count: float, clock: bool) -> list[tuple[float, str]]:
        rough = (span[1] - span[0]) / count
        step: float = _round_step(rough)
        if clock:
            step = next((size for size in _TIME_STEPS if size >= rough), 86400 * math.ceil(rough / 86400))
        values = [n * step for n in range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)]
        form = "%H:%M:%S" if step < 60 else "%H:%M" if step < 86400 else "%m-%d"
        return [(v, f"{to_datetime(int(v) * SECOND):{form}}" if clock else f"{v:z.6g}") for v in values]

    def _at(self, x: Any, y: Any) -> tuple[Any, Any]:
        across, up = (
            (x - self._x[0]) / (self._x[1] - self._x[0]),
            (y - self._y[0]) / (self._y[1] - self._y[0]),
        )
        return _LEFT + across * (_WIDTH - _LEFT - _RIGHT), _TOP + (1 - up) * (self._height - _TOP - _BOTTOM)

    def _text(self, x: float, y: float, text: str, anchor: str = "start", colour: str = "#566273") -> None:
        place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
        self._parts.append(f'<text {place} fill="{colour}">{escape(printable(text))}</text>')

    def line(self, x: Any, y: Any, colour: str) -> None:
        """None or NaN breaks it."""
        path, move = "", "M"
        for across, up in np.transpose(self._at(np.array(x, float), np.array(y, float))).tolist():
            path, move = (f"{path}{move}{across:.1f} {up:.1f}", "L") if math.isfinite(up) else (path, "M")
        self._parts.append(f'<path d="{path}" fill="none" stroke="{colour}"/>')

    def mark(self, x: float, y: float, colour: str, label: str, below: bool = False) -> None:
        across, up = self._at(x, y)
        self._parts.append(
            f'<circle cx="{across:.1f}" cy="{up:.1f}" r="{4 if label else 2}" fill="{colour}"/>'
        )
        if label:
            self._text(across, up + (16 if below else -8), label, "middle", colour)

    def key(self, row: int, name: str, colour: str) -> None:
        self._text(_WIDTH - _RIGHT + 10, _TOP + 10 + 15 * row, name, colour=colour)

    def svg(self) -> str:
        return f'<svg viewBox="0 0 {_WIDTH} {self._height}" font-size="12">{"".join(self._parts)}</svg>'


def curves(times: Sequence[int], lines: Mapping[str, Any]) -> Plot | None:
    """Lines over GPS seconds, named if each has a colour of its own. None if there is nothing to draw."""
    values = np.array(list(lines.values()), float)
    if len(times) < 2 or not np.isfinite(values).any():
        return None
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.04 * (high - low) or 1.0
    plot = Plot((times[0], times[-1]), (low - margin, high + margin), 170, clock=True)
    for row, (name, line) in enumerate(lines.items()):
        plot.line(times, line, COLOURS[row % len(COLOURS)])
        if len(lines) <= len(COLOURS):
            plot.key(row, name, COLOURS[row])
    return plot


def map_of(places: Any, height: int = 400) -> Plot:
    """Axes in degrees that hold these longitudes and latitudes, with the same scale both ways."""
    middle, extent = (places.min(axis=0) + places.max(axis=0)) / 2, np.ptp(places, axis=0) * 1.15 + 0.05
    narrowing = max(math.cos(math.radians(middle[1])), 0.05)
    shape = np.array([(_WIDTH - _LEFT - _RIGHT) / narrowing, height - _TOP - _BOTTOM])
    half = shape * (extent / shape).max() / 2
    x, y = np.transpose([middle - half, middle + half]).tolist()
    return Plot(x, y, height)
