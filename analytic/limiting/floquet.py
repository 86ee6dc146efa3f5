"""An estimate of the true asymptotic rate of convergence: the Floquet exponent of a truncation.

A truncation has modes of its own, and rounding adds more. So the exponent is given only if it
survives a larger truncation, and agrees with a proven rate or with the decay of a solved distance.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, InputError
from ...models.patterns import Pattern
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from ...models.scenarios.scenario import Scenario
from ..bounds.crossings import combined, crossings, spread
from ..bounds.timeline import Course
from ..solver.unlimited.routes import is_one_count
from .observed import observed_rate
from .regime import Regime

MAX_FLOQUET_STATES = 20_000
MAX_FLOQUET_WORK = 40_000_000  # entries of a matrix times steps
_FEWEST_STATES = 256
_STEPS = 128
_DOUBLINGS = 4
_BRIEF = 1e-4  # events in a period, below which only the mean rates matter
_DECAY_PER_STEP = 0.25
_SETTLED = 0.06  # the most that doubling the states may change the exponent, as a share of it
_AT_THE_TOP = 0.4  # a mode with more of its size in the upper half of the states is not the queue's
_CLOSE = 0.03
_SKEW = 1e6  # the largest condition number of an eigenvalue that rounding cannot have made
_STEEPEST = 3.0  # the log of a ratio of weights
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


def _log_weights(weights: Weights, size: int) -> Floats:
    levels, free = np.arange(size), len(weights.head) - 1
    logs = np.log(weights.head[np.minimum(levels, free)])
    logs += np.maximum(levels - free, 0) * math.log(weights.ratio)
    return logs


def _balancing_weights(course: Course, size: int) -> Floats:
    """Logs of weights whose ratio at each level makes that column of the mean matrix least."""
    matrix = combined(course.mean_rates, size)[1:, 1:].tocoo()
    rows, columns = matrix.coords

    def slope(steps: Floats) -> Floats:
        factors = np.exp(np.minimum((rows - columns) * steps[columns], MAX_LOG_WEIGHT / 2))
        slopes = np.abs(matrix.data) * (rows - columns) * factors
        return np.bincount(columns, slopes, size).astype(float)

    low, high = np.zeros(size), np.full(size, _STEEPEST)
    for _ in range(20):  # the column's sum is convex in the log of the ratio
        middle = (low + high) / 2
        rising = slope(middle) >= 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    low[0], low[-1] = low[min(1, size - 1)], low[max(size - 2, 0)]  # these lack a neighbour
    return np.cumsum(low)


def _scaled(pattern: Pattern, size: int, logs: Floats) -> sparse.csc_array:
    """The matrix in the weights: the same eigenvalues, but less sensitive ones."""
    matrix = crossings(pattern, size, size)[1:, 1:].tocoo()
    rows, columns = matrix.coords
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


def _exponent(course: Course, size: int, logs: Floats) -> float | None:
    """None past the limit of work, or if the slowest mode may come from rounding or the cut."""
    rates = course.mean_rates
    matrices = {pattern: _scaled(pattern, size, logs) for pattern in rates}
    mean = sum(rate * matrices[pattern] for pattern, rate in rates.items())
    assert isinstance(mean, sparse.csc_array)
    if spread(mean) > MAX_FLOQUET_WORK // 8 or abs(mean).max() > _SKEW * abs(mean.diagonal()).max():
        return None
    factors, start = splu(mean), np.random.default_rng(0).random(size)
    inverse, vector = _dominant(factors.solve, start, 80)
    _, left = _dominant(partial(factors.solve, trans="T"), start, 80)
    if np.linalg.norm(left) * np.linalg.norm(vector) > _SKEW * abs(left @ vector):
        return None
    rate, sizes = -(1 / inverse).real, np.abs(vector) * np.exp(logs.min() - logs)
    if size != course.chain.top and sizes[size // 2 :].sum() > _AT_THE_TOP * sizes.sum():
        return None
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


def _settled_exponent(
    course: Course, size: int, top: float, weigh: Callable[[int], Floats], least: float
) -> float | None:
    """The limit of the exponent as the states double. Its error falls as their square at worst.

    None if it does not settle, or is not above `least`.
    """
    before = None
    for _ in range(_DOUBLINGS):
        if size > MAX_FLOQUET_STATES:
            break
        rate = _exponent(course, size, weigh(size))
        if rate is None or rate <= least:
            break
        if size == top:
            return rate
        if before is not None and abs(rate - before) <= _SETTLED * rate:
            return rate + (rate - before) / 3
        before, size = rate, int(min(2 * size, top))
    return None


def _floquet_rate(regime: Regime, top: float) -> float | None:
    course, goal = regime.course, max(1e-5, 2 * regime.tail_floor())
    point = regime.start(goal, 1.0)
    if point.l1_error > 0.5 or len(point.law) > MAX_FLOQUET_STATES:
        return None
    reach = regime.at(point, np.linspace(0, course.timeline.span, 33), goal).states
    size = int(min(max(1.25 * reach, _FEWEST_STATES), top))
    norms = [norm for norm in regime.stability.norms if norm.damping.mean > 0]
    proven = max((norm.damping.mean for norm in norms), default=0.0)
    seen = partial(observed_rate, course, point.law, size) if not regime.tail_floor() else None
    weighings = [partial(_balancing_weights, course)]
    if tails := [norm for norm in norms if norm.scale is None]:
        best = max(tails, key=lambda norm: norm.damping.mean)
        weighings.append(partial(_log_weights, best.weights))
    for weigh in weighings:
        rate = _settled_exponent(course, size, top, weigh, (1 - _CLOSE / 3) * proven)
        if rate is None:
            continue
        # In a norm's own weights, a false mode tends to that norm's rate, so it is no witness.
        if weigh is weighings[0] and rate <= (1 + _CLOSE) * proven:
            return max(rate, proven)
        # A factor like t^(-3/2) before the exponential adds 3.5% to the rate that is seen.
        if seen and 1 - _CLOSE <= seen(rate) / rate <= 1 + 2 * _CLOSE:
            return rate
    # Where only catastrophes hold the queue down, no mode of a truncation has the true rate.
    if seen and proven and top == math.inf and abs(seen(proven) / proven - 1) <= _CLOSE:
        return proven
    return None


def asymptotic_rate(scenario: Scenario) -> float | None:
    """An estimate, with no guarantee, of the r for which distances end up falling as exp(-r t).

    It is the rate between two fixed starts: a long tail of the limiting regime can take longer to
    fill. None if the chain has no proven limiting regime, has one state only, has several counts,
    stops, is past the limits of states or work, or if the checks of the estimate disagree.
    """
    if not is_one_count(scenario) or scenario.reached:
        return None
    with suppress(GuaranteeError, InputError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        regime = Regime(scenario)
        course, top = regime.course, math.inf if regime.chain.top is None else regime.chain.top
        if top == 0:
            return None
        rate, larger = (_triangular_rate(course, int(min(top, k * _FEWEST_STATES))) for k in (2, 4))
        if rate is None or larger is None:
            return _floquet_rate(regime, top)
        return larger if math.isclose(rate, larger, rel_tol=_CLOSE / 30) else None
    return None
