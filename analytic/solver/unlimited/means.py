"""The mean number present of those who arrive: the integral of arrival(s) G_s(t - s).

Periodic rates are measured in periods, and G is summed over the cycles first.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.arrays import EPS, Floats
from ....models.laws import Law, ServiceLaws
from ....models.progress import progress
from ....models.rates.forms import Rate
from ....models.rates.pieces import TIME_ERROR, period_of_all, remembered_pieces
from .convolution import Cells, Views, convolved
from .curves import Curves, folded
from .sums import survival_of_sum

_FOLDS = 128  # sums over different numbers of cycles that are held at once
_NEVER = 1e200  # an edge that no age reaches


class Mean(NamedTuple):
    """The true means lie within `error` of `value`."""

    value: Floats
    error: Floats

    def at(self, rows: slice) -> "Mean":
        return Mean(self.value[rows], self.error[rows])

    def scaled(self, factor: float | Floats) -> "Mean":
        """The means if the arrival rate is `factor` times as high."""
        value = self.value * factor
        return Mean(value, self.error * factor + 2 * EPS * value)

    def plus(self, other: "Mean") -> "Mean":
        value = self.value + other.value
        return Mean(value, self.error + other.error + EPS * value)

    def less(self, some: "Mean") -> "Mean":
        """Without some of the same customers."""
        value = np.maximum(self.value - some.value, 0.0)
        return Mean(value, self.error + some.error + EPS * value)


class Arrivals:
    """Those who come at a rate, and stay for a time from `laws` and then one from each of `later`.

    No time may pass `end`, unless the rate and the laws repeat by then or are constant.
    """

    def __init__(
        self, rate: Rate, laws: ServiceLaws, end: float, later: Sequence[Law] = ()
    ) -> None:
        self._stays = [(law, *later) for law in laws.laws]
        period = period_of_all([rate, laws.schedule])
        span = min(end, period or end) or 1e-12
        self._pieces = pieces = remembered_pieces((rate,), span, (laws.schedule,))
        self._unit, self._repeats = pieces.period or 1.0, bool(pieces.period)
        places = laws.schedule.on(pieces.edges[:-1], pieces.edges[1:]).astype(np.int64)
        terms = np.flatnonzero(pieces.coefficients.any(axis=(0, 1))).max(initial=0) + 1
        own, error = pieces.coefficients[:, 0, :terms].T, pieces.error[:, 0]
        cells = Cells.of(pieces.edges / self._unit, own, error, places)
        if period == 0:
            always = np.array([-_NEVER, _NEVER])
            places, cells = places[:1], Cells.of(always, own[:1, :1], error[:1], places[:1])
        elif not self._repeats:
            cells.closing[-1] = 0.0  # the rate does not stop at `end`
        self._cells = {
            place: cells.at((places == place) & (cells.high > 0))
            for place in np.unique(places[cells.high > 0]).tolist()
        }

    def present(
        self, times: Floats, in_limit: bool = False, delay: float = 0.0, doubt: float = 0.0
    ) -> Mean:
        """The mean number present `delay` before each time; the delay is right to `doubt` EPS.

        Arrivals begin at 0, or `in_limit` have always been coming; the rates must then repeat.
        """
        views = self._views(times - delay, abs(times) + delay + doubt / 4)
        if in_limit:
            return self._summed(views._replace(cycles=views.cycles + np.inf), True)
        mean = self._summed(views if self._repeats else views._replace(old=times - delay), True)
        return Mean(mean.value, mean.error * (times > 0))

    def arrived_between(self, times: Floats, first: float | Floats, last: float | Floats) -> Mean:
        """The mean number present at each time, of those who came from `first` to `last`.

        If the rates repeat or are constant, these may be before 0.
        """
        views = self._views(times, abs(times) + np.maximum(np.abs(first), np.abs(last)))
        young, old = (times - last) / self._unit, (times - first) / self._unit
        return self._summed(
            views._replace(cycles=views.cycles + np.inf, young=young, old=old), False
        )

    def by_day(self, times: Floats, day: float, days: int, in_limit: bool = False) -> Mean:
        """`present` as [time, days since arrival], where days begin at the multiples of `day`.

        The last of the `days` columns also holds all who came earlier.
        """
        starts = day * (np.floor(times / day * (1 + 4 * EPS))[:, None] - np.arange(days - 1))
        first, last = np.maximum([starts, starts + day], -np.inf if in_limit else 0.0)
        recent = self.arrived_between(np.repeat(times, days - 1), first.ravel(), last.ravel())
        value, error = (part.reshape(starts.shape) for part in recent)
        listed = Mean(value.sum(axis=1), (error + days * EPS * value).sum(axis=1))
        rest = self.present(times, in_limit).less(listed)
        return Mean(np.c_[value, rest.value], np.c_[error, rest.error])

    def _views(self, times: Floats, sizes: Floats) -> Views:
        """All ages at each time, which was worked out from numbers of these `sizes`."""
        self._pieces.check_cycles(sizes.max(initial=0.0))
        cycles, phase = np.divmod(times, self._unit) if self._repeats else (0 * times, times)
        # Beside the time's own error: that of a break or the period, and that of an age.
        slip = (TIME_ERROR + 3 * EPS) * (sizes / self._unit + 2 * self._repeats)
        endless = np.full(len(times), np.inf)
        return Views(phase / self._unit, slip, cycles, -endless, endless)

    def _summed(self, views: Views, fold: bool) -> Mean:
        total, calls = np.zeros((2, len(views.phase))), len(self._cells)
        oldest = np.minimum(views.old, views.cycles + views.phase) + 2 * views.slip
        reach = max(float(oldest.max(initial=0.0)), 1e-30)
        for done, (place, cells) in enumerate(self._cells.items()):
            progress("Solving", done, calls)
            curve = survival_of_sum(self._stays[place], self._unit, reach).until(reach)
            if fold and self._repeats and min(reach, curve.edges[-1]) > 1.5:
                total += _over_cycles(cells, curve, views, calls)
            else:
                total += convolved(cells, curve, views, self._repeats, None, calls)
        value, error = total * self._unit
        return Mean(np.maximum(value, 0.0), error + EPS * (calls + 2) * abs(value))


def _over_cycles(cells: Cells, curve: Curves, views: Views, calls: int) -> Floats:
    """An arrival in the last period stands for all those at its phase, in this cycle or before."""
    total = np.zeros((2, len(views.phase)))
    counts = np.clip(views.cycles[:, None] + [0, 1], 1, np.ceil(curve.edges[-1]))
    blocks = np.unique(counts[:, 1], return_inverse=True)[1] // _FOLDS
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        needed, chosen = np.unique(counts[rows], return_inverse=True)
        sums, shared = folded(curve, needed), calls * int(blocks.max() + 1)
        total[:, rows] = convolved(cells, sums, views.at(rows), True, chosen.reshape(-1, 2), shared)
    return total
