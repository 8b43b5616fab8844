"""The unknowns of a survey: one block per physical effect, with its partial derivatives and its prior."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, hstack

from filters.positioning.survey.links import SurveyLinkArray
from filters.positioning.survey.schreiber import numbered
from protocols.gnss.geodesy import to_geodetic
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import PER_SYSTEM
from protocols.gnss.time import HOUR


class _Weather(NamedTuple):
    """A field that decorrelates exponentially in space and time, and is linear between knots."""

    sigma: float  # m
    reach: float  # m
    memory: int
    spacing: int  # of the knots
    common: float  # σ of a part that all stations share, m


# Zenith delays then differ by 7 mm over 35 km and by 4 cm over 1,000 km.
_ZENITH = _Weather(0.05, 3.5e6, 8 * HOUR, HOUR // 2, 0.08)
_GRADIENT = _Weather(0.0006, 3e5, 6 * HOUR, 3 * HOUR, 0.0)
_HEIGHT_AS_DISTANCE = 300.0  # the a-priori delay of 100 m of air is as uncertain as 30 km of weather
_LEAST_DISTANCE = 200.0  # m; keeps two receivers on one antenna from making the prior singular
_ORBIT_SIGMA = np.array([0.8, 2.0, 0.4, 1.5, 2.0])  # m per axis of a broadcast orbit, by system
_ORBIT_SPAN = 4 * HOUR
_ARC_SIGMA = 10.0  # about an arc's mean; only there because the clocks leave the ambiguities without a datum


class ParameterBlock(NamedTuple):
    design: csr_array  # (links, unknowns)
    information: Floats  # inverse covariance of the prior
    expected: Floats


class Datum(NamedTuple):
    """What is known of the antenna reference points beforehand."""

    positions: Floats  # (stations, 3)
    sigmas: Floats  # (stations,), m per axis


def _block(columns: Ints, partials: Floats, information: Floats) -> ParameterBlock:
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    design = csr_array((partials.ravel(), columns.ravel(), starts), (len(columns), len(information)))
    return ParameterBlock(design, information, np.zeros(len(information)))


def joined(*blocks: ParameterBlock) -> ParameterBlock:
    return ParameterBlock(
        csr_array(hstack([block.design for block in blocks], format="csr")),
        block_diag(*(block.information for block in blocks)),
        np.concatenate([block.expected for block in blocks]),
    )


def coordinates(links: SurveyLinkArray, modelled_at: Floats, datum: Datum) -> ParameterBlock:
    """ECEF shifts from where the stations were modelled."""
    columns = 3 * links["station"][:, None] + np.arange(3)
    block = _block(columns, -links["direction"], np.diag(datum.sigmas.repeat(3) ** -2.0))
    return block._replace(expected=(datum.positions - modelled_at).ravel())


def _field(links: SurveyLinkArray, positions: Floats, weather: _Weather, partials: Floats) -> ParameterBlock:
    heights = np.array([to_geodetic(position)[2] for position in positions])
    places = np.column_stack([positions, _HEIGHT_AS_DISTANCE * heights])
    distances = np.linalg.norm(places[:, None] - places, axis=2) + _LEAST_DISTANCE * (1 - np.eye(len(places)))
    in_space = weather.sigma**2 * np.exp(-distances / weather.reach) + weather.common**2
    knot, past = np.divmod(links["time"] - links["time"][0], weather.spacing)
    knots = np.arange(knot[-1] + 2)
    in_time = np.exp(-np.abs(knots[:, None] - knots) * (weather.spacing / weather.memory))
    columns = (knot[:, None] + np.arange(2)) * len(positions) + links["station"][:, None]
    shares = np.column_stack([weather.spacing - past, past]) / weather.spacing
    information = np.kron(np.linalg.inv(in_time), np.linalg.inv(in_space))
    return _block(columns, shares * partials[:, None], np.asarray(information, np.float64))


def troposphere(links: SurveyLinkArray, positions: Floats) -> ParameterBlock:
    """Wet zenith delays, then east and north gradients with Chen and Herring's mapping."""
    tilt = 1 / (np.sin(links["elevation"]) * np.tan(links["elevation"]) + 0.0032)
    return joined(
        _field(links, positions, _ZENITH, links["mapping"]),
        _field(links, positions, _GRADIENT, tilt * np.sin(links["azimuth"])),
        _field(links, positions, _GRADIENT, tilt * np.cos(links["azimuth"])),
    )


def orbits(links: SurveyLinkArray) -> ParameterBlock:
    """An offset for each broadcast orbit. All precise links share one set of columns, which is empty."""
    broadcast = ~links["precise"]
    span = (links["time"] - links["time"][0]) // _ORBIT_SPAN
    orbit = numbered(broadcast * (links["satellite"] + 1), broadcast * span)
    sigmas = np.ones(orbit.max() + 1)
    sigmas[orbit] = _ORBIT_SIGMA[links["satellite"] // PER_SYSTEM]
    partials = links["direction"] * broadcast[:, None]
    return _block(3 * orbit[:, None] + np.arange(3), partials, np.diag(sigmas.repeat(3) ** -2.0))


def constants(arc: Ints) -> ParameterBlock:
    """One unknown per arc. Eliminating it is differencing over all pairs of the arc's epochs."""
    return _block(arc[:, None], np.ones((len(arc), 1)), np.eye(arc.max() + 1) / _ARC_SIGMA**2)
