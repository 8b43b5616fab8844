"""SPARTN applied to a station's GPS phases by other people's code. This file imports nothing of ours.

pyspartn decodes, RTKLIB converts the observations, and cssrlib has the orbits, the tides, the wind-up, the
antenna and Niell's mapping functions. Only the recipe of docs/reference/spartn.md is written here.
"""

import csv
import gzip
import io
import subprocess
from collections import defaultdict, deque
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from cssrlib import gnss, ppp
from cssrlib.ephemeris import eph2clk, eph2pos, findeph
from cssrlib.peph import antModelRx, atxdec, searchpcv
from cssrlib.rinex import rnxdec
from pyspartn import SPARTNReader

C = 299792458.0
HERTZ = np.array([1575.42e6, 1227.60e6])
PER_TECU = 40.3e16 / HERTZ**2
IONOSPHERE_QUALITY = [np.nan, 0.03, 0.05, *(0.07 * 2**k for k in range(12)), np.inf]


class Recipe(NamedTuple):
    """The right one. Each field can be made wrong, to show that the check would notice."""

    clock: int = 1
    orbit: int = 1
    bias: int = 1
    ionosphere: int = 1
    nominal_yaw: bool = False


def _first(message, suffix, *names):
    return next(getattr(message, name + suffix) for name in names if hasattr(message, name + suffix))


class Receiver:
    """Holds the latest GPS corrections at one place."""

    def __init__(self, latitude, longitude):
        self.place, self.area, self.satellites, self.slants = (latitude, longitude), None, {}, {}

    def take(self, message):
        handlers = {"GAD": self._areas, "HPAC-GPS": self._atmosphere, "OCB-GPS": self._orbits}
        if handler := handlers.get(message.identity.removeprefix("SPARTN-1X-")):
            handler(message)

    def _areas(self, message):
        for k in range(1, message.SF030 + 2):
            number, north, west, rows, columns, down, across = (
                getattr(message, f"SF0{field}_{k:02d}") for field in range(31, 38)
            )
            row, column = (north - self.place[0]) / down, (self.place[1] - west) / across
            if 0 <= row < rows and 0 <= column < columns:  # pyspartn gives the counts less one
                (i, y), (j, x) = divmod(row, 1), divmod(column, 1)
                corner = int(i * (columns + 1) + j) + 1
                nodes = corner, corner + 1, corner + columns + 1, corner + columns + 2
                shares = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
                self.area, self.weights = number, dict(zip(nodes, shares, strict=True))
                self.terms = 1, (rows / 2 - row) * down, (column - columns / 2) * across

    def _surface(self, message, suffix, constants, slopes, residuals):
        names = constants, [name + "a" for name in slopes], [name + "b" for name in slopes]
        plane = np.dot([_first(message, suffix, *name) for name in names], self.terms)
        return plane + sum(
            w * _first(message, f"{suffix}_{n:02d}", *residuals) for n, w in self.weights.items()
        )

    def _atmosphere(self, message):
        for area in (f"_{k:02d}" for k in range(1, message.SF030 + 2)):
            if getattr(message, "SF031" + area) != self.area:
                continue
            wet = self._surface(message, area, ("SF045", "SF048"), ("SF046", "SF049"), ("SF052", "SF053"))
            self.zenith, self.slants = np.array([getattr(message, "SF043" + area), wet]), {}
            for k in range(1, getattr(message, "SF011" + area).bit_count() + 1):
                own, residuals = f"{area}_{k:02d}", ("SF064", "SF065", "SF066", "SF067")
                slant = self._surface(message, own, ("SF057", "SF060"), ("SF058", "SF061"), residuals)
                quality = IONOSPHERE_QUALITY[getattr(message, "SF055" + own)]
                self.slants[getattr(message, "PRN" + own)] = slant, quality

    def _orbits(self, message):
        held, self.satellites = self.satellites, {}
        for own in (f"_{k:02d}" for k in range(1, message.SF011.bit_count() + 1)):
            if getattr(message, "SF013" + own):
                continue
            fields = {name.replace(own, "", 1): v for name, v in vars(message).items() if name[-3:] == own}
            fields = {name: value for name, value in fields.items() if "_" not in name}
            for slot in (
                f"{own}_{k:02d}" for k in range(1, getattr(message, "SF025" + own, 0).bit_count() + 1)
            ):
                if getattr(message, "SF023" + slot):
                    fields[getattr(message, "PhaseBias" + slot)] = getattr(message, "SF020PB" + slot)
            self.satellites[fields["PRN"]] = fields if "SF025" in fields else held[fields["PRN"]] | fields


def _satellite(time, ephemeris, fields, recipe):
    """Position, velocity and clock in metres."""
    before, position, after = (eph2pos(gnss.timeadd(time, dt), ephemeris)[0] for dt in (-0.5, 0.0, 0.5))
    velocity = after - before
    along, across = gnss.vnorm(velocity), gnss.vnorm(np.cross(position, velocity))
    offset = np.dot([fields[f"SF020{axis}"] for axis in "RAC"], [np.cross(along, across), along, across])
    clock = C * eph2clk(time, ephemeris) - 2 * position @ velocity / C - recipe.clock * fields["SF020CK"]
    return position - recipe.orbit * offset, velocity, clock


