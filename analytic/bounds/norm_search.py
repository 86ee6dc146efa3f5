"""The choice of norms. Nothing here needs to be right: the engine verifies each choice."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...models.arrays import Floats
from ...models.errors import LimitError
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from .crossings import combined, spread
from .lognorm import Engine
from .norms import Norm

_LEAST_STEP = 1e-6  # of the logarithm of a ratio
_STEP_FACTOR = 2.0
_REFINEMENTS = 4
_BISECTIONS = 14
_MOST_FITTED_ENTRIES = 200_000
_MOST_FITTED_MODES = 16  # the mean of many modes is like none of them
_SHARES_OF_BEST = (0.5, 0.9, 0.99)


def _rate(norm: Norm | None) -> float:
    return -math.inf if norm is None else norm.damping.mean


def _geometric(engine: Engine, sign: float) -> list[Norm]:
    """Ratios exp(sign * step) for rising steps. The mean rate is concave, so stop as it falls."""
    largest, found = math.log(engine.largest_ratio), {}

    def rate(step: float) -> float:
        if step not in found:
            found[step] = engine.tail_norm(Weights.geometric(math.exp(sign * step), engine.size))
        return _rate(found[step])

    step = best = min(_LEAST_STEP, largest)
    while step < largest and rate(step) >= rate(best):
        best = step
        step = min(step * (_STEP_FACTOR if step > 1e-4 else _STEP_FACTOR**3), largest)
    factor = _STEP_FACTOR
    best = max((best, step), key=rate)
    for _ in range(_REFINEMENTS if rate(best) > 0 else 0):
        factor = math.sqrt(factor)
        best = max((best, best / factor, min(best * factor, largest)), key=rate)
    return [norm for norm in found.values() if norm is not None]


def _far_rate(engine: Engine, shares: dict[int, Floats], ratio: float, free: int) -> float:
    """The mean rate of decay of the columns past `free`, with geometric weights."""
    columns, _ = engine.tail_columns(Weights.geometric(ratio))
    with np.errstate(invalid="ignore"):
        total = sum(columns[mode][free:] @ share for mode, share in shares.items())
    return float(np.nan_to_num(-np.max(total), nan=-np.inf))


def fitted(engine: Engine, shares: dict[int, Floats]) -> Iterator[Weights]:
    """Weights that give every column of a generator the same rate, near the best one.

    The generator is the sum of each mode's terms times its `shares`. For a rate a below the best,
    the solution of |B|^T d = -a d - 1 is positive.
    """
    free = engine.size if engine.finite else engine.size // 2
    matrix = combined(engine.course.by_pattern(shares), engine.size)[1:, 1 : free + 1]
    if spread(matrix) > _MOST_FITTED_ENTRIES:
        return
    diagonal = matrix.diagonal()
    sizes = (abs(matrix) + sparse.diags_array(diagonal - abs(diagonal), shape=matrix.shape)).T
    far_rates = {1.0: float(-diagonal.max())}
    if not engine.finite:
        steps = np.r_[0.0, np.geomspace(1e-5, 1, 24) * math.log(engine.largest_ratio)]
        far_rates = {
            ratio: _far_rate(engine, shares, ratio, free) for ratio in np.exp(steps).tolist()
        }

    @cache
    def folded(ratio: float) -> sparse.csc_array:
        """The equations in the free weights alone, given that the others continue the last."""
        levels = np.arange(engine.size)
        past = ratio ** np.maximum(levels - free + 1.0, 0)
        return (-sizes @ sparse.csr_array((past, (levels, np.minimum(levels, free - 1))))).tocsc()

    def solve(rate: float) -> Weights | None:
        ratio = next(ratio for ratio, far in far_rates.items() if far >= rate)
        system = folded(ratio).copy()
        system.setdiag(system.diagonal() - rate)
        with suppress(RuntimeError):  # the matrix is singular
            head: Floats = splu(system).solve(np.ones(free))
            if head.min() > 0 and head.max() < head.min() * math.exp(MAX_LOG_WEIGHT / 8):
                return Weights(ratio, head / head.min())
        return None

    high = max(far_rates.values())
    low = 1e-12 * high
    if not 0 < high < math.inf or solve(low) is None:
        return
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if solve(middle) is None else (middle, high)
    yield from filter(None, (solve(share * low) for share in _SHARES_OF_BEST))


def tail_norms(engine: Engine) -> list[Norm]:
    """Tail norms with flat, geometric and fitted weights."""
    norms: list[Norm | None] = []
    with suppress(LimitError):
        norms += [engine.tail_norm(Weights.geometric(1.0)), *_geometric(engine, 1.0)]
        norms += _geometric(engine, -1.0) if engine.finite else []
        if len(engine.modes) <= _MOST_FITTED_MODES:
            norms += [engine.tail_norm(weights) for weights in fitted(engine, engine.course.shares)]
    return [norm for norm in norms if norm is not None]


def state_norms(engine: Engine, horizon: float) -> list[Norm]:
    """The l1 norm, and state norms with scales up to what can arrive within the horizon."""
    plain = engine.state_norm(math.inf)
    if plain is None or engine.linear_drift is None:
        return [] if plain is None else [plain]
    inflow = math.exp(engine.linear_drift.response.source.max())
    time = max(horizon, 1 / plain.damping.mean if plain.damping.mean > 0 else 0.0)
    powers = np.arange(-2, math.log2(1 + min(inflow * time, 1e15)) + 4)
    scales = 2.0 ** (powers if plain.damping.mean > 0 else powers[::4])
    return [plain, *filter(None, map(engine.state_norm, scales.tolist()))]


def best_norms(engine: Engine, horizon: float) -> list[Norm]:
    """All the norms worth trying. Which is best depends on the start, the time and the measure."""
    return [*state_norms(engine, horizon), *tail_norms(engine)]
