"""`sweep`: a scenario over a grid of parameters, as one tidy table."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..inputs.scenarios.files import ScenarioLike, load
from ..inputs.scenarios.grids import Grid, GridLike, label
from ..models.errors import LimitError, QueueboundsError
from ..models.progress import progress
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.sweep import ESTIMATED, sweep_result
from ..sim.runs.checkpoints import Checkpoint, identity_of, kept, released_grid
from ..sim.runs.partial import Partial
from ..sim.runs.replicate import Run, Simulator
from ..sim.runs.workers import spread
from ..sim.tally import Tally
from ..validation.statistics.confidence import scenario_estimates
from ..validation.statistics.levels import as_chance
from .simulate import DEFAULT_REPLICATIONS, default_engine

MAX_ROWS = 5_000_000
CHECKPOINT = "sweep.checkpoint"


@contextmanager
def _at(grid: Grid, number: int) -> Iterator[Scenario]:
    """The scenario at a point. An error inside names the point."""
    try:
        yield grid.scenario_at(number)
    except QueueboundsError as error:
        raise type(error)(f"at {label(grid.point(number))}: {error}") from None


@dataclass(frozen=True)
class _Job:
    """Solves a point, or with an `engine` counts some of its paths.

    A point that starts in the limit is simulated as the scenario that is given for it in `earlier`.
    """

    grid: Grid
    engine: str | None
    seed: int
    earlier: Mapping[int, Scenario]
    released: bool | None

    def __call__(self, number: int, paths: range) -> Tally | pd.DataFrame:
        with _at(self.grid, number) as model:
            if self.engine is not None:
                run = self.earlier.get(number, model)
                return Simulator(run, self.engine, self.seed, self.released).tally(number, paths)
            from ..analytic.limiting.starting import solve_from_start

            solution = solve_from_start(model)
            return solution.table().assign(**{} if solution.guaranteed else {ESTIMATED: 1})


def _run_ups(grid: Grid, models: list[Scenario]) -> tuple[dict[int, Scenario], list[str]]:
    """The empty starts that stand for those in the limit, and a note on the longest."""
    runs = {}
    for number in (number for number, model in enumerate(models) if model.starts_in_limit):
        from ..analytic.service.run_up import run_up  # brings in the solver

        with _at(grid, number) as model:
            runs[number] = run_up(model)
    notes = max(runs.values(), key=lambda run: run.shift).notes() if runs else []
    return {number: run.scenario for number, run in runs.items()}, notes


def _checked(grid: Grid) -> list[Scenario]:
    """Every point's scenario, so that a bad one is refused before any work."""
    models, rows = [], 0
    for number in range(len(grid)):
        with _at(grid, number) as model:
            models.append(model)
        rows += len(model.times)
        if rows * len(grid) > MAX_ROWS * len(models):
            raise LimitError(
                f"the table would pass the limit of {MAX_ROWS:,} rows; use fewer points or values"
            )
        progress("Checking the grid", number + 1, len(grid))
    return models


def _tables(
    job: _Job, models: list[Scenario], run: Run, alpha: float, store: Checkpoint | None
) -> tuple[list[pd.DataFrame], int]:
    """Each point's table, and how many of them the checkpoint already held."""
    tables: dict[int, pd.DataFrame] = {}
    partials = dict.fromkeys(range(len(models)), Partial())
    pieces = store.pieces() if store else {}
    for number, arrays in pieces.items():
        if "t" in arrays:
            tables[number] = pd.DataFrame(arrays)
            del partials[number]
        else:
            partials[number] = Partial.read(job.earlier.get(number, models[number]).times, arrays)
    if store and job.released:  # a point not yet begun would be simulated in that release's way
        for number in range(len(models)) if job.engine else pieces:
            store.check_reading(models[number], pieces.get(number, {}).get("states", ()))
    resumed = len(tables)
    todo = [(n, paths) for n, partial in partials.items() for paths in partial.missing(run.paths)]
    results = spread("Sweeping", job, todo, run.workers, run.scheduler, job.engine == "compiled")
    with closing(results):
        for (number, paths), result in results:
            if isinstance(result, Tally):
                partial = partials[number] = partials[number].plus(paths, result)
                if partial.tally is None or partial.missing(run.paths):
                    if store:
                        store.put(number, partial.arrays())
                    continue
                del partials[number]
                model, counts = models[number], partial.tally
                counts = counts.retimed(model.times) if number in job.earlier else counts
                result = scenario_estimates(model, counts, alpha)
            tables[number] = result
            if store:
                store.put(number, {name: result[name].to_numpy() for name in result.columns})
    return [tables[number] for number in range(len(models))], resumed


@contextmanager
def resumable(checkpoint: PathLike | None, out: PathLike | None) -> Iterator[PathLike | None]:
    """The checkpoint to use: the one named, or else one in `out` that goes once all is saved."""
    if checkpoint is not None or out is None:
        yield checkpoint
        return
    own = Path(out) / CHECKPOINT
    yield own
    with suppress(OSError):
        own.unlink()


def sweep(
    scenario: ScenarioLike,
    *,
    vary: GridLike,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
    engine: str | None = None,
    replications: int | None = None,
    seed: int = 0,
    alpha: float = 0.01,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    out: PathLike | None = None,
) -> Result:
    """Solve a scenario at every point of a grid, or with `engine` or `replications` simulate it.

    `vary` maps names to values, or is text like "NAME=1,2,3" or "NAME=start:stop:count", or a
    list of such. A name is a parameter, a key of the queue, or `start`; a station's or a count's
    own follow its name, as in `triage.servers`. The table has a column for each name, then those of
    `solve` or `simulate`. An interrupted sweep goes on from `checkpoint`, or else from what it left
    in `out`.
    """
    check_folder(out)
    grid, alpha = (
        Grid.read(load(scenario, start, of=of, until=until), vary),
        as_chance("alpha", alpha),
    )
    if engine is None and replications is not None:
        engine = default_engine(grid.scenario)
    if replications is None:
        replications = DEFAULT_REPLICATIONS.get(str(engine), 1)
    run = Run.of(
        "compiled" if engine is None else engine, replications, seed, 0, workers, scheduler
    )
    models = _checked(grid)
    method: dict[str, object] = {"engine": engine}
    if engine is not None:
        method |= {"replications": len(run.paths), "seed": run.seed, "alpha": alpha}
    with resumable(checkpoint, out) as path:
        run = run.resuming(path)
        identity = identity_of("sweep", grid.scenario, run.released)
        identity |= {
            "grid": released_grid(grid.given) if run.released else repr(grid.axes),
            "tolerance": repr(grid.scenario.tolerance),
        }
        with kept(path, identity | method) as store:
            earlier, notes = _run_ups(grid, models) if engine else ({}, [])
            job = _Job(grid, engine, run.seed, earlier, run.released)
            tables, resumed = _tables(job, models, run, alpha / len(grid), store)
        return sweep_result(grid, models, tables, resumed, method, notes).saved(out)
