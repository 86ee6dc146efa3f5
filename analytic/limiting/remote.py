"""What the very high states prove: overload, and whether the limiting regime has a moment.

The proofs are under "Overload and infinite moments" in docs/theory.md.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.formulas.exact import Exact, Undecided
from ...models.patterns import Pattern
from ...models.patterns.trends import Gauge, Trend
from ..bounds.timeline import Course
from .averages import exact_mean, weighted_mean

_SIZES = (2**6, 2**12, 2**16)  # of the states that are looked at one by one
_MARGIN = 1e-9  # of a sum of enclosed means, as a share of its terms


def _all_reach(patterns: set[Pattern], size: int, goal: int) -> bool:
    """Whether jumps lead from each state below `size` to `goal`. All higher states count as one."""
    listings = [pattern.listing(size) for pattern in patterns]
    sources = np.concatenate([jumps.sources for jumps in listings])
    targets = np.minimum(np.concatenate([jumps.targets for jumps in listings]), size)
    back = sparse.csr_array((np.ones(len(sources)), (targets, sources)), shape=(size + 1, size + 1))
    return bool((breadth_first_order(back, goal, return_predecessors=False) < size).sum() == size)


class Remote:
    """The far states of a course over one period, for a chain without a `top`."""

    def __init__(self, course: Course) -> None:
        self.course = course
        self.possible = set(course.mean_rates)  # the patterns that may act, and those that do
        self.certain = {
            pattern
            for mode, cells in course.cells.items()
            for pattern, least in zip(
                course.chain.modes[mode], course.timeline.least[cells].T, strict=True
            )
            if least.max() > 0
        }

    def _connected(self, leads: Callable[[Pattern, int], bool], up: bool) -> bool:
        with suppress(InputError):
            for size in _SIZES:
                if any(leads(pattern, size) for pattern in self.certain):
                    return _all_reach(self.certain, size, size if up else 0)
        return False

    @cached_property
    def climbs(self) -> bool:
        """Whether every state is shown to lead to ever higher ones."""
        return self._connected(lambda pattern, size: pattern.climbs(size), up=True)

    @cached_property
    def empties(self) -> bool:
        """Whether every state is shown to lead to 0."""
        return self._connected(lambda pattern, size: pattern.falls(size), up=False)

    @property
    def never_falls(self) -> bool:
        """Whether it is shown that no jump leads down."""
        return all(pattern.never_falls(_SIZES[0]) for pattern in self.possible)

    def _trends(self, gauge: Gauge) -> dict[int, list[Trend]]:
        """For each mode and term."""
        known = {pattern: pattern.trend(gauge) for pattern in self.possible}
        return {
            mode: [
                known[pattern] if share > 0 else Trend(0, 0.0)
                for pattern, share in zip(self.course.chain.modes[mode], shares, strict=True)
            ]
            for mode, shares in self.course.shares.items()
        }

    def _means(self, rows: dict[int, Floats]) -> Floats:
        """For each term, a lower limit on the mean of its rate times its entry in the rows."""
        line, total = self.course.timeline, np.zeros(len(self.course.chain.rates))
        for mode, cells in self.course.cells.items():
            means = np.where(rows[mode] > 0, line.least[cells], line.most[cells])
            total += rows[mode] * (line.widths[cells] @ means) / line.span
        return total

    def gains(self, gauge: Gauge) -> Floats:
        """For each term, a lower limit on its mean gain per unit of time. It may be -inf."""
        trends = self._trends(gauge).items()
        return self._means({mode: np.array([float(x.low) for x in row]) for mode, row in trends})

    def _exact_gain(self, gauge: Gauge) -> Exact | None:
        """The sum of the `gains`, where the rates' form gives it exactly."""
        chain, trends, total = self.course.chain, self._trends(gauge), Exact.of(0)
        modes = [int(mode) for mode in chain.schedule.values]
        if set(modes) != set(trends):
            return None
        for term, rate in enumerate(chain.rates):
            lows, mean = (
                [Exact.of(Fraction(trends[mode][term].low)) for mode in modes],
                exact_mean(rate),
            )
            if mean is None or (rate.constant is None and len(set(lows)) > 1):
                return None
            total += mean * weighted_mean(chain.schedule, lows)
        return total

    def balanced(self, gauge: Gauge) -> bool:
        """Whether the `gains` cancel as nearly as enclosures can tell."""
        gains = self.gains(gauge)
        return bool(abs(gains.sum()) <= _MARGIN * np.abs(gains).sum() < math.inf)

    def grows(self, gauge: Gauge) -> bool:
        """Whether the hypotheses of Theorem 6 are shown: a mean gain of 0 or more, and a way up."""
        if not self.balanced(gauge):
            return bool(self.gains(gauge).sum() > 0) and self.climbs
        with suppress(Undecided):
            exact = self._exact_gain(gauge)
            return exact is not None and exact.sign() >= 0 and self.climbs
        return False

    def _heavy_batches(self, gauge: Gauge) -> bool:
        """Whether batches that lack the moment keep coming, and cannot be cleared at once."""
        heavy = [p for p in self.certain if p.size_law and p.size_law.tail_index <= gauge.power]
        if not heavy or not np.isfinite(self.gains(Gauge.MEAN)).all():
            return False
        return any(pattern.outflow(1)[0] > 0 for pattern in heavy) and self.empties

    def has_moment(self, gauge: Gauge) -> bool | None:
        """Whether the limiting regime's moment is finite; None if neither is shown."""
        rows = {mode: -np.array([x.high for x in row]) for mode, row in self._trends(gauge).items()}
        losses = self._means(rows)
        if losses.sum() > _MARGIN * np.abs(losses).sum():
            return True
        return False if self._heavy_batches(gauge) or self.grows(gauge) else None
