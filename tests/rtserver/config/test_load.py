import subprocess
import sys
from pathlib import Path

import pytest

from harness.support import ROOT
from protocols.gnss.errors import InputError
from rtserver.config.load import load_config
from rtserver.config.passwords import password_matches
from rtserver.config.reference import reference

SAMPLE = Path(__file__).with_name("version-1.toml").read_text(encoding="utf-8")


def load(folder, text, encoding="utf-8"):
    (folder / "c.toml").write_bytes(text.encode(encoding))
    return load_config(folder / "c.toml")


def test_the_stored_sample_of_version_1_is_read(tmp_path):
    config = load(tmp_path, SAMPLE)
    assert (config.station[0].source.password, config.station[1].source) == ("s3cret", None)
    assert config.station[1].place == pytest.approx((4290165.8, 641169.5, 4661135.4), abs=500)
    assert (config.recording.folder, config.mqtt.region) == (tmp_path / "recordings", "SOUTH")
    assert password_matches("s3cret", config.user[0].password)
    assert "s3cret" not in repr(config)


def test_the_reference_is_current():
    page = (ROOT / "docs/reference/configuration.md").read_text(encoding="utf-8")
    assert page == reference(), "run: python -m rtserver.config.reference > docs/reference/configuration.md"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_file_is_read_as_people_save_it(tmp_path, encoding):
    typed = SAMPLE.replace("\n", "\r\n").replace("[caster]", "[Caster]").replace("resite_d", "Resite-D")
    assert load(tmp_path, typed.replace('"push"', '"Push"'), encoding) == load(tmp_path, SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nnovelty = 1", r"version: this rtserver reads version 1[^\n]*$"),
        ("backlog", "backlogg", r"limits\.backlogg: there is no such key\. Did you mean backlog\?"),
        ("[log]", "[log]\ndate = 2021-01-01", "log.date: .* before the first section"),
        ("deadline = 0.8", "deadline = nan", r"network\.deadline"),
        ("deadline = 0.8", "deadline = 0,8", "line 25.*decimal point"),
        ('systems = "GE"', 'systems = "GPS"', r"network\.systems: should be letters out of GREJC"),
        ('systems = "GE"', 'antex = "none.atx"', r"network\.antex: there is no file"),
        ('systems = "GE"', 'antex = "C:\\gnss\\igs.atx"', "forward slashes"),
        ('password = "s3cret"', "password = s3cret", "line 16.*quotes"),
        ('password = "s3cret"', "password = “s3cret”", "straight quotes"),
        ('password = "s3cret"', "", r"station\[2\]: password is missing"),
        (
            "ntrip://reader:s3cret@caster.example:2101",
            "ntrip://reader:s3cret",
            r"station\[1\]\.source: .*HOST:PORT",
        ),
        ("/HILL00CHE0", "", r"station\[1\]\.source: needs a mountpoint"),
        ('name = "HILL"', 'name = "barn"', "station: two have the name 'BARN'"),
        ('name = "HILL"', 'name = "vrs"', r"station\[1\]: name is that of a network mountpoint"),
        ('name = "HILL"', 'name = "../x"', r"station\[1\]\.name"),
        ("height = 612.345", "", "all of latitude, longitude and height"),
        ("[[ephemeris]]", "[ephemeris]", r"ephemeris: .*takes two"),
        ('password = "$scrypt', 'password = "s3cret" #', r"user\[1\]\.password: should be a hash"),
        ('mountpoint = "BARN"', 'mountpoint = "SHED"', r"forward\[1\]\.mountpoint"),
        ('mountpoint = "BARN"', 'mountpoint = "VRS"', r"forward\[1\]: position is missing"),
        ("127.0.0.1:8081", "0.0.0.0:8081", "web: password is missing"),
    ],
)
def test_an_error_names_the_key_and_no_password(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, SAMPLE.replace(old, new))
    assert "s3cret" not in str(caught.value)


def test_an_open_public_caster_takes_an_explicit_setting(tmp_path):
    text = '[[station]]\nname = "A"\nsource = "tcp://a.example:1"\n[caster]\n'
    assert load(tmp_path, text).caster.listen.loopback
    with pytest.raises(InputError, match=r"caster\.listen.*caster\.public"):
        load(tmp_path, text + 'listen = "0.0.0.0:2101"')
    assert load(tmp_path, text + 'listen = "0.0.0.0:2101"\npublic = true').caster.public


def test_adduser_stores_a_hash_and_keeps_the_rest(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(SAMPLE, encoding="utf-16")
    path.chmod(0o600)

    def add(name):
        command = [sys.executable, "-m", "rtserver", "adduser", path, name, "--mountpoint", "NEAR"]
        return subprocess.run(command, input="new one\n", capture_output=True, text=True, cwd=ROOT)

    assert add('<b>"ö\\').returncode == 0
    assert "already" in add("anna").stderr
    user, text = load_config(path).user[1], path.read_text(encoding="utf-8")
    assert (user.name, user.mountpoints) == ('<b>"ö\\', ("NEAR",))
    assert password_matches("new one", user.password)
    assert text.startswith(SAMPLE)
    assert "new one" not in text
    assert path.stat().st_mode & 0o777 == 0o600


def test_under_systemd_what_is_written_goes_to_the_state_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/rtserver")
    (tmp_path / "rinex").mkdir()
    text = '[[station]]\nname = "A"\nsource = "tcp://a.example:1"\n'
    config = load(tmp_path, text + '[recording]\nfolder = "recordings"\n[archive]\nfolder = "rinex"')
    assert str(config.recording.folder) == "/var/lib/rtserver/recordings"
    assert config.archive.folder == tmp_path / "rinex"  # it was in use there


@pytest.mark.parametrize(
    "text",
    [
        '[alarms]\nwebhook = "file:///s3cret"',
        '[alarms]\nwebhook = "https://a.example:s3cret/"',
        '[web]\ntiles = "https://a.example/s3cret.png"',
        '[web]\ntiles = "https://a.example;script-src/{z}/{x}/{y}?s3cret"',
    ],
)
def test_a_web_address_is_checked_and_not_shown(tmp_path, text):
    with pytest.raises(InputError, match=r"(webhook|tiles): should") as caught:
        load(tmp_path, text)
    assert "s3cret" not in str(caught.value)


def test_a_file_that_is_too_large_names_the_limit(tmp_path):
    with pytest.raises(InputError, match="over 16 MiB"):
        load(tmp_path, "#" * (17 << 20))
