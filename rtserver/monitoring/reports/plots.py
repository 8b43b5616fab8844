"""The plots of every report, as SVG. A plotting library would add over a second to each replay."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from protocols.files.text import printable
from protocols.gnss.time import SECOND, to_datetime

COLOURS = ("#2f7ed8", "#e0782a", "#2fa36b", "#b05cc6", "#d6455d", "#1fa7b5", "#a08a1e", "#7c8796")
GREY = "#566273"
# In pixels. A plot of the full width has its key on the right; a panel, one of several in a row, has none.
_WIDTH, PANEL, _LEFT, _KEY, _RIGHT, _TOP, _TITLE, _BOTTOM = 920, 300, 50, 110, 16, 8, 18, 22
_TIME_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600)  # s; then whole days


def _round_step(rough: float) -> float:
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(unit * size for size in (1, 2, 5, 10, 20) if unit * size >= rough)


class Plot:
    """Axes over the ranges `x` and `y`. With `clock`, x is in GPS seconds."""

    def __init__(
        self,
        x: Sequence[float],
        y: Sequence[float],
        height: int,
        clock: bool = False,
        width: int = _WIDTH,
        title: str = "",
    ) -> None:
        self._x = x
        self._y = y
        self._width = width
        self._height = height
        self._right = width - (_KEY if width == _WIDTH else _RIGHT)
        self._top = _TOP + _TITLE * bool(title)
        self._parts: list[str] = []
        if title:
            self._text(_LEFT, _TITLE - 3, title)
        for value, text in self._marks(y, height / 30, False):
            self.line(x, (value, value), "#e6eaef")
            self._text(_LEFT - 5, self._at(x[0], value)[1] + 4, text, "end")
        for value, text in self._marks(x, max(width / 100, 5), clock):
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
        across = (x - self._x[0]) / (self._x[1] - self._x[0])
        up = (y - self._y[0]) / (self._y[1] - self._y[0])
        bottom = self._height - _BOTTOM
        return _LEFT + across * (self._right - _LEFT), bottom - up * (bottom - self._top)

    def _text(self, x: float, y: float, text: str, anchor: str = "start", colour: str = GREY) -> None:
        place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
        self._parts.append(f'<text {place} fill="{colour}">{escape(printable(text))}</text>')

    def line(self, x: Any, y: Any, colour: str) -> None:
        """None or NaN breaks it."""
        path = ""
        move = "M"
        for across, up in np.transpose(self._at(np.array(x, float), np.array(y, float))).tolist():
            path, move = (f"{path}{move}{across:.1f} {up:.1f}", "L") if math.isfinite(up) else (path, "M")
        self._parts.append(f'<path d="{path}" fill="none" stroke="{colour}"/>')

    def dots(self, x: Any, y: Any, colour: str) -> None:
        """One for each pixel that is hit, so that a day at 1 Hz stays a small file."""
        pixels = np.transpose(self._at(np.array(x, float), np.array(y, float)))
        hit = np.unique(pixels[np.isfinite(pixels).all(axis=1)].round(), axis=0)
        path = "".join(f"M{across:.0f} {up:.0f}h0" for across, up in hit.tolist())
        style = 'stroke-width="2" stroke-linecap="round" opacity=".55"'
        self._parts.append(f'<path d="{path}" stroke="{colour}" {style}/>')

    def mark(self, x: float, y: float, colour: str, label: str, below: bool = False) -> None:
        across, up = self._at(x, y)
        self._parts.append(
            f'<circle cx="{across:.1f}" cy="{up:.1f}" r="{4 if label else 2}" fill="{colour}"/>'
        )
        if label:
            self._text(across, up + (16 if below else -8), label, "middle", colour)

    def key(self, row: int, name: str, colour: str) -> None:
        self._text(self._right + 10, self._top + 10 + 15 * row, name, colour=colour)

    def svg(self) -> str:
        size = f'viewBox="0 0 {self._width} {self._height}" width="{self._width}"'
        return f'<svg {size} font-size="12">{"".join(self._parts)}</svg>'


def curves(
    x: Any,
    lines: Mapping[str, Any],
    *,
    clock: bool = True,
    width: int = _WIDTH,
    title: str = "",
    held: Sequence[float] = (),
) -> Plot | None:
    """Lines over `x`, named if each has a colour of its own. None if there is nothing to draw.

    The vertical axis takes in the values `held` as well, such as 0 and 100 for shares.
    """
    values = np.array(list(lines.values()), float)
    if len(x) < 2 or not np.isfinite(values).any():
        return None
    low = min([np.nanmin(values), *held])
    high = max([np.nanmax(values), *held])
    margin = 0.04 * (high - low) or 1.0
    plot = Plot(
        (x[0], x[-1]), (low - margin, high + margin), 170 if width == _WIDTH else 260, clock, width, title
    )
    for row, (name, line) in enumerate(lines.items()):
        plot.line(x, line, COLOURS[row % len(COLOURS)])
        if len(lines) <= len(COLOURS) and width == _WIDTH:
            plot.key(row, name, COLOURS[row])
    return plot


def map_of(places: Any, height: int = 400) -> Plot:
    """Axes in degrees that hold these longitudes and latitudes, with the same scale both ways."""
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    extent = np.ptp(places, axis=0) * 1.15 + 0.05
    narrowing = max(math.cos(math.radians(middle[1])), 0.05)
    shape = np.array([(_WIDTH - _LEFT - _KEY) / narrowing, height - _TOP - _BOTTOM])
    half = shape * (extent / shape).max() / 2
    x, y = np.transpose([middle - half, middle + half]).tolist()
    return Plot(x, y, height)
