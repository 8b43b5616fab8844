"""What a replay came to: for summary.json, and for the terminal."""

from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from filters.network.state import NetworkState
from protocols.files.text import printable
from protocols.gnss.errors import InputError
from protocols.gnss.time import to_text
from rtserver.commands.replay.course import Course
from rtserver.commands.replay.self_check import checks_since, self_check_lines
from rtserver.conditions.wording import COMMAND_LINE, sentence
from rtserver.engine.status.records import EngineStatus

VERSION = 1
_NOTABLY_LESS = 0.05  # of the time; stations differ by less than that in how soon they first fix
_MOST_NAMED = 12


class ReplayTally:
    def __init__(self) -> None:
        self.epochs = self.served = 0
        self._start = self._first_served = self._time = self._last_served = 0
        self._distrusted: Counter[str] = Counter()  # states, by reason
        self._course = Course()
        self._opening: EngineStatus | None = None  # at the first state that counts

    def add(self, state: NetworkState, describe: Callable[[], EngineStatus]) -> None:
        self._course.add(state)
        if self._course.is_due(state.time):
            status = describe()
            self._opening = self._opening or status
            self._course.look(status, state.time)
        self._start = self._start if self.epochs else state.time
        if state.time != self._time:  # The states of all groups at one time are one epoch.
            self.epochs += 1
        self._time = state.time
        if state.distrust:
            self._distrusted[state.distrust] += 1
        elif state.stations["serving"].any() and state.time != self._last_served:
            self._first_served = self._first_served if self.served else state.time
            self.served = self.served + 1
            self._last_served = state.time

    def summary(self, status: EngineStatus, virtual: dict[str, Any], notes: list[str]) -> dict[str, Any]:
        if self._opening:
            self._course.look(status, self._time)
            status = checks_since(self._opening, status)
        facts = status.to_json()
        for name, station in facts["stations"].items():
            station["serving_share"] = self._course.share_of(name)
        return {
            "version": VERSION,
            "start": to_text(self._start) if self.epochs else None,
            "first_served": to_text(self._first_served) if self.served else None,
            "epochs": self.epochs,
            "served_epochs": self.served,
            "distrusted_epochs": dict(self._distrusted),
            **facts,
            **self._course.to_json(),
            "virtual_stations": virtual,
            "network_streams": {},
            "notes": notes,
        }

    def warnings(self, status: EngineStatus, has_antex: bool) -> list[str]:
        """What was wrong with the stations, each with its remedy."""
        found = [
            f"{alarm.station or 'The network'}: {sentence(alarm, COMMAND_LINE)}." for alarm in status.alarms
        ]
        found += [f"No corrections in {count} epochs: {why}." for why, count in self._distrusted.items()]
        return found + _antenna_warnings(status, has_antex)


def _antenna_warnings(status: EngineStatus, has_antex: bool) -> list[str]:
    stations = status.stations.items()
    found = [f"{name}: {s.antenna_disagreement}." for name, s in stations if s.antenna_disagreement]
    uncalibrated = {name: s.antenna for name, s in stations if s.position and not s.calibrated}
    if uncalibrated and not has_antex:
        return [*found, "No antenna calibrations: give --antex FILE, or heights may be off by a decimetre."]
    for name, antenna in uncalibrated.items():
        if antenna:
            found.append(f"{name}: antenna {antenna!r} is not in the ANTEX file: give one that has it.")
        else:
            found.append(f"{name}: the data name no antenna: list it in a stations file (--stations CSV).")
    return found


def check(summary: dict[str, Any]) -> None:
    """Raise InputError if the replay gave no corrections, or none at a place that was asked for."""
    if not any(facts["epochs"] for facts in summary["stations"].values()):
        raise InputError("The input holds no observations. Give RTCM 3 logs, RINEX or a recording.")
    if not summary["served_epochs"]:
        stations: dict[str, list[str]] = {}
        for name, facts in summary["stations"].items():
            stations.setdefault(facts["reason"] or "the data are too short", []).append(name)
        causes = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in stations.items())
        raise InputError(printable(f"No corrections came out. {causes}."))
    for file, facts in stream_files(summary).items():
        if not facts["epochs"]:
            raise InputError(printable(f"{file} is empty: {facts['reason'] or 'no satellite was trusted'}."))


def stream_files(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The facts of each network stream and virtual station, by the name of its file."""
    kinds = (("net", summary["network_streams"]), ("vrs", summary["virtual_stations"]))
    return {f"{kind}-{name}.rtcm3": facts for kind, streams in kinds for name, facts in streams.items()}


def course_lines(summary: dict[str, Any]) -> list[str]:
    """What went wrong on the way, in a few lines."""
    text = []
    if gaps := summary["gaps"]:
        longest = max(gaps, key=lambda gap: gap["seconds"])
        total = timedelta(seconds=sum(gap["seconds"] for gap in gaps))
        where = "from" if len(gaps) == 1 else f"in {len(gaps)} gaps, the longest from"
        text.append(f"No station had data for {total}, {where} {longest['from']} to {longest['to']}.")
    shares = {name: facts["serving_share"] or 0.0 for name, facts in summary["stations"].items()}
    best = max(shares.values(), default=0.0)
    if behind := sorted((share, name) for name, share in shares.items() if share < best - _NOTABLY_LESS):
        named = ", ".join(f"{name} {share:.0%}" for share, name in behind[:_MOST_NAMED])
        more = f" and {len(behind) - _MOST_NAMED} more" * (len(behind) > _MOST_NAMED)
        text.append(
            printable(f"Stations that served for less of the time than the best's {best:.0%}: {named}{more}.")
        )
    if alarms := [trouble for trouble in summary["troubles"] if trouble["severity"] == "alarm"]:
        named = ", ".join(
            list(dict.fromkeys(alarm["station"] or "the network" for alarm in alarms))[:_MOST_NAMED]
        )
        text.append(printable(f"Alarms during the run: {len(alarms)}, at {named}."))
    return text


def lines(summary: dict[str, Any]) -> list[str]:
    text = [
        *self_check_lines(summary),
        f"{summary['epochs']} epochs from {summary['start']} to {summary['time']} (GPS time), "
        f"corrections in {summary['served_epochs']}.",
    ]
    text += course_lines(summary)
    shares: dict[str, list[float]] = {}
    for baseline in summary["baselines"]:
        for system, share in baseline["fixed"].items():
            shares.setdefault(system, []).append(share)
    for system, values in shares.items():
        text.append(
            f"{system}: {sum(values) / len(values):.1%} of links above 15° fixed on {len(values)} baselines "
            f"(the worst {min(values):.1%})."
        )
    if len(groups := summary["groups"]) > 1:
        text.append(f"{len(groups)} groups. The files of all but the first are in the folders group-NAME.")
    surveys = Counter(facts["survey"]["state"] for facts in summary["stations"].values() if facts["survey"])
    if surveys:
        held, done, waiting = (surveys[state] for state in ("held", "surveyed", "surveying"))
        text.append(f"Stations: {held} held, {done} surveyed, {waiting} not yet.")
    text += [f"{file}: {facts['epochs']} epochs." for file, facts in stream_files(summary).items()]
    return text
