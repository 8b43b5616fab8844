"""A made-up minute of two stations that takes an engine through all its kernels."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from protocols.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, PreciseOrbits
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.signals import GLONASS, GPS, MODELLED_SATELLITES, PER_SYSTEM, SIGNAL_INDEX
from protocols.gnss.station import Position
from protocols.gnss.time import MINUTE, SECOND, WEEK
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.stations import encode_position
from rtserver.engine.engine import Engine
from rtserver.engine.self_check.warm_up import warm_up_self_check
from rtserver.engine.setup import Setup

_START = 2400 * WEEK


def warm_up_engine() -> None:
    """Compile every kernel, or load it from the cache, so that live data need not wait for that."""
    engine = Engine(Setup())
    elements: dict[str, Any] = {field.name: 0 for field in fields(KeplerEphemeris)}
    elements |= {"message": "LNAV", "toe": _START, "toc": _START, "group_delays": (0.0, 0.0), "sent": None}
    elements |= {"sqrt_a": 5153.7, "i0": 0.96, "accuracy": 2.0}
    kepler = KeplerEphemeris(**elements)
    glonass = GlonassEphemeris(
        GLONASS * PER_SYSTEM,
        0,
        _START,
        (2.55e7, 0.0, 0.0),
        (0.0, -180.0, 3580.0),
        (0.0, 0.0, 0.0),
        0,
        0,
        0,
        0,
    )
    # A second issue is checked against the first.
    engine.feed("", b"".join(map(encode_ephemeris, (kepler, replace(kepler, iode=1), glonass))), _START)
    absent = np.full((1, MODELLED_SATELLITES, 3), np.nan)
    engine.sky.use_precise(PreciseOrbits(np.array([_START]), absent, absent[..., 0]))
    rows = blank_observations(2)
    rows["signal"] = SIGNAL_INDEX[GPS, "1C"], SIGNAL_INDEX[GPS, "2W"]
    rows["code"] = rows["phase"] = 2e7
    for time in (_START, _START + MINUTE):
        for number, name in enumerate("AB"):
            position = Position(from_geodetic(0.001 * number, 0.0, 0.0))
            engine.feed(name, encode_position(position) + encode_epoch(Epoch(time, rows)), time)
        engine.tick(time + SECOND)
        engine.network.useful.fill(np.inf)  # as if one satellite were enough for a baseline
    engine.network.shift(np.ones((len(engine.network.useful), 3)))
    if state := engine.groups.all[0].state:
        warm_up_self_check(state)
