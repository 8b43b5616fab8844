"""Messages about a station: position, equipment, GLONASS biases, date and text.

Decoders take a payload; encoders return whole frames.
"""

from collections.abc import Mapping

from protocols.gnss.ephemeris import Vector
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import (
    DAY,
    GPS_EPOCH_MJD,
    SECOND,
    from_utc,
    leap_seconds,
    to_utc,
)
from protocols.rtcm.bits import BitReader, BitWriter, Field, MalformedMessageError, message_type, pack
from protocols.rtcm.framing import frame

_X, _Y, _Z = (Field(axis, 38, "signed", 1e-4) for axis in "xyz")
_HEAD = (Field("type", 12), Field("station_id", 12))
_POSITION = (
    *_HEAD, Field("", 6), Field("systems", 3), Field("virtual", 1),
    _X, Field("one_oscillator", 1), Field("", 1), _Y, Field("quarter_cycle", 2), _Z,
)  # fmt: skip
_HEIGHT = Field("height", 16, scale=1e-4)
_PHYSICAL = (*_HEAD, Field("physical_id", 12), Field("", 6), _X, _Y, _Z)
_DATED = (*_HEAD, Field("mjd", 16), Field("second", 17))
_ANNOUNCEMENT = (Field("type", 12), Field("synchronous", 1), Field("interval", 16, scale=0.1))
_BIAS = Field("bias", 16, "signed", 0.02)
_BIAS_SIGNALS = ("1C", "1P", "2C", "2P")
_NO_BIAS = -(1 << 15)
_LONGEST_NAME = 31
_NAME_MARK = "rtserver station "
_MOST_CHARACTERS = 127
_MOST_TEXT_BYTES = 255


def _start(number: int, station_id: int) -> BitWriter:
    writer = BitWriter()
    writer.write(_HEAD, {"type": number, "station_id": station_id})
    return writer


def _start_dated(number: int, station_id: int, time: int) -> BitWriter:
    day, rest = divmod(to_utc(time), DAY)
    mjd = (GPS_EPOCH_MJD + day) % (1 << 16)  # The field runs over in April 2038, and then dates nothing.
    writer = BitWriter()
    writer.write(
        _DATED,
        {"type": number, "station_id": station_id, "mjd": mjd, "second": rest // SECOND},
    )
    return writer


def decode_position(payload: bytes) -> Position:
    """1005 or 1006."""
    reader = BitReader(payload)
    fields = reader.read(_POSITION)
    height = reader.value(_HEIGHT) if fields["type"] == 1006 else 0.0
    point = fields["x"], fields["y"], fields["z"]
    return Position(point, height, bool(fields["virtual"]), fields["station_id"])


def encode_position(position: Position, *, with_height: bool = True) -> bytes:
    """1006, or 1005 without the height. A height that 1006 cannot hold gives 1005 too."""
    with_height = with_height and _HEIGHT.fits(position.height)
    fields = {
        "type": 1006 if with_height else 1005,
        "station_id": position.station_id,
        "systems": 0b111,
        "virtual": position.virtual,
        "one_oscillator": 1,
        "quarter_cycle": position.virtual,  # 1 is aligned; of a real station's phases we do not know
        "height": position.height,
        **dict(zip("xyz", position.reference_point, strict=True)),
    }
    return frame(pack((*_POSITION, _HEIGHT) if with_height else _POSITION, fields))


def encode_physical_station(station_id: int, physical_id: int, reference_point: Vector) -> bytes:
    """1032: the real station behind a virtual one."""
    fields = {"type": 1032, "station_id": station_id, "physical_id": physical_id}
    return frame(pack(_PHYSICAL, fields | dict(zip("xyz", reference_point, strict=True))))


def decode_equipment(payload: bytes) -> Equipment:
    """1007, 1008 or 1033."""
    reader = BitReader(payload)
    reader.read(_HEAD)
    names = [reader.counted()]
    reader.unsigned(8)  # the antenna's set-up id
    names += [reader.counted() for _ in range({1007: 0, 1008: 1, 1033: 4}[message_type(payload)])]
    return Equipment(*(name.decode("latin-1").replace("\0", " ").strip() for name in names))


def encode_equipment(equipment: Equipment, station_id: int = 0) -> bytes:
    """1008 and 1033, since rovers differ in which they want."""
    e = equipment
    frames = b""
    antenna, *others = (
        name.encode("latin-1", "replace")[:_LONGEST_NAME]
        for name in (e.antenna, e.antenna_serial, e.receiver, e.firmware, e.receiver_serial)
    )
    for number, names in ((1008, others[:1]), (1033, others)):
        writer = _start(number, station_id)
        writer.counted(antenna)
        writer.unsigned(8, 0)
        for name in names:
            writer.counted(name)
        frames += frame(writer.payload())
    return frames


def decode_glonass_biases(payload: bytes) -> GlonassBiases:
    """1230."""
    reader = BitReader(payload)
    reader.read(_HEAD)
    aligned = reader.unsigned(4) >> 3
    present = [code for code in _BIAS_SIGNALS if reader.unsigned(1)]
    steps = {code: reader.signed(_BIAS.bits) for code in present}
    return GlonassBiases(bool(aligned), {code: n * _BIAS.scale for code, n in steps.items() if n != _NO_BIAS})


def encode_glonass_biases(biases: GlonassBiases, station_id: int = 0) -> bytes:
    writer = _start(1230, station_id)
    writer.unsigned(4, biases.aligned << 3)
    for code in _BIAS_SIGNALS:
        writer.unsigned(1, code in biases.biases)
    for code in _BIAS_SIGNALS:
        if code in biases.biases:
            writer.value(_BIAS, biases.biases[code])
    return frame(writer.payload())


def decode_date(payload: bytes) -> int:
    """The time at which a 1013 or a 1029 was made."""
    fields = BitReader(payload).read(_DATED)
    return from_utc((fields["mjd"] - GPS_EPOCH_MJD) * DAY + fields["second"] * SECOND)


def encode_system_parameters(time: int, station_id: int = 0, intervals: Mapping[int, float] = {}) -> bytes:
    """1013: the date, the leap seconds, and the seconds between messages of each type."""
    writer = _start_dated(1013, station_id, time)
    writer.unsigned(5, len(intervals))
    writer.unsigned(8, leap_seconds(time))
    for number, interval in intervals.items():
        writer.write(_ANNOUNCEMENT, {"type": number, "synchronous": 1, "interval": interval})
    return frame(writer.payload())


def decode_text(payload: bytes) -> str:
    """1029."""
    reader = BitReader(payload)
    reader.read((*_DATED, Field("characters", 7)))
    return reader.counted().decode(errors="replace")


def decode_station_name(payload: bytes) -> str:
    """The name in a 1029 of `encode_station_name`; empty for any other."""
    try:
        mark, _, name = decode_text(payload).partition(_NAME_MARK)
    except MalformedMessageError:
        return ""
    return name if not mark and name.isprintable() else ""


def encode_station_name(name: str, time: int, station_id: int = 0) -> bytes:
    """As a 1029, since RTCM has no message for it."""
    return encode_text(_NAME_MARK + name, time, station_id)


def encode_text(text: str, time: int, station_id: int = 0) -> bytes:
    """1029. The text is cut to 127 characters and 255 bytes."""
    text = text[:_MOST_CHARACTERS].encode(errors="replace")[:_MOST_TEXT_BYTES].decode(errors="ignore")
    writer = _start_dated(1029, station_id, time)
    writer.unsigned(7, len(text))
    writer.counted(text.encode())
    return frame(writer.payload())
