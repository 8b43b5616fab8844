"""The rover at a station that the network has left out, and on somebody else's corrections."""

import signal
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from itertools import takewhile
from types import SimpleNamespace

import numpy as np
import pytest

from filters.positioning.ppp import filter as float_filter
from filters.positioning.ppp import noise
from filters.positioning.ppp.rover import FixQuality, Settings
from harness.support import ROOT, rtserver
from protocols.gnss.corrections import Corrections
from protocols.gnss.geodesy import displaced
from protocols.gnss.grids import TECU
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import BAND_FREQUENCY, GPS, LIGHT_SPEED, MODELLED_SATELLITES, SIGNAL_BAND
from protocols.gnss.time import DAY, MINUTE
from protocols.nmea import GgaReader
from protocols.rtcm.msm import encode_epoch
from protocols.rtcm.ssr import encode_corrections
from protocols.spartn.codec import SpartnDecoder, encode_message
from protocols.spartn.fields import SLOT_SIGNALS
from protocols.spartn.hpac import Hpac
from protocols.spartn.ocb import Ocb
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.commands.rover.session import Session
from rtserver.ingest.files import open_inputs
from rtserver.products.spartn.stream import SpartnStream
from rtserver.products.ssr.stream import SsrStream

START, END = 60, 85  # minutes of the day
SC134 = "sc134_ssrtest_phasebias_vtec.rtcm3"
PUBLISHED = 4649331.6995, 1029774.1231, 4229062.7567
WAVELENGTHS = LIGHT_SPEED / BAND_FREQUENCY[0]


def minute(time):
    return time % DAY / MINUTE


@pytest.fixture(scope="module")
def dutch(data, tmp_path_factory):
    folder, work = data / "netherlands-2021", tmp_path_factory.mktemp("rover")
    known = {"stations": folder / "stations.csv", "antex": data / "models/igs14.atx.gz"}
    network, stream = open_inputs([folder / "rtcm"], exclude=["ZEGV"], **known), SsrStream()
    states = list(takewhile(lambda state: minute(state.time) < END, states_of(network, engine_for(network))))
    (work / "ssr.spartn").write_bytes(b"".join(map(SpartnStream().encode, states)))
    frames = {state.time: stream.encode(state) for state in states}
    inputs, epochs = open_inputs([folder / "rtcm/ZEGV.rtcm3"], **known), []
    for _, event in inputs.events():
        if isinstance(event, Epoch) and minute(event.time) >= START:
            if minute(event.time) >= END:
                break
            epochs.append(Epoch(event.time, event.rows.copy()))
    (work / "ssr.rtcm3").write_bytes(b"".join(frames.values()))
    (work / "ZEGV.rtcm3").write_bytes(b"".join(encode_epoch(epoch, 0, 7) for epoch in epochs))
    options = [word for name, path in known.items() for word in (f"--{name}", path)]
    marker = np.array(inputs.stations["ZEGV"].marker)
    return SimpleNamespace(
        ephemerides=list({id(one): one for state in states for one in state.ephemerides.values()}.values()),
        inputs=inputs,
        frames=frames,
        epochs=epochs,
        marker=marker,
        work=work,
        options=options,
    )


def solve(dutch, epochs=None, frames=None, alter=None, ephemerides=(), **settings):
    """`alter` stands between the decoder and the rover."""
    log = iter((frames or dutch.frames).values())
    session = Session(dutch.inputs, "ZEGV", Settings(**{"atmosphere": False, **settings}), log)
    for ephemeris in ephemerides:
        session.take(ephemeris)
    if alter:
        apply = session.feed._apply
        session.feed._apply = lambda item: apply(alter(item) if isinstance(item, Corrections) else item)
    solutions = [solution for epoch in epochs or dutch.epochs if (solution := session.take(epoch))]
    positions = np.array([solution.position for solution in solutions])
    return SimpleNamespace(
        solutions=solutions,
        positions=positions,
        errors=np.linalg.norm(positions - dutch.marker, axis=1),
        qualities=np.array([solution.quality for solution in solutions]),
        fixed=np.array([solution.quality == FixQuality.FIXED for solution in solutions]),
        dropped=session.rover.dropped + session.feed.dropped,
    )


def changed(dutch, first, change, last=None):
    """The epochs, with `change` made to the rows of those from index `first`."""
    epochs = [Epoch(epoch.time, epoch.rows.copy()) for epoch in dutch.epochs]
    for epoch in epochs[first:last]:
        change(epoch.rows)
    return epochs


def strongest(dutch):
    rows = dutch.epochs[30].rows[dutch.epochs[30].rows["satellite"] < 64]
    return rows["satellite"][np.nanargmax(rows["strength"])]


