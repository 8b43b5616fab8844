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
        "#StationName,X,Y,Z,AntennaName,AntennaRadome,AntennaMarkerUp,AntennaMarkerNorth,AntennaMarkerEast\n"
        "BARN00NLD,3900000.125,-300000.5,5021300.75,TRM57971.00,NONE,1.5,-0.125,0.25",
        "Site code,X (ITRF2020),Y-ECEF,ECEF Z [m],Ant. model,ARP height (m),Ecc. E,dN\n" + ROW,
        f"IGS name,Marker height,{HEADER}BARN00NLD,43.5,{ROW}",
        CLEAN.replace("up", "ARP height（m）") + ROW.replace("BARN", "Total"),
        CLEAN.replace(",", " "),
        "% A title\n# name X (m) Y (m) Z (m) antenna up east north\n-------\n" + ROW.replace(",", "   "),
        "Station name  X  Y  Z  Antenna type  Antenna height  East  North\n" + ROW.replace(",", "  "),
        'North,Z (m),Y [m],"X_m",Station,Antenna type,Up,East\n'
        "-0.125,5021300.75,-300000.5,3900000.125,BARN,TRM57971.00 NONE,1.5,0.25",
    ],
)
def test_every_form_gives_the_clean_result(read, content):
    assert read(content) == {"BARN": BARN}


@pytest.mark.parametrize(
    "angles",
    [
        "52.5;-4.25",
        "52,5°N;4,25° W",
        "52°30'00\"N;4°15'0.0\"W",
        "52 30 0;-4 15 0",
        "N 52.5;4.25-",
        "52 30.0;-4 15.0",
        "N52° 30,0';W004º15.00′",
        "52° 30’ 00.0” N;4˚ 15´ 0´´ w",
        "52:30:00;-4:15",
        "52-30-00.0N;004-15-00W",
        "52d30m00s;4d 15m 0.0s W",
        "52.500 000;-4.25e0",
    ],
)
def test_latitude_longitude_and_height(read, angles):
    (station,) = read(f"Name;Lat;Lon;Height\nA;{angles};43,5\n").values()
    assert station == Station("A", from_geodetic(math.radians(52.5), math.radians(-4.25), 43.5))


@pytest.mark.parametrize(
    "content",
    [
        "Site,Lat (DMS),Long (DMS),Height,Ellip. Ht. (m)\nA,0 30 00 S,4 15 00 W,1.2,43.5",
        "id,lat_deg,lat_min,lat_sec,N/S,lon_d,lon_m,lon_s,E/W,Height (ellipsoidal)\nA,0,30,0,S,4,15,0,W,43.5",
        "name lat lon h\nA -0 30 00.0 -4 15 00.0 43.5",
        "% lon lat height id\n-4.250000 -0.500000 43.5 A",
    ],
)
def test_other_titles_and_layouts_of_angles(read, content):
    assert read(content) == {"A": Station("A", from_geodetic(math.radians(-0.5), math.radians(-4.25), 43.5))}


def test_every_column_that_is_passed_over_is_named(read, caplog):
    assert read(f"Owner,Lat,,sigma_up,{HEADER}Me,52.1,x,0.002,{ROW}") == {"BARN": BARN}
    assert caplog.messages[0].endswith("these columns are passed over: Owner, Lat, number 3.")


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
        ("name,lat,lon,height\nA,6 65.5,4,0\n", "over 60"),
        ("name,lat,lon,height\nA,6.5 5.5,4,0\n", "not an angle"),
        ("name,lat,lon,height\nA,6,4 15 0 O,0\n", "not an angle"),
        ("name,lat,lon,height\nA,46D55M01S,4,0\n", "not an angle"),
        ("name,lat,lon,height\nA,0030.5,00315.5,0\n", "Part degrees from minutes"),
        ("name,lat (DMS),lon (DMS),height\nA,52.3000,4.1500,0\n", "Part its degrees"),
        ("name,lat,lon (W),height\nA,52,4,0\n", "north and east"),
        ("name,lat,lon,height (MSL)\nA,52,4,0\n", "above the ellipsoid"),
        ("name,lat,lon,Elevation\nA,52,4,0\n", "'Elevation' may be above sea level"),
        ("name;lat;lon;height\nA;52.5;4.25;1,234\n", "may be thousands"),
        (CLEAN.replace("1.5", "1 5"), "up is '1 5'"),
        (f"radome,{HEADER}SCIS,{ROW}", "another radome"),
        ("name x y z up\nBARN 3900000.125 -300000.5 5021300.75\n", "line 2: the row's words do not fit"),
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
