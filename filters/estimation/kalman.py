"""The Kalman core: sparse observations applied one by one, with white nuisance parameters eliminated.

A filter is a mean `x`, a full symmetric covariance `p` and the count `n` of states in use. Both arrays have
spare room behind those, so that states come and go without allocation.
"""

import math
from typing import TypeAlias

import numpy as np

from protocols.gnss.jit import Floats, Record, Records, kernel, lean_kernel, lean_vector_kernel

MOST_TERMS = 13
NO_NUISANCE = -1

# value = Σ coefficient·x[state] + loading·b[nuisance] + noise of the given variance
EQUATION = np.dtype(
    [
        ("coefficient", "f8", MOST_TERMS + 1),  # the last place is the update's own
        ("state", "i4", MOST_TERMS + 1),
        ("terms", "i4"),
        ("value", "f8"),
        ("variance", "f8"),
        ("loading", "f8"),
        ("residual", "f8"),  # after the update
        ("score", "f8"),  # that residual over its own σ: Baarda's w
        ("nuisance", "i4"),
        ("label", "i4"),  # the caller's
        ("used", "?"),
    ],
    align=True,
)
EquationRecord: TypeAlias = Record
EquationArray: TypeAlias = Records


@lean_kernel
def begin_row(row: EquationRecord, value: float, variance: float, nuisance: int, label: int) -> None:
    row.terms = 0
    row.value = value
    row.variance = variance
    row.nuisance = nuisance
    row.label = label
    row.loading = 1.0
    row.residual = 0.0
    row.score = 0.0
    row.used = True


@lean_kernel
def add_term(row: EquationRecord, state: int, coefficient: float) -> None:
    row.state[row.terms] = state
    row.coefficient[row.terms] = coefficient
    row.terms += 1


@lean_kernel
def reset_state(x: Floats, p: Floats, n: int, state: int, mean: float, variance: float) -> None:
    """Make one of `n` states independent of the others. With `state` = n − 1 this adds a state."""
    for i in range(n):
        p[state, i] = p[i, state] = 0.0
    x[state] = mean
    p[state, state] = variance


@lean_vector_kernel
def predict(x: Floats, p: Floats, n: int, decay: Floats, noise: Floats) -> None:
    """Advance independent Gauss-Markov processes: x ← decay·x, with `noise` added to the variances."""
    for i in range(n):
        x[i] *= decay[i]
        line = p[i]
        factor = decay[i]
        for j in range(n):
            line[j] *= factor * decay[j]
        line[i] += noise[i]


@lean_vector_kernel
def _normalise(x: Floats, n: int, cross: Floats, innovation: float, variance: float) -> None:
    """Update the mean, and scale `cross` so that the covariance loses cross·crossᵀ, exactly symmetric."""
    scale = 1 / math.sqrt(variance)
    for i in range(n):
        cross[i] *= scale
        x[i] += cross[i] * innovation * scale


@lean_vector_kernel
def observe_state(
    x: Floats, p: Floats, n: int, state: int, value: float, variance: float, cross: Floats
) -> None:
    """Update from a measurement of one state. `cross` is scratch room for n values."""
    if not p[state, state] + variance > 0.0:
        return
    for i in range(n):
        cross[i] = p[state, i]
    _normalise(x, n, cross, value - x[state], p[state, state] + variance)
    for i in range(n):
        line = p[i]
        factor = cross[i]
        for j in range(n):
            line[j] -= factor * cross[j]


@lean_kernel
def condition(x: Floats, p: Floats, n: int, state: int, value: float, cross: Floats) -> None:
    """Take a state as known exactly."""
    observe_state(x, p, n, state, value, 0.0, cross)
    reset_state(x, p, n, state, value, 0.0)


@lean_kernel
def _settle(p: Floats, n: int, owed: Floats) -> None:
    """Take four rows' downdates off the covariance in one pass over it."""
    a = owed[0]
    b = owed[1]
    c = owed[2]
    d = owed[3]
    for i in range(n):
        line = p[i]
        a_i = a[i]
        b_i = b[i]
        c_i = c[i]
        d_i = d[i]
        for j in range(n):
            line[j] -= (a_i * a[j] + b_i * b[j]) + (c_i * c[j] + d_i * d[j])
    owed.fill(0.0)


@lean_vector_kernel
def _project(
    x: Floats, p: Floats, n: int, row: EquationRecord, owed: Floats, count: int
) -> tuple[float, float]:
    """The row's innovation and its variance. owed[count], zero so far, receives the covariance times h."""
    terms = row.terms + (row.nuisance != NO_NUISANCE)
    cross = owed[count]
    innovation = row.value
    variance = row.variance
    for k in range(terms):
        line = p[row.state[k]]
        factor = row.coefficient[k]
        innovation -= factor * x[row.state[k]]
        for j in range(n):
            cross[j] += factor * line[j]
    for earlier in range(count):
        line = owed[earlier]
        factor = 0.0
        for k in range(terms):
            factor += row.coefficient[k] * line[row.state[k]]
        for j in range(n):
            cross[j] -= factor * line[j]
    for k in range(terms):
        variance += row.coefficient[k] * cross[row.state[k]]
    return innovation, variance


@lean_kernel
def _score(x: Floats, p: Floats, row: EquationRecord) -> None:
    terms = row.terms + (row.nuisance != NO_NUISANCE)
    residual = row.value
    variance = row.variance
    for k in range(terms):
        residual -= row.coefficient[k] * x[row.state[k]]
        line = p[row.state[k]]
        total = row.coefficient[k] * line[row.state[k]]
        for other in range(k):
            total += 2 * row.coefficient[other] * line[row.state[other]]
        variance -= row.coefficient[k] * total
    row.residual = residual
    # Where nothing checks the row, what is left of its variance is rounding error.
    row.score = residual / math.sqrt(variance) if variance > 1e-4 * row.variance else 0.0


@kernel
def eliminating_update(x: Floats, p: Floats, n: int, rows: EquationArray, nuisances: int) -> int:
    """Update n states from the used rows, with no prior at all on the nuisance parameters.

    This equals an update with the singular weight W − W·B·(Bᵀ·W·B)⁻¹·Bᵀ·W: a parameter's first row
    only defines it, as a state for the rows that follow. The parameters' estimates are left in
    x[n : n + nuisances]. Returns the row with the largest score, or -1 if there is none.
    """
    size = n + nuisances
    owed = np.zeros((4, size))
    count = 0
    defined = np.zeros(nuisances, np.bool_)
    for state in range(n, size):
        reset_state(x, p, size, state, 0.0, 0.0)
    for row in rows:
        if not row.used:
            continue
        state = n + row.nuisance
        loaded = row.nuisance != NO_NUISANCE
        row.state[row.terms] = state
        row.coefficient[row.terms] = row.loading
        innovation, variance = _project(x, p, size, row, owed, count)
        if loaded and not defined[row.nuisance]:
            defined[row.nuisance] = True
            for j in range(size):
                p[state, j] = p[j, state] = -owed[count, j] / row.loading
                owed[count, j] = 0.0
            x[state] = innovation / row.loading
            p[state, state] = variance / row.loading**2
            continue
        _normalise(x, size, owed[count], innovation, variance)
        count = (count + 1) % 4
        if count == 0:
            _settle(p, size, owed)
    if count:
        _settle(p, size, owed)
    worst = -1
    for index in range(len(rows)):
        if rows[index].used:
            _score(x, p, rows[index])
            if worst < 0 or abs(rows[index].score) > abs(rows[worst].score):
                worst = index
    return worst
