"""Somebody else's corrections, in our rover, cssrlib and RTKLIB, against the log's published position."""

import contextlib
import io
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cssrlib import gnss
from cssrlib.cssrlib import sCSSRTYPE
from cssrlib.pppssr import pppos
from cssrlib.rinex import rnxdec
from cssrlib.rtcm import rtcm

from filters.positioning.ppp.rover import Settings
from harness.ssr_peers import give_cssrlib, records
from harness.support import DATA
from protocols.gnss.geodesy import local_axes
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import GALILEO, PER_SYSTEM
from protocols.gnss.time import SECOND, WEEK
from rtserver.commands.rover.positioning import open_session
from rtserver.ingest.files import open_inputs

PUBLISHED = np.array([4649331.6995, 1029774.1231, 4229062.7567])
LOG, STREAM = "streams/pair/rovr_msm5.rtcm3", "streams/ssr/sc134_ssrtest_phasebias_vtec.rtcm3"
GPS_WEEK, START = 2404, 504039
_RTKLIB = """
pos1-frequency=l1+2
pos1-elmask=7
pos1-tidecorr=on
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztd
pos1-posopt3=on
pos1-navsys=9
pos2-armode=off
out-solformat=xyz
out-outhead=off
"""


def ours(data):
    """Rows of x, y, z and the 3D σ."""
    inputs = open_inputs([data / LOG, data / STREAM])
    session, rows = open_session(inputs, "ROVR", Settings(), str(data / STREAM), False), []
    for _, event in inputs.events():
        if isinstance(event, Epoch) and (found := session.take(event)):
            rows.append((*found.position, np.sqrt(np.trace(found.covariance))))
    return np.array(rows)


def rtklib(scratch, mode, orbits):
    settings = scratch / "rtklib.conf"
    settings.write_text(f"{_RTKLIB}pos1-posmode={mode}\npos1-sateph={orbits}\n")
    files = scratch / "rover.obs", scratch / "stream.nav", scratch / "stream.rtcm3"
    output = subprocess.run(["rnx2rtkp", "-k", settings, *files], check=True, capture_output=True, text=True)
    rows = np.loadtxt(output.stdout.splitlines(), comments="%", usecols=range(2, 10))
    return np.column_stack([rows[:, :3], np.linalg.norm(rows[:, 5:], axis=1)])


def cssrlib(scratch):
    """Galileo, one epoch in 30 s. E05 is left out, because cssrlib misses a step of 434 m in its phase."""
    pairs = records((DATA / STREAM).read_bytes(), GPS_WEEK * WEEK + START * SECOND)
    waiting = [
        (frame, record)
        for frame, record in pairs[::-1]
        if record and not record.time % (30 * SECOND) and GALILEO in record.rows["satellite"] // PER_SYSTEM
    ]
    reader, corrections, rover = rnxdec(), rtcm(), None
    reader.setSignals([gnss.rSigRnx(f"E{kind}{code}") for kind in "CLS" for code in ("1C", "7Q")])
    nav = reader.decode_nav(scratch / "stream.nav", gnss.Nav())
    reader.decode_obsh(str(scratch / "galileo.obs"))
    corrections.monlevel, corrections.week, corrections.cssrmode = 0, GPS_WEEK, sCSSRTYPE.STDPOS
    corrections.time, nav.pmode = gnss.gpst2time(GPS_WEEK, START), 0
    no_antenna = patch("cssrlib.pppssr.antModelRx", lambda _, __, ___, signals, *rest: np.zeros(len(signals)))
    while (epoch := reader.decode_obs()).t.time:
        give_cssrlib(corrections, waiting, GPS_WEEK * WEEK + round(gnss.time2gpst(epoch.t)[1]) * SECOND, [])
        if rover is None:
            nav.t = nav.time_p = epoch.t
            rover = pppos(nav, PUBLISHED + 5.0)
            nav.armode, nav.elmin, nav.q[:3], nav.cnr_min = 0, np.radians(7), 0.0, 0
        with no_antenna, contextlib.redirect_stdout(io.StringIO()):
            rover.process(epoch, cs=corrections)
    return np.append(nav.x[:3], np.sqrt(np.trace(nav.P[:3, :3])))


def _convert(scratch):
    (scratch / "stream.rtcm3").write_bytes((DATA / STREAM).read_bytes())
    command = "convbin", "-r", "rtcm3", "-tr", "2026/02/06", "20:00:00", "-v", "3.04"
    for words in (
        ("-o", scratch / "rover.obs", DATA / LOG),
        ("-os", "-ti", "30", "-y", "G", "-y", "R", "-x", "E05", "-o", scratch / "galileo.obs", DATA / LOG),
        ("-n", scratch / "stream.nav", DATA / STREAM),
    ):
        subprocess.run([*command, *words], check=True, capture_output=True)
    # The stream has the GPS week in Galileo's field.
    text = (scratch / "stream.nav").read_text().replace("2045 09 15", "2026 02 06")
    (scratch / "stream.nav").write_text(text.replace(".342700000000D+04", ".240400000000D+04"))


def _report(name, row):
    offset = " | ".join(f"{value:+.2f}" for value in local_axes(PUBLISHED) @ (row[:3] - PUBLISHED))
    print(f"| {name} | {offset} | {row[3]:.2f} |", flush=True)


def main():
    print("| Solution | East | North | Up | Its 3D σ |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        _convert(scratch := Path(folder))
        _report(
            "RTKLIB, codes, no corrections (median)", np.median(rtklib(scratch, "single", "brdc"), axis=0)
        )
        _report("RTKLIB, PPP, no corrections", rtklib(scratch, "ppp-static", "brdc")[-1])
        _report("RTKLIB, PPP, corrections", rtklib(scratch, "ppp-static", "brdc+ssrapc")[-1])
        _report("cssrlib, PPP, corrections", cssrlib(scratch))
    rows = ours(DATA)
    _report("Ours", rows[-1])
    wander = np.linalg.norm(rows[:, :3] - rows[-1, :3], axis=1) / rows[:, 3]
    print(f"\nOurs is never more than {wander.max():.1f} σ from where it ends.")


if __name__ == "__main__":
    main()
