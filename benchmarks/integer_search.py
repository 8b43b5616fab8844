"""Integer least squares beside RTKLIB's LAMBDA, on the same problems: CPU time and agreement."""

import time

import numpy as np

from filters.estimation.ambiguity.search import integer_least_squares
from harness.integer_problems import baseline_problem, rtklib_call

PROBLEMS = 200


def _microseconds(call, *arguments):
    start = time.thread_time()
    for _ in range(5):
        call(*arguments)
    return (time.thread_time() - start) / 5 * 1e6


def main():
    random = np.random.default_rng(0)
    integer_least_squares(np.zeros(1), np.eye(1))
    for count in (20, 40):
        ours, theirs, same = [], [], 0
        for _ in range(PROBLEMS):
            floats, covariance, _ = baseline_problem(count, random)
            call, integers, norms = rtklib_call(floats, covariance)
            ours.append(_microseconds(integer_least_squares, floats, covariance))
            theirs.append(_microseconds(call))
            best, first, second, _ = integer_least_squares(floats, covariance)
            same += np.allclose(
                [*best, first, second], [*(integers[i] for i in range(count)), norms[0], norms[1]], 0, 1e-4
            )
        print(
            f"| Integer search, {count} ambiguities | {np.median(ours):.0f} µs "
            f"| RTKLIB's LAMBDA {np.median(theirs):.0f} µs | same answer in {same} of {PROBLEMS} |"
        )


if __name__ == "__main__":
    main()
