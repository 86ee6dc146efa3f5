"""How much two patterns differ in each state, and what that costs in a norm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..formulas.expression import Expression
from ..formulas.growth import growth, increments
from ..formulas.trees import VARIABLE, Tree
from ..rounding import exp_above, product
from .far import Reach, far_of
from .weights import Weights

_ROUNDING = 1 + 1e-12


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

    @classmethod
    def of(cls, head: Floats, far: Sequence[Power], ratio: float) -> "Cost":
        """With an allowance for rounding."""
        kept = tuple(Power(factor * _ROUNDING, power) for factor, power in far if factor)
        return cls(head * _ROUNDING, kept, ratio)

    @property
    def far_ceiling(self) -> float:
        """The most that it is past the head."""
        bounded = all(self.ratio == 1 and power == 0 for _, power in self.far)
        return sum(factor for factor, _ in self.far) if bounded else math.inf

    def far_slope(self, weights: Weights) -> float:
        """The most that it is past the head, as a multiple of the sum V of `weights`."""
        last, ratio, total = len(self.head) - 1, weights.ratio, 0.0
        lead = math.log(ratio) - math.log(self.ratio)
        for factor, power in self.far:
            worst = max(last, power / lead) if lead > 0 else last
            if lead < 0 or (lead == 0 and power > (1 if ratio == 1 else 0)):
                return math.inf
            log = power * math.log(worst) - lead * (worst - last) - weights.log_sum(last)
            total += factor * float(exp_above(log))
        return total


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


def _sum(parts: Sequence[Power]) -> Power:
    return Power(sum(p.factor for p in parts), max((p.power for p in parts), default=0.0))


@dataclass(frozen=True, eq=False)
class Gap:
    """Over the jumps out of each state of a head, the sums of |difference of the weights|.

    `weight` is the plain sum, and `distance` counts each jump by its length. Past the head they are
    at most `far_weight` and `far_distance`, and the first also `far_most`. No jump is above `rise`.
    """

    weight: Floats
    distance: Floats
    far_weight: Power
    far_distance: Power
    far_most: float
    rise: float

    @classmethod
    def of(cls, weight: Floats, distance: Floats, rise: float, reaches: Sequence[Reach]) -> "Gap":
        """From the sums and the longest rise in the head, and what differs past it."""
        size, weights, distances, most = len(weight) - 1, [], [], 0.0
        for jumps in reaches:
            steps: Tree = ("-", jumps.lowest.tree, VARIABLE)
            if jumps.mean != jumps.lowest:
                steps = ("+", ("abs", steps), ("-", jumps.mean.tree, jumps.lowest.tree))
            each, length = _power_above(jumps.weight.tree, size), _power_above(steps, size)
            weights.append(each)
            distances.append(Power(product(each.factor, length.factor), each.power + length.power))
            most += growth(("abs", jumps.weight.tree), size).range()[1]
            rise = max(rise, far_of(jumps, size).longest)
        return cls(weight, distance, _sum(weights), _sum(distances), most, rise)

    @property
    def most(self) -> float:
        """The largest `weight` of any state: half the l1 norm of the generators' difference."""
        return max(float(self.weight.max()), self.far_most)

    def cost(self, weights: Weights, scale: float | None) -> Cost:
        """The cost in the tail norm of geometric `weights`, or else the state norm of a `scale`."""
        ratio, states = weights.ratio, np.arange(len(self.weight))
        if scale is None:
            logs = (states - 1 + self.rise) * math.log(ratio) if ratio > 1 else None
            highest = np.ones(len(states)) if logs is None else exp_above(logs)
            with np.errstate(invalid="ignore", over="ignore"):
                head = np.where(self.distance > 0, self.distance * highest, 0.0)
            factor, power = self.far_distance
            return Cost.of(head, [Power(product(factor, float(highest[-1])), power)], ratio)
        (factor, power), (length, its_power) = self.far_weight, self.far_distance
        head, far = self.weight * (2 + 2 / scale * states), [Power(2 * factor, power)]
        if scale < math.inf:
            far.append(Power(2 / scale * factor, power + 1))
            if self.rise > 0:
                head = head + self.distance / scale
                far.append(Power(length / scale, its_power))
        return Cost.of(head, far, ratio)
