"""Skipping queues in series."""

from ..analytic.solver.forward import solve_scenario
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, located
from ..models.formulas.numbers import as_whole
from ..models.queues.skipping import Skipping
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.series import series_result
from ..sim.runs.replicate import Run
from ..sim.runs.series import MAX_STATIONS, series_paths
from ..sim.tally import Tally
from ..validation.statistics.agreement import compare
from ..validation.statistics.confidence import estimates, with_heavy_tails
from ..validation.statistics.levels import as_chance


def series(
    scenario: ScenarioLike,
    *,
    stations: int = 3,
    start: StartLike | None = None,
    replications: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    alpha: float = 0.01,
    out: PathLike | None = None,
) -> Result:
    """Simulate `stations` skipping queues in series in SimPy, on 1,000 paths by default.

    At each station the smaller of the batch and the queue passes on to the next. The table has
    `station`, the columns of `simulate`, and `utilisation`. The first station is the scenario's
    own queue, and `passed` says whether it agrees with the solver.
    """
    check_folder(out)
    model, alpha = load(scenario, start), as_chance("alpha", alpha)
    if not isinstance(model.queue, Skipping):
        raise InputError(
            f"series needs a queue of kind 'skipping', not '{model.queue.kind}'; try skipping-1"
        )
    with located("stations"):
        stations = as_whole(stations, 1, MAX_STATIONS)
    count = 1000 if replications is None else replications
    run = Run.of("simpy", count, seed, 0, workers, scheduler)
    solution, states = solve_scenario(model), series_paths(model, stations, run)
    agreement = compare(model, states[0], alpha=alpha, solution=solution)
    parts = [estimates(Tally.of(model.times, paths), alpha / stations) for paths in states]
    parts = [with_heavy_tails(model, part) for part in parts]
    settings = {"stations": stations, "start": start, "replications": len(run.paths)}
    result = series_result(model, parts, agreement, settings | {"seed": run.seed, "alpha": alpha})
    return result.saved(out)
