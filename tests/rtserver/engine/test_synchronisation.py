from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.gnss.observations import SLIP, Epoch, blank_observations
from protocols.gnss.time import DAY, HOUR, SECOND, WEEK
from rtserver.engine.synchronisation import AHEAD, BETWEEN, LATE, EpochSynchroniser

START, DEADLINE = 2400 * WEEK, SECOND // 2


def ns(seconds):
    return round(seconds * 1000) * 1_000_000


def epoch(second, flags=0):
    rows = blank_observations(1)
    rows["flags"] = flags
    return Epoch(START + ns(second), rows)


def steady(name, seconds, latency=0.1, ahead=0):
    """Deliveries: arrival, station and the epoch's time, in seconds."""
    return [(second + latency, name, second + ahead) for second in seconds]


def every_50_ms(seconds):
    return [step / 20 for step in range(20 * seconds)]


def gather(deliveries, ticks=()):
    """The synchroniser, and for each closed epoch: its second, its stations, when it closed, and `afresh`."""
    synchroniser, closed = EpochSynchroniser(DEADLINE), []
    for now, name, second in sorted([*deliveries, *((now, "", 0) for now in ticks)], key=lambda d: d[0]):
        done = synchroniser.due(START + ns(now))
        if name:
            done += synchroniser.add(name, epoch(second), START + ns(now))
        closed += [(g, now) for g in done]
    closed += [(g, None) for g in synchroniser.finish()]
    return synchroniser, [
        ((g.time - START) // SECOND, "".join(sorted(g.epochs)), now, g.afresh) for g, now in closed
    ]


def stations_by_second(closed):
    return {second: names for second, names, _, _ in closed}


@st.composite
def disorder(draw):
    """Stations of several rates and latencies, with epochs lost, late, repeated and wrongly dated."""
    deliveries = []
    for name in "ABCD"[: draw(st.integers(1, 4))]:
        interval, latency = draw(st.sampled_from([0.2, 1, 5, 30])), draw(st.sampled_from([0.1, 0.3, 0.7, 4]))
        ahead = 0
        for count in range(draw(st.integers(0, 15))):
            ahead = draw(st.sampled_from([ahead] * 12 + [0, 0, 3, 120, 86400, -3600]))
            for lag in draw(st.sampled_from([(0,)] * 6 + [(), (0.4,), (2,), (0, 0), (0, 40)])):
                deliveries.append((count * interval + latency + lag, name, count * interval + ahead))
    return deliveries


@settings(max_examples=200)
@given(disorder(), st.lists(st.floats(0, 1)))
def test_what_closes_does_not_depend_on_when_it_is_asked(deliveries, shares):
    end = max([arrival for arrival, _, _ in deliveries], default=0)
    asked, unasked = gather(deliveries, [share * end for share in shares]), gather(deliveries)
    assert [c[:2] + c[3:] for c in asked[1]] == [c[:2] + c[3:] for c in unasked[1]]
    assert asked[0].timings == unasked[0].timings


@settings(max_examples=200)
@given(disorder())
def test_time_runs_forwards_and_every_epoch_is_taken_or_counted(deliveries):
    synchroniser, closed = gather(deliveries)
    assert all(new[0] > old[0] or new[3] for old, new in pairwise(closed))
    taken = Counter("".join(names for _, names, _, _ in closed))
    for name, count in Counter(name for _, name, _ in deliveries).items():
        pace = synchroniser.timings[name]
        assert (pace.taken, pace.waiting, pace.dropped.total()) == (taken[name], 0, count - taken[name])


@given(st.lists(st.sampled_from([0.1, 0.3, 0.55, 0.7, 3.2, 20, None]), min_size=30, max_size=30))
def test_a_late_station_delays_no_one_beyond_the_deadline(latencies):
    late = [(second + latency, "C", second) for second, latency in enumerate(latencies) if latency]
    _, closed = gather(steady("A", range(30)) + steady("B", range(30)) + late, every_50_ms(32))
    assert [second for second, *_ in closed] == list(range(30))
    assert all(names.startswith("AB") and now <= second + 0.6001 for second, names, now, _ in closed)


def test_an_epoch_closes_with_its_last_station():
    _, closed = gather(steady("A", range(9)) + steady("B", range(9), 0.45), every_50_ms(9))
    assert closed[1:] == [(second, "AB", second + 0.45, False) for second in range(1, 9)]


@pytest.mark.parametrize(
    "trouble",
    [[], steady("C", range(5, 20), 0.9), steady("C", range(5, 20), ahead=86400)],
    ids=["silent", "late", "ahead"],
)
def test_a_station_that_cannot_be_used_is_not_waited_for_until_it_is_back(trouble):
    back = steady("C", [*range(5), *range(20, 30)], 0.3)
    _, closed = gather(steady("A", range(30)) + steady("B", range(30)) + back + trouble, every_50_ms(31))
    assert closed[8:20] == [(second, "AB", second + 0.1, False) for second in range(8, 20)]
    assert closed[21:] == [(second, "ABC", second + 0.3, False) for second in range(21, 30)]


def test_each_rate_is_waited_for_at_its_own_epochs_only():
    fast = steady("A", range(121)) + steady("F", [step / 5 for step in range(601)], 0.15)
    slow = steady("B", range(0, 121, 5), 0.2) + steady("C", range(0, 121, 30), 0.3)
    synchroniser, closed = gather(fast + slow, every_50_ms(122))
    for second, names, now, _ in closed[31:]:
        expected = ("ABCF", 0.3) if second % 30 == 0 else ("ABF", 0.2) if second % 5 == 0 else ("AF", 0.15)
        assert (names, now - second) == (expected[0], pytest.approx(expected[1]))
    assert len(closed) == 121 and synchroniser.timings["F"].dropped == {BETWEEN: 480}


@pytest.mark.parametrize("interval", [1, 30])
@pytest.mark.parametrize("others", ["", "B", "BC"])
@pytest.mark.parametrize("ahead", [120, 86400])
def test_an_epoch_from_the_future_costs_only_itself(interval, others, ahead):
    seconds = range(0, 200 * interval, interval)
    deliveries = [(second + 0.05, "A", second + ahead * (second == seconds[9])) for second in seconds]
    synchroniser, closed = gather(deliveries + [d for name in others for d in steady(name, seconds)])
    expected = {second: "A" * (second != seconds[9]) + others for second in seconds}
    assert stations_by_second(closed) == {second: names for second, names in expected.items() if names}
    assert synchroniser.timings["A"].dropped == {AHEAD: 1}


@pytest.mark.parametrize("interval", [1, 30])
@pytest.mark.parametrize("ahead", [-86400, 86400])
def test_one_of_two_stations_cannot_take_the_network_to_another_day(interval, ahead):
    seconds = range(0, 300 * interval, interval)
    astray = steady("A", seconds[:9], 0.05) + steady("A", seconds[9:], 0.05, ahead)
    synchroniser, closed = gather(astray + steady("B", seconds))
    assert [second for second, names, _, _ in closed if "B" in names] == list(seconds)
    assert not any(afresh for *_, afresh in closed) and synchroniser.timings["B"].dropped == {}


@pytest.mark.parametrize("leaping", ["ABC", "A"], ids=["all", "the only one left"])
def test_a_leap_that_lasts_is_followed(leaping):
    before = [d for name in "ABC" for d in steady(name, range(10))]
    _, closed = gather(before + [d for name in leaping for d in steady(name, range(10, 200), ahead=3600)])
    assert [second for second, *_ in closed] == [*range(10), *range(3610, 3800)]
    assert closed[-2][2] < 200


def test_logs_sent_faster_than_real_time_lose_nothing_at_a_gap():
    seconds = [*range(50), *range(70, 100), *range(1000, 1050)]
    deliveries = [
        (1 + count / 100 + lag, name, second)
        for count, second in enumerate(seconds)
        for name, lag in (("A", 0), ("B", 0.2))
    ]
    assert stations_by_second(gather(deliveries)[1]) == dict.fromkeys(seconds, "AB")


def test_time_that_goes_back_for_good_starts_afresh_once():
    _, closed = gather(
        [d for name in "AB" for d in steady(name, range(10)) + steady(name, range(10, 60), ahead=-3600)]
    )
    assert [(second, afresh) for second, _, _, afresh in closed[9:12]] == [
        (9, False),
        (-3560, True),
        (-3559, False),
    ]
    assert [names for _, names, _, _ in closed] == ["AB"] * 30


def test_an_old_epoch_after_a_pause_does_not_turn_time_back():
    synchroniser, closed = gather([*steady("A", [*range(10), *range(70, 80)]), (69, "A", 3)])
    assert len(closed) == 20 and synchroniser.timings["A"].dropped == {LATE: 1}


def test_a_slip_in_a_dropped_epoch_is_flagged_in_the_next_that_is_taken():
    synchroniser, given = EpochSynchroniser(DEADLINE), [epoch(0), epoch(0.2, SLIP), epoch(1), epoch(2)]
    closed = [g for e in given for g in synchroniser.add("A", e, None)] + synchroniser.finish()
    assert [g.epochs["A"].rows["flags"][0] for g in closed] == [0, SLIP, 0]
    assert given[2].rows["flags"][0] == 0


def test_a_tag_a_millisecond_off_belongs_to_its_second():
    _, closed = gather(steady("A", range(3), ahead=0.001) + steady("B", range(3), ahead=-0.001))
    assert stations_by_second(closed) == dict.fromkeys(range(3), "AB")


def test_a_flood_from_the_future_is_bounded():
    synchroniser = EpochSynchroniser(DEADLINE)
    for second in range(2):
        synchroniser.due(START + second * SECOND)
        for name in "ABC":
            synchroniser.add(name, epoch(second), START + second * SECOND)
    for second in range(2500):
        synchroniser.add("C", Epoch(START + DAY + second * HOUR, blank_observations(1)), START + SECOND)
    assert (synchroniser.timings["C"].waiting, synchroniser.timings["C"].dropped) == (2000, {AHEAD: 500})


def test_a_station_that_is_removed_leaves_nothing_behind():
    synchroniser = EpochSynchroniser(DEADLINE)
    for name, second in (("A", 0), ("B", 0), ("B", 1)):
        synchroniser.add(name, epoch(second), START)
    synchroniser.remove("B")
    assert [list(g.epochs) for g in synchroniser.finish()] == [["A"]] and list(synchroniser.timings) == ["A"]


@pytest.mark.parametrize("interval", [pytest.param(1, marks=pytest.mark.slow), 30])
@pytest.mark.parametrize("ahead", [-3600, -20, -1, 1, 3, 20, 100, 3600, 86400])
def test_a_wrong_clock_that_comes_first_costs_the_others_a_minute_or_two(interval, ahead):
    seconds = range(0, 3600, interval)
    wrong = steady("X", seconds, 0.05, ahead)
    _, closed = gather(wrong + [d for name in "ABCDEFGHIJ" for d in steady(name, seconds[10:], 0.2)])
    taken = {second: now for second, names, now, _ in closed if names.startswith("ABCDEFGHIJ")}
    settled = [
        second for second in seconds[11:-1] if second >= 10 * interval + (35 if interval == 1 else 120)
    ]
    assert [second for second in settled if second not in taken] == []
    assert sum(afresh for *_, afresh in closed) == (ahead > 60)


def test_the_servers_clock_decides_between_two_stations():
    _, closed = gather(steady("X", range(100), 0.05, 3600) + steady("A", range(10, 100)))
    assert [second for second, names, _, _ in closed if names == "A"] == list(range(40, 100))


def test_a_majority_that_falls_behind_is_waited_for_without_a_restart():
    slow = [d for name in "BCD" for d in steady(name, range(20)) + steady(name, range(20, 60), 2.3)]
    _, closed = gather(steady("A", range(60)) + slow, every_50_ms(63))
    assert [names for second, names, _, _ in closed if second >= 26] == ["ABCD"] * 34
    assert [second for second, *_ in closed] == list(range(60)) and not any(afresh for *_, afresh in closed)
