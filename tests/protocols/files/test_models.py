"""SP3, ANTEX and BLQ."""

import pickle
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_rinex import antex as made_up_antex
from harness.made_up_rinex import line
from protocols.files.antex import find_antenna, read_antex, read_antex_files
from protocols.files.blq import read_blq
from protocols.files.sp3 import read_sp3
from protocols.gnss.errors import InputError
from protocols.gnss.signals import satellite_index
from protocols.gnss.time import MINUTE, SECOND, from_datetime

MIDNIGHT = from_datetime(datetime(2024, 3, 10))


def sp3(minutes, scale="GPS"):
    text = f"#dP2024  3 10  0  0  0.00000000       2 ORBIT IGS20 FIT  IGS\n%c M  cc {scale} ccc\n"
    for minute in minutes:
        text += f"*  2024  3 10  0 {minute:2d}  0.00000000\n"
        text += f"PG01{20000.5 + minute:14.6f}{-10000:14.6f}{5000:14.6f}{12.5:14.6f}\n"
        text += f"PE02{1:14.6f}{2:14.6f}{3:14.6f} 999999.999999\n"
        text += f"PR03{0:14.6f}{0:14.6f}{0:14.6f}{1:14.6f}\nPL50{1:14.6f}{2:14.6f}{3:14.6f}\n"
    return text + "EOF\n"


def antenna(name, serial="", more=""):
    grid = "".join(f"{azimuth:8.1f}    0.00{azimuth / 100:8.2f}    4.00\n" for azimuth in (0, 180, 360))
    return (
        line("", "START OF ANTENNA")
        + line(f"{name:20}{serial}", "TYPE / SERIAL NO")
        + line("     0.0  90.0  45.0", "ZEN1 / ZEN2 / DZEN")
        + more
        + line("   G01", "START OF FREQUENCY")
        + line("      1.00     -2.00     66.00", "NORTH / EAST / UP")
        + "   NOAZI    0.00   -1.50    4.00\n"
        + ("" if serial else grid)
        + line("   G01", "END OF FREQUENCY")
        + line("", "END OF ANTENNA")
    )


ANTEX = (
    line("     1.4            M", "ANTEX VERSION / SYST")
    + line("A", "PCV TYPE / REFANT")
    + antenna("BLOCK IIF", "G05", line("  2024     3    10     0     0    0.0000000", "VALID FROM"))
    + antenna("MADE_UP.1       NONE")
    + antenna("MADE_UP.1       DOME")
)
BLQ = "$$ Ocean loading displacement\n  barn 12345M001\n$$ comment\n" + 3 * (" .00100" * 11 + "\n")
BLQ += 2 * ("  -90.0" * 11 + "\n") + "  180.0" * 11 + " $$\n"


def saved(path, text):
    path.write_text(text)
    return path


def test_sp3_files_are_merged_in_time_order(tmp_path):
    orbits = read_sp3([saved(tmp_path / "b", sp3([15, 30])), saved(tmp_path / "a", sp3([0, 15]))])
    assert (orbits.times.tolist(), orbits.frame) == ([MIDNIGHT + m * MINUTE for m in (0, 15, 30)], "IGS20")
    assert orbits.positions[2, 0].tolist() == [20030500, -1e7, 5e6]
    assert orbits.clocks[0, 0] == pytest.approx(12.5e-6)
    assert np.isnan(orbits.clocks[0, satellite_index("E02")])
    assert np.flatnonzero(np.isfinite(orbits.positions[0, :, 0])).tolist() == [0, satellite_index("E02")]


def test_sp3_in_utc_and_cut_off(tmp_path):
    notes, text = [], sp3([0, 15], "UTC")
    orbits = read_sp3([saved(tmp_path / "a", text[: text.rindex("PG01") + 40])], notes.append)
    assert orbits.times[0] == MIDNIGHT + 18 * SECOND
    assert np.isnan(orbits.positions[1]).all() and "cut off" in notes[0]


