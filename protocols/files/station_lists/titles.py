"""What the title of a column in a station list stands for."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from protocols.files.text import Note, printable

CARTESIAN = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "height")
# Our own survey writes these.
SIGMA = "sigma_up"
REDUCED = "reduced"
_OWN = {"sigma_east", "sigma_north", SIGMA, REDUCED}

_ELLIPSOIDAL = r"(el|ell|elli|el?lips?|el?lipsoid(al)?|elip)"
_HEIGHT = r"(h|ht|hgt|he?ight)"
_ANTENNA = r"(ant|antenna)"
_OFFSET = rf"({_ANTENNA}|arp|marker|delta|d|ecc|eccentricity|offset|to)"
_LATITUDE = r"(geodetic)?lat(itude)?"
_LONGITUDE = r"(geodetic)?(lon|long|lng|longitude)"
_DEGREES = r"(d|dd|deg|degrees|dms)?"
_SIDE = r"(hem|hemi|hemisphere|dir|direction|ref|ns|ew)"
# Each column's titles, in lower case and without punctuation or a frame's name. Where a list has several
# columns of one meaning, the first pattern that any of them matches decides. Two that match it are ambiguous.
_TITLES = {
    "name": (
        r"name|station|stationname|site|sitename|marker|markername|id|stationid",
        r"(site|station|marker)?code|siteid|(4|four|9|nine)char(acter)?(id|code)?|sta|stn|mountpoint",
        r"point(name|id)?",
    ),
    "x": (r"x(coord|coordinate)?",),
    "y": (r"y(coord|coordinate)?",),
    "z": (r"z(coord|coordinate)?",),
    "latitude": (_LATITUDE, rf"{_LATITUDE}{_DEGREES}"),
    "longitude": (_LONGITUDE, rf"{_LONGITUDE}{_DEGREES}"),
    "latitude minutes": (rf"{_LATITUDE}(m|min|minutes)",),
    "longitude minutes": (rf"{_LONGITUDE}(m|min|minutes)",),
    "latitude seconds": (rf"{_LATITUDE}(s|sec|seconds)",),
    "longitude seconds": (rf"{_LONGITUDE}(s|sec|seconds)",),
    "latitude side": (rf"{_LATITUDE}{_SIDE}|ns",),
    "longitude side": (rf"{_LONGITUDE}{_SIDE}|ew",),
    "height": (rf"{_ELLIPSOIDAL}{_HEIGHT}|{_HEIGHT}(above)?{_ELLIPSOIDAL}|hae", _HEIGHT),
    "antenna": (r"antenna(type|name)?", rf"{_ANTENNA}(type|name|model)?"),
    "radome": (rf"{_ANTENNA}?(radome|dome)(type|code|name)?",),
    # A marker's height is a coordinate.
    "up": (
        rf"(?!marker{_HEIGHT}$)(up|{_OFFSET}{{1,4}}(up|u|{_HEIGHT})|up{_OFFSET}{{1,3}}|{_HEIGHT}(of)?{_ANTENNA})",
    ),
    "east": (rf"east|{_OFFSET}{{1,4}}(east|e)|east{_OFFSET}{{1,3}}",),
    "north": (rf"north|{_OFFSET}{{1,4}}(north|n)|north{_OFFSET}{{1,3}}",),
}
_PATTERNS = [
    (column, rank, re.compile(pattern))
    for column, patterns in _TITLES.items()
    for rank, pattern in enumerate(patterns)
]
_TEXT_COLUMNS = ("name", "antenna", "radome", "latitude side", "longitude side")
_LONGEST_TITLE = 60

_UNIT = re.compile(r"[(\[](.*)[)\]]|[_ ](m|mm|cm|ft|feet|deg|rad)$")
UNITS = {"", "-", "m", "metres", "meters", "metre", "meter", "deg", "degrees", "°"}
_ANGLE_UNITS = re.compile(
    r"dd|(dec|decimal)(deg|degrees)|dms|d?dm|degmin(sec)?|(deg|degrees)?(n|e|north|east)"
)
_FRAME = re.compile(r"(wgs|itrf|etrs|etrf|igs|igb|nad|gda|grs|sirgas)\d*|ecef")
_ABOVE_SEA = re.compile(r"elev|alt|ortho|msl|sea|geoid")


class Columns(NamedTuple):
    titles: Sequence[str]
    meanings: list[str]  # the column that each title stands for, or nothing

    def cells(self, row: Sequence[str]) -> dict[str, str]:
        """By column, or by title where that stands for none."""
        cells = {}
        for title, meaning, cell in zip(self.titles, self.meanings, row, strict=False):
            if meaning or _plain(title) in _OWN:
                cells[meaning or _plain(title)] = cell
            if (
                meaning in GEODETIC[:2]
                and "dms" in _letters(title)
                and re.fullmatch(r"\D*\d+[.,]\d+\D*", cell)
            ):
                raise ValueError(f"{meaning} is {cell!r}. Part its degrees, minutes and seconds by spaces")
        return cells

    def passed_over(self, cells: dict[str, str]) -> list[str]:
        """The titles of the columns that have no part in this row's station."""
        unused = GEODETIC if is_cartesian(cells) else CARTESIAN
        return [
            title.strip()
            for title, meaning in zip(self.titles, self.meanings, strict=True)
            if (meaning.partition(" ")[0] in unused or not meaning) and _plain(title) not in {"", *_OWN}
        ]


