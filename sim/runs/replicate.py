"""Many paths of a scenario, from either engine, on any number of cores or on a cluster.

Path i of a seed is the same whatever the workers, the chunks and the other paths asked for.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from ...models.arrays import Ints
from ...models.chain import Chain
from ...models.errors import GuaranteeError, InputError, LimitError, located, quoted, suggestion
from ...models.formulas.numbers import as_whole
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from ...models.scenarios.starts import MAX_START
from ..readings import Readings
from ..tally import Tally
from .checkpoints import as_read, identity_of, is_released, kept
from .partial import Partial
from .pools import Chunk, Job, T
from .workers import MAX_WORKERS, spread

if TYPE_CHECKING:
    import pandas as pd

ENGINES = ("compiled", "simpy")
MAX_REPLICATIONS = 10**12
MAX_SEED = 2**64
MAX_SAMPLES = 10**8  # states that are kept, rather than counted
MAX_COUNTED_POINTS = 200_000
_HELD_SAMPLES = 2**20


@dataclass(frozen=True)
class Run:
    """The checked options of a simulation.

    It draws the paths of release 1.0 if it is `released`. With None, a checkpoint decides that.
    """

    engine: str
    paths: range
    seed: int
    workers: int | None
    scheduler: str | None
    released: bool | None = None

    @classmethod
    def of(
        cls,
        engine: str = "compiled",
        replications: int = 1,
        seed: int = 0,
        first: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "Run":
        """Raises InputError, naming the option, for a value that makes no sense."""
        if not isinstance(engine, str) or engine not in ENGINES:
            hint = suggestion(str(engine), ENGINES)
            raise InputError(f"engine: unknown engine {quoted(engine)}; {hint}")
        with located("replications"):
            count = as_whole(replications, 1, MAX_REPLICATIONS)
        with located("first"):
            first = as_whole(first, 0, 1000 * MAX_REPLICATIONS)
        with located("seed"):
            rounded = as_whole(seed, 0, MAX_SEED)
        with located("workers"):
            workers = None if workers is None else as_whole(workers, 1, MAX_WORKERS)
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            raise InputError(
                f"scheduler: {quoted(scheduler)} is not an address; write it like tcp://HOST:8786"
            )
        seed = int(seed) if isinstance(seed, Integral) else rounded
        return cls(engine, range(first, first + count), seed, workers, scheduler)

    def resuming(self, checkpoint: str | os.PathLike[str] | None) -> "Run":
        """This run with its way of drawing settled, by the checkpoint if it was open."""
        return replace(self, released=is_released(checkpoint)) if self.released is None else self

    def spread(
        self, job: Job[T], todo: Iterable[range]
    ) -> AbstractContextManager[Iterator[tuple[Chunk, T]]]:
        """`workers.spread` with these options, as a context that stops the workers on leaving."""
        task, chunks = f"Simulating ({self.engine})", [Chunk(0, paths) for paths in todo]
        return closing(
            spread(task, job, chunks, self.workers, self.scheduler, self.engine == "compiled")
        )


class Simulator:
    """One engine, ready for one scenario and seed. Its methods are jobs for `workers.spread`."""

    def __init__(
        self, scenario: Scenario, engine: str, seed: int, released: bool | None = None
    ) -> None:
        self._times, self._seed, self._released = scenario.times, seed, bool(released)
        self._scenario = as_read(scenario, released)
        self._engine, self._readings = None, Readings(scenario)
        if engine == "compiled":
            from ..engine.driver import engine_for

            self._engine = engine_for(self._scenario, released=self._released)

    def _told(self, paths: range) -> tuple[Ints, int]:
        from ..stories.kinds import run_paths

        return run_paths(
            self._scenario, self._seed, paths.start, len(paths), released=self._released
        )

    def states(self, _: int, paths: range) -> Ints:
        """The states [shown count, path, time]."""
        if self._engine is None:
            return self._told(paths)[0]
        return self._engine.paths(self._times, paths, self._seed)

    def tally(self, _: int, paths: range) -> Tally:
        """The same paths, counted."""
        if len(self._times) > MAX_COUNTED_POINTS:
            raise LimitError(
                f"points: {len(self._times):,} are past the limit of {MAX_COUNTED_POINTS:,} for a "
                "simulation; use fewer"
            )
        if self._engine is not None:
            return self._engine.tally(self._times, paths, self._seed, self._readings)
        size = max(_HELD_SAMPLES // (len(self._times) * len(self._readings)), 1)
        total = self._readings.tally(*self._told(paths[:size]))
        for first in range(size, len(paths), size):
            total += self._readings.tally(*self._told(paths[first : first + size]))
            progress("Simulating", first, len(paths))
        return total


def gathered(job: Job[Ints], run: Run, copies: int, points: int) -> Ints:
    """The states [copy, replication, time] of a run, from a job that gives some replications."""
    if copies * len(run.paths) * points > MAX_SAMPLES:
        raise LimitError(
            f"{copies * len(run.paths):,} paths of {points:,} points pass the limit of "
            f"{MAX_SAMPLES:,} states kept at once; use fewer replications or points"
        )
    states = np.empty((copies, len(run.paths), points), dtype=np.int64)
    with run.spread(job, [run.paths]) as results:
        for (_, paths), part in results:
            states[:, paths.start - run.paths.start : paths.stop - run.paths.start] = part
    return states


def sample_counts(scenario: Scenario, run: Run) -> Ints:
    """The states [shown count, replication, time]."""
    job = Simulator(scenario, run.engine, run.seed, run.released).states
    return gathered(job, run, len(scenario.chain.shown), len(scenario.times))


def sample_paths(scenario: Scenario, run: Run) -> Ints:
    """The sum of the shown counts, as [replication, time]."""
    job = Simulator(scenario, run.engine, run.seed, run.released).states
    return gathered(lambda *chunk: job(*chunk).sum(axis=0), run, 1, len(scenario.times))[0]


def sample_records(scenario: Scenario, run: Run) -> "pd.DataFrame":
    """`customer_records`, made by the run's workers."""
    from ..stories.kinds import Parties, check_records, customer_records, parties_of

    read, released = as_read(scenario, run.released), bool(run.released)

    def follow(scenario: Scenario, seed: int, paths: range) -> list[Parties]:
        found: dict[int, Parties] = {}
        visits = 0.0
        with run.spread(
            lambda _, some: parties_of(scenario, seed, some, released), [paths]
        ) as results:
            for chunk, parties in results:
                found.update(zip(chunk.paths, parties, strict=True))
                visits += sum(path["size"].sum() for path in parties)
                check_records(visits)
        return [found[path] for path in paths]

    return customer_records(read, replications=len(run.paths), seed=run.seed, follow=follow)


