import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from protocols.gnss.geodesy import displaced, from_geodetic, to_geodetic
from protocols.gnss.time import WEEK
from protocols.spartn.codec import Message, SpartnDecoder, encode_message
from protocols.spartn.gad import Gad
from rtserver.products.spartn.areas import MOST_AREAS, lay_out


@given(st.floats(-75, 75), st.floats(-180, 180), st.sampled_from([1, 2, 12, 200]), st.floats(1e3, 1e6))
def test_every_place_near_a_station_is_in_an_area_that_can_be_sent(latitude, longitude, count, width):
    random, centre = np.random.default_rng(count), from_geodetic(*np.radians([latitude, longitude]), 0.0)
    places = [to_geodetic(displaced(centre, (*random.uniform(-width, width, 2), 0))) for _ in range(count)]
    stations = np.array([from_geodetic(*place[:2], 0.0) for place in places])
    areas = lay_out(stations)
    assert len(areas) <= MOST_AREAS
    for station in stations[:12]:
        rover = np.degrees(to_geodetic(displaced(station, (*random.uniform(-28e3, 28e3, 2), 0)))[:2])
        assert any(area.weights(*rover) is not None for area in areas)
    messages = SpartnDecoder().feed(encode_message(Message(2000 * WEEK, Gad(0, 0, areas))))
    assert [area for message in messages for area in message.content.areas] == areas


def test_a_station_at_the_pole_has_areas_on_earth():
    areas = lay_out(np.array([from_geodetic(-np.pi / 2, 0.0, 2800.0)]))
    assert areas and all(abs(area.nodes()[:, 0]).max() <= 90.0001 for area in areas)
