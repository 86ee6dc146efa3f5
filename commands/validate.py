"""`validate`: whether simulation, equations and bounds agree."""

from collections.abc import Sequence

import pandas as pd

from ..analytic.limiting.floquet import asymptotic_rate
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import GuaranteeError, InputError
from ..models.progress import progress
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario
from ..reports.content import Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.bounds import bound_remarks
from ..reports.views.validate import stacked, trial_sections, trial_tables
from ..sim.runs.replicate import Run
from ..validation.bounds.checks import perturbation_of
from ..validation.statistics.levels import as_chance
from ..validation.trial import Trial, run_trial
from .measures import measure_sections


def _labels(scenarios: Sequence[Scenario]) -> list[str]:
    names = [scenario.name for scenario in scenarios]
    return [
        name if names.count(name) == 1 else f"{name} ({number})"
        for number, name in enumerate(names, 1)
    ]


def _sections(trial: Trial, tables: dict[str, pd.DataFrame]) -> list[Section]:
    scenario = trial.scenario
    remarks = bound_remarks(trial.perturbed, asymptotic_rate(scenario))
    sections = trial_sections(trial, tables, remarks)
    planned = isinstance(scenario.queue, Multiserver) and scenario.unit is not None
    return sections + (measure_sections(scenario) if planned else [])


def _headline(checks: pd.DataFrame, count: int) -> str:
    failed = checks[~checks["passed"]]
    if len(failed):
        first = failed.iloc[0]
        where = f"{first['scenario']}, " if count > 1 else ""
        return (
            f"Simulation, equations and bounds do not agree: {len(failed)} of {len(checks)} "
            f"checks failed. The first is {where}{first['check']}. {first['finding']}"
        )
    every = f" in each of the {count} scenarios" if count > 1 else ""
    if (checks["verdict"] == "holds").all():
        return f"Simulation, equations and bounds agree{every}."
    return (
        f"Simulation and equations agree{every}. No bound is violated, but not all could be tested."
    )


def validate(
    scenario: ScenarioLike | Sequence[ScenarioLike],
    *,
    start: int | None = None,
    engine: str = "compiled",
    replications: int | None = None,
    seed: int = 0,
    alpha: float = 0.01,
    perturbed: ScenarioLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
) -> Result:
    """Simulate with both engines, solve, bound and compare one scenario or a list of them.

    `replications` is for `engine`; by default the paths are chosen by their cost. If all is
    correct, the chance of a failure anywhere in the run is at most `alpha`.
    """
    check_folder(out)
    run = Run.of(engine, 1 if replications is None else replications, seed, 0, workers, scheduler)
    alpha, paths = as_chance("alpha", alpha), None if replications is None else len(run.paths)
    sources = (
        scenario if isinstance(scenario, Sequence) and not isinstance(scenario, str) else [scenario]
    )
    scenarios = [load(source, start) for source in sources]
    if not scenarios:
        raise InputError("give at least one scenario")
    named, labels = None if perturbed is None else load(perturbed), _labels(scenarios)
    changed = [perturbation_of(model, named) for model in scenarios]
    sections, found, notes = [], [], []
    for done, (model, label) in enumerate(zip(scenarios, labels, strict=True)):
        several = len(scenarios) > 1
        progress("Validating", done, len(scenarios))
        try:
            trial = run_trial(model, changed[done], run, paths, alpha / len(scenarios))
        except (GuaranteeError, InputError) as error:
            raise type(error)(f"{label}: {error}") from None
        found.append(trial_tables(trial, alpha))
        parts = _sections(trial, found[-1])
        text = [model.description] if model.description else []
        sections += (
            [Section(label, text, passed=trial.passed, sections=parts)] if several else parts
        )
        warnings = model.demand.warnings if model.demand else ()
        notes += [f"{label}: {note}" if several else note for note in (*trial.notes, *warnings)]
    progress("Validating", 1, 1)
    tables = {
        key: stacked(
            "scenario", [(n, t[key]) for n, t in zip(labels, found, strict=True) if key in t]
        )
        for key in dict.fromkeys(key for each in found for key in each)
    }
    checks = tables["checks"]
    shown = checks.drop(columns=["passed"] if len(scenarios) > 1 else ["passed", "scenario"])
    options = {"engine": engine, "replications": paths, "seed": run.seed, "alpha": alpha}
    return Result(
        "validate",
        labels[0] if len(labels) == 1 else f"{len(labels)} scenarios",
        _headline(checks, len(scenarios)),
        tables,
        [Section("Overview", tables={"Each check": shown}), *sections],
        passed=bool(checks["passed"].all()),
        notes=notes,
        scenarios=scenarios,
        settings=options | {"perturbed": named},
    ).saved(out)
