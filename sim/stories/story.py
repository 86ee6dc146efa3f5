"""What the SimPy models share: customers, the clock, batch sizes, and the run of one path."""

import math
from bisect import bisect_left
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
import simpy

from ...models.arrays import Ints
from ...models.errors import located
from ...models.patterns.batches import Batch
from ...models.rates.forms import Steps
from ...models.scenarios.scenario import Scenario
from ..choices import Choices
from .history import Diary
from .thinning import MAX_DRAWS, Chance, Envelope, too_many_draws

Process = Generator[simpy.Event, object, None]

REASONS = ("served", "lost", "abandoned", "catastrophe", "skipped", "left", "present")
SERVED, LOST, ABANDONED, CATASTROPHE, SKIPPED, LEFT, PRESENT = range(len(REASONS))
LARGEST_STATE = 2**62
_LISTED_SIZES = 1024


class Record(NamedTuple):
    """What became of a party. `reason` is a place in REASONS."""

    first: int
    size: int
    arrival: float
    service_start: float
    exit: float
    reason: int


@dataclass(slots=True, eq=False)
class Party:
    """Customers who came together and have fared alike so far, numbered from `first`.

    Most parties are one customer. A batch stays one object until its members part, so a batch of
    billions takes no memory.
    """

    first: int
    size: int
    arrival: float
    service_start: float = math.nan

    def split(self, size: int) -> "Party":
        """Take the first `size` members away, as a party of their own."""
        front = Party(self.first, size, self.arrival, self.service_start)
        self.first += size
        self.size -= size
        return front


class Sizes:
    """Draws from a batch law, by inverting its tail. Sizes stop at `LARGEST_STATE`."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._rising: list[float] = (-batch.tail(np.arange(2, _LISTED_SIZES + 2))).tolist()

    def draw(self, chance: Chance) -> int:
        """The largest k with P(size >= k) above a uniform number."""
        level = chance.random()
        low = high = 1 + bisect_left(self._rising, -level)
        if low <= _LISTED_SIZES:
            return low
        while high <= LARGEST_STATE and self._batch.tail(high) > level:
            low, high = high, min(16 * high, LARGEST_STATE + 1)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._batch.tail(middle) > level else (low, middle)
        return low


class Stage:
    """What every path of a scenario shares, worked out once.

    A story of its own reads the queue's rates by their keys, and any other the chain's by name.
    """

    def __init__(self, scenario: Scenario, own_story: bool = True) -> None:
        self.scenario = scenario
        self.times: list[float] = scenario.times.tolist()
        self.rates: dict[str, Envelope] = {}
        terms = zip(scenario.chain.names, scenario.chain.rates, strict=True)
        for name, rate in scenario.queue.rates().items() if own_story else terms:
            with located(name):
                self.rates[name] = Envelope(name, rate, scenario.horizon)
        arrival = self.rates.get("arrival") if own_story else None
        self.arrivals = arrival.candidates if arrival else 0.0
        if self.arrivals > MAX_DRAWS:
            raise too_many_draws()
        self._sizes: Sizes | None = None
        self.choices: dict[int, dict[str, Choices]] = {}  # by mode and term, once they have raced

    def sizes(self, batch: Batch) -> Sizes:
        """The sampler of the scenario's batch law."""
        self._sizes = self._sizes or Sizes(batch)
        return self._sizes


class Story:
    """One path of one queue. A kind of queue starts its processes in `begin`.

    `present` is the number in the system, and `events` counts its changes. If `records` is a list,
    each party that leaves is added to it. If `diary` is one, so is each event.
    """

    def __init__(
        self,
        stage: Stage,
        env: simpy.Environment,
        chance: Chance,
        records: list[Record] | None = None,
        diary: Diary | None = None,
    ) -> None:
        self.stage, self.env, self.chance, self.records = stage, env, chance, records
        self.queue, self.diary = stage.scenario.queue, diary
        self.present = self.events = self.arrived = 0

    def begin(self, start: int) -> None:
        """Put `start` customers in the system, and start the processes."""
        raise NotImplementedError

    def inside(self) -> list[Party]:
        """Everyone present."""
        raise NotImplementedError

    def announce(self, cause: str | None = None) -> None:
        """Say that `present` is about to change, and at which rate's bidding, if that is known."""
        self.events += 1
        if self.diary is not None:
            self.diary += (self.env.now, cause, self.present)

    def next_event(self, rate: str, weight: float = 1.0) -> simpy.Event:
        """The next event at `weight` times the named rate."""
        env = self.env
        now = env.now
        time = self.stage.rates[rate].next_time(now, self.chance, weight)
        return simpy.Timeout(env, time - now) if time < math.inf else simpy.Event(env)

    def follow(self, schedule: Steps, change: Callable[[float], None]) -> Process:
        """Call `change` with each level of a schedule, when it begins."""
        for cycle in count() if schedule.period else [0]:
            for time, level in zip(schedule.times, schedule.values, strict=True):
                self.chance.spend()
                yield self.env.timeout(max(cycle * (schedule.period or 0) + time - self.env.now, 0))
                change(level)

    def newcomers(self, size: int = 1) -> Party:
        """Customers who arrive now."""
        self.arrived += size
        return Party(self.arrived - size, size, self.env.now)

    def record(self, party: Party, reason: int) -> None:
        """Note why a party left, or that it never did."""
        if self.records is not None:
            end = math.nan if reason == PRESENT else self.env.now
            self.records.append(
                Record(party.first, party.size, party.arrival, party.service_start, end, reason)
            )


def watch(stories: Sequence[Story], states: Ints) -> None:
    """Run stories that share a clock, and fill `states[story, time]`.

    The clock is stepped by hand, since `run(until=horizon)` stops short of the horizon itself.
    """
    env, times = stories[0].env, stories[0].stage.times
    peek, step, seen = env.peek, env.step, 0
    while seen < len(times):
        due = times[seen]
        while (upcoming := peek()) <= due:
            step()
        until = bisect_left(times, upcoming, seen)
        for row, story in enumerate(stories):
            states[row, seen:until] = min(story.present, LARGEST_STATE)
        seen = until
