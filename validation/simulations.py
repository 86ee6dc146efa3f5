"""One engine's paths, held against a reference; and SimPy's events, held against the chain."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..models.arrays import Ints
from ..models.progress import progress
from ..sim.runs.replicate import Run, Simulator
from .statistics.agreement import Agreement, Counter, Counts, Reference
from .statistics.events.comparison import EventCheck, compare_events
from .statistics.events.sums import EventJob, EventSums, shows_its_state
from .statistics.levels import share_of
from .statistics.several import JointReference, SightCounter

_HELD_STATES, _HELD_PATHS = 2_000_000, 10_000
_BLOCK = 2**20  # states that a job holds at once
_EVENTS = 0.625  # their share of SimPy's level


@dataclass(frozen=True, eq=False)
class Simulation:
    """The tests of an engine's `states`, and of its `events` if it shows them."""

    states: Agreement
    events: EventCheck | None = None

    @property
    def paths(self) -> int:
        return self.states.tally.replications

    @property
    def passed(self) -> bool:
        return self.states.passed and (self.events is None or self.events.passed)

    @property
    def diagnosis(self) -> str:
        """One sentence. Events name a wrong rate more surely than states do, so they go first."""
        for part in self.events, self.states:
            if part is not None and not part.passed:
                return part.diagnosis
        seen = f" and their {self.events.events:,} events" if self.events else ""
        return f"No disagreement in {self.paths:,} paths{seen}."

    @property
    def tests(self) -> pd.DataFrame:
        """As `Agreement.tests`, with those of the events last."""
        tests = self.states.tests
        rows = [*tests.itertuples(index=False), *(self.events.findings if self.events else ())]
        return pd.DataFrame(map(tuple, rows), columns=tests.columns)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.states.notes + (self.events.notes if self.events else ())

    @property
    def rate_errors(self) -> dict[str, float]:
        """The least error in each rate that either set of tests would catch."""
        by_events = self.events.rate_errors if self.events else {}
        errors = self.states.rate_errors
        return {name: min(error, by_events.get(name, error)) for name, error in errors.items()}


class _Part(NamedTuple):
    """Of some paths in order: the `states` of those that are kept, and `counts` of the others.

    The states are [column, path, time].
    """

    states: Ints
    counts: Counts | None
    events: EventSums | None

    def plus(self, later: "_Part") -> "_Part":
        states = np.hstack([self.states, later.states]) if later.states.size else self.states
        counts, events = self.counts or later.counts, self.events or later.events
        if self.counts and later.counts:
            counts = self.counts.plus(later.counts)
        if self.events and later.events:
            events = self.events + later.events
        return _Part(states, counts, events)


@dataclass(frozen=True, eq=False)
class _Job:
    """Simulates paths, and keeps those before the number `held` whole."""

    source: Simulator | EventJob
    counter: Counter | SightCounter
    held: int

    def _block(self, paths: range) -> _Part:
        if isinstance(self.source, EventJob):
            states, events = self.source(0, paths)
        else:
            states, events = self.source.states(0, paths), None
        states = states.reshape(-1, *states.shape[-2:])
        kept, rest = np.split(states, [max(self.held - paths.start, 0)], axis=1)
        rest = rest[0] if isinstance(self.counter, Counter) else rest
        return _Part(kept.copy(), self.counter(rest) if rest.size else None, events)

    def __call__(self, _: int, paths: range) -> _Part:
        size = max(_BLOCK // len(self.counter.times), 1)

        def block(first: int) -> _Part:
            progress("Simulating", first, len(paths))
            return self._block(paths[first : first + size])

        return reduce(_Part.plus, map(block, range(0, len(paths), size)))


def simulation_of(reference: Reference | JointReference, run: Run, alpha: float) -> Simulation:
    """Run the paths and test them. A correct engine fails with chance at most `alpha`."""
    scenario = reference.scenario
    told = run.engine == "simpy" and shows_its_state(scenario)
    held = min(
        _HELD_PATHS, max(_HELD_STATES // len(scenario.times) // len(scenario.chain.shown), 2)
    )
    source = EventJob(scenario, run.seed) if told else Simulator(scenario, run.engine, run.seed)
    job, kept = _Job(source, reference.counter, run.paths.start + held), {}
    total = _Part(np.empty(0, np.int64), None, None)
    with run.spread(job, [run.paths]) as results:
        for chunk, part in results:  # in any order, which only the whole paths mind
            kept[chunk.paths.start] = part.states
            total = total.plus(part._replace(states=part.states[:, :0]))
    states = np.hstack([kept[first] for first in sorted(kept)])
    states = states[0] if isinstance(reference, Reference) else states
    if total.events is None:
        return Simulation(reference.compare(states, alpha, more=total.counts))
    agreement = reference.compare(states, share_of(alpha, 1 - _EVENTS), more=total.counts)
    return Simulation(agreement, compare_events(scenario, total.events, share_of(alpha, _EVENTS)))
