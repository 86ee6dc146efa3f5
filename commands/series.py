"""Skipping queues in series."""

import pandas as pd

from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.solution import Solution
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, located
from ..models.formulas.numbers import as_whole
from ..models.queues.skipping import Skipping
from ..models.scenarios.scenario import Scenario
from ..reports.content import Chart, Line, Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.solve import time_label
from ..sim.runs.replicate import Run
from ..sim.runs.series import MAX_STATIONS, series_paths
from ..sim.tally import Tally
from ..validation.statistics.agreement import compare
from ..validation.statistics.confidence import estimates
from ..validation.statistics.levels import as_chance

_DRAWN_STATIONS = 5


def series(
    scenario: ScenarioLike,
    *,
    stations: int = 3,
    start: int | None = None,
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
    solution = solve_scenario(model)
    states = series_paths(model, stations, run)
    agreement = compare(model, states[0], alpha=alpha, solution=solution)
    parts = [estimates(Tally.of(model.times, paths), alpha / stations) for paths in states]
    table = pd.concat(parts, keys=range(1, stations + 1), names=["station"])
    table = table.reset_index("station").reset_index(drop=True)
    table["utilisation"] = 1 - table.p0
    use = table.groupby("station").utilisation.mean()
    first = Section(
        "The first station against the solver",
        [agreement.diagnosis, agreement.sensitivity],
        tables={"Tests": agreement.tests},
        passed=agreement.passed,
    )
    return Result(
        "series",
        f"{model.name}: {stations} in series",
        f"Over the times shown, the first server is busy {use.iloc[0]:.1%} of the time and the "
        f"last {use.iloc[-1]:.1%}. First station against the solver: {agreement.diagnosis}",
        {"series": table, "tests": agreement.tests},
        sections=[first, _stations(model, parts, solution, alpha)],
        passed=agreement.passed,
        notes=agreement.notes,
        scenarios=[model],
        settings={
            "stations": stations,
            "start": start,
            "replications": len(run.paths),
            "seed": run.seed,
            "alpha": alpha,
        },
    ).saved(out)


def _stations(model: Scenario, parts: list[pd.DataFrame], exact: Solution, alpha: float) -> Section:
    drawn = {f"station {k}": part for k, part in enumerate(parts[:_DRAWN_STATIONS], 1)}
    solver, axis = "station 1, solver", time_label(model)
    means = [Line(name, part.t, part["mean"]) for name, part in drawn.items()]
    means.append(Line(solver, exact.times, exact.mean, style="dashed"))
    use = [Line(name, p.t, 1 - p.p0, 1 - p.p0_high, 1 - p.p0_low) for name, p in drawn.items()]
    use.append(Line(solver, exact.times, 1 - exact.probabilities[:, 0], style="dashed"))
    caption = f"The bands hold together with probability {1 - alpha:g}."
    return Section(
        "Along the line",
        [
            "Each station keeps the larger of an arriving batch and its queue, and passes the "
            "smaller on as a batch. Served customers, and those whom the last station drops, leave."
        ],
        [
            Chart("Mean number at each station", axis, "customers", means, clock=model.clock),
            Chart("Utilisation", axis, "P(busy)", use, clock=model.clock, caption=caption),
        ],
    )
