"""The rover's observation equations, in the states of `Block`. After the model is subtracted,

code  = −e·x + m·zenith + gradients + range error + μ·I + code bias + multipath + clock[code, signal]
phase = −e·x + m·zenith + gradients + range error − μ·I + λ·N + channel·slope   + clock[phase, signal]

The receiver's clocks, one for each signal and kind, are eliminated at every epoch. So only differences
between satellites count, and no bias of the receiver's needs a model.
"""

from typing import NamedTuple

import numpy as np

from filters.estimation.kalman import EQUATION, NO_NUISANCE, EquationArray
from filters.interpolation.atmosphere_prior import AtmospherePrior
from filters.models.link import LinkArray
from filters.models.satellite import SatelliteArray
from filters.positioning.ppp import noise
from filters.positioning.ppp.receiver import PppReceiver
from filters.positioning.ppp.states import Block, Process, States, steady
from filters.positioning.ppp.tracking import RAW, MeasurementArray
from protocols.gnss.jit import Floats, Ints
from protocols.gnss.signals import BAND_COUNT, GLONASS, PER_SYSTEM

_AXES = np.arange(3)
_SCALE_HEIGHT = 8000.0  # m, of the a-priori troposphere


class PppEpoch(NamedTuple):
    """What one epoch's equations are made from."""

    measurements: MeasurementArray
    receiver: PppReceiver  # with its links observed
    sky: SatelliteArray
    accuracy: Floats  # of each satellite's orbit and clock, m
    ages: Floats  # of their corrections, s
    prior: AtmospherePrior | None
    prior_age: float  # s
    interval: float  # since the last epoch, s


def _add(rows: EquationArray, places: Ints, coefficients: Floats | float, where: Ints | None = None) -> None:
    where = np.arange(len(rows)) if where is None else where
    terms = rows["terms"][where]
    rows["state"][where, terms] = places
    rows["coefficient"][where, terms] = coefficients
    rows["terms"][where] = terms + 1


def _blank_rows(values: Floats, variances: Floats, nuisances: Ints | int) -> EquationArray:
    rows = np.zeros(len(values), EQUATION)
    rows["value"] = values
    rows["variance"] = variances
    rows["nuisance"] = nuisances
    rows["loading"] = 1.0
    rows["used"] = True
    return rows


def _zenith(states: States) -> Ints:
    return states.use(Block.ZENITH, _AXES[:1], Process(noise.ZENITH, noise.ZENITH_WALK))


def observation_rows(states: States, scene: PppEpoch, learned: noise.Learned) -> EquationArray:
    """A row for each measurement, labelled with its group in `learned.signals`. Missing states are added."""
    measurements = scene.measurements
    phase = scene.measurements["phase"]
    groups = 2 * measurements["signal"] + phase
    factors = learned.signals.values[groups]
    links = scene.receiver.links[measurements["satellite"]]
    sigmas = np.where(phase, noise.PHASE, noise.CODE) * noise.by_elevation(links["elevation"])
    correlation = np.where(phase, noise.PHASE_CORRELATION, noise.CODE_CORRELATION)
    variances = factors * sigmas**2 * np.maximum(correlation / scene.interval, 1.0)
    # Corrected measurements may share an offset that the others of their signal lack.
    clock_keys = np.where(measurements["grade"] == RAW, 2 * groups + 1, 2 * groups)
    clocks = np.unique(clock_keys, return_inverse=True)[1]
    values = scene.receiver.reduced(measurements)
    if scene.prior:
        values -= np.nan_to_num(scene.prior.residual[measurements["satellite"]])
    rows = _blank_rows(values, variances, clocks)
    rows["label"] = groups
    _add_ambiguities(rows, states, scene)
    _add_geometry(rows, states, scene, links)
    _add_range_errors(rows, states, scene, links, learned.ranges.values[0])
    _add_ionosphere(rows, states, scene, links, learned.ionosphere.values[0])
    _add_code_errors(rows, states, scene, links, factors)
    _add_patterns(rows, states, scene)
    return rows


def _add_geometry(rows: EquationArray, states: States, scene: PppEpoch, links: LinkArray) -> None:
    site = scene.receiver.site
    # The a-priori troposphere thins with height, which matters while that is still metres off.
    thinning = links["mapping"] * site["zenith_prior"] / _SCALE_HEIGHT
    partials = -links["direction"] - np.outer(thinning, site["axes"][2])
    places = states.find(Block.POSITION, _AXES)
    rows["value"] += partials @ site["position"]
    for axis in _AXES:
        _add(rows, places[axis], partials[:, axis])
    _add(rows, _zenith(states), links["mapping"])
    tilt = 1 / (np.sin(links["elevation"]) * np.tan(links["elevation"]) + 0.003)  # Chen and Herring's
    east, north = states.use(Block.GRADIENT, _AXES[:2], steady(noise.GRADIENT, noise.GRADIENT_LIFE))
    _add(rows, east, tilt * np.sin(links["azimuth"]))
    _add(rows, north, tilt * np.cos(links["azimuth"]))


def _add_range_errors(
    rows: EquationArray, states: States, scene: PppEpoch, links: LinkArray, factor: float
) -> None:
    satellites = scene.measurements["satellite"]
    sigmas = np.hypot(noise.RANGE_FLOOR, noise.ACCURACY_SHARE * scene.accuracy[satellites])
    sigmas = np.hypot(sigmas, noise.RANGE_ERROR * links["mapping"]) * factor**0.5
    _add(rows, states.use(Block.RANGE_ERROR, satellites, steady(sigmas, noise.RANGE_ERROR_LIFE)), 1.0)
    quick = states.use(Block.TURBULENCE, satellites, steady(1.0, noise.TURBULENCE_LIFE))
    _add(rows, quick, noise.TURBULENCE * links["mapping"] * factor**0.5)
    ages = scene.ages[satellites]
    if ages.max() > 0.1:
        sigmas = noise.CLOCK_WALK * np.sqrt(ages) + noise.CLOCK_DRIFT * ages
        _add(rows, states.use(Block.LATE_CLOCK, satellites, steady(1.0, max(ages.mean(), 0.1))), sigmas)


