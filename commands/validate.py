"""`validate`: whether simulation, equations and bounds agree."""

from collections.abc import Sequence
from contextlib import nullcontext

from ..analytic.limiting.floquet import asymptotic_rate
from ..analytic.solver.unlimited.routes import is_one_count
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.compiled.ahead import compiling_ahead
from ..models.errors import GuaranteeError, InputError
from ..models.progress import progress
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.validate import labels_of, trial_report, validate_result
from ..sim.runs.cores import cores
from ..sim.runs.replicate import Run
from ..validation.bounds.checks import perturbation_of
from ..validation.statistics.levels import as_chance
from ..validation.trial import run_trial
from .measures import typical_section
from .options import listed


def validate(
    scenario: ScenarioLike | Sequence[ScenarioLike],
    *,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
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
    correct, the chance of a failure anywhere in the run is at most `alpha`. Where several
    counts are too many to solve, the two engines are compared with each other.
    """
    check_folder(out)
    run = Run.of(engine, 1 if replications is None else replications, seed, 0, workers, scheduler)
    alpha, paths = as_chance("alpha", alpha), None if replications is None else len(run.paths)
    scenarios = [load(source, start, of=of, until=until) for source in listed(scenario)]
    if not scenarios:
        raise InputError("give at least one scenario")
    named, labels = None if perturbed is None else load(perturbed), labels_of(scenarios)
    changed = [perturbation_of(model, named) for model in scenarios]
    parts = []
    alone = min(run.workers or 2, cores()) == 1
    needs = ["splitting"] * any(map(is_one_count, scenarios))
    with nullcontext() if alone else compiling_ahead(f"{__package__}.rehearsal", *needs):
        for done, (model, label) in enumerate(zip(scenarios, labels, strict=True)):
            progress("Validating", done, len(scenarios))
            try:
                trial = run_trial(model, changed[done], run, paths, alpha / len(scenarios))
            except (GuaranteeError, InputError) as error:
                raise type(error)(f"{label}: {error}") from None
            planned = isinstance(model.queue, Multiserver) and model.unit is not None
            more = [typical_section(model)] if planned and trial.solution else []
            rate = asymptotic_rate(model) if trial.solution else None
            parts.append(trial_report(label, trial, alpha, rate, more))
    progress("Validating", 1, 1)
    options = {"engine": engine, "replications": paths, "seed": run.seed, "alpha": alpha}
    return validate_result(parts, options | {"perturbed": named}).saved(out)
