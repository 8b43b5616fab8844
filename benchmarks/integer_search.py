"""Integer least squares beside RTKLIB's LAMBDA, on the same problems: CPU time and agreement."""

import time

import numpy as np
import pyrtklib

from filters.estimation.ambiguity.search import integer_least_squares

PROBLEMS = 200


def baseline_problem(count, random, code_sigma=0.3):
    """Floats, covariance and truth of double differences on two bands, from one epoch of a short baseline."""
    pairs = count // 2
    directions = random.normal(size=(pairs + 1, 3))
    directions[:, 2] = abs(directions[:, 2]) + 0.2
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    geometry = np.tile(directions[1:] - directions[0], (2, 1))
    differenced = np.kron(np.eye(2), 2 * (np.eye(pairs) + 1))
    position = code_sigma**2 * np.linalg.inv(geometry.T @ np.linalg.solve(differenced, geometry))
    wavelengths = np.repeat([0.1903, 0.2442], pairs)
    covariance = (geometry @ position @ geometry.T + 0.005**2 * differenced) / np.outer(
        wavelengths, wavelengths
    )
    covariance = (covariance + covariance.T) / 2
    truth = random.integers(-1000, 1000, count).astype(float)
    return truth + np.linalg.cholesky(covariance) @ random.normal(size=count), covariance, truth


def rtklib_call(floats, covariance):
    """A call of LAMBDA with its arguments converted beforehand, and the arrays that it fills."""
    arrays = [pyrtklib.Arr1Ddouble(size) for size in (len(floats), covariance.size, 2 * len(floats), 2)]
    for array, values in zip(arrays, (floats, covariance.ravel()), strict=False):
        for index, value in enumerate(values):
            array[index] = value
    solve = getattr(pyrtklib, "lambda")
    return lambda: solve(len(floats), 2, *arrays), arrays[2], arrays[3]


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
