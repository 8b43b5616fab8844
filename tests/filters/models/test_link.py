"""The observation equation against a plain statement of it, RTKLIB's antenna model, and a real station."""

import gzip
import math
from datetime import datetime

import numpy as np
import pyrtklib
import pytest
from cssrlib.gnss import gpst2time
from cssrlib.ppp import windupcorr
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation

from filters.models.antennas import calibrate_satellite, make_pattern
from filters.models.broadcast import broadcast_state
from filters.models.link import LINK, elevation_sine, observe
from filters.models.placement import make_site, move_site
from filters.models.sky import Sky
from filters.models.troposphere import mapping
from harness.phase_residuals import phase_residuals
from protocols.files.antex import find_antenna, read_antex
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.signals import LIGHT_SPEED
from protocols.gnss.station import Antenna, PhaseCentre
from protocols.gnss.time import SECOND, WEEK, from_datetime
from rtserver.simulator.constellation import Constellation

START = from_datetime(datetime(2026, 3, 3, 0, 1))
PLACE = from_geodetic(0.6, 2.3, 700.0)
NULL = make_pattern(None)[0]


@pytest.fixture
def sky():
    sky = Sky()
    for ephemeris in Constellation("GREJC", START, np.random.default_rng(0)).advance(START):
        sky.add(ephemeris)
    sky.update(START)
    return sky


def links(sky, pattern=NULL):
    """The site, and a link to each satellite above 6°."""
    site, found = make_site(PLACE)[0][0], {}
    move_site(site, sky.forcing[0])
    for s in sky.in_use:
        if elevation_sine(site, sky.table[s]) > 0.1:
            observe(site, pattern, sky.table[s], found.setdefault(s, np.zeros(1, LINK)[0]))
    assert len(found) > 30
    return site, found


def test_the_range_solves_the_light_time_equation(sky):
    site, found = links(sky)
    receiver = site["position"] + site["displacement"]
    for s, link in found.items():
        delay = 0.0
        for _ in range(4):
            # To a nanosecond, in which a satellite moves 4 µm.
            position, _, clock = broadcast_state(sky.in_use[s], START - round(delay * SECOND))
            source = Rotation.from_euler("z", -7.2921151467e-5 * delay).apply(position)
            distance = np.linalg.norm(source - receiver)
            delay = distance / LIGHT_SPEED
        east, north, up = site["axes"] @ (source - receiver) / distance
        radii = np.linalg.norm(source) + np.linalg.norm(receiver)
        gravity = 2 * 3.986004418e14 / LIGHT_SPEED**2 * np.log((radii + distance) / (radii - distance))
        troposphere = np.dot(
            mapping(site, up), (site["zenith_prior"] - site["zenith_wet"], site["zenith_wet"])
        )
        assert link["range"] == pytest.approx(distance + gravity + troposphere - clock, abs=1e-5)
        angles = math.asin(up), math.atan2(east, north) % math.tau
        assert (link["elevation"], link["azimuth"]) == pytest.approx(angles, abs=1e-9)


def test_the_rate_is_the_derivative_of_the_range(sky):
    epochs = []
    for n in range(3):
        sky.update(START + n * SECOND)
        epochs.append(links(sky)[1])
    for s in epochs[0].keys() & epochs[2].keys():
        limit = 1e-4 if epochs[1][s]["elevation"] > 0.26 else 3e-3
        assert epochs[1][s]["rate"] == pytest.approx(
            (epochs[2][s]["range"] - epochs[0][s]["range"]) / 2, abs=limit
        )


