"""What a text file is, by its first bytes."""

import re
from enum import Enum

from protocols.files.stations import is_station_list
from protocols.files.text import decode_text


class FileKind(Enum):
    OBSERVATIONS = "RINEX observations"
    NAVIGATION = "RINEX navigation"
    ORBITS = "SP3 orbits"
    ANTENNAS = "ANTEX antennas"
    LOADING = "BLQ ocean loading"
    STATIONS = "station list"
    RTCM = "RTCM 3"
    SPARTN = "SPARTN"
    RECORDING = "rtserver recording"


_RINEX = re.compile(r"^ *\d\.?\d* +(\S).*RINEX VERSION / TYPE", re.MULTILINE)
_SP3 = re.compile(r"\s*#[a-d][PV ]\d{4} ")
_BLQ = re.compile(r"^\$\$.*ocean loading|(^( +-?\d*\.\d+){11} *\n){6}", re.MULTILINE | re.IGNORECASE)


def text_kind(head: bytes) -> FileKind | None:
    text = decode_text(head[:16384])
    if rinex := _RINEX.search(text[:1000]):
        letter = rinex[1].upper()
        return FileKind.OBSERVATIONS if letter == "O" else FileKind.NAVIGATION if letter in "NGHLEJ" else None
    if "ANTEX VERSION" in text[:1000]:
        return FileKind.ANTENNAS
    if _SP3.match(text):
        return FileKind.ORBITS
    if _BLQ.search(text):
        return FileKind.LOADING
    return FileKind.STATIONS if "\0" not in text and is_station_list(text) else None
