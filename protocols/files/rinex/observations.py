"""RINEX observation files, read as a stream of events."""

import re
from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from typing import TypeAlias

import numpy as np

from protocols.files.calendar import parse_time, to_gps
from protocols.files.limits import MOST_STRAY_LINES, RINEX_HEADER_BYTES, LineLimitError, in_mib
from protocols.files.rinex.header import Header
from protocols.files.rinex.records import DAMAGED, INCOMPLETE, read_records
from protocols.files.source import Source
from protocols.files.text import decode_text, printable
from protocols.gnss.misdated import without_misdated
from protocols.gnss.observations import OBSERVATION, SLIP, Epoch
from protocols.gnss.signals import GLONASS, NO_CHANNEL, PER_SYSTEM, SATELLITE_COUNT, SYSTEMS, satellite_name
from protocols.gnss.station import Equipment, GlonassBiases, Position
from protocols.gnss.time import to_text

Event: TypeAlias = Epoch | Position | Equipment | GlonassBiases

# An epoch's first line: its time, which an event may leave blank, its flag and a count.
_EPOCH_2 = re.compile(rb"((?: [ \d]\d){5}[ \d]{3}\.[ \d]{7}| {26})  ([0-6])([ \d]{2}\d)")
_EPOCH_3 = re.compile(rb">( \d{4}(?: [ \d]\d){4}[ \d]{3}\.[ \d]{7}| {28})  ([0-6])([ \d]{2}\d)")
# The same with any spacing, as some writers have it.
_LOOSE = rb" *(\d{%b}(?: +\d\d?){4}) +(\d\d?(?:\.\d*)?) +([0-6])(?=[ \d]{2}) {0,3}(\d{1,3})"
_LOOSE_2 = re.compile(_LOOSE % b"1,4" + rb"(?: {0,2}(?=[A-Z])|(?= [ \d]\d))")
_LOOSE_3 = re.compile(b" ?>" + _LOOSE % b"2,4" + rb"(?=\s)")
_RECORD = re.compile(rb"(?: {16})*[ \d-]{10}\.\d{3}")
_POWER_FAILURE = 1
_SLIP_RECORDS = 6
# Bytes that are held of one epoch, so that a file whose epoch never ends is not read into memory.
_LONGEST_EPOCH = 1 << 20
# How many unknown satellites or types a note names, so that a damaged file cannot make it endless.
_NAMES_SHOWN = 30
_LOST = {
    "cut off": "ends in the middle of an epoch",
    "damaged": "has damaged lines",
    "future": "jumps ahead in time and back again",
    "order": "repeats epochs or steps back in time",
}


