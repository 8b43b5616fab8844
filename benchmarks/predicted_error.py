"""The σ that virtual stations state, beside the actual error: simulated truth, and real stations left out."""

import datetime
from dataclasses import replace

import numpy as np

from filters.interpolation.calibration import DEFAULT_NOISE
from filters.interpolation.neighbourhood import NOISE_GAIN
from filters.models.elevation import variance_factor
from filters.models.link import LINK, observe
from filters.models.placement import make_site, move_site
from harness.support import data_folder
from protocols.gnss.observations import Epoch
from protocols.gnss.signals import MODELLED_SATELLITES, PER_SYSTEM, SIGNAL_BAND
from protocols.gnss.time import HOUR, MINUTE, SECOND
from protocols.rtcm.decoder import Decoder
from rtserver.commands.replay.states import engine_for, states_of
from rtserver.engine.engine import Engine
from rtserver.engine.setup import Setup
from rtserver.ingest.files import open_inputs
from rtserver.products.vrs.stations import VirtualStations
from rtserver.simulator.scenario import CONDITIONS, Scenario
from rtserver.simulator.simulation import Simulation

LOWEST = np.radians(15)
SAMPLE = 30 * SECOND


def modelled(state, position):
    site, pattern = make_site(position)
    move_site(site[0], state.forcing[0])
    links = np.zeros(MODELLED_SATELLITES, LINK)
    for satellite in np.flatnonzero(state.satellites["stations"]):
        observe(site[0], pattern[0], state.sky[satellite], links[satellite])
    return links


def corrections(state, data, model):
    """By satellite, the ionosphere and the rest that a stream carries: from its first and last code."""
    found = np.full((MODELLED_SATELLITES, 2), np.nan)
    for sent in (event.rows for event in Decoder(state.time).feed(data) if isinstance(event, Epoch)):
        tracked = (state.satellites["signal"][sent["satellite"]] == sent["signal"][:, None]).any(axis=1)
        rows = sent[tracked]  # a signal that is filled in has no bias of its own
        s, band = rows["satellite"], SIGNAL_BAND[rows["signal"]]
        known, mu = state.satellites[s], state.sky["mu"][s, band]
        left = rows["code"] - model["range"][s] - model["antenna"][s, band] - known["clock"]
        left -= known["code_bias"][known["signal"] == rows["signal"][:, None]]
        for satellite in np.unique(s):
            own = np.flatnonzero(s == satellite)
            a, b = own[mu[own].argmin()], own[mu[own].argmax()]
            ionosphere = (left[b] - left[a]) / (mu[b] - mu[a])
            found[satellite] = ionosphere, left[a] - mu[a] * ionosphere
    return found


def at_station(state, row):
    links = state.links[row]
    rest = links["residual"] + links["mapping"] * state.stations["zenith"][row]
    return np.where(links["levelled"][:, None], np.column_stack([links["ionosphere"], rest]), np.nan)


def compared(errors, sigmas, elevations):
    """Rows of both errors, both σ and the elevation. Each system's mean goes, as in a rover's clock."""
    rows = np.column_stack([errors, sigmas, elevations]).reshape(-1, PER_SYSTEM, 5)
    for system in rows:
        kept = system[np.isfinite(system).all(axis=1) & (system[:, 4] > LOWEST)]
        if len(kept) >= 4:
            weights = kept[:, 2:4] ** -2 / (kept[:, 2:4] ** -2).sum(axis=0)
            kept[:, :2] -= (weights * kept[:, :2]).sum(axis=0)
            kept[:, 2:4] *= np.sqrt(1 - weights)
            yield kept


def simulated(scenario):
    """Each state, with the true corrections at each rover once in SAMPLE, after ten minutes."""
    simulation = Simulation(scenario)
    engine = Engine(Setup(simulation.stations))
    places = [rover.marker for rover in simulation.rovers.values()]

    def true(state, position):
        truth = simulation.truth(position)
        return np.column_stack([truth["ionosphere"], truth["range"] - modelled(state, position)["range"]])

    for moment in simulation:
        for state in (s for name, data in moment.stations for s in engine.feed(name, data, moment.time)):
            truths = None
            if state.time == moment.time >= simulation.start + 10 * MINUTE and state.time % SAMPLE == 0:
                rows = np.flatnonzero(state.stations["serving"])
                datum = np.mean(
                    [at_station(state, r) - true(state, state.stations["position"][r]) for r in rows], axis=0
                )
                truths = [true(state, place) + datum for place in places]
            yield state, places, truths


def left_out(states, name):
    """The same for a real station, which is taken out of each state. Its own noise is part of the error."""
    start = None
    for state in states:
        start, row = start or state.time, state.names.index(name)
        stations, links = state.stations.copy(), state.links.copy()
        stations["serving"][row] = links["levelled"][row] = False
        truths = [at_station(state, row)] if state.time >= start + HOUR else None
        yield replace(state, stations=stations, links=links), [stations["position"][row]], truths


def follow(epochs, noise=0.0):
    """`noise` is the variance of one phase at the zenith in the truth itself. It is added to the σ."""
    stations, handles, rows = VirtualStations(), [], []
    for state, places, truths in epochs:
        handles = handles or [stations.add(place, msm=7) for place in places]
        sent = stations.encode(state)
        for handle, place, truth in zip(handles, places, truths or (), strict=False):
            model = modelled(state, place)
            errors = corrections(state, sent[handle], model) - truth
            own = noise * np.outer(variance_factor(np.maximum(model["elevation"], LOWEST)), NOISE_GAIN)
            rows += compared(errors, np.sqrt(stations.sigmas(handle) ** 2 + own), model["elevation"])
    return np.concatenate(rows)


def table_row(label, rows):
    error, sigma = 1e3 * np.sqrt(np.mean(rows[:, :4] ** 2, axis=0)).reshape(2, 2)
    beyond = 100 * np.mean(abs(rows[:, 1] - rows[:, 0]) > 3 * np.hypot(rows[:, 2], rows[:, 3]))
    cells = [f"{e:.1f} | {s:.1f} | {s / e:.2f}" for e, s in zip(error, sigma, strict=True)]
    return f"| {label} | {cells[0]} | {cells[1]} | {beyond:.1f} |"


def main():
    print("| Case | Ionosphere, mm | its σ | ratio | The rest, mm | its σ | ratio | L1 beyond 3σ, % |")
    print("|---|---|---|---|---|---|---|---|")
    for conditions in CONDITIONS:
        runs = [
            Scenario(conditions=conditions, duration=1800, systems="GEC", rovers=4, seed=seed)
            for seed in (1, 2, 3)
        ]
        print(
            table_row(f"simulated, {conditions}", np.concatenate([follow(simulated(run)) for run in runs])),
            flush=True,
        )
    data = data_folder()
    for name in ("ZEGV", "ROVN"):
        inputs = open_inputs(
            [data / "netherlands-2021/rtcm"],
            antex=data / "models/igs14.atx.gz",
            systems="G",
            date=datetime.date(2021, 1, 1),
        )
        epochs = list(left_out(states_of(inputs, engine_for(inputs)), name))
        for label, noise in ((name, 0.0), (f"{name}, with its own noise in the σ", DEFAULT_NOISE)):
            print(table_row(label, follow(epochs, noise)), flush=True)


if __name__ == "__main__":
    main()