@pytest.mark.parametrize(
    ("settings", "epochs", "error"),
    [
        ({}, 20, 0.02),
        ({"systems": "G", "smooth_ionosphere": False}, 30, 0.02),
        ({"kinematic": True}, 30, 0.05),
        ({"kinematic": True, "atmosphere": True}, 3, 0.03),
    ],
)
def test_fixes_in_time_and_rightly(dutch, settings, epochs, error):
    run = solve(dutch, **settings)
    assert run.fixed[epochs:].all()
    assert run.errors[-1] < error
    assert run.errors[run.fixed].max() < 0.1


def test_float_solution_runs_beside_the_fixed_one(dutch):
    fixed, floating = solve(dutch), solve(dutch, fix=False)
    assert (floating.qualities == FixQuality.FLOAT).all()
    assert floating.positions.tolist() == [solution.float_position.tolist() for solution in fixed.solutions]
    assert fixed.errors[-1] < floating.errors[-1] < 0.2


def test_eliminating_the_ionosphere_is_the_explicit_p3l3a4_model(dutch, monkeypatch):
    """One least-squares adjustment of code, phase and Melbourne-Wübbena, with three clocks an epoch."""
    for name in ("MULTIPATH", "RANGE_FLOOR", "RANGE_ERROR", "TURBULENCE", "ACCURACY_SHARE", "GRADIENT"):
        monkeypatch.setattr(noise, name, 0.0)
    for name, value in {"ZENITH_WALK": 0.0, "CODE_BIAS": (0.0,) * 3, "CODE_BIAS_SHARE": 0.0}.items():
        monkeypatch.setattr(noise, name, value)
    monkeypatch.setattr(noise.Factors, "learn", lambda *_: None)
    monkeypatch.setattr(float_filter, "_OUTLIER", np.inf)
    seen, update = [], float_filter.FloatFilter.update

    def record(self, scene):
        found, receiver = scene.measurements, scene.receiver
        values = receiver.reduced(found).reshape(2, -1, 2).transpose(1, 0, 2).reshape(-1, 4)
        satellites = np.unique(found["satellite"])
        seen.append((satellites, values, receiver.links[satellites], receiver.site.copy()))
        return update(self, scene)

    monkeypatch.setattr(float_filter.FloatFilter, "update", record)
    epochs = [Epoch(time, rows[SIGNAL_BAND[rows["signal"]] < 2]) for time, rows in dutch.epochs[:12]]
    last = solve(dutch, epochs, fix=False, smooth_ionosphere=False, systems="G").solutions[-1]

    f1, f2 = BAND_FREQUENCY[0, :2]
    free, narrow, wide = [f1**2, -(f2**2)] / (f1**2 - f2**2), [f1, f2] / (f1 + f2), [f1, -f2] / (f1 - f2)
    combine = np.array([[*free, 0, 0], [0, 0, *free], [*-narrow, *wide]])
    size = 4 + 2 * 64 + 3 * len(seen)  # position, zenith, an L3 and an A4 ambiguity a satellite, clocks
    normal, right = np.diag([1e-4] * 3 + [noise.ZENITH**-2] + [0.0] * (size - 4)), np.zeros(size)
    right[:3] = 1e-4 * (seen[0][3]["position"] - dutch.marker)
    for k, (satellites, values, links, site) in enumerate(seen):
        clocks = np.median(values, axis=0)
        for satellite, value, link in zip(satellites, values - clocks, links, strict=True):
            partials = -link["direction"] - link["mapping"] * site["zenith_prior"] / 8000 * site["axes"][2]
            design = np.zeros((3, size))
            design[:2, :4] = *partials, link["mapping"]
            design[[1, 2], [4 + satellite, 68 + satellite]] = 1
            design[[0, 1, 2], 132 + 3 * k + np.arange(3)] = 1
            sigmas = np.repeat([noise.CODE, noise.PHASE], 2) * noise.by_elevation(link["elevation"])
            weight = np.linalg.inv(combine * sigmas**2 @ combine.T)
            normal += design.T @ weight @ design
            right += design.T @ weight @ combine @ (value + partials @ (site["position"] - dutch.marker))
    covariance = np.linalg.pinv(normal, 1e-13, hermitian=True)
    assert last.position - dutch.marker == pytest.approx((covariance @ right)[:3], abs=2e-4)
    assert last.covariance == pytest.approx(covariance[:3, :3], rel=5e-3)


