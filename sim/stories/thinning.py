"""Exact event times for a rate that changes, by thinning (Lewis and Shedler, 1979).

Candidates come from a step function above the rate, and each is kept with probability
rate / step. The steps come from the enclosure, but a formula's value at each candidate comes from
the witness, so a candidate that the enclosure does not enclose is an error and never a bias.
"""

import math
from bisect import bisect_right
from itertools import accumulate
from random import Random

import numpy as np

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, InputError, LimitError
from ...models.formulas.expression import TINY
from ...models.formulas.witness.values import Witness
from ...models.rates.forms import Formula, Function, Rate
from ...models.rates.pieces import Pieces, remembered_pieces

MAX_DRAWS = 2_000_000
_FINE_CELLS = 4096
# Areas are summed as whole multiples of 1 / _UNIT, so that a slow stretch after a very fast one
# loses no digits.
_UNIT = 2.0**100
_ROUGH = 1e-7  # floating point with a larger error, as a share of the step, is not relied on
_ROUNDING = 1e-14
_SLIVER = 1e-12  # of the span


class Contradiction(GuaranteeError):
    """The witness finds a formula outside its enclosure."""


def too_many_draws() -> LimitError:
    """The refusal of a path that is too long for SimPy."""
    return LimitError(
        f"one SimPy path passes the limit of {MAX_DRAWS:,} event times, so the queue is "
        "very busy or explodes; shorten the horizon, lower the rates or use the compiled engine"
    )


class Chance(Random):
    """The random numbers of one replication, and the event times that it may still draw."""

    draws_left = MAX_DRAWS

    def spend(self) -> None:
        """Count one event time against the limit."""
        self.draws_left -= 1
        if self.draws_left < 0:
            raise too_many_draws()


def stream(seed: int, replication: int) -> Chance:
    """The stream of a replication. Text seeds are hashed, so neighbouring keys are unrelated."""
    return Chance(f"{seed}/{replication}")


