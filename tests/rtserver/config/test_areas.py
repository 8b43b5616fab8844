import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.gnss.errors import InputError
from rtserver.config.users import add_user


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def account(folder, text, **values):
    (folder / "farm.geojson").write_text(text, encoding="utf-8-sig")
    (folder / "c.toml").write_text('[[station]]\nname = "A"\nsource = "push"\npassword = "x"\n')
    return add_user(folder / "c.toml", "anna", "word", area="farm.geojson", **values).user[0]


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    parts = [[box(4, 50, 8, 54), box(5, 51, 6, 52)], [box(178, -20, 182, -15)]]
    shapes = [None, {"type": "Point", "coordinates": [0, 0]}, {"type": "MultiPolygon", "coordinates": parts}]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    return account(tmp_path_factory.mktemp("area"), text).area


@given(st.integers(48, 55), st.integers(2, 9))
def test_a_place_is_within_the_outline_and_not_within_its_hole(area, south, west):
    expected = 50 <= south < 54 and 4 <= west < 8 and (south, west) != (51, 5)
    assert area.contains(south + 0.5, west + 0.5) == expected


def test_an_area_may_cross_the_date_line(area):
    assert [area.contains(-17, longitude) for longitude in (179, -179, -177)] == [True, True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<kml>", "not GeoJSON: see its line 1"),
        ("[1]", "JSON, but not GeoJSON"),
        ('{"type": "Point", "coordinates": [5, 52]}', "no Polygon"),
        (json.dumps({"type": "Polygon", "coordinates": [box(155e3, 463e3, 156e3, 464e3)]}), "EPSG:4326"),
        (json.dumps({"type": "Polygon", "coordinates": [box("4,5", 50, 8, 54)]}), "not a number"),
    ],
)
def test_a_file_that_gives_no_area_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"farm.geojson.*{cause}"):
        account(tmp_path, text)
