"""Numbers and angles as people and agencies write them. What could be read in two ways is a ValueError."""

import re
from typing import NamedTuple


class Row(NamedTuple):
    """One station, as any form of list gives it."""

    where: str  # for an error, such as "line 3"
    cells: dict[str, str]  # by column


_SPACED_DIGITS = re.compile(r"[-+]?\d{1,3}(?:[\s'’]\d{3})*(?:[.,](?:\d{3}\s)*\d*)?")
_LAST = r"\d+(?:[.,]\d*)?"
_DEGREE = r"(?:[°º˚⁰*d]|deg)"
_MINUTE = r"['′’‘´`]"
_SECOND = rf"(?:[\"″”“]|{_MINUTE}{{2}})"
_AFTER_DEGREES = rf"(?: ?(?:{_DEGREE}|[-:]) ?| )"
_AFTER_MINUTES = rf"(?: ?(?:{_MINUTE}|[-:]) ?| )"
_SEXAGESIMAL = (
    re.compile(rf"(\d+){_AFTER_DEGREES}(\d+){_AFTER_MINUTES}({_LAST}) ?{_SECOND}?", re.IGNORECASE),
    re.compile(rf"(\d+){_AFTER_DEGREES}({_LAST}) ?{_MINUTE}?", re.IGNORECASE),
)
# Only in small letters, since a capital S is south.
_LETTERED = re.compile(rf"(\d+) ?d ?(\d+) ?m ?({_LAST}) ?s")
_SIDES = {"latitude": ("N", "S"), "longitude": ("E", "W")}


def number(cells: dict[str, str], column: str, default: float | None = None) -> float:
    """With a decimal point or comma. Digits may be grouped in threes by the other, spaces or apostrophes."""
    cell = cells.get(column, "")
    text = re.sub(r"^'?([-+]?)\s*", r"\1", cell.strip().replace("−", "-")).removesuffix("m").strip()
    if _SPACED_DIGITS.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    if not text:
        if default is None:
            raise ValueError(f"{column} is empty. Fill it in")
        return default
    if grouped := re.fullmatch(r"([-+]?\d{1,3}([.,])\d{3}(?:\2\d{3})*)(?!\2)[.,](\d+)", text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3]}"
    if re.fullmatch(r"[-+]?\d[.,]\d{1,8}[eE]\+?0?6", text):
        raise ValueError(f"{column} was rounded to {cell!r}. Save it with four decimals")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise ValueError(f"{column} is {cell!r}, which is not a number")
    return float(text.replace(",", "."))


def height(cells: dict[str, str]) -> float:
    """`1,234` is ambiguous beside a latitude that has a decimal point, and `1.234` beside a comma."""
    if found := re.fullmatch(r"[1-9]([.,])\d{3}", cells["height"]):
        other = "," if found[1] == "." else "."
        if other in cells["latitude"]:
            raise ValueError(
                f"height is {found[0]!r}, which may be thousands. Use the latitude's decimal sign"
            )
    return number(cells, "height")


def degrees(cells: dict[str, str], column: str) -> float:
    """From `-4.3875`, `4.3875° W`, `4° 23.25' W` or `4°23'15.0"W`, or from a column for each part."""
    positive, negative = _SIDES[column]
    parts = (cells.get(f"{column} {part}", "") for part in ("minutes", "seconds", "side"))
    cell = " ".join(filter(None, (cells[column], *parts)))
    if cells.get(f"{column} seconds") and not cells.get(f"{column} minutes"):
        raise ValueError(f"{column} has seconds but no minutes. Fill them in")
    plain = _LETTERED.sub(r"\1:\2:\3", " ".join(cell.removeprefix("'").replace("−", "-").split()))
    side = f"[-+{positive}{negative}]?"
    found = re.fullmatch(rf"({side}) ?([\d.,].*?) ?({side})", plain.upper())
    if found is None:  # for the error that names the cell as it was typed
        return number({column: cell}, column)
    before, text, after = found.groups()
    sign = -1 if {before, after} & {"-", negative} else 1
    if sign < 0 and {before, after} & {"+", positive}:
        raise ValueError(f"{column} is {cell!r}, which has two signs. Keep one")
    return sign * _unsigned_degrees(text, f"{column} is {cell!r}")


def _unsigned_degrees(text: str, subject: str) -> float:
    for spelling in _SEXAGESIMAL:
        if found := spelling.fullmatch(text):
            whole, *parts = (float(part.replace(",", ".")) for part in found.groups())
            if max(parts) > 60:  # rounding may give 60 itself
                raise ValueError(f"{subject}, whose minutes or seconds are over 60")
            return whole + sum(part / 60**place for place, part in enumerate(parts, 1))
    if re.match(r"\d{4}", text):
        raise ValueError(f"{subject}, which is out of range. Part degrees from minutes by a space")
    decimal = re.fullmatch(
        rf"(\d*(?:[.,](?:\d{{3}} )*\d*)?(?:E[-+]?\d\d?)?) ?{_DEGREE}?", text, re.IGNORECASE
    )
    if decimal is None or not re.match(r"[.,]?\d", text):
        raise ValueError(f"{subject}, which is not an angle. Write 46.9170, 46° 55.02' N or 46° 55' 01.2\" N")
    return float(decimal[1].replace(" ", "").replace(",", "."))