def _residuals(epoch, nav, receiver, marker, signals, recipe):
    """Rows of elevation, observed minus computed cycles on L1 and L2, and the slant's quality."""
    place, rows = gnss.ecef2pos(marker), []
    # The frame is tide-free, so the permanent tide, which cssrlib takes out, goes back in.
    permanent = 0.0, -0.0247 * np.sin(2 * place[0]), -0.1196 * (1.5 * np.sin(place[0]) ** 2 - 0.5)
    antenna = marker + ppp.tidedisp(gnss.gpst2utc(epoch.t), place) + permanent @ gnss.xyz2enu(place)
    here, below = (gnss.tropmodelSaast(epoch.t, [*place[:2], h])[0] for h in (place[2], 0.0))
    zenith = receiver.zenith * (here / below, 1.0)
    for k, satellite in enumerate(epoch.sat):
        fields = receiver.satellites.get(satellite, {})
        if not ({"L1C", "L2W"} <= fields.keys() and satellite in receiver.slants and epoch.L[k].all()):
            continue
        if not epoch.P[k, 0] or not (ephemeris := findeph(nav.eph, epoch.t, satellite, fields["SF018"])):
            continue
        sent = gnss.timeadd(epoch.t, -epoch.P[k, 0] / C)
        sent = gnss.timeadd(sent, -eph2clk(sent, ephemeris))
        position, velocity, clock = _satellite(sent, ephemeris, fields, recipe)
        distance, sight = gnss.geodist(position, antenna)
        elevation = gnss.satazel(place, sight)[1]
        troposphere = np.dot(gnss.tropmapfNiell(epoch.t, place, elevation), zenith)
        slant, quality = receiver.slants[satellite]
        metres = distance - clock + troposphere + ppp.shapiro(position, antenna)
        metres += (
            recipe.bias * np.array([fields["L1C"], fields["L2W"]]) - recipe.ionosphere * slant * PER_TECU
        )
        metres += antModelRx(nav, place, sight, signals)
        windup = ppp.windupcorr(epoch.t, position, velocity, marker, 0.0, full=recipe.nominal_yaw)
        rows.append((elevation, *(epoch.L[k] - metres * HERTZ / C - windup), quality))
    return np.array(rows).reshape(-1, 4)


def _opened(folder, name, antex, scratch):
    files = scratch / "station.obs", scratch / "station.nav", scratch / "antennas.atx"
    options = "-r", "rtcm3", "-tr", "2021/01/01", "00:00:00", "-v", "3.04", "-os", "-y", "R"
    command = "convbin", *options, "-o", files[0], "-n", files[1], folder / f"rtcm/{name}.rtcm3"
    subprocess.run(command, check=True, capture_output=True)
    files[2].write_bytes(gzip.decompress(antex.read_bytes()))
    with (folder / "stations.csv").open() as table:
        station = next(row for row in csv.DictReader(table) if row["name"] == name)
    assert not any(float(station[axis]) for axis in ("east", "north", "up"))
    reader, antennas = rnxdec(), atxdec()
    reader.setSignals([gnss.rSigRnx(f"G{kind}{code}") for kind in "CLS" for code in ("1C", "2W")])
    nav = reader.decode_nav(files[1], gnss.Nav())
    reader.decode_obsh(str(files[0]))
    antennas.readpcv(str(files[2]))
    nav.rcv_ant = searchpcv(antennas.pcvr, station["antenna"], reader.ts)
    return reader, nav, np.array([float(station[axis]) for axis in "xyz"])


def double_differences(stream, folder, name, antex, scratch, recipes=(Recipe(),), every=1):  # noqa: B008
    """By recipe, rows of L1's and L2's distance from an integer, cycles, and the slants' stated σ, TECU.

    Each is a station minus the stream's model of it, and a satellite above 20° minus the highest.
    """
    reader, nav, marker = _opened(folder, name, antex, scratch)
    receiver, found = Receiver(*np.degrees(gnss.ecef2pos(marker)[:2])), defaultdict(list)
    signals, waiting = [gnss.rSigRnx("GL1C"), gnss.rSigRnx("GL2W")], deque()
    for frame, head in SPARTNReader(io.BytesIO(stream), decode=False):
        if head.msgSubtype == 0 and head.gnssTimeTag // 30 % every == 0:
            waiting.append((datetime(2010, 1, 1) + timedelta(seconds=head.gnssTimeTag), frame))
    while waiting and (epoch := reader.decode_obs()).t.time:
        now, fresh = datetime(1970, 1, 1) + timedelta(seconds=round(epoch.t.time + epoch.t.sec)), False
        while waiting and waiting[0][0] <= now:
            fresh = waiting[0][0] == now
            receiver.take(SPARTNReader.parse(waiting.popleft()[1], decode=True))
        for recipe in recipes if fresh else ():
            rows = _residuals(epoch, nav, receiver, marker, signals, recipe)
            rows = rows[rows[:, 0].argsort()[::-1]]
            for _, *cycles, quality in rows[1:][rows[1:, 0] > np.radians(20)]:
                fractions = (cycles - rows[0, 1:3] + 0.5) % 1 - 0.5
                found[recipe].append((*fractions, np.hypot(quality, rows[0, 3])))
    return {recipe: np.array(rows) for recipe, rows in found.items()}


def ionosphere_errors(rows):
    """Of the double differences, in units of their stated σ."""
    first, second = (rows[:, :2] * C / HERTZ).T
    return (first - second) / (PER_TECU[1] - PER_TECU[0]) / rows[:, 2]
