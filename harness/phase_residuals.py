"""What the observation model leaves of a real station's phases, with each of its parts left out."""

from collections.abc import Iterator

import numpy as np

from filters.models.link import LINK, elevation_sine, observe
from filters.models.placement import make_site, move_site
from filters.models.sky import Sky
from protocols.files.antex import find_antenna
from protocols.gnss.geodesy import displaced
from protocols.gnss.observations import SLIP, Epoch
from protocols.gnss.signals import LIGHT_SPEED, SIGNAL_INDEX
from protocols.gnss.time import HOUR, MINUTE, SECOND
from rtserver.ingest.files import open_inputs

PARTS = ("nothing", "tides", "wind-up", "receiver antenna", "satellite antenna")

_SIGNALS = SIGNAL_INDEX[0, "1C"], SIGNAL_INDEX[0, "2W"]


def _brux(data):
    folder = data / "europe-2016"
    paths = [folder / "obs/brux0050.16o.Z", folder / "nav", folder / "orbits"]
    return open_inputs(
        paths, stations=folder / "stations.csv", antex=data / "models/igs14.atx.gz", systems="G"
    )


def _epochs(inputs, sky, hours) -> Iterator[tuple[Epoch, dict[int, int]]]:
    """Those at which the orbit file states the clocks, each with the start of every satellite's arc."""
    arcs, start = {}, None
    for _, event in inputs.events():
        if hasattr(event, "toe"):
            sky.add(event)
        if isinstance(event, Epoch):
            start = start or event.time
            if event.time - start >= hours * HOUR:
                return
            arcs |= dict.fromkeys(
                event.rows["satellite"][event.rows["flags"] & SLIP > 0].tolist(), event.time
            )
            if event.time % (5 * MINUTE) == 0:
                sky.update(event.time)
                yield event, arcs


def _misfits(rows, site, pattern, satellite, link):
    """Observed less modelled ionosphere-free phase, with each of PARTS left out."""
    weights = np.array([satellite["mu"][1], -satellite["mu"][0]]) / np.diff(satellite["mu"][:2])
    bare, tideless, point = np.zeros_like(pattern), site.copy(), satellite.copy()
    tideless["displacement"], point["calibrated"] = 0.0, False
    cases = [(site, pattern, satellite), (tideless, pattern, satellite), (site, pattern, satellite)]
    cases += [(site, bare[()], satellite), (site, pattern, point)]
    for part, case in zip(PARTS, cases, strict=True):
        observe(*case, link)
        windup = satellite["wavelength"][:2] * link["windup"] * (part != "wind-up")
        early = link["rate"] * (rows["code"][0] - link["range"]) / LIGHT_SPEED
        yield weights @ (rows["phase"] - link["antenna"][:2] - windup) - link["range"] + early


def phase_residuals(data, hours=24):
    """RMS in metres above 10°, by the part left out, after clocks, ambiguities and an hourly wet delay."""
    inputs = _brux(data)
    sky, station, links = Sky(inputs.antennas), inputs.stations["BRUX"], np.zeros(64, LINK)
    sky.use_precise(inputs.orbits, clocks=True)
    antenna = find_antenna(inputs.antennas, station.antenna)
    sites, patterns = make_site(displaced(station.marker, station.eccentricity), antenna)
    labels, misfits = [], []
    for epoch, arcs in _epochs(inputs, sky, hours):
        move_site(sites[0], sky.forcing[0])
        for s in np.flatnonzero(sky.table["precise"] & ~sky.table["turning"]):
            rows = epoch.rows[(epoch.rows["satellite"] == s) & np.isin(epoch.rows["signal"], _SIGNALS)]
            whole = len(rows) == 2 and np.isfinite(rows["phase"].sum() + rows["code"][0])
            if whole and elevation_sine(sites[0], sky.table[s]) > np.sin(np.radians(10)):
                misfits.append([*_misfits(rows, sites[0], patterns[0], sky.table[s], links[s])])
                labels.append((epoch.time // SECOND, arcs.get(s, 0) // SECOND * 64 + s, links[s]["mapping"]))
    seconds, arc, mapping = np.array(labels).T
    nodes = np.arange(seconds[0], seconds[-1] + 3600, 3600)
    wet = mapping[:, None] * np.maximum(1 - abs(seconds[:, None] - nodes) / 3600, 0)
    design = np.hstack([seconds[:, None] == np.unique(seconds), arc[:, None] == np.unique(arc), wet])
    residuals = misfits - design @ np.linalg.lstsq(design, misfits)[0]
    return dict(zip(PARTS, np.sqrt(np.mean(residuals**2, axis=0)), strict=True))
