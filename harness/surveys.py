"""Surveys of real networks from starts 5 m off, held against their known coordinates."""

from dataclasses import replace

import numpy as np

from protocols.gnss.frames import Frames
from protocols.gnss.geodesy import displaced, local_axes
from protocols.gnss.time import HOUR
from rtserver.commands.survey.coordinates import run_survey
from rtserver.commands.survey.observations import read_observations
from rtserver.ingest.files import open_inputs


def load(folder, antex="igs14.atx.gz", exclude=()):
    models = folder.parent / "models"
    paths = [folder / "obs", folder / "nav", *folder.glob("orbits/*.[sS][pP]3"), models / "OLOAD_GO.BLQ.gz"]
    return read_observations(
        open_inputs(paths, stations=folder / "stations.csv", antex=models / antex, exclude=exclude)
    )


def hours(observations, first, last):
    since = (observations.links["time"] - observations.links["time"][0]) / HOUR
    return observations._replace(links=observations.links[(first <= since) & (since < last)])


def errors(observations, hold, method="double", orbits="SP3"):
    """By station that is not held: the error east, north and up, and its σ, in mm."""
    truth = {station.name: station.marker for station in observations.stations}
    starts = [
        s if s.name == hold else replace(s, marker=displaced(s.marker, (4 * np.sin(k), 4 * np.cos(k), 3)))
        for k, s in enumerate(observations.stations)
    ]
    around = observations.surroundings if orbits == "SP3" else observations.surroundings._replace(orbits=None)
    survey = run_survey(observations._replace(stations=starts, surroundings=around), [hold], method, Frames())
    return {
        name: 1000 * np.array([local_axes(marker) @ np.subtract(marker, truth[name]), one.sigma])
        for one in survey.stations
        if not one.held
        for name, marker in [(one.station.name, one.station.marker)]
    }


def short_spans(observations, hold, minutes, starts):
    """The `errors` of all stations, with broadcast orbits, for spans that begin at these hours."""
    spans = (hours(observations, start, start + minutes / 60) for start in starts)
    return np.array([own for span in spans for own in errors(span, hold, "double", "broadcast").values()])
