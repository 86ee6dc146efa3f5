"""How many events a term of the chain calls for along given paths, in all and in parts.

That number, the compensator, is the integral of rate(t) times weight(n(t)). With R the rate's
integral from 0, it is the sum over the changes of weight of (before - after) R(t), so a stretch
costs nothing however many periods it spans.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ....models.arrays import EPS, Floats, Ints
from ....models.rates.pieces import Pieces
from ....models.scenarios.scenario import Scenario

PARTS = 24
LEAST_STATES = np.r_[0:8, np.outer(2 ** np.arange(8), [8, 12]).ravel()]  # of each part
_STATE_PARTS = np.searchsorted(LEAST_STATES, np.arange(LEAST_STATES[-1] + 1), "right") - 1
_MOST_CYCLES, _MOST_MEASURED_CYCLES = 10**6, 1_000


class View(IntEnum):
    """A way to divide a path into PARTS."""

    TIME = 0
    PHASE = 1
    STATE = 2


class Changes(NamedTuple):
    """The times at which a term's weight, or the part that the state is in, changes.

    Each of the `paths` ends with a change to the weight 0.
    """

    paths: int
    path: Ints
    time: Floats
    before: Floats
    after: Floats
    part_before: Ints
    part_after: Ints


def state_parts(states: Ints) -> Ints:
    """The part that each state is in."""
    return _STATE_PARTS.take(states, mode="clip")


def blur_of(scenario: Scenario) -> float:
    """How far rounding may move the time of an event, or an edge that it is compared with."""
    return 8 * EPS * scenario.horizon


class _Cycle(NamedTuple):
    """A `length` of time in equal parts, with the rate's integral up to each of their edges."""

    length: float
    last: int  # the part that holds the horizon, counted from t = 0 through all cycles
    integrals: Floats

    def place(self, times: Floats) -> tuple[Ints, Ints]:
        """The cycle that each time is in, and its part there."""
        parts = np.minimum((times * (PARTS / self.length)).astype(np.int64), self.last)
        cycles = parts // PARTS
        return cycles, parts - PARTS * cycles


class Compensator:
    """One term's rate, ready to be integrated along paths.

    `period` is what View.PHASE divides. Where it is None, that view stays empty.
    """

    def __init__(self, scenario: Scenario, pieces: Pieces, term: int) -> None:
        horizon = scenario.horizon
        self._pieces = own = pieces.combined(np.eye(len(scenario.chain.rates))[[term]])
        powers = own.coefficients[:, 0].T
        powers = powers[: 1 + np.flatnonzero(powers.any(axis=1)).max(initial=0)]
        self._primitive = polynomial.polyint(powers, lbnd=-1) * np.diff(own.edges) / 2
        self._at_edges = np.r_[0.0, np.cumsum(self._primitive.sum(axis=0))]
        self._whole, error = (x.item() for x in own.integral(horizon))
        blurred = blur_of(scenario) * own.high.max()
        # By view, what a unit of weight before or after a change may add to the error of any sum.
        self._errors = np.full(len(View), 4 * (error + blurred))
        self._cycles = {View.TIME: self._cycle(horizon, horizon)}

        period = pieces.period or scenario.period or scenario.chain.rates[term].rough_period
        most = _MOST_CYCLES if pieces.period else _MOST_MEASURED_CYCLES
        self.period = float(period) if period and period < horizon <= most * period else None
        if self.period:
            cycle = self._cycles[View.PHASE] = self._cycle(self.period, horizon)
            self._errors[View.PHASE] += 2 * blurred * horizon / self.period
            if not pieces.period:
                self._errors[View.PHASE] += 3 * self._drift(cycle)

    def _cycle(self, length: float, horizon: float) -> _Cycle:
        last = int(np.ceil(horizon / length * PARTS)) - 1
        return _Cycle(length, last, self._integral(np.linspace(0, length, PARTS + 1)))

    def _drift(self, cycle: _Cycle) -> float:
        """How far the integrals are from repeating, summed over all edges, for a rough period."""
        parts = np.arange(cycle.last + 1)
        repeated = parts // PARTS * cycle.integrals[-1] + cycle.integrals[parts % PARTS]
        return float(np.abs(self._integral(parts / PARTS * cycle.length) - repeated).sum())

    def _integral(self, times: Floats) -> Floats:
        """`Pieces.integral` without its errors, which take most of its time."""
        period = self._pieces.period
        cycles = np.floor(times / period) if period else 0.0
        cells, x = self._pieces.placed(times - cycles * (period or 0.0))
        values = self._primitive[-1].take(cells)
        for coefficients in self._primitive[-2::-1]:
            values *= x
            values += coefficients.take(cells)
        return values + self._at_edges.take(cells) + cycles * self._at_edges[-1]

    def counted(self, times: Floats, states: Ints) -> Ints:
        """How many of some events, from these states, fall in each [view, part]."""
        counts = np.zeros((len(View), PARTS), np.int64)
        counts[View.STATE] = np.bincount(state_parts(states), minlength=PARTS)
        for view, cycle in self._cycles.items():
            counts[view] = np.bincount(cycle.place(times)[1], minlength=PARTS)
        return counts

    def along(self, changes: Changes) -> tuple[Floats, Floats]:
        """The compensator [path, view, part], and for [path, view] a bound on any sum's error.

        A path's numbers do not depend on the paths beside it.
        """
        paths, path = changes.paths, changes.path
        integrals, drops = self._integral(changes.time), changes.before - changes.after

        def by_part(parts: Ints, values: Floats) -> Floats:
            sums = np.bincount(path * PARTS + parts, values, paths * PARTS)
            return sums.astype(float).reshape(paths, PARTS)

        expected = np.zeros((paths, len(View), PARTS))
        expected[:, View.STATE] = by_part(changes.part_before, changes.before * integrals)
        expected[:, View.STATE] -= by_part(changes.part_after, changes.after * integrals)
        for view, cycle in self._cycles.items():
            cycles, parts = cycle.place(changes.time)
            inside = integrals - cycles * cycle.integrals[-1] - cycle.integrals.take(parts)
            # A drop counts a part whole once for each past cycle, and again if it comes later.
            whole = np.zeros((paths, PARTS))
            whole[:, -2::-1] = np.cumsum(by_part(parts, drops)[:, :0:-1], axis=1)
            whole += np.bincount(path, drops * cycles, paths)[:, None]
            expected[:, view] = whole * np.diff(cycle.integrals) + by_part(parts, drops * inside)
        rounding = 2 * EPS * (np.bincount(path, minlength=paths) + PARTS) * self._whole
        weight = np.bincount(path, changes.before + changes.after, paths)
        return expected, weight[:, None] * (self._errors + rounding[:, None])
