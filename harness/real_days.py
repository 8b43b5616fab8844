"""The network states of the real days, and what their corrections are checked against."""

import subprocess
from datetime import datetime
from itertools import islice

import numpy as np

from harness import ssr_peers as peers
from protocols.files.stations import read_stations
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.ingest.files import open_inputs

ANTEX = "models/igs14.atx.gz"

DUTCH = "netherlands-2021"
EUROPE = "europe-2016"


def network_states(data, name, without, epochs=None, systems="G"):
    """With broadcast orbits in the Netherlands, and precise ones across Europe."""
    folder = data / name
    paths = [folder / "obs", folder / "nav", *([folder / "orbits"] if name == EUROPE else [])]
    inputs = open_inputs(
        paths,
        stations=folder / "stations.csv",
        antex=data / ANTEX,
        exclude=without,
        systems=systems,
        date=None,
    )
    return islice(states_of(inputs, engine_for(inputs)), epochs)


def zegv(data, scratch):
    """The left-out station, its observations as RTKLIB converts them, and the antennas unpacked."""
    rinex = scratch / "zegv.obs"
    options = ["-r", "rtcm3", "-tr", "2021/01/01", "00:00:00", "-v", "3.04", "-os", "-y", "R", "-o", rinex]
    subprocess.run(["convbin", *options, data / DUTCH / "rtcm/ZEGV.rtcm3"], check=True, capture_output=True)
    return (
        read_stations(data / DUTCH / "stations.csv")["ZEGV"],
        rinex,
        peers.plain_antex(data / ANTEX, scratch),
    )


def against_cnes(data, pairs):
    """By satellite: our wide-lane bias at each epoch minus CNES's of the day, in cycles."""
    reference = data / EUROPE / "reference/Wide_lane_GPS_satellite_biais.wsb.gz"
    theirs = peers.cnes_wide_lanes(reference, datetime(2016, 1, 5))
    return [ours[:, 1] - theirs[s] for s, ours in peers.wide_lanes(pairs).items() if np.isfinite(theirs[s])]
