import shutil

from harness.made_up_base import east, epoch, stream
from harness.made_up_rinex import kepler, navigation
from protocols.files.rinex.navigation import read_navigation
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Source
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.time import SECOND, WEEK
from protocols.rtcm.encoder import Encoder
from protocols.rtcm.relay import restart_locks
from rtserver.config.operations import ArchiveOptions
from rtserver.products.rinex_archive import Archive

START = 2200 * WEEK


def archive(folder, **options):
    return Archive(folder, ArchiveOptions(**options), START)


def read(path):
    return list(ObservationReader(Source(path), {}).events())


def test_each_hour_has_its_file_with_the_position_and_a_restart_overwrites_nothing(tmp_path):
    for seconds in ([3598, 3599, 3600], [3601]):
        kept = archive(tmp_path)
        kept.feed("AAAA", stream(east(0), seconds), 0, None)
        kept.close()
    files = {path.name[19:]: read(path) for path in (tmp_path / "AAAA").iterdir()}
    times = {
        name: [(e.time - START) // SECOND for e in es if isinstance(e, Epoch)] for name, es in files.items()
    }
    assert times == {
        "0059_01H_00U_MO.rnx": [3598, 3599],
        "0100_01H_00U_MO.rnx": [3600],
        "0100_01H_00U_MO-1.rnx": [3601],
    }
    assert all(f"{east(0)[0]:.4f}" in path.read_text() for path in (tmp_path / "AAAA").iterdir())


def test_a_slip_between_kept_epochs_is_marked_on_the_next(tmp_path):
    kept = archive(tmp_path, interval=5)
    kept.feed("AAAA", b"".join(restart_locks(epoch(t)) if t == 7 else epoch(t) for t in range(16)), 0, None)
    (path,) = (tmp_path / "AAAA").iterdir()
    assert [bool(e.rows["flags"][0] & SLIP) for e in read(path) if isinstance(e, Epoch)][1:] == [
        False,
        True,
        False,
    ]
    kept.close()


def test_a_failing_disk_is_reported_and_tried_again(tmp_path):
    kept = archive(folder := tmp_path / "rinex")
    shutil.rmtree(folder)
    kept.feed("AAAA", stream(east(0), [1, 2]), 0, None)
    assert ("directory" in kept.problem, kept.dropped.total()) == (True, 2)
    folder.mkdir()
    kept.feed("AAAA", epoch(3), 61 * SECOND, None)
    kept.close()
    assert (kept.problem, len(list(folder.glob("AAAA/*.rnx")))) == ("", 1)


def test_one_stations_failure_stands_while_the_others_are_archived(tmp_path):
    kept = archive(tmp_path)
    (tmp_path / "AAAA").touch()  # where its folder should be
    for name in ("AAAA", "BBBB"):
        kept.feed(name, stream(east(0), [1, 2]), 0, None)
    assert (kept.problem, len(list(tmp_path.glob("BBBB/*.rnx")))) == ("File exists", 1)
    kept.remove("AAAA")
    assert not kept.problem
    kept.close()


def test_each_hour_has_a_navigation_file_that_serves_alone(tmp_path):
    (tmp_path / "nav").write_text(navigation(kepler("G05"), kepler("G06"), kepler("G07", hour=9)))
    first, second, far = map(Encoder().encode, read_navigation(Source(tmp_path / "nav")))
    kept, sunday = Archive(tmp_path, ArchiveOptions(), 2305 * WEEK), 105 * WEEK // SECOND
    for name, data in (
        ("", first + far),
        ("AAAA", epoch(sunday + 3599)),
        ("AAAA", epoch(sunday + 3600) + second + first),
        ("BBBB", epoch(sunday + 3599) + second),
    ):
        kept.feed(name, data, 0, None)
    files = {p.name: [e.satellite + 1 for e in read_navigation(Source(p))] for p in tmp_path.glob("*.rnx")}
    kept.close()
    assert files == {"BRDC00XXX_S_20240700059_01H_MN.rnx": [5], "BRDC00XXX_S_20240700100_01H_MN.rnx": [5, 6]}


def test_the_header_has_the_networks_position_and_not_the_streams(tmp_path):
    kept = archive(tmp_path)
    kept.points = {"AAAA": east(0.002)}
    kept.feed("AAAA", stream(east(0), [0]) + stream(east(0.001), [1]), 0, None)
    kept.close()
    (path,) = (tmp_path / "AAAA").iterdir()
    (line,) = [line for line in path.read_text().splitlines() if "APPROX POSITION" in line]
    assert [f"{value:.4f}" for value in east(0.002)] == line.split()[:3]
