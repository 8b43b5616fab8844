"""What a path says of its station. All results are in capitals, and empty where it says nothing."""

import os
import re
from datetime import datetime
from pathlib import Path
from unicodedata import normalize

from protocols.files.text import printable
from protocols.gnss.time import from_datetime

_ENDING = re.compile(
    r"\.(GZ|BZ2|XZ|Z|ZIP|TAR|T[GX]Z|RTCM3?|RT3|RNX|CRX|OBS|\d\d[OD_]|UBX|SBF|UNC|GPS|JPS|BNX|BIN|RAW|LOG|DAT|TXT)"
    r"(\.|$)"
)
# The nine-character name, as a mountpoint too; or four characters, the day of the year and a session.
_IGS = re.compile(r"([A-Z0-9]{4})(\d\d[A-Z]{3}\d?|(?!000)([0-2]\d\d|3[0-6]\d)[0A-X](\d\d)?)($|[-_.])")
_OLD_RINEX = re.compile(r"(.{4})\d{3}.{0,3}\.\d\d[OD](\.|$)")
_TIME = re.compile(r"(_[RSU]_)?(19[89]|20\d)\d([-_.]?[01]\d[-_.]?[0-3]\d|[-_.]?[0-3]\d\d)([-_.:T ]?\d)*")
# What people add to a name to tell a station's files apart.
_REMARK = re.compile(r"[-_. ](MSM\d?|RTCM3?|RAW|LOG|OBS|PART\d+|\d+(S|HZ)|\d{6,}|20\d\d)$")
_NO_NAME = re.compile(
    r"GNSS([-_]?\d)?|RTKBASE|LOGS?|RAW|DATA|OBS|RINEX|RTCM3?|UBX|ARCHIVES?|BACKUPS?|UNKNOWN|\d{1,3}|20\d\d"
)
_SEPARATORS = "-_. "
_FOLDERS_ASKED = 6  # as in BASE/rtkbase/data/2026/03/03


def _plain(path: Path) -> str:
    """With accents composed, as in a station list. macOS stores them apart."""
    return printable(normalize("NFC", path.name)).upper()


def stem_of(path: Path) -> str:
    name = _plain(path)
    found = _ENDING.search(name)
    return name[: found.start()] if found else name.rpartition(".")[0] or name


def label_of(stem: str) -> str:
    """Without its date and time."""
    found = _TIME.search(stem)
    return (
        (stem[: found.start()].strip(_SEPARATORS) or stem[found.end() :].strip(_SEPARATORS))
        if found
        else stem
    )


def name_in(stem: str) -> str:
    """DELF for `DELF0010` and `DELF00NLD_R_...`, and BASE1 for `BASE1_2024-05-07`."""
    if _TIME.match(stem):  # RTKBase calls the logs of every base DATE_TIME_GNSS-1
        return telling(name_in(label_of(stem)))
    if igs := _IGS.match(stem):
        return igs[1]
    name = label_of(stem)
    while (remark := _REMARK.search(name)) and remark.start():
        name = name[: remark.start()]
    return name


def telling(name: str) -> str:
    return "" if _NO_NAME.fullmatch(name) else name


def file_name(path: Path) -> str:
    old = _OLD_RINEX.match(_plain(path))
    return old[1] if old else name_in(stem_of(path))


def folder_name(path: Path) -> str:
    """Of the nearest folder or archive that is not named for a date or for what it holds."""
    for folder in Path(os.path.normpath(path.absolute())).parents[:_FOLDERS_ASKED]:
        if name := telling(name_in(_ENDING.split(_plain(folder))[0])):
            return name
    return ""


def date_in(path: Path) -> int | None:
    """Noon of the day in a name such as RTKBase gives."""
    found = re.search(r"(?<!\d)(20\d\d)-?([01]\d)-?([0-3]\d)", path.name)
    try:
        return from_datetime(datetime(int(found[1]), int(found[2]), int(found[3]), 12)) if found else None
    except ValueError:
        return None


def safe_stem(name: str) -> str:
    """A station's name as that of a file."""
    return re.sub(r"[^\w.-]|^\.", "_", name)


def is_written_for(path: Path, name: str) -> bool:
    """Whether `convert` or the archive would call a file of this station so."""
    pattern = re.escape(safe_stem(name)) + r"((00XXX)?_S_\d{11}_.*|\.(OBS|RNX|CRX|RTCM3)(\..*)?)"
    return bool(name and re.fullmatch(pattern, path.name, re.IGNORECASE))