def test_phase_clocks_shifted_by_whole_cycles_do_not_move_the_rover(dutch):
    cycles = np.random.default_rng(0).integers(-40, 40, (64, 7))

    def shifted(fraction):
        def alter(message):
            if message.kind != "phase_bias" or (message.rows["satellite"] >= 64).any():
                return message
            rows = message.rows.copy()
            place = rows["satellite"], SIGNAL_BAND[rows["signal"]]
            rows["bias"] += fraction * cycles[place] * WAVELENGTHS[place[1]]
            return replace(message, rows=rows)

        return solve(dutch, alter=alter, systems="G")

    plain, whole, broken = shifted(0), shifted(1), shifted(0.37)
    assert whole.positions == pytest.approx(plain.positions, abs=1e-5, rel=0)
    assert whole.fixed.tolist() == plain.fixed.tolist()
    assert plain.fixed[-1]
    assert not broken.fixed.any()


def test_the_atmosphere_carries_the_position_through_a_loss_of_lock(dutch):
    def lose_lock(rows):
        rows["flags"] |= SLIP

    epochs = changed(dutch, 40, lose_lock, 41)
    kept, lost = (
        solve(dutch, epochs, kinematic=True, systems="G", smooth_ionosphere=on) for on in (True, False)
    )
    assert np.linalg.norm(kept.positions[40] - kept.positions[39]) < 0.03
    assert kept.fixed[39:].all()
    assert lost.fixed[39] and not lost.fixed[40]


@pytest.mark.parametrize("cycles", [(1, 0), (1, 1), (9, 7), (77, 60)])
def test_an_unannounced_slip_is_found(dutch, cycles):
    def slip(rows):
        bands = SIGNAL_BAND[rows["signal"]]
        rows["phase"] += (rows["satellite"] == strongest(dutch)) * ((*cycles, 0) * WAVELENGTHS[:3])[bands]

    run = solve(dutch, changed(dutch, 35, slip), kinematic=True)
    assert run.dropped["unannounced slip"]
    assert run.fixed[35:].all()
    assert run.errors[35:].max() < 0.06


@pytest.mark.parametrize("kinematic", [False, True])
def test_a_wild_code_is_left_out(dutch, kinematic):
    def spoil(rows):
        rows["code"][rows["satellite"] == strongest(dutch)] += 3000.0

    run = solve(dutch, changed(dutch, 0, spoil), kinematic=kinematic, atmosphere=True)
    assert run.dropped["code outlier"] >= 100
    assert run.errors[-1] < 0.04


def test_a_moving_antenna_is_followed(dutch):
    """The ranges are made those of a circle 400 m across, driven by a receiver that stood still."""
    session, epochs, path = Session(dutch.inputs, "ZEGV", Settings(), iter(dutch.frames.values())), [], []
    for k, (time, rows) in enumerate(changed(dutch, 0, len)):
        session.take(dutch.epochs[k])
        path.append(np.array(displaced(dutch.marker, (200 * np.sin(k), 200 * np.cos(k), 20 * np.sin(k / 3)))))
        receiver, usable = session.rover._receiver, np.flatnonzero(session.sky.table["usable"])
        for sign, place in ((-1, dutch.marker), (1, path[-1])):
            receiver.observe(place, usable)
            for kind in ("code", "phase"):
                rows[kind] += sign * receiver.links["range"][rows["satellite"]]
        epochs.append(Epoch(time, rows))
    run = solve(dutch, epochs, kinematic=True, atmosphere=True)
    assert run.fixed[3:].all()
    assert np.linalg.norm(run.positions - path, axis=1)[3:].max() < 0.05

    standing = solve(dutch, dutch.epochs[:30] + epochs[30:], atmosphere=True)
    assert not (standing.fixed & (np.linalg.norm(standing.positions - path, axis=1) > 0.1))[30:].any()


def test_stale_and_missing_corrections_lower_the_quality(dutch):
    outage = {epoch.time for epoch in dutch.epochs[30:38]}
    run = solve(dutch, frames={time: data for time, data in dutch.frames.items() if time not in outage})
    assert run.fixed[29]
    assert [solution.age for solution in run.solutions[29:32]] == [0, 30, 60]
    assert run.qualities[31:38].tolist() == [FixQuality.FLOAT] + [FixQuality.SINGLE] * 6
    assert run.errors[30:38].max() < 10
    assert run.fixed[-1]
    assert run.errors[run.fixed].max() < 0.1


def test_a_misdated_correction_holds_up_nothing(dutch):
    time, held = dutch.epochs[5].time, []
    solve(dutch, dutch.epochs[:1], alter=lambda message: held.append(message) or message)
    stray = encode_corrections(replace(held[-1], time=time + DAY), "igs")
    run = solve(dutch, frames=dutch.frames | {time: stray + dutch.frames[time]})
    assert run.dropped["correction dated after those that follow it"] == 1
    assert run.fixed[-1]


