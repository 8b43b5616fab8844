"""Typed statuses for tests: all is well, except what a test changes."""

from dataclasses import replace

from rtserver.engine.status.records import EngineStatus, GroupStatus, IonosphereStatus, StationStatus


def station_status(**changes):
    healthy = StationStatus(
        position=(3924687.7, 301132.8, 5001910.8),
        group="",
        serving=True,
        faulty=False,
        surveying=False,
        reason=None,
        alarm=None,
        notes=[],
        shift=None,
        survey=None,
        antenna="",
        calibrated=True,
        antenna_disagreement="",
        receiver="",
        epochs=9,
        interval=1.0,
        delay=0.25,
        satellites=10,
        fixed=9,
        dropped={},
    )
    return replace(healthy, **changes)


def group_status(**changes):
    healthy = GroupStatus(
        name="",
        stations=["C"],
        serving=1,
        witnesses=1,
        satellites=9,
        unwatched_satellites=0,
        distrust="",
        merging=False,
        restarts=0,
    )
    return replace(healthy, **changes)


def engine_status(**changes):
    empty = EngineStatus(
        time=None,
        stations={},
        groups=[],
        baselines=[],
        ionosphere=IonosphereStatus(None, "", ""),
        satellites={},
        unusable={},
        refused_ephemerides={},
        restart="",
        conditions=[],
    )
    return replace(empty, **changes)
