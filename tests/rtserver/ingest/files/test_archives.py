"""Files within files, and the limits on what they unpack to."""

import bz2
import datetime
import gc
import gzip
import lzma
import tempfile
import zipfile

import hatanaka
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.made_up_archives import bnc_log, tarred, zipped
from harness.made_up_base import east, stream
from harness.made_up_rinex import MARKER, T0, antex, header, kepler, navigation, observations, plain
from protocols.files import archives
from protocols.files.antex import read_antex
from protocols.files.limits import MIB, LimitError
from protocols.files.source import Source
from protocols.files.stations import read_stations
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch
from protocols.gnss.time import SECOND
from rtserver.ingest.files import open_inputs

LIST = "name,x,y,z\nAAAA,{},{},{}\n".format(*MARKER)
FILES = {
    "day/aaaa0700.24o": observations(2.11),
    "day/bbbb.rnx.gz": gzip.compress(observations(3.04).encode()),
    "brdc": navigation(kepler()),
    "list.csv": LIST,
    "igs.atx": antex("TRM57971.00     NONE"),
}


def content(*paths, **options):
    inputs = open_inputs(paths, **options)
    names, events = zip(*inputs.events(), strict=True)
    return names, plain(events), inputs.stations, len(inputs.antennas), inputs.notes


@pytest.mark.parametrize(
    "pack",
    [
        zipped,
        lambda files: zipped({**files, "__MACOSX/._brdc": "junk", "day/": ""}, zipfile.ZIP_STORED),
        tarred,
        lambda files: gzip.compress(tarred(files)),
        lambda files: bz2.compress(tarred(files)),
        lambda files: lzma.compress(tarred(files)),
        lambda files: tarred({"inner.zip": zipped({"innermost.tgz": gzip.compress(tarred(files))})}),
    ],
)
def test_an_archive_gives_what_its_folder_gives(folder, pack):
    assert content(folder({"x": pack(FILES)}) / "x") == content(folder(FILES))


def test_xz_in_several_streams_and_cut_off(folder):
    text = observations(3.04, range(60)).encode()
    packed = lzma.compress(text[:5000]) + bytes(8) + lzma.compress(text[5000:])
    assert content(folder({"aaaa.xz": packed})) == content(folder({"aaaa": text}))
    names, *_, notes = content(folder({"aaaa.xz": packed[:-500]}))
    assert 10 < len(names) < 60 and "cut off" in notes[0]


def test_a_list_or_calibrations_may_come_alone_in_an_archive(folder):
    path = folder({"a": zipped({"a": LIST}), "b": tarred({"b": antex("X")}), "c": zipped(FILES)})
    assert (list(read_stations(path / "a")), read_antex(path / "b")[0].name) == (["AAAA"], "X")
    with pytest.raises(InputError, match="archive of 5 files"):
        read_stations(path / "c")


def test_names_lead_nowhere_and_nothing_is_left_behind(folder, tmp_path, monkeypatch):
    path = folder(
        {"x.tgz": gzip.compress(tarred({"../../aaaa": observations(3.04), "/bbbb": observations(3.04)}))}
    )
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    inputs = open_inputs([path])
    assert [track.sources[0].path for track in inputs.tracks] == [path / "x.tgz/aaaa", path / "x.tgz/bbbb"]
    assert inputs.paths == [path / "x.tgz"] and len(list(scratch.iterdir())) == 1
    del inputs
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (zipped(FILES)[:-30], "zip archive that is cut off"),
        (zipped({"a": observations(3.04)}, zipfile.ZIP_BZIP2), "another method than deflate"),
        (zipped({"[Content_Types].xml": "<?xml"}), "is a spreadsheet"),
        (zipped({}), "holds no files"),
        (zipped({"a": zipped({"b": zipped({"c": zipped(FILES)})})}), "limit of 3 archives"),
    ],
    ids=range(5),
)
def test_a_bad_archive_is_named_and_costs_only_itself(folder, bad, cause):
    path = folder({"x.zip": bad, "cccc": observations(3.04), "a.md": "#", "b.md": "#"})
    with pytest.raises(InputError, match=cause):
        open_inputs([path / "x.zip"])
    inputs = open_inputs([path])
    assert inputs.names == ["CCCC"] and cause in inputs.notes[0]


@pytest.mark.parametrize("lost", [0, 100, 512, 1500])
def test_a_tar_that_is_cut_off_gives_its_start_and_a_note(folder, lost):
    whole = tarred({"aaaa": observations(3.04), "bbbb": observations(3.04)})
    inputs = open_inputs([folder({"x": whole[: whole.index(b"bbbb") + 512 - lost]})])
    assert inputs.names == ["AAAA"] and "x: is cut off" in inputs.notes[0]


