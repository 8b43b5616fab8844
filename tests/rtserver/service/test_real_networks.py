"""Real stations in, and a virtual station out on which RTKLIB fixes."""

import math
import signal
import subprocess

import numpy as np

from harness.served import PATIENT, first_position, pushed, served, virtual_part
from harness.serving import HOST, Peers, bench, epochs_of, frames_of, parsed, str2str, until
from harness.support import program, rtserver
from protocols.files.recording import Kind, read_entries
from protocols.files.stations import read_stations
from protocols.gnss.geodesy import displaced, local_axes, to_geodetic
from protocols.nmea import format_gga
from protocols.ntrip.chunks import chunk
from protocols.rtcm.relay import frame_type
from rtserver.config.passwords import hash_password


def rtklib_fixes(folder, rover, base, day, truth, antex):
    """The share of the base's epochs that are fixed, and their errors east, north and up."""
    for name, stream in (("rover", rover), ("base", base)):
        (folder / f"{name}.rtcm3").write_bytes(stream)
        outputs = "-o", f"{name}.obs", "-n", f"{name}.nav"
        command = program("convbin"), "-r", "rtcm3", "-tr", day, "12:00:00", *outputs, f"{name}.rtcm3"
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    settings = {"pos1-posmode": "kinematic", "pos1-tropopt": "saas", "pos1-ionoopt": "brdc", "pos1-navsys": 1}
    settings |= {"ant2-postype": "rinexhead", "out-solformat": "xyz", "out-outhead": "off"}
    settings |= {"ant1-anttype": "*", "file-rcvantfile": antex, "pos1-posopt2": "on"}
    (folder / "rtk.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    command = program("rnx2rtkp"), "-k", "rtk.conf", "rover.obs", "base.obs", "rover.nav"
    lines = subprocess.run(
        command, cwd=folder, check=True, capture_output=True, text=True
    ).stdout.splitlines()
    fixed = [row[2:5] for row in map(str.split, lines) if row[5] == "1" and abs(float(row[13])) < 0.1]
    errors = (np.array(fixed, float).reshape(-1, 3) - truth) @ local_axes(truth).T
    return len(fixed) / len(epochs_of(base)), errors


async def test_four_dutch_stations_are_pulled_and_rtklib_fixes_the_fifth(data, antex, tmp_path):
    folder, names = data / "netherlands-2021", ["DELF", "EIJS", "ROVN", "WSRA"]
    logs = {n: epochs_of((folder / f"rtcm/{n}.rtcm3").read_bytes()[:300_000]) for n in [*names, "ZEGV"]}
    seconds, zegv = list(logs["DELF"])[:360], read_stations(folder / "stations.csv")["ZEGV"]
    out = tmp_path / "vrs.out"
    latitude, longitude, height = to_geodetic(displaced(zegv.marker, (3, -2, 1)))
    place = math.degrees(latitude), math.degrees(longitude), height
    async with bench(stations=names, **PATIENT) as upstream:
        stations = [{"name": name, "source": f"ntrip://{HOST}:{upstream.port}/{name}"} for name in names]
        network = {"antex": antex, "deadline": 2}
        users = [{"name": "anna", "password": hash_password("secret")}]
        orbits = {
            "ssr": stations[0]["source"]
        }  # it has ephemerides and no corrections: broadcast orbits stay
        config = {
            "orbits": orbits,
            "date": "2021-01-01",
            "station": stations,
            "network": network,
            "user": users,
            **PATIENT,
        }
        async with (
            served(tmp_path / "c.toml", **config) as server,
            str2str(
                "-in",
                f"ntrip://anna:secret@{HOST}:{server.port}/VRS",
                "-out",
                out,
                "-p",
                *place,
                "-n",
                1000,
                "-s",
                0,
            ),
        ):
            await server.until(lambda status: any(rover["latitude"] for rover in status["rovers"]))
            await until(lambda: len(upstream.router.clients) == 5)
            for count, second in enumerate(seconds):
                for name in names:
                    upstream.feed(name, logs[name].get(second, b""))
                if count < 30 or count % 30 == 29:
                    await server.until_second(second)
                if count == 209:
                    await reload_without_dropping(server, upstream)
            await until(lambda: seconds[-1] in epochs_of(virtual_part(out.read_bytes())))
            assert (await server.status())["healthy"]
            await server.stop()
    got, rover = out.read_bytes(), b"".join(logs["ZEGV"].get(second, b"") for second in seconds)
    share, errors = rtklib_fixes(tmp_path, rover, virtual_part(got), "2021/01/01", zegv.marker, antex)
    good = (np.hypot(errors[:, 0], errors[:, 1]) < 0.1) & (abs(errors[:, 2]) < 0.2)
    print(f"fixed {share:.3f} good {good.mean():.3f}", np.sqrt((errors**2).mean(axis=0)))
    assert share > 0.7
    assert good.mean() > 0.98
    assert "warming up" in parsed(got, 1029)[0].DF140
    assert list(epochs_of(virtual_part(got))) == seconds[-len(epochs_of(virtual_part(got))) :]
    assert not any("secret" in text for text in server.messages)


async def reload_without_dropping(server, upstream):
    """First a faulty file, then one with another user and another station."""
    good, before = server.config, set(upstream.router.clients)
    server.write(good | {"rovers": {"hysterisis": 1}})
    server.process.send_signal(signal.SIGHUP)
    await server.logged("Going on as before.*rovers.hysterisis")
    users = [*good["user"], {"name": "bert", "password": hash_password("other")}]
    server.write(
        good | {"user": users, "station": good["station"] + pushed("BARN"), "ssr": {"atmosphere": False}}
    )
    server.process.send_signal(signal.SIGHUP)
    await server.logged("need a restart: ssr$")
    async with Peers() as peers:
        assert "200" in (await peers.base(server.port, "BARN")).status
        assert "200" in (await peers.rover(server.port, "BARN", user="bert", password="other")).status
    assert set(upstream.router.clients) == before


async def test_two_uploads_across_a_week_rollover_are_served_recorded_and_archived(antex, pair, tmp_path):
    logs = pair
    seconds = list(logs["ST17"])[280:700]
    assert seconds[0] > seconds[-1]
    # ST24 plays the rover: at the rollover ST17 sends a BeiDou time below zero, which derails convbin.
    whole = b"".join(logs["ST24"].values())
    truth = first_position(whole).reference_point
    kept = {"recording": {"folder": "recorded", "rotate": 2}, "archive": {"folder": "rinex", "interval": 5}}
    config = {"station": pushed(*logs), "network": {"antex": antex, "deadline": 2}, **kept, **PATIENT}
    async with served(tmp_path / "c.toml", **config) as server, Peers() as peers:
        rover = await peers.rover(server.port, "VRS7", format_gga(displaced(truth, (300, 200, 0))))
        ssr, other = await peers.rover(server.port, "SSR"), await peers.rover(server.port, "SSR_RTCM")
        plain, chunked = (
            await peers.base(server.port, "ST17"),
            await peers.base(server.port, "ST24", version=2),
        )
        sent = dict.fromkeys(logs, b"")
        for count, second in enumerate(seconds):
            plain.send(logs["ST17"][second])
            chunked.send(chunk(logs["ST24"][second]))
            sent = {name: sent[name] + logs[name][second] for name in logs}
            if count % 30 == 29:
                await server.until_second(second)
        await server.until(lambda status: status["recording"]["recording"])
        await until(lambda: recorded(tmp_path / "recorded") == sent)
        server.process.kill()
        await until(lambda: rover.closed and ssr.closed)
    live = virtual_part(rover.body)
    share, errors = rtklib_fixes(tmp_path, whole, live, "2018/07/14", truth, antex)
    print(f"fixed {share:.3f} of {len(epochs_of(live))}", np.sqrt((errors**2).mean(axis=0)))
    assert len(epochs_of(live)) > 200
    assert share > 0.9
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.03
    assert {1060, 1265} <= set(map(frame_type, frames_of(other.body)))

    place = ",".join(map(str, first_position(live).reference_point))
    replay = rtserver("replay", tmp_path / "recorded", "--vrs", f"A={place}", "--out", tmp_path / "out")
    assert replay.returncode == 0, replay.stderr
    assert (tmp_path / "out/vrs-A.rtcm3").read_bytes() == live
    assert (tmp_path / "out/ssr.rtcm3").read_bytes() == ssr.body

    files = sorted((tmp_path / "rinex/ST24").iterdir())
    assert [path.name[:23] for path in files] == ["ST2400XXX_S_20181952355", "ST2400XXX_S_20181960000"]
    assert sum(path.read_text().count("\n> ") for path in files) == len(seconds) // 5


def recorded(folder):
    streams = {}
    for path in sorted(folder.iterdir()):
        with path.open("rb") as file:
            for entry in read_entries(file, path.name) if path.stat().st_size else ():
                if entry.kind == Kind.DATA:
                    streams[entry.station] = streams.get(entry.station, b"") + entry.payload
    return streams
