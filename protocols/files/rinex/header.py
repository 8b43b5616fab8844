"""The header of a RINEX observation file, and what it says about the columns below it."""

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from protocols.files.text import printable
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced, on_earth
from protocols.gnss.jit import Record, Records
from protocols.gnss.signals import SIGNAL_INDEX, SYSTEMS, satellite_index
from protocols.gnss.station import Equipment, GlonassBiases, Position

KINDS = "CLDS"  # code, phase, Doppler, strength
MOST_SIGNALS = 32
# Where one system's values are. A column of -1 is one that the file does not have.
COLUMN_LAYOUT = np.dtype(
    [
        ("fields", "i8"),
        ("signals", "i8"),
        ("signal", "i8", MOST_SIGNALS),
        ("column", "i8", (MOST_SIGNALS, len(KINDS))),
        ("scale", "f8", (MOST_SIGNALS, len(KINDS))),
        ("squared", "u1", MOST_SIGNALS),  # a RINEX 2 wavelength factor of 2
        # RINEX 2 has one phase for two codes. `preferred` takes it, unless only `rival` is there.
        ("rival", "i8", MOST_SIGNALS),  # the other code's column
        ("preferred", "u1", MOST_SIGNALS),
    ]
)
ColumnLayoutRecord: TypeAlias = Record
ColumnLayoutArray: TypeAlias = Records

# RINEX 2 names no tracking mode. By system and band: the signals of its codes, the preferred one first.
_VERSION_2: dict[str, dict[str, tuple[str, ...]]] = {
    "G": {"1": ("C1:1C", "P1:1W"), "2": ("P2:2W", "C2:2X"), "5": ("C5:5X",)},
    "R": {"1": ("C1:1C", "P1:1P"), "2": ("P2:2P", "C2:2C")},
    "E": {band: (f"C{band}:{band}X",) for band in "15678"},
    "J": {"1": ("C1:1C",), "2": ("C2:2X",), "5": ("C5:5X",), "6": ("C6:6X",)},
    "C": {"1": ("C1:2I",), "2": ("C2:2I",), "6": ("C6:6I",), "7": ("C7:7I",)},
    "S": {"1": ("C1:1C",), "5": ("C5:5X",)},
}
# RINEX 2.12 gives the civil signals letters in place of a band's number. Some 2.11 files have LA too.
_LETTERED = {
    "G": {"1": {"A": "1C", "B": "1X"}, "2": {"C": "2X"}},
    "R": {"1": {"A": "1C"}, "2": {"D": "2C"}},
    "J": {"1": {"A": "1C", "B": "1X"}, "2": {"C": "2X"}},
    "S": {"1": {"A": "1C"}},
}
_OWN_TIME = {"R": "GLO", "C": "BDT"}


class _Columns(NamedTuple):
    """A signal's observation types, in the order of KINDS."""

    types: list[str]
    rival: str = ""
    preferred: bool = True


