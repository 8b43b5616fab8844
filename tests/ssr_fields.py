"""What pyrtcm and cssrlib read in an SSR frame, held against our record of it."""

import numpy as np
import pytest
from cssrlib.gnss import sat2id
from cssrlib.rtcm import rtcm
from pyrtcm import RTCMReader

from protocols.gnss.signals import SIGNALS, satellite_name

# pyrtcm's names in RTCM-SSR and in IGS SSR. It gives orbits and clocks in millimetres.
_OFFSET = ("DF365", "IDF013"), ("DF366", "IDF014"), ("DF367", "IDF015")
_RATE = ("DF368", "IDF016"), ("DF369", "IDF017"), ("DF370", "IDF018")
_CLOCK = ("DF376", "IDF019"), ("DF377", "IDF020"), ("DF378", "IDF021")


def _values(message, *names):
    return [value for key, value in vars(message).items() if key.split("_")[0] in names]


def _same(ours, theirs):
    assert np.asarray(ours, float) == pytest.approx(np.asarray(theirs, float), abs=1e-9)


def check_with_pyrtcm(frame, record):
    """Returns whether pyrtcm knows the message."""
    message, rows = RTCMReader.parse(frame), record.rows
    # It has no RTCM phase biases, and in IGS SSR's orbit message it swaps two fields of unequal width.
    if message.identity in map(str, range(1265, 1271)) or (
        "_" in message.identity and record.kind == "orbit"
    ):
        return False
    numbers = _values(message, "DF068", "DF384", "DF252", "DF429", "DF488", "IDF011")
    assert set(rows["satellite"] % 64 + 1) <= set(numbers)
    _same(_values(message, "DF413", "IDF007"), [record.issue])
    _same(_values(message, "DF414", "IDF008"), [record.provider])
    _same(_values(message, "DF388", "IDF005"), [record.more])
    if "offset" in rows.dtype.names:
        _same(rows["satellite"] % 64 + 1, numbers)
        _same(rows["iod"], _values(message, "DF071", "DF392", "DF459", "DF434", "DF471", "IDF012"))
        _same(rows["offset"].T * 1000, [_values(message, *names) for names in _OFFSET])
        _same(rows["rate"].T * 1000, [_values(message, *names) for names in _RATE])
    if record.kind in ("clock", "combined"):
        _same(rows["clock"].T * 1000, [_values(message, *names) for names in _CLOCK])
    if record.kind == "fast_clock":
        _same(rows["clock"] * 1000, _values(message, "DF390", "IDF022"))
    if record.kind == "accuracy":
        codes = np.array(_values(message, "DF389", "IDF034"))
        stated = (codes > 0) & (codes < 63)
        _same(rows["sigma"][stated] * 1000, (3 ** (codes >> 3) * (1 + (codes & 7) / 4) - 1)[stated])
    if record.kind == "code_bias":
        _same(rows["bias"], _values(message, "DF383", "IDF025"))
    if record.kind == "phase_bias":
        for name, field in {"bias": 28, "integer": 29, "wide_lane": 30, "discontinuity": 31}.items():
            _same(rows[name], _values(message, f"IDF0{field}"))
        first = np.diff(rows["satellite"], prepend=-1) != 0
        _same(rows["yaw"][first] / np.pi, _values(message, "IDF026"))
        _same(rows["yaw_rate"][first] / np.pi, _values(message, "IDF027"))
    return True


def cssrlib_decoder(week=2200):
    decoder = rtcm()
    decoder.monlevel, decoder.week = 0, week
    return decoder


def check_with_cssrlib(frame, record):
    """Returns whether cssrlib 1.2.1 can read the message: it fails on accuracies and RTCM's BeiDou orbits."""
    if record.kind in ("accuracy", "fast_clock") or int.from_bytes(frame[3:5]) >> 4 in (1258, 1261):
        return False
    decoder = cssrlib_decoder()
    decoder.decode(frame)
    held = decoder.lc[0]

    def theirs(table):
        named = {sat2id(satellite): value for satellite, value in table.items()}
        return [named[satellite_name(satellite)] for satellite in record.rows["satellite"]]

    if record.kind in ("orbit", "combined"):
        _same(record.rows["iod"], theirs(held.iode))
        _same(record.rows["offset"], theirs(held.dorb))
    if record.kind in ("clock", "combined"):
        _same(record.rows["clock"][:, 0], theirs(held.dclk))
    if record.kind.endswith("bias"):
        letter, table = ("C", held.cbias) if record.kind == "code_bias" else ("L", held.pbias)
        codes = [letter + SIGNALS[signal].code for signal in record.rows["signal"]]
        _same(record.rows["bias"], [biases[code] for biases, code in zip(theirs(table), codes, strict=True)])
    return True
