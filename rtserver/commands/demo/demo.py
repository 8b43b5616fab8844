"""Plays replay_logs/ through the caster, with the same rovers on the network and on the nearest station."""

import asyncio
import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from filters.network.state import NetworkState
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.observations import Epoch
from protocols.gnss.time import MINUTE, SECOND
from protocols.ntrip.url import parse_url
from protocols.rtcm.decoder import Decoder
from rtserver.commands.demo.rover import DemoRover
from rtserver.commands.inspect.text import table
from rtserver.commands.replay.states import engine_for
from rtserver.config.values import Address
from rtserver.ingest.files import open_inputs
from rtserver.service.playback import event_steps, play

# Beside the packages, in a checkout and in an installed wheel alike.
LOGS = Path(__file__).parents[3] / "replay_logs"
_ROVER = "R001"
_MOUNTS = ("NET", "VRS", "NEAR")
_WARM_UP = 5 * MINUTE
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Demo:
    def __init__(self, speed: float) -> None:
        if not LOGS.is_dir():
            raise InputError(f"{LOGS}: the demo's logs are missing. Install rtserver again.")
        self._speed = speed
        self._inputs = open_inputs([LOGS / "rtcm"])
        self._truth = read_stations(LOGS / "stations.csv")[_ROVER].marker
        log = Decoder(None).feed((LOGS / f"rovers/{_ROVER}.rtcm3").read_bytes())
        times = [event.time for event in log if isinstance(event, Epoch)]
        self._start = times[0]
        self._end = times[-1]
        self._played = times[0]
        self._rovers = {mount: DemoRover(log, self._truth, times[0] + _WARM_UP) for mount in _MOUNTS}
        self._thread: threading.Thread | None = None
        # A rover that compiled while the network plays would be dropped for not reading.
        base = min((LOGS / "rtcm").glob("*.rtcm3")).read_bytes()
        DemoRover(log, self._truth, times[0]).hear(base[: len(base) // 20])

    def run(self, listen: str, page: str | None) -> bool:
        """Returns whether the rover was served, unless it was stopped before that could be told."""
        steps = event_steps(engine_for(self._inputs), self._inputs.events(), self._inputs.stations)
        play(steps, listen, self._speed, self._note, page, self._ready)
        if self._thread:
            self._thread.join()
        for rover in self._rovers.values():
            rover.advance(self._played)
        if self._played < self._start + _WARM_UP:
            print("Stopped before the rover's first scored epoch.")
            return True
        print("\n".join(self._results()))
        return bool(self._rovers["NET"].score.summary()["solved"])

    def _ready(self, addresses: dict[str, Address]) -> None:
        caster = addresses["caster"]
        span = self._end - self._start
        latitude, longitude, _ = map(math.degrees, to_geodetic(self._truth))
        lines = [
            f"\nPlaying {span / MINUTE:.0f} minutes of a simulated network of {len(self._inputs.names)} "
            f"stations, in {span / SECOND / self._speed:.0f} s. Ctrl-C stops it.",
            f"  Address for a rover  ntrip://{caster}/NET  (no login; send a GGA near "
            f"{latitude:.2f} N, {longitude:.2f} E)",
            *([f"  Status page          http://{addresses['page']}"] if "page" in addresses else []),
        ]
        print("\n".join(lines), end="\n\n", flush=True)
        own = Address(_ANY_ADDRESS.get(caster.host, caster.host), caster.port)
        self._thread = threading.Thread(target=lambda: asyncio.run(self._drive(own)), daemon=True)
        self._thread.start()

    async def _drive(self, caster: Address) -> None:
        async with asyncio.TaskGroup() as group:
            for mount, rover in self._rovers.items():
                group.create_task(rover.follow(parse_url(f"ntrip://{caster}/{mount}")))

    def _note(self, state: NetworkState) -> None:
        if state.time // _WARM_UP > self._played // _WARM_UP:
            serving = state.stations["serving"].sum()
            satellites = (state.satellites["stations"] > 0).sum()
            minutes = (state.time - self._start) // MINUTE
            print(f"After {minutes:2d} min: {serving} stations serve {satellites} satellites.", flush=True)
        self._played = state.time

    def _results(self) -> list[str]:
        distance = min(math.dist(station.marker, self._truth) for station in self._inputs.stations.values())
        bases = "network stream", "virtual station", f"nearest station, {distance / 1000:.0f} km"
        scores = [rover.score.summary() for rover in self._rovers.values()]
        return [
            f"\nAfter the first {_WARM_UP // MINUTE} minutes, a rover that estimates the ionosphere:",
            *_table(bases, [score["estimating"] for score in scores]),
            "A rover that fixes each epoch on its own:",
            *_table(bases, scores),
            "A good fix is within 10 cm horizontally and 20 cm vertically. The errors are the RMS of those.",
            *(f"The rover's connection failed: {r.problem}" for r in self._rovers.values() if r.problem),
        ]


def _table(bases: Sequence[str], scores: list[dict[str, Any]]) -> list[str]:
    rows = []
    for mount, base, score in zip(_MOUNTS, bases, scores, strict=True):
        errors = (score[name] for name in ("horizontal", "vertical"))
        shares = (f"{score[name]:.1f}%" for name in ("good", "wrong"))
        rows.append([mount, base, *shares, *(f"{1000 * e:.0f} mm" if e else "-" for e in errors)])
    titles = "Mountpoint", "Base", "Good fixes", "Wrong fixes", "Horizontal", "Vertical"
    return [f"  {line}" for line in table(titles, rows, text_columns=2)]
