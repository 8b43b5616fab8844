"""Integer least-squares problems of a short baseline, and RTKLIB's LAMBDA on them."""

import numpy as np
import pyrtklib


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
