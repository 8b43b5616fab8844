"""Takes what an engine has learned, and gives it to the next."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from filters.integrity.position_watch.standing import Role, Standing
from filters.models.sky import Sky
from filters.network.checkpoint import fits, resume, take_checkpoint
from filters.network.learned import take_learned, teach
from filters.network.tables import LONGEST_GAP
from protocols.gnss.jit import Floats
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.time import HOUR, SECOND
from rtserver.engine.groups import Groups
from rtserver.engine.saved_state import Lasting, Passing, SavedGroup, SavedState, SavedStation
from rtserver.engine.station_registry import RegisteredStation, StationRegistry


def _satellites(sky: Sky) -> Floats:
    table = sky.table
    return np.where(table["usable"][:, None], np.column_stack([table["position"], table["clock"]]), np.nan)


class Restart:
    """`load` a saved state before any data. Its groups start with the first epoch, which tells its age."""

    def __init__(self, sky: Sky, registry: StationRegistry, groups: Groups) -> None:
        self.note = ""  # what has become of it
        self._sky = sky
        self._registry = registry
        self._groups = groups
        self._saved: SavedState | None = None
        self._unheard: dict[str, int] = {}  # stations that carry on, and the time from which they do

    def save(self, time: int, arrival: int) -> SavedState:
        """What the engine has learned, as a copy that shares no array with it."""
        saved = []
        passing = Passing(precise=self._groups.precise)
        means = self._registry.means
        for group in self._groups.all:
            rows = np.array(sorted(group.rows.values()), np.int64)
            saved.append(
                SavedGroup(group.name, [group.names[row] for row in rows], take_learned(group.network, rows))
            )
            passing.checkpoints.append(take_checkpoint(group.network, rows))
            passing.satellites.append(_satellites(self._sky) - group.missed)
        stations = {name: self._station(name) for group in saved for name in group.stations}
        vectors = list(means.pairs), means.vector.copy(), means.covariance.copy(), means.age.copy()
        return SavedState(
            Lasting(time, arrival, stations, saved, list(self._sky.in_use.values()), *vectors), passing
        )

    def load(self, saved: SavedState, names: Collection[str]) -> None:
        """Take over what was saved of the stations in `names`, and only the coordinates of the others."""
        self._saved = saved
        lasting = saved.lasting
        means = self._registry.means
        means.pairs = {pair: row for row, pair in enumerate(lasting.pairs)}
        means.vector = lasting.vectors.copy()
        means.covariance = lasting.covariances.copy()
        means.age = lasting.ages.copy()
        record = self._registry.record
        record.add([own for own in lasting.coordinates() if own.station not in record.histories])
        for name, own in lasting.stations.items():
            if name not in names:
                means.forget(name)
                continue
            last = record.histories[name][-1]
            waiting = self._registry.role(name) is Role.SURVEYED and not (own.surveyed or last.is_tied)
            self._registry.entries[name] = RegisteredStation(
                own.position,
                own.equipment,
                own.biases,
                own.stated,
                own.point,
                Standing.SURVEYING if waiting else Standing[last.standing.upper()],
                own.sigma,
                shift=own.shift,
                antenna=own.antenna,
                calibrated=own.calibrated,
            )

    def era(self, arrival: int) -> int | None:
        """The time of streams that are not of today, if the server was down only briefly."""
        lasting = self._saved and self._saved.lasting
        return lasting.time if lasting and abs(arrival - lasting.arrival) < HOUR else None

    def begin(self, time: int) -> None:
        """Start the saved groups, for a first epoch at `time`."""
        if not (saved := self._saved):
            return
        lasting = saved.lasting
        passing = saved.passing
        stop = (time - saved.lasting.time) / SECOND
        unchanged = {
            name for name in lasting.stations if name in self._registry.entries and self._stays(name)
        }
        whole = len(passing.checkpoints) == len(passing.satellites) == len(lasting.groups) and all(
            fits(checkpoint, len(group.stations)) and satellites.shape == (len(self._sky.table), 4)
            for group, checkpoint, satellites in zip(
                lasting.groups, passing.checkpoints, passing.satellites, strict=True
            )
        )
        if recent := whole and 0 < stop <= LONGEST_GAP:
            self._sky.update(lasting.time)
            self._saved = None
            self._unheard = dict.fromkeys(unchanged, lasting.time)
            self._groups.precise = passing.precise
            self.note = f"carried on after {stop:.0f} s, with the atmosphere and the integers that still hold"
        else:  # The saved state is kept for another try, in case this epoch is one station's wrong time.
            cause = (
                f"are of {stop:.0f} s before the first epoch"
                if whole
                else "are damaged or of another version"
            )
            self._saved = saved if whole and stop > 0 else replace(saved, passing=Passing())
            self.note = f"coordinates, noise and biases are kept; the integers {cause}, and are passed over"
        for index, own in enumerate(lasting.groups):
            if not (names := [name for name in own.stations if name in unchanged]):
                continue
            group = self._groups.adopt(own.name, names, time)
            rows = np.array([group.rows.get(name, -1) for name in own.stations])
            teach(group.network, own.learned, rows)
            if recent:
                resume(group.network, passing.checkpoints[index], rows)
                group.missed += np.nan_to_num(_satellites(self._sky) - passing.satellites[index])
            for name in names:  # The record and the configuration overrule the checkpoint.
                self._groups.renew(name, afresh=False)

    def bridge(self, epochs: dict[str, Epoch]) -> None:
        """A new decoder flags every phase as slipped. Clear the flag where the lock time spans the stop."""
        for name in self._unheard.keys() & epochs.keys():
            time = epochs[name].time
            rows = epochs[name].rows.copy()
            rows["flags"][rows["lock"] >= (time - self._unheard.pop(name)) / SECOND] &= 0xFF ^ SLIP
            epochs[name] = Epoch(time, rows)

    def _stays(self, name: str) -> bool:
        changed = self._registry.settle(name)
        self._groups.renew(name, changed)
        return not changed and self._registry.entries[name].point is not None

    def _station(self, name: str) -> SavedStation:
        entry = self._registry.entries[name]
        assert entry.stated and entry.point
        said = entry.position, entry.equipment, entry.biases
        surveyed = entry.sigma is not None and entry.standing < Standing.MOVED
        return SavedStation(
            *said,
            entry.stated,
            entry.point,
            entry.antenna,
            entry.calibrated,
            surveyed,
            entry.sigma,
            entry.shift,
        )
