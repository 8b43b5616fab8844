"""BLQ: the ocean loading coefficients of stations."""

from collections import Counter
from pathlib import Path

import numpy as np

from protocols.files.archives import sole_file
from protocols.files.limits import BLQ_BYTES
from protocols.files.source import Source
from protocols.files.text import Note, log_note
from protocols.gnss.station import OceanLoading

_TIDES = 11


def read_blq(path: Path | Source, note: Note = log_note) -> dict[str, OceanLoading]:
    """By name in capitals, and also by its first four characters where no other name has them."""
    source = sole_file(path, note)
    name = ""
    tables: dict[str, list[list[float]]] = {}
    for line in source.lines(BLQ_BYTES, "a BLQ file"):
        words = line.partition("$$")[0].split()
        if not words:
            continue
        if numbers := _numbers(words):
            tables.setdefault(name, []).append(numbers)
        else:
            name = words[0].upper()
            tables.pop(name, None)
    whole = {name: np.array(rows) for name, rows in tables.items() if name and len(rows) == 6}
    if not whole:
        raise source.error("holds no ocean loading: each station needs its name and six rows of 11 numbers.")
    if len(whole) < len(tables):
        source.note(f"{len(tables) - len(whole)} stations lack some of their six rows, and are passed over.")
    loading = {name: OceanLoading(rows[:3], np.radians(rows[3:])) for name, rows in whole.items()}
    starts = Counter(name[:4] for name in loading)
    return loading | {name[:4]: own for name, own in loading.items() if starts[name[:4]] == 1}


def _numbers(words: list[str]) -> list[float] | None:
    try:
        return [float(word) for word in words] if len(words) == _TIDES else None
    except ValueError:
        return None
