"""Logs in a receiver's own format. RTKLIB makes RINEX of them, in a process that may crash alone."""

import re
import shutil
import subprocess
import sys
from contextlib import closing, suppress
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from protocols.files.kinds import FileKind
from protocols.files.rinex.observations import ObservationReader
from protocols.files.source import Scratch, Source
from protocols.gnss.errors import InputError
from protocols.gnss.observations import Epoch


class RawFormat(NamedTuple):
    maker: str
    sign: re.Pattern[bytes]  # the start of its messages: four bytes or more, which chance seldom gives
    library: str  # its name in pyrtklib5
    convbin: str
    wanted: str  # the messages with observations
    options: str = ""  # for RTKLIB's decoder


def _sign(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern, re.DOTALL)


RAW_FORMATS = (
    # Without that option, RTKLIB calls every tracking mode of a band X.
    RawFormat(
        "u-blox", _sign(rb"\xb5\x62(\x02[\x10\x11\x13\x15]|\x01[\x02\x03\x07\x35].[\x00-\x03])"),
        "STRFMT_UBX", "ubx", "RXM-RAWX and RXM-SFRBX", "-MULTICODE",
    ),
    # MeasEpoch, Meas3Ranges, PVTGeodetic and ReceiverTime, of any revision.
    RawFormat(
        "Septentrio", _sign(rb"\$@..([\xbb\xa7][\x0f\x2f\x4f]|\x0d[\x10\x30]|\x1a\x17).[\x00-\x3f]"),
        "STRFMT_SEPT", "sbf", "MeasEpoch and the raw navigation blocks",
    ),
    RawFormat("NovAtel", _sign(rb"\xaa\x44\x12\x1c"), "STRFMT_OEM4", "nov", "RANGECMPB and RAWEPHEMB"),
    RawFormat("Unicore", _sign(rb"\xaa\x44\xb5..[\x00-\x0f]"), "STRFMT_UNICORE", "unicore", "OBSVMB"),
    RawFormat("Javad", _sign(rb"JP055RLOGF|~~005"), "STRFMT_JAVAD", "javad", "the default message set"),
    # Two records of observations, or a file that opens with the site's.
    RawFormat(
        "BINEX", _sign(rb"\xe2\x7f..?\x05.{8,9000}?\xe2\x7f..?\x05|\A\xe2(\x00|\x7f..?[\x00-\x05])"),
        "STRFMT_BINEX", "binex", "record 0x7f-05",
    ),
)  # fmt: skip
# How many chunks of a log are searched for its format, so that a large file is not read whole for that.
_PROBED = 4
_START = 60.0  # s that a converter may take on any log, however small, before it counts as hung
_SLOWEST = 200_000  # bytes a second: a fiftieth of RTKLIB's usual speed


def _start_of(source: Source) -> bytes:
    with closing(source.chunks()) as chunks:
        return b"".join(islice(chunks, _PROBED))


def raw_format(source: Source) -> RawFormat | None:
    """The one with most messages near the start."""
    head = _start_of(source)
    if head.isascii():  # text that only quotes a sign
        return None
    counts = [len(raw.sign.findall(head)) for raw in RAW_FORMATS]
    return RAW_FORMATS[counts.index(max(counts))] if any(counts) else None


def converted(source: Source, raw: RawFormat) -> list[tuple[FileKind, Source]]:
    """The log's observations and its ephemerides, if it has them."""
    scratch = Scratch()
    what = f"is a receiver's log ({raw.maker})"
    outputs = {FileKind.OBSERVATIONS: scratch.path / "obs", FileKind.NAVIGATION: scratch.path / "nav"}
    commands = _commands(raw, *outputs.values())
    if not commands:
        other = "" if raw.maker == "Unicore" else ", or RTKLIB's convbin (`apt install rtklib`)"
        raise source.error(f"{what}, which RTKLIB must convert. Install it: `pip install pyrtklib5`{other}.")
    commands = _richest_first(commands, source, scratch.path / "start", outputs)
    # Under a plain name, since RTKLIB expands % and * in one and unpacks by its ending.
    log = source.copy_to(scratch.path / "log")
    failed = []
    for name, command in commands.items():
        if not outputs[FileKind.OBSERVATIONS].exists() and not _run(command, log):
            failed.append(name)
    log.unlink()
    found: list[tuple[FileKind, Source]] = []
    for kind, file in outputs.items():
        if file.exists() and file.stat().st_size:
            found.append((kind, part := scratch.part(source, source.path, file)))
            part.maker = raw.maker
    if failed and not found:
        raise source.error(f"{what}, on which {' and '.join(failed)} failed. It may be damaged.")
    if failed:
        source.note(f"{what}, on which {failed[0]} failed. Part of it may be missing.")
    if not outputs[FileKind.OBSERVATIONS].exists():
        newer = "" if "pyrtklib5" in commands else ", or try a newer RTKLIB: `pip install pyrtklib5`"
        text = f"{what} without observations. Set the receiver to log {raw.wanted}{newer}."
        if not found:
            raise source.error(text)
        source.note(text)
    return found


def _commands(raw: RawFormat, observations: Path, navigation: Path) -> dict[str, list[str]]:
    """To be tried in turn, with the log's path appended. pyrtklib5 knows the newer receivers."""
    commands = {}
    files = [str(observations), str(navigation)]
    if find_spec("pyrtklib5"):
        script = str(Path(__file__).with_name("rtklib_convert.py"))
        commands["pyrtklib5"] = [sys.executable, "-P", script, raw.library, raw.options, *files]
    if program := shutil.which("convbin"):
        options = ["-r", raw.convbin, "-ro", raw.options, "-v", "3.04", "-f", "6", "-od", "-os"]
        commands["convbin"] = [program, *options, "-o", files[0], "-n", files[1]]
    return commands


def _richest_first(
    commands: dict[str, list[str]], source: Source, sample: Path, outputs: dict[FileKind, Path]
) -> dict[str, list[str]]:
    """By the signals that each gets from the log's start. Builds of RTKLIB drop different ones, silently."""
    if len(commands) == 1:
        return commands
    sample.write_bytes(_start_of(source))
    values = dict.fromkeys(commands, 0)
    observations = outputs[FileKind.OBSERVATIONS]
    for name, command in commands.items():
        if _run(command, sample):
            with suppress(InputError):  # there is no such file where it found no observations
                events = ObservationReader(Source(observations, lambda _: None)).events()
                values[name] = sum(len(event.rows) for event in events if isinstance(event, Epoch))
        for file in outputs.values():
            file.unlink(missing_ok=True)
    return dict(sorted(commands.items(), key=lambda item: -values[item[0]]))


def _run(command: list[str], log: Path) -> bool:
    """False if it crashed or hung. convbin's own exit status is not zero for a log without data."""
    quiet = subprocess.DEVNULL
    patience = _START + log.stat().st_size / _SLOWEST
    try:
        done = subprocess.run(
            [*command, str(log)], stdin=quiet, stdout=quiet, stderr=quiet, cwd=log.parent, timeout=patience
        )
    except (subprocess.TimeoutExpired, OSError):
        return False
    return done.returncode in (0, 255)
