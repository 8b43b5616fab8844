"""Antenna calibrations on fixed grids. A band without one takes that of the nearest frequency."""

import math
from typing import TypeAlias

import numpy as np

from filters.models.satellite import NADIRS, SatelliteRecord
from protocols.gnss.ephemeris import Vector
from protocols.gnss.jit import Floats, Record, Records, kernel
from protocols.gnss.signals import BAND_FREQUENCY, GPS, MODELLED_SYSTEMS, SIGNALS, SYSTEMS
from protocols.gnss.station import Antenna, PhaseCentre

_UNIT = 1e-5  # m: variations are kept as integers, at the resolution of ANTEX
_GRID_STEP = math.radians(5.0)
_AZIMUTHS = 73
_ZENITHS = 19
_NADIR_STEP = math.radians(1.0)

_FREQUENCIES = {SYSTEMS[s.system] + "0" + s.code[0]: BAND_FREQUENCY[s.system, s.band] for s in SIGNALS}
_MODELLED = BAND_FREQUENCY[:MODELLED_SYSTEMS]
# A receiver's antenna knows frequencies, not systems.
_CARRIERS = np.unique(_MODELLED[np.isfinite(_MODELLED)])
_CARRIER = np.searchsorted(_CARRIERS, _MODELLED).clip(max=len(_CARRIERS) - 1)
_BANDS = np.isfinite(_MODELLED).sum(axis=1)

PATTERN = np.dtype(
    [
        ("calibrated", "?"),
        ("offset", "f8", (len(_CARRIERS), 3)),  # east, north, up
        ("variations", "i2", (_AZIMUTHS, _ZENITHS, len(_CARRIERS))),
    ],
    align=True,
)
PatternRecord: TypeAlias = Record
PatternArray: TypeAlias = Records


def _nearest(antenna: Antenna, frequency: float) -> PhaseCentre:
    """Among equals GPS wins, which is the best calibrated."""

    def distance(name: str) -> tuple[float, bool]:
        return abs(_FREQUENCIES.get(name, 0.0) - frequency), name[0] != "G"

    return antenna.centres[min(antenna.centres, key=distance)]


def _counts(metres: Floats) -> Floats:
    return np.rint(np.nan_to_num(metres) / _UNIT).clip(-32767, 32767)


def _resampler(wanted: Floats, given: Floats) -> Floats:
    """The matrix of linear interpolation, which holds the last value beyond the ends."""
    return np.array([np.interp(wanted, given, column) for column in np.eye(len(given))]).T


def make_pattern(antenna: Antenna | None) -> PatternArray:
    """A receiver antenna's PATTERN, as an array of one. None is the null antenna."""
    pattern = np.zeros(1, PATTERN)
    if antenna is None or not antenna.centres:
        return pattern
    pattern["calibrated"] = True
    to_zeniths = _resampler(np.linspace(0.0, math.pi / 2, _ZENITHS), antenna.angles)
    for carrier, frequency in enumerate(_CARRIERS):
        centre = _nearest(antenna, frequency)
        grid = centre.variations[None] if centre.by_azimuth is None else centre.by_azimuth
        to_azimuths = _resampler(np.linspace(0.0, 1.0, _AZIMUTHS), np.linspace(0.0, 1.0, len(grid)))
        pattern["offset"][0, carrier] = centre.offset
        pattern["variations"][0, :, :, carrier] = _counts(to_azimuths @ grid @ to_zeniths.T)
    return pattern


def effective_offset(antenna: Antenna | None) -> Vector:
    """East, north and up from the reference point to where GPS would put an antenna that is not modelled.

    That is the ionosphere-free offset, and what the variations add to it beside a clock and a zenith delay.
    """
    if antenna is None or not antenna.centres:
        return 0.0, 0.0, 0.0
    squares = BAND_FREQUENCY[GPS, :2] ** 2
    shares = np.array([1.0, -1.0]) * squares / (squares[0] - squares[1])
    centres = [_nearest(antenna, frequency) for frequency in BAND_FREQUENCY[GPS, :2]]
    east, north, up = (shares @ np.array([centre.offset for centre in centres])).tolist()
    zeniths = np.radians(np.arange(2.5, 80.0, 5.0))
    variations = shares @ np.array([np.interp(zeniths, antenna.angles, own.variations) for own in centres])
    design = np.column_stack([-np.cos(zeniths), np.ones(len(zeniths)), 1 / np.cos(zeniths)])
    # The weight of a phase falls with the elevation, and there is more sky at the low ones.
    weights = np.cos(zeniths) * np.sqrt(np.sin(zeniths))
    fit = np.linalg.lstsq(design * weights[:, None], np.nan_to_num(variations) * weights)[0]
    return round(east, 4), round(north, 4), round(up + float(fit[0]), 4)


def calibrate_satellite(satellite: SatelliteRecord, antenna: Antenna | None) -> None:
    """Set the antenna of a SATELLITE record; with None its position is taken for the phase centre."""
    satellite["calibrated"] = antenna is not None
    satellite["offset"] = 0.0
    satellite["variations"] = 0
    if antenna is None:
        return
    for band in range(_BANDS[satellite["system"]]):
        centre = _nearest(antenna, BAND_FREQUENCY[satellite["system"], band])
        satellite["offset"][band] = centre.offset
        values = np.interp(np.arange(NADIRS) * _NADIR_STEP, antenna.angles, centre.variations)
        satellite["variations"][:, band] = _counts(values)


@kernel
def _cell(steps: float, nodes: int) -> tuple[int, float]:
    """A grid cell and the fraction of it. Beyond the grid, and for NaN, it is an end."""
    steps = min(steps, nodes - 1.0) if steps > 0.0 else 0.0
    index = min(int(steps), nodes - 2)
    return index, steps - index


@kernel
def add_receiver_delays(
    delays: Floats, pattern: PatternRecord, system: int, azimuth: float, elevation: float, local: Vector
) -> None:
    """Add to `delays`, for a satellite in the direction `local` (east, north, up)."""
    if not pattern.calibrated:
        return
    i, u = _cell(azimuth * (1 / _GRID_STEP), _AZIMUTHS)
    j, v = _cell((math.pi / 2 - elevation) * (1 / _GRID_STEP), _ZENITHS)
    grid = pattern.variations
    offset = pattern.offset
    for band in range(_BANDS[system]):
        k = _CARRIER[system, band]
        near = (1 - v) * grid[i, j, k] + v * grid[i, j + 1, k]
        far = (1 - v) * grid[i + 1, j, k] + v * grid[i + 1, j + 1, k]
        nearer = offset[k, 0] * local[0] + offset[k, 1] * local[1] + offset[k, 2] * local[2]
        delays[band] += _UNIT * (near + u * (far - near)) - nearer


@kernel
def add_satellite_delays(delays: Floats, satellite: SatelliteRecord, body: Vector) -> None:
    """Add to `delays`, for a signal that leaves in the direction `body` of the satellite's axes."""
    sine = math.sqrt(body[0] ** 2 + body[1] ** 2)
    j, v = _cell((sine + sine**3 / 6) * (1 / _NADIR_STEP), NADIRS)
    grid = satellite.variations
    offset = satellite.offset
    for band in range(_BANDS[satellite.system]):
        nearer = offset[band, 0] * body[0] + offset[band, 1] * body[1] + offset[band, 2] * body[2]
        delays[band] += _UNIT * ((1 - v) * grid[j, band] + v * grid[j + 1, band]) - nearer
