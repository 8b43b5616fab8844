import numpy as np
import pytest

from filters.network.baselines.states import AMBIGUITY, KINDS
from filters.network.tables import ACCEPTED, FLOAT, HELD, MISFIT
from protocols.gnss.signals import GALILEO, GPS
from tests.filters.network.bench import Bench

NARROW_LANE = 0.107  # m of range, which with 0.083 m of ionosphere is a cycle on L1 and L2


def test_all_integers_are_found():
    bench = Bench().run(8)
    assert (bench.standing() == HELD).all() and (bench.differences() == bench.true_differences()).all()


def test_a_third_band_tells_three_and_four_cycles_from_the_ionosphere():
    """On E1 and E5a they are the same as 0.57 m of it."""
    bench = Bench(system=GALILEO, bands=(0, 1, 2))
    bench.ionosphere[0] += np.resize([0.2, -0.2], 8)
    assert bench.run(4).standing().all() and (bench.differences() == bench.true_differences()).all()


def test_half_a_cycle_is_never_fixed_and_holds_up_no_other():
    bench = Bench()
    bench.integers[0, 3, 0] += 0.5
    assert (bench.run(30).standing() == FLOAT).tolist() == [number == 3 for number in range(8)]


def test_an_anchor_that_is_half_a_cycle_off_is_replaced():
    bench = Bench()
    bench.integers[0, 0, 0] += 0.5
    assert (bench.run(40).standing() == FLOAT).tolist() == [number == 0 for number in range(8)]


@pytest.mark.parametrize("cycles", [(1, 0), (1, 1), (-4, -5), (77, 60), (1234, -99)])
def test_a_slip_is_repaired_at_its_own_epoch(cycles):
    bench = Bench().run(20)
    bench.integers[1, 4] += cycles
    assert bench.run(1).carriers("levelled").all()
    assert (bench.differences() == bench.true_differences()).all()


def with_floats(bench, off, sigma, edge=0):
    """Make the last satellite float, `off` cycles from its integers on both bands; update without news."""
    number, baseline, graph = bench.numbers[-1], bench.graph.baselines[edge, GPS], bench.graph
    owners = baseline["owner"][: baseline["count"]].tolist()
    if number * KINDS + AMBIGUITY not in owners:
        owners += [number * KINDS + AMBIGUITY + band for band in (0, 1)]
        graph.pairs["fixed"][edge, number] = FLOAT
    count = baseline["count"] = len(owners)
    baseline["owner"][:count] = owners
    baseline["x"][count - 2 : count] = graph.pairs["integer"][edge, number, :2] + off
    rows = np.zeros(count - 1), np.zeros(count)
    rows[0][-1], rows[1][-2:] = sigma**2, (sigma**2 * 0.9999, sigma**2)
    graph.covariances[edge, GPS, (count - 2) * (count - 1) // 2 : count * (count + 1) // 2] = np.append(*rows)
    bench.links.tracks["variance_factor"][:, number] = 1e8
    return bench.run(1).standing(edge)[-1]


def sigma_for(rate):
    """At which floats that lie on the integers leave this probability to their neighbours."""
    return (-2 * np.log(rate)) ** -0.5


@pytest.mark.parametrize(
    ("rate", "standing"), [(2e-3, FLOAT), (5e-4, ACCEPTED), (2e-6, ACCEPTED), (5e-7, HELD)]
)
def test_the_odds_decide_the_standing(rate, standing):
    bench = Bench().run(10)
    bench.links.tracks["carriers"]["levelled"][:, bench.numbers[-1]] = False
    assert with_floats(bench, 0.0, sigma_for(rate)) == standing


def test_accepted_integers_are_released_when_their_lead_is_gone_and_then_need_more():
    bench = Bench().run(10)
    assert with_floats(bench, 0.0, 0.25) == ACCEPTED
    assert with_floats(bench, 0.3, 0.25) == ACCEPTED
    assert with_floats(bench, 0.45, 0.25) == FLOAT and bench.links.receivers["counts"][0, MISFIT] == 1
    assert not bench.carriers("levelled")[:, -1].any()
    assert with_floats(bench, 0.0, 0.25) == FLOAT
    assert with_floats(bench, 0.0, 0.15) == HELD


@pytest.mark.parametrize(("off", "standing"), [(0.0, ACCEPTED), (1.0, FLOAT)])
def test_weak_floats_take_the_other_edges_integers_only_if_they_agree(off, standing):
    assert with_floats(Bench(stations=3).run(10), off, sigma_for(0.03)) == standing


def test_a_held_integer_that_turns_out_wrong_is_released():
    bench = Bench(satellites=12).run(20)
    for _ in range(20):  # too slowly for the screening
        bench.error[0, 2] += NARROW_LANE / 20
        bench.run(1)
    assert bench.links.receivers["counts"][0, MISFIT] >= 1
    assert np.delete(bench.standing(), 2).all()
