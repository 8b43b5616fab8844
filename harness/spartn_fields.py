"""Every field of a SPARTN frame as pyspartn reads it, against our reading."""

import io
import math

import numpy as np
from pyspartn import NA, SPARTNReader
from pyspartn.spartntables import SF015_ENUM, SF024_ENUM, SF042_ENUM, SF055_ENUM

from protocols.gnss.signals import GALILEO, PER_SYSTEM, SIGNALS
from protocols.spartn.codec import SpartnDecoder
from protocols.spartn.fields import SLOT_SIGNALS
from protocols.spartn.framing import time_tag
from protocols.spartn.gad import Gad
from protocols.spartn.ocb import Ocb

_SYSTEMS = ("GPS", "GLO", "GAL", "QZS", "BEI")


def _bound(table, code):
    """The number in pyspartn's words for a class."""
    words = table[code].removeprefix("<= ").split()
    return math.inf if words[0] == ">" else math.nan if words[0].lower() == "unknown" else float(words[0])


def _getter(theirs, suffix):
    return lambda *names: next(getattr(theirs, n + suffix) for n in names if hasattr(theirs, n + suffix))


def _each(theirs, suffix, items):
    for number, item in enumerate(items, 1):
        yield _getter(theirs, f"{suffix}_{number:02d}"), f"{suffix}_{number:02d}", item


def _gad(ours, theirs):
    yield from ((ours.area_issue, theirs.SF068), (len(ours.areas), theirs.SF030 + 1))
    for get, _, area in _each(theirs, "", ours.areas):
        fields = [get(f"SF0{number}") + (number in (34, 35)) for number in range(31, 38)]
        yield from zip(area, fields, strict=True)


def _ocb(ours, theirs):
    get = _getter(theirs, "")
    yield from ((ours.last, theirs.SF010), (ours.regional, theirs.SF009))
    yield ours.ephemeris_type, get("SF016", "SF017", "SF096", "SF097", "SF098")
    yield len(ours.blocks), get("SF011", "SF012", "SF093", "SF094", "SF095").bit_count()
    for get, suffix, block in _each(theirs, "", ours.blocks):
        yield block.usable, not get("SF013")
        if not block.usable:
            continue
        yield block.satellite % PER_SYSTEM + 1, get("PRN")
        yield block.continuity, _bound(SF015_ENUM, get("SF015"))
        yield from zip(map(bool, block[3:]), map(get, ("SF014O", "SF014C", "SF014B")), strict=True)
        if block.orbit:
            yield block.orbit.iod, get("SF018", "SF019", "SF099", "SF100", "SF101")
            yield from zip(block.orbit.offset, map(get, ("SF020R", "SF020A", "SF020C")), strict=True)
            yield from [(math.degrees(block.orbit.yaw), get("SF021"))] if theirs.SF008 else []
        if block.clock:
            clock = _bound(SF015_ENUM, get("SF022")), get("SF020CK"), _bound(SF024_ENUM, get("SF024"))
            yield from zip(block.clock, clock, strict=True)
        if block.biases:
            yield from _biases(block.biases, theirs, suffix, SLOT_SIGNALS[ours.system])


def _signal(kind, signal):
    """pyspartn reads the values of Galileo's E5 and E6, but has no names for their slots."""
    system, _, code, _ = SIGNALS[signal]
    return NA if system == GALILEO and code in ("8Q", "6C") else kind + code


def _biases(ours, theirs, suffix, signals):
    get = _getter(theirs, suffix)
    yield len(ours.phase), get("SF025", "SF026", "SF102", "SF103", "SF104").bit_count()
    yield len(ours.code), get("SF027", "SF028", "SF105", "SF106", "SF107").bit_count()
    for get, _, (slot, bias) in _each(theirs, suffix, ours.phase.items()):
        assert get("PhaseBias") == _signal("L", signals[slot])
        yield from zip(bias, (get("SF023"), _bound(SF015_ENUM, get("SF015")), get("SF020PB")), strict=True)
    for get, _, (slot, bias) in _each(theirs, suffix, ours.code.items()):
        assert get("CodeBias") == _signal("C", signals[slot])
        yield bias, get("SF029")


def _surface(surfaces, row, theirs, suffix, small, large, residuals):
    names = [[f"SF0{first + k}{part}" for first in (small, large)] for k, part in enumerate(["", "a", ""])]
    names.insert(2, [name.replace("a", "b") for name in names[1]])
    get = _getter(theirs, suffix)
    yield from ((value, get(*name)) for value, name in zip(surfaces.coefficients[row], names, strict=False))
    yield from ((value, get(*residuals)) for get, _, value in _each(theirs, suffix, surfaces.residuals[row]))


def _hpac(ours, theirs):
    yield from ((ours.area_issue, theirs.SF068), (len(ours.blocks), theirs.SF030 + 1))
    for get, suffix, (area, nodes, troposphere, ionosphere) in _each(theirs, "", ours.blocks):
        yield from ((area, get("SF031")), (nodes, get("SF039")))
        yield from ((bool(troposphere), get("SF040T") > 0), (bool(ionosphere), get("SF040I") > 0))
        if troposphere:
            yield from zip(troposphere[:2], (_bound(SF042_ENUM, get("SF042")), get("SF043")), strict=True)
            yield from _surface(troposphere.wet, 0, theirs, suffix, 45, 48, ("SF052", "SF053"))
        for get, own, row in _each(theirs, suffix, range(len(ionosphere.satellites) if ionosphere else 0)):
            yield ionosphere.satellites[row] % PER_SYSTEM + 1, get("PRN")
            yield ionosphere.qualities[row], _bound(SF055_ENUM, get("SF055"))
            yield from _surface(
                ionosphere.slants, row, theirs, own, 57, 60, ("SF064", "SF065", "SF066", "SF067")
            )


def compare_with_pyspartn(stream):
    """Returns how many frames and values agree; one that does not fails an assertion."""
    decoder, values = SpartnDecoder(), 0
    messages = decoder.feed(stream, last=True)
    assert not decoder.dropped
    reader = SPARTNReader(io.BytesIO(stream), decode=True, quitonerror=2)
    for (time, ours, *source), (_, theirs) in zip(messages, reader, strict=True):
        system = getattr(ours, "system", 0)
        kind = "GAD" if isinstance(ours, Gad) else f"{type(ours).__name__.upper()}-{_SYSTEMS[system]}"
        assert theirs.identity == f"SPARTN-1X-{kind}" and ours.issue == theirs.SF005
        assert [time_tag(time, system), *source] == [
            theirs.gnssTimeTag,
            theirs.solutionId,
            theirs.solutionProcId,
        ]
        pairs = np.array(list({Gad: _gad, Ocb: _ocb}.get(type(ours), _hpac)(ours, theirs)), float)
        assert np.allclose(*pairs.T, rtol=0, atol=1e-9, equal_nan=True), kind
        values += len(pairs)
    return len(messages), values
