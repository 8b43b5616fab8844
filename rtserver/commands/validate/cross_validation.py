"""The trials of a whole network, and what they come to."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any

from protocols.files.kinds import FileKind
from protocols.files.stations import station_name
from protocols.gnss.errors import InputError
from protocols.gnss.time import to_text
from rtserver.commands.inspect.text import table
from rtserver.commands.validate.geometry import read_layout
from rtserver.commands.validate.trial import BASES, Trial, warm_up_time
from rtserver.ingest.files import Inputs

VERSION = 1
COLUMNS = ("station", "base", "good %", "wrong %", "h mm", "v mm", "error mm", "iono mm", "rest mm")
# Whether it is the estimating rover's, the title, and the columns.
TABLES = (
    (True, "A rover that estimates the ionosphere, switched on afresh every 30 minutes", COLUMNS[:6]),
    (False, "A rover that fixes each epoch on its own", COLUMNS),
)
_MILLIMETRES = ("horizontal", "vertical", "first_band", "ionosphere", "non_dispersive")


class Validation:
    """`only` names the stations to leave out, each in turn; without it, all."""

    def __init__(self, inputs: Inputs, only: Iterable[str] = ()) -> None:
        self.trials: list[Trial] = []
        self._inputs = inputs
        self._passes = 0
        named = {station_name(name): name for name in inputs.names}
        wanted = [station_name(name) for names in only for name in names.split(",")]
        if unknown := set(wanted) - named.keys():
            raise InputError(f"--only {min(unknown)}: no such station. There are: {', '.join(inputs.names)}.")
        self._names = sorted({named[name] for name in wanted}) or inputs.names

    def progress(self) -> float:
        return (self._passes + self._inputs.progress()) / (len(self._names) + 1)

    def run(self) -> dict[str, Any]:
        """The summary, ready for JSON."""
        inputs = self._inputs
        from_rinex = {
            name for track in inputs.tracks if track.kind is FileKind.OBSERVATIONS for name in track.names
        }
        if from_rinex - inputs.stations.keys():
            inputs.note("positions in RINEX headers are rarely good to a centimetre. Give --stations CSV.")
        self.layout = read_layout(inputs)
        for name in filter(self.layout.places.__contains__, self._names):
            self._passes += 1
            self.trials.append(Trial(name, self.layout))
            self.trials[-1].run(inputs)
        stations = [trial.summary() for trial in self.trials]
        if not any(station["nearest"]["solved"] or station["network"]["solved"] for station in stations):
            raise InputError(
                "no rover found a position. It needs ephemerides of that day, and five satellites other "
                "than GLONASS that two stations track on two bands at the same epochs."
            )
        return {
            "version": VERSION,
            "scored_from": to_text(self.layout.start + warm_up_time(self.layout)),
            "scored_until": to_text(self.layout.end),
            "stations": stations,
            "notes": inputs.notes,
        }


def rows(summary: dict[str, Any], estimating: bool = False) -> list[list[Any]]:
    """Of one of the TABLES. None for what was not measured."""
    found = []
    for station in summary["stations"]:
        names = [station["station"] + " *" * (station["outside"] > 0), "", ""]
        bases = ["NET", "VRS", f"{station['nearest_station']}, {station['distance'] / 1000:.0f} km"]
        for name, base, key in zip(names, bases, BASES, strict=True):
            score = station[key]["estimating"] if estimating else station[key]
            errors = (
                None if score[key] is None else score[key] * 1000 for key in _MILLIMETRES if key in score
            )
            found.append([name, base, score["good"], score["wrong"], *errors])
    return found


def remarks(summary: dict[str, Any]) -> list[str]:
    stations = summary["stations"]
    outside = ", ".join(f"{s['station']} by {s['outside'] / 1000:.1f} km" for s in stations if s["outside"])
    found = (
        [f"* Outside the other stations, so its corrections are extrapolated: {outside}."] if outside else []
    )
    found += [f"{s['station']} got no virtual station: {s['refused']}." for s in stations if s["refused"]]
    return found + [
        f"{s['station']} has no epoch in common with the others." for s in stations if not s["epochs"]
    ]


def finding(summary: dict[str, Any]) -> str:
    """The result in a sentence or two, for the rover that estimates the ionosphere."""
    stations = [station for station in summary["stations"] if station["epochs"]]
    if not stations:
        return "No station could be scored."
    net, nearest = ([station[base]["estimating"] for station in stations] for base in (BASES[0], BASES[-1]))

    def shares(scores: list[dict[str, Any]]) -> str:
        good, wrong = (fmean(score[key] for score in scores) for key in ("good", "wrong"))
        return f"{good:.1f}% good and {wrong:.1f}% wrong fixes"

    worse = [s["station"] for s, a, b in zip(stations, net, nearest, strict=True) if a["good"] < b["good"]]
    where = (
        f"On average over {len(stations)} stations" if len(stations) > 1 else f"At {stations[0]['station']}"
    )
    return (
        f"{where}, a rover that estimates the ionosphere had {shares(net)} on NET, against {shares(nearest)} "
        f"on the nearest real station. NET gave fewer good fixes at {', '.join(worse) or 'no station'}."
    )


def lines(summary: dict[str, Any]) -> list[str]:
    found = [f"From {summary['scored_from']} to {summary['scored_until']} (GPS time).", ""]
    for estimating, title, columns in TABLES:
        cells = [
            [*row[:2], *("-" if value is None else f"{value:.1f}" for value in row[2:])]
            for row in rows(summary, estimating)
        ]
        found += [f"{title}:", *table(columns, cells, 2), ""]
    return [*found, *remarks(summary)]
