"""Staffing round a cycle, where the last interval feeds the first.

A periodic plan is judged in its own limiting regime. A pass through the intervals in turn gives a
first plan, servers are added until it meets the target, and then taken away one interval at a time.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.rates.forms import constant
from ...models.rates.pieces import piecewise
from ...models.scenarios.scenario import Scenario
from ..limiting.starting import solve_from_start
from ..solver.forward import evolve
from .days import Days, Start, listed
from .desk import Totals
from .staffing import MAX_STAFF, NEAR, Planner, Target, distance, schedule, staffed

_PASSES = 3
_ROUGHLY = 0.01
_SETTLED = 1e-7  # in l1; the averages that a target speaks of have about five digits
_QUICK = 0.3  # a cycle that leaves more of the change than this calls for the limit's own search
_FORGETS = 25.0  # mean stays


class CyclePlanner(Planner):
    """`edges` span one cycle of the days' rates, which start in the limit with unlimited servers.

    `period` is the cycle's exact length. `laws[i]` has each day's law at the start of interval i.
    """

    def __init__(
        self, days: Days, within: float | None, edges: Floats, target: Target, period: float
    ) -> None:
        super().__init__(days, within, edges, target)
        self.days, self.period = days, period
        self.laws = [days.starts]

    def _settled(self, day: Scenario, law: Start) -> Floats:
        """A day's limiting regime at each edge, from a `law` that is near it at the first."""
        change = np.inf
        while law is not None and len(self.edges) > 2:
            laws = listed(evolve(day.chain, law, self.edges, self.desk.tolerance))
            before, change, law = change, distance([laws[0]], [laws[-1]]), laws[-1]
            if change < _SETTLED:
                return laws
            if change > _QUICK * before:
                break
        tolerance = max(day.tolerance, 10 * _SETTLED)
        return listed(solve_from_start(day.replace(times=self.edges, tolerance=tolerance)))

    def _regime(self, levels: Sequence[int]) -> list[list[Start]]:
        days = replace(
            self.days, scenario=staffed(self.days.scenario, self.edges, levels, self.period)
        )
        each = zip(days.each, days.endless, self.laws[0], strict=True)
        regimes = [None if endless else self._settled(day, law) for day, endless, law in each]
        return [[None if x is None else x[i] for x in regimes] for i in range(len(levels))]

    def _round(self, i: int, levels: Sequence[int], laws: Sequence[Start]) -> Totals:
        return self._served(i, schedule(self.edges, levels, self.period), levels[i], laws)

    @cached_property
    def _foregone(self) -> bool:
        """Whether a miss from the present plan's law is also one in the regime of fewer servers.

        If nobody is blocked, or gives up faster than a server works, fewer servers only add to
        those present. Otherwise all leave at the lesser rate or faster, so a long cycle forgets.
        """
        queue = self.desk.queue
        pieces = piecewise([queue.service, queue.abandonment or constant(0.0)], self.edges[-1])
        if queue.capacity is None and (pieces.high[:, 1] <= pieces.low[:, 0]).all():
            return True
        leaving = np.diff(pieces.edges) * pieces.low.min(axis=1)
        within = np.diff(self.edges).max() * pieces.low.min(axis=1).max()
        return bool(leaving.sum() - within > _FORGETS)

    def _tried(self, i: int, level: int) -> tuple[list[int], list[Totals]] | None:
        levels, count = [*self.levels[:i], level, *self.levels[i + 1 :]], len(self.levels)
        nearest = sorted(range(count), key=lambda j: min((j - i) % count, (i - j) % count))
        waits = [j for j in nearest if j == i or self._reaches(j, i)]
        early = (self._met(self._round(j, levels, self.laws[j])) for j in waits[:2])
        if self._foregone and not all(early):
            return None
        try:
            laws, outcomes = self._regime(levels), list(self.outcomes)
        except GuaranteeError:  # as when a full system is left without any server
            return None
        for j in nearest:
            if j in waits or distance(laws[j], self.laws[j]) > 2 * _SETTLED:
                outcomes[j] = self._round(j, levels, laws[j])
                if not self._met(outcomes[j]):
                    return None
        self.levels, self.outcomes, self.laws = levels, outcomes, laws  # only lower levels follow
        return levels, outcomes

    def _reaches(self, j: int, i: int) -> bool:
        """Whether the waits of interval j can last into the next interval i."""
        return bool(self.outcomes[j].reach > self.edges[i] + self.period * (i < j))

    def _first_plan(self, guesses: Sequence[int]) -> list[int]:
        """Staff the intervals in turn, roughly, and again from where that ends."""
        if len(guesses) == 1:
            return list(guesses)
        linear = Planner(self.days, self.desk.within, self.edges, self.target)
        linear.unmoved, linear.carried = _ROUGHLY, 1.0
        # Load lags behind arrivals, so the shape is that of the mean with unlimited servers.
        means = solve_from_start(self.days.average.replace(times=self.edges, tolerance=1e-4)).mean
        loads = (means[:-1] + means[1:]) / 2
        guesses = (loads * np.sum(guesses) / max(loads.sum(), 1e-9)).round().astype(int).tolist()
        for _ in range(_PASSES):
            if (room := self.desk.queue.capacity) == 0 or not linear.staff_in_turn(guesses):
                return [room or 0] * len(guesses)
            guesses, before, linear.starts = linear.levels, linear.starts, linear.outcomes[-1].laws
            if distance(before, linear.starts) < NEAR:
                break
        return list(guesses)

    def _make_enough(self) -> None:
        """Add servers where the target is missed, ever more where it keeps being missed."""
        room, steps = self.desk.queue.capacity, np.ones(len(self.levels))
        while True:
            progress("Closing the cycle", 0, 1)
            self.laws = self._regime(self.levels)
            self.outcomes = [self._round(i, self.levels, x) for i, x in enumerate(self.laws)]
            missed = [i for i, outcome in enumerate(self.outcomes) if not self._met(outcome)]
            if not missed:
                return
            if room is not None and all(self.levels[i] >= room for i in missed):
                if min(self.levels) >= room:
                    raise self._too_small(missed[0])
                self.levels = [room] * len(self.levels)
            for i in missed:
                self.levels[i] = min(self.levels[i] + int(steps[i]), MAX_STAFF + 1)
                steps[i] *= 1.5
            if max(self.levels) > MAX_STAFF:
                raise LimitError(f"the target needs more than the limit of {MAX_STAFF:,} servers")

    def plan(self, guesses: Sequence[int]) -> list[int]:
        levels = self._first_plan(guesses)
        self.levels = levels if any(levels) else [1] * len(levels)
        self._make_enough()
        return self._trimmed()
