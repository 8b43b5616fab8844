import gzip
from datetime import datetime

import numpy as np

from harness.serving import task, until
from protocols.gnss.time import DAY, SECOND, WEEK, from_datetime
from rtserver.engine.setup import Setup
from rtserver.ingest.orbits.folder import OrbitFolder, follow_folder
from rtserver.ingest.orbits.upstream import UpstreamOrbits
from rtserver.recording.player import Player
from rtserver.recording.recorder import RecordedEngine

FOURTH = from_datetime(datetime(2016, 1, 4))


def sp3(day):
    text = f"#dP2016  1{day:3}  0  0  0.00000000      24 ORBIT IGS20 FIT  IGS\n%c M  cc GPS ccc\n"
    for hour in range(24):
        text += f"*  2016  1{day:3}{hour:3}  0  0.00000000\n"
        text += f"PG01{20000:14.6f}{hour:14.6f}{5000:14.6f}{12.5:14.6f}\n"
    return (text + "EOF\n").encode()


def test_a_newer_file_is_read_once_it_is_whole_and_other_files_do_no_harm(tmp_path, caplog):
    first, second = sp3(4), sp3(5)
    folder = OrbitFolder(tmp_path)
    assert folder.poll() is None and "holds no SP3" in caplog.text
    (tmp_path / "z.gz").write_bytes(gzip.compress(first, 1))
    (tmp_path / "notes.txt").write_text("nothing")
    (tmp_path / "empty.sp3").write_bytes(second[:70])
    assert folder.poll() is None
    orbits = folder.poll()
    assert FOURTH == orbits.times[0] < orbits.times[-1] < FOURTH + DAY and "empty.sp3" in caplog.text
    for size in (len(second) // 2, None):
        (tmp_path / "a.sp3").write_bytes(second[:size])
        assert folder.poll() is None
    orbits = folder.poll()
    assert orbits.times[0] == FOURTH and orbits.times[-1] > FOURTH + 1.9 * DAY
    assert folder.poll() is None


async def test_the_folder_is_followed(tmp_path):
    found = []
    (tmp_path / "a.sp3").write_bytes(sp3(4))
    async with task(follow_folder(tmp_path, found.append, 0.01)):
        await until(lambda: found)
    assert len(found) == 1 and len(found[0].times) >= 10


def test_upstream_orbits_reach_the_sky_without_their_clocks_and_are_replayed(data, tmp_path):
    stream = (data / "streams/ssr/galileo_has_idd_2023229.rtcm3").read_bytes()[:30_000]
    start = 2275 * WEEK + 352_752 * SECOND
    engine = RecordedEngine(Setup(), 1, tmp_path)
    engine.tick(start)
    upstream = UpstreamOrbits(engine)
    for at in range(0, len(stream), 700):
        upstream.feed(stream[at : at + 700], start)
    engine.close()
    player = Player(tmp_path.iterdir())
    list(player.states())
    for sky in (engine.engine.sky, player.engine.sky):
        sky.update(start + 60 * SECOND)
    table = engine.engine.sky.table
    assert table.tobytes() == player.engine.sky.table.tobytes() and not upstream.dropped
    precise = table[table["precise"]]
    moved = np.linalg.norm(precise["position"] - precise["broadcast_position"], axis=1)
    assert len(precise) >= 40 and 0.2 < np.median(moved) < 3
    assert np.array_equal(precise["clock"], precise["broadcast_clock"])
