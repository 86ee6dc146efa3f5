"""How much two generators differ in each state, measured in a norm."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.formulas.expression import VARIABLE, Expression, Tree
from ...models.formulas.growth import growth, increments
from ...models.patterns import Group, Move, Pattern, Replace
from ...models.patterns.batches import Batch
from .damping import exp_of
from .far_states import far_move
from .norms import Drift, Norm
from .weights import MAX_LOG_WEIGHT

_BATCH_SIZES = 4096
_ROUNDING = 1e-12


class Power(NamedTuple):
    """`factor` times n to the `power`, which is 0 or more."""

    factor: float
    power: float


@dataclass(frozen=True, eq=False)
class Cost:
    """The norm of a change to the jumps out of a state.

    It is at most `head[n]` in the head, and later the sum of `far` times ratio^(n - last), where
    `ratio` is the norm's and `last` is the last state of the head.
    """

    head: Floats
    far: tuple[Power, ...]
    ratio: float

    @property
    def far_ceiling(self) -> float:
        """The most that it is past the head."""
        bounded = all(self.ratio == 1 and power == 0 for _, power in self.far)
        return sum(factor for factor, _ in self.far) if bounded else math.inf

    def far_slope(self, drift: Drift) -> float:
        """The most that it is past the head, as a multiple of the drift's V."""
        last, ratio, total = len(self.head) - 1, drift.weights.ratio, 0.0
        lead = math.log(ratio) - math.log(self.ratio)
        for factor, power in self.far:
            worst = max(last, power / lead) if lead > 0 else last
            if lead < 0 or (lead == 0 and power > (1 if ratio == 1 else 0)):
                return math.inf
            log = power * math.log(worst) - lead * (worst - last) - drift.weights.log_sum(last)
            total += factor * float(exp_of(log))
        return total


@dataclass(frozen=True, eq=False)
class _Jumps:
    """Total weight and weighted distance by state, the same past the head, and the longest rise."""

    weight: Floats
    distance: Floats
    far_weight: Power
    far_distance: Power
    rise: float


def _power_above(tree: Tree, size: int) -> Power:
    """A bound on the size of an expression for n >= size."""
    tree = ("abs", tree)
    values = growth(tree, size)
    power = max(values.power, 0.0)
    bound = Power(values.range(power)[1], power)
    if power == 0 and not values.exact:  # min(n, 10^12) is better bounded by n than by 10^12
        slope = max(float(Expression("", tree)(size)) / size, increments(tree, size).range()[1])
        return Power(slope, 1.0) if 4 * size * slope < bound.factor else bound
    return bound


def _move_jumps(first: Move, second: Move | None, size: int) -> _Jumps:
    (targets, weights), tree = first.table(size + 1), first.weight.tree
    if second is not None:
        other_targets, other_weights = second.table(size + 1)
        targets = np.where(weights > 0, targets, other_targets)
        weights = np.abs(weights - other_weights)
        tree = 0.0 if tree == second.weight.tree else ("-", tree, second.weight.tree)
    steps = np.where(weights > 0, targets - np.arange(size + 1), 0)
    weight, length = _power_above(tree, size), _power_above(("-", first.to.tree, VARIABLE), size)
    distance = Power(weight.factor and weight.factor * length.factor, weight.power + length.power)
    rise = max(float(steps.max()), far_move(first, size).longest, 0.0)
    return _Jumps(weights, weights * np.abs(steps), weight, distance, rise)


def _group_jumps(first: Group, second: Group | None, size: int) -> _Jumps:
    fewer, more = sorted((first.most, 0 if second is None else second.most))
    weights = Group(more).outflow(size + 1) - Group(fewer).outflow(size + 1)
    distance = np.clip(np.arange(size + 1.0), fewer, more) - fewer
    if more <= size:
        return _Jumps(weights, distance, Power(weights[-1], 0.0), Power(distance[-1], 0.0), 0.0)
    far_weight = Power((1 + math.log(size)) / size, 1.0)
    return _Jumps(weights, distance, far_weight, Power(1.0, 1.0), 0.0)


@lru_cache(maxsize=2048)
def _jumps(first: Pattern, second: Pattern | None, size: int) -> _Jumps:
    if isinstance(first, Move):
        assert second is None or isinstance(second, Move)
        return _move_jumps(first, second, size)
    assert isinstance(first, Group) and (second is None or isinstance(second, Group))
    return _group_jumps(first, second, size)


def _batch_cost(batches: list[Batch], norm: Norm) -> float:
    """The cost of one law, or of the difference of two, in the state where it is largest."""
    weights = norm.weights
    last = int(min(_BATCH_SIZES, MAX_LOG_WEIGHT / max(math.log(weights.ratio), 1e-9)))
    sizes, signs = np.arange(1, last + 1), np.array([1.0, -1.0])[: len(batches)]
    if norm.scale is None:
        tails = np.abs(signs @ [batch.tail(sizes) for batch in batches])
        beyond = sum(weights.batch_beyond(batch, last) for batch in batches)
        return float(tails @ weights.values(last)[1:]) + beyond
    chances = np.abs(signs @ [batch.pmf(sizes) for batch in batches])
    total = float(chances.sum() + sum(batch.tail(last + 1) for batch in batches))
    if norm.scale < math.inf:
        total += float(chances @ sizes + sum(b.tail_mean(last + 1) for b in batches)) / norm.scale
    return 2 * total


def comparable(first: Pattern, second: Pattern) -> bool:
    """Whether two patterns differ only in their weights, so that `cost` can subtract them."""
    match first, second:
        case Move(), Move():
            return first.to.tree == second.to.tree
        case Replace(), Replace():
            return first.only_empty == second.only_empty
    return isinstance(first, Group) and isinstance(second, Group)


def cost(first: Pattern, second: Pattern | None, norm: Norm, size: int) -> Cost:
    """The cost of one pattern, or of the difference of two, in a norm with geometric weights."""
    ratio, states = norm.weights.ratio, np.arange(size + 1)
    if isinstance(first, Replace):
        value = _batch_cost([p.batch for p in (first, second) if isinstance(p, Replace)], norm)
        head = np.where((states == 0) | (not first.only_empty), value, 0.0)
        far = [] if first.only_empty else [Power(value, 0.0)]
    elif norm.scale is None:
        jumps = _jumps(first, second, size)
        highest = (
            exp_of((states - 1 + jumps.rise) * math.log(ratio)) if ratio > 1 else 1 + 0 * states
        )
        with np.errstate(invalid="ignore", over="ignore"):
            head = np.where(jumps.distance > 0, jumps.distance * highest, 0.0)
        factor, power = jumps.far_distance
        far = [Power(factor and factor * float(highest[-1]), power)]
    else:
        jumps, share = _jumps(first, second, size), 1 / norm.scale
        head = jumps.weight * (2 + 2 * share * states) + (jumps.rise > 0) * share * jumps.distance
        (factor, power), (length, its_power) = jumps.far_weight, jumps.far_distance
        far = [Power(2 * factor, power)]
        if share:
            far += [Power(2 * share * factor, power + 1)]
            far += [Power(share * length, its_power)] if jumps.rise > 0 else []
    kept = tuple(Power(factor * (1 + _ROUNDING), power) for factor, power in far if factor)
    return Cost(head * (1 + _ROUNDING), kept, ratio)
