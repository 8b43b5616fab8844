"""Fetches antenna calibrations."""

import re
import shutil
import tempfile
import time
from http.client import HTTPException
from pathlib import Path
from typing import IO
from urllib.error import HTTPError, URLError
from urllib.request import urlopen

from protocols.files.antex import read_antex
from protocols.files.limits import ANTEX_BYTES, in_mib
from protocols.files.text import printable
from protocols.gnss.errors import InputError

IGS_ANTEX = "https://files.igs.org/pub/station/general/igs20.atx"
_SILENCE = 30.0  # s
_LONGEST = 3600.0  # s
_PIECE = 1 << 16


def address_of(antex: str) -> str | None:
    """The address that `--antex` stands for, or None for a file."""
    if antex.lower() == "igs" and not Path(antex).is_file():
        return IGS_ANTEX
    return antex if "://" in antex else None


def download_path(address: str, folder: Path) -> Path:
    name = address.partition("?")[0].rpartition("/")[2]
    return folder / (name if re.fullmatch(r"\w[\w.-]{0,80}\.atx(\.\w+)?", name, re.I) else "antennas.atx")


def download_antex(address: str, path: Path) -> None:
    """`path` appears only once it is whole and reads as ANTEX."""
    if not re.match(r"https?://[^@/]+(/|$)", address, re.I):
        raise InputError("--antex takes a file, `igs`, or an http:// or https:// address without a login.")
    shown = printable(address.partition("?")[0])
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".download") as scratch:
        draft = Path(scratch, path.name)
        try:
            with draft.open("wb") as file:
                _fetch(address, file)
            read_antex(draft, _refuse)
        except (OSError, HTTPException, ValueError) as error:
            remedy = "Fetch it some other way, and give the file with --antex."
            raise InputError(f"{shown} cannot be downloaded: {_cause(error)}. {remedy}") from None
        except InputError as error:
            raise InputError(str(error).replace(str(draft), shown)) from None
        shutil.move(draft, path)


def _refuse(damage: str) -> None:
    raise InputError(damage)


def _fetch(address: str, file: IO[bytes]) -> None:
    deadline = time.monotonic() + _LONGEST
    with urlopen(address, timeout=_SILENCE) as reply:
        stated = int(reply.headers.get("Content-Length", 0))
        while max(stated, file.tell()) <= ANTEX_BYTES:
            if not (piece := reply.read1(_PIECE)):
                if file.tell() < stated:
                    raise ValueError("the connection ended before the file did")
                return
            file.write(piece)
            if time.monotonic() > deadline:
                raise ValueError("it takes more than an hour")
    raise ValueError(f"it is larger than the limit of {in_mib(ANTEX_BYTES)}")


def _cause(error: Exception) -> str:
    if isinstance(error, HTTPError):
        error.close()
        return f"the server answers {error.code}"
    reason = error.reason if isinstance(error, URLError) else error
    return printable(str(getattr(reason, "strerror", None) or reason))[:200]
