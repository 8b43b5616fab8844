"""What is wrong with a station or a network, going by what its sources sent."""

import math
import statistics
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from protocols.files.antex import find_antenna
from protocols.gnss.ephemeris import Vector
from protocols.gnss.geodesy import displaced
from protocols.gnss.signals import SIGNAL_BAND, SIGNAL_INDEX, SYSTEM_NAMES, SYSTEMS
from protocols.gnss.station import choose_antenna, is_null_antenna
from rtserver.commands.inspect.tally import Report
from rtserver.commands.onboarding.listening import Listener
from rtserver.config.options import Config
from rtserver.engine.setup import Setup

_LIVE = 600.0  # s; a stream further from the clock is a replay
_SLOW = 2.0  # s
_SAME_SITE = 10.0  # m
_SAME_ANTENNA = 0.1  # m
_BROADCAST_REACH = 300_000.0  # m


class Finding(NamedTuple):
    """An error stops a part from working. With a warning it works, but worse, or may not."""

    level: Literal["ok", "warning", "error"]
    subject: str
    text: str


def source_findings(subject: str, listener: Listener) -> list[Finding]:
    """Errors that any kind of source can have."""
    if listener.bytes and not listener.decoder.messages:
        return [
            Finding(
                "error", subject, f"{listener.url}: data comes, but no RTCM 3: check the receiver's output"
            )
        ]
    if listener.problem:
        return [Finding("error", subject, listener.problem)]
    silent = f"{listener.url}: nothing came: check the address, and that the stream is running"
    return [] if listener.bytes else [Finding("error", subject, silent)]


def point_of(name: str, report: Report, setup: Setup) -> Vector | None:
    """Where the network would put a station's antenna."""
    if surveyed := setup.stations.get(name):
        return displaced(surveyed.marker, surveyed.eccentricity)
    return _stated_point(report)


def _stated_point(report: Report) -> Vector | None:
    position = report.get("position")
    return position and (position["x"], position["y"], position["z"])


def station_findings(name: str, listener: Listener, setup: Setup) -> list[Finding]:
    if errors := source_findings(name, listener):
        return errors
    notes = [Finding("warning", name, note) for note in listener.decoder.notes]
    if not listener.delays:
        types = ", ".join(map(str, sorted(listener.decoder.messages)))
        advice = f"sends only messages {types}: turn on MSM4 or MSM7 observations"
        return [Finding("error", name, advice), *notes]
    report = listener.tally.report()
    findings = [*_signal_findings(name, report, setup), *_site_findings(name, report, setup), *notes]
    facts = [", ".join(f"{system} {count}" for system, count in report["satellites"].items())]
    facts += [f"every {report['interval']:g} s"] if report["interval"] else []
    delay = statistics.median(listener.delays)
    if abs(delay) > _LIVE:
        findings.append(
            Finding("warning", name, "its epochs are not of now: unless it is a replay, set our clock")
        )
    elif abs(delay) > _SLOW:
        findings.append(
            Finding("warning", name, f"arrives {delay:.1f} s late: check its link, and our clock")
        )
    else:
        facts.append(f"{delay:.1f} s late")
    failed = any(finding.level == "error" for finding in findings)
    return findings if failed else [Finding("ok", name, "; ".join(facts)), *findings]


def _signal_findings(name: str, report: Report, setup: Setup) -> Iterator[Finding]:
    bands: dict[int, set[int]] = {}
    for signal in report["signals"]:
        system = SYSTEM_NAMES.index(signal["system"])
        if signal["phases"] and SYSTEMS[system] in setup.systems:
            bands.setdefault(system, set()).add(SIGNAL_BAND[SIGNAL_INDEX[system, signal["signal"]]])
    if not any(len(own) > 1 for own in bands.values()):
        yield Finding("error", name, f"has no phases on two bands of {setup.systems}: the network needs them")


def _site_findings(name: str, report: Report, setup: Setup) -> Iterator[Finding]:
    point = point_of(name, report, setup)
    stated = _stated_point(report)
    if point is None:
        yield Finding("error", name, "sent no position: turn on message 1005 or 1006, or give its position")
    elif stated and (apart := math.dist(point, stated)) > _SAME_SITE:
        yield Finding("warning", name, f"says it is {apart:.0f} m from its given position: check both")
    if stated and report["position"]["virtual"]:
        yield Finding("warning", name, "is a virtual station: take a real one's stream")
    surveyed = setup.stations.get(name)
    choice = choose_antenna(
        surveyed.antenna if surveyed else "", report.get("equipment", {}).get("antenna", "")
    )
    antenna = choice.name
    if choice.disagreement:
        yield Finding("warning", name, choice.disagreement)
    elif is_null_antenna(antenna) and not choice.reduced:
        yield Finding("warning", name, f"names {antenna}, as many bases do by default: list its real antenna")
    if not setup.antennas or is_null_antenna(antenna):
        return
    if not antenna:
        yield Finding("warning", name, "names no antenna: turn on message 1008 or 1033, or list it")
    elif find_antenna(setup.antennas, antenna) is None:
        yield Finding("warning", name, f"antenna {antenna!r} is not in the ANTEX file: check its IGS name")


def layout_findings(points: dict[str, Vector], config: Config) -> Iterator[Finding]:
    if len(config.station) == 1:
        yield Finding("warning", "network", "with one station, rovers are no better off than on that station")
    if len(points) < 2:
        return
    names = list(points)
    places = np.array(list(points.values()))
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(len(names), np.inf))
    for name, row in zip(names, distances, strict=True):
        other = names[row.argmin()]
        distance = row.min()
        if distance < _SAME_ANTENNA and name < other:
            yield Finding("warning", name, f"stands where {other} does: check both, or remove one")
        elif distance > _BROADCAST_REACH and not (config.orbits.sp3 or config.orbits.ssr):
            yield Finding("warning", name, f"is {distance / 1000:.0f} km from the next station: set [orbits]")
