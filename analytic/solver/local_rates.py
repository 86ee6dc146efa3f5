"""Kernels that turn a rate's polynomial on a cell into a short one on a single step."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...models.arrays import EPS, Floats
from ...models.compiled import inner
from ...models.rates.pieces import DEGREE


def _monic_chebyshev() -> Floats:
    """Row d holds the monic Chebyshev polynomial of [0, 1], whose size is at most 2 / 4^d."""
    table = np.zeros((DEGREE + 1, DEGREE + 1))
    for d in range(DEGREE + 1):
        row = Chebyshev.basis(d, domain=[0, 1]).convert(kind=Polynomial).coef
        table[d, : d + 1] = row / row[-1]
    return table


_MONIC = _monic_chebyshev()


@inner
def value_at(coefficients: Floats, x: float) -> float:
    value = 0.0
    for k in range(DEGREE, -1, -1):
        value = value * x + coefficients[k]
    return value


@inner
def restrict(
    coefficients: Floats, start: float, length: float, allowed: float, local: Floats
) -> tuple[int, float]:
    """Write p(start + length * y) for y in [0, 1] into `local`, dropping degrees while the error
    stays below `allowed` (Chebyshev economisation). Returns the degree and the error."""
    degree, size = 0, 0.0
    for k in range(DEGREE, -1, -1):
        local[k] = coefficients[k]
        size = size * (abs(start) + length) + abs(coefficients[k])
        if degree == 0 and coefficients[k] != 0:
            degree = k
    error = EPS * degree * size
    for done in range(degree):
        for k in range(degree - 1, done - 1, -1):
            local[k] += start * local[k + 1]
    scale = 1.0
    for k in range(1, degree + 1):
        scale *= length
        local[k] *= scale
    dropped = 0.0
    while degree > 0:
        top = local[degree]
        change = 2 * abs(top) / (1 << 2 * degree)
        if dropped + change > max(allowed, error / 8):
            break
        for k in range(degree + 1):
            local[k] -= top * _MONIC[degree, k]
        dropped += change
        degree -= 1
    return degree, error + dropped * (1 + 1e-6)


@inner
def mean_and_most(local: Floats) -> tuple[float, float]:
    """The mean of a polynomial on [0, 1], and an upper bound on it there."""
    mean = most = local[0]
    for k in range(1, DEGREE + 1):
        mean += local[k] / (k + 1)
        most += max(local[k], 0.0)
    return mean, most
