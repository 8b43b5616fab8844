"""The table of all conditions. A new condition is one entry in `Code`."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto


class Severity(StrEnum):
    INFO = auto()  # It is part of a normal start, and passes by itself.
    WARNING = auto()  # It costs some service, and is shown beside its subject.
    ALARM = auto()  # It needs the operator, and goes to the log, the history, the webhook and MQTT.


class About(StrEnum):
    """What the subject of a condition names."""

    STATION = auto()  # a station, or another source such as "orbits.ssr"
    GROUP = auto()  # a group of stations; the first has the name ""
    REGION = auto()
    SERVER = auto()  # a part of the server, or "" for the whole


@dataclass(frozen=True, eq=False)
class Entry:
    """`text` is a format string over a condition's `values`, its `subject` and the reader's `settings`."""

    about: About
    severity: Severity
    text: str
    # The station's own stream would mislead a rover too, so no rover falls back on it.
    faulty: bool = False
    # A start or a new connection often sets it right, so the alarm is told only when it has lasted a while.
    patient: bool = False
    # By the name of a true or false value: the words that stand in its place in `text` when it is true.
    clauses: dict[str, str] = field(default_factory=dict)


STATION, GROUP, REGION, SERVER = About
INFO, WARNING, ALARM = Severity

_AHEAD = "its epochs are dated ahead of the others': check that its stream is of the same time"
_SHIFT = (
    "its antenna is {east_cm:+.1f} cm east, {north_cm:+.1f} cm north and {up_cm:+.1f} cm up "
    "from its coordinates (σ {east_sigma:.1f}, {north_sigma:.1f} and {up_sigma:.1f} cm){uncalibrated}"
)
_UNCALIBRATED = {"uncalibrated": ", which is more than an antenna that is not in {settings.antex} explains"}
_SURVEY_AGAIN = "survey it again, or set {settings.hold}"
_FALLBACK = "{reason}, so rovers get their nearest station"


class Code(Enum):
    """The names appear in /status.json, in lower case, so a released one stays."""

    # A station's epochs do not reach the network.
    NO_OBSERVATIONS = Entry(STATION, INFO, "no observations yet")
    UNDATED = Entry(
        STATION,
        WARNING,
        "its stream is not of today and does not tell its week: add ephemerides, or give the date",
    )
    LATE = Entry(STATION, WARNING, "its epochs come {seconds:.1f} s after the others': raise the deadline")
    AHEAD = Entry(STATION, WARNING, _AHEAD)
    FAR_AHEAD = Entry(STATION, ALARM, _AHEAD, faulty=True)
    BETWEEN_SECONDS = Entry(
        STATION, WARNING, "its epochs are not on whole seconds: set the receiver to steer its clock"
    )
    ABSENT = Entry(STATION, WARNING, "no epoch in time")
    SILENT = Entry(STATION, WARNING, "no epoch in time for {seconds:.0f} s")
    NO_POSITION = Entry(
        STATION,
        ALARM,
        "no position: its stream has no 1005 or 1006, so list it in the stations file",
        faulty=True,
        patient=True,
    )
    SOURCE_PROBLEM = Entry(STATION, ALARM, "{problem}", patient=True)

    # A station's observations are of no use.
    CODES_DO_NOT_FIT = Entry(
        STATION, ALARM, "its codes do not fit its position: check the coordinates and its clock", faulty=True
    )
    ERRATIC = Entry(
        STATION,
        ALARM,
        "its observations are erratic (again and again a {cause}): check antenna and receiver",
        faulty=True,
    )
    FEW_SATELLITES = Entry(
        STATION, WARNING, "only {count} satellites on two bands: check its antenna and its sky"
    )
    NO_EPHEMERIDES = Entry(STATION, WARNING, "no ephemerides: add a source or a navigation file")
    NO_SATELLITES = Entry(
        STATION, WARNING, "no satellite on two bands: the network needs a dual-frequency receiver"
    )
    SINGLE_BAND = Entry(
        STATION, ALARM, "no satellite on two bands: the network needs a dual-frequency receiver"
    )
    NOT_FIXED_YET = Entry(STATION, INFO, "no baseline to it has fixed yet")
    UNFIXED = Entry(
        STATION,
        ALARM,
        "no baseline to it has fixed for {minutes:.0f} minutes: check its phases and position",
        faulty=True,
    )

    # A station's phases contradict its neighbours'.
    LINKS_OUTVOTED = Entry(
        STATION, WARNING, "its phases of {satellites} disagree with its neighbours', and are left out"
    )
    CODES_OUTVOTED = Entry(
        STATION, WARNING, "its codes of {satellites} are metres off the other stations', and are left out"
    )
    MOST_LINKS_OUTVOTED = Entry(
        STATION,
        ALARM,
        "its phases of many satellites disagree with its neighbours': check its antenna and its receiver",
        faulty=True,
    )
    FRACTION_OF_A_CYCLE = Entry(
        STATION,
        ALARM,
        "its phase {signals} is {cycles:.2f} cycle off on {satellites}{mended}: "
        "update the receiver, or have it align its phases",
        faulty=True,
        clauses={"mended": ", which the network mends"},
    )
    PHASES_OFF = Entry(
        STATION,
        ALARM,
        "its phases of {satellites} stay off on several bands: check its antenna and its surroundings",
        faulty=True,
    )
    CORRECTIONS_DISPUTED = Entry(
        STATION,
        ALARM,
        "the self-check finds the corrections of {satellites} wrong round it, "
        "so rovers there get another station",
        faulty=True,
    )

    EPHEMERIDES_OUTVOTED = Entry(
        STATION,
        ALARM,
        "its ephemerides of {count} satellites disagree with the other sources', and none of them is used: "
        "check its receiver and the program that converts its stream",
    )
    EPHEMERIS_SOURCE_OUTVOTED = Entry(
        SERVER,
        ALARM,
        "the ephemerides of {count} satellites from the ephemeris sources or navigation files disagree with "
        "the stations', and none of them is used",
    )

    # A station's coordinates are unknown or wrong.
    SURVEYING = Entry(STATION, INFO, "it is being surveyed: {progress:.0%} done", faulty=True)
    AWAITING_HELD_STATION = Entry(
        STATION, INFO, "it waits for the held station {held}, to be surveyed from there", faulty=True
    )
    NO_HELD_STATION = Entry(
        STATION,
        ALARM,
        "no held station is in its group: name one of the group in {settings.hold}",
        faulty=True,
    )
    OTHER_POSITION = Entry(
        STATION,
        WARNING,
        "its stream states a position {metres:.3f} m from the one in use{given}",
        clauses={"given": ": if that is right, run `rtserver station accept --stated`"},
    )
    OUTVOTED = Entry(STATION, ALARM, f"its coordinates disagree with those of most stations: {_SURVEY_AGAIN}")
    MOVED = Entry(STATION, ALARM, f"{_SHIFT}: {_SURVEY_AGAIN}", clauses=_UNCALIBRATED)
    WRONG_HEIGHT = Entry(
        STATION, ALARM, f"{_SHIFT}: check the antenna's type and height", clauses=_UNCALIBRATED
    )
    ONE_OF_TWO_MOVED = Entry(
        STATION, ALARM, f"{_SHIFT}, or the only other station is off the opposite way", clauses=_UNCALIBRATED
    )
    SET_ASIDE = Entry(STATION, ALARM, "set aside: {reason}", faulty=True)

    # A group cannot be trusted. `reason` is what its rovers are told.
    DISTRUSTED = Entry(GROUP, ALARM, _FALLBACK)
    COORDINATES_DISAGREE = Entry(
        GROUP,
        ALARM,
        _FALLBACK + ": name a station whose coordinates are right in {settings.hold}, "
        "and the others are surveyed",
    )
    HELD_STATIONS_DISAGREE = Entry(
        GROUP, ALARM, f"{_FALLBACK}: hold only one of them, or give them all in one frame"
    )
    TOO_FEW_SATELLITES = Entry(
        GROUP, ALARM, f"{_FALLBACK}: see why the stations do not fix, and check their coordinates"
    )
    ESTIMATOR_RESTARTED = Entry(
        GROUP, ALARM, "the estimator started afresh after an internal error ({error})"
    )

    # Why no corrections go out: the top line of the status page.
    COMPILING = Entry(SERVER, INFO, "compiling, {progress:.0%} done; real stations are relayed meanwhile")
    NOTHING_HEARD = Entry(SERVER, INFO, "no station has sent observations yet")
    WARMING_UP = Entry(SERVER, INFO, "the network is warming up")
    WAITING_FOR_STATIONS = Entry(SERVER, INFO, "the network is warming up: {reason}")
    INTERRUPTED = Entry(SERVER, WARNING, "the network's data is interrupted")
    CORRECTIONS_WITHHELD = Entry(SERVER, WARNING, "{reason}")
    NOT_SERVING = Entry(SERVER, ALARM, "not serving: {reason}", patient=True)

    # A part of the server fails.
    INTERNAL_ERRORS = Entry(SERVER, ALARM, "{count} internal errors in the {subject}: see the log")
    CANNOT_RECORD = Entry(SERVER, ALARM, "cannot record: {problem}", patient=True)
    CANNOT_ARCHIVE = Entry(SERVER, ALARM, "cannot archive in {folder}: {problem}", patient=True)
    CANNOT_SAVE = Entry(SERVER, ALARM, "cannot save the state: {problem}", patient=True)
    CANNOT_KEEP_HISTORY = Entry(SERVER, ALARM, "cannot keep the history in {file}: {problem}", patient=True)
    HISTORY_DAMAGED = Entry(
        SERVER, ALARM, "the history was damaged, and has begun anew: recover or remove the old file {file}"
    )
    WEBHOOK_PROBLEM = Entry(SERVER, ALARM, "webhook: {problem}", patient=True)
    BROKER_PROBLEM = Entry(SERVER, ALARM, "broker: {problem}", patient=True)
    FORWARD_PROBLEM = Entry(SERVER, ALARM, "forwarding {mountpoint}: {problem}", patient=True)
    RELOAD_REFUSED = Entry(SERVER, ALARM, "the configuration was not reloaded: {problem}", patient=True)
