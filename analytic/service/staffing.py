"""A number of servers for each interval that meets a target, with none to spare.

More servers now can do harm later (customers who would have abandoned stay to be served), so no
monotony is assumed: every change is checked on all the intervals that it can touch.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...models.arrays import Floats, difference
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.rates.forms import Steps
from .desk import Desk, Totals, service_over, shares

MAX_STAFF = 20_000
_FORGOTTEN = 1e-9  # laws this near in l1 have the same future, since the distance never grows


@dataclass(frozen=True)
class Target:
    """Limits that the arrivals of each interval must meet on average. None sets no limit.

    `max_delay` caps the share who do not reach a server at once, the blocked included.
    """

    service_level: float | None = None
    max_delay: float | None = None
    max_wait: float | None = None
    max_abandonment: float | None = None

    def met(self, measures: Mapping[str, Floats] | Mapping[str, float]) -> np.ndarray:
        """Whether the measures meet every limit. An interval without arrivals does."""
        delay = np.add(measures["p_wait"], measures["p_blocked"])
        caps = [
            (np.negative(measures["service_level"]), self.service_level and -self.service_level),
            (delay, self.max_delay),
            (measures["mean_wait"], self.max_wait),
            (measures["p_abandon"], self.max_abandonment),
        ]
        within = [np.less_equal(value, cap) for value, cap in caps if cap is not None]
        return np.all(within, axis=0) | np.isnan(delay)


def least(enough: Callable[[int], bool], guess: int) -> int:
    """A number, near `guess`, that is enough while one fewer is not."""
    step = 1
    if enough(guess):
        high = guess
        while (low := max(high - step, -1)) >= 0 and enough(low):
            high, step = low, 2 * step
    else:
        low = guess
        while not enough(high := low + step):
            if high > MAX_STAFF:
                raise LimitError(f"the target needs more than the limit of {MAX_STAFF:,} servers")
            low, step = high, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def schedule(edges: Floats, levels: Sequence[int]) -> Steps:
    """The levels of the first intervals as steps; the last level stays."""
    kept = [i for i, level in enumerate(levels) if i == 0 or level != levels[i - 1]]
    return Steps(tuple(edges[kept].tolist()), tuple(levels[i] for i in kept))


class _Blocked(Exception):
    """An interval misses the target although nobody waits in it."""


class Planner:
    """Holds a plan for the first intervals that meets the target, and the outcome of each."""

    def __init__(self, desk: Desk, start: int, edges: Floats, target: Target) -> None:
        if start > MAX_STAFF:
            raise LimitError(f"start: {start:,} is past the limit of {MAX_STAFF:,} for staff")
        whole = target.max_wait is not None or target.max_abandonment is not None
        within = None if target.service_level is None else desk.within
        self.desk = replace(desk, within=within, whole=whole)
        self.start, self.edges, self.target = start, edges, target
        self.levels: list[int] = []
        self.outcomes: list[Totals] = []
        queue = desk.queue.replace(**desk.queue.rates())  # its rates are not read again
        self._chain: Callable[[int], Chain] = lru_cache(None)(
            lambda level: queue.replace(servers=level).chain(start)
        )

    def _outcome(self, i: int, levels: Sequence[int], before: Sequence[Totals]) -> Totals:
        outlook = replace(self.desk.outlook, servers=schedule(self.edges, levels))
        desk = replace(self.desk, chain=self._chain(levels[i]), outlook=outlook)
        return service_over(desk, before[i - 1].law if i else self.start, self.edges[i : i + 2])

    def _met(self, outcome: Totals) -> bool:
        return bool(self.target.met(shares(outcome.sums))[0])

    def _tried(self, i: int, level: int) -> tuple[list[int], list[Totals]] | None:
        """The plan with `level` in interval i, perhaps a new one, if it meets the target."""
        levels = [*self.levels[:i], level, *self.levels[i + 1 :]]
        outcome = self._outcome(i, levels, self.outcomes)
        if not self._met(outcome):
            if level >= (self.desk.queue.capacity or np.inf) and i == len(self.levels):
                raise _Blocked
            return None
        outcomes = [*self.outcomes[:i], outcome, *self.outcomes[i + 1 :]]
        earlier = [j for j in reversed(range(i)) if outcomes[j].reach > self.edges[i]]
        if i == len(self.levels) and levels[-2:] == [level, level]:
            earlier = []  # they were judged with this level held
        for j in [*earlier, *range(i + 1, len(levels))]:
            if j > i:
                gap = difference(outcomes[j - 1].law, self.outcomes[j - 1].law)
                if np.abs(gap).sum() < _FORGOTTEN:
                    break
            outcomes[j] = self._outcome(j, levels, outcomes)
            if not self._met(outcomes[j]):
                return None
        return levels, outcomes

    def _settle(self, i: int, guess: int) -> None:
        """Give interval i a level that is enough while one fewer is not."""
        plans = {}

        def enough(level: int) -> bool:
            if self.levels[i : i + 1] == [level]:
                return True
            plans[level] = self._tried(i, level)
            return plans[level] is not None

        level = least(enough, guess)
        self.levels, self.outcomes = plans.get(level) or (self.levels, self.outcomes)

    def _fill(self) -> None:
        """Where blocking binds, start from a server for every place."""
        self.levels, self.outcomes = [self.desk.queue.capacity or 0] * (len(self.edges) - 1), []
        for i in range(len(self.levels)):
            self.outcomes.append(self._outcome(i, self.levels, self.outcomes))
            if not self._met(self.outcomes[i]):
                blocked = shares(self.outcomes[i].sums)["p_blocked"][0]
                raise GuaranteeError(
                    f"with a server for every place, {blocked:.1%} of the arrivals from "
                    f"t = {self.edges[i]:g} to {self.edges[i + 1]:g} still find the system full, "
                    "which misses the target; raise the capacity or ease the target"
                )

    def plan(self, guesses: Sequence[int]) -> list[int]:
        """Staff the intervals in turn, then take servers away until no single one can go."""
        count = len(guesses)
        try:
            if self.desk.queue.capacity == 0:
                raise _Blocked
            for i, guess in enumerate(guesses):
                self._settle(i, max(guess + (self.levels[-1] - guesses[i - 1] if i else 0) // 2, 0))
                progress("Staffing", i + 1, count)
        except _Blocked:
            self._fill()
        i = firm = 0
        while firm < count:  # the last `firm` intervals cannot spare a server in the present plan
            level = self.levels[i]
            self._settle(i, level)
            i, firm = (i + 1) % count, firm + 1 if self.levels[i] == level else 1
            progress("Checking for spare servers", firm, count)
        return self.levels
