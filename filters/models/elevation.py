"""How errors and delays grow from the zenith to the horizon. Elevations are in radians.

These are plain NumPy for arrays, and are compiled into any kernel that calls them with a number. A kernel's
fingerprint sees only their text, so their constants stand inside them.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable


def variance_factor(elevation: Any) -> Any:
    """The variance of an observation's noise and multipath, over that at the zenith."""
    return (1 + 1 / np.sin(elevation) ** 2) / 2


def obliquity(elevation: Any) -> Any:
    """Slant over vertical delay in a thin ionosphere, 400 km above an Earth of 6,371 km."""
    return 1 / np.sqrt(1 - (6371 / (6371 + 400) * np.cos(elevation)) ** 2)


def gradient_mapping(elevation: Any) -> Any:
    """Chen and Herring's slant delay for a unit gradient of the troposphere along the azimuth."""
    return 1 / (np.sin(elevation) * np.tan(elevation) + 0.0032)


for _formula in (variance_factor, obliquity, gradient_mapping):
    register_jitable(_formula)
