"""Casters offer one station in several forms. Which streams are those, and which is the richest."""

import re
from typing import NamedTuple

from protocols.ntrip.sourcetable import SourcetableEntry

MSM = re.compile(r"\b1(0[789]|1[0-3])([4-7])\b|MSM", re.IGNORECASE)
ANY_MESSAGE = re.compile(r"\b[14]\d{3}\b")
# What a mountpoint says of its format or its systems, before or after the station's name.
_FORMAT = r"RTCM(?:[_-]?V?\d(?:[._]?[\dX])?)?|MSM\d?"
_SYSTEM = r"GPS|GLO(?:NASS)?|GAL(?:ILEO)?|BDS|BEIDOU|QZSS?"
_WORD = rf"{_FORMAT}|(?:{_SYSTEM})+|[RV]?3[0-4X]?|G[GRECBJ]{{1,4}}|[34]G|M?GNSS|MULTI|LEGACY"
_AFFIXES = re.compile(rf"^(?:(?:{_FORMAT})[_.-])+|(?:[_.-](?:{_WORD})|{_FORMAT})+$")
_NUMBERED = re.compile(r"(\w{3}[A-Z])\d|(\w{4})0")  # HILL0 is of HILL, but FARM12 is not of FARM1
_VERSION = re.compile(r"RTCM[\W_]*V?3[._]?(\d)", re.IGNORECASE)
_FIRST_VERSION_WITH_MSM = 2  # RTCM 3.2
_SYSTEM_NAMES = ("GPS", "GLO", "GAL", "BDS|BEI|COMPASS|CMP", "QZS")


class Richness(NamedTuple):
    """The greater is the richer, field by field."""

    msm: bool
    systems: int
    version: int  # the x of RTCM 3.x
    msm_kind: int  # 4 to 7, where the table lists the messages


def stem(mountpoint: str) -> str:
    """HILL for HILL_RTCM32, RTCM3-HILL, HILLMSM and HILL0."""
    name = _AFFIXES.sub("", mountpoint.upper()[:60]) or mountpoint.upper()
    numbered = _NUMBERED.fullmatch(name)
    return (numbered[1] or numbered[2]) if numbered else name


def richness(stream: SourcetableEntry) -> Richness:
    """By the messages that the table lists; without those, by its version of RTCM and its systems."""
    words = f"{stream.format} {stream.details} {stream.mountpoint}"
    version = max(map(int, _VERSION.findall(words)), default=0)
    if numbers := [found for found in MSM.findall(stream.details) if found[0]]:
        systems = len({system for system, _ in numbers})
        return Richness(True, systems, version, max(int(kind) for _, kind in numbers))
    systems = sum(bool(re.search(name, stream.systems.upper())) for name in _SYSTEM_NAMES)
    if ANY_MESSAGE.search(stream.details):
        return Richness(bool(MSM.search(stream.details)), systems, version, 0)
    # The older messages carry GPS and GLONASS only.
    msm = "MSM" in words.upper() or version >= _FIRST_VERSION_WITH_MSM or systems > 2
    return Richness(msm, systems, version, 0)
