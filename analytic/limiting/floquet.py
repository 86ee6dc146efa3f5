"""An estimate of the true asymptotic rate of convergence: the Floquet exponent of a truncation."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, InputError
from ...models.patterns import Pattern
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from ...models.scenarios.scenario import Scenario
from ..bounds.crossings import crossings, spread
from ..bounds.timeline import Course
from .regime import Regime

MAX_FLOQUET_STATES = 20_000
MAX_FLOQUET_WORK = 40_000_000  # entries of a matrix times steps
_FEWEST_STATES = 256
_STEPS = 128
_BRIEF = 1e-4  # events in a period, below which only the mean rates matter
_DECAY_PER_STEP = 0.25
_STAGE = 1 - math.sqrt(0.5)  # of the L-stable two-stage implicit method

Matrices = dict[Pattern, sparse.csc_array]


def _dominant(
    apply: Callable[[Floats], Floats], start: Floats, most: int
) -> tuple[complex, Floats]:
    """The largest eigenvalue and its vector by Arnoldi's method, as far as `most` steps get.

    ARPACK would give nothing where eigenvalues cluster, as they do at the edge of the spectrum.
    """
    basis, small = [start / np.linalg.norm(start)], np.zeros((most + 1, most))
    for k in range(min(most, len(start))):
        vector, known = apply(basis[-1]), np.array(basis)
        for _ in range(2):
            parts = known @ vector
            vector, small[: k + 1, k] = vector - parts @ known, small[: k + 1, k] + parts
        small[k + 1, k] = np.linalg.norm(vector)
        values, vectors = np.linalg.eig(small[: k + 1, : k + 1])
        best = np.argmax(np.abs(values))
        if small[k + 1, k] * abs(vectors[-1, best]) <= 1e-9 * abs(values[best]):
            break
        basis.append(vector / small[k + 1, k])
    found = vectors[:, best] @ known
    return complex(values[best]), found.real + found.imag


def _scaled(pattern: Pattern, size: int, weights: Weights) -> sparse.csc_array:
    """The matrix in the weights: the same eigenvalues, but less sensitive ones."""
    matrix = crossings(pattern, size, size)[1:, 1:].tocoo()
    rows, columns = matrix.coords
    levels, free = np.arange(size), len(weights.head) - 1
    logs = np.log(weights.head[np.minimum(levels, free)])
    logs += np.maximum(levels - free, 0) * math.log(weights.ratio)
    matrix.data *= np.exp(np.minimum(logs[rows] - logs[columns], MAX_LOG_WEIGHT))
    return matrix.tocsc()


def _steps(course: Course, matrices: Matrices, shift: float) -> list[SuperLU] | None:
    """For each step of a period, the implicit equation of u' = (B + shift) u at its mean rates."""
    line, size = course.timeline, next(iter(matrices.values())).shape[0]
    most = MAX_FLOQUET_WORK // max(4000, *map(spread, matrices.values()))
    count = max(np.clip(most // 2, _STEPS // 8, _STEPS), shift * line.span / _DECAY_PER_STEP)
    if count + len(line.pieces.edges) > most:
        return None
    parts = np.ceil(np.diff(line.pieces.edges) * count / line.span).astype(int)
    edges = np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], line.pieces.edges)
    totals = np.diff(line.pieces.integral(edges)[0], axis=0).astype(np.float32)
    modes = course.chain.modes_between(edges)

    @lru_cache(maxsize=1)
    def factors(mode: int, width: float, *integrals: float) -> SuperLU:
        total = sparse.eye_array(size, format="csc") * (1 - _STAGE * shift * width)
        for pattern, integral in zip(course.chain.modes[mode], integrals, strict=True):
            total -= _STAGE * integral * matrices[pattern] if pattern in matrices else 0
        return splu(total)

    widths = np.diff(edges).astype(np.float32).tolist()
    rows = zip(modes.tolist(), widths, totals.tolist(), strict=True)
    return [factors(mode, width, *row) for mode, width, row in rows]


def _periodic_rate(steps: list[SuperLU], start: Floats) -> float:
    """Minus the log of the largest factor by which the steps together multiply a vector."""

    def carry(vector: Floats) -> tuple[Floats, float]:
        log = 0.0
        for step in steps:
            stage = step.solve(vector)
            vector = step.solve(vector + (1 / _STAGE - 1) * (stage - vector))
            size = float(np.abs(vector).max()) or 1.0
            vector, log = vector / size, log + math.log(size)
        return vector, log

    start, _ = carry(start)
    _, scale = carry(start)

    def apply(vector: Floats) -> Floats:
        carried, log = carry(vector)
        return carried * math.exp(min(log - scale, 300.0))

    return -scale - math.log(abs(_dominant(apply, start, 30)[0]))


def _exponent(course: Course, size: int, weights: Weights) -> float | None:
    rates = course.mean_rates
    matrices = {pattern: _scaled(pattern, size, weights) for pattern in rates}
    mean = sum(rate * matrices[pattern] for pattern, rate in rates.items())
    assert isinstance(mean, sparse.csc_array)
    if spread(mean) > MAX_FLOQUET_WORK // 8:
        return None
    inverse, vector = _dominant(splu(mean).solve, np.random.default_rng(0).random(size), 80)
    rate = -(1 / inverse).real
    period = course.chain.period or 0.0
    if period * np.abs(mean.diagonal()).max() < _BRIEF:
        return rate
    steps = _steps(course, matrices, rate)
    if steps is None:
        return None
    return rate + _periodic_rate(steps, vector) / period


def _triangular_rate(course: Course, size: int) -> float | None:
    """The exponent, where no level feeds a higher one: the least mean rate on the diagonal."""
    diagonal = np.zeros(size)
    for pattern, rate in course.mean_rates.items():
        matrix = crossings(pattern, size, size)[1:, 1:]
        if sparse.tril(matrix, -1).count_nonzero():
            return None
        diagonal += rate * matrix.diagonal()
    return float(-diagonal.max())


def asymptotic_rate(scenario: Scenario) -> float | None:
    """An estimate, with no guarantee, of the r for which distances end up falling as exp(-r t).

    It is the rate between two fixed starts: a long tail of the limiting regime can take longer to
    fill. The chain is held at a state that it all but never reaches. None if it has no proven
    limiting regime, has one state only, or is past the limits of states or work.
    """
    with suppress(GuaranteeError, InputError):
        regime = Regime(scenario)
        course, top = regime.course, math.inf if regime.chain.top is None else regime.chain.top
        if top == 0:
            return None
        rate = _triangular_rate(course, int(min(top, 4 * _FEWEST_STATES)))
        if rate is not None:
            return rate
        goal = max(1e-5, 2 * regime.tail_floor())
        phases = np.linspace(0, course.timeline.span, 33)
        point = regime.start(goal, 1.0)
        if point.l1_error > 0.5 or len(point.law) > MAX_FLOQUET_STATES:
            return None
        reach = regime.at(point, phases, goal).states
        size = int(min(max(1.25 * reach, _FEWEST_STATES), top))
        if size <= MAX_FLOQUET_STATES:
            return _exponent(course, size, regime.stability.fastest_weights)
    return None
