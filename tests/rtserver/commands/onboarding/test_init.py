import pytest
from typer.testing import CliRunner

from harness.made_up_rinex import antex
from harness.support import rtserver
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.ntrip.sourcetable import parse_sourcetable
from protocols.ntrip.url import parse_url
from rtserver.cli import app
from rtserver.commands.onboarding.choosing import Area, choose, parse_area
from rtserver.commands.onboarding.drafting import InitRequest, write_draft
from rtserver.config.load import load_config
from rtserver.service.network_setup import read_setup, read_survey

AREA = Area(52, 5, 100_000)


def entry(
    mount, place="52.1;5.1", format="RTCM 3.3", details="1006(10),1077(1)", carrier=2, nmea=0, name="Town"
):
    return (
        f"STR;{mount};{name};{format};{details};{carrier};GPS+GAL;NET;NLD;{place};{nmea};0;Make;none;B;N;0;"
    )


def station_list(folder, *names):
    rows = (f"{name};52,{index};5;40\n" for index, name in enumerate(names))
    (folder / "stations.csv").write_text("name;lat;lon;height\n" + "".join(rows))
    return folder / "stations.csv"


def test_the_command_takes_the_stations_of_an_area(upstream, tmp_path):
    upstream.table = [
        entry("BARN00NLD0", details="1004(1),1012(1)"),
        entry("BARN00NLD1"),
        entry("my base", details="", carrier=""),
        entry("FARA00NOR0", place="60.0;10.0"),
        entry("LOST", place="0;0"),
        entry("VRS_MSM", nmea=1),
        entry("OLD", format="RTCM 2.3"),
        entry("L1", carrier=1),
        entry("EPH", details="1019(5),1020(5)"),
    ]
    out = tmp_path / "new.toml"
    result = rtserver("init", "--caster", upstream.url, "--area", "52,5,100", "--out", out)
    assert "with 2 stations" in result.stdout and result.stdout.count("(1)") == 7, result.stderr
    sources = {s.name: (s.source.path, s.source.user, s.source.password) for s in load_config(out).station}
    assert sources == {"BARN": ("BARN00NLD1", "me", 's3cr3t%@/"'), "MY_BASE": ("my base", "me", 's3cr3t%@/"')}
    assert "s3cr3t" not in result.stdout + result.stderr and out.stat().st_mode & 0o077 == 0


def test_a_list_alone_gives_bases_that_upload_with_their_own_passwords(tmp_path):
    out = tmp_path / "new.toml"
    write_draft(InitRequest(out, stations=station_list(tmp_path, "barn", "Église 2", "near")))
    config = load_config(out)
    assert list(read_survey(config)) == ["BARN", "GLISE_2", "ST_NEAR"]
    assert len({station.password for station in config.station}) == 3
    assert 'stations = "stations.csv"' in out.read_text()
    with pytest.raises(InputError, match="exists already"):
        write_draft(InitRequest(out, stations=tmp_path / "stations.csv"))


def test_a_list_picks_its_stations_from_a_caster(upstream, tmp_path):
    upstream.table = [entry(mount, "52.1;5.0") for mount in ("AAAA00NLD0", "BBBB0", "CCCC_MSM", "OTHER")]
    out, listed = tmp_path / "new.toml", station_list(tmp_path, "AAAA", "BBBB", "CCCC", "DDDD")
    told = write_draft(InitRequest(out, parse_url(f"ntrip://{upstream.address}"), stations=listed))
    paths = [station.source and station.source.path for station in load_config(out).station]
    assert paths == ["AAAA00NLD0", "BBBB0", "CCCC_MSM", None]
    assert "asks for a login" in told[2] and "DDDD" in told[-2]


def test_a_sourcetable_cannot_write_configuration(upstream, tmp_path):
    upstream.table = [entry('x"\\@evil/#', name='a\x0b[caster]\u2028public = true\x7f"' + "long " * 40)]
    write_draft(InitRequest(tmp_path / "new.toml", parse_url(upstream.url), AREA))
    config = load_config(tmp_path / "new.toml")
    assert (config.station[0].source.host, config.station[0].source.path) == ("127.0.0.1", 'x"\\@evil/#')
    assert not config.caster.public


