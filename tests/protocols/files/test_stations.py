import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_archives import zipped
from protocols.files.stations import read_stations, write_stations
from protocols.gnss.errors import InputError
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.station import NULL_ANTENNA, Station

HEADER = "name,x,y,z,antenna,up,east,north\n"
ROW = "BARN,3900000.125,-300000.5,5021300.75,TRM57971.00     NONE,1.5,0.25,-0.125\n"
CLEAN = HEADER + ROW
BARN = Station("BARN", (3900000.125, -300000.5, 5021300.75), "TRM57971.00     NONE", (0.25, -0.125, 1.5))
SEMICOLONS = (
    "name;x;y;z;antenna;up;east;north\nBARN;{};-300000,5;5021300,75;TRM57971.00 NONE;1,5;0,25;-0,125\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("stations") / "stations.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_stations(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("Stations près de Liège\n\n" + CLEAN).encode("cp1252"),
        CLEAN.lower(),
        HEADER + ",(m),(m),(m),-,m,m,m\n" + ROW,
        CLEAN.upper().replace(",", " , ").replace("\n", "\r"),
        "sep=,\n" + HEADER + ",,,,,,,\n\n# a comment\n" + ROW + HEADER + ROW,
        CLEAN.replace("BARN", "barn00nld").replace("     NONE", " none"),
        HEADER.replace("\n", ",sigma_east,\n") + ROW.replace("\n", ",0.002,\n"),
        SEMICOLONS.format("3900000,125"),
        SEMICOLONS.format("3.900.000,125"),
        SEMICOLONS.format("3\u00a0900\u00a0000,125"),
        CLEAN.replace("3900000.125", '"3,900,000.125"').replace("-300", "−300"),
        'North,Z (m),Y [m],"X_m",Station,Antenna type,Up,East\n'
        "-0.125,5021300.75,-300000.5,3900000.125,BARN,TRM57971.00 NONE,1.5,0.25",
    ],
)
def test_every_form_gives_the_clean_result(read, content):
    assert read(content) == {"BARN": BARN}


@pytest.mark.parametrize(
    "angles", ["52.5;-4.25", "52,5°N;4,25° W", "52°30'00\"N;4°15'0.0\"W", "52 30 0;-4 15 0", "N 52.5;4.25-"]
)
def test_latitude_longitude_and_height(read, angles):
    (station,) = read(f"Name;Lat;Lon;Height\nA;{angles};43,5\n").values()
    assert station == Station("A", from_geodetic(math.radians(52.5), math.radians(-4.25), 43.5))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no stations"),
        (CLEAN.replace("BARN", "Нива").encode("cp1251"), "Save the file as UTF-8"),
        (CLEAN.replace("BARN", '"BA\nRN"'), "invisible character"),
        (ROW, "needs a header"),
        (zipped({"[Content_Types].xml": ""}), "is a spreadsheet. Save it as CSV"),
        (CLEAN.replace(",z,", ",zed,"), "no column z"),
        ("name,lat,lon\nA,52,4\n", "no column height"),
        (CLEAN.replace(".", ","), "line 2: the row has more cells"),
        (CLEAN[:-16], "line 2: the row has fewer cells"),
        (CLEAN + ROW.replace("1.5", "1.6"), "line 3: BARN is listed twice"),
        (CLEAN.replace("3900000.125", "3900.000125"), "not on the Earth"),
        (CLEAN.replace("3900000.125", "3.90E+06"), "was rounded"),
        (CLEAN.replace("3900000.125", "nan"), "x is 'nan'"),
        (CLEAN.replace("3900000.125", ""), "x is empty"),
        (CLEAN.replace("up", "up (mm)"), "must be in metres"),
        (CLEAN.replace("0.25", "155000"), "from its marker to its antenna"),
        (CLEAN.replace("east", "x"), "two columns give the x"),
        ("name,lat,lon,height\nA,52,-4 E,0\n", "two signs"),
        ("name,lat,lon,height\nA,n/a,4,0\n", "latitude is 'n/a'"),
        ("name,lat,lon,height\nA,152,4,0\n", "out of range"),
    ],
)
def test_what_is_ambiguous_is_named(read, content, cause):
    with pytest.raises(InputError, match=f"stations.csv: .*{cause}"):
        read(content)


@given(at=st.integers(0, len(CLEAN)), noise=st.text(max_size=6))
def test_no_damage_raises_anything_but_an_input_error(read, at, noise):
    try:
        assert read(CLEAN[:at] + noise + CLEAN[at:])
    except InputError as error:
        assert str(error).isprintable()


def test_a_written_list_is_read_back_and_holds_no_formula(tmp_path):
    path, odd = tmp_path / "out.csv", Station("=A,1", BARN.marker, '@"B"')
    write_stations(path, [BARN, odd], {"BARN": {"sigma_up": 0.004}})
    assert read_stations(path) == {"BARN": BARN, "=A,1": odd}
    header, first, second = path.read_text().splitlines()
    assert (header, first[-7:], second[:3]) == (HEADER.strip() + ",sigma_up", ",0.0040", "\"'=")


def test_a_null_antenna_that_an_early_survey_copied_from_a_stream_is_not_the_operators_word(read, caplog):
    row = ROW.replace(BARN.antenna, NULL_ANTENNA)
    assert read(HEADER + row)["BARN"].antenna == NULL_ANTENNA and not caplog.text
    surveyed = f"{HEADER.strip()},sigma_east,sigma_north,sigma_up\n{row.strip()},0.0020,0.0020,0.0050\n"
    assert read(surveyed) == {"BARN": replace(BARN, antenna="")}
    assert "BARN" in caplog.text and "survey again" in caplog.text


def test_a_null_antenna_that_the_operator_listed_outlasts_a_survey(tmp_path, caplog):
    path, reduced = tmp_path / "out.csv", replace(BARN, name="MILL", antenna=NULL_ANTENNA)
    write_stations(path, [BARN, reduced], {name: {"sigma_up": 0.004} for name in ("BARN", "MILL")})
    assert read_stations(path) == {"BARN": BARN, "MILL": reduced} and not caplog.text
