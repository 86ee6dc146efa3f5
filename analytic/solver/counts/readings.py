"""What is read off a law while it is at hand, so that it need not be kept for every time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ....models.arrays import EPS, Bools, Floats, Ints, padded
from ....models.compiled import outer
from ....models.errors import InputError, quoted
from ....models.formulas.expression import Expression
from ....models.patterns.transfers import named
from ..index import Index, Places
from ..integrator import MAX_KEPT
from ..joint import Joint
from ..solution import Quantity, Solution
from .reaching import values_at

SUM_ERROR = 4 * EPS  # of the laws of any reading in l1, as a share of the vector's norm
_MEAN_ERROR = 64 * EPS  # of a pairwise sum of products


@outer
def _add_by_bin(laws: Floats, bins: Ints, sums: Floats, lost: Floats) -> None:
    """Each addition's rounding is found by Knuth's two-sum, and gathered in `lost`."""
    for row in range(len(laws)):
        for n in range(len(bins)):
            old, more = sums[row, bins[n]], laws[row, n]
            sums[row, bins[n]] = new = old + more
            lost[row, bins[n]] += (old - (new - (new - old))) + (more - (new - old))


def _binned(values: Floats | Ints) -> tuple[Floats, Ints]:
    """Rising levels, and the place of each value among them."""
    low, high = values.min(), values.max()
    if high - low <= len(values) and (values.dtype.kind == "i" or not (values % 1).any()):
        return low + np.arange(high - low + 1.0), (values - low).astype(np.int64)
    levels, bins = np.unique(values, return_inverse=True)
    return levels.astype(float), bins


def held_part(states: Ints, laws: Floats) -> tuple[Ints, Floats]:
    """The states with any mass, of which there is at least one, and `laws[row, state]` on them."""
    held = np.array(laws.any(axis=0))
    held[0] |= not held.any()
    return (states, laws) if held.all() else (states[held], laws.compress(held, axis=1))


class Ledger:
    """Vectors at so many `times`, on the first `most` keys that come with any mass."""

    def __init__(self, times: int, width: int, most: int) -> None:
        self.index, self.most, self.unlisted = Index(width), most, np.zeros(times)
        self._pages: list[tuple[Ints, Places, Floats]] = []

    def enter(self, rows: Ints, keys: Ints, laws: Floats) -> None:
        """Note `laws[row, key]`. Once the ledger is full, it takes no more."""
        held = np.flatnonzero(laws.any(axis=0))
        places = np.full(len(held), self.most)
        if len(self.index) <= self.most:
            places = self.index.places(keys[held])
        kept = places < self.most
        self._pages.append((rows, places[kept].astype(np.int32), laws[:, held[kept]]))
        self.unlisted[rows] = np.abs(laws[:, held[~kept]]).sum(axis=1)

    def joint(self) -> Joint:
        """All that was entered. This empties the ledger."""
        keys = self.index.states[: self.most].copy()
        laws = np.zeros((len(self.unlisted), len(keys)))
        while self._pages:
            rows, places, page = self._pages.pop()
            laws[rows[:, None], places] = page
        return Joint(keys, laws, self.unlisted)


class Reading:
    """The law and the moments of a function of the state, at so many `times`."""

    def __init__(self, function: Callable[[Ints], Floats | Ints], times: int, most: int) -> None:
        self.function, self.most = function, most
        self.mean, self.sd, self.p0, self.rounding, self.unlisted = np.zeros((5, times))
        self._pages: list[tuple[Ints, Floats, Floats]] = []

    def read(self, rows: Ints, states: Ints, laws: Floats) -> None:
        """Read `laws[row, state]`. Of more than `most` values, the lowest are kept."""
        levels, bins = _binned(self.function(states))
        chances, lost = np.zeros((2, len(rows), len(levels)))
        if states.shape[1] > 1:
            _add_by_bin(laws, bins, chances, lost)
        else:  # a queue of one count is spared the compiling
            order = np.argsort(bins, kind="stable")
            used, firsts = np.unique(bins[order], return_index=True)
            chances[:, used] = np.add.reduceat(laws[:, order], firsts, axis=1, dtype=np.longdouble)
        chances += lost
        self.mean[rows] = mean = (chances * levels).sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            spread = (chances * (levels - mean[:, None]) ** 2).sum(axis=1)
        spread[np.isinf(spread)] = np.nan  # an overflow does not show that it is infinite
        self.sd[rows], self.p0[rows] = np.sqrt(spread.clip(0)), chances[:, levels == 0].sum(axis=1)
        exact = (np.count_nonzero(laws, axis=1) == 1) & (laws.max(axis=1) == 1) & (mean % 1 == 0)
        self.rounding[rows] = _MEAN_ERROR * np.abs(chances * levels).sum(axis=1) * ~exact
        self.unlisted[rows] = np.abs(chances[:, self.most :]).sum(axis=1)
        self._pages.append((rows, levels[: self.most], chances[:, : self.most].copy()))

    def _on(self, values: Floats) -> Floats:
        """The chances [time, value] of some rising values. Any others join `unlisted`."""
        laws = np.zeros((len(self.mean), len(values)))
        while self._pages:
            rows, levels, chances = self._pages.pop()
            kept = levels <= values[-1]
            laws[rows[:, None], np.searchsorted(values, levels[kept])] = chances[:, kept]
            self.unlisted[rows] += np.abs(chances[:, ~kept]).sum(axis=1)
        return laws

    def _values(self) -> Floats:
        held = [levels[chances.any(axis=0)] for _, levels, chances in self._pages]
        self._pages = [(r, x[c.any(axis=0)], c[:, c.any(axis=0)]) for r, x, c in self._pages]
        return np.unique(np.concatenate(held))

    def by_number(self) -> Floats:
        """The chances [time, n] of a function whose values are whole and not negative."""
        return padded(self._on(np.arange(min(self._values().max(initial=0) + 1, self.most))), 1)

    def quantity(self, error: Floats) -> Quantity:
        """All that was read, where the vector's own error moves the mean by at most `error`."""
        values = self._values()[: self.most]
        laws = self._on(values if len(values) else (values := np.zeros(1)))
        sd = np.where(np.isinf(error), np.nan, self.sd)
        return Quantity(values, laws, self.unlisted, self.mean, sd, self.p0, error + self.rounding)


