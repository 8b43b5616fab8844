"""Every satellite at one time, from the best source that there is for each."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from filters.models.antennas import calibrate_satellite
from filters.models.attitude import habits
from filters.models.broadcast import BROADCAST, NO_ORBIT, group_delays, pack
from filters.models.ephemerides import Ephemerides, healthy
from filters.models.forcing import FORCING, ForcingArray, sun_and_moon
from filters.models.precise import ORBIT_ARC, OrbitArcArray, fit_arcs
from filters.models.satellite import SATELLITE, SatelliteArray
from filters.models.sources import CORRECTION_LIFETIME, ORBIT_SOURCE, fill_table
from protocols.gnss.ephemeris import Ephemeris, GlonassEphemeris, PreciseOrbits
from protocols.gnss.jit import Floats
from protocols.gnss.signals import (
    BAND_FREQUENCY,
    CHANNEL_SPACING,
    GLONASS,
    LIGHT_SPEED,
    MODELLED_SATELLITES,
    NO_CHANNEL,
    PER_SYSTEM,
    REFERENCE_FREQUENCY,
)
from protocols.gnss.station import Antenna
from protocols.gnss.time import HOUR, leap_seconds

_NEVER = 2**63 - 1


def blank_table() -> SatelliteArray:
    """A SATELLITE table in which none is usable, and GLONASS has no wavelengths yet."""
    table = np.zeros(MODELLED_SATELLITES, SATELLITE)
    table["system"] = np.arange(MODELLED_SATELLITES) // PER_SYSTEM
    tune(table, slice(None), NO_CHANNEL)
    return table


def tune(table: SatelliteArray, satellites: int | slice, channel: int) -> None:
    systems = table["system"][satellites]
    hertz = BAND_FREQUENCY[systems] + channel * CHANNEL_SPACING[systems]
    if channel == NO_CHANNEL:
        hertz[systems == GLONASS] = np.nan
    table["channel"][satellites] = channel
    table["wavelength"][satellites] = LIGHT_SPEED / hertz
    table["mu"][satellites] = (REFERENCE_FREQUENCY / hertz) ** 2


class _Correction(NamedTuple):
    iod: int
    centre_of_mass: bool
    orbit_epoch: int
    orbit: tuple[float, ...]
    orbit_rate: tuple[float, ...]
    clock_epoch: int
    clock: tuple[float, ...]

    def span(self) -> tuple[int, int]:
        """From when it applies, and from when no longer."""
        epochs = self.orbit_epoch, self.clock_epoch
        return max(epochs) - CORRECTION_LIFETIME, min(epochs) + CORRECTION_LIFETIME + 1


class _Source(NamedTuple):
    """What a satellite is computed from. When this changes, the table states the step."""

    ephemeris: Ephemeris | None = None
    correction: _Correction | None = None
    edition: int = 0  # which table of orbits; 0 for none
    tabulated_clock: bool = False
    antenna: int = -1  # its place in the satellite's list, where the orbit is that of the centre of mass


class _Tabulated:
    """Precise orbits, fitted one interval at a time."""

    def __init__(self, orbits: PreciseOrbits | None, clocks: bool, edition: int) -> None:
        self.clocks = clocks
        self.edition = edition
        self.fitted = np.zeros(MODELLED_SATELLITES, bool)
        self.since = -_NEVER
        self.until = _NEVER if orbits is None else -_NEVER
        if orbits is not None:
            self._times = np.ascontiguousarray(orbits.times, np.int64)
            self._values = [np.ascontiguousarray(a, float) for a in (orbits.positions, orbits.clocks)]

    def follow(self, time: int, arcs: OrbitArcArray) -> bool:
        """Fit `arcs` to the interval that holds `time`. Returns whether that is another one."""
        if self.since <= time < self.until:
            return False
        # The last epoch belongs to the last interval.
        edges = [-_NEVER, *self._times[:-1].tolist(), *(self._times[-1:] + 1).tolist(), _NEVER]
        place = int(np.searchsorted(edges, time, "right"))
        self.since, self.until = edges[place - 1 : place + 1]
        fit_arcs(arcs, self.fitted, self._times, self._values[0], self._values[1], place - 2)
        return True


class Sky:
    """Fills `table` (SATELLITE) and `forcing` (FORCING, an array of one) for one time after another.

    What it is given takes effect at the next `update`. Ephemerides must come roughly in order of time.
    """

    def __init__(self, antennas: Iterable[Antenna] = ()) -> None:
        count = MODELLED_SATELLITES
        self.table: SatelliteArray = blank_table()
        self.forcing: ForcingArray = np.zeros(1, FORCING)
        self.in_use: dict[int, Ephemeris] = {}  # replaced when it changes, never mutated
        self.polar_motion = (math.nan, math.nan)  # x and y, rad; without it there is no pole tide
        self.dropped: Counter[str] = Counter()  # ephemerides that `add` could not yet tell were wrong
        self._antennas: dict[int, list[Antenna]] = {}
        for antenna in antennas:
            if antenna.satellite is not None and antenna.centres:
                self._antennas.setdefault(antenna.satellite, []).append(antenna)
        self._ephemerides = [Ephemerides(s // PER_SYSTEM) for s in range(count)]
        self._corrections: dict[int, list[_Correction]] = {}
        self._tabulated = self._offered = _Tabulated(None, False, 0)
        self._sources = [_Source()] * count
        self._recipes, self._orbits, self._arcs = (
            np.zeros(count, kind) for kind in (ORBIT_SOURCE, BROADCAST, ORBIT_ARC)
        )
        self._due = np.full(count, _NEVER)  # when each satellite's source must be chosen again
        self._time = 0
        self._next_review = _NEVER
        self._stepped = False

    def add(self, ephemeris: Ephemeris) -> str | None:
        """Returns why it was refused. One that is known already, or not needed, is no refusal."""
        if not 0 <= ephemeris.satellite < MODELLED_SATELLITES:
            return "system is not modelled"
        held = self._ephemerides[ephemeris.satellite]
        revision = held.revision
        refusal = held.add(ephemeris)
        self._review_if_changed(ephemeris.satellite, revision)
        return refusal

    def insist(self, ephemeris: Ephemeris) -> None:
        """Add a plausible one that is known to be right, in place of all that contradict it."""
        held = self._ephemerides[ephemeris.satellite]
        revision = held.revision
        held.insist(ephemeris)
        self._review_if_changed(ephemeris.satellite, revision)

    def _review_if_changed(self, satellite: int, revision: int) -> None:
        if self._ephemerides[satellite].revision != revision:
            self._due[satellite] = 0
            self._next_review = 0

    def use_precise(self, orbits: PreciseOrbits | None, clocks: bool = False) -> None:
        """Take orbits from a table, for satellites with an antenna calibration.

        The clock stays the broadcast one, which is smooth, unless there is none or `clocks` asks for the
        table's. With `clocks`, a satellite is `precise` only while the table has both.
        """
        self._offered = _Tabulated(orbits, clocks, self._offered.edition + 1)
        self._next_review = 0

    def correct(
        self,
        satellite: int,
        iod: int,
        epoch: int,
        orbit: Sequence[float] | Floats,
        orbit_rate: Sequence[float] | Floats,
        clock_polynomial: Sequence[float] | Floats,
        clock_epoch: int | None = None,
        centre_of_mass: bool = False,
    ) -> bool:
        """Apply SSR to the ephemeris `iod`. Returns whether that is held; if not, the correction waits.

        `orbit` is radial, along and cross, to be subtracted; the clock's C0, C1 and C2 are added; all in
        metres. Rates count from the epochs. A centre of mass needs the satellite's antenna calibration.
        """
        values = tuple(orbit), tuple(orbit_rate), tuple(clock_polynomial)
        if not 0 <= satellite < MODELLED_SATELLITES or not math.isfinite(sum(map(sum, values))):
            return False
        clock_epoch = epoch if clock_epoch is None else clock_epoch
        new = _Correction(iod, centre_of_mass, epoch, values[0], values[1], clock_epoch, values[2])
        # The last one for another ephemeris bridges the time until this one's arrives.
        others = [old for old in self._corrections.get(satellite, ()) if old.iod != iod]
        self._corrections[satellite] = [new, *others[:1]]
        self._due[satellite] = self._next_review = 0
        return self._ephemerides[satellite].named(iod, epoch) is not None

    def steer(self, satellite: int, epoch: int, yaw: float, yaw_rate: float = 0.0) -> None:
        """Take the yaw (rad, rad/s) from a provider, for as long as a correction lasts."""
        if 0 <= satellite < MODELLED_SATELLITES and math.isfinite(yaw + yaw_rate):
            recipe = self._recipes[satellite]
            recipe["yaw_epoch"] = epoch
            recipe["yaw"] = yaw
            recipe["yaw_rate"] = yaw_rate

    def update(self, time: int) -> None:
        time = int(time)
        if self._stepped:
            self.table["step_position"] = 0.0
            self.table["step_clock"] = 0.0
            self._stepped = False
        if self._time <= time < self._next_review:
            self._fill(time)
        else:
            self._review(time)
        self._time = time

    def unusable(self) -> dict[int, str]:
        """Why each satellite that has had an ephemeris is not usable now."""
        return {
            s: "unhealthy" if held.choose(self._time) else "no valid ephemeris"
            for s, held in enumerate(self._ephemerides)
            if held.revision and not self.table["usable"][s]
        }

    def _fill(self, time: int) -> None:
        sources = self._recipes, self._orbits, self._arcs
        earth = leap_seconds(time), sun_and_moon(time // HOUR), self.polar_motion
        fill_table(self.table, self.forcing, *sources, time, *earth)

    def _review(self, time: int) -> None:
        """Choose sources again where that is due, and state the steps."""
        if time < self._time:
            self._due[[s for s, held in enumerate(self._ephemerides) if held.revision]] = 0
        stale = self._tabulated.fitted.copy()
        moved = self._tabulated.follow(time, self._arcs)
        # An old source that is long out of date would give a meaningless step, and GLONASS a slow one.
        continuing = self.table["usable"] & (abs(time - self._time) < HOUR)
        if continuing.any():
            self._fill(time)
        position = self.table["position"].copy()
        clock = self.table["clock"].copy()
        if self._offered is not self._tabulated:
            self._tabulated = self._offered
            moved = True
            self._tabulated.follow(time, self._arcs)
        if moved:
            self._due[stale | self._tabulated.fitted] = 0
        changed = [s for s in np.flatnonzero(self._due <= time).tolist() if self._choose(s, time)]
        self._next_review = min(int(self._due.min()), self._tabulated.until)
        self._fill(time)
        stepped = [s for s in changed if continuing[s] and self.table["usable"][s]]
        if stepped:
            steps = self.table["position"] - position, self.table["clock"] - clock
            self.table["step_position"][stepped] = steps[0][stepped]
            self.table["step_clock"][stepped] = np.nan_to_num(steps[1][stepped])
            self._stepped = True

    def _choose(self, satellite: int, time: int) -> bool:
        """Returns whether the source changed."""
        if premature := self._ephemerides[satellite].drop_premature(time):
            self.dropped["dated too far ahead"] += premature
        moments = self._ephemerides[satellite].turning_points()
        moments += [t for correction in self._corrections.get(satellite, ()) for t in correction.span()]
        for antenna in self._antennas.get(satellite, ()):
            moments += antenna.valid_from or 0, antenna.valid_until or 0
        self._due[satellite] = min((t for t in moments if t > time), default=_NEVER)
        old = self._sources[satellite]
        new = self._best(satellite, time)
        if new == old:
            return False
        self._sources[satellite] = new
        if new.ephemeris is not old.ephemeris:
            self._load_ephemeris(satellite, new.ephemeris)
        self._load_recipe(satellite, old, new)
        return True

    def _best(self, satellite: int, time: int) -> _Source:
        held = self._ephemerides[satellite]
        ephemeris = held.choose(time)
        antenna = self._antenna(satellite, time)
        if ephemeris is not None and not healthy(ephemeris):
            return _Source()
        for correction in self._corrections.get(satellite, ()):
            since, until = correction.span()
            named = held.named(correction.iod, time)
            if named and since <= time < until and (antenna >= 0 or not correction.centre_of_mass):
                return _Source(named, correction, antenna=antenna if correction.centre_of_mass else -1)
        if self._tabulated.fitted[satellite] and antenna >= 0:
            if ephemeris is not None and not self._tabulated.clocks:
                return _Source(ephemeris, None, self._tabulated.edition, False, antenna)
            tuned = ephemeris is not None or math.isfinite(self.table["wavelength"][satellite, 0])
            if tuned and math.isfinite(self._arcs["clock_rate"][satellite]):
                return _Source(ephemeris, None, self._tabulated.edition, True, antenna)
        return _Source(ephemeris)

    def _antenna(self, satellite: int, time: int) -> int:
        for place, antenna in enumerate(self._antennas.get(satellite, ())):
            if (antenna.valid_from or 0) <= time < (antenna.valid_until or _NEVER):
                return place
        return -1

    def _load_ephemeris(self, satellite: int, ephemeris: Ephemeris | None) -> None:
        self.in_use = dict(self.in_use)
        if ephemeris is None:
            del self.in_use[satellite]
            self._orbits["kind"][satellite] = NO_ORBIT
            return
        self.in_use[satellite] = ephemeris
        self._orbits[satellite] = pack(ephemeris)[0]
        self.table["group_delay"][satellite] = group_delays(ephemeris)
        if isinstance(ephemeris, GlonassEphemeris) and ephemeris.channel != self.table["channel"][satellite]:
            tune(self.table, satellite, ephemeris.channel)

    def _load_recipe(self, satellite: int, old: _Source, new: _Source) -> None:
        row = self.table[satellite]
        recipe = self._recipes[satellite]
        correction = new.correction
        row["usable"] = new.ephemeris is not None or new.edition > 0
        row["corrected"] = correction is not None
        row["precise"] = correction is not None or new.edition > 0
        recipe["tabulated_orbit"] = new.edition > 0
        recipe["tabulated_clock"] = new.tabulated_clock
        if correction is not None:
            for name in correction._fields[2:]:
                recipe[name] = getattr(correction, name)
        if new.antenna != old.antenna or old.ephemeris is None:
            antenna = self._antennas[satellite][new.antenna] if new.antenna >= 0 else None
            calibrate_satellite(row, antenna)
            block = antenna.name if antenna else ""
            recipe["blind"], recipe["idle_below"] = habits(satellite // PER_SYSTEM, block)
