import csv
from contextlib import closing

import numpy as np
import pytest
from cssrlib import gnss
from cssrlib.peph import biasdec
from cssrlib.rinex import rnxdec

from harness.made_up_network import Network
from harness.real_days import EUROPE, network_states
from protocols.files.sp3 import read_sp3
from protocols.gnss.signals import LIGHT_SPEED, SIGNAL_BAND, SIGNALS, satellite_name
from protocols.gnss.time import SECOND, WEEK
from rtserver.products.files import BIASES, CLOCKS, ZENITH, ProductFiles


def written(folder, states):
    with closing(ProductFiles(folder)) as files:
        for state in states:
            files.add(state)
    biases = biasdec()
    biases.parse(folder / BIASES)
    return rnxdec().decode_clk(folder / CLOCKS, gnss.Nav()).pclk, biases


def test_cssrlib_reads_clocks_near_the_published_ones_and_the_networks_biases(data, tmp_path):
    states = list(network_states(data, EUROPE, [], 125))
    clocks, biases = written(tmp_path, states)
    state, published = states[120], read_sp3([data / EUROPE / "orbits/gbm18782.sp3"])
    live = np.flatnonzero(state.satellites["stations"])
    moment = gnss.gpst2time(state.time // WEEK, state.time % WEEK / SECOND)
    [epoch] = [epoch for epoch in clocks if gnss.timediff(epoch.time, moment) == 0]
    differences = []
    for s in live:
        network, theirs = state.satellites[s], gnss.id2sat(satellite_name(s))
        found = {}
        for slot in np.flatnonzero(network["signal"] >= 0):
            signal = network["signal"][slot]
            for kind in "CL":
                name = kind + SIGNALS[signal].code
                found[name] = biases.getosb(theirs, moment, gnss.rSigRnx("G" + name)) * 1e-9 * LIGHT_SPEED
            assert found["C" + name[1:]] == pytest.approx(network["code_bias"][slot], abs=0.0501)
            assert found[name] == pytest.approx(network["phase_bias"][SIGNAL_BAND[signal]], abs=0.00101)
        # A published clock is that of the ionosphere-free P code.
        code_clock = epoch.clk[theirs - 1] * LIGHT_SPEED - (2.546 * found["C1W"] - 1.546 * found["C2W"])
        differences.append(code_clock - published.clocks[published.times == state.time][0, s] * LIGHT_SPEED)
    assert len(differences) >= 8
    assert np.median(np.abs(differences - np.median(differences))) < 0.25
    rows = list(csv.DictReader((tmp_path / ZENITH).read_text().splitlines()))[-5:]
    assert {row["station"] for row in rows} == set(state.names) - {""}
    assert all(2.0 < float(row["total_m"]) < 2.6 for row in rows)


def test_a_bias_line_ends_at_a_discontinuity_and_the_header_counts_the_lines(tmp_path):
    network = Network()
    states = [network.state(second) for second in (0, 30, 60)]
    satellite = np.flatnonzero(states[0].satellites["stations"])[0]
    states[2].satellites["discontinuity"][satellite, 2] += 1
    written(tmp_path, states)
    lines = (tmp_path / BIASES).read_text().splitlines()
    spans = [line.split()[4:6] for line in lines if f"{satellite_name(satellite)}           L5Q" in line]
    assert spans == [["2026:063:43200", "2026:063:43260"], ["2026:063:43260", "2026:063:43261"]]
    assert int(lines[0].split()[-1]) == sum(line.startswith(" OSB") for line in lines)


def test_without_states_the_files_are_empty_but_valid(tmp_path):
    clocks, biases = written(tmp_path, [])
    assert clocks == [] and biases.osb == []
