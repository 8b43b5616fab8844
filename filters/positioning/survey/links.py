"""The table that a survey works on: one row per epoch, station and satellite, on two bands."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from filters.positioning.survey.schreiber import numbered
from protocols.gnss.jit import Bools, Floats, Ints, Record, Records
from protocols.gnss.observations import HALF_CYCLE, OBSERVATION, SLIP, Epoch, ObservationArray
from protocols.gnss.signals import (
    BAND_COUNT,
    BAND_FREQUENCY,
    MODELLED_SATELLITES,
    MODELLED_SYSTEMS,
    PER_SYSTEM,
    SIGNAL_BAND,
    SIGNAL_COUNT,
    SIGNAL_SYSTEM,
)
from protocols.gnss.time import MILLISECOND, SECOND

INTERVAL = 30 * SECOND  # faster data add only errors that are already known
_OFF_GRID = 25 * MILLISECOND  # the model follows a tag this far by its first derivative
_COVERAGE = 0.9  # a less preferred signal or band is chosen only if the preferred has less of its data
# Only these bands tell the ionosphere from the range, together with their system's first.
_FAR_FROM_FIRST = (0.9 * BAND_FREQUENCY[:, :1] > BAND_FREQUENCY)[:MODELLED_SYSTEMS]

# Sorted by time and system. The model fills the last group, and is subtracted from code and phase.
SURVEY_LINK = np.dtype(
    [
        ("time", "i8"),  # on the grid
        ("late", "f8"),  # tag minus `time`, s
        ("station", "i8"),
        ("satellite", "i8"),
        ("band", "i8", 2),
        ("code", "f8", 2),
        ("phase", "f8", 2),
        ("flagged", "?"),
        ("wavelength", "f8", 2),
        ("direction", "f8", 3),
        ("elevation", "f8"),
        ("azimuth", "f8"),
        ("mapping", "f8"),
        ("precise", "?"),
    ],
    align=True,
)
SurveyLinkRecord: TypeAlias = Record
SurveyLinkArray: TypeAlias = Records


def on_grid(time: int) -> bool:
    """Whether a survey uses an epoch with this tag."""
    return (time + _OFF_GRID) % INTERVAL <= 2 * _OFF_GRID


def _first_good(counts: Ints | Floats) -> int:
    return int(np.argmax(counts >= _COVERAGE * counts.max()))


def _usable_rows(epochs: Sequence[Epoch]) -> tuple[ObservationArray, Ints]:
    """Rows and their tags. A station keeps to one signal a band, since each has a phase offset of its own."""
    rows = np.concatenate([np.zeros(0, OBSERVATION), *(epoch.rows for epoch in epochs)])
    tags = np.repeat(np.array([e.time for e in epochs], np.int64), [len(e.rows) for e in epochs])
    usable = np.isfinite(rows["code"] + rows["phase"]) & (rows["flags"] & HALF_CYCLE == 0)
    usable &= rows["satellite"] < MODELLED_SATELLITES
    counts = np.bincount(rows["signal"][usable], minlength=SIGNAL_COUNT)
    carrier = SIGNAL_SYSTEM * BAND_COUNT + SIGNAL_BAND
    chosen = [_first_good(np.where(carrier == one, counts, 0)) for one in np.unique(carrier[counts > 0])]
    usable &= np.isin(rows["signal"], chosen)
    return rows[usable], tags[usable]


def _second_bands(stations: Sequence[ObservationArray]) -> Ints:
    """Per system, the band that most stations have beside the first; among those, the best covered."""
    counts = np.zeros((len(stations), MODELLED_SYSTEMS, BAND_COUNT))
    for own, rows in zip(counts, stations, strict=True):
        np.add.at(own, (SIGNAL_SYSTEM[rows["signal"]], SIGNAL_BAND[rows["signal"]]), 1)
    counts = np.where(_FAR_FROM_FIRST, counts, 0.0)
    owners = (counts > 0).sum(axis=0)
    commonest = owners == owners.max(axis=1, keepdims=True)
    scores = np.where(commonest, counts.sum(axis=0), 0.0)
    return np.array([_first_good(score) or 1 for score in scores])


def _paired(station: int, rows: ObservationArray, tags: Ints, second_bands: Ints) -> SurveyLinkArray:
    band = SIGNAL_BAND[rows["signal"]]
    second = second_bands[rows["satellite"] // PER_SYSTEM]
    times = (tags + INTERVAL // 2) // INTERVAL
    key = times * MODELLED_SATELLITES + rows["satellite"]
    a = np.flatnonzero(band == 0)
    b = np.flatnonzero(band == second)
    _, in_a, in_b = np.intersect1d(key[a], key[b], return_indices=True)
    first = a[in_a]
    pair = np.column_stack([a[in_a], b[in_b]])
    links = np.zeros(len(pair), SURVEY_LINK)
    links["time"] = times[first] * INTERVAL
    links["late"] = (tags[first] - links["time"]) / SECOND
    links["station"] = station
    links["satellite"] = rows["satellite"][first]
    links["band"] = band[pair]
    links["code"] = rows["code"][pair]
    links["phase"] = rows["phase"][pair]
    links["flagged"] = (rows["flags"][pair] & SLIP).any(axis=1)
    return links


def gather_links(epochs: Sequence[Sequence[Epoch]]) -> SurveyLinkArray:
    """The links of each station's epochs, which are `on_grid`."""
    usable = [_usable_rows(own) for own in epochs]
    second_bands = _second_bands([rows for rows, _ in usable])
    tables = [_paired(station, *own, second_bands) for station, own in enumerate(usable)]
    steps = [np.diff(np.unique(table["time"])) for table in tables]
    slowest = max((int(np.sort(own)[len(own) // 2]) for own in steps if len(own) > 2), default=INTERVAL)
    links = np.concatenate(tables)
    # A station that logs once a minute or two sets the pace, so that all share their pairs of epochs.
    if slowest in (2 * INTERVAL, 4 * INTERVAL):
        links = links[links["time"] % slowest == 0]
    return links[np.lexsort((links["station"], links["satellite"], links["time"]))]


def epoch_numbers(links: SurveyLinkArray) -> Ints:
    """One number per time and system: each has its own station clocks."""
    return numbered((links["time"] - links["time"][0]) // INTERVAL, links["satellite"] // PER_SYSTEM)


def shared(epoch: Ints, satellite: Ints) -> Bools:
    """Which links have a partner at another station."""
    group = numbered(epoch, satellite)
    return np.bincount(group)[group] > 1


def ionosphere_free(links: SurveyLinkArray, kind: str) -> Floats:
    ratio = (links["wavelength"][:, 1] / links["wavelength"][:, 0]) ** 2
    return (ratio * links[kind][:, 0] - links[kind][:, 1]) / (ratio - 1)


def lane_wavelength(wavelengths: Floats, n: int, m: int) -> Floats:
    """Of the combination n·φ1 + m·φ2: (1, −1) is the wide lane and (1, 1) the narrow."""
    return 1 / (n / wavelengths[..., 0] + m / wavelengths[..., 1])


def lane(ranges: Floats, wavelengths: Floats, n: int, m: int) -> Floats:
    """That combination of two ranges, m."""
    return lane_wavelength(wavelengths, n, m) * ((ranges / wavelengths) @ np.array([n, m]))


def melbourne_wubbena(links: SurveyLinkArray) -> Floats:
    """In wide-lane cycles."""
    waves = links["wavelength"]
    metres = lane(links["phase"], waves, 1, -1) - lane(links["code"], waves, 1, 1)
    return metres / lane_wavelength(waves, 1, -1)


def variance_factor(links: SurveyLinkArray) -> Floats:
    """A link's variance over that of one at the zenith."""
    return (1 + 1 / np.sin(links["elevation"]) ** 2) / 2
