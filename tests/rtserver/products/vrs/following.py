"""A rover that follows one stream of a made-up network."""

import io

import numpy as np
from pyrtcm import RTCMReader

from filters.models.placement import make_site
from harness.made_up_network import START, place
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import SIGNAL_BAND, SIGNALS
from protocols.gnss.station import Position
from protocols.rtcm.decoder import Decoder
from rtserver.products.vrs.stations import BESIDE, VirtualStations

HERE = (0, 0, 0)


def messages(data):
    return [message for _, message in RTCMReader(io.BytesIO(data), quitonerror=2)]


def rows_of(data):
    (epoch,) = (event for event in Decoder(START).feed(data) if isinstance(event, Epoch))
    return epoch.rows


class Rover:
    """Follows one virtual station, and compares it with the network's own fields."""

    def __init__(self, network, where=HERE, distances=BESIDE, msm=7):
        self.network, self.where, self.stations = network, where, VirtualStations()
        self.handle = self.stations.add(place(*where), msm, distances=distances)
        self.bases = []  # each Position that it has been told of

    def move(self, *where):
        self.where = where
        self.stations.move(self.handle, place(*where))

    def see(self, second, **changes):
        """By satellite and signal: the errors of code and phase (whole cycles aside), and the lock time."""
        return self.take(self.network.state(second, **changes))

    def take(self, state):
        data = self.stations.encode(state)[self.handle]
        if not data:
            return {}
        self.data = data
        self.bases += [
            e for e in Decoder(START).feed(data) if isinstance(e, Position) and e not in self.bases
        ]
        rows, model = rows_of(data), self.network.model(self.bases[-1].reference_point)
        own = self.network.model(place(*self.where))
        s, band = rows["satellite"], SIGNAL_BAND[rows["signal"]]
        known = state.satellites[s]
        wavelength = state.sky["wavelength"][s, band]
        delay = state.sky["mu"][s, band] * self.network.ionosphere([self.where])[0, s]
        common = model["range"][s] + known["clock"] + own["mapping"][s] * self.network.zenith([self.where])
        common += self._wet(place(*self.where), own)[s] - self._wet(self.bases[-1].reference_point, model)[s]
        code = rows["code"] - common - delay - known["code_bias"][known["signal"] == rows["signal"][:, None]]
        phase = rows["phase"] - common + delay - known["phase_bias"][np.arange(len(s)), band]
        phase -= wavelength * model["windup"][s]
        phase -= wavelength * 1024 * np.rint(phase / wavelength / 1024)
        keys = [(int(satellite), SIGNALS[signal].code) for satellite, signal in rows[["satellite", "signal"]]]
        return dict(zip(keys, np.column_stack([code, phase, rows["lock"]]), strict=True))

    @staticmethod
    def _wet(position, links):
        return make_site(position)[0]["zenith_wet"] * links["mapping"]


def column(seen, index, signal=None):
    return np.array([row[index] for key, row in seen.items() if signal in (None, key[1])])


def unannounced_steps(before, after):
    return [abs(after[key][1] - before[key][1]) for key in before.keys() & after.keys() if after[key][2] > 0]


def restarted(seen):
    return {key for key, row in seen.items() if row[2] == 0}
