"""ANTEX 1.4 antenna calibrations. A file holds about a thousand, so each is parsed on first use."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np

from protocols.files.archives import sole_file
from protocols.files.calendar import parse_time
from protocols.files.limits import ANTEX_BYTES
from protocols.files.source import Source
from protocols.files.text import Note, log_note, printable
from protocols.gnss.errors import InputError
from protocols.gnss.jit import Floats
from protocols.gnss.signals import SYSTEMS, satellite_index
from protocols.gnss.station import Antenna, PhaseCentre

_SATELLITE = re.compile(rf"[{SYSTEMS}]\d\d")
_FREQUENCY = re.compile(
    r"(\w)([ \d]\d) +START OF FREQUENCY *\n(.*)NORTH / EAST / UP *\n *NOAZI(.*)\n((?:[-+. \d]*\n)*)"
)
_NO_RADOME = "NONE"


def read_antex(path: Path | Source, note: Note = log_note) -> list[Antenna]:
    """Receiver and satellite antennas, in the order of the file."""
    source = sole_file(path, note)
    header, *blocks = source.whole(ANTEX_BYTES, "an ANTEX file").split(b"START OF ANTENNA")
    if b"ANTEX VERSION" not in header[:1000]:
        raise source.error("is not an ANTEX file. Give one such as igs20.atx from the IGS.")
    if re.search(rb"^R.*PCV TYPE / REFANT", header, re.MULTILINE):
        raise source.error("holds relative calibrations. Give absolute ones, such as igs20.atx from the IGS.")
    antennas = []
    for block in blocks:
        try:
            antennas.append(_antenna(block, source.path))
        except (ValueError, KeyError, ZeroDivisionError, OverflowError):
            continue
    if not antennas:
        raise source.error("holds no complete antenna. Fetch the file again.")
    if len(antennas) < len(blocks):
        source.note(f"{len(blocks) - len(antennas)} antennas are cut off or damaged. Fetch the file again.")
    return antennas


def read_antex_files(paths: Iterable[Path], note: Note = log_note) -> list[Antenna]:
    """Of a receiver antenna or a satellite that is in several files, the last file's calibration is kept."""
    antennas: list[Antenna] = []
    for path in dict.fromkeys(paths):
        later = read_antex(path, note)
        subjects = set(map(_subject, later))
        if replaced := [antenna.name for antenna in antennas if _subject(antenna) in subjects]:
            first = " ".join(replaced[0].split())
            more = f" and {len(replaced) - 1} more" if len(replaced) > 1 else ""
            note(f"{path}: it replaces an earlier file's calibration of {first}{more}.")
        antennas = [antenna for antenna in antennas if _subject(antenna) not in subjects] + later
    return antennas


def _subject(antenna: Antenna) -> str | int:
    return "".join(antenna.name.upper().split()) if antenna.satellite is None else antenna.satellite


def igs_name(text: str) -> str:
    """`leiar20 leim` as the IGS writes it: capitals, and the radome from column 17."""
    words = text.upper().split()
    if len(words) > 1 and len(words[-1]) == 4 and len(model := " ".join(words[:-1])) <= 16:
        return f"{model:16}{words[-1]}"
    return " ".join(words)


def find_antenna(antennas: Iterable[Antenna], name: str) -> Antenna | None:
    """A receiver antenna, whatever its name's case and spacing.

    As the IGS does, this falls back on the bare antenna where its radome is not calibrated or not named.
    """
    known: dict[str, Antenna] = {}
    for antenna in antennas:
        if antenna.satellite is None:
            known.setdefault("".join(antenna.name.upper().split()), antenna)
    whole = "".join(name.upper().split())
    model = "".join(igs_name(name)[:16].split())
    return next((known[key] for key in (whole, whole + _NO_RADOME, model + _NO_RADOME) if key in known), None)


def _antenna(block: bytes, path: Path) -> Antenna:
    block.rindex(b"END OF ANTENNA")
    head = block[: block.index(b"START OF FREQUENCY")].decode("latin-1")
    fields = {line[60:].strip(): line[:60] for line in head.split("\n")}
    name = printable(fields["TYPE / SERIAL NO"][:20].strip())
    serial = fields["TYPE / SERIAL NO"][20:40].strip()
    first, last, step = map(float, fields["ZEN1 / ZEN2 / DZEN"].split())
    if not 0 < (count := round((last - first) / step) + 1) < 2000:
        raise ValueError("not a grid")
    satellite = satellite_index(serial) if _SATELLITE.fullmatch(serial) else None
    since, until = (
        parse_time(fields[key]) if key in fields else None for key in ("VALID FROM", "VALID UNTIL")
    )
    centres = _Centres(block, count, satellite is not None, f"{path}: antenna {name}")
    return Antenna(name, np.radians(first + step * np.arange(count)), centres, satellite, since, until)


class _Centres(Mapping[str, PhaseCentre]):
    def __init__(self, block: bytes, angles: int, on_satellite: bool, origin: str) -> None:
        self._block = block
        self._angles = angles
        self._on_satellite = on_satellite
        self._origin = origin

    def __getitem__(self, frequency: str) -> PhaseCentre:
        return self._parsed[frequency]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parsed)

    def __len__(self) -> int:
        return len(self._parsed)

    @cached_property
    def _parsed(self) -> dict[str, PhaseCentre]:
        found = _FREQUENCY.findall(self._block.decode("latin-1"))
        try:
            if len(found) != self._block.count(b"START OF FREQUENCY"):
                raise ValueError("a frequency is incomplete")
            return {f"{system}{int(band):02d}": self._centre(*rest) for system, band, *rest in found}
        except ValueError as error:
            raise InputError(f"{self._origin} is damaged. Fetch the file again.") from error

    def _centre(self, offset: str, mean: str, grid: str) -> PhaseCentre:
        north, east, up = (float(word) / 1e3 for word in offset.split())
        variations = self._row(mean.split())
        by_azimuth = np.array([self._row(line.split()[1:]) for line in grid.split("\n") if line.strip()])
        # For a satellite the same three columns are x, y and z.
        vector = (north, east, up) if self._on_satellite else (east, north, up)
        return PhaseCentre(vector, variations, by_azimuth if len(by_azimuth) else None)

    def _row(self, words: list[str]) -> Floats:
        """Published files have rows that run on past the last angle."""
        return np.array(words[: self._angles], float).reshape(self._angles) / 1e3
