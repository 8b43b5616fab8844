"""A real day played through the engine, with one antenna moved part of the time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from protocols.gnss.geodesy import local_axes
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SATELLITES
from protocols.gnss.time import HOUR, MINUTE, SECOND
from rtserver.commands.replay.states import engine_for
from rtserver.ingest.files import open_inputs


class Move(NamedTuple):
    """A station's antenna stands `shift` (east, north, up, m) off from hour `at` until hour `back`."""

    station: str = ""
    shift: tuple = (0.0, 0.0, 0.0)
    at: float = 0.0
    back: float = math.inf
    gradual: bool = False  # then it drifts by `shift` every hour


class Day:
    def __init__(self, folder, precise=False):
        models = folder.parent / "models"
        paths = [folder / "obs", folder / "nav", models / "OLOAD_GO.BLQ.gz", *[folder / "orbits"] * precise]
        self.inputs = open_inputs(paths, stations=folder / "stations.csv", antex=models / "igs14.atx.gz")
        self.events = list(self.inputs.events())
        self.start = next(event.time for _, event in self.events if isinstance(event, Epoch))

    def _moved(self, epoch, move, engine):
        """The epoch as an antenna at the shifted place would have observed it."""
        rows = epoch.rows[epoch.rows["satellite"] < MODELLED_SATELLITES]
        marker, sky = self.inputs.stations[move.station].marker, engine.sky.table[rows["satellite"]]
        ahead = (epoch.time - (engine.time or epoch.time)) / SECOND
        lines = sky["position"] + ahead * sky["velocity"] - marker
        times = (epoch.time - self.start) / HOUR - move.at if move.gradual else 1
        nearer = times * lines @ (move.shift @ local_axes(marker)) / np.linalg.norm(lines, axis=1)
        for kind in ("code", "phase"):
            rows[kind] -= np.where(sky["usable"], nearer, np.nan)
        return Epoch(epoch.time, rows)

    def play(self, first, last, move=None, **changes):
        """Between two hours, yields minutes since the move, the state, and the verdicts by station."""
        engine, move = engine_for(replace(self.inputs, **changes)), move or Move()
        self.engine = engine
        for name, event in self.events:
            if isinstance(event, Epoch):
                hour = (event.time - self.start) / HOUR
                if not first <= hour < last or name not in changes.get("stations", self.inputs.stations):
                    continue
                if name == move.station and move.at <= hour < move.back:
                    event = self._moved(event, move, engine)
            for state in engine.push(name, event):
                verdicts = {
                    one: engine.network.watch.verdict(row) for row, one in enumerate(state.names) if one
                }
                yield (state.time - self.start) / MINUTE - 60 * move.at, state, verdicts


def first_minutes(history, flag):
    """By station, the first minute at which its verdict had `flag`."""
    found = {}
    for minute, _, verdicts in history:
        found = {name: minute for name, verdict in verdicts.items() if getattr(verdict, flag)} | found
    return found
