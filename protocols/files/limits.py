"""How large input may be. Each limit is several times the largest real file of its kind."""

from protocols.gnss.errors import InputError

MIB = 1 << 20

# Files that are read whole, once unpacked.
STATION_LIST_BYTES = 4 * MIB  # 40,000 stations
SINEX_BYTES = 256 * MIB  # the covariances of 1,400 stations
BLQ_BYTES = 16 * MIB  # 15,000 stations
ORBIT_BYTES = 128 * MIB  # navigation and SP3; a day of all systems has about 25 MB
ANTEX_BYTES = 256 * MIB
MOST_LINES = 2_000_000  # in any of them

LONGEST_LINE = MIB  # this lets pass the run of zeros that a power cut leaves in a file
RINEX_HEADER_BYTES = MIB
MOST_STRAY_LINES = 100_000  # in a row, between RINEX epochs
MOST_SP3_EPOCHS = 20_000  # in a file: a day at 5 s

# GNSS data packs at most about twentyfold. Small files may do better.
MOST_EXPANSION = 100
ANY_EXPANSION_BYTES = 32 * MIB
MOST_MEMBERS = 10_000  # of an archive
DEEPEST_ARCHIVE = 3


class LimitError(InputError):
    """Input beyond one of these limits, which its text names."""


class LineLimitError(LimitError):
    """Text that stops being lines of its format, as damage may leave it. What came before may be sound."""


def in_mib(size: int) -> str:
    return f"{size // MIB} MiB"