def _steps(
    rate: Rate, pieces: Pieces | None, horizon: float, released: bool
) -> tuple[Floats, Floats, Floats, float | None]:
    """Edges of cells, a value below and one above the rate on each, and their period."""
    if pieces is None:
        assert isinstance(rate, Function)
        return np.array([0.0, horizon]), np.zeros(1), np.array([rate.bound]), None
    edges, low, high = pieces.edges, pieces.low[:, 0], pieces.high[:, 0]
    if not rate.guaranteed:
        # Samples prove nothing: leave room above them, and have every candidate evaluated.
        # The fit in the sliver around a jump overshoots by thousands, so it sets no common room.
        peak = high.max(where=released | (np.diff(edges) > _SLIVER * edges[-1]), initial=0.0)
        return edges, 0 * low, 1.25 * high + 0.25 * peak + 1 / horizon, pieces.period
    parts = min(8, _FINE_CELLS // len(low))
    if isinstance(rate, Formula) and parts > 1:
        inner = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts
        edges = np.unique(np.r_[inner.ravel(), edges[-1]])
        parent = np.searchsorted(pieces.edges, edges[:-1], side="right") - 1
        fit = rate.fit(edges[:-1], edges[1:], 3)
        low, high = np.fmax(fit.low, low[parent]), np.fmin(fit.high, high[parent])
    return edges, low, np.maximum(high, 0.0), pieces.period


class Envelope:
    """A rate between two step functions, up to a horizon past which it is never evaluated.

    If `released`, the steps are those of release 1.0.
    """

    def __init__(self, name: str, rate: Rate, horizon: float, released: bool = False) -> None:
        declared = isinstance(rate, Function) and rate.bound is not None
        if released:
            from ..released.rates import as_released, pieces_of

            rate, self._pieces = as_released(rate), None if declared else pieces_of([rate], horizon)
        else:
            self._pieces = None if declared else remembered_pieces((rate,), horizon)
        edges, low, high, period = _steps(rate, self._pieces, horizon, released)
        self._name, self._horizon, self._period = name, horizon, period or 0.0
        self._witness = Witness(rate.expression.tree) if isinstance(rate, Formula) else None
        self._value, self._proven = rate.scalar(), rate.guaranteed
        self._edges: list[float] = edges.tolist()
        self._low: list[float] = low.tolist()
        self._high: list[float] = high.tolist()
        areas = np.diff(edges) * high
        self._areas = [0, *accumulate(int(area) for area in (areas * _UNIT).tolist())]
        cycles = horizon / edges[-1]
        self._most = float(areas.sum()) * math.ceil(cycles)
        self.candidates = float(areas.sum()) * cycles
        """About how many candidates fall before the horizon."""

    def next_time(self, now: float, chance: Chance, weight: float = 1.0) -> float:
        """The first event after `now` at `weight` times the rate; inf if past the horizon."""
        edges, high, period, uniform = self._edges, self._high, self._period, chance.random
        witness, phase = self._witness, now % period if period else now
        origin = now - phase
        cell = bisect_right(edges, phase, 0, len(high)) - 1
        while True:
            chance.draws_left -= 1  # `spend`, without the cost of a call
            if chance.draws_left < 0:
                raise too_many_draws()
            area = -math.log(1.0 - uniform()) / weight
            room = (edges[cell + 1] - phase) * high[cell]
            if area < room:
                phase += area / high[cell]
            elif area >= self._most:
                return math.inf
            else:
                areas = self._areas
                cycles, rest = divmod(areas[cell + 1] + int((area - room) * _UNIT), areas[-1] or 1)
                if (cycles and not period) or not areas[-1]:
                    return math.inf
                origin += cycles * period
                cell = bisect_right(areas, rest) - 1
                phase = edges[cell] + (rest - areas[cell]) / _UNIT / high[cell]
            time = origin + phase
            if time > self._horizon:
                return math.inf
            level = uniform() * high[cell]
            low, ceiling = self._low[cell], high[cell]
            if witness is None:
                kept = level < low or level < self._rate(time, phase, ceiling)
            else:
                value, error = witness.rough(time)
                kept = level < value
                inside = low - error <= value <= ceiling + error
                if not (inside and error <= _ROUGH * ceiling and error < abs(level - value)):
                    kept = level < self._witnessed(witness, time, phase, cell)
            if kept:
                return time if time > now else now

    def _witnessed(self, witness: Witness, time: float, phase: float, cell: int) -> float:
        """A formula's value in high precision. Raises Contradiction if the cell excludes it."""
        low, high, found = self._low[cell], self._high[cell], None
        for closer in witness.brackets(time):
            if closer == found:  # a tie, which more digits are unlikely to settle
                break
            found = closer
        assert found is not None and self._pieces is not None
        least, most = (
            low * (1 - _ROUNDING) - TINY if low > 0 else -math.inf,
            high * (1 + _ROUNDING) + TINY,
        )
        if found.misses(least, most) and witness.near(time).misses(least, most):
            side, bound = ("above", high) if found.low > most else ("below", low)
            raise Contradiction(
                f"{self._name}: the rate is {found} at t = {time:.15g}, {side} the bound of "
                f"{bound:.15g} that its enclosure gave for thinning"
            )
        if found.settled:
            return found.low
        # Some ties last, as floor(2 * tanh(t)) does. Only the enclosure can tell their side.
        cells, x = self._pieces.placed(np.array([phase]))
        return min(max(self._pieces.at(cells, x).item(), found.low), found.high)

    def _rate(self, time: float, phase: float, ceiling: float) -> float:
        if self._proven:
            return self._value(phase)
        try:
            value = self._value(time)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None
        if value > ceiling:
            raise InputError(
                f"{self._name}: the rate is {value:g} at t = {time:g}, above the {ceiling:g} that "
                "its samples suggested; declare its largest value, as in Function(f, bound=...)"
            )
        return value
