"""Other people's rovers on our SSR stream, and our wide-lane biases against CNES's."""

import contextlib
import gzip
import io
import subprocess
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cssrlib import gnss, ppp
from cssrlib.cssrlib import sCSSRTYPE
from cssrlib.ephemeris import eph2clk, eph2pos
from cssrlib.peph import atxdec, searchpcv
from cssrlib.pppssr import pppos
from cssrlib.rinex import rnxdec
from cssrlib.rtcm import rtcm

from protocols.gnss.corrections import Corrections
from protocols.gnss.geodesy import displaced, to_geodetic
from protocols.gnss.signals import BAND_FREQUENCY, GPS, LIGHT_SPEED, SIGNAL_INDEX
from protocols.gnss.time import SECOND, WEEK
from protocols.rtcm.framing import payload_of, split_frames
from protocols.rtcm.ssr import SsrDecoder

_RTKLIB = """
pos1-posmode=ppp-static
pos1-frequency=l1+2
pos1-elmask=10
pos1-tidecorr=on
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztd
pos1-sateph=brdc+ssrapc
pos1-posopt2=on
pos1-posopt3=on
pos1-navsys=1
pos2-armode=off
out-solformat=xyz
out-outhead=off
"""


def records(stream, near):
    """Each frame with our reading of it, which is None for an ephemeris or a text."""
    decoder = SsrDecoder(near)
    return [(frame, decoder.decode(payload_of(frame))) for frame in split_frames(stream)[0]]


def plain_antex(packed: Path, folder: Path) -> Path:
    (folder / "antennas.atx").write_bytes(gzip.decompress(packed.read_bytes()))
    return folder / "antennas.atx"


def rtklib_errors(files, station, antex, folder, *options):
    """3D errors of RTKLIB's static float PPP at each epoch. `files`: observations, navigation, *.rtcm3."""
    east, north, up = station.eccentricity
    (folder / "ppp.conf").write_text(
        f"{_RTKLIB}ant1-anttype={station.antenna}\nfile-rcvantfile={antex}\n"
        f"ant1-antdele={east}\nant1-antdeln={north}\nant1-antdelu={up}\n"
    )
    command = ["rnx2rtkp", "-k", folder / "ppp.conf", *options, *files]
    output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    rows = np.array([line.split()[2:6] for line in output.splitlines() if line[:1].isdigit()], float)
    return np.linalg.norm(rows[rows[:, 3] == 6, :3] - station.marker, axis=1)


def standard_relativity():
    """Within this block cssrlib takes −2·r·v/c², as RTKLIB does for SSR, in place of Kepler's e·sin E.

    The two differ by up to 2 cm, which is a fifth of a narrow-lane cycle.
    """

    def state(time, ephemeris, _):
        before, position, after = (eph2pos(gnss.timeadd(time, dt), ephemeris)[0] for dt in (-0.5, 0.0, 0.5))
        velocity = after - before  # its own has an error in the harmonic terms
        return position, velocity, eph2clk(time, ephemeris) - 2 * position @ velocity / LIGHT_SPEED**2

    return patch("cssrlib.ephemeris.eph2pos", state)


def cssrlib_runs(observations, pairs, station, antex, hours, every=1):
    """Rows of minute, 3D error and fixed, for a static GPS run of cssrlib's PPP-AR in each of `hours`.

    It takes `every` n-th epoch, because each costs it a tenth of a second.
    """
    reader, antennas, corrections = rnxdec(), atxdec(), rtcm()
    reader.setSignals([gnss.rSigRnx(f"G{kind}{code}") for kind in "CLS" for code in ("1C", "2W")])
    reader.decode_obsh(str(observations))
    antennas.readpcv(str(antex))
    week = next(record.time for _, record in pairs if record) // WEEK
    corrections.monlevel, corrections.week, corrections.time = 0, week, gnss.gpst2time(week, 0)
    # In this mode it applies no satellite antenna model, as our stream asks.
    corrections.cssrmode = sCSSRTYPE.STDPOS
    truth, waiting, ephemerides, runs = _as_cssrlib_has_it(station), pairs[::-1], [], {}
    while (epoch := reader.decode_obs()).t.time:
        second = gnss.time2gpst(epoch.t)[1]
        hour, minute = divmod(second % 86400 / 60, 60)
        give_cssrlib(corrections, waiting, week * WEEK + round(second) * SECOND, ephemerides)
        if hour > max(hours):
            break
        if hour not in hours or round(second / 30) % every:
            continue
        if hour not in runs:
            runs[hour], nav = [], gnss.Nav()
            nav.pmode, nav.eph, nav.t, nav.time_p = 0, ephemerides, epoch.t, epoch.t
            nav.rcv_ant = searchpcv(antennas.pcvr, station.antenna, epoch.t)
            rover = pppos(nav, np.add(truth, 5.0))
            nav.parmode = 1  # all ambiguities or none, by its ratio test: its partial mode has no test
            nav.armode, nav.elmin, nav.q[:3] = 1, np.radians(10), 0.0
            nav.cnr_min = nav.cnr_min_gpy = 0
        with contextlib.redirect_stdout(io.StringIO()):
            rover.process(epoch, cs=corrections)
        position = nav.xa if nav.smode == 4 else nav.x
        runs[hour].append((minute, np.linalg.norm(position[:3] - truth), nav.smode == 4))
    return [np.array(run) for run in runs.values()]


