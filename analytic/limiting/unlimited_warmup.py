"""The warm-up time under unlimited servers, for any law of service.

The count alone is not Markov, so its distance to the regime may grow again, and is bounded at
all later times.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, difference
from ...models.rates.pieces import MAX_CYCLES, remembered_pieces
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import HORIZONS, Scenario
from ..solver.integrator import MAX_KEPT
from ..solver.unlimited.counts import poisson_solution, sensitivity, stayers
from ..solver.unlimited.means import Arrivals, Mean
from ..solver.unlimited.routes import station_means, unlimited_stations
from .regime import out_of_reach
from .settling import Warmup
from .unlimited import demand_of, late_stations

_RESOLUTION = 1e-3
_PHASES = 1024  # at which the regime's least mean is sought
_POINTS = 48
_ROUNDS = 60


class _Seen(NamedTuple):
    """At each time: limits on the distance, and on the means that bound it in between.

    The queue and its regime share those who came after `since`. The `others`, of both together,
    can only fall, and `arrived` can only rise.
    """

    times: Floats
    low: Floats
    high: Floats
    shared: Floats  # a lower limit
    fewest_others: Floats
    most_others: Floats
    arrived: Floats
    arrived_error: Floats


class _Approach:
    """A lone queue beside its regime."""

    def __init__(self, scenario: Scenario) -> None:
        self.late = late = late_stations(scenario)
        [self.station], self.start = unlimited_stations(scenario), scenario.start
        rate, laws = demand_of(late.stations[0])
        self.regime = Arrivals(rate, laws, late.period or 1.0)
        self.early = Arrivals(*demand_of(self.station), late.since) if late.since else None
        self.pieces = remembered_pieces((rate,), late.period or 1.0)
        phases = np.linspace(0, late.period, _PHASES if late.period else 2)
        mean = self.regime.present(phases, in_limit=True)
        arrived, error = self._arrived(phases)
        gains = np.diff(arrived) + error[1:] + error[:-1]
        self.least = float(((mean.value - mean.error)[1:] - gains).min())
        self.block = int(np.clip(MAX_KEPT / (4 * (mean.value.max() + self.start + 100)), 1, 256))

    def _arrived(self, times: Floats) -> tuple[Floats, Floats]:
        """The late rate's integral from 0, and its error."""
        if self.pieces.period:
            value, error = self.pieces.integral(times)
            return value[:, 0], error[:, 0]
        value = self.pieces.high.max() * times
        return value, 4 * EPS * value

    def means(self, times: Floats) -> tuple[Mean, Mean, Mean, Mean]:
        """The Poisson means of the queue, its regime and those they share, and `stayers`."""
        limit, shared = self.regime.present(times, in_limit=True), self.regime.present(times)
        own = shared
        if self.early is not None:
            last = np.minimum(times, self.late.since)
            shared = shared.less(self.regime.arrived_between(times, 0.0, last))
            own = shared.plus(self.early.arrived_between(times, 0.0, last))
        return own, limit, shared, stayers(self.station, times)

    def others(self, own: Mean, limit: Mean, shared: Mean, staying: Mean) -> Mean:
        return own.less(shared).plus(limit.less(shared)).plus(staying.scaled(self.start))

    def see(self, times: Floats) -> _Seen:
        own, limit, shared, staying = means = self.means(times)
        low, high = np.zeros((2, len(times)))
        for begin in range(0, len(times), self.block):
            rows = slice(begin, begin + self.block)
            queue = poisson_solution(times[rows], own.at(rows), True, self.start, staying.at(rows))
            regime = poisson_solution(times[rows], limit.at(rows), True)
            distance = np.abs(difference(queue.probabilities, regime.probabilities)).sum(axis=1)
            doubt = queue.law_error + regime.law_error + queue.unlisted + regime.unlisted + 1e-14
            low[rows], high[rows] = np.maximum(distance - doubt, 0), np.minimum(distance + doubt, 2)
        others, error = self.others(*means)
        least = shared.value - shared.error
        return _Seen(times, low, high, least, others - error, others + error, *self._arrived(times))

    def ever_after(self, most_others: Floats) -> Floats:
        """A bound on the distance from a time on: each of the others shifts the count by 1."""
        return most_others * sensitivity(self.least - most_others)

    def between(self, seen: _Seen) -> Floats:
        """A bound on the distance between each time and the next."""
        gains = np.diff(seen.arrived) + seen.arrived_error[1:] + seen.arrived_error[:-1]
        floor = np.maximum(seen.shared[1:] - gains, self.least - seen.most_others[:-1])
        # Fewer shared customers hide less of the difference that the others make.
        most = seen.most_others[:-1]
        fewer = (
            np.maximum(seen.shared[1:] - floor, 0) + 2 * (seen.most_others - seen.fewest_others)[1:]
        )
        unmasked = fewer * most * sensitivity(floor) ** 2 * 1.5
        moved = (most - seen.fewest_others[1:]) * sensitivity(floor)
        return np.minimum(seen.high[1:] + unmasked + moved, most * sensitivity(floor))


