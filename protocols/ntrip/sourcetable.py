"""The list of a caster's streams."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from protocols.files.text import printable
from protocols.ntrip.head import peer_text

END = b"ENDSOURCETABLE"


class SourcetableEntry(NamedTuple):
    """An STR record, with its fields in order."""

    mountpoint: str
    identifier: str = ""
    format: str = "RTCM 3.2"  # the newest name that every client knows
    details: str = ""
    carrier: int = 2  # 0 no phase, 1 one band, 2 more
    systems: str = ""
    network: str = ""
    country: str = ""
    latitude: float = math.nan  # degrees; NaN where the table gives none, or 0/0
    longitude: float = math.nan  # degrees, -180 to 180
    nmea: bool = False  # the client must send its position
    solution: bool = False  # from a network
    generator: str = ""
    compression: str = "none"
    authentication: str = "N"
    fee: str = "N"
    bit_rate: int = 0
    misc: str = ""


def format_sourcetable(streams: Iterable[SourcetableEntry]) -> bytes:
    lines = (";".join(["STR", *map(_field, stream)]).encode() for stream in streams)
    return b"\r\n".join([*lines, END, b""])


def _field(value: object) -> str:
    if isinstance(value, float):
        return f"{0.0 if math.isnan(value) else value:.2f}"
    return str(int(value)) if isinstance(value, int) else printable(str(value)[:250]).replace(";", ",")


def parse_sourcetable(data: bytes) -> list[SourcetableEntry]:
    """The STR records. Headers, other records and blank lines are passed over; missing fields are empty."""
    records = (
        peer_text(line).strip().split(";", len(SourcetableEntry._fields)) for line in data.splitlines()
    )
    return [_stream(fields[1:]) for fields in records if fields[0] == "STR" and any(fields[1:2])]


def _stream(fields: list[str]) -> SourcetableEntry:
    text = [printable(field.strip()[:250]) for field in fields] + [""] * len(SourcetableEntry._fields)
    latitude = _number(text[8])
    longitude = _number(text[9])
    if abs(latitude) > 90 or latitude == longitude == 0:
        latitude = longitude = math.nan
    return SourcetableEntry._make(text[: len(SourcetableEntry._fields)])._replace(
        carrier=int(_number(text[4])),
        latitude=latitude,
        longitude=longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180,
        nmea=text[10] == "1",
        solution=text[11] == "1",
        bit_rate=int(_number(text[16])),
    )


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0
