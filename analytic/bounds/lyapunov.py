"""Exponential moments from the drift alone, which needs no order among the states."""

import math

import numpy as np

from ...models.arrays import Floats
from ...models.patterns import Group, Move, Pattern, Replace
from .damping import Damping, Response, log_of
from .far_states import edge_row, far_rise, group_rise
from .lognorm import Engine
from .norms import Drift
from .weights import Weights

_ROUNDING = 1e-12


def _rises(pattern: Pattern, ratio: float, size: int) -> Floats:
    """The sum of weight * (ratio^(to - n) - 1) for each n below `size`. Batches are left out."""
    if isinstance(pattern, Move):
        targets, weights = pattern.table(size)
        with np.errstate(over="ignore"):
            return weights * np.expm1((targets - np.arange(size)) * math.log(ratio))
    if isinstance(pattern, Group):
        return group_rise(pattern.most, ratio, size - 1)
    return np.zeros(size)


def _source(pattern: Pattern, weights: Weights, size: int, edge: float) -> float:
    """An f with drift of V at most edge * V + f in each state below `size`."""
    if isinstance(pattern, Replace):
        return weights.batch_sum(pattern.batch) * (1 + _ROUNDING)
    ratio = weights.ratio
    with np.errstate(over="ignore"):
        rises = _rises(pattern, ratio, size)
        excess = rises - edge + _ROUNDING * (np.abs(rises) + abs(edge))
        most = float((ratio ** np.arange(size) * np.maximum(excess, 0.0)).max())
    return (most * (1 + _ROUNDING) + edge) / (ratio - 1)


def exponential_drift(engine: Engine, ratio: float, size: int) -> Drift | None:
    """A bound on the mean of V for a ratio above 1, taking its rate from the states past `size`."""
    weights, edges, sources = Weights.geometric(ratio), {}, {}
    for mode, patterns in engine.modes.items():
        acting = [pattern in engine.patterns for pattern in patterns]
        bounds = [
            far_rise(p, ratio, size) if acts else {}
            for p, acts in zip(patterns, acting, strict=True)
        ]
        edge = edge_row(bounds, size, *engine.ranges(mode))
        if not np.isfinite(edge).all():
            return None
        edges[mode] = edge[None]
        sources[mode] = np.array(
            [_source(p, weights, size, e) for p, e in zip(patterns, edge.tolist(), strict=True)]
        )
    damping, source = Damping.of(engine.course, edges), engine.course.peak(sources)
    if damping is None or not np.isfinite(source).all():
        return None
    return Drift(weights, Response(damping, log_of(source)))
