"""How jumps from very high states move a function of the state, which decides the long run."""

import math
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

from ..formulas.growth import growth
from ..formulas.trees import VARIABLE, Tree
from .far import Reach

REMOTE = 2.0**64  # past any number of servers


class Gauge(Enum):
    """What a jump from n to `to` gains."""

    COUNT = "to - n"
    LOG = "log(to / n)"
    MEAN = "to / n - 1"
    SQUARE = "(to / n)^2 - 1"

    @property
    def power(self) -> int:
        """The order of the moment that it speaks of, or 0."""
        return {Gauge.MEAN: 1, Gauge.SQUARE: 2}.get(self, 0)


class Trend(NamedTuple):
    """Limits on the sum of weight times gain, in every state past some high one.

    If `low` is finite, so is the most that the downward jumps alone can lose. `high` may be passed
    by amounts that tend to 0. It is inf unless the gauge is a moment, and the jumps out of each
    state above 0 have that moment.
    """

    low: Fraction | float
    high: float


def _least(tree: Tree, power: int) -> Fraction | float:
    """A lower limit on the value over n^power, which is exact if no other term is negative."""
    values = growth(tree, REMOTE)
    low = values.limits(power)[0]
    if all(ends[0] >= 0 for other, ends in values.terms.items() if other != power):
        low = max(low, values.terms.get(power, (0, 0))[0])
    return Fraction(low) if -math.inf < low < math.inf else -math.inf


def trend_of(jumps: Reach, gauge: Gauge) -> Trend:
    """The trend of one reach."""
    weight, to, power = jumps.weight.tree, jumps.lowest.tree, gauge.power
    if _least(weight, 0) < 0:
        return Trend(-math.inf, math.inf)
    gains: list[Tree] = [("-", to, VARIABLE)]
    most: Tree = ("-", jumps.mean.tree, VARIABLE)
    if gauge is Gauge.LOG:  # the first is sharp for short jumps, since log x >= 1 - 1 / x
        gains = [("/", gains[0], to), ("log", ("/", to, VARIABLE))]
    if gauge is Gauge.SQUARE:
        square = ("*", VARIABLE, VARIABLE)
        gains = [("-", ("*", to, to), square)]
        most = ("-", ("*", jumps.highest.tree, jumps.mean.tree), square)
    high = growth(("*", weight, most), REMOTE).range(power)[1] if power else math.inf
    low = max(_least(("*", weight, gain), power) for gain in gains)
    return Trend(low, high if high < math.inf else math.inf)
