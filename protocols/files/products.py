"""The lines of RINEX clock 3.00 and of Bias-SINEX 1.00."""

from functools import lru_cache

from protocols.gnss.signals import LIGHT_SPEED
from protocols.gnss.time import DAY, SECOND, to_datetime

BIAS_TRAILER = "-BIAS/SOLUTION\n%=ENDBIA\n"
_AGENCY = "RTS"


def clock_header(comments: list[str]) -> str:
    lines = [
        (f"{3.0:9.2f}{'':11}{'C':20}M", "RINEX VERSION / TYPE"),
        ("rtserver", "PGM / RUN BY / DATE"),
        *((comment, "COMMENT") for comment in comments),
        ("   GPS", "TIME SYSTEM ID"),
        (f"{1:6}    AS", "# / TYPES OF DATA"),
        (f"{_AGENCY}  rtserver", "ANALYSIS CENTER"),
        ("", "END OF HEADER"),
    ]
    return "".join(f"{text:60}{label}\n" for text, label in lines)


def clock_lines(time: int, names: list[str], clocks: list[float], sigmas: list[float]) -> str:
    """One epoch's satellite clocks, given in metres."""
    t = to_datetime(time)
    epoch = (
        f"{t.year} {t.month:02} {t.day:02} {t.hour:02} {t.minute:02} {t.second + t.microsecond / 1e6:9.6f}"
    )
    line = f"AS %s  {epoch}  2   %19.12e %19.12e\n"
    values = zip(names, clocks, sigmas, strict=True)
    return "".join([line % (name, clock / LIGHT_SPEED, sigma / LIGHT_SPEED) for name, clock, sigma in values])


@lru_cache(maxsize=256)  # Many biases begin and end at the same few epochs.
def _sinex_time(time: int) -> str:
    return f"{to_datetime(time):%Y:%j}:{time % DAY // SECOND:05}"


def bias_header(start: int, end: int, count: int) -> str:
    """Always of the same length, so that it can be written again when the file is complete."""
    first = _sinex_time(start)
    last = _sinex_time(end)
    return (
        f"%=BIA 1.00 {_AGENCY} {last} {_AGENCY} {first} {last} A {count:08}\n"
        "+FILE/REFERENCE\n"
        " DESCRIPTION        Code and phase biases that go with the network's clocks\n"
        " SOFTWARE           rtserver\n"
        "-FILE/REFERENCE\n"
        "+BIAS/DESCRIPTION\n"
        f" {'DETERMINATION_METHOD':39} CLOCK_ANALYSIS\n"
        f" {'BIAS_MODE':39} ABSOLUTE\n"
        f" {'TIME_SYSTEM':39} G\n"
        "-BIAS/DESCRIPTION\n"
        "+BIAS/SOLUTION\n"
        "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
        "__ESTIMATED_VALUE____ _STD_DEV___\n"
    )


def bias_line(satellite: str, observable: str, start: int, end: int, bias: float, sigma: float) -> str:
    """In metres, and in the format's sense: a user subtracts the bias from the observation."""
    scale = 1e9 / LIGHT_SPEED
    return (
        f" OSB  {satellite[0]:4} {satellite} {'':9} {observable:4} {'':4} "
        f"{_sinex_time(start)} {_sinex_time(end)} ns   {bias * scale:21.5f} {sigma * scale:11.5f}\n"
    )