def test_an_empty_area_says_how_far_the_next_station_is(upstream, tmp_path):
    upstream.table = [entry("FAR", place="54.0;5.0")]
    with pytest.raises(InputError, match="next stream is 223 km"):
        write_draft(InitRequest(tmp_path / "new.toml", parse_url(upstream.url), AREA))
    with pytest.raises(InputError, match="say which stations"):
        write_draft(InitRequest(tmp_path / "new.toml", parse_url(upstream.url)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("others", "taken"),
    [
        ([entry("FARM1", "52.0;5.0", details="1004"), entry("FARM1_MSM", "52.0;5.0")], "FARM1"),
        ([entry("farm1", "0;0", details="1004")], "farm1"),
        ([entry("FARM1_MSM", "52.0;5.0")], "FARM1_MSM"),
        ([entry("FARM1_B", "53.0;6.5")], None),
        ([], None),
    ],
)
def test_a_station_gets_its_own_stream_or_none(tmp_path, others, taken):
    table = "\n".join([entry("FARM12", "52.0;5.0"), entry("FARM10", "53.0;6.5"), *others])
    chosen, _ = choose(
        parse_sourcetable(table.encode()), None, read_stations(station_list(tmp_path, "FARM1"))
    )
    assert {name: stream.mountpoint for name, stream in chosen.items()} == ({"FARM1": taken} if taken else {})


def table(*rows):
    """From rows of mountpoint, format, details and systems, and a place if it is not the usual one."""
    lines = (
        entry(mount, *place, format=format, details=details).replace("GPS+GAL", systems)
        for mount, format, details, systems, *place in rows
    )
    return parse_sourcetable("\n".join(lines).encode())


@pytest.mark.parametrize("listed", [(), ("BARN",)])
@pytest.mark.parametrize(
    ("poor", "rich"),
    [
        (("BARN_RTCM31", "RTCM 3", "1004(1)", "GPS+GLO"), ("BARN_RTCM32", "RTCM 3", "1075(1)", "GPS")),
        (("BARN-30", "RTCM 3.0", "2", "RTK"), ("BARN-32", "RTCM 3.2", "2", "RTK")),
        (("BARN0", "RTCM 3", "RTCM(1)", "GPS+GLONASS"), ("BARN1", "RTCM 3", "RTCM(1)", "GPS+GLO+GALILEO")),
        (("BARN_GG", "RTCM 3.2", "1077,1087", ""), ("BARN_GREC", "RTCM 3.2", "1074,1084,1094,1124", "")),
        (("BARNMSM4", "RTCM 3.2", "1074", ""), ("BARNMSM7", "RTCM 3.2", "1077", "")),
        (("RTCM31_Barn", "RTCM 3", "", ""), ("RTCM3_MSM_Barn", "RTCM 3", "", "")),
    ],
)
def test_of_one_stations_streams_the_richest_is_taken(tmp_path, poor, rich, listed):
    stations = read_stations(station_list(tmp_path, *listed)) if listed else {}
    chosen, left_out = choose(table(poor, rich), None if listed else AREA, stations)
    assert {name: stream.mountpoint for name, stream in chosen.items()} == {"BARN": rich[0]}
    assert left_out == {"another stream of the same station": 1}


def test_like_names_at_other_places_and_other_names_at_one_place_are_other_stations():
    places = {"FARM1": "52.1;5.1", "FARM2": "52.2;5.1", "NET_AAAA": "52.3;5.1", "NET_BBBB": "52.3;5.1"}
    streams = table(*((mount, "RTCM 3.2", "", "", place) for mount, place in places.items()))
    assert list(choose(streams, AREA, {})[0]) == list(places)


def test_a_base_that_wants_a_gga_is_a_station():
    table = [entry("MACON", nmea=1), entry("NEAR", nmea=1), entry("NET", nmea=1).replace(";1;0;", ";1;1;")]
    assert list(choose(parse_sourcetable("\n".join(table).encode()), AREA, {})[0]) == ["MACON"]


def test_a_piped_password_and_held_stations(upstream, tmp_path):
    upstream.table, out = [entry("AAAA"), entry("BBBB"), entry("CCCC")], tmp_path / "new.toml"
    options = ["--caster", f"ntrip://me@{upstream.address}", "--area", "52,5,100", "--hold", "cccc,AAAA"]
    result = CliRunner().invoke(app, ["init", *options, "--out", str(out)], input=" s3 cr3t\r\n")
    config = load_config(out)
    assert (config.station[0].source.password, config.network.hold) == (" s3 cr3t", ("CCCC", "AAAA"))
    assert "cr3t" not in result.output and "No antenna calibrations" in result.output


def test_listed_stations_are_held_and_the_central_one_of_each_other_group(upstream, tmp_path):
    places = {"A": "52;5", "B": "52.5;5", "X": "60;5", "Y": "60.5;5", "Z": "61;5"}
    upstream.table = [entry(*item) for item in places.items()]
    request = InitRequest(
        tmp_path / "new.toml", parse_url(upstream.url), Area(52, 5, 2e6), station_list(tmp_path, "A")
    )
    with pytest.raises(InputError, match="There are: A, B, X, Y, Z"):
        write_draft(request._replace(hold=["EAST"]))
    assert "Held at the position in its stream: Y." in write_draft(request)[1]
    network = load_config(request.out).network
    assert (network.hold, network.state) == (("A", "Y"), tmp_path / "state")


@pytest.mark.parametrize("way", ["offer", "igs", "address"])
def test_calibrations_are_downloaded_once(web, tmp_path, way):
    web.files["/igs20.atx"] = antex("TRM57971.00     NONE").encode()
    given = {"offer": [], "igs": ["igs"], "address": [f"{web.url}/igs20.atx"]}[way]
    for name in ("one.toml", "two.toml"):
        request = InitRequest(tmp_path / name, stations=station_list(tmp_path, "A"), antex=given)
        write_draft(request, lambda question: way == "offer" and web.url in question)
        assert load_config(request.out).network.antex[0].read_bytes() == web.files["/igs20.atx"]
    assert web.asked == ["/igs20.atx"]


def test_several_files_of_calibrations_reach_the_server(web, tmp_path):
    web.files["/igs20.atx"] = antex("COMMON          NONE").encode()
    (tmp_path / "own.atx").write_text(antex("OWN             NONE"))
    options = ["--stations", station_list(tmp_path, "A"), "--antex", "igs", "--antex", tmp_path / "own.atx"]
    CliRunner().invoke(app, ["init", *map(str, options), "--out", str(tmp_path / "new.toml")])
    antennas = read_setup(load_config(tmp_path / "new.toml")).antennas
    assert [antenna.name.split()[0] for antenna in antennas] == ["COMMON", "OWN"]


def test_an_offer_that_is_declined_or_fails_still_gives_a_configuration(web, tmp_path):
    listed = station_list(tmp_path, "A")
    write_draft(InitRequest(tmp_path / "no.toml", stations=listed))
    assert not web.asked
    told = write_draft(InitRequest(tmp_path / "yes.toml", stations=listed), lambda _: True)
    assert "the server answers 404" in " ".join(told) and not load_config(tmp_path / "yes.toml").network.antex


@pytest.mark.parametrize(
    ("content", "length", "cause"),
    [
        ("<html>", None, "igs20.atx: is not an ANTEX file"),
        (antex("A", "B")[:-200], None, "cut off"),
        (antex("A"), 100_000, "ended before the file did"),
        (antex("A"), 1 << 32, "limit of 256 MiB"),
    ],
    ids=range(4),
)
def test_a_bad_download_leaves_nothing(web, tmp_path, content, length, cause):
    web.files["/igs20.atx"], web.length = content.encode(), length
    with pytest.raises(InputError, match=cause):
        write_draft(InitRequest(tmp_path / "new.toml", stations=station_list(tmp_path, "A"), antex=["igs"]))
    assert [path.name for path in tmp_path.iterdir()] == ["stations.csv"]


def test_areas():
    assert parse_area("-33.5, 151, 80") == parse_area("-33,5;151;80") == Area(-33.5, 151, 80_000)
    for text in ("52,5", "152,5,10", "52,5,0", "52,1,5,2,100", "nan,5,1"):
        with pytest.raises(InputError, match="radius in km"):
            parse_area(text)


@pytest.mark.parametrize("name", ["sourcetable_gpsd.txt", "sourcetable_products_igs-ip.txt"])
def test_real_tables_of_products_hold_no_station(data, name):
    streams = parse_sourcetable((data / "streams/ntrip" / name).read_bytes())
    chosen, left_out = choose(streams, Area(50, 10, 2e7), {})
    assert not chosen and left_out.total() == len(streams) > 0
