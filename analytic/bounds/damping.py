"""A guaranteed rate of decay alpha(t), and the solution of m' = -alpha m + f, in logarithms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats
from ...models.rounding import log_of
from .decay import Decay
from .timeline import Course, Timeline, highest

_SAME_COLUMN = 1e-12
_MOST_EXACT_TIMES = 20_000
_LOG_ROUNDING = 4 * EPS


def _log_inflow(rate: ArrayLike, time: ArrayLike) -> Floats:
    """The log of the integral of exp(-rate s) over s from 0 to `time`."""
    x = np.multiply(rate, time)
    size = np.maximum(np.abs(x), 1e-300)
    return log_of(time) + np.maximum(-x, 0.0) + np.log(-np.expm1(-size) / size)


@dataclass(frozen=True, eq=False)
class Damping:
    """On cell i, alpha is at least `low[i]`, and its integral at least `totals[i]`.

    `exact` is alpha itself, where that is one combination of the rates throughout.
    """

    timeline: Timeline
    low: Floats
    totals: Floats
    exact: Decay | None

    @classmethod
    def of(cls, course: Course, columns: Mapping[int, Floats]) -> "Damping | None":
        """-alpha(t) is the largest row of `columns[mode]` times the rates; None if it is inf.

        The row that leads at the mean rates is integrated exactly, and the others' excess over
        it is bounded cell by cell.
        """
        line = course.timeline
        low, totals, leaders = np.empty(len(line.widths)), np.empty(len(line.widths)), []
        single = len(course.cells) == 1
        for mode, cells in course.cells.items():
            rows = np.where(course.active[mode], columns[mode], 0.0)
            if not np.isfinite(rows).all():
                return None
            leader = rows[np.argmax(rows @ course.shares[mode])]
            ahead = (rows > leader + _SAME_COLUMN * np.abs(rows).max(axis=0)).any(axis=1)
            leader, ranges = rows[~ahead].max(axis=0), (line.low[cells], line.high[cells])
            excess = highest(np.vstack([0 * leader, rows[ahead] - leader]), *ranges)
            low[cells] = -highest(np.vstack([leader, rows[ahead]]), *ranges)
            totals[cells] = -highest(leader[None], line.least[cells], line.most[cells]) - excess
            leaders.append(leader)
            single &= not excess.any()
        totals *= line.widths
        totals -= EPS * (len(totals) + 4) * np.abs(totals)
        return cls(line, low, totals, Decay(line.pieces, -leaders[0]) if single else None)

    @cached_property
    def levels(self) -> Floats:
        """The integral from 0 to each edge."""
        return np.r_[0.0, np.cumsum(self.totals)]

    @property
    def total(self) -> float:
        """The integral over a period, or over the whole timeline."""
        return float(self.levels[-1])

    @property
    def mean(self) -> float:
        return self.total / self.timeline.span

    @property
    def log_swell(self) -> float:
        """The log of the largest factor by which a norm can grow from a time s to a later one."""
        dips = np.maximum(-self.low, 0.0) * self.timeline.widths
        return float(np.maximum(-self.totals, 0.0).sum() + 2 * dips.max())

    def integral(self, times: ArrayLike) -> Floats:
        """A lower bound on the integral from 0; -inf where the rates are not known."""
        if self.exact is not None and np.size(times) <= _MOST_EXACT_TIMES:
            return self.exact.integral(times)
        cycles, cells, offsets = self.timeline.locate(times)
        values = cycles * self.total + self.levels[cells] + self.low[cells] * offsets
        return np.where(self.timeline.covers(times), values - 4 * EPS * np.abs(values), -np.inf)


@dataclass(frozen=True, eq=False)
class Response:
    """An upper bound on any m >= 0 with m' <= -alpha m + f, where log f <= `source[i]` on cell i.

    All values of m, given and returned, are logarithms.
    """

    damping: Damping
    source: Floats

    @cached_property
    def _fed(self) -> Floats:
        """m at each edge, from m(0) = 0."""
        levels, widths = self.damping.levels, self.damping.timeline.widths
        if (self.source == np.inf).any():
            return np.r_[-np.inf, np.full(len(widths), np.inf)]
        inflows = self.source + _log_inflow(self.damping.low, widths)
        rounding = _LOG_ROUNDING * len(widths) * (1 + np.abs(levels).max())
        return np.r_[-np.inf, np.logaddexp.accumulate(inflows + levels[1:]) - levels[1:] + rounding]

    @property
    def settled(self) -> float:
        """m at the start of each period, in the long run; inf if alpha does not decay."""
        total = self.damping.total
        return float(self._fed[-1] - np.log(-np.expm1(-total))) if total > 0 else np.inf

    def after(self, start: float, cycles: ArrayLike) -> Floats:
        """m after whole periods."""
        total = self.damping.total
        if self._fed[-1] == np.inf:
            return np.where(np.asarray(cycles) > 0, np.inf, start)
        series = _log_inflow(total, cycles) - _log_inflow(total, 1.0)
        return np.logaddexp(start - np.multiply(cycles, total), self._fed[-1] + series)

    def _within(self, start: ArrayLike, cells: np.ndarray, offsets: ArrayLike) -> Floats:
        low = self.damping.low[cells]
        edge = np.logaddexp(start - self.damping.levels[cells], self._fed[cells])
        with np.errstate(invalid="ignore"):
            inflow = self.source[cells] + _log_inflow(low, offsets)
        return np.logaddexp(edge - low * offsets, np.where(np.isnan(inflow), -np.inf, inflow))

    def at(self, start: float, times: ArrayLike) -> Floats:
        """m at each time."""
        line = self.damping.timeline
        cycles, cells, offsets = line.locate(times)
        values = self._within(self.after(start, cycles), cells, offsets)
        return np.where(line.covers(times), values, np.inf)

    def ceilings(self, start: float) -> Floats:
        """The most that m is on each cell of one period."""
        widths = self.damping.timeline.widths
        cells = np.arange(len(widths))
        return np.maximum(self._within(start, cells, 0.0), self._within(start, cells, widths))