def sum_reading(places: range, times: int, most: int) -> Reading:
    """That of the sum of some counts."""
    return Reading(lambda states: reduce(np.add, (states[:, i] for i in places)), times, most)


class Formulas:
    """The readings of a scenario's `of` and `until`, where it has them."""

    def __init__(
        self, counts: tuple[str, ...], of: Expression | None, reached: Expression | None, times: int
    ) -> None:
        self.counts, self.of, most = counts, of, max(MAX_KEPT // times, 2)
        self.quantity = Reading(partial(self._values, "of", of), times, most) if of else None
        self.reached = (
            Reading(partial(self._values, "until", reached), times, 2) if reached else None
        )

    def _values(self, key: str, formula: Expression, states: Ints) -> Floats:
        values = values_at(formula, states)
        for bad in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(
                f"{key}: {quoted(formula.text)} is {values[bad]:g} at "
                f"{named(self.counts, states[bad])}, which can be reached; give it a value there, "
                "as in if(n > 0, 1 / n, 0)"
            )
        return values

    def read(self, rows: Ints, states: Ints, laws: Floats) -> None:
        """Raises InputError if a state with any mass leaves a formula without a finite value."""
        for reading in filter(None, (self.quantity, self.reached)):
            reading.read(rows, *held_part(states, laws))

    def doubt_variance(self, rows: Bools) -> None:
        """Give no sd for the quantity at those times."""
        if self.quantity:
            self.quantity.sd[rows] = np.nan

    def added(self, solution: Solution, error: Callable[[Expression], Floats]) -> Solution:
        """The solution with what was read. `error` gives what its own does to a formula's mean."""
        if self.of and self.quantity:
            solution = replace(solution, quantity=self.quantity.quantity(error(self.of)))
        return replace(solution, p_reached=self.reached.mean) if self.reached else solution
