"""A program of its own: RTKLIB's conversion to RINEX. It imports nothing of ours, and so starts at once."""

import sys


def convert(format_name: str, receiver_options: str, observations: str, navigation: str, log: str) -> None:
    import pyrtklib5 as rtklib

    options = rtklib.rnxopt_t()
    options.rnxver = 304
    options.ttol = 0.005
    options.navsys = rtklib.SYS_ALL
    options.obstype = rtklib.OBSTYPE_ALL
    options.freqtype = rtklib.FREQTYPE_ALL
    for index, character in enumerate(receiver_options):
        options.rcvopt[index] = character
    rtklib.convrnx(getattr(rtklib, format_name), options, log, [observations, navigation] + [""] * 7)


if __name__ == "__main__":
    convert(*sys.argv[1:])
