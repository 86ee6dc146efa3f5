"""`simulate`: estimates with confidence limits, and the paths or customers behind them."""

import os
from dataclasses import replace

from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, LimitError, located
from ..models.formulas.numbers import as_positive
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_apart, check_file, check_folder, write_atomic
from ..reports.views.simulate import paths_table, simulate_result
from ..sim.runs.replicate import MAX_SAMPLES, Run, sample_counts, sample_records, tally
from ..sim.tally import Tally
from ..validation.statistics.confidence import (
    count_estimates,
    quantity_alpha,
    range_of,
    scenario_estimates,
    table_alpha,
)
from ..validation.statistics.levels import as_chance
from ..validation.statistics.wording import paths as in_words

DEFAULT_REPLICATIONS = {"compiled": 10_000, "simpy": 1_000}
DEFAULT_WRITTEN = 1_000  # replications, if they go to a file
MAX_PATH_ROWS = 10_000_000
MAX_RUN_EVENTS = {"compiled": 1e14, "simpy": 1e11}  # a point of a path counts as an event
_SMALL_RUN = 100_000  # replications for which the limit on each path is limit enough


def _check_files(scenario: ScenarioLike, **files: PathLike | None) -> None:
    named = {flag: path for flag, path in files.items() if path is not None}
    for flag, path in named.items():
        with located(flag):
            check_file(path)
            check_apart(path, scenario, "this is the scenario; name another file")
    if len({os.path.realpath(path) for path in named.values()}) < len(named):
        raise InputError(f"{' and '.join(named)} must be different files; rename one")


def _check_rows(model: Scenario, replications: int) -> None:
    if replications * len(model.times) > MAX_PATH_ROWS:
        raise LimitError(
            f"paths: {in_words(replications)} of {len(model.times):,} points pass the limit of "
            f"{MAX_PATH_ROWS:,} rows; use fewer replications or points"
        )
    if replications * len(model.times) * len(model.chain.shown) > MAX_SAMPLES:
        raise LimitError(
            f"paths: {in_words(replications)} of {len(model.chain.shown)} counts pass the limit "
            f"of {MAX_SAMPLES:,} numbers; use fewer replications or points"
        )


def _check_work(model: Scenario, replications: int, engine: str) -> None:
    if replications > _SMALL_RUN:
        from ..sim.runs.work import expected_events  # brings in the compiled engine

        events = replications * (expected_events(model) + len(model.times))
        if events > MAX_RUN_EVENTS[engine]:
            raise LimitError(
                f"replications: {in_words(replications)} are about {events:.0e} events, past the "
                f"{engine} engine's limit of {MAX_RUN_EVENTS[engine]:.0e}; use fewer"
            )


def _to_precision(
    model: Scenario,
    run: Run,
    precision: float,
    alpha: float,
    most: int | None,
    checkpoint: PathLike | None,
) -> tuple[Tally, int]:
    from ..validation.statistics.sizing import run_to_precision  # brings in the solver

    def stage(paths: range) -> Tally:
        # The stages of a seed are always the same, so each can resume from a file of its own.
        file = checkpoint
        if checkpoint is not None and paths.start:
            file = f"{os.fspath(checkpoint)}.{paths.start}-{paths.stop}"
        return tally(model, replace(run, paths=paths), file)

    return run_to_precision(stage, precision, quantity_alpha(model, alpha), most, range_of(model))


def default_engine(model: Scenario) -> str:
    """The compiled one, unless it could only run a fit of the laws of service."""
    return "simpy" if model.queue.stand_ins() else "compiled"


def simulate(
    scenario: ScenarioLike,
    *,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
    engine: str | None = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    alpha: float = 0.01,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: PathLike | None = None,
    paths: PathLike | None = None,
    records: PathLike | bool = False,
    out: PathLike | None = None,
) -> Result:
    """Estimate mean, sd and p0 at each time, with limits that all hold with chance 1 - alpha.

    They describe `of`, or else the sum of the counts; `until` adds p_reached, and several counts
    add the table `counts`. With `precision`, paths are added until the mean's limits are within
    that of it, and `replications` is the most to run. `paths` and `records` name CSV files for the
    states and the customers; `records=True` gives those as the table `customers` instead. The
    engine is the compiled one, or SimPy if `records` are wanted or a law of service has no stages.
    """
    check_folder(out)
    records_file = None if isinstance(records, bool) else records
    _check_files(scenario, paths=paths, records=records_file, checkpoint=checkpoint)
    given, alpha = load(scenario, start, of=of, until=until), as_chance("alpha", alpha)
    engine = ("simpy" if records else default_engine(given)) if engine is None else engine
    run = Run.of(engine, 1 if replications is None else replications, seed, 0, workers, scheduler)
    run, most = run.resuming(checkpoint), None if replications is None else len(run.paths)
    if records and engine != "simpy":
        raise InputError("records: only the SimPy models have customers; use the engine simpy")
    model, earlier = given, None
    if given.starts_in_limit:
        from ..analytic.service.run_up import run_up  # brings in the solver

        earlier = run_up(given)
        model = earlier.scenario
    counts, look, files, tables = None, None, {}, {}
    size = most or (DEFAULT_WRITTEN if paths or records else DEFAULT_REPLICATIONS[engine])
    each = table_alpha(model, alpha)
    if precision is not None:
        with located("precision"):
            precision = as_positive(precision)
        counts, look = _to_precision(model, run, precision, each, most, checkpoint)
        size = counts.replications
    run = replace(run, paths=range(size))
    if paths is not None:
        _check_rows(model, size)
    if records:
        customers = sample_records(model, run)
        customers = earlier.records(customers) if earlier else customers
        if records_file is None:
            tables["customers"] = customers
        else:
            files[records_file] = customers
    if counts is None:
        _check_work(model, size, engine)
        counts = tally(model, run, checkpoint)
    if paths is not None:
        files[paths] = paths_table(given, sample_counts(model, run))
    counts = counts.retimed(given.times) if earlier else counts
    limits = {"estimates": scenario_estimates(given, counts, each, look)}
    if len(model.chain.shown) > 1:
        limits["counts"] = count_estimates(given, counts, each, look)
    for file, content in files.items():
        write_atomic(file, content.to_csv(index=False, lineterminator="\n"))
    settings: dict[str, object] = {"start": start, "engine": engine}
    settings |= {"replications": most if precision else size, "precision": precision}
    settings |= {"seed": run.seed, "alpha": alpha}
    result = simulate_result(given, counts, limits | tables, precision, settings, alpha)
    return replace(result, notes=[*result.notes, *(earlier.notes() if earlier else ())]).saved(out)
