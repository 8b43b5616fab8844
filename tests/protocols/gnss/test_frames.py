import numpy as np
import pytest

from protocols.gnss.errors import InputError
from protocols.gnss.frames import Frames, moves_with_a_plate

# Delft: surveyed in ITRF2014 at 2021.0, and its national ETRF2000 position, which is good to 3 cm.
ITRF = np.array([[3924687.2153, 301133.2528, 5001911.1396]])
ETRF = np.array([[3924687.7020, 301132.7660, 5001910.7750]])


def converted(positions, year, *arguments):
    frames = Frames(*arguments)
    return frames.to_wanted(frames.to_orbit_frame(positions, year), year)


def test_delft_comes_out_at_its_national_position():
    assert converted(ITRF, 2021.0, "ITRF2014", "etrf2000") == pytest.approx(ETRF, abs=0.03)
    assert converted(ETRF, 2021.0, "EPSG:7930", "ITRF2014") == pytest.approx(ITRF, abs=0.03)


def test_a_plate_carries_a_station_in_itrf_but_not_in_its_own_frame():
    moved = converted(ITRF, 2021.0, "ITRF2020", "ITRF2020", 2011.0, "eura") - ITRF
    assert moved[0] == pytest.approx([0.138, -0.164, -0.098], abs=0.005)
    assert converted(ETRF, 2021.0, "ETRF2020", "ETRF2020", 2011.0, "EURA") == pytest.approx(ETRF, abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (("ITRF2020", "Amersfoort"), "not a geocentric frame"),
        (("ITRF2020", "EPSG:4326"), "not a geocentric frame"),
        (("ETRS89", "ITRF2020"), "Name a realisation"),
        (("ITRF2020", "ITRF2020", 2010.0), "go together"),
        (("ITRF2020", "ITRF2020", 2010.0, "EURA +x=1"), "The plates are"),
        (("ITRF2020", "ITRF2020", float("nan"), "EURA"), "decimal year"),
    ],
)
def test_what_cannot_be_done_to_a_centimetre_is_refused(arguments, advice):
    with pytest.raises(InputError, match=advice):
        Frames(*arguments)


@pytest.mark.parametrize(
    "wanted", [("ETRF2000",), ("NAD83(2011)",), ("GDA2020",), ("ITRF2014", 2010.0, "EURA")]
)
def test_the_plain_numbers_do_what_proj_does(wanted):
    frames = Frames("ITRF2020", *wanted)
    moved = ITRF + frames.helmert(2026.5).offset(ITRF)
    assert np.abs(moved - ITRF).max() > 0.1
    assert moved == pytest.approx(frames.to_wanted(ITRF, 2026.5), abs=1e-5, rel=0)
    assert moves_with_a_plate(wanted[0]) == (len(wanted) == 1)


def test_a_rigid_offset_keeps_the_range_to_a_satellite():
    helmert, satellite = Frames(wanted="ETRF2000").helmert(2026.5), np.array([[1.5e7, 9e6, 2e7]])
    moved = satellite + helmert.rigid_offset(satellite, ITRF[0]) - (ITRF + helmert.offset(ITRF))
    assert np.linalg.norm(moved) == pytest.approx(np.linalg.norm(satellite - ITRF), abs=1e-5, rel=0)
