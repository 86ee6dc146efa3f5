"""A number of servers for each interval that meets a target, with none to spare.

More servers now can do harm later (customers who would have abandoned stay to be served), so no
monotony is assumed: every change is checked on all the intervals that it can touch.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache

import numpy as np

from ...models.arrays import Floats, difference
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.rates.forms import Steps
from ...models.rates.pieces import Pieces
from ...models.scenarios.scenario import Scenario
from .days import Days, Start
from .desk import Desk, Totals, service_over, shares

MAX_STAFF = 20_000
NEAR = 0.003  # in l1: laws that will hardly ever call for different servers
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


def schedule(edges: Floats, levels: Sequence[int], period: float | None = None) -> Steps:
    """The levels of the first intervals as steps. Without a period, the last level stays."""
    kept = [i for i, level in enumerate(levels) if i == 0 or level != levels[i - 1]]
    return Steps(tuple(edges[kept].tolist()), tuple(levels[i] for i in kept), period)


def staffed(
    scenario: Scenario, edges: Floats, levels: Sequence[int], period: float | None
) -> Scenario:
    """The scenario with a schedule. It keeps its own `period` only if the plan rests on that."""
    queue = scenario.queue.replace(servers=schedule(edges, levels, period).spec())
    if period and scenario.chain.period is None:
        return scenario.replace(queue=queue)
    return scenario.replace(queue=queue, period=None)


def scheduled(servers: int, shrinkage: Fraction) -> int:
    """The fewest people of whom `servers` remain when that share is away."""
    return math.ceil(int(servers) / (1 - shrinkage))


def distance(first: Sequence[Start], second: Sequence[Start]) -> float:
    """The largest l1 distance between two laws of the same day."""
    gaps = (
        np.abs(difference(x, y)).sum()
        if isinstance(x, np.ndarray) and isinstance(y, np.ndarray)
        else 2.0 * (x is not y)
        for x, y in zip(first, second, strict=True)
    )
    return float(max(gaps))


def _unmoved(new: Totals, old: Totals, share: float) -> bool:
    """Whether a later change left an interval's waits as they were, and so those before them.

    Whoever came earlier is ahead in the line, so is still waiting only if a later arrival would be.
    """
    pairs = ((new.sums[name], old.sums[name]) for name in ("answered", "abandoned", "waited"))
    same = all(np.allclose(*pair, rtol=share, atol=0, equal_nan=True) for pair in pairs)
    return same and bool(new.sums["delayed"][0] > 1e-3 * new.sums["arrivals"][0])


@dataclass(frozen=True)
class _Shift(Chain):
    """A day's chain with fixed servers. All its levels share one approximation of the rates."""

    fitted: Pieces = field(kw_only=True, compare=False)

    def pieces(self, end: float) -> Pieces:
        return self.fitted


class _Blocked(Exception):
    """An interval misses the target although nobody waits in it."""


class Planner:
    """Holds a plan for the first intervals that meets the target, and the outcome of each."""

    unmoved = 1e-8  # a relative change of an interval's waits that counts as none
    carried = 0.5  # the share of one guess's miss that the next is expected to have

    def __init__(self, days: Days, within: float | None, edges: Floats, target: Target) -> None:
        """The days have unlimited servers."""
        if (start := days.scenario.start) > MAX_STAFF:
            raise LimitError(f"start: {start:,} is past the limit of {MAX_STAFF:,} for staff")
        whole = target.max_wait is not None or target.max_abandonment is not None
        desk = Desk.on(days, None if target.service_level is None else within)
        self.desk = replace(desk, whole=whole)
        self.starts, self.edges, self.target = days.starts, edges, target
        self.levels: list[int] = []
        self.outcomes: list[Totals] = []
        queue = desk.queue.replace(**desk.queue.rates())  # its rates are not read again
        fits = [chain.pieces(days.scenario.horizon) for chain in desk.chains]

        def shifts(level: int) -> list[Chain]:
            parts = vars(queue.replace(servers=level).chain(start))
            return [
                _Shift(**parts | {"rates": chain.rates}, fitted=fit)
                for chain, fit in zip(desk.chains, fits, strict=True)
            ]

        self._chains: Callable[[int], list[Chain]] = cache(shifts)

    def _served(self, i: int, servers: Steps, level: int, laws: Sequence[Start]) -> Totals:
        """Interval i from each day's law at its start."""
        outlook = replace(self.desk.outlook, servers=servers)
        desk = replace(self.desk, chains=self._chains(level), outlook=outlook)
        return service_over(desk, laws, self.edges[i : i + 2])

    def _outcome(self, i: int, levels: Sequence[int], before: Sequence[Totals]) -> Totals:
        laws = before[i - 1].laws if i else self.starts
        return self._served(i, schedule(self.edges, levels), levels[i], laws)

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
        for j in earlier:
            outcomes[j] = self._outcome(j, levels, outcomes)
            if not self._met(outcomes[j]):
                return None
            if _unmoved(outcomes[j], self.outcomes[j], self.unmoved):
                break
        for j in range(i + 1, len(levels)):
            if distance(outcomes[j - 1].laws, self.outcomes[j - 1].laws) < _FORGOTTEN:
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

    def _too_small(self, i: int) -> GuaranteeError:
        blocked = shares(self.outcomes[i].sums)["p_blocked"][0]
        return GuaranteeError(
            f"with a server for every place, {blocked:.1%} of the arrivals from "
            f"t = {self.edges[i]:g} to {self.edges[i + 1]:g} still find the system full, "
            "which misses the target; raise the capacity or ease the target"
        )

    def _fill(self) -> None:
        """Where blocking binds, start from a server for every place."""
        self.levels, self.outcomes = [self.desk.queue.capacity or 0] * (len(self.edges) - 1), []
        for i in range(len(self.levels)):
            self.outcomes.append(self._outcome(i, self.levels, self.outcomes))
            if not self._met(self.outcomes[i]):
                raise self._too_small(i)

    def staff_in_turn(self, guesses: Sequence[int]) -> bool:
        """Give each interval as few servers as those before it allow. False if blocking binds.

        Done again from other `starts`, it stops where it has joined the last pass.
        """
        levels, outcomes, self.levels, self.outcomes = self.levels, self.outcomes, [], []
        try:
            for i, guess in enumerate(guesses):
                miss = self.levels[-1] - guesses[i - 1] if i else 0
                self._settle(i, max(guess + math.floor(self.carried * miss), 0))
                progress("Staffing", i + 1, len(guesses))
                joined = levels[i : i + 1] == self.levels[i:]
                if joined and distance(outcomes[i].laws, self.outcomes[i].laws) < NEAR:
                    self.levels += levels[i + 1 :]
                    self.outcomes += outcomes[i + 1 :]
                    break
        except _Blocked:
            return False
        return True

    def _trimmed(self) -> list[int]:
        """Take servers away until no single one can go."""
        count, i, firm = len(self.levels), 0, 0
        while firm < count:  # the last `firm` intervals cannot spare a server in the present plan
            level = self.levels[i]
            self._settle(i, level)
            i, firm = (i + 1) % count, firm + 1 if self.levels[i] == level else 1
            progress("Checking for spare servers", firm, count)
        return self.levels

    def plan(self, guesses: Sequence[int]) -> list[int]:
        """Servers for each interval, found from a guess at each."""
        if self.desk.queue.capacity == 0 or not self.staff_in_turn(guesses):
            self._fill()
        return self._trimmed()
