"""Troposphere and tides against the test values of the IERS Conventions (2010) software."""

import math
from datetime import datetime

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filters.models.placement import make_site, move_site, place_site
from filters.models.sky import Sky
from filters.models.tides import ocean_tide
from filters.models.troposphere import mapping
from protocols.gnss.geodesy import from_geodetic, local_axes
from protocols.gnss.station import OceanLoading
from protocols.gnss.time import HOUR, from_datetime, from_utc


def forcing_at(utc, hours=0, pole=(math.nan, math.nan)):
    sky = Sky()
    sky.polar_motion = pole
    sky.update(from_utc(from_datetime(utc)) + hours * HOUR)
    return sky.forcing[0]


def site_at(position, forcing, loading=None):
    site = make_site(position, None, loading)[0][0]
    move_site(site, forcing)
    return site


def test_the_mapping_function_is_the_gmf():
    site = site_at(from_geodetic(0.6708665767, -1.393397187, 844.715), forcing_at(datetime(2009, 8, 12)))
    assert mapping(site, math.cos(1.278564131)) == pytest.approx((3.425245519339, 3.449589116182), abs=1e-8)


def test_the_zenith_delay_is_that_of_a_standard_atmosphere():
    low, high = (make_site(from_geodetic(math.pi / 4, 0, height))[0][0] for height in (0, 2000))
    assert low["zenith_prior"] - low["zenith_wet"] == pytest.approx(2.307, abs=1e-3)
    assert high["zenith_prior"] - high["zenith_wet"] == pytest.approx(0.0022768 * 795.0, abs=2e-3)
    assert 0.1 > low["zenith_wet"] > 2 * high["zenith_wet"] > 0.05


@pytest.mark.parametrize(
    ("day", "station", "sun", "moon", "expected"),
    [
        (
            datetime(2009, 4, 13),
            (4075578.385, 931852.890, 4801570.154),
            (137859926952.015, 54228127881.4350, 23509422341.6960),
            (-179996231.920342, -312468450.131567, -169288918.592160),
            (0.077004204, 0.063040563, 0.055165682),
        ),
        (
            datetime(2012, 7, 13),
            (1112189.660, -4842955.026, 3985352.284),
            (-54537460436.2357, 130244288385.279, 56463429031.5996),
            (300396716.912, 243238281.451, 120548075.939),
            (-0.020368315, 0.056582548, -0.075976797),
        ),
        (
            datetime(2015, 7, 15),
            (1112200.5696, -4842957.8511, 3985345.9122),
            (100210282451.6279, 103055630398.3160, 56855096480.4475),
            (369817604.4348, 1897917.5258, 120804980.8284),
            (0.005095709, 0.082866303, -0.063663493),
        ),
    ],
)
def test_the_solid_tide_is_that_of_dehanttideinel(day, station, sun, moon, expected):
    forcing = forcing_at(day)
    forcing["sun"], forcing["moon"] = sun, moon
    assert site_at(station, forcing)["displacement"] == pytest.approx(expected, abs=1.5e-4)


def test_ocean_loading_follows_hardisp(data):
    lines = (data / "models/iers2010_test_values.txt").read_text().split("HARDISP =====")[1].splitlines()
    rows = [line[1:].split() for line in lines if line[1:].strip()[:1] in set("-.0123456789")]
    tables = np.array([row for row in rows if len(row) == 11], float).reshape(2, 2, 3, 11)
    series = np.array([row for row in rows if len(row) == 3], float).reshape(2, 24, 3)
    forcings = [forcing_at(datetime(2009, 6, 25, 1, 10, 45), hours) for hours in range(24)]
    for (amplitudes, phases), expected, limit in zip(tables, series, (4e-4, 1.5e-3), strict=True):
        loading = make_site((6378137, 0, 0), None, OceanLoading(amplitudes, np.radians(phases)))[0][
            "loading"
        ][0]
        east, north, up = np.array([ocean_tide(loading, forcing) for forcing in forcings]).T
        assert np.abs(np.stack([up, -north, -east], axis=1) - expected).max() < limit


def test_the_pole_tide_follows_its_formula():
    day, arcsecond, longitude = datetime(2020, 1, 1), math.radians(1 / 3600), 0.7
    position = from_geodetic(0.5, longitude, 0)
    tides = [
        site_at(position, forcing_at(day, pole=p))["displacement"]
        for p in ((np.nan, 0.0), (0.3 * arcsecond, 0.1 * arcsecond))
    ]
    m1, m2, theta = 0.3 - 0.08854, -(0.1 - 0.3897), math.pi / 2 - 0.5
    along = m1 * math.cos(longitude) + m2 * math.sin(longitude)
    east = 9 * math.cos(theta) * (m1 * math.sin(longitude) - m2 * math.cos(longitude))
    expected = east, 9 * math.cos(2 * theta) * along, -33 * math.sin(2 * theta) * along
    assert 1e3 * local_axes(position) @ (tides[1] - tides[0]) == pytest.approx(expected, abs=0.06)


def test_sun_and_moon_are_interpolated_to_their_true_places():
    forcing = forcing_at(datetime(2021, 1, 1, 7, 31))
    utc = erfa.dtf2d("UTC", 2021, 1, 1, 7, 31, 0.0)
    tt = erfa.taitt(*erfa.utctai(*utc))
    for name, body in (("sun", -erfa.epv00(*tt)[0]["p"]), ("moon", erfa.moon98(*tt)["p"])):
        true = erfa.c2t06a(*tt, *utc, 0.0, 0.0) @ body * erfa.DAU
        assert math.dist(forcing[name], true) < 3e-5 * np.linalg.norm(true)


@given(st.floats(-math.pi / 2, math.pi / 2), st.floats(-3.1, 3.1), st.floats(-900, 19_000))
def test_a_site_can_be_placed_anywhere_poles_included(latitude, longitude, height):
    position, site = from_geodetic(latitude, longitude, height), make_site((6378137, 0, 0))[0][0]
    place_site(site, np.array(position))
    move_site(site, forcing_at(datetime(2021, 1, 1)))
    assert (site["latitude"], site["height"]) == pytest.approx((latitude, height), abs=1e-5)
    assert site["axes"] == pytest.approx(local_axes(position), abs=1e-9)
    assert 0 < np.linalg.norm(site["displacement"]) < 0.5


def test_a_rover_may_start_at_the_centre_of_the_earth():
    site = site_at((0, 0, 0), forcing_at(datetime(2021, 1, 1)))
    assert all(np.isfinite(site[name]).all() for name in site.dtype.names)
