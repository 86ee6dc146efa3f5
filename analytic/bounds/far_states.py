"""What each jump pattern does on the infinitely many states past a head.

A bound there is a sum of powers of n, written {power: coefficient}.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats
from ...models.formulas.expression import VARIABLE
from ...models.formulas.growth import Growth, growth, increments
from ...models.patterns import Group, Move, Pattern, Replace
from .damping import exp_of
from .weights import Weights, log_series

Powers = dict[float, float]
UNBOUNDED: Powers = {0.0: math.inf}
_ROUNDING = 64 * EPS


@dataclass(frozen=True, eq=False)
class FarMove:
    """A Move on the states from `size` up: its weight, the weight's steps, and its jumps.

    Jumps lie from `shortest` to `longest`, and neighbours' targets are within `spread`.
    """

    weight: Growth
    steps: Growth
    shortest: float
    longest: float
    spread: float
    exact: bool


@lru_cache(maxsize=4096)
def far_move(pattern: Move, size: int) -> FarMove:
    """Enclose a Move on the states from `size` up."""
    weight, to = growth(pattern.weight.tree, size), pattern.to.tree
    jumps = growth(("-", to, VARIABLE), size)
    shortest, longest = jumps.range()
    return FarMove(
        weight=weight,
        steps=increments(pattern.weight.tree, size),
        shortest=float(np.ceil(shortest - 1e-9)),
        longest=float(np.floor(longest + 1e-9)),
        spread=max(map(abs, increments(to, size).range())),
        exact=weight.exact and jumps.exact,
    )


def _times(factor: float, value: float) -> float:
    return factor * value if factor and value else 0.0


def _upper(values: Growth, factor: float, size_factor: float = 0.0) -> Powers:
    """A bound on `factor` times the values plus `size_factor` times their size."""
    size_factor += _ROUNDING * (abs(factor) + size_factor)
    return {
        power: max(_times(factor, c) + _times(size_factor, abs(c)) for c in ends)
        for power, ends in values.terms.items()
    }


def _sum(first: Powers, second: Powers) -> Powers:
    return {power: first.get(power, 0.0) + second.get(power, 0.0) for power in first | second}


def _rise(ratio: float, jump: float) -> float:
    """ratio^jump - 1."""
    log = _times(math.log(ratio), jump)
    return math.expm1(log) if log < 700 else math.inf


def _move_column(far: FarMove, weights: Weights, size: int) -> Powers:
    ratio, jump, free = weights.ratio, far.longest, len(weights.head)
    if not far.weight.terms or far.shortest == jump == 0:
        return {}
    if far.shortest == jump and -jump <= size - free:
        step = ratio if jump > 0 else 1 / ratio
        between = step * float(exp_of(log_series(step, abs(jump) - 1)))
        signed = 1.0 if jump > 0 else -(ratio**jump)
        return _sum(_upper(far.weight, _rise(ratio, jump)), _upper(far.steps, signed, between))
    if jump >= 0:
        return UNBOUNDED
    # Any other way down: both states land within `spread` of each other, or one goes alone.
    last = weights.values(size + 1)[-1]
    landing = _times(far.spread, max(ratio**jump, weights.head.max() / last))
    alone = max(math.exp(weights.log_sum(size)) / last, 1 / (ratio - 1) if ratio > 1 else math.inf)
    return _sum(_upper(far.weight, landing - 1), _upper(far.steps, 0.0, alone))


def group_rise(most: float, ratio: float, size: int) -> Floats:
    """For each n up to `size`, the sum of (ratio^-k - 1) / k over the groups that can leave n."""
    sizes = np.arange(1, size + 1)
    parts = np.where(sizes <= most, np.expm1(-sizes * math.log(ratio)) / sizes, 0.0)
    return np.r_[0.0, np.cumsum(parts)] * (1 - EPS * (size + 8))


def far_column(pattern: Pattern, weights: Weights, size: int) -> Powers:
    """A bound on the weighted sums of the columns past `size`, for weights that end up rising."""
    if isinstance(pattern, Move):
        return _move_column(far_move(pattern, size), weights, size)
    if isinstance(pattern, Replace):
        return {}
    assert isinstance(pattern, Group)
    plain = size - len(weights.head)
    if pattern.most > plain and weights.head.max() > weights.values(size)[-1]:
        return UNBOUNDED
    return {0.0: float(group_rise(pattern.most, weights.ratio, plain)[-1])}


def far_rise(pattern: Pattern, ratio: float, size: int) -> Powers:
    """A bound on the sum of weight * (ratio^(to - n) - 1) for n >= size. Batches are left out."""
    if isinstance(pattern, Move):
        far = far_move(pattern, size)
        rise = _rise(ratio, far.longest)
        return _upper(far.weight, rise) if rise < math.inf or not far.weight.terms else UNBOUNDED
    if isinstance(pattern, Group):
        return {0.0: float(group_rise(pattern.most, ratio, size)[-1])}
    return {}


def edge_row(bounds: Sequence[Powers], size: int, low: Floats, high: Floats) -> Floats:
    """One row that bounds the terms' sum for all n >= size, at rates from `low` to `high`.

    With p the highest power and x = (n / size)^p, term m is at most row[m] + slope[m] (x - 1).
    The row is inf unless the slopes times the rates never sum to more than 0.
    """
    bounds = [
        bound if used else {} for bound, used in zip(bounds, high.max(axis=0) > 0, strict=True)
    ]
    top = max((power for bound in bounds for power, c in bound.items() if c), default=0.0)
    row, slopes = np.zeros(len(bounds)), np.zeros(len(bounds))
    for m, bound in enumerate(bounds):
        for power, coefficient in bound.items():
            if not coefficient < math.inf or power * math.log(size) > 600:
                return np.full(len(bounds), np.inf)
            value = coefficient * size**power
            row[m] += max(value, 0.0) if power < 0 else value
            slopes[m] += value if power > 0 and (power == top or value > 0) else 0.0
    rising = (high @ np.maximum(slopes, 0) + low @ np.minimum(slopes, 0) > 0).any()
    return np.full(len(bounds), np.inf) if rising else row


def mean_jump(pattern: Pattern, states: Floats) -> Floats:
    """About the sum of weight * (to - n) in each of some large states."""
    if isinstance(pattern, Move):
        with np.errstate(all="ignore"):
            weights = np.maximum(pattern.weight(states), 0.0)
            return np.where(weights > 0, weights * (pattern.to(states) - states), 0.0)
    return -np.minimum(states, pattern.most) if isinstance(pattern, Group) else 0 * states


def mean_pull(rates: Mapping[Pattern, float], states: ArrayLike) -> Floats:
    """About how fast patterns at these rates bring the chain down from each of some states."""
    points = np.asarray(states, dtype=float)
    jumps = [rate * mean_jump(pattern, points) for pattern, rate in rates.items()]
    return -np.sum([0 * points, *jumps], axis=0)
