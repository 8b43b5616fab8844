"""BLQ: the ocean loading coefficients of stations."""

from pathlib import Path

import numpy as np

from protocols.files.source import Source
from protocols.files.text import Note, log_note
from protocols.gnss.station import OceanLoading

_TIDES = 11


def read_blq(path: Path, note: Note = log_note) -> dict[str, OceanLoading]:
    """By the first four characters of each station's name, in capitals."""
    source, name = Source(path, note), ""
    tables: dict[str, list[list[float]]] = {}
    for line in source.lines():
        words = line.partition("$$")[0].split()
        if not words:
            continue
        if numbers := _numbers(words):
            tables.setdefault(name, []).append(numbers)
        else:
            name = words[0][:4].upper()
            tables.pop(name, None)
    whole = {name: np.array(rows) for name, rows in tables.items() if name and len(rows) == 6}
    if not whole:
        raise source.error("holds no ocean loading: each station needs its name and six rows of 11 numbers.")
    if len(whole) < len(tables):
        source.note(f"{len(tables) - len(whole)} stations lack some of their six rows, and are passed over.")
    return {name: OceanLoading(rows[:3], np.radians(rows[3:])) for name, rows in whole.items()}


def _numbers(words: list[str]) -> list[float] | None:
    try:
        return [float(word) for word in words] if len(words) == _TIDES else None
    except ValueError:
        return None
