"""Each fault turns a Scene into the pieces that reach the server. It strikes the nearest station."""

from dataclasses import replace

import numpy as np

from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import HALF_CYCLE, Epoch
from protocols.gnss.signals import LIGHT_SPEED, MODELLED_SATELLITES, SIGNAL_BAND
from protocols.gnss.time import MILLISECOND, SECOND
from protocols.rtcm.ephemerides import encode_ephemeris
from protocols.rtcm.msm import encode_epoch
from tests.rtserver.engine.trial import Piece, encoded

TEN_MINUTES = 600


def _sky(rows, state):
    return state.sky[np.minimum(rows["satellite"], MODELLED_SATELLITES - 1)]


def _directions(scene, rows, state):
    lines = _sky(rows, state)["position"] - scene.setup.stations[scene.nearest].marker
    return np.nan_to_num(lines / np.linalg.norm(lines, axis=1)[:, None])


def _lengthen(rows, metres):
    rows["code"] += metres
    rows["phase"] += metres


def outage(scene):
    return encoded([piece for piece in scene.pieces if not scene.is_epoch(piece, last=TEN_MINUTES)])


def slip(scene, cycles, rank=0, flagged_for=0):
    """On the first two bands of one satellite. A receiver may own up to half a cycle for some seconds."""
    satellite, by_band = scene.highest(rank), np.pad(cycles, (0, 5))

    def change(rows, state):
        own = rows["satellite"] == satellite
        bands = SIGNAL_BAND[rows["signal"][own]]
        rows["phase"][own] += by_band[bands] * state.sky["wavelength"][satellite, bands]
        if state.time < scene.at + flagged_for * SECOND:
            rows["flags"][own] |= HALF_CYCLE

    return encoded(scene.changed(change))


def clock_jump(scene, phases=True):
    """The clock gains a millisecond, so the receiver measures that much earlier."""

    def change(rows, state):
        rates = (_directions(scene, rows, state) * np.nan_to_num(_sky(rows, state)["velocity"])).sum(axis=1)
        _lengthen(rows, -1e-3 * rates)
        rows["code"] += 1e-3 * LIGHT_SPEED
        rows["phase"] += 1e-3 * LIGHT_SPEED * phases

    return encoded(scene.changed(change))


def move(scene, shift):
    """East, north and up."""
    marker = scene.setup.stations[scene.nearest].marker
    vector = np.subtract(displaced(marker, shift), marker)
    return encoded(
        scene.changed(lambda rows, state: _lengthen(rows, -_directions(scene, rows, state) @ vector))
    )


def nonsense(scene, code, phase):
    """White noise of these sizes, for ten minutes."""
    random = np.random.default_rng(1)

    def change(rows, state):
        rows["code"] += random.normal(0, code, len(rows))
        rows["phase"] += random.normal(0, phase, len(rows))

    return encoded(scene.changed(change, last=TEN_MINUTES))


def new_ephemeris(scene, **errors):
    """The highest satellite's next issue, with these added to its elements."""
    old = scene.clean.states[scene.at].ephemerides[scene.highest()]
    issue = (old.iode + 1) % 256
    new = replace(
        old, iode=issue, iodc=issue, **{name: getattr(old, name) + by for name, by in errors.items()}
    )
    return [Piece(scene.at - SECOND // 2, scene.nearest, encode_ephemeris(new)), *encoded(scene.pieces)]


def _epochs_to_disturb(scene, pieces):
    """Where every fifth epoch of ten minutes stands, each with the next."""
    indices = [i for i, piece in enumerate(scene.pieces) if scene.is_epoch(piece, last=TEN_MINUTES)]
    return zip(indices[::5], indices[1::5], strict=False)


def duplicates(scene):
    """At once, and again just before the next epoch but one."""
    pieces = encoded(scene.pieces)
    again = [pieces[index] for index, _ in _epochs_to_disturb(scene, pieces)]
    return pieces + [p._replace(arrival=p.arrival + lag) for p in again for lag in (0, 2 * scene.interval)]


def reordered(scene):
    pieces = encoded(scene.pieces)
    for index, following in _epochs_to_disturb(scene, pieces):
        pieces[index] = pieces[index]._replace(arrival=pieces[following].arrival + MILLISECOND)
    return pieces


def future(scene, seconds, count=1):
    """Epochs come with a wrong time instead of their own."""
    pieces = encoded(scene.pieces)
    for index in [i for i, piece in enumerate(scene.pieces) if scene.is_epoch(piece)][:count]:
        epoch = scene.pieces[index].content
        pieces[index] = pieces[index]._replace(
            content=encode_epoch(Epoch(epoch.time + seconds * SECOND, epoch.rows))
        )
    return pieces


def garbage(scene):
    """Random bytes between messages, and an epoch cut short."""
    pieces, random = encoded(scene.pieces), np.random.default_rng(1)
    for index, _ in _epochs_to_disturb(scene, pieces):
        pieces[index] = pieces[index]._replace(content=pieces[index].content[:100] + random.bytes(300))
    return pieces
