"""What a replay's self-check found, for the terminal and the report. Both begin with it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from protocols.files.text import printable
from rtserver.engine.self_check.scores import HORIZONTAL_LIMIT, NO_CHECKS, VERTICAL_LIMIT
from rtserver.engine.status.records import EngineStatus, SelfCheckStatus
from rtserver.engine.status.self_check import scores_of
from rtserver.monitoring.reports.report import Report

_MOST_LINES = 12  # of stations, in the terminal
_UNKNOWN = "Self-check: not known, because no station could be checked against the others."
_HARDER = "A station that is left out is a harder place than a rover's, which has that station too."
_COLUMNS = ("Error, mm", "Right, %", "Wrong, %", "Base right, %", "Base wrong, %", "Checks")

Scores = dict[str, Any] | None


def checks_since(opening: EngineStatus, status: EngineStatus) -> EngineStatus:
    """The status with totals that leave out what had been checked at the `opening`."""
    counts = {}
    for name, station in status.stations.items():
        own = counts[name] = station.self_check.counts or NO_CHECKS
        before = opening.stations[name].self_check.counts if name in opening.stations else None
        if before and before.checks <= own.checks:  # Otherwise the station has been started afresh since.
            counts[name] = own.plus(before, -1.0)

    def of(names: Iterable[str], whole: SelfCheckStatus) -> SelfCheckStatus:
        total = NO_CHECKS
        for name in names:
            total = total.plus(counts.get(name, NO_CHECKS))
        return replace(whole, total=scores_of(total))

    return replace(
        status,
        stations={
            name: replace(s, self_check=of([name], s.self_check)) for name, s in status.stations.items()
        },
        groups=[replace(group, self_check=of(group.stations, group.self_check)) for group in status.groups],
        self_check=of(counts, status.self_check),
    )


def _figures(scores: Scores) -> list[Any]:
    """One for each of the columns."""
    if scores is None:
        return [None] * len(_COLUMNS)
    error = None if scores["error"] is None else 1000 * scores["error"]
    shares = (100 * scores[key] for key in ("right", "wrong", "base_right", "base_wrong"))
    return [error, *shares, scores["checks"]]


def _in_words(scores: Scores) -> str:
    if scores is None:
        return "not checked"
    error = "unknown" if scores["error"] is None else f"{1000 * scores['error']:.1f} mm"
    return (
        f"error {error}; fixes {scores['right']:.1%} right and {scores['wrong']:.1%} wrong; "
        f"on the nearest base {scores['base_right']:.1%} and {scores['base_wrong']:.1%}"
    )


def _groups(summary: dict[str, Any]) -> dict[str, Scores]:
    """Empty where the only group is the whole network."""
    groups = {f"Group {g['name'] or 'first'}": g["self_check"]["total"] for g in summary["groups"]}
    return groups if len(groups) > 1 else {}


def _stations(summary: dict[str, Any]) -> list[tuple[str, Scores]]:
    """The most wrong fixes first, then the fewest right ones, and last those that were not checked."""
    found = [(name, facts["self_check"]["total"]) for name, facts in summary["stations"].items()]
    return sorted(found, key=lambda item: (-item[1]["wrong"], item[1]["right"]) if item[1] else (1, 0))


def self_check_lines(summary: dict[str, Any]) -> list[str]:
    if not (whole := summary["self_check"]["total"]):
        return [_UNKNOWN]
    stations = _stations(summary)
    parts = [*_groups(summary).items(), *stations[:_MOST_LINES]]
    lines = [f"Self-check, {whole['checks']} checks: {_in_words(whole)}."]
    lines += [printable(f"  {name}: {_in_words(scores)}.") for name, scores in parts]
    if len(stations) > _MOST_LINES:
        lines.append(f"  These are the worst {_MOST_LINES} of {len(stations)} stations.")
    return [*lines, f"  {_HARDER}"]


def report_self_check(report: Report, summary: dict[str, Any]) -> None:
    report.heading("Self-check")
    if not (whole := summary["self_check"]["total"]):
        report.paragraph(_UNKNOWN)
        return
    report.paragraph(f"Over the whole run: {_in_words(whole)}.")
    rows = [("The network", whole), *_groups(summary).items(), *_stations(summary)]
    report.table(["Of", *_COLUMNS], [(name, *_figures(scores)) for name, scores in rows])
    report.paragraph(
        "In turn each station played a rover that fixes from one epoch, against the stream made without it "
        f"and against its nearest real base. A fix is right within {HORIZONTAL_LIMIT:.2f} m horizontally and "
        f"{VERTICAL_LIMIT:.2f} m vertically. The error is the RMS of the stream's double differences on the "
        f"first band. {_HARDER} A dash is a figure that is not known."
    )
