"""Whether 60 simulated stations give the same bytes on any number of threads: `python -m benchmarks.threads`.

It ends with an error if two runs differ, or if no fix was released, for then it would have shown nothing.
"""

import sys

from harness.thread_runs import run_on_threads, troubled_network

THREADS = (1, 2, 4)


def main(runs=20):
    setup, pieces = troubled_network(stations=60, epochs=16, systems="GREC")
    outcomes = set()
    print("| Threads | Runs | SHA-256 | Links levelled at the end | Fixes released |\n" + "|---" * 5 + "|")
    for threads in THREADS:
        found = [run_on_threads(setup, pieces, threads) for _ in range(runs)]
        for outcome in set(found):
            cells = threads, found.count(outcome), outcome.digest[:12], outcome.levelled, outcome.released
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
        outcomes.update(found)
    if len(outcomes) > 1:
        sys.exit("The runs differ.")
    if not outcomes.pop().released:
        sys.exit("No fix was released.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
