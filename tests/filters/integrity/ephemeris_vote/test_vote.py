"""The vote on ephemerides, with simulated ones that some sources spoil."""

import itertools
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from filters.integrity.ephemeris_vote.vote import EphemerisVote, Evidence
from filters.models.link import LINK, observe
from filters.models.placement import make_site
from filters.models.sky import Sky
from protocols.gnss.geodesy import from_geodetic
from protocols.gnss.observations import Epoch, blank_observations
from protocols.gnss.time import HOUR, MINUTE, from_datetime
from rtserver.simulator.constellation import Constellation

START = from_datetime(datetime(2026, 3, 3))
PLACE = from_geodetic(0.85, 0.2, 200.0)
SPOILERS = {
    "health": lambda e: replace(e, health=63),
    "orbit": lambda e: replace(e, sqrt_a=e.sqrt_a + (0.2 + 0.01 * e.satellite)),  # 2 to 5 km higher
    "clock": lambda e: replace(e, af0=e.af0 + 1e-6 * (1 + e.satellite)),
}


@pytest.fixture(scope="module")
def issues():
    """The first and the second ephemeris of each GPS satellite."""
    constellation = Constellation("G", START, np.random.default_rng(0))
    found = {}
    for time in range(START, START + 3 * HOUR, 10 * MINUTE):
        for ephemeris in constellation.advance(time):
            found.setdefault(ephemeris.satellite, []).append(replace(ephemeris, sent=None))
    return [[own[index] for own in found.values()] for index in (0, 1)]


def true_codes(ephemerides, time):
    sky = Sky()
    for ephemeris in ephemerides:
        sky.add(ephemeris)
    sky.update(time)
    site, pattern = make_site(PLACE)
    links = np.zeros(len(ephemerides), LINK)
    rows = blank_observations(len(ephemerides))
    for index, ephemeris in enumerate(ephemerides):
        observe(site[0], pattern[0], sky.table[ephemeris.satellite], links[index])
        rows["satellite"][index] = ephemeris.satellite
    rows["code"] = links["range"] + 12_345.0
    return Epoch(time, rows[links["elevation"] > 0.1])


class Voting:
    def __init__(self, witnesses=None, observed=()):
        self.sky = Sky()
        self.vote = EphemerisVote(self.sky)
        self.evidence = Evidence(witnesses or {}, [(PLACE, epoch) for epoch in observed])

    def hear(self, source, ephemerides):
        for ephemeris in ephemerides:
            self.vote.hear(source, ephemeris)

    def in_use(self, time=START):
        self.vote.count(time, lambda: self.evidence)
        self.sky.update(time)
        return list(self.sky.in_use.values())


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
@pytest.mark.parametrize("order", list(itertools.permutations(["BAD", "A", "B"])), ids="-".join)
def test_two_sources_outvote_one_in_any_order_and_it_is_named(issues, spoil, order):
    voting = Voting()
    for time, sent in zip((START, START + 2 * HOUR), issues, strict=True):
        for source in order:
            voting.hear(source, map(spoil, sent) if source == "BAD" else sent)
        assert set(voting.in_use(time)) == set(sent)
    assert [len(voting.vote.outvoted(source)) for source in ("BAD", "A", "B")] == [len(sent), 0, 0]


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_repeating_wins_no_vote_and_neither_does_sending_the_next_issue_first(issues, spoil):
    voting = Voting()
    voting.hear("A", issues[0])
    voting.hear("B", issues[0])
    for sent in [issues[0]] * 5 + [issues[1]] * 5:
        voting.hear("BAD", map(spoil, sent))
        assert set(voting.in_use(START + 2 * HOUR)) == set(issues[0])


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_the_codes_decide_between_one_source_and_a_liar_under_two_names(issues, spoil):
    epoch = true_codes(issues[0], START)
    voting = Voting({"BAD": 0, "COPY": 0, "A": 1}, [epoch])
    for source in ("BAD", "COPY"):
        voting.hear(source, map(spoil, issues[0]))
    voting.hear("A", issues[0])
    in_view = {ephemeris for ephemeris in issues[0] if ephemeris.satellite in epoch.rows["satellite"]}
    assert len(in_view) > 5 and in_view <= set(voting.in_use())
    assert voting.vote.outvoted("BAD") and not voting.vote.outvoted("A")


def test_a_source_that_is_repaired_has_its_vote_again(issues):
    voting = Voting()
    for source in "AB":
        voting.hear(source, issues[0])
    voting.hear("C", map(SPOILERS["health"], issues[0]))
    voting.in_use()
    assert voting.vote.outvoted("C")
    voting.hear("C", issues[0])
    voting.in_use(START + MINUTE)
    assert not voting.vote.outvoted("C")


def test_a_satellite_that_is_unhealthy_goes_when_most_say_so_and_nobody_is_blamed(issues):
    voting = Voting()
    for source in "ABC":
        voting.hear(source, issues[0])
    voting.in_use(START + 2 * HOUR - 2 * MINUTE)
    unhealthy = [SPOILERS["health"](ephemeris) for ephemeris in issues[1][:4]]
    counts = []
    for source in "ABC":
        voting.hear(source, unhealthy)
        counts.append(len(issues[0]) - len(voting.in_use(START + 2 * HOUR - MINUTE)))
    assert counts == [0, 4, 4] and not any(map(voting.vote.outvoted, "ABC"))


def test_sources_that_have_stopped_do_not_keep_an_unhealthy_satellite_in_use(issues):
    voting = Voting()
    for source in "ABC":
        voting.hear(source, issues[0])
    voting.in_use(START + 2 * HOUR)
    voting.hear("A", [SPOILERS["health"](issues[1][0])])
    assert issues[0][0] in voting.in_use(START + 2 * HOUR + MINUTE)
    assert len(voting.in_use(START + 2 * HOUR + 6 * MINUTE)) == len(issues[0]) - 1


def test_a_lone_source_takes_back_one_unhealthy_copy(issues):
    voting = Voting()
    ephemeris = issues[0][0]
    voting.hear("A", [ephemeris, SPOILERS["health"](ephemeris)])
    assert voting.in_use() == []
    voting.hear("A", [ephemeris])
    assert voting.in_use(START + MINUTE) == [ephemeris]


@pytest.mark.parametrize(("count", "dropped"), [(1, 1), (5, 0)])
def test_one_of_two_sources_may_report_a_satellite_unhealthy_but_not_many(issues, count, dropped):
    voting = Voting()
    for source in "AB":
        voting.hear(source, issues[0])
    voting.in_use()
    voting.hear("B", [replace(own, iode=own.iode ^ 1, health=63) for own in issues[0][:count]])
    assert len(voting.in_use(START + MINUTE)) == len(issues[0]) - dropped
    assert not voting.vote.outvoted("A")
