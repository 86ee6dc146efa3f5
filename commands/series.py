"""Skipping queues in series."""

from ..analytic.limiting.starting import OTHERWISE
from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.solution import Solution
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import GuaranteeError, InputError, LimitError, located
from ..models.formulas.numbers import as_whole
from ..models.queues.skipping import Skipping
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.series import series_result
from ..sim.runs.replicate import Run
from ..sim.runs.series import MAX_STATIONS, series_paths, series_scenario
from ..sim.tally import Tally
from ..validation.statistics.agreement import compare
from ..validation.statistics.confidence import estimates, with_heavy_tails
from ..validation.statistics.levels import as_chance, share_of
from ..validation.statistics.several import JointReference

# For the stations' joint law: its tolerance, and the most states, and jumps times steps, to take.
_TOLERANCE, _MOST_STATES, _MOST_WORK = 1e-4, 100_000, 3e8


def _leading(model: Scenario, stations: int, first: Solution) -> JointReference | None:
    """The reference for as many leading stations as take a few seconds, if those are several.

    Each station is taken to multiply the states as the last did. The clock has no say.
    """
    steps = model.chain.pieces(model.horizon).integral(model.horizon)[0].sum() + len(model.times)
    sizes = int((first.probabilities.max(axis=0) > 1e-4 * _TOLERANCE).sum()) + 1
    found, states, growth = None, float(sizes), float(sizes)
    for count in range(2, stations + 1):
        ahead = states * growth
        if ahead > _MOST_STATES or ahead * (sizes + count) * steps > _MOST_WORK:
            break
        line = series_scenario(model, count).replace(tolerance=max(model.tolerance, _TOLERANCE))
        try:
            solution = solve_scenario(line)
        except (GuaranteeError, LimitError):
            break
        found = JointReference(line, solution, "compiled")
        states, growth = solution.states, max(min(solution.states / states, growth), 2.0)
    return found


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
    `station`, the columns of `simulate`, and `utilisation`. `passed` says whether the solver agrees
    on the first station, and on the joint law of as many leading ones as it can solve quickly.
    """
    check_folder(out)
    model, alpha = load(scenario, start), as_chance("alpha", alpha)
    if not isinstance(model.queue, Skipping):
        raise InputError(
            f"series needs a queue of kind 'skipping', not '{model.queue.kind}'; try skipping-1"
        )
    if model.starts_in_limit:
        raise InputError(f"series cannot start its stations in the limit; {OTHERWISE}")
    with located("stations"):
        stations = as_whole(stations, 1, MAX_STATIONS)
    count = 1000 if replications is None else replications
    run = Run.of("simpy", count, seed, 0, workers, scheduler)
    solution, states = solve_scenario(model), series_paths(model, stations, run)
    leading = _leading(model, stations, solution)
    level = alpha if leading is None else share_of(alpha, 0.5)
    first = compare(model, states[0], alpha=level, solution=solution)
    joint = None if leading is None else leading.compare(states[: len(leading.sight.names)], level)
    parts = [estimates(Tally.of(model.times, paths), alpha / stations) for paths in states]
    parts = [with_heavy_tails(model, part) for part in parts]
    settings = {"stations": stations, "start": start, "replications": len(run.paths)}
    options = {**settings, "seed": run.seed, "alpha": alpha}
    return series_result(model, parts, first, joint, alpha, options).saved(out)
