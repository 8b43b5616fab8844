"""SP3 precise orbits and clocks, versions a to d."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from protocols.files.archives import sole_file
from protocols.files.calendar import parse_time, to_gps
from protocols.files.limits import MOST_SP3_EPOCHS, ORBIT_BYTES
from protocols.files.source import Source
from protocols.files.text import Note, log_note
from protocols.gnss.ephemeris import PreciseOrbits
from protocols.gnss.jit import Floats
from protocols.gnss.signals import MODELLED_SATELLITES, MODELLED_SYSTEMS, SYSTEMS, satellite_index

_NO_CLOCK = 999_999.0  # µs


def read_sp3(paths: Iterable[Path | Source], note: Note = log_note) -> PreciseOrbits:
    """One table from any number of files. Where two give a value, the later in `paths` holds."""
    epochs: dict[int, Floats] = {}
    frames = [_read_file(sole_file(path, note), epochs) for path in paths]
    times = sorted(epochs)
    table = np.array([epochs[time] for time in times]).reshape(-1, MODELLED_SATELLITES, 4)
    return PreciseOrbits(np.array(times, np.int64), table[..., :3] * 1e3, table[..., 3] * 1e-6, frames[0])


def _read_file(source: Source, epochs: dict[int, Floats]) -> str:
    """Adds to `epochs`, in km and µs, and returns the name of the reference frame."""
    lines = source.lines(ORBIT_BYTES, "an SP3 file")
    first = next(filter(str.strip, lines), "")
    scale = ""
    table = None
    values = 0
    damaged = 0
    ended = False
    most = len(epochs) + MOST_SP3_EPOCHS
    for line in lines:
        if len(epochs) > most:
            raise source.beyond(f"has more than the limit of {MOST_SP3_EPOCHS:,} epochs for an SP3 file.")
        try:
            if line.startswith("%c"):
                scale = scale or line[9:12]
            elif line.startswith("* "):
                table = None  # if the time is unreadable, its positions must not land in the previous epoch
                time = to_gps(parse_time(line[1:31]), scale)
                table = epochs.setdefault(time, np.full((MODELLED_SATELLITES, 4), np.nan))
            elif line.startswith("P") and table is not None:
                _read_position(line, table)
                values += 1
            ended |= line.startswith("EOF")
        except ValueError:
            damaged += 1
    if not first.startswith("#") or not values:
        raise source.error("holds no SP3 positions. Fetch the file again, or leave it out.")
    if damaged or not ended:
        source.note("is cut off or damaged. Its readable lines are used; fetch it again for the rest.")
    return first[46:51].strip()


def _read_position(line: str, table: Floats) -> None:
    system = line[1:2].strip() or "G"
    if system not in SYSTEMS[:MODELLED_SYSTEMS]:
        return
    if len(line) < 46:
        raise ValueError("cut off")
    row = table[satellite_index(system + line[2:4])]
    position = [float(line[at : at + 14]) for at in (4, 18, 32)]
    if any(position):
        row[:3] = position
    if len(line) >= 60 and line[46:60].strip() and float(line[46:60]) < _NO_CLOCK:
        row[3] = float(line[46:60])