def test_antex_offsets_and_variations(tmp_path):
    satellite, receiver, _ = pickle.loads(pickle.dumps(read_antex(saved(tmp_path / "a", ANTEX))))
    assert (satellite.satellite, satellite.valid_from, satellite.valid_until) == (4, MIDNIGHT, None)
    assert (satellite.centres["G01"].offset, satellite.centres["G01"].by_azimuth) == (
        (0.001, -0.002, 0.066),
        None,
    )
    centre = receiver.centres["G01"]
    assert (centre.offset, centre.variations.tolist()) == ((-0.002, 0.001, 0.066), [0, -0.0015, 0.004])
    assert centre.by_azimuth[:, 1] == pytest.approx([0, 0.0018, 0.0036])
    assert receiver.angles == pytest.approx([0, np.pi / 4, np.pi / 2])


@pytest.mark.parametrize(
    ("name", "radome"),
    [
        ("made_up.1 dome", "DOME"),
        ("MADE_UP.1DOME", "DOME"),
        ("MADE_UP.1", "NONE"),
        ("MADE_UP.1 ELSE", "NONE"),
    ],
)
def test_an_antenna_is_found_however_it_is_spaced(tmp_path, name, radome):
    antennas = read_antex(saved(tmp_path / "a", ANTEX))
    assert find_antenna(antennas, name).name == "MADE_UP.1       " + radome
    assert [find_antenna(antennas, other) for other in ("", "MADE_UP", "BLOCK IIF")] == [None] * 3


def test_antex_that_is_cut_off_or_relative(tmp_path):
    notes = []
    assert len(read_antex(saved(tmp_path / "a", ANTEX[:-100]), notes.append)) == 2 and "cut off" in notes[0]
    with pytest.raises(InputError, match="relative"):
        read_antex(saved(tmp_path / "a", ANTEX.replace("\nA ", "\nR ")))


def test_blq(tmp_path):
    loading = read_blq(saved(tmp_path / "a", BLQ))["BARN"]
    assert (loading.amplitudes == 0.001).all()
    assert loading.phases[:, 10] == pytest.approx([-np.pi / 2, -np.pi / 2, np.pi])


def _all_centres(path, note):
    return [dict(antenna.centres) for antenna in read_antex(path, note)]


@pytest.mark.parametrize(
    ("reader", "text"),
    [(lambda p, note: read_sp3([p], note), sp3([0])), (_all_centres, ANTEX), (read_blq, BLQ)],
)
@given(at=st.floats(0, 1), noise=st.text("09 .-e\nP*x", min_size=1, max_size=8))
def test_no_damage_raises_anything_but_an_input_error(tmp_path_factory, reader, text, at, noise):
    place, path = int(at * len(text)), tmp_path_factory.getbasetemp() / "damaged"
    try:
        assert reader(saved(path, text[:place] + noise + text[place + len(noise) :]), [].append)
    except InputError as error:
        assert str(error).startswith(str(path))


def test_the_published_files_are_read_whole(data):
    notes = []
    antennas = read_antex(data / "models/igs14.atx.gz", notes.append)
    assert len(antennas) == 558 and all(len(antenna.centres) for antenna in antennas)
    assert find_antenna(antennas, "LEIAR25.R4 LEIT").centres["G01"].offset == pytest.approx(
        (0.00067, 0.00082, 0.15913)
    )
    assert read_blq(data / "models/OLOAD_GO.BLQ.gz", notes.append)["ALIC"].amplitudes[0, 0] == 0.00249
    orbits = read_sp3(sorted((data / "europe-2016/orbits").iterdir()), notes.append)
    assert len(orbits.times) == 576 and not notes


def test_blq_keeps_whole_names(tmp_path):
    text = "".join(BLQ.replace("barn", name) + "\n" for name in ("base1", "base2", "delft"))
    assert sorted(read_blq(saved(tmp_path / "a", text))) == ["BASE1", "BASE2", "DELF", "DELFT"]


def test_of_several_antex_files_all_are_read_and_the_last_wins(tmp_path):
    first, last, notes = tmp_path / "first.atx", tmp_path / "last.atx", []
    first.write_text(made_up_antex("ONLY            NONE", "BOTH            NONE"))
    last.write_text(made_up_antex("BOTH            NONE").replace("100.00", "120.00"))
    antennas = read_antex_files([first, last], notes.append)
    assert [find_antenna(antennas, name).centres["G01"].offset[2] for name in ("ONLY", "BOTH")] == [0.1, 0.12]
    assert notes == [f"{last}: it replaces an earlier file's calibration of BOTH NONE."]
