"""One engine's paths, held against the solver."""

from dataclasses import dataclass, replace
from functools import reduce

from ..models.progress import progress
from ..sim.runs.replicate import Run, Simulator, sample_paths
from .statistics.agreement import Agreement, Counter, Counts, Reference

_HELD_STATES, _HELD_PATHS = 2_000_000, 10_000
_BLOCK = 2**20  # states that a job holds at once


@dataclass(frozen=True, eq=False)
class Simulation:
    """An engine's paths against the solver. `steps` holds the tests of all of them."""

    steps: Agreement

    @property
    def agreements(self) -> list[Agreement]:
        """Each set of tests."""
        return [self.steps]

    @property
    def passed(self) -> bool:
        return all(agreement.passed for agreement in self.agreements)


@dataclass(frozen=True, eq=False)
class _Counting:
    """A job that simulates paths and keeps only their counts."""

    simulator: Simulator
    counter: Counter

    def __call__(self, item: int, paths: range) -> Counts:
        size = max(_BLOCK // len(self.counter.times), 1)

        def counted(first: int) -> Counts:
            progress("Simulating", first, len(paths))
            return self.counter(self.simulator.states(item, paths[first : first + size])[0])

        return reduce(Counts.plus, map(counted, range(0, len(paths), size)))


def simulation_of(reference: Reference, run: Run, alpha: float) -> Simulation:
    """Run the paths and test them. A correct engine fails with chance at most `alpha`."""
    scenario, more = reference.scenario, None
    held = min(_HELD_PATHS, max(_HELD_STATES // len(scenario.times), 2))
    states = sample_paths(scenario, replace(run, paths=run.paths[:held]))
    if others := run.paths[held:]:
        job = _Counting(Simulator(scenario, run.engine, run.seed), reference.counter)
        with run.spread(job, [others]) as results:
            more = reduce(Counts.plus, (counts for _, counts in results))
    return Simulation(reference.compare(states, alpha, more=more))
