"""The a-priori troposphere: Saastamoinen's zenith delays in a standard atmosphere, mapped by the GMF."""

import math

from filters.models.gmf import COEFFICIENTS, DEGREE
from filters.models.site import SiteRecord
from protocols.gnss.jit import kernel

_LOWEST_SINE = 0.02  # the mapping functions hold their value below about 1°
# Relative humidity: the middle of its range, since the estimated zenith delay takes up the rest.
_HUMIDITY = 0.5


@kernel
def zenith_delays(latitude: float, height: float) -> tuple[float, float]:
    """Hydrostatic and wet, m. The height is ellipsoidal: the estimated delay takes up the geoid's part."""
    pressure = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568
    kelvin = max(288.15 - 6.5e-3 * height, 216.65)
    vapour = _HUMIDITY * 6.108 * math.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    hydrostatic = 0.0022768 * pressure / (1 - 0.00266 * math.cos(2 * latitude) - 2.8e-7 * height)
    return hydrostatic, 0.002277 * (1255.0 / kelvin + 0.05) * vapour


@kernel
def set_climate(site: SiteRecord) -> None:
    """Sum the GMF's spherical harmonics at a SITE."""
    sine = math.sin(site.latitude)
    cosine = math.cos(site.latitude)
    for k in range(4):
        site.climate[k] = 0.0
    sectoral = 1.0
    for m in range(DEGREE + 1):
        cos_m = math.cos(m * site.longitude)
        sin_m = math.sin(m * site.longitude)
        legendre = sectoral
        below = 0.0
        for n in range(m, DEGREE + 1):
            terms = COEFFICIENTS[n * (n + 1) // 2 + m]
            for k in range(4):
                site.climate[k] += legendre * (terms[2 * k] * cos_m + terms[2 * k + 1] * sin_m)
            legendre, below = ((2 * n + 1) * sine * legendre - (n + m) * below) / (n - m + 1), legendre
        sectoral *= (2 * m + 1) * cosine


@kernel
def set_season(site: SiteRecord, season: float) -> None:
    """`season` is the cosine of the year's angle since 28 January."""
    site.season = season
    site.a_hydrostatic = site.climate[0] + site.climate[1] * season
    site.a_wet = site.climate[2] + site.climate[3] * season
    polar = (1 + season) * 0.0025 + 0.001 if site.latitude >= 0 else (1 - season) * 0.0035 + 0.002
    site.c_hydrostatic = 0.062 + polar * (1 - math.cos(site.latitude))


@kernel
def _marini(sine: float, a: float, b: float, c: float) -> float:
    """(1 + a/(1 + b/(1 + c))) / (s + a/(s + b/(s + c))), with one division."""
    inner = sine * (sine + c) + b
    return (1 + b + c + a * (1 + c)) * inner / ((1 + b + c) * (sine * inner + a * (sine + c)))


@kernel
def mapping(site: SiteRecord, sine: float) -> tuple[float, float]:
    """Hydrostatic and wet, at the sine of an elevation."""
    sine = max(sine, _LOWEST_SINE)
    per_km = 1 / sine - _marini(sine, 2.53e-5, 5.49e-3, 1.14e-3)
    hydrostatic = _marini(sine, site.a_hydrostatic, 0.0029, site.c_hydrostatic) + per_km * site.height * 1e-3
    return hydrostatic, _marini(sine, site.a_wet, 0.00146, 0.04391)