def test_restart_forgets_everything(dutch):
    restarted, fresh = solve(dutch, restart=80 * MINUTE), solve(dutch, dutch.epochs[40:])
    assert restarted.positions[40:] == pytest.approx(fresh.positions, abs=1e-3, rel=0)
    assert restarted.fixed[39] and not restarted.fixed[40]


def test_receiver_clock_may_jump_and_epochs_repeat(dutch):
    def jump(rows):
        rows["code"] += 100.0

    epochs = changed(dutch, 30, jump)
    run = solve(dutch, [*epochs[:35], epochs[20], *epochs[35:]])
    assert run.dropped["epoch out of order"] == 1
    assert run.positions == pytest.approx(solve(dutch).positions, abs=2e-3, rel=0)


def read_pos(text):
    return np.array([line.split()[2:6] for line in text.splitlines() if line[0] != "%"], float)


def test_command_uses_the_eccentricity_but_not_the_surveyed_position(dutch, tmp_path):
    x, y, z = displaced(dutch.marker, (5000, 0, 0))
    stations, out = tmp_path / "stations.csv", tmp_path / "out.pos"
    stations.write_text(f"name,x,y,z,antenna,up,east,north\nZEGV,{x},{y},{z},SEPCHOKE_B3E6 SPKE,1.5,0.2,0\n")
    files = dutch.work / "ZEGV.rtcm3", "--corrections", dutch.work / "ssr.rtcm3"
    done = rtserver("rover", *files, *dutch.options[2:], "--stations", stations, "--out", out)
    assert done.returncode == 0, done.stderr
    assert "2021/01/01 01:24:30.000" in out.read_text()
    assert read_pos(out.read_text())[-1] == pytest.approx(
        [*displaced(dutch.marker, (-0.2, 0, -1.5)), 1], abs=0.02, rel=0
    )


def serve(listener, replies, stop):
    """An NTRIP 1 caster that hangs up after each reply but the last."""
    for reply in replies:
        connection, _ = listener.accept()
        with connection:
            connection.recv(4096)
            connection.sendall(b"ICY 200 OK\r\n" + reply)
            if reply is replies[-1]:
                stop.wait(600)


def test_live_streams_survive_a_reconnection_and_give_nmea(dutch):
    halves = [
        b"".join(encode_epoch(e, 0, 7) for e in part) for part in (dutch.epochs[:25], dutch.epochs[25:])
    ]
    stop, urls = threading.Event(), []
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        for listener, replies in ((first, halves), (second, [b"".join(dutch.frames.values())])):
            threading.Thread(target=serve, args=(listener, replies, stop), daemon=True).start()
            urls.append(f"ntrip://me:secret@127.0.0.1:{listener.getsockname()[1]}/ZEGV00NLD")
        words = urls[0], "--corrections", urls[1], *dutch.options, "--nmea", "--wait", 300, "--out", "-"
        command = [sys.executable, "-m", "rtserver", "rover", *map(str, words)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=ROOT) as rover:
            watchdog = threading.Timer(600, rover.kill)
            watchdog.start()
            lines = [rover.stdout.readline() for _ in dutch.epochs]
            rover.send_signal(signal.SIGTERM)
            errors = rover.communicate()[1].decode()
            watchdog.cancel()
        stop.set()
    assert rover.returncode == 0, errors
    assert "trying again" in errors and "secret" not in errors
    (last,) = GgaReader().feed(lines[-1])
    assert lines[-1].startswith(b"$GPGGA,012412.00,") and last.quality == 4
    assert last.position(0.0) == pytest.approx(dutch.marker, abs=0.02, rel=0)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("{w}/ZEGV.rtcm3 --corrections {w}/absent", "Check the path"),
        ("{w}/ZEGV.rtcm3 --corrections {d}/netherlands-2021/stations.csv", "is no RTCM 3 log"),
        ("{w}/ZEGV.rtcm3 --date 2021-01-01", "--corrections"),
        ("{w}/ZEGV.rtcm3 --date 2021-02-01 --corrections {w}/ssr.rtcm3", "observations' time"),
        ("{d}/netherlands-2021/rtcm --corrections {w}/ssr.rtcm3", "several receivers"),
        ("{w}/ZEGV.rtcm3 --corrections {w}/ssr.rtcm3 --out {w}/ssr.rtcm3", "one of the inputs"),
    ],
)
def test_mistakes_are_explained_and_overwrite_nothing(dutch, data, tmp_path, words, advice):
    (out := tmp_path / "out.pos").write_text("earlier")
    done = rtserver("rover", "--out", out, *(word.format(w=dutch.work, d=data) for word in words.split()))
    assert done.returncode == 1
    assert advice in done.stderr and "Traceback" not in done.stderr
    assert out.read_text() == "earlier"