def _as_cssrlib_has_it(station):
    """Without PySolid, its positions include the permanent tide (IERS Conventions 2010, equation 7.14)."""
    point = displaced(station.marker, station.eccentricity)
    latitude = to_geodetic(point)[0]
    tide = 0.0, -0.0252 * np.sin(2 * latitude), -0.1206 * (1.5 * np.sin(latitude) ** 2 - 0.5)
    return displaced(point, tide) if ppp.solid_grid is None else point


def give_cssrlib(corrections, waiting, time, ephemerides):
    while waiting and (waiting[-1][1] is None or waiting[-1][1].time <= time):
        frame, record = waiting.pop()
        if getattr(record, "kind", "") == "accuracy":  # version 1.2.1 raises on these, whoever sends them
            continue
        if ephemeris := corrections.decode(frame)[2]:
            ephemerides[:] = [ephemeris, *ephemerides[:200]]
    # Its RTCM decoder files biases under text, but its rover looks them up by signal object.
    for table in (corrections.lc[0].cbias, corrections.lc[0].pbias):
        for satellite, biases in (table or {}).items():
            letter = gnss.sat2id(satellite)[0]
            table[satellite] = {
                gnss.rSigRnx(letter + key) if isinstance(key, str) else key: bias
                for key, bias in biases.items()
            }


def wide_lanes(pairs, first_code="1W"):
    """By GPS satellite, rows of time and what our biases add to its Melbourne-Wübbena combination, cycles."""
    f1, f2 = BAND_FREQUENCY[GPS, :2]
    wanted = [("phase_bias", "1C"), ("phase_bias", "2W"), ("code_bias", first_code), ("code_bias", "2W")]
    factors = np.array([f1, -f2, -f1 * (f1 - f2) / (f1 + f2), -f2 * (f1 - f2) / (f1 + f2)]) / LIGHT_SPEED
    latest, series = {}, defaultdict(list)
    for record in (record for _, record in pairs if isinstance(record, Corrections)):
        if record.kind.endswith("bias"):
            for satellite, signal, bias in record.rows[["satellite", "signal", "bias"]].tolist():
                latest[record.kind, satellite, signal] = bias
        elif record.kind == "combined":
            for satellite in record.rows["satellite"].tolist():
                biases = [latest.get((kind, satellite, SIGNAL_INDEX[GPS, code])) for kind, code in wanted]
                if None not in biases:
                    series[satellite].append((record.time, factors @ biases))
    return {satellite: np.array(rows) for satellite, rows in sorted(series.items())}


def cnes_wide_lanes(path, day):
    """By PRN − 1, for P1 and P2; NaN where there is none."""
    lines = (line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines())
    date = [str(day.year), str(day.month), str(day.day)]
    values = np.array(next(words[4:] for words in lines if words[:3] == date), float)
    return np.where(values == 0, np.nan, values)


def circular_mean(cycles):
    return np.angle(np.mean(np.exp(2j * np.pi * np.asarray(cycles)))) / (2 * np.pi)


def scatter(cycles):
    """RMS of fractions of a cycle about their common offset."""
    return float(np.sqrt(np.mean(((np.asarray(cycles) - circular_mean(cycles) + 0.5) % 1 - 0.5) ** 2)))
