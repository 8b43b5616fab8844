"""SINEX, Bernese CRD, RTKLIB's station positions and GeoJSON."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.files.kinds import FileKind, text_kind
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.station import Station
from rtserver.ingest.files import open_inputs

XYZ = 3900000.125, -300000.5, 5021300.75
PLACE = from_geodetic(math.radians(52.5), math.radians(-4.25), 43.5)
SINEX = """\
%=SNX 2.02 AAA 24:020:00000 AAA 98:001:00000 24:010:00000 P 00007 2 S
+SITE/ANTENNA
*CODE PT SOLN T _DATA START_ __DATA_END__ ____ANTENNA_TYPE____ _S/N_
 MILL  A ---- P 20:100:00000 00:000:00000 TRM59800.00     SCIS 12345
 MILL  A ---- P 98:001:00000 20:099:86399 AOAD/M_T        NONE -----
-SITE/ANTENNA
+SITE/ECCENTRICITY
 MILL  A ---- P 98:001:00000 20:099:86399 UNE   0.1000   0.0000   0.0000
 MILL  A ---- P 20:100:00000 00:000:00000 UNE   1.5000  -0.1250   0.2500
-SITE/ECCENTRICITY
+SOLUTION/APRIORI
     1 STAX   MILL  A   10 15:001:00000 m    2  3.90000900000000e+06 0.00000e+00
-SOLUTION/APRIORI
+SOLUTION/ESTIMATE
     1 STAX   MILL  A   10 15:001:00000 m    2  3.90000012500000e+06 5.00000e-04
     2 STAY   MILL  A   10 15:001:00000 m    2 -.300000500000000E+06 5.00000e-04
     3 STAZ   MILL  A   10 15:001:00000 m    2  5.02130075000000e+06 5.00000e-04
     4 VELX   MILL  A   10 15:001:00000 m/y  2 -1.30000000000000e-02 5.00000e-05
     5 STAX   MILL  A    9 15:001:00000 m    2  3.90000000000000e+06 5.00000e-04
     6 STAY   MILL  A    9 15:001:00000 m    2 -3.00000000000000e+05 5.00000e-04
     7 STAZ   MILL  A    9 15:001:00000 m    2  5.02130000000000e+06 5.00000e-04
-SOLUTION/ESTIMATE
%ENDSNX
"""
BERNESE = """\
A WEEK
--------------------------------------------------------------------------------
LOCAL GEODETIC DATUM: IGS20             EPOCH: 2024-01-10 12:00:00

NUM  STATION NAME           X (M)          Y (M)          Z (M)     FLAG     SYSTEM

  1  MILL 12345M001    3900000.12500  -300000.50000  5021300.75000    A      GR
  2  GONE              3900100.00000  -300000.00000  5021200.00000
"""
RTKLIB = (
    "# LATITUDE(DEG) LONGITUDE(DEG) HIGHT(M) ID NAME\n 52.500000000 -4.250000000 43.5000 mill The old mill\n"
)


def geojson(point, **properties):
    feature = {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": point},
        "properties": properties,
    }
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


GEOJSON = geojson([-4.25, 52.5, 43.5], site="MILL", antenna_height=1.5, owner=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "list"

    def read(text):
        path.write_bytes(text.encode())
        return read_stations(path)

    return read


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("text", "station", "notes"),
    [
        (
            SINEX,
            Station("MILL", XYZ, "TRM59800.00     SCIS", (0.25, -0.125, 1.5)),
            ["2015-01-01", "velocities"],
        ),
        (BERNESE, Station("MILL", XYZ), ["left out: GONE", "no antenna heights"]),
        (BERNESE.replace("N NAME", "N\u00a0NAME"), Station("MILL", XYZ), ["no antenna heights"]),
        (RTKLIB, Station("MILL", PLACE), ["no antenna heights"]),
        (GEOJSON, Station("MILL", PLACE, "", (0, 0, 1.5)), ["passed over: owner"]),
        (geojson([-4.25, 52.5, 0], name="MILL", ellipsoidal_height=43.5), Station("MILL", PLACE), []),
        (geojson([-4.4, 52.3], name="MILL", x=XYZ[0], y=XYZ[1], z=XYZ[2]), Station("MILL", XYZ), []),
    ],
    ids=range(7),
)
def test_each_form_is_recognised_and_read(read, caplog, text, station, notes, line_end):
    text = text.replace("\n", line_end)
    assert text_kind(text.encode()) is FileKind.STATIONS and read(text) == {"MILL": station}
    assert all(note in caplog.text for note in notes) and bool(notes) == bool(caplog.text)


def test_an_eccentricity_in_xyz_is_turned_into_the_local_axes(read):
    up = 2 * np.array(from_geodetic(math.radians(52.5), math.radians(-4.25), 44.5)) - 2 * np.array(PLACE)
    text = SINEX.replace("UNE   1.5000  -0.1250   0.2500", "XYZ {:8.4f} {:8.4f} {:8.4f}".format(*up))
    assert read(text)["MILL"].eccentricity == pytest.approx((0, 0, 2), abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SINEX[:-200], "cut off within SOLUTION/ESTIMATE"),
        (SINEX.replace("ESTIMATE", "OTHER"), "no coordinates"),
        (SINEX.replace("A    9", "B    9"), "MILL has several points"),
        (SINEX.replace("3 STAZ", "3 XGC "), "line 15: MILL lacks one"),
        (BERNESE[:-20], "line 8: a row of Bernese CRD"),
        (
            geojson([-4.25, 52.5], name="A", altitude=3),
            "feature 1: it has no height.*'altitude' may be above",
        ),
        (geojson([-4.25, 52.5, 43.5], name="A", height=3), "two heights"),
        (geojson([[0, 0], [1, 1]], name="A"), "not a point"),
        (geojson([155000, 463000, 3], name="A"), "out of range"),
        (GEOJSON[:-5], "not valid GeoJSON"),
    ],
    ids=range(10),
)
def test_what_is_damaged_or_ambiguous_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@given(
    st.sampled_from([SINEX, BERNESE, RTKLIB, GEOJSON]),
    st.floats(0, 1),
    st.integers(0, 9),
    st.text(max_size=4),
)
def test_no_damage_raises_anything_but_an_input_error(read, text, share, lost, noise):
    at = int(share * len(text))
    try:
        assert read(text[:at] + noise + text[at + lost :])
    except InputError as error:
        assert str(error).isprintable()


def test_prose_and_solutions_are_no_lists():
    solution = "% GPST latitude(deg) longitude(deg) height(m) Q\n2296 0.000 52.500000 4.250000 43.5 1\n"
    assert text_kind(b"Give each a name and x y z in metres.\nThat is all.\n") is None
    assert text_kind(solution.encode()) is None


def test_a_solution_that_merely_lies_in_a_folder_is_not_used(tmp_path):
    (tmp_path / "week.snx").write_text(SINEX)
    inputs = open_inputs([tmp_path])
    assert not inputs.stations and "give it with --stations" in inputs.notes[0]
    assert list(open_inputs([tmp_path / "week.snx"]).stations) == ["MILL"]


def test_the_igs_daily_solution(data):
    stations = read_stations(data / "europe-2016/reference/igs16P18782.ssc")
    brussels = stations["BRUX"]
    assert brussels.marker == pytest.approx((4027881.4379, 306998.6799, 4919498.9900), abs=1e-4)
    assert (brussels.antenna, brussels.eccentricity) == ("JAVRINGANT_DM   NONE", (0.0, 0.001, 0.4689))