def _add_ionosphere(
    rows: EquationArray, states: States, scene: PppEpoch, links: LinkArray, activity: float
) -> None:
    measurements = scene.measurements
    satellites = scene.measurements["satellite"]
    scale = noise.obliquity(links["elevation"]) * activity**0.5
    delays = states.use(
        Block.IONOSPHERE, satellites, Process(noise.IONOSPHERE, noise.IONOSPHERE_WALK * scale)
    )
    rates = steady(noise.IONOSPHERE_RATE * scale, noise.IONOSPHERE_RATE_LIFE)
    states.use(Block.IONOSPHERE_RATE, satellites, rates._replace(sigma=3 * rates.sigma))
    mu = scene.sky["mu"][satellites, measurements["band"]]
    _add(rows, delays, np.where(measurements["phase"], -mu, mu))


def _add_ambiguities(rows: EquationArray, states: States, scene: PppEpoch) -> None:
    where = np.flatnonzero(scene.measurements["phase"])
    phases = scene.measurements[where]
    wavelengths = scene.sky["wavelength"][phases["satellite"], phases["band"]]
    # Codes give a start within metres, whatever the receiver's clock. A new phase joins the others of its
    # signal, which may have drifted from the codes together.
    offsets = rows["value"][where] - np.median(np.delete(rows["value"], where))
    places = states.find(Block.AMBIGUITY, phases["label"])
    for signal in np.unique(phases["signal"][places < 0]):
        group = phases["signal"] == signal
        if (known := group & (places >= 0)).any():
            offsets[group] -= np.median(offsets[known] - wavelengths[known] * states.mean[places[known]])
    process = Process(noise.AMBIGUITY / wavelengths)
    _add(
        rows, states.use(Block.AMBIGUITY, phases["label"], process, offsets / wavelengths), wavelengths, where
    )
    divided = (phases["satellite"] // PER_SYSTEM == GLONASS) & (phases["band"] < 2)
    if divided.any():
        slopes = states.use(Block.CHANNEL_SLOPE, phases["band"][divided], Process(noise.CHANNEL_SLOPE))
        _add(rows, slopes, scene.sky["channel"][phases["satellite"][divided]], where[divided])


def _add_code_errors(
    rows: EquationArray, states: States, scene: PppEpoch, links: LinkArray, factors: Floats
) -> None:
    where = np.flatnonzero(~scene.measurements["phase"])
    codes = scene.measurements[where]
    sigmas = np.take(noise.CODE_BIAS, codes["grade"])
    sigmas = np.maximum(sigmas, noise.CODE_BIAS_SHARE * scene.accuracy[codes["satellite"]])
    sigmas[codes["satellite"] // PER_SYSTEM == GLONASS] = noise.GLONASS_CODE_BIAS
    _add(rows, states.use(Block.CODE_BIAS, codes["label"], Process(sigmas)), 1.0, where)
    sigmas = (
        noise.MULTIPATH
        * noise.by_elevation(links["elevation"][where])
        * np.sqrt(np.maximum(factors[where], 0.5))
    )
    _add(rows, states.use(Block.MULTIPATH, codes["label"], steady(1.0, noise.MULTIPATH_LIFE)), sigmas, where)


def _add_patterns(rows: EquationArray, states: States, scene: PppEpoch) -> None:
    """Few antennas are calibrated beyond two bands. Taken for noise, that centimetre would cost metres."""
    where = np.flatnonzero(scene.measurements["phase"] & (scene.measurements["band"] >= 2))
    if len(where):
        labels = scene.measurements["satellite"][where] * BAND_COUNT + scene.measurements["band"][where]
        _add(rows, states.use(Block.PATTERN, labels, steady(noise.PATTERN, noise.PATTERN_LIFE)), 1.0, where)


def atmosphere_rows(states: States, scene: PppEpoch, nuisances: int) -> EquationArray:
    """The network's atmosphere as observations. Their errors last for minutes, and so are states too."""
    prior = scene.prior
    if prior is None:
        return np.zeros(0, EQUATION)
    satellites = np.unique(scene.measurements["satellite"])
    satellites = satellites[np.isfinite(prior.ionosphere[satellites] + prior.ionosphere_sigma[satellites])]
    offsets = nuisances + np.unique(satellites // PER_SYSTEM, return_inverse=True)[1]
    sigmas = noise.PRIOR_ERROR * np.append(prior.ionosphere_sigma[satellites], prior.zenith_sigma)
    rows = _blank_rows(
        np.append(prior.ionosphere[satellites], prior.zenith),
        (noise.PRIOR_WHITE * sigmas) ** 2 * max(noise.CODE_CORRELATION / scene.interval, 1.0),
        np.append(offsets, NO_NUISANCE),
    )
    error = steady(1.0, noise.PRIOR_LIFE)
    _add(rows, np.append(states.find(Block.IONOSPHERE, satellites), _zenith(states)), 1.0)
    _add(rows, states.find(Block.IONOSPHERE_RATE, satellites), -scene.prior_age, np.arange(len(satellites)))
    errors = states.use(Block.IONOSPHERE_PRIOR_ERROR, satellites, error)
    _add(rows, np.append(errors, states.use(Block.ZENITH_PRIOR_ERROR, _AXES[:1], error)), sigmas)
    return rows[np.isfinite(rows["value"] + rows["variance"])]
