import pytest

from protocols.gnss.errors import InputError
from protocols.ntrip.sourcetable import parse_sourcetable
from protocols.ntrip.url import parse_url
from rtserver.commands.onboarding.choosing import Area, choose, parse_area
from rtserver.commands.onboarding.drafting import InitRequest, write_draft
from rtserver.config.load import load_config
from rtserver.service.network_setup import read_survey
from tests.support import rtserver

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
        entry("NETWORK", nmea=1),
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
    upstream.table = [entry(mount) for mount in ("AAAA00NLD0", "BBBB0", "CCCC_MSM", "OTHER")]
    out, listed = tmp_path / "new.toml", station_list(tmp_path, "AAAA", "BBBB", "CCCC", "DDDD")
    told = write_draft(InitRequest(out, parse_url(f"ntrip://{upstream.address}"), stations=listed))
    paths = [station.source and station.source.path for station in load_config(out).station]
    assert paths == ["AAAA00NLD0", "BBBB0", "CCCC_MSM", None]
    assert "asks for a login" in told[2] and "DDDD" in told[3]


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


def test_areas():
    assert parse_area("-33.5, 151, 80") == parse_area("-33,5;151;80") == Area(-33.5, 151, 80_000)
    for text in ("52,5", "152,5,10", "52,5,0", "52,1,5,2,100", "nan,5,1"):
        with pytest.raises(InputError, match="radius in km"):
            parse_area(text)


@pytest.mark.parametrize("name", ["sourcetable_gpsd.txt", "sourcetable_products_igs-ip.txt"])
def test_real_tables_of_products_hold_no_station(data, name):
    streams = parse_sourcetable((data / "streams/ntrip" / name).read_bytes())
    chosen, left_out = choose(streams, Area(50, 10, 2e7), ())
    assert not chosen and left_out.total() == len(streams) > 0
