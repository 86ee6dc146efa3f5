"""What a pattern does on the infinitely many states past those that are looked at one by one.

A bound there is a sum of powers of n, written {power: coefficient}.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import EPS
from ..formulas.expression import Expression
from ..formulas.growth import Growth, growth, increments
from ..formulas.parser import parse
from ..formulas.trees import VARIABLE
from ..rounding import exp_above, log_series, product
from .weights import Weights

Powers = dict[float, float]
UNBOUNDED: Powers = {0.0: math.inf}
_ROUNDING = 64 * EPS


@dataclass(frozen=True)
class Reach:
    """From each n >= 1, jumps of the total `weight` land from `lowest` to `highest`.

    Their mean target is at most `mean`. Where n is in that range, `weight` may be too high, as if
    jumps from n to n made up for it.
    """

    weight: Expression
    lowest: Expression
    highest: Expression
    mean: Expression


def reach(weight: str, lowest: str, highest: str | None, mean: str | None = None) -> Reach:
    """A Reach from expressions in n. `highest` is None where the jumps have no limit."""
    limit = Expression("inf", math.inf) if highest is None else parse(highest, "n")
    return Reach(parse(weight, "n"), parse(lowest, "n"), limit, parse(mean, "n") if mean else limit)


def total(*bounds: Powers) -> Powers:
    """The sum of some bounds."""
    powers = dict.fromkeys(power for bound in bounds for power in bound)
    return {power: sum(bound.get(power, 0.0) for bound in bounds) for power in powers}


def upper(values: Growth, factor: float, size_factor: float = 0.0) -> Powers:
    """A bound on `factor` times the values plus `size_factor` times their size."""
    size_factor += _ROUNDING * (abs(factor) + size_factor)
    return {
        power: max(product(factor, c) + product(size_factor, abs(c)) for c in map(float, ends))
        for power, ends in values.terms.items()
    }


def _rise(ratio: float, jump: float) -> float:
    """ratio^jump - 1."""
    log = product(math.log(ratio), jump)
    return math.expm1(log) if log < 700 else math.inf


@dataclass(frozen=True, eq=False)
class Far:
    """A Reach on the states from `size` up: its weight, the weight's steps, and its jumps.

    Jumps lie from `shortest` to `longest`, and neighbours' targets are within `spread`.
    """

    size: int
    weight: Growth
    steps: Growth
    shortest: float
    longest: float
    spread: float
    exact: bool

    @property
    def certain(self) -> bool:
        """Whether the weight is shown to be above 0 in every state."""
        return self.weight.range(self.weight.power)[0] > 0

    def rise(self, ratio: float) -> Powers:
        """A bound on the sum of weight * (ratio^(to - n) - 1)."""
        rise = _rise(ratio, self.longest)
        return upper(self.weight, rise) if rise < math.inf or not self.weight.terms else UNBOUNDED

    def column(self, weights: Weights) -> Powers:
        """A bound on the weighted column sums: the table "The infinite tail" of docs/theory.md."""
        ratio, jump, size = weights.ratio, self.longest, self.size
        if not self.weight.terms or self.shortest == jump == 0:
            return {}
        if self.shortest == jump and -jump <= size - len(weights.head):
            step = ratio if jump > 0 else 1 / ratio
            between = step * float(exp_above(log_series(step, abs(jump) - 1)))
            changes = upper(self.steps, 1.0 if jump > 0 else -(ratio**jump), between)
            return total(upper(self.weight, _rise(ratio, jump)), changes)
        if jump >= 0 or self.spread == math.inf:
            return UNBOUNDED
        # Any other way down: both states land within `spread` of each other, or one goes alone.
        last = weights.values(size + 1)[-1]
        landing = product(self.spread, max(ratio**jump, weights.head.max() / last))
        later = 1 / (ratio - 1) if ratio > 1 else math.inf
        alone = max(math.exp(weights.log_sum(size)) / last, later)
        return total(upper(self.weight, landing - 1), upper(self.steps, 0.0, alone))


@lru_cache(maxsize=4096)
def far_of(jumps: Reach, size: int) -> Far:
    """Enclose a Reach on the states from `size` up."""
    weight, to, single = jumps.weight.tree, jumps.lowest.tree, jumps.lowest == jumps.highest
    low, high = (growth(("-", end.tree, VARIABLE), size) for end in (jumps.lowest, jumps.highest))
    weights = growth(weight, size)
    return Far(
        size=size,
        weight=weights,
        steps=increments(weight, size),
        shortest=float(np.ceil(low.range()[0] - 1e-9)),
        longest=float(np.floor(high.range()[1] + 1e-9)),
        spread=max(map(abs, increments(to, size).range())) if single else math.inf,
        exact=weights.exact and low.exact and high.exact,
    )
