"""Builds a report from text, tables and figures. Whatever it is given stays text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from pathlib import Path

from protocols.files.text import printable
from rtserver import __version__
from rtserver.monitoring.reports.plots import Plot

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_LONGEST_NAME = 40  # characters: an antenna or a receiver has 31 at most
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 76rem;
  margin: auto; padding: 1rem; overflow-wrap: break-word }
h2 { margin-top: 2rem; border-bottom: 1px solid #d8dee6 }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse }
th, td { padding: .25rem .5rem; text-align: left; border-bottom: 1px solid #e6eaef; vertical-align: top }
td.prose { min-width: 14rem }
td.number { white-space: nowrap }
@media (max-width: 50rem) { td:not(.prose) { white-space: nowrap } }
.number { text-align: right; font-variant-numeric: tabular-nums }
p { max-width: 60rem }
.warning { background: #fff4e0; border-left: 4px solid #b96a00; padding: .4rem .7rem }
figure { margin: 1rem 0; overflow-x: auto }
figcaption, footer { color: #566273; font-size: .9rem }
"""


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _style(value: object) -> str:
    """Text is wrapped, so that a table fits a desktop's screen. On a narrower one it scrolls."""
    return ' class="prose"' if isinstance(value, str) and len(value) > _LONGEST_NAME else ""


def _cell(value: object, digits: int) -> str:
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:z.{digits}f}"
    return _text(value)


class Report:
    def __init__(self, title: str) -> None:
        self._title = _text(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{_text(text)}</p>')

    def table(
        self, columns: Sequence[str], rows: Iterable[Sequence[object]], digits: int | Mapping[str, int] = 1
    ) -> None:
        """Floats get `digits` decimals, or those of their column (else 1). None and NaN show as a dash."""
        rows = list(rows)
        decimals = [digits if isinstance(digits, int) else digits.get(name, 1) for name in columns]
        numeric = [any(isinstance(row[k], Real) for row in rows) for k in range(len(columns))]
        styles = [' class="number"' if flag else "" for flag in numeric]
        lines = [
            "".join(f"<th{style}>{_text(name)}</th>" for name, style in zip(columns, styles, strict=True))
        ]
        for row in rows:
            cells = zip(row, styles, decimals, strict=True)
            lines.append(
                "".join(f"<td{_style(value) or style}>{_cell(value, n)}</td>" for value, style, n in cells)
            )
        body = "\n".join(f"<tr>{line}</tr>" for line in lines)
        self._parts.append(f'<div class="table"><table>\n{body}\n</table></div>')

    def plot(self, caption: str, *plots: Plot | None) -> None:
        """Several stand side by side, where there is room. None stands for one with nothing to show."""
        if drawn := "".join(plot.svg() for plot in plots if plot):
            self._parts.append(f"<figure><figcaption>{_text(caption)}</figcaption>{drawn}</figure>")

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{self._title}</title><style>{_STYLE}</style><h1>{self._title}</h1>",
        )
        foot = f"<footer>rtserver {__version__}</footer></html>\n"
        path.write_text("\n".join((*head, *self._parts, foot)), encoding="utf-8")
