"""What the solver, the bounds and the engine ask of a pattern of jumps.

A pattern need only give `jumps` and `reaches`. All other answers follow from those two, and a
subclass overrides one only to be faster or sharper.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import EPS, Floats
from ..errors import LimitError
from ..formulas.expression import Expression
from ..formulas.growth import growth
from ..formulas.trees import VARIABLE, Tree
from .batches import Batch
from .far import Far, Powers, Reach, far_of, total
from .gaps import Cost, Gap
from .listing import Entries, Jumps, Listing
from .trends import Gauge, Trend, trend_of
from .weights import Weights

_ROUNDING = 1e-12
_listings: "WeakKeyDictionary[Pattern, Listing]" = WeakKeyDictionary()


class Inflows(NamedTuple):
    """The flow `into` each state of a law, with the `additions` behind it; and the flow past it."""

    into: Floats
    additions: Floats | float
    lost: float = 0.0
    lost_mean: float = 0.0


class Pattern(ABC):
    """Weights of jumps between states. Times a rate, it is one term of a generator.

    A pattern is a value: make it a frozen dataclass. `size` always counts the states, from 0 on,
    that are looked at one by one.
    """

    @abstractmethod
    def jumps(self, state: int) -> Jumps:
        """The jumps out of a state."""

    @abstractmethod
    def reaches(self) -> Sequence[Reach]:
        """All the jumps out of any n >= 1, in parts. Finer parts give sharper bounds."""

    @property
    def size_law(self) -> Batch | None:
        """The law of the batches that it brings, where their tail decides how far to solve."""
        return None

    @property
    def rounding(self) -> float:
        """A bound on the sum of the errors of a state's weights, as a share of its outflow."""
        return 2 * EPS + (self.size_law.rounding if self.size_law else 0.0)

    @property
    def replaces_customers(self) -> bool:
        """Whether those who come take the place of those present."""
        return False

    # State by state

    def listing(self, size: int) -> Listing:
        """The jumps out of the states below `size`. Raises InputError if they are unsound."""
        known = _listings.get(self)
        if known is None or len(known.rest) < size:
            known = Listing.of(self.jumps, size)
            known.check(self.reaches())
            _listings[self] = known
        return known.below(size)

    def outflow(self, size: int) -> Floats:
        """The total weight of the jumps out of each state, wherever they land."""
        return self.listing(size).outflow

    def dense(self, size: int) -> Floats:
        """The weights [from, to] among the states; the diagonal is zero."""
        jumps, matrix = self.listing(size), np.zeros((size, size))
        inside = jumps.targets < size
        matrix[jumps.sources[inside], jumps.targets[inside]] = jumps.weights[inside]
        return matrix

    def entering(self, size: int) -> Floats:
        """The weight of each state's jumps, times the customers whom they bring in."""
        jumps = self.listing(size)
        return jumps.drift - jumps.sums(np.minimum(jumps.steps, 0))

    def inflows(self, law: Floats) -> Inflows:
        """Where the jumps take a law's mass."""
        jumps, size = self.listing(len(law)), len(law)
        flows, inside = jumps.weights * law[jumps.sources], jumps.targets < size
        return Inflows(
            np.bincount(jumps.targets[inside], flows[inside], size).astype(float),
            np.bincount(jumps.targets[inside], minlength=size).astype(float),
            float(flows[~inside].sum() + jumps.rest @ law),
            float(flows[~inside] @ jumps.targets[~inside] + jumps.rest_mean @ law),
        )

    def rises(self, ratio: float, size: int) -> Floats:
        """A bound on the sum of weight * (ratio^(to - n) - 1) in each state."""
        jumps = self.listing(size)
        with np.errstate(over="ignore"):
            each = np.expm1(jumps.steps * math.log(ratio))
        return np.where(jumps.rest > 0, np.inf, jumps.sums(each * (1 + np.sign(each) * _ROUNDING)))

    # In tail coordinates, u_k = P(X >= k), where u' = B u + g

    def levels(self, size: int) -> int:
        """The highest level that `crossings` must hold; `beyond` answers for any higher."""
        return int(self.listing(size).targets.max(initial=0))

    def crossings(self, size: int, levels: int) -> Entries:
        """The matrix [level, state] for the states below `size`, with jumps held at `levels`.

        Column k >= 1 is B's: the net weight of jumps up across each level from the state k, less
        that from the state k - 1. Column 0 is g, the same from the empty state. Row 0 is empty.
        """
        return self.listing(size).crossings(levels)

    def beyond(self, weights: Weights, size: int, levels: int) -> Floats:
        """For each column, a bound on the weighted sum of what `crossings` leaves out."""
        return np.full(size, np.inf if self.listing(size).rest.any() else 0.0)

    @property
    def largest_head(self) -> int | None:
        """The most states whose crossings are worth listing, where these grow fast in number."""
        return None

    # On all states, however high

    def far(self, size: int) -> list[Far]:
        """The reaches, enclosed on the states from `size` up."""
        return [far_of(jumps, size) for jumps in self.reaches()]

    def has_settled(self, size: int) -> bool:
        """Whether the pattern follows one plain formula from `size` on."""
        return all(far.exact and not -math.inf < far.shortest < -size for far in self.far(size))

    def mean_jump(self, states: Floats) -> Floats:
        """About the sum of weight * (to - n) in each of some large states."""
        drift = np.zeros(len(states))
        with np.errstate(all="ignore"):
            for jumps in self.reaches():
                weights = jumps.weight(states)
                drift += np.where(weights > 0, weights * (jumps.mean(states) - states), 0.0)
        return drift

    def trend(self, gauge: Gauge) -> Trend:
        """What the jumps from very high states gain."""
        parts = [trend_of(jumps, gauge) for jumps in self.reaches()]
        unknown = gauge.power > 1 and self.listing(1).rest.any()  # no reach speaks for the state 0
        high = math.inf if unknown else sum(part.high for part in parts)
        return Trend(sum(part.low for part in parts), high)

    def climbs(self, size: int) -> bool:
        """Whether every state from `size` up is shown to have a jump upward."""
        return any(far.shortest > 0 and far.certain for far in self.far(size))

    def falls(self, size: int) -> bool:
        """Whether every state from `size` up is shown to have a jump downward."""
        return any(far.longest < 0 and far.certain for far in self.far(size))

    def never_falls(self, size: int) -> bool:
        """Whether it is shown that no state, listed or not, has a jump downward."""
        rising = all(far.shortest >= 0 or not far.weight.terms for far in self.far(size))
        return rising and bool((self.listing(size).steps > 0).all())

    def drift_line(self, size: int) -> tuple[float, float]:
        """(a, b), a >= 0, such that the sum of weight * (to - n) is at most a + b n for all n.

        a is inf where no such line can be shown. `size` says where the line should be tight.
        """
        level, slope = self._far_line(size)
        if not math.isfinite(slope):
            return math.inf, 0.0
        excess = self.listing(size).drift - slope * np.arange(size)
        return max(level, float(excess.max()), 0.0), slope

    def is_tame(self, size: int) -> bool:
        """Whether it cannot cause an explosion: its weights are bounded or its drift has a line."""
        bounded = all(far.weight.range()[1] < math.inf for far in self.far(size))
        return bounded or self.drift_line(size + 1)[0] < math.inf

    def _far_line(self, size: int, may_fall: bool = True) -> tuple[float, float]:
        parts = [("*", r.weight.tree, ("-", r.mean.tree, VARIABLE)) for r in self.reaches()]
        drift: Tree = reduce(lambda x, y: ("+", x, y), parts) if parts else 0.0
        tail = growth(drift, size)
        level, slope = tail.range()[1], tail.range(1.0)[1]
        return (0.0, slope) if (slope < 0 and may_fall) or not level < math.inf else (level, 0.0)

    def reset_weight(self, last: int, finite: bool) -> float:
        """The least weight with which any state above 0 jumps to 0.

        The states up to `last` are looked at one by one; if `finite`, there are no others.
        """
        resets = [
            r for r in self.reaches() if finite or growth(r.highest.tree, last).range()[1] < 1
        ]
        if not last or not resets:
            return 0.0
        jumps = self.listing(last + 1)
        least = float(jumps.sums(jumps.targets == 0)[1:].min())
        if finite:
            return least
        return min(least, sum(max(far_of(r, last).weight.range()[0], 0.0) for r in resets))

    def far_column(self, weights: Weights, size: int) -> Powers:
        """A bound on the weighted sums of B's columns past `size`, where the weights rise."""
        return total(*(far.column(weights) for far in self.far(size)))

    def far_rise(self, ratio: float, size: int) -> Powers:
        """A bound on `rises` for n >= size, but for jumps that `drift_source` counts in full."""
        return total(*(far.rise(ratio) for far in self.far(size)))

    def drift_source(self, ratio: float, size: int, edge: float) -> float:
        """An f with the drift of V = 1 + ratio + ... at most edge * V + f in each state."""
        with np.errstate(over="ignore"):
            rises = self.rises(ratio, size)
            excess = rises - edge + _ROUNDING * (np.abs(rises) + abs(edge))
            most = float((ratio ** np.arange(size) * np.maximum(excess, 0.0)).max())
        return (most * (1 + _ROUNDING) + edge) / (ratio - 1)

    # Beside another pattern

    def comparable(self, other: "Pattern") -> bool:
        """Whether the two differ at most in their weights, so that `gap` can subtract them."""
        return self == other

    def gap(self, other: Self | None, size: int) -> Gap:
        """How far this is from another, `comparable` pattern, or from no jumps at all."""
        jumps = self.listing(size)
        distance = jumps.drift - 2 * jumps.sums(np.minimum(jumps.steps, 0))
        rise = math.inf if jumps.rest.any() else float(jumps.steps.max(initial=0))
        return Gap.of(jumps.outflow, distance, rise, self.reaches())

    def cost(self, other: Self | None, size: int, weights: Weights, scale: float | None) -> Cost:
        """The `gap`, measured in a norm as `Gap.cost` describes."""
        return _gap(self, other, size).cost(weights, scale)

    # Changed

    def where(self, running: Expression) -> "Pattern":
        """The same where `running` is 1, with no jump out of the states where it is 0."""
        return Masked(self, running)

    def capped(self, top: int) -> "Pattern":
        """The same, but that jumps past `top` land on it."""
        if self.levels(top + 1) > top:
            raise LimitError(f"{type(self).__name__} does not say how it is truncated")
        return self

    def stopped(self, top: int) -> "Pattern | None":
        """`capped`, and with no way out of `top`; None where that would be no faster to solve."""
        return None


def weighted(weight: Expression, running: Expression) -> Expression:
    """The weight where `running` is 1, and 0 where that is 0."""
    return Expression(f"({weight.text}) * ({running.text})", ("*", running.tree, weight.tree))


@dataclass(frozen=True)
class Masked(Pattern):
    """See `Pattern.where`."""

    pattern: Pattern
    running: Expression

    def jumps(self, state: int) -> Jumps:
        runs = self.running.at_states(np.array([state]))[0]
        return self.pattern.jumps(state) if runs else Jumps([], [])

    def reaches(self) -> Sequence[Reach]:
        return [replace(r, weight=weighted(r.weight, self.running)) for r in self.pattern.reaches()]

    @property
    def size_law(self) -> Batch | None:
        return self.pattern.size_law

    @property
    def replaces_customers(self) -> bool:
        return self.pattern.replaces_customers

    def drift_line(self, size: int) -> tuple[float, float]:
        level, slope = self.pattern.drift_line(size)
        return level, max(slope, 0.0)


@lru_cache(maxsize=2048)
def _gap(first: Pattern, second: Pattern | None, size: int) -> Gap:
    return first.gap(second, size)