def test_a_bnc_log_is_split_by_its_stations_and_dated_by_its_stamps(folder):
    streams = {"AAAA00NLD0": stream(east(0), range(3000)), "Farm_2": stream(east(30), range(3000))}
    pieces = [(name, data[at : at + 999]) for at in range(0, 200_000, 999) for name, data in streams.items()]
    path, date = folder({"both.raw": bnc_log(pieces, b"2022-03-06T00:00:01")}), datetime.date(2022, 3, 6)
    assert open_inputs([path]).names == ["AAAA", "FARM_2"]
    assert content(path) == content(folder(streams), date=date)


def test_a_piece_of_a_bnc_log_that_was_cut_short_goes_to_no_other_station(folder):
    log = bnc_log([("A", stream(east(0), range(5))), ("B", stream(east(30), range(5)))])
    cut = log.index(b" B RTCM") - 80
    events = open_inputs([folder({"x": log[:cut] + log[cut + 60 :]})]).events()
    assert sorted(name for name, event in events if isinstance(event, Epoch)) == ["A"] * 3 + ["B"] * 5


def bomb(start, filler, size):
    return gzip.compress(start.encode()) + gzip.compress(filler * (MIB // len(filler))) * (size // MIB)


@pytest.mark.parametrize(
    ("start", "filler", "limit"),
    [
        (LIST, b"# comment\n", "4 MiB for a station list"),
        (antex("A"), b" " * 79 + b"\n", "256 MiB for an ANTEX file"),
        (antex("A"), b"\n", "2,000,000 lines for an ANTEX file"),
        (navigation(), b"x", "line longer than the limit of 1 MiB"),
        ("$$ Ocean loading\n", b"$$" * 40 + b"\n", "16 MiB for a BLQ file"),
        ("#dP2024  3 10\n", b"\n", "2,000,000 lines for an SP3 file"),
        (header(3.04), b"x", "line longer than the limit of 1 MiB"),
        (header(3.04), b"x\n", "100,000 lines in a row"),
        (header(3.04)[:400], b"\n", "header longer than the limit of 1 MiB"),
        (hatanaka.rnx2crx(header(3.04).encode()).decode(), b"x", "line longer|no complete epoch"),
    ],
    ids=range(10),
)
def test_four_gibibytes_are_refused_with_the_limit_named(folder, start, filler, limit):
    with pytest.raises(InputError, match=limit):
        open_inputs([folder({"x.gz": bomb(start, filler, 4096 * MIB)}) / "x.gz"])


def test_a_file_on_course_for_far_beyond_its_limit_is_not_unpacked_that_far(folder):
    lines = b"".join(b"%1023d\n" % number**9 for number in range(1024))
    source = Source(folder({"x": gzip.compress(lines) * 600}) / "x")
    with pytest.raises(LimitError, match="limit of 256 MiB"):
        source.whole(256 * MIB, "an ANTEX file")
    assert source.consumed < source.size / 20
    assert len(Source(folder({"x": gzip.compress(lines) * 20}) / "x").whole(20 * MIB, "")) == 20 * MIB


def test_archives_that_unpack_too_far_or_hold_too_many(folder, monkeypatch):
    monkeypatch.setattr(archives, "MOST_MEMBERS", 5)
    many = dict.fromkeys("abcdef", LIST)
    for packed, limit in (
        (zipped({"a": bytes(40 * MIB)}), "100 times"),
        (bomb(tarred({"a": ""}).decode(), b"\0", 4096 * MIB), "100 times"),
        (zipped(many), "5 files"),
        (tarred(many), "5 files"),
        (bnc_log((name, b"x") for name in many), "5 files"),
    ):
        with pytest.raises(LimitError, match=limit):
            open_inputs([folder({"x": packed}) / "x"])


def test_epochs_before_an_endless_line_are_kept(folder):
    inputs = open_inputs([folder({"aaaa": observations(3.04).encode() + bytes(2 * MIB)})])
    assert [e.time - T0 for _, e in inputs.events() if isinstance(e, Epoch)] == [
        30 * n * SECOND for n in range(4)
    ]
    assert "limit of 1 MiB. What lies before" in inputs.notes[0]


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: lzma.compress(zipped(files), preset=0)])
@given(at=st.floats(0, 1), noise=st.binary(min_size=1, max_size=4), cut=st.booleans())
def test_any_damage_gives_sound_epochs_or_a_clear_error(tmp_path_factory, pack, at, noise, cut):
    whole = pack({"aaaa": gzip.compress(observations(3.04).encode(), mtime=0)})
    place = int(at * len(whole.rstrip(b"\0")))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(whole[:place] + noise + (b"" if cut else whole[place + len(noise) :]))
    try:
        inputs = open_inputs([path])
        times = [event.time - T0 for _, event in inputs.events() if isinstance(event, Epoch)]
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert times == [30 * n * SECOND for n in range(4)] or inputs.notes
