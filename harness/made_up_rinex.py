"""Small RINEX files, written out from the format's description without our writer."""

import dataclasses
from datetime import datetime, timedelta

import numpy as np

from protocols.gnss.observations import Epoch
from protocols.gnss.time import from_datetime

START = datetime(2024, 3, 10, 0, 59)
T0 = from_datetime(START)
MARKER = (3900000.1234, 300000.5678, 5021300.9012)
SATELLITES = [f"G{number:02d}" for number in range(1, 13)] + ["R03", "R04"]
TYPES = {2: "C1 L1 D1 S1 P2 L2", 3: "C1C L1C D1C S1C C2P L2P"}


def line(text, label):
    return f"{text:60}{label}\n"


def header(version, more="", scale="GPS"):
    types = TYPES[min(int(version), 3)].split()
    if version < 3:
        listed = line("     6" + "".join(f"{name:>6}" for name in types), "# / TYPES OF OBSERV")
    else:
        listed = "".join(line(f"{system}    6 " + " ".join(types), "SYS / # / OBS TYPES") for system in "GR")
    return (
        line(f"{version:9.2f}           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
        + line("Müller              Société", "OBSERVER / AGENCY")
        + line("1                   MADE UP             1.0", "REC # / TYPE / VERS")
        + line("2                   TRM57971.00     NONE", "ANT # / TYPE")
        + line("".join(f"{value:14.4f}" for value in MARKER), "APPROX POSITION XYZ")
        + line("        1.5000        0.2000       -0.1000", "ANTENNA: DELTA H/E/N")
        + listed
        + line(f"  2024     3    10     0    59    0.0000000     {scale}", "TIME OF FIRST OBS")
        + line("  2 R03  5 R04 -6", "GLONASS SLOT / FRQ #")
        + more
        + line("", "END OF HEADER")
    )


def values(index, number):
    code = 2.1e7 + 1e5 * number + 150.125 * index
    return [code, code * 5.25, -1234.5 + number, 40.25 + number % 8, code + 2, code * 4.1]


def epoch(version, index, flag=0, edit=lambda satellite, fields: fields):
    """The epoch `index` times 30 s after START."""
    moment = START + timedelta(seconds=30 * index)
    fields = [edit(name, [f"{v:14.3f}  " for v in values(index, n)]) for n, name in enumerate(SATELLITES)]
    rest = f"{moment:%m %d %H %M}{moment.second:11.7f}  {flag}{len(SATELLITES):3d}"
    if version < 3:
        lines = [f" {moment:%y} {rest}" + "".join(SATELLITES[:12]), " " * 32 + "".join(SATELLITES[12:])]
        lines += ["".join(part) for own in fields for part in (own[:5], own[5:])]
    else:
        lines = [
            f"> {moment:%Y} {rest}",
            *(s + "".join(own) for s, own in zip(SATELLITES, fields, strict=True)),
        ]
    return "".join(text.rstrip() + "\n" for text in lines)


def event_record(version, *lines):
    return f"{' ' * 28 if version < 3 else '>' + ' ' * 30}4{len(lines):3d}\n" + "".join(lines)


def observations(version, indices=range(4)):
    return header(version) + "".join(epoch(version, index) for index in indices)


def _record(name, date, *numbers):
    fields = [date, *(f"{number:19.12E}" for number in numbers)]
    return f"{name} " + "\n    ".join("".join(fields[at : at + 4]) for at in range(0, len(fields), 4)) + "\n"


def kepler(name="G05", hour=2, sent=60.0, sources=1):
    orbit = (1e-4, 2e-12, 0, 33, -10.5, 4e-9, 1.5, -4e-6, 0.01, 5e-6, 5153.6, hour * 3600, 3e-8, 2.1, -3e-8)
    rest = (
        0.96,
        276.0,
        0.2,
        -8e-9,
        -4e-10,
        sources,
        2305,
        0,
        2.0,
        0,
        -9e-9,
        33 if name[0] in "GJ" else -8e-9,
    )
    return _record(name, f"2024 03 10 {hour:02d} 00 00", *orbit, *rest, sent, 4)


def glonass(name="R03", channel=5):
    state = (19971.1, 1.1, 2.8e-9, 0, 12189.2, 0.85, 0, channel, -10191.9, 3.2, 3.7e-9, 0)
    return _record(name, "2024 03 10 01 15 00", 2.8e-5, 0, 3600, *state)


def navigation(*records, version=3.04):
    first = line(f"{version:9.2f}           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE")
    return first + line("", "END OF HEADER") + "".join(records)


def antex(*names):
    """Receiver antennas whose phase centre is 10 cm up."""
    text = line("     1.4            M", "ANTEX VERSION / SYST") + line("", "END OF HEADER")
    for name in names:
        text += line("", "START OF ANTENNA") + line(name, "TYPE / SERIAL NO")
        text += line("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN") + line("   G01", "START OF FREQUENCY")
        text += (
            line("      0.00      0.00    100.00", "NORTH / EAST / UP") + "   NOAZI" + "    0.00" * 3 + "\n"
        )
        text += line("   G01", "END OF FREQUENCY") + line("", "END OF ANTENNA")
    return text


def plain(events):
    """Events in a form that `==` compares."""
    return [
        (event.time, repr(event.rows.tolist())) if isinstance(event, Epoch) else dataclasses.astuple(event)
        for event in events
    ]


def by_signal(epochs):
    """All rows, sorted by time, satellite and signal, and their keys."""
    rows = np.concatenate([epoch.rows for epoch in epochs])
    seconds = np.repeat([round(epoch.time / 1e9) for epoch in epochs], [len(epoch.rows) for epoch in epochs])
    keys = (seconds * 512 + rows["satellite"]) * 256 + rows["signal"]
    return rows[np.argsort(keys)], np.sort(keys)
