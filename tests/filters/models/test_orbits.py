"""Orbits, clocks and attitude on real data, against RTKLIB, precise orbits and a provider's SSR."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyrtklib
import pytest

from filters.models.broadcast import broadcast_state
from filters.models.sky import Sky
from protocols.gnss.corrections import Corrections
from protocols.gnss.signals import LIGHT_SPEED, PER_SYSTEM, satellite_index, satellite_name
from protocols.gnss.time import HOUR, MINUTE, SECOND, WEEK, from_datetime
from protocols.rtcm.decoder import Decoder
from protocols.rtcm.events import Message
from protocols.rtcm.ssr import SsrDecoder
from rtserver.ingest.files import open_inputs

NOON = from_datetime(datetime(2016, 1, 5, 12))


@pytest.fixture(scope="module")
def europe(data):
    return open_inputs([data / "europe-2016/nav", data / "europe-2016/orbits", data / "models/igs14.atx.gz"])


def run(sky, ephemerides, times):
    """The table at each time. No real ephemeris may be refused."""
    waiting = ephemerides[::-1]
    for time in times:
        while waiting and waiting[-1][0] <= time:
            assert sky.add(waiting.pop()[1]) is None
        sky.update(time)
        yield sky.table


def precise_sky(inputs, orbits=None, clocks=False):
    sky = Sky(inputs.antennas)
    sky.use_precise(orbits or inputs.orbits, clocks)
    return sky


def test_broadcast_orbits_and_clocks_equal_rtklibs(data):
    path, nav = next((data / "basque-2026/nav").iterdir()), pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), nav, pyrtklib.sta_t())
    theirs = {}
    for records, count, compute in (
        (nav.eph, nav.n, pyrtklib.eph2pos),
        (nav.geph, nav.ng, pyrtklib.geph2pos),
    ):
        for record in (records[n] for n in range(count)):
            theirs.setdefault((record.sat, record.toe.time), []).append((compute, record))
    position, clock, variance = (pyrtklib.Arr1Ddouble(6) for _ in range(3))
    compared = set()
    for _, ephemeris in open_inputs([path]).ephemerides:
        toe = pyrtklib.gpst2time(ephemeris.toe // WEEK, ephemeris.toe % WEEK / SECOND)
        name, misses = satellite_name(ephemeris.satellite), []
        ours = broadcast_state(ephemeris, ephemeris.toe + 800 * SECOND)
        for compute, record in theirs.get((pyrtklib.satid2no(name), toe.time), ()):
            compute(pyrtklib.timeadd(toe, 800.0), record, position, clock, variance)
            misses.append(
                (math.dist(ours[0], [position[k] for k in range(3)]), abs(ours[2] - LIGHT_SPEED * clock[0]))
            )
        if misses:
            compared.add(name)
            # RTKLIB takes relativity from the elements, without the part that the Earth's bulge adds.
            assert (np.min(misses, axis=0) < (2e-3, 0.04)).all(), name
    assert {name[0] for name in compared} == set("GREJC") and len(compared) > 80


def test_broadcast_antennas_are_near_the_precise_ones_beidou_geo_included(europe):
    misses = {}
    for table in run(precise_sky(europe), europe.ephemerides, range(NOON - 6 * HOUR, NOON, 7 * MINUTE)):
        for s in np.flatnonzero(table["precise"] & np.isfinite(table["broadcast_clock"])):
            row = table[s]
            antenna = row["position"] + row["offset"][0] @ row["axes"]
            misses.setdefault(s, []).append(math.dist(antenna, row["broadcast_position"]))
            assert math.dist(row["velocity"], row["broadcast_velocity"]) < 0.01
            assert row["clock"] == row["broadcast_clock"]
    assert {s // PER_SYSTEM for s in misses} == {0, 1, 2, 4} and satellite_index("C05") in misses
    for s, values in misses.items():
        assert np.median(values) < (3.5, 12, 2, 0, 10)[s // PER_SYSTEM], satellite_name(s)


def test_rates_are_the_derivatives(europe):
    for sky in (Sky(), precise_sky(europe, clocks=True)):
        times = [NOON + 100 * SECOND + n * SECOND for n in range(3)]
        before, now, after = (table.copy() for table in run(sky, europe.ephemerides, times))
        used = now["usable"] & ~now["turning"]
        assert used.sum() > 30
        for value, rate, limit in (
            ("position", "velocity", 1e-4),
            ("velocity", "acceleration", 2e-5),
            ("clock", "clock_rate", 1e-5),
            ("yaw", "yaw_rate", 1e-6),
        ):
            assert np.abs((after[value] - before[value]) / 2 - now[rate])[used].max() < limit


def test_glonass_does_not_depend_on_how_often_it_is_updated(europe):
    *_, often = run(Sky(), europe.ephemerides, range(NOON - 700 * SECOND, NOON + 1, 7 * SECOND))
    (once,) = run(Sky(), europe.ephemerides, [NOON])
    assert once["usable"][64:128].sum() > 5
    assert often["position"][once["usable"]] == pytest.approx(once["position"][once["usable"]], abs=1e-5)


def test_interpolation_finds_the_epochs_left_out_up_to_the_ends(europe):
    full = europe.orbits
    kept = np.s_[300:400:3]
    thinned = replace(full, times=full.times[kept], positions=full.positions[kept], clocks=full.clocks[kept])
    misses = [
        np.linalg.norm(table["position"] - full.positions[n], axis=1)[:32][table["precise"][:32]]
        for n, table in enumerate(run(precise_sky(europe, thinned), [], full.times[300:400].tolist()), 300)
    ]
    assert min(map(len, misses)) >= 30
    # The file itself is rounded to a millimetre.
    assert np.sqrt(np.mean(np.concatenate(misses[15:-15]) ** 2)) < 0.001 and max(map(max, misses)) < 0.015


def test_where_the_table_or_the_antenna_is_missing_the_satellite_is_flagged(europe):
    positions, (first, second) = europe.orbits.positions.copy(), sorted(sky_at_noon(europe).in_use)[:2]
    positions[europe.orbits.times > NOON, first] = np.nan
    sky = Sky(antenna for antenna in europe.antennas if antenna.satellite != second)
    sky.use_precise(replace(europe.orbits, positions=positions))
    before, after = (t.copy() for t in run(sky, europe.ephemerides, [NOON - SECOND, NOON + SECOND]))
    assert before["precise"][[first, second]].tolist() == [True, False]
    assert after["usable"][[first, second]].all() and not after["precise"][[first, second]].any()
    assert not after["calibrated"][first] and 0.1 < np.linalg.norm(after["step_position"][first]) < 5
    carried = before["position"][first] + before["velocity"][first] + after["velocity"][first]
    assert after["position"][first] - after["step_position"][first] == pytest.approx(carried, abs=1e-3)


def sky_at_noon(inputs):
    sky = Sky()
    next(run(sky, inputs.ephemerides, [NOON]))
    return sky


def test_the_satellite_antenna_is_that_of_the_date(europe):
    (table,) = run(precise_sky(europe), [], [NOON])
    assert table["offset"][0, :3] == pytest.approx(np.tile([0.394, 0, 1.5018], (3, 1)))


def test_satellites_face_the_earth_and_the_sun_and_are_flagged_in_fast_turns(europe):
    sky, flagged = precise_sky(europe), []
    for table in run(sky, [], range(NOON - 12 * HOUR, NOON, 3 * MINUTE)):
        rows = table[:32][table["usable"][:32]]
        sun = sky.forcing["sun"][0] - rows["position"]
        x, y, _ = np.einsum("sij,sj->is", rows["axes"], sun / np.linalg.norm(sun, axis=1, keepdims=True))
        assert (x > 0).all() and np.abs(y).max() < 1e-9
        assert np.linalg.det(rows["axes"]) == pytest.approx(1)
        assert (np.einsum("sj,sj->s", rows["axes"][:, 2], rows["position"]) < -2.5e7).all()
        assert rows["turning"][np.abs(rows["yaw_rate"]) > math.radians(0.11)].all()
        assert table["yaw"][satellite_index("C01")] == 0 and table["usable"][satellite_index("C01")]
        flight = rows["velocity"] + np.cross((0, 0, 7.2921151467e-5), rows["position"])
        ahead, aside, _ = np.einsum("sij,sj->is", rows["axes"], flight)
        assert np.arctan2(-aside, ahead) == pytest.approx(rows["yaw"])
        flagged.append(rows["turning"].mean())
    assert 0 < np.mean(flagged) < 0.05


def corrections(sky, path, day, limit):
    decoder, ssr = Decoder(from_datetime(day)), SsrDecoder(from_datetime(day))
    for event in decoder.feed(path.read_bytes()[:limit]):
        if hasattr(event, "toe"):
            sky.add(event)
        elif isinstance(event, Message) and isinstance(message := ssr.decode(event.payload), Corrections):
            yield message


def test_real_corrections_close_the_step_between_ephemerides(data):
    sky, steps = Sky(), []
    for m in corrections(
        sky, data / "streams/ssr/galileo_has_idd_2023229.rtcm3", datetime(2023, 8, 17), None
    ):
        if m.kind == "combined":
            for row in m.rows:
                sky.correct(
                    int(row["satellite"]),
                    int(row["iod"]),
                    m.reference_time,
                    row["offset"],
                    row["rate"],
                    row["clock"],
                )
            old, corrected = sky.in_use, sky.table["corrected"].copy()
            sky.update(m.time)
            for s in np.flatnonzero(corrected & sky.table["corrected"]):
                if old[s] != sky.in_use[s]:
                    raw = math.dist(broadcast_state(old[s], m.time)[0], sky.table["broadcast_position"][s])
                    steps.append((raw, np.linalg.norm(sky.table["step_position"][s])))
    raw, corrected = np.median(steps, axis=0)
    assert len(steps) > 20 and corrected < raw / 4