class ObservationReader:
    """Reads a file once. `channels` are those of GLONASS satellites that the header does not list.

    Rows have no lock time, because the format has none.
    """

    def __init__(self, source: Source, channels: Mapping[int, int] | None = None, systems: str = SYSTEMS):
        self.header = Header()
        self.dropped: Counter[str] = Counter()  # epochs, by reason
        self._source = source
        self._systems = systems
        self._given_channels = channels or {}
        self._chunks = source.text_chunks()
        self._text = b""
        self._bytes = np.frombuffer(b"", np.uint8)
        self._at = 0
        self._ended = False
        self._told: list[Position | Equipment | GlonassBiases] = []
        self._latest = -1
        self._first_loss: dict[str, int] = {}
        self._seen = np.zeros(SATELLITE_COUNT, bool)
        self._filled = np.zeros((len(SYSTEMS), 1), np.int64)  # values by column, under the present header
        self._unused: dict[tuple[int, int], str] = {}  # the type in each column that is not read
        self._unknown_types: dict[str, None] = {}
        self._unknown_satellites: set[bytes] = set()

    def events(self) -> Generator[Event, None, None]:
        """What the header says, then the epochs in rising order, with any change of header between them."""
        with closing(self._chunks):
            self._read_header()
            yield from self._apply_header()
            for event in without_misdated(self._sound_body(), lambda _: self._lose("future")):
                if not isinstance(event, Epoch) or self._in_order(event):
                    yield event
        self._report()

    def _refill(self) -> bool:
        if self._ended:
            return False
        chunk = next(self._chunks, None)
        if chunk is None:
            self._ended = True
            chunk = b"" if self._text.endswith(b"\n") else b"\n"
        self._text = self._text[self._at :][-_LONGEST_EPOCH:] + chunk
        self._at = 0
        self._bytes = np.frombuffer(self._text, np.uint8)
        return True

    def _peek(self) -> bytes | None:
        """The current line with its newline, or None at the end."""
        while (end := self._text.find(b"\n", self._at)) < 0:
            if not self._refill():
                return None
        return self._text[self._at : end + 1]

    def _take(self) -> bytes | None:
        line = self._peek()
        self._at += len(line or b"")
        return line

    def _read_header_line(self, line: bytes) -> bool:
        try:
            return self.header.read(decode_text(line))
        except ValueError as error:
            raise self._source.error(f"its header line {error} is unreadable. Correct that line.") from error

    def _read_header(self) -> None:
        size = 0
        while (line := self._take()) is not None and not line.rstrip().endswith(b"END OF HEADER"):
            if (size := size + max(len(line), 80)) > RINEX_HEADER_BYTES:
                raise self._source.beyond(
                    f"has a header longer than the limit of {in_mib(RINEX_HEADER_BYTES)}."
                )
            self._read_header_line(line)
        if not self.header.version:
            raise self._source.error("is not a RINEX observation file, or its first line is damaged.")
        if line is None:
            raise self._source.error("is cut off inside its header. Fetch the file again.")
        if not any(self.header.types.values()):
            raise self._source.error("its header lists no observation types. Convert the raw data again.")

    def _apply_header(self) -> list[Position | Equipment | GlonassBiases]:
        """Returns what is new in it."""
        self._note_unknown_types()
        self._layout = self.header.layout(self._systems)
        self._filled = np.zeros((len(SYSTEMS), max(1, self._layout["fields"].max())), np.int64)
        self._unused = {
            (system, column): f"{letter} {name}"
            for system, letter in enumerate(SYSTEMS)
            for column, name in enumerate(self.header.types_of(letter))
            if letter in self._systems and column not in self._layout["column"][system]
        }
        self._channels = np.full(SATELLITE_COUNT, NO_CHANNEL, np.int64)
        for satellite, channel in {**self._given_channels, **self.header.channels}.items():
            self._channels[satellite] = channel
        self._rows = np.zeros(self._layout["signals"].sum() * PER_SYSTEM + 1, OBSERVATION)
        told = self._told
        self._told = self.header.events()
        return [event for event in self._told if event not in told]

    def _note_unknown_types(self) -> None:
        self._unknown_types |= {name: None for place, name in self._unused.items() if self._filled[place]}

    def _sound_body(self) -> Iterator[Event]:
        """Text that stops being lines is damage like any other, if epochs came before it."""
        try:
            yield from self._body()
        except LineLimitError as error:
            if not self._seen.any():
                raise
            cause = str(error).removeprefix(f"{self._source.path}: ")
            self._source.note(f"{cause} What lies before that place is used.")

    def _epoch_line(self, line: bytes) -> re.Match[bytes] | None:
        """One that is off its columns is put back on them, where the satellites' names are looked for."""
        old = self.header.version < 3
        strict = _EPOCH_2 if old else _EPOCH_3
        if (found := strict.match(line)) and not (old and line[32:33] == b" " and line[33:34].isalpha()):
            return found
        if not (loose := (_LOOSE_2 if old else _LOOSE_3).match(line)):
            return None
        year, *others = map(int, loose[1].split())
        start = b"%3d" % (year % 100) if old else b"> %04d" % year
        start += b"".join(b"%3d" % number for number in others)
        start += b"%11.7f  %b%3d" % (float(loose[2]), loose[3], int(loose[4]))
        self._text = start + self._text[self._at + loose.end() :]
        self._at = 0
        self._bytes = np.frombuffer(self._text, np.uint8)
        return strict.match(start)

    def _body(self) -> Iterator[Event]:
        astray = False
        strays = 0
        while (line := self._peek()) is not None:
            found = self._epoch_line(line)
            if (strays := 0 if found else strays + 1) > MOST_STRAY_LINES:
                limit = f"the limit of {MOST_STRAY_LINES:,} lines in a row that belong to no epoch"
                raise LineLimitError(f"{self._source.path}: has more than {limit}.")
            if found and _POWER_FAILURE < int(found[2]) < _SLIP_RECORDS:
                yield from self._event_records(int(found[3].replace(b" ", b"0")))
            elif found:
                epoch = self._epoch(found)
                astray = epoch is None
                if epoch is None:
                    self._take()
                elif int(found[2]) != _SLIP_RECORDS and len(epoch.rows):
                    yield epoch
            elif line.rstrip().endswith(b"RINEX VERSION / TYPE"):  # files that were joined end to end
                self._read_header()
                yield from self._apply_header()
            else:
                self._take()
                if line.strip() and not astray and not line.rstrip().endswith(b"COMMENT"):
                    self._lose("cut off" if self._peek() is None else "damaged")
                    astray = True

    def _event_records(self, count: int) -> list[Position | Equipment | GlonassBiases]:
        self._take()
        matter = [self._read_header_line(self._take() or b"") for _ in range(count)]
        return self._apply_header() if any(matter) else []

    def _epoch(self, found: re.Match[bytes]) -> Epoch | None:
        """Reads past the epoch, or counts it as lost and stays at a line that is of no use."""
        try:
            time = to_gps(parse_time(found[1]), self.header.time_scale)
            satellites = int(found[3])
        except ValueError:
            self._lose("damaged")
            return None
        old = self.header.version < 3
        while True:
            count, end, unknown = read_records(
                self._bytes, self._at, satellites, old, self._layout, self._channels, self._rows, self._filled
            )
            if count != INCOMPLETE or len(self._text) - self._at > _LONGEST_EPOCH // 2 or not self._refill():
                break
        if count < 0:
            self._lose("damaged" if count == DAMAGED and not self._ended else "cut off")
            return None
        self._at = end
        if unknown and len(self._unknown_satellites) < _NAMES_SHOWN:
            self._unknown_satellites.add(self._text[unknown : unknown + 3])
        if old and _RECORD.match(self._peek() or b""):  # a line too many: values are on the wrong satellites
            self._lose("damaged")
            return None
        # Copied as bytes, which is much quicker than field by field.
        rows = self._rows[:count].view(np.uint8).copy().view(OBSERVATION)
        if int(found[2]) == _POWER_FAILURE:
            rows["flags"] |= SLIP
        self._seen[rows["satellite"]] = True
        return Epoch(time, rows)

    def _in_order(self, epoch: Epoch) -> bool:
        if epoch.time <= self._latest:
            self._lose("order")
            return False
        self._latest = epoch.time
        return True

    def _lose(self, reason: str) -> None:
        self.dropped[reason] += 1
        self._first_loss.setdefault(reason, self._latest)

    def _report(self) -> None:
        for reason, count in self.dropped.items():
            before = self._first_loss[reason]
            where = f"after {to_text(before)}" if before >= 0 else "at its start"
            self._source.note(
                f"{_LOST[reason]} {where}. Epochs left out: {count}; the others are used. "
                "If you need them, fetch or convert the file again."
            )
        self._note_unknown_types()
        if self._unknown_types:
            names = ", ".join(list(self._unknown_types)[:_NAMES_SHOWN])
            self._source.note(
                f"these observation types are not known, so their values are left out: {names}."
            )
        if self._unknown_satellites:
            names = printable(decode_text(b" ".join(sorted(self._unknown_satellites))))
            self._source.note(f"satellites of an unknown system or number are left out, such as {names}.")
        without = np.flatnonzero(self._seen & (self._channels == NO_CHANNEL)).tolist()
        if unknown := [satellite for satellite in without if satellite // PER_SYSTEM == GLONASS]:
            self._source.note(
                f"the frequency channel of {' '.join(map(satellite_name, unknown))} is not known, so their "
                "phases are left out. Add a GLONASS navigation file that has them."
            )