def unlimited_warmup(scenario: Scenario, error: float) -> Warmup:
    """`warmup_time`, for a lone queue that `is_unlimited`.

    A time is found after which the distance is surely small. Before it, the last stretches on which
    it may be large are split until the bound on each settles the matter.
    """
    approach = _Approach(scenario)
    since, period = approach.late.since, approach.late.period
    shortest = min(law.mean for law in demand_of(approach.station)[1].laws)
    latest = min(MAX_CYCLES * period / 4 if period else math.inf, HORIZONS[1] * shortest)
    times = since + shortest * np.append(0.0, 1.9 ** np.arange(-3, 45))
    times = times[times <= max(latest, since)]
    after = approach.ever_after(np.add(*approach.others(*approach.means(times))))
    if error < 2 and not (after <= error).any():
        raise out_of_reach(f"an error of {error:g}", after.min(), "rounding hides the rest")
    end = times[np.argmax(after <= error)]
    seen = approach.see(np.union1d(np.linspace(0, end, _POINTS), [since]))
    for rounds_left in reversed(range(_ROUNDS)):
        times = seen.times
        earliest = times[seen.low > error].max(initial=0.0)
        unsure = np.flatnonzero((approach.between(seen) > error) & (times[:-1] >= since))
        time = times[unsure + 1].max(initial=since) if error < 2 else 0.0
        # Only the last few matter, and none that a time of large distance follows.
        unsure = unsure[times[unsure + 1] > max(earliest * (1 + _RESOLUTION), since)][-_POINTS:]
        widths = np.diff(times)[unsure]
        if not rounds_left or error >= 2 or not len(unsure) or widths[-1] <= 1e-9 * time:
            break
        fresh = times[unsure, None] + widths[:, None] * [0.236, 0.528, 0.764]  # no phase recurs
        table = np.hstack([seen, approach.see(fresh.ravel())])
        seen = _Seen(*table[:, np.unique(table[0], return_index=True)[1]])
    found = rounded_up(time, 3), float(earliest), seen.times, seen.low, seen.high
    return Warmup(*found, approach.late.proven, since)


def outlasted(scenario: Scenario, error: float) -> tuple[float, bool]:
    """A time from which an empty network that `is_unlimited` is within `error` of its regime.

    The rates must repeat from 0. The two then differ only by those who came before 0, whose mean
    number never rises and is at least half the distance. Also says whether the period is proven.
    """
    late = late_stations(scenario)
    shortest = min(law.mean for station in late.stations for law in demand_of(station)[1].laws)
    times = shortest * 1.3 ** np.arange(100)
    times = times[times <= max(MAX_CYCLES * late.period / 4 or math.inf, shortest)]
    for some in np.array_split(times, math.ceil(len(times) / 25)):
        regime, own = (
            reduce(Mean.plus, station_means(late.stations, some, late.period or 1.0, in_limit))
            for in_limit in (True, False)
        )
        distances = 2 * np.add(*regime.less(own))
        if (distances <= error).any():
            return rounded_up(some[np.argmax(distances <= error)], 3), late.proven
    raise out_of_reach(f"an error of {error:g}", distances.min(), "rounding hides the rest")