def test_windup_equals_cssrlibs(sky):
    time = gpst2time(START // WEEK, START % WEEK / SECOND)
    for s, link in links(sky)[1].items():
        row = sky.table[s]
        theirs = windupcorr(
            time, row["position"], row["velocity"], np.array(PLACE), 0.0, full=row["yaw"] != 0
        )
        # Its receiver antenna faces east, a quarter turn from ours. Its Sun is half a degree off, which
        # matters more the nearer the Sun is to the satellite's z axis.
        off_axis = abs(row["axes"][0] @ sky.forcing["sun"][0]) / 1.5e11 if row["yaw"] else 1.0
        assert math.remainder(link["windup"] - theirs + 0.25, 1) == pytest.approx(0, abs=0.5 / 360 / off_axis)


def test_windup_counts_whole_turns_of_the_satellite(sky):
    site, found = links(sky)
    s, link = max(found.items(), key=lambda item: item[1]["elevation"])
    windups = []
    for yaw in np.linspace(0, 3 * math.tau, 25):
        sky.steer(s, START, yaw)
        sky.update(START)
        observe(site, NULL, sky.table[s], link)
        windups.append(float(link["windup"]))
    # Turning with the wave's own sense raises its frequency, so the range seems to shrink.
    assert np.diff(windups) == pytest.approx(-1 / 8, abs=1e-6)


def test_a_receiver_antenna_equals_rtklibs(sky, data, tmp_path):
    name, theirs, plain = "TRM57971.00     NONE", pyrtklib.pcvs_t(), tmp_path / "one.atx"
    text = gzip.decompress((data / "models/igs14.atx.gz").read_bytes()).decode("latin-1")
    start, end = text.index("\n" + name) - 80, text.index("END OF ANTENNA", text.index("\n" + name)) + 21
    plain.write_text(text[: text.index("END OF HEADER") + 21] + text[start:end], "latin-1")
    pyrtklib.readpcv(str(plain), theirs)
    antenna = find_antenna(read_antex(plain), name)
    round_ = {key: PhaseCentre(centre.offset, centre.variations) for key, centre in antenna.centres.items()}
    pattern = make_pattern(Antenna(name, antenna.angles, round_))[0]
    zero, direction, delays = (pyrtklib.Arr1Ddouble(7) for _ in range(3))
    for link in (link for s, link in links(sky, pattern)[1].items() if s < 64):
        direction[0], direction[1] = link["azimuth"], link["elevation"]
        pyrtklib.antmodel(theirs.pcv[0], zero, direction, 1, delays)
        assert link["antenna"][:2] == pytest.approx([delays[0], delays[1]], abs=1e-6)


def test_variations_follow_the_azimuth_and_bands_take_the_nearest_frequency(sky):
    random, zeniths, azimuths = (
        np.random.default_rng(0),
        np.radians(range(0, 91, 10)),
        np.radians(range(0, 361, 30)),
    )
    grids = {name: random.normal(0, 0.01, (len(azimuths), len(zeniths))) for name in ("G01", "G02", "R01")}
    centres = {name: PhaseCentre((0, 0, 0), grid.mean(axis=0), grid) for name, grid in grids.items()}
    expected = ("G01 G02 G02", "R01 G02", "G01 G02 G02", "G01 G02 G02", "G01 G02 G02 G02 G01")
    for s, link in links(sky, make_pattern(Antenna("MADE UP", zeniths, centres))[0])[1].items():
        for band, name in enumerate(expected[s // 64].split()):
            value = RegularGridInterpolator((azimuths, zeniths), grids[name])(
                (link["azimuth"], math.pi / 2 - link["elevation"])
            )
            assert link["antenna"][band] == pytest.approx(value, abs=1e-5)


def test_a_satellite_antenna_moves_the_source_of_the_signal(sky):
    _, before = links(sky)
    nadirs, offset = np.radians(range(18)), (0.4, -0.1, 1.5)
    for s in before:
        calibrate_satellite(
            sky.table[s], Antenna("BLOCK", nadirs, {"G01": PhaseCentre(offset, 0.1 * nadirs)})
        )
    for s, link in links(sky)[1].items():
        axes = sky.table["axes"][s]
        nadir = math.acos(-link["direction"] @ axes[2])
        assert link["antenna"][1] == pytest.approx(
            link["direction"] @ (offset @ axes) + 0.1 * nadir, abs=2e-5
        )


def test_the_model_explains_a_real_stations_phases_and_needs_every_part(data):
    rms = phase_residuals(data, hours=8)
    whole = rms.pop("nothing")
    assert whole < 0.010 and min(rms.values()) > whole