def coupled_paths(
    scenario: Scenario, run: Run, other_start: int, chain: Chain | None = None
) -> Ints:
    """The states [copy, replication, time]: copy 0 from the scenario's start, 1 from `other_start`.

    Each copy has the chain's own law, and the two stay together once they have met. So twice the
    chance that they differ at a time bounds the l1 distance between the two laws. Only the
    compiled engine couples paths; `engine/pairs.py` says how. `chain` stands in for the queue's.
    """
    from ..engine.driver import engine_of

    if scenario.chain.several:
        raise GuaranteeError("paths can be coupled only for a chain of one count")
    with located("other start"):
        other_start = as_whole(other_start, 0, MAX_START)
    starts, times = (scenario.start, other_start), scenario.times
    engine = engine_of(chain or scenario.chain_from(max(starts)), scenario.horizon, starts)
    return gathered(lambda _, paths: engine.paths(times, paths, run.seed, 2), run, 2, len(times))


def tally(scenario: Scenario, run: Run, checkpoint: str | os.PathLike[str] | None = None) -> Tally:
    """The paths of `sample_paths`, counted, in memory that does not grow with their number.

    Finished work is kept in the file `checkpoint`. A later call with the same scenario, engine,
    seed and first path simulates only what is missing there, so it may also ask for more paths.
    """
    run = run.resuming(checkpoint)
    identity = {} if checkpoint is None else identity_of("simulate", scenario, run.released)
    identity |= {"engine": run.engine, "seed": run.seed, "first path": run.paths.start}
    with kept(checkpoint, identity) as store:
        pieces = store.pieces() if store else {}
        partial = Partial.read(scenario.times, pieces[0]) if pieces else Partial()
        if store and run.released and partial.tally:
            store.check_reading(scenario, partial.tally.states)
        if partial.done and partial.done[-1].stop > run.paths.stop:
            raise InputError(
                f"checkpoint {checkpoint}: it reaches {partial.done[-1].stop - run.paths.start:,} "
                "replications; ask for at least as many, or name another file"
            )
        if todo := partial.missing(run.paths):
            job = Simulator(scenario, run.engine, run.seed, run.released).tally
            with run.spread(job, todo) as results:
                for (_, paths), part in results:
                    partial = partial.plus(paths, part)
                    if store:
                        store.put(0, partial.arrays())
    assert partial.tally is not None
    return partial.tally