def is_cartesian(cells: dict[str, str]) -> bool:
    """Whether a row's position is to be taken from x, y and z."""
    return any(cells.get(column) for column in CARTESIAN) or not cells.keys() >= set(GEODETIC)


def _plain(title: str) -> str:
    return normalize("NFKC", title).strip().lower()


def _letters(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


@lru_cache(maxsize=1024)
def _match(title: str) -> tuple[str, int, str]:
    """The column, the title's rank, and the unit that was set aside. `IGS name` ranks just after `name`."""
    if len(title := _plain(title)) <= _LONGEST_TITLE:
        unit = _UNIT.search(title)
        # `lat_m` is minutes, but `lat (m)` is in metres.
        readings = [] if "(m)" in title or "[m]" in title else [(title, "")]
        readings += [(_UNIT.sub("", title), unit[1] or unit[2] or "")] if unit else []
        for words, its_unit in readings:
            letters = _FRAME.sub("", _letters(words))
            for column, rank, pattern in _PATTERNS:
                if pattern.fullmatch(letters):
                    return column, 2 * rank + (letters != _letters(words)), its_unit
    return "", 0, ""


def meaning(title: str) -> str:
    """The column that a title may stand for, or nothing."""
    return _match(title)[0]


def names_a_position(meanings: set[str]) -> bool:
    return "name" in meanings and (meanings >= set(CARTESIAN) or meanings >= set(GEODETIC))


def read_titles(titles: Sequence[str]) -> Columns:
    """Raises ValueError for two columns of one meaning, and for a unit other than metres or degrees."""
    matches = [_match(title) for title in titles]
    meanings = []
    for title, (column, rank, unit) in zip(titles, matches, strict=True):
        ranks = [its_rank for its_column, its_rank, _ in matches if its_column == column]
        if not column or rank > min(ranks):
            meanings.append("")
            continue
        if ranks.count(rank) > 1:
            raise ValueError(f"two columns give the {column}. Keep one")
        if column not in _TEXT_COLUMNS and not _suits(unit, column):
            raise ValueError(
                f"column {title!r} must be in metres, or degrees north and east for latitude and longitude."
                " A height must be above the ellipsoid"
            )
        meanings.append(column)
    return Columns(titles, meanings)


def _suits(unit: str, column: str) -> bool:
    words = [word for word in re.split(r"[,;]|\) *\(", unit) if not _FRAME.fullmatch(_letters(word))]
    if column in GEODETIC[:2]:
        return all(word.strip() in UNITS or _ANGLE_UNITS.fullmatch(_letters(word)) for word in words)
    return all(word.strip() in UNITS or re.fullmatch(_ELLIPSOIDAL, _letters(word)) for word in words)


def why_no_height(titles: Sequence[str]) -> str:
    """A sentence about a column that may be a height above sea level, or nothing."""
    for title in titles:
        if _ABOVE_SEA.search(title.lower()):
            return (
                f" {printable(title.strip())!r} may be above sea level, which is tens of metres off."
                " If it is above the ellipsoid, call it height."
            )
    return ""


def note_passed_over(titles: Sequence[str], note: Note) -> None:
    if titles:
        note(f"these columns are passed over: {printable(', '.join(dict.fromkeys(titles)))}.")
