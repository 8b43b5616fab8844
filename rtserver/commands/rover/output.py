"""Solutions as text: RTKLIB's ECEF .pos, or NMEA's GGA."""

import numpy as np

from filters.positioning.ppp.rover import FixQuality, PppSolution
from protocols.gnss.time import DAY, MILLISECOND, SECOND, to_datetime, to_utc
from protocols.nmea import QUALITIES, format_gga
from rtserver import __version__

POS_HEADER = (
    f"% program   : rtserver {__version__}\n"
    "% (x/y/z-ecef=marker in the frame of the corrections,Q=1:fix,5:single,6:ppp,ns=# of satellites)\n"
    "%  GPST                      x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns   sdx(m)   sdy(m)   sdz(m)"
    "  sdxy(m)  sdyz(m)  sdzx(m) age(s)  ratio\n"
).encode()


def pos_line(solution: PppSolution) -> bytes:
    moment = to_datetime(solution.time + MILLISECOND // 2)
    covariances = solution.covariance[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    fields = [
        f"{moment:%Y/%m/%d %H:%M:%S.%f}"[:-3],
        *(f"{coordinate:14.4f}" for coordinate in solution.position),
        f"{solution.quality:3d} {solution.satellites:3d}",
        *(f"{root:8.4f}" for root in np.sign(covariances) * np.sqrt(abs(covariances))),
        f"{solution.age:6.2f} {min(solution.ratio, 999.9):6.1f}\n",
    ]
    return " ".join(fields).encode()


def gga_line(solution: PppSolution) -> bytes:
    x, y, z = solution.position.tolist()
    quality = QUALITIES.index(FixQuality(solution.quality).name.lower())
    return format_gga((x, y, z), to_utc(solution.time) % DAY / SECOND, quality, solution.satellites)