@dataclass
class Header:
    version: float = 0.0
    program: str = ""
    name: str = ""  # of the marker
    time_scale: str = "GPS"
    marker: Vector = (0.0, 0.0, 0.0)
    eccentricity: Vector = (0.0, 0.0, 0.0)  # east, north, up
    virtual: bool = False
    equipment: Equipment = field(default_factory=Equipment)
    biases: dict[str, float] = field(default_factory=dict)
    channels: dict[int, int] = field(default_factory=dict)  # of GLONASS satellites
    types: dict[str, list[str]] = field(default_factory=dict)  # by system; RINEX 2 has one list, under ""
    scales: dict[tuple[str, str], float] = field(default_factory=dict)  # by system and type, or ""
    squared: set[str] = field(default_factory=set)  # GPS phase types
    _continued: str = ""  # the start of the last line that others may continue

    def read(self, line: str) -> bool:
        """Take in one line, and tell whether it matters. Raises ValueError, with its label, if unreadable."""
        # Found from the right: letters of several bytes shift the label off its column.
        if found := _LABEL.search(line):
            try:
                _READERS[found[1]](self, f"{printable(line[: found.start()]):60}")
            except (ValueError, KeyError) as error:
                raise ValueError(found[1]) from error
        return bool(found)

    def types_of(self, letter: str) -> list[str]:
        return self.types.get("" if self.version < 3 else letter, [])

    def events(self) -> list[Position | Equipment | GlonassBiases]:
        events: list[Position | Equipment | GlonassBiases] = []
        if on_earth(self.marker):
            point = displaced(self.marker, self.eccentricity)
            events.append(Position(point, self.eccentricity[2], self.virtual))
        if self.equipment != Equipment():
            events.append(self.equipment)
        if self.biases:  # RINEX demands that they be applied before the phases are written
            events.append(GlonassBiases(True, dict(self.biases)))
        return events

    def layout(self, systems: str = SYSTEMS) -> ColumnLayoutArray:
        """A COLUMN_LAYOUT for each system. Those not in `systems` get no signals."""
        layout = np.zeros(len(SYSTEMS), COLUMN_LAYOUT)
        layout["column"] = layout["rival"] = -1
        for system, letter in enumerate(SYSTEMS):
            own = layout[system]
            types = self.types_of(letter)
            found = _old_signals(types, letter) if self.version < 3 else self._signals(types, letter)
            signals = sorted(
                (SIGNAL_INDEX[system, code], columns)
                for code, columns in found.items()
                if letter in systems and (system, code) in SIGNAL_INDEX
            )
            own["fields"] = len(types)
            own["signals"] = len(signals)
            for slot, (signal, columns) in enumerate(signals):
                own["signal"][slot] = signal
                own["preferred"][slot] = columns.preferred
                own["rival"][slot] = types.index(columns.rival) if columns.rival in types else -1
                own["squared"][slot] = letter == "G" and columns.types[1] in self.squared
                for kind, name in enumerate(columns.types):
                    own["column"][slot, kind] = types.index(name) if name in types else -1
                    scale = self.scales.get((letter, name)) or self.scales.get((letter, ""))
                    own["scale"][slot, kind] = scale or 1.0
        return layout

    def _signals(self, types: list[str], system: str) -> dict[str, _Columns]:
        signals = {}
        for code in (name[1:] for name in types if name[0] in KINDS):
            # RINEX 3.02 numbers BeiDou's B1I band 1. Later that is B1C, which has no I or Q.
            is_b1i = system == "C" and code in ("1I", "1Q", "1X" if self.version < 3.035 else "")
            signals["2" + code[1] if is_b1i else code] = _Columns([kind + code for kind in KINDS])
        return signals

    def _version(self, text: str) -> None:
        self.version = float(text[:9])
        self.time_scale = _OWN_TIME.get(text[40], "GPS")

    def _program(self, text: str) -> None:
        self.program = self.program or text[:20].strip()

    def _name(self, text: str) -> None:
        self.name = text.strip()

    def _first_time(self, text: str) -> None:
        self.time_scale = text[48:51].strip() or self.time_scale

    def _marker(self, text: str) -> None:
        self.marker = _vector(text)

    def _marker_type(self, text: str) -> None:
        self.virtual = text.startswith("NON_PHYSICAL")

    def _eccentricity(self, text: str) -> None:
        up, east, north = _vector(text)
        self.eccentricity = east, north, up

    def _antenna(self, text: str) -> None:
        self.equipment = replace(
            self.equipment, antenna_serial=text[:20].strip(), antenna=text[20:40].strip()
        )

    def _receiver(self, text: str) -> None:
        serial, name, firmware = (text[at : at + 20].strip() for at in (0, 20, 40))
        self.equipment = replace(self.equipment, receiver_serial=serial, receiver=name, firmware=firmware)

    def _types(self, text: str) -> None:
        if text[:6].strip():
            self._continued = text
            self.types[text[0].strip()] = []
        self.types[self._continued[:1].strip()] += text[6:].split()

    def _scale(self, text: str) -> None:
        if text[0] != " ":
            self._continued = text
        for name in text[10:].split() or [""]:
            self.scales[self._continued[:1], name] = float(self._continued[1:6])

    def _wavelength_factors(self, text: str) -> None:
        if not text[18:].strip():
            self.squared = {name for name, n in zip(("L1", "L2"), text.split(), strict=False) if n == "2"}

    def _channels(self, text: str) -> None:
        for number, channel in re.findall(r"R([ \d]\d) +([-+]?\d\d?)\b", text):
            self.channels[satellite_index("R" + number)] = int(channel)

    def _biases(self, text: str) -> None:
        self.biases = {code: float(bias) for code, bias in re.findall(r"C([12][CP]) +(-?\d*\.\d+)", text)}


_READERS = {
    "RINEX VERSION / TYPE": Header._version,
    "PGM / RUN BY / DATE": Header._program,
    "MARKER NAME": Header._name,
    "TIME OF FIRST OBS": Header._first_time,
    "APPROX POSITION XYZ": Header._marker,
    "MARKER TYPE": Header._marker_type,
    "ANTENNA: DELTA H/E/N": Header._eccentricity,
    "ANT # / TYPE": Header._antenna,
    "REC # / TYPE / VERS": Header._receiver,
    "# / TYPES OF OBSERV": Header._types,
    "SYS / # / OBS TYPES": Header._types,
    "SYS / SCALE FACTOR": Header._scale,
    "WAVELENGTH FACT L1/2": Header._wavelength_factors,
    "GLONASS SLOT / FRQ #": Header._channels,
    "GLONASS COD/PHS/BIS": Header._biases,
}
_LABEL = re.compile(rf"({'|'.join(map(re.escape, _READERS))})\s*$")


def _vector(text: str) -> Vector:
    """Three numbers, in their columns or not. Blank is zero."""
    words = text.split() if len(text.split()) == 3 else [text[at : at + 14] for at in (0, 14, 28)]
    x, y, z = (float(word.strip().replace(",", ".") or 0) for word in words)
    if not abs(x) + abs(y) + abs(z) < 1e9:
        raise ValueError("not a vector")
    return x, y, z


def _old_signals(types: list[str], system: str) -> dict[str, _Columns]:
    signals = {}
    for band, entries in _VERSION_2.get(system, {}).items():
        codes = {entry[3:]: entry[:2] for entry in entries}  # of the signals that share the band's phase
        for letter, signal in _LETTERED.get(system, {}).get(band, {}).items():
            if "C" + letter in types:
                codes[signal] = "C" + letter
            if "L" + letter in types:
                signals[signal] = _Columns([codes.pop(signal, ""), *(kind + letter for kind in KINDS[1:])])
        present = [signal for signal, code in codes.items() if code in types] or list(codes)[:1]
        for signal in present:
            rival = next((codes[other] for other in present if other != signal), "")
            names = [codes[signal], *(kind + band for kind in KINDS[1:])]
            signals[signal] = _Columns(names, rival, signal == present[0])
    return signals
