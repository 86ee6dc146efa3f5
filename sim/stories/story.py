"""What the SimPy models share: customers, the clock, batch sizes, and the run of one path."""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Generator, Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import simpy

from ...models.arrays import Ints
from ...models.errors import located
from ...models.patterns.batches import Batch
from ...models.rates.forms import Steps
from ...models.scenarios.scenario import Scenario
from .formulas import State, witnessed
from .history import Diary
from .service_times import Work
from .thinning import MAX_DRAWS, Chance, Envelope, too_many_draws

T = TypeVar("T")
Process = Generator[simpy.Event, object, None]

REASONS = ("served", "lost", "abandoned", "catastrophe", "skipped", "left", "present", "moved")
SERVED, LOST, ABANDONED, CATASTROPHE, SKIPPED, LEFT, PRESENT, MOVED = range(len(REASONS))
LARGEST_STATE = 2**62
_LISTED_SIZES = 1024


class Record(NamedTuple):
    """What became of a party at one station. `reason` is a place in REASONS."""

    first: int
    size: int
    station: int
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
    work: Work | None = None  # once a service with a law has begun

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

    def __init__(self, scenario: Scenario, own_story: bool = True, released: bool = False) -> None:
        self.scenario = scenario
        self.times: list[float] = scenario.times.tolist()
        self.rates: dict[str, Envelope] = {}
        terms = zip(scenario.chain.names, scenario.chain.rates, strict=True)
        for name, rate in scenario.queue.rates().items() if own_story else terms:
            with located(name):
                self.rates[name] = Envelope(name, rate, scenario.horizon, released)
        arrivals = (rate for name, rate in self.rates.items() if name.split()[-1] == "arrival")
        self.reached = None if scenario.reached is None else witnessed(scenario.reached)
        foreseen = own_story and self.reached is None
        self.arrivals = sum(rate.candidates for rate in arrivals) if foreseen else 0.0
        if self.arrivals > MAX_DRAWS:
            raise too_many_draws()
        self._shared: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave when the key was first asked for."""
        if key not in self._shared:
            self._shared[key] = make()
        return cast(T, self._shared[key])

    def sizes(self, batch: Batch) -> Sizes:
        """The sampler of one of the scenario's batch laws."""
        return self.shared(id(batch), lambda: Sizes(batch))


@dataclass(slots=True)
class Replication:
    """One path: the `stories` of its stations, which share a clock and their random numbers.

    If `records` is a list, each party that leaves a station is added to it. If `diary` is one, so
    is each event.
    """

    stage: Stage
    chance: Chance
    records: list[Record] | None = None
    diary: Diary | None = None
    env: simpy.Environment = field(default_factory=simpy.Environment)
    stories: list["Story"] = field(default_factory=list)
    events: int = 0
    arrived: int = 0

    def counts(self) -> State:
        """The shown counts."""
        if len(self.stories) == 1:
            return self.stories[0].counts()
        return tuple([story.present for story in self.stories])

    def entry(self) -> State:
        """What the diary says of the state: the counts, and in a network the blocked at each."""
        if len(self.stories) == 1:
            return self.stories[0].counts()
        return self.counts() + tuple([len(story.blocked) for story in self.stories])

    def watch(self, states: Ints) -> None:
        """Run to the horizon, or until the scenario's condition, and fill `states[count, time]`.

        The clock is stepped by hand, since `run(until=horizon)` stops short of the horizon itself.
        An event and all that it sets off take one step, so the condition sees no state in between.
        """
        env, times, reached = self.env, self.stage.times, self.stage.reached

        def unless_reached() -> float:
            return math.inf if reached and reached(self.counts()) else env.peek()

        peek, step, seen = unless_reached if reached else env.peek, env.step, 0
        while seen < len(times):
            due = times[seen]
            while (upcoming := peek()) <= due:
                step()
            until = bisect_left(times, upcoming, seen)
            for row, present in enumerate(self.counts()):
                states[row, seen:until] = min(present, LARGEST_STATE)
            seen = until


class Story:
    """One queue, or one station, in one replication. It starts its processes in `begin`.

    `present` is the number there, of whom the `blocked` are served but cannot move on. The keys of
    its rates begin with `prefix`.
    """

    blocked: Collection[Party] = ()
    prefix = ""

    def __init__(self, replication: Replication) -> None:
        self.replication, self.place = replication, len(replication.stories)
        self.stage, self.env, self.chance = replication.stage, replication.env, replication.chance
        self.records, self.diary = replication.records, replication.diary
        self.queue = self.stage.scenario.queue
        self.present = 0
        replication.stories.append(self)

    def begin(self, start: int) -> None:
        """Put `start` customers in the system, and start the processes."""
        raise NotImplementedError

    def inside(self) -> list[Party]:
        """Everyone present."""
        raise NotImplementedError

    def counts(self) -> State:
        """The shown counts that this story keeps."""
        return (self.present,)

    def announce(self, cause: str) -> None:
        """Say that the state is about to change, and at which rate's bidding."""
        self.replication.events += 1
        if self.diary is not None:
            self.diary += (self.env.now, self.prefix + cause, *self.replication.entry())

    def next_event(self, rate: str, weight: float = 1.0) -> simpy.Event:
        """The next event at `weight` times the named rate."""
        env = self.env
        now = env.now
        time = self.stage.rates[self.prefix + rate].next_time(now, self.chance, weight)
        return simpy.Timeout(env, time - now) if time < math.inf else simpy.Event(env)

    def follow(self, schedule: Steps, change: Callable[[float], None]) -> Process:
        """Call `change` with each level of a schedule, when it begins."""
        for cycle in count() if schedule.period else [0]:
            for time, level in zip(schedule.times, schedule.values, strict=True):
                self.chance.spend()
                yield self.env.timeout(max(cycle * (schedule.period or 0) + time - self.env.now, 0))
                yield self.env.timeout(0)  # a fixed service that ends just now ends first
                change(level)

    def newcomers(self, size: int = 1) -> Party:
        """Customers who arrive now."""
        self.replication.arrived += size
        return Party(self.replication.arrived - size, size, self.env.now)

    def record(self, party: Party, reason: int) -> None:
        """Note why a party left, or that it never did."""
        if self.records is not None:
            end = math.nan if reason == PRESENT else self.env.now
            times = party.arrival, party.service_start, end
            self.records.append(Record(party.first, party.size, self.place, *times, reason))
