"""How much say each neighbour has in how rough the atmosphere is taken to be at a point.

A virtual station, a grid's node and a PPP rover all blend the stations' calibrations in this one way.
"""

from filters.interpolation.calibration import CalibrationArray
from filters.interpolation.neighbourhood import DISPERSIVE, GEOMETRIC, NeighbourhoodRecord, rescale_weights
from protocols.gnss.jit import Floats, lean_kernel

# A station's say falls with its distance plus this, m, so that none decides alone for a point beside it.
NEAR = 20_000.0


@lean_kernel
def share_out(hood: NeighbourhoodRecord, shares: Floats) -> None:
    """Fill `shares`, which add up to one, from the neighbours' distances."""
    total = 0.0
    for i in range(hood.count):
        total += 1 / (hood.distance[i] + NEAR)
    for i in range(hood.count):
        shares[i] = 1 / (hood.distance[i] + NEAR) / total


@lean_kernel
def prepare_calibrated_weights(
    hood: NeighbourhoodRecord, shares: Floats, calibration: CalibrationArray, noise: Floats
) -> tuple[float, float, float]:
    """Prepare the weights at the neighbours' blended scales. Needs a neighbour, and `fill_covariances`.

    Returns the scales of the dispersive field, of the geometric field and of the noise.
    """
    dispersive = 0.0
    geometric = 0.0
    noise_scale = 0.0
    for i in range(hood.count):
        station = calibration[hood.rows[i]]
        dispersive += shares[i] * station.scale[DISPERSIVE]
        geometric += shares[i] * station.scale[GEOMETRIC]
        noise_scale += shares[i] * station.noise_scale
    # Only the ratio of field to noise matters to the weights.
    rescale_weights(hood, noise, dispersive / noise_scale, geometric / noise_scale)
    return dispersive, geometric, noise_scale


@lean_kernel
def satellite_scale(
    hood: NeighbourhoodRecord, shares: Floats, calibration: CalibrationArray, satellite: int
) -> float:
    """The blended scale of the dispersive field towards one satellite."""
    scale = 0.0
    for i in range(hood.count):
        scale += shares[i] * calibration[hood.rows[i]].by_satellite[satellite]
    return scale
