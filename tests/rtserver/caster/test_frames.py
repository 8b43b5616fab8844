import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

from harness.made_up_base import HOME, east, epoch, stream
from harness.served import pushed, toml
from harness.serving import bench, configured, frames_of, parsed, until
from protocols.gnss.errors import InputError
from protocols.gnss.station import Position
from protocols.nmea import format_gga
from protocols.ntrip.sourcetable import parse_sourcetable
from protocols.rtcm.framing import frame
from protocols.rtcm.stations import encode_physical_station, encode_position
from rtserver.caster.frames import framed_mounts, in_frame
from rtserver.config.frames import FrameOptions
from rtserver.config.load import load_config
from rtserver.config.passwords import hash_password
from rtserver.service.network_setup import read_survey

ETRF = {"name": "NET_ETRF", "stream": "NET", "frame": "ETRF2000"}
OPTIONS = {"frame": {"epoch": 2021.0}, "mountpoint": [ETRF]}
HELMERT = framed_mounts(configured(**OPTIONS))["NET_ETRF"].helmert


def near(value, within=1.1e-4):
    return pytest.approx(value, abs=within, rel=0)


def by_proj(position, year=2021.0):
    return Transformer.from_crs("EPSG:9988", "EPSG:7930").transform(*position, year)[:3]


@pytest.mark.parametrize("place", [HOME, (-4052052.7, 4212835.9, -2545104.6), (0.2, -6378137.0, -0.2)])
def test_every_position_moves_as_proj_says_and_nothing_else(place):
    position = Position(place, 1.5, True, 77)
    data = epoch(1) + encode_position(position) + encode_position(position, with_height=False)
    data += encode_physical_station(77, 5, place) + epoch(2)
    moved = in_frame(data, HELMERT)
    pairs = list(zip(parsed(data, 1005, 1006, 1032), parsed(moved, 1005, 1006, 1032), strict=True))
    assert len(pairs) == 3 and frames_of(moved)[::4] == [epoch(1), epoch(2)]
    for before, after in pairs:
        assert near(by_proj(place)) == (after.DF025, after.DF026, after.DF027)
        changed = {
            key for key, value in vars(before).items() if key[:2] == "DF" and vars(after)[key] != value
        }
        assert changed == {"DF025", "DF026", "DF027"}


@given(
    st.lists(st.tuples(st.sampled_from([b"", b"\x3e\xd0", b"\x3e\xe0", b"\x40\x80"]), st.binary(max_size=30)))
)
def test_whatever_a_station_sends_stays_whole_frames(payloads):
    frames = [frame(start + rest) for start, rest in payloads]
    assert list(map(len, frames_of(in_frame(b"".join(frames), HELMERT)))) == list(map(len, frames))


async def test_an_added_mountpoint_has_its_own_frame_right_and_line_in_the_sourcetable():
    anna = {"name": "anna", "password": hash_password("word"), "mountpoints": ["*_ETRF", "NEAR"]}
    async with bench(user=[anna], **OPTIONS) as made:
        login = {"user": "anna", "password": "word"}
        rovers = [
            await made.rover(made.port, name, format_gga(east(1)), **login)
            for name in ("net_etrf", "NEAR", "NET")
        ]
        await until(
            lambda: rovers[0].bases() and rovers[1].bases(),
            meanwhile=lambda: made.feed("AAAA", stream(east(0))),
        )
        assert rovers[0].bases()[0] == near(by_proj(east(0))) and rovers[1].bases()[0] == near(east(0))
        assert "403" in rovers[2].status
        listing = await made.rover(made.port, "")
        await until(lambda: listing.closed)
    table = {entry.mountpoint: entry for entry in parse_sourcetable(listing.body)}
    assert (table["NET"].misc, table["NET_ETRF"].misc) == ("ITRF2020 at 2021.0", "ETRF2000")
    assert table["NET_ETRF"].identifier == f"{table['NET'].identifier}, ETRF2000"


@pytest.mark.parametrize("name", ["ETRF2000", "NAD83(2011)", "GDA2020"])
@pytest.mark.parametrize("year", [2021, 2033])
def test_a_national_list_comes_back_as_it_is_in_any_year(name, year):
    sections = {"frame": {"stations": name, "epoch": 2010}, "mountpoint": [ETRF | {"frame": name}]}
    config = configured(station=[pushed("A")[0] | {"position": HOME}], date=f"{year}-03-01", **sections)
    inside = read_survey(config)["A"].marker
    assert inside != near(HOME, 0.01)
    assert inside + framed_mounts(config)["NET_ETRF"].helmert.offset(inside) == near(HOME)


def test_beside_a_national_list_no_stream_is_believed_about_its_position():
    sections = {"station": [pushed("A")[0] | {"position": HOME}, *pushed("B")]}
    sections["frame"] = {"stations": "ETRF2000"}
    for hold in ([], ["B"]):
        with pytest.raises(InputError, match="station B has no listed position"):
            read_survey(configured(network={"hold": hold}, **sections))
    assert list(read_survey(configured(network={"hold": ["A"]}, **sections))) == ["A"]


def test_itrf_coordinates_stay_at_their_epoch_unless_a_plate_carries_them():
    day = datetime.date(2031, 1, 1)
    still, carried = FrameOptions(stations="ITRF2014", epoch=2021), FrameOptions(epoch=2021, plate="EURA")
    assert (still.year(day), carried.year(day)) == (2021, 2031)
    assert still.to_network(HOME, day) == near(HOME, 0.004)
    assert carried.to_network(HOME, day) != near(HOME, 0.1)
    assert by_proj(carried.to_network(HOME, day), 2031) == near(by_proj(HOME), 0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frame": {}}, r"frame\.epoch: is missing"),
        ({"frame": {"stations": "ETRS89"}}, "frame: .*Name a realisation"),
        ({"frame": {"plate": "EURA"}}, "frame: .*go together"),
        (
            {"frame": {"stations": "ETRF2000"}, "mqtt": {"broker": "mqtt://b.example"}},
            "network_epoch: is missing",
        ),
        ({"mountpoint": [ETRF | {"frame": "RD"}]}, r"mountpoint\[1\]: 'RD' is not a geocentric frame"),
        ({"mountpoint": [ETRF | {"stream": "SSR"}]}, "stream should be one of"),
        ({"mountpoint": [ETRF | {"name": "VRS"}]}, "one of the network's mountpoints"),
        ({"mountpoint": [ETRF | {"name": "A"}]}, "A is a station's name"),
        ({"forward": [{"mountpoint": "NET_ETRF", "to": "ntrip://b.example/X"}]}, "position is missing"),
    ],
)
def test_what_would_shift_rovers_unseen_is_refused(tmp_path, change, message):
    (tmp_path / "c.toml").write_text(toml({"station": pushed("A")} | OPTIONS | change))
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "c.toml")