def test_a_stream_without_integer_flags_gives_a_float_solution(data):
    inputs = open_inputs([data / "streams/pair/rovr_msm5.rtcm3", data / "streams/ssr" / SC134])
    session = Session(
        inputs, "ROVR", Settings(), iter([(data / "streams/ssr" / SC134).read_bytes()[:600_000]])
    )
    epochs = (event for _, event in inputs.events() if isinstance(event, Epoch))
    early = list(takewhile(lambda epoch: minute(epoch.time) < 20 * 60 + 7, epochs))
    solutions = [solution for epoch in early[::5] if (solution := session.take(epoch))]
    assert len(solutions) > 50
    assert {solution.quality for solution in solutions} == {FixQuality.FLOAT}
    # Where cssrlib ends on the whole log: the position published with it is 2 m off.
    error = np.linalg.norm(solutions[-1].position - displaced(PUBLISHED, (1.58, 0.98, 0.67)))
    assert error < 2 * np.sqrt(np.trace(solutions[-1].covariance)) < 2


def test_command_fixes_on_spartn_and_says_when_it_lacks_ephemerides(dutch, data, tmp_path):
    words = "rover", dutch.work / "ZEGV.rtcm3", "--corrections", dutch.work / "ssr.spartn", *dutch.options
    lacking = rtserver(*words, "--out", tmp_path / "a.pos")
    assert lacking.returncode and "SPARTN holds no ephemerides" in " ".join(lacking.stderr.split())
    done = rtserver(*words, data / "netherlands-2021/nav", "--out", tmp_path / "a.pos")
    assert done.returncode == 0, done.stderr
    rows = np.loadtxt(tmp_path / "a.pos", comments="%", usecols=(2, 3, 4, 5))
    assert (rows[2:, 3] == FixQuality.FIXED).all() and np.linalg.norm(rows[-1, :3] - dutch.marker) < 0.015


def with_slants_moved(message):
    """At each solution issue, up to 0.4 m moves between every satellite's slant and its clock and biases."""
    content = message.content
    if not isinstance(content, Ocb | Hpac) or content.system != GPS:
        return message
    moved = np.random.default_rng(content.issue).uniform(-0.2, 0.2, MODELLED_SATELLITES)
    blocks = []
    for block in content.blocks:
        if isinstance(content, Ocb):
            blocks.append(with_clock_and_biases_moved(block, moved[block.satellite]))
        elif ionosphere := block.ionosphere:
            coefficients = ionosphere.slants.coefficients.copy()
            coefficients[:, 0] += moved[ionosphere.satellites] / TECU
            slants = ionosphere.slants._replace(coefficients=coefficients)
            blocks.append(block._replace(ionosphere=ionosphere._replace(slants=slants)))
        else:
            blocks.append(block)
    return message._replace(content=content._replace(blocks=blocks))


def with_clock_and_biases_moved(block, moved):
    """As in the real services, the first band's phase bias stays."""
    if not (block.clock and block.biases):
        return block
    mu = (WAVELENGTHS[SIGNAL_BAND[list(SLOT_SIGNALS[GPS])]] / WAVELENGTHS[0]) ** 2
    phase = {
        slot: old._replace(bias=old.bias + (mu[slot] - 1) * moved) for slot, old in block.biases.phase.items()
    }
    code = {slot: old - (mu[slot] + 1) * moved for slot, old in block.biases.code.items()}
    clock = block.clock._replace(correction=block.clock.correction + moved)
    return block._replace(clock=clock, biases=block.biases._replace(phase=phase, code=code))


def test_a_step_between_slant_clock_and_biases_is_no_slip(dutch):
    messages = SpartnDecoder().feed((dutch.work / "ssr.spartn").read_bytes(), True)
    recent = [message for message in messages if minute(message.time) >= START - 1]
    plain, stepped = (
        solve(
            dutch,
            frames={0: b"".join(map(encode_message, stream))},
            ephemerides=dutch.ephemerides,
            atmosphere=True,
        )
        for stream in (recent, map(with_slants_moved, recent))
    )
    assert stepped.fixed.mean() >= 0.95 and stepped.errors[-1] < 0.015
    assert stepped.dropped["unannounced slip"] == plain.dropped["unannounced slip"]
