import numpy as np

from filters.network.baselines.threads import report_to_stations
from filters.network.baselines.update import update_baselines
from filters.network.tables import MISFIT
from harness.thread_runs import run_on_threads, troubled_network
from tests.filters.network.bench import Bench


def test_edges_leave_their_stations_alone_until_all_are_updated():
    bench = Bench(stations=3).run(20)
    links = bench.links
    edges = np.arange(3)
    bench.observe()
    links.tracks["carriers"]["phase"][0, bench.numbers[2], 0] += 0.1  # after the screening, so that it stays
    before = [table.tobytes() for table in links]

    bench.graph.edges["updated"] = bench.now
    update_baselines(links, bench.graph, bench.sky, edges, bench.systems, bench.now)
    assert [table.tobytes() for table in links] == before

    for _ in range(2):  # nothing is reported twice
        report_to_stations(links, bench.graph, edges)
        assert links.receivers["counts"][:, MISFIT].tolist() == [2, 1, 1]
        assert np.argwhere(links.tracks["doubted"]).tolist() == [[row, bench.numbers[2]] for row in range(3)]


def test_one_two_and_four_threads_give_the_same_bytes():
    setup, pieces = troubled_network(stations=20, epochs=16, systems="GE")
    one, two, four = (run_on_threads(setup, pieces, threads) for threads in (1, 2, 4))
    assert one == two == four
    assert one.levelled > 100
    assert one.released > 0
