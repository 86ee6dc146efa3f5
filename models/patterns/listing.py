"""A pattern's jumps written out one by one, which serves for any pattern."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, LimitError
from .far import Reach

MAX_ENTRIES = 10_000_000


def check_entries(count: float) -> None:
    """Raise LimitError if a table of jumps, or of the levels that they cross, is too large."""
    if count > MAX_ENTRIES:
        raise LimitError(
            f"the jumps cross levels past the limit of {MAX_ENTRIES:,} entries; lower the rates "
            "or shorten the jumps"
        )


class Jumps(NamedTuple):
    """The jumps out of one state.

    Of infinitely many, list the lowest, until the `rest` of the weight is below 1e-16 of it all.
    `rest_mean` is the sum of weight times target over that rest.
    """

    targets: ArrayLike
    weights: ArrayLike
    rest: float = 0.0
    rest_mean: float = 0.0


class Entries(NamedTuple):
    """A sparse matrix."""

    rows: Ints
    columns: Ints
    values: Floats


class Listing(NamedTuple):
    """The jumps out of the first states, by source and then by target. Each changes the state.

    `rest`, `rest_mean` and `outflow`, the total weight with the rest, have an entry for each state.
    """

    sources: Ints
    targets: Ints
    weights: Floats
    rest: Floats
    rest_mean: Floats
    outflow: Floats

    @classmethod
    def of(cls, jumps: Callable[[int], Jumps], size: int) -> "Listing":
        """List the states below `size`. Raises InputError for a jump that makes no sense."""
        rows, count = [], 0
        for state in range(size):
            rows.append(_tidy(state, jumps(state)))
            check_entries(count := count + len(rows[-1].targets))
        return cls(*map(np.concatenate, zip(*rows, strict=True)))

    def below(self, size: int) -> "Listing":
        """The same for fewer states."""
        count = np.searchsorted(self.sources, size)
        by_jump = self.sources[:count], self.targets[:count], self.weights[:count]
        by_state = self.rest[:size], self.rest_mean[:size], self.outflow[:size]
        return Listing(*by_jump, *by_state)

    @property
    def steps(self) -> Ints:
        """The change of state that each jump makes."""
        return self.targets - self.sources

    def sums(self, values: Floats | Ints | Bools) -> Floats:
        """For each state, the sum of weight times value over its listed jumps."""
        return np.bincount(self.sources, self.weights * values, len(self.rest)).astype(float)

    @property
    def drift(self) -> Floats:
        """For each state n, the sum of weight * (to - n)."""
        return self.sums(self.steps) + self.rest_mean - self.rest * np.arange(len(self.rest))

    @np.errstate(invalid="ignore")  # a reach need not make sense at n = 0
    def check(self, reaches: Sequence[Reach]) -> None:
        """Raise InputError where the jumps belie `reaches`, on which far states are judged."""
        n = np.arange(len(self.rest), dtype=float)
        least, weight, drift, low, high = 0 * n, 0 * n, 0 * n, n, n
        for jumps in reaches:
            own, lowest, highest = jumps.weight(n), jumps.lowest(n), jumps.highest(n)
            least, weight = least + own * ((lowest > n) | (highest < n)), weight + own
            drift = drift + own * np.where(own > 0, jumps.mean(n) - n, 0.0)
            low, high = np.fmin(low, lowest), np.fmax(high, highest)
        outside = (self.targets < low[self.sources]) | (self.targets > high[self.sources])
        faults = {
            "weigh more": ~(self.outflow <= weight * (1 + 1e-9)),
            "weigh less": self.outflow < least * (1 - 1e-9),
            "land elsewhere": (self.sums(outside) > 0) | ((self.rest > 0) & (high < np.inf)),
            "have a higher mean": self.drift > drift + 1e-9 * (self.sums(abs(self.steps)) + weight),
        }
        for fault, bad in faults.items():
            if bad[1:].any():
                raise InputError(
                    f"the jumps from n = {1 + bad[1:].argmax()} {fault} than the pattern's "
                    "`reaches` say; correct one or the other"
                )

    def crossings(self, levels: int) -> Entries:
        """See `Pattern.crossings`. The rest is left out."""
        steps = np.minimum(self.targets, levels) - self.sources
        offsets = np.arange(steps.min(initial=0), steps.max(initial=0) + 2)
        check_entries(len(self.rest) * len(offsets))
        # Neighbouring states' sums nearly cancel, so they are formed with more digits.
        band = np.zeros((len(self.rest), len(offsets)), np.longdouble)
        np.add.at(band, (self.sources, steps - offsets[0]), self.weights)
        down = np.roll(np.cumsum(band, axis=1), 1, axis=1) * (offsets > offsets[0])
        net = np.where(offsets > 0, np.cumsum(band[:, ::-1], axis=1)[:, ::-1], -down)
        net[1:, :-1] -= net[:-1, 1:].copy()
        columns, places = np.nonzero(net)
        return Entries(columns + offsets[places], columns, net[columns, places].astype(float))


def _tidy(state: int, jumps: Jumps) -> Listing:
    targets, weights = (np.atleast_1d(np.asarray(x, float)) for x in (jumps.targets, jumps.weights))
    numbers = np.r_[weights, jumps.rest]
    if targets.shape != weights.shape or not ((numbers >= 0) & (numbers < np.inf)).all():
        raise InputError(f"each jump from n = {state} needs one weight, finite and 0 or more")
    real = (weights > 0) & (targets != state)
    targets, places = np.unique(targets[real], return_inverse=True)
    if not ((targets >= 0) & (targets < 2.0**62) & (targets == np.round(targets))).all():
        raise InputError(f"a jump from n = {state} leads to no state; give it the weight 0")
    if jumps.rest and not jumps.rest_mean >= jumps.rest * targets.max(initial=0.0) * (1 - 1e-9):
        raise InputError(f"the rest of the jumps from n = {state} needs its `rest_mean`")
    weights = np.bincount(places, weights[real]).astype(float)
    by_state = np.array([[jumps.rest], [jumps.rest_mean], [math.fsum([*weights, jumps.rest])]])
    return Listing(np.full(len(targets), state), targets.astype(np.int64), weights, *by_state)
