"""The observation model: its cost, and what it leaves of a real station's phases with each part left out."""

import time

import numpy as np
import pyrtklib

from filters.models.link import LINK, elevation_sine, observe
from filters.models.placement import make_site
from filters.models.sky import Sky
from harness.phase_residuals import phase_residuals
from harness.support import data_folder
from protocols.files.antex import find_antenna
from protocols.gnss.jit import kernel
from protocols.gnss.time import MINUTE, SECOND, WEEK
from rtserver.ingest.files import open_inputs


@kernel
def _observe_often(site, pattern, table, links, visible, rounds):
    for _ in range(rounds):
        for s in visible:
            observe(site, pattern, table[s], links[s])


def _microseconds(call, count):
    start = time.thread_time()
    for n in range(count):
        call(n)
    return (time.thread_time() - start) / count * 1e6


def _rtklib_orbits(path, start, satellites):
    nav, arrays = pyrtklib.nav_t(), [pyrtklib.Arr1Ddouble(6) for _ in range(3)]
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), nav, pyrtklib.sta_t())
    health = pyrtklib.Arr1Dint(1)

    def call(n):
        now = pyrtklib.gpst2time(start // WEEK, start % WEEK / SECOND + n)
        for s in satellites:
            pyrtklib.satpos(now, now, s + 1, 0, nav, *arrays, health)

    return call


def main():
    data = data_folder()
    navigation = data / "netherlands-2021/nav/brdc0010.21n"
    inputs, sky = open_inputs([navigation], antex=data / "models/igs14.atx.gz"), Sky()
    start = inputs.ephemerides[len(inputs.ephemerides) // 2][0] + MINUTE
    for sent, ephemeris in inputs.ephemerides:
        if sent <= start:
            sky.add(ephemeris)
    sky.update(start)
    ours = _microseconds(lambda n: sky.update(start + n * SECOND), 3000)
    theirs = _microseconds(_rtklib_orbits(navigation, start, list(sky.in_use)), 3000)
    print(
        f"| Sky, {len(sky.in_use)} GPS satellites | {ours:.0f} µs "
        f"| RTKLIB's satpos, called from Python, {theirs:.0f} µs | |"
    )
    sites, patterns = make_site((3.92e6, 3.0e5, 5.0e6), find_antenna(inputs.antennas, "LEIAR25.R4 LEIT"))
    visible = np.array([s for s in sky.in_use if elevation_sine(sites[0], sky.table[s]) > 0.1])
    arguments = sites[0], patterns[0], sky.table, np.zeros(len(sky.table), LINK), visible
    _observe_often(*arguments, 1)
    each = _microseconds(lambda _: _observe_often(*arguments, 10_000), 10) / 10_000 / len(visible)
    print(f"| One link of the model | {each:.2f} µs | | |")
    for part, rms in phase_residuals(data).items():
        print(f"| Phase residual at BRUX, leaving out {part} | {1e3 * rms:.1f} mm | | |")


if __name__ == "__main__":
    main()
