import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from filters.vrs.announced_base import LONGEST, SHORTEST
from harness.made_up_network import RING, Network, place
from protocols.gnss.geodesy import to_geodetic
from rtserver.products.places import PlacedStream, PlacedStreams
from rtserver.products.vrs.stations import net_distances
from tests.rtserver.products.vrs.following import HERE, Rover, column, restarted, unannounced_steps

WIDE = [(2 * east, 2 * north, up) for east, north, up in RING]


def distance(rover):
    return math.dist(rover.bases[-1].reference_point, place(*rover.where))


def joining(network, where=HERE, fixed=None, interval=30):
    """A rover that comes when the network has measured its atmosphere."""
    rover = Rover(network, where, net_distances(fixed))
    rover.stations.remove(rover.handle)
    for second in range(-150, 0, interval):
        rover.stations.encode(network.state(second))
    rover.handle = rover.stations.add(place(*where), 7, distances=net_distances(fixed))
    return rover


def test_the_geometry_is_the_bases_and_the_atmosphere_is_the_rovers():
    rover = Rover(Network(), (0, 0, 300), net_distances(20_000))
    seen = rover.see(0)
    assert distance(rover) == pytest.approx(20_000, abs=1)
    assert to_geodetic(rover.bases[0].reference_point)[2] == pytest.approx(500, abs=0.001)
    beside = Rover(Network(), (0, 0, 300)).see(0)
    assert seen.keys() == beside.keys()
    # The base's own ionosphere differs by some centimetres.
    assert all(seen[key] == pytest.approx(beside[key], abs=0.001) for key in seen)


def test_the_distance_follows_the_predicted_error_within_its_limits():
    found = []
    for wave, where in ((0.0, HERE), (0.1, HERE), (0.1, (30, 10, 0)), (0.1, (40, 10.5, 0))):
        rover = joining(Network(WIDE, slope=0.0002, wave=wave), where)
        rover.see(0)
        found.append(distance(rover))
    calm, rough, near_a_station, beside_it = found
    assert SHORTEST < calm < LONGEST / 2
    assert (rough, near_a_station, beside_it) == pytest.approx((LONGEST, 8_000, SHORTEST), rel=0.01)


def test_faster_epochs_shorten_the_distance_and_a_gap_does_not_move_the_base():
    rover = joining(Network(WIDE, wave=0.1), interval=1)
    for second in (0, 1, 61, 62):
        rover.see(second)
    assert len(rover.bases) == 1 and distance(rover) == pytest.approx(LONGEST / math.sqrt(30), rel=0.01)
    rover = joining(Network(WIDE, wave=0.1), fixed=20_000, interval=1)
    rover.see(0)
    assert distance(rover) == pytest.approx(20_000, abs=1)


def test_no_base_is_put_before_the_rate_of_the_epochs_is_known():
    rover = Rover(Network(WIDE, wave=0.1), distances=net_distances())
    assert rover.stations.encode(rover.network.state(0)) == {rover.handle: b""}
    assert rover.see(1) and distance(rover) < LONGEST / 5


def test_a_rover_at_rest_keeps_its_base_when_it_calms_and_gets_another_in_a_storm():
    calming, worsening = joining(Network(WIDE, wave=0.1)), joining(Network(WIDE, slope=0.0002))
    for second in range(0, 600, 30):
        for rover, wave in ((calming, 0.0), (worsening, 0.1)):
            rover.see(second)
            rover.network.wave = wave
    assert len(calming.bases) == 1 and len(worsening.bases) == 2
    assert distance(worsening) == pytest.approx(LONGEST, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("course", range(0, 360, 60))
def test_the_corrections_follow_a_drive_of_30_km_with_at_most_one_new_base(course):
    rover, epochs = joining(Network(WIDE), interval=1), []
    for step in range(151):
        rover.move(
            0.2 * step * math.sin(math.radians(course)), 0.2 * step * math.cos(math.radians(course)), 0
        )
        epochs.append(rover.see(step))
    assert len(rover.bases) <= 2
    assert sum(restarted(seen) == seen.keys() for seen in epochs) == len(rover.bases)
    assert max(max(unannounced_steps(*pair), default=0) for pair in pairwise(epochs)) < 0.002
    assert column(epochs[-1], 1, "1C").std() < 0.005  # it would be 30 mm had they stayed behind


def test_a_new_base_has_another_id_and_restarts_every_lock():
    rover = Rover(Network(), distances=net_distances(5_000))
    rover.see(0)
    rover.move(-9, 0, 0)
    seen = rover.see(1)
    assert restarted(seen) == seen.keys() and distance(rover) == pytest.approx(5_000, abs=1)
    assert len({base.station_id for base in rover.bases}) == 2


def test_a_jump_of_the_reported_position_becomes_a_ramp():
    rover = Rover(Network(slope=0.003), distances=net_distances(25_000))
    before = rover.see(0)
    rover.stations.move(rover.handle, place(0, 3))  # the errors stay those at the old place
    epochs = [before, *(rover.see(second) for second in range(1, 12))]
    steps = [max(unannounced_steps(*pair)) for pair in pairwise(epochs)]
    assert not any(restarted(seen) for seen in epochs[1:])
    assert max(steps) < sum(steps) / 8


def test_a_placed_stream_takes_the_group_that_covers_it_and_follows_when_that_ends():
    near, far = Network(), Network([(east + 900, north, up) for east, north, up in RING])
    stream, nowhere = PlacedStream(place(0, 0)), PlacedStream(place(-500, 0))
    streams, served = PlacedStreams([stream, nowhere]), []
    for second in range(8):
        states = [far.state(second), replace(near.state(second), group="A" if second < 4 else "B")]
        served += [(second, state.group) for state in states for _ in streams.encode(state)]
    assert served == [*((second, "A") for second in range(4)), *((second, "B") for second in range(5, 8))]
    assert "455 km" in nowhere.coverage.reason
    assert np.isfinite(stream.coverage.sigma)
