"""Paths from two starts on shared randomness. `engine/pairs.py` says how they are coupled."""

from ...models.arrays import Ints
from ...models.errors import located
from ...models.formulas.numbers import as_whole
from ...models.scenarios.scenario import MAX_START, Scenario
from .replicate import Run, Simulator, gathered


def coupled_paths(
    scenario: Scenario,
    other_start: int,
    *,
    replications: int,
    seed: int = 0,
    first: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Ints:
    """The states [copy, replication, time]: copy 0 from the scenario's start, 1 from `other_start`.

    Each copy has the chain's own law, and the two stay together once they have met. So twice the
    chance that they differ at a time bounds the l1 distance between the two laws.
    """
    with located("other start"):
        other_start = as_whole(other_start, 0, MAX_START)
    run = Run.of("compiled", replications, seed, first, workers, scheduler)
    job = Simulator(scenario, run.engine, run.seed, other_start).states
    return gathered(job, run, 2, len(scenario.times))
