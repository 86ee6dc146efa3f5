"""`check`: another simulator's output against the equations."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..inputs.samples.layouts import SamplesLike, read_samples
from ..inputs.samples.paths import Samples
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.scenarios.scenario import Scenario
from ..reports.content import Chart, Line, Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.solve import solution_figures, time_label
from ..validation.statistics.agreement import Agreement, Reference
from ..validation.statistics.confidence import estimates, with_heavy_tails
from ..validation.statistics.levels import as_chance
from ..validation.statistics.wording import stated_error


def judged(scenario: Scenario, samples: Samples, alpha: float) -> tuple[Agreement, list[str]]:
    """Compare samples on their own times. Also returns all that qualifies the verdict."""
    notes = list(samples.notes)
    if samples.times[-1] < scenario.horizon * (1 - 1e-9):
        notes.append(
            f"The samples end at t = {samples.times[-1]:g}, before the scenario's horizon of "
            f"{scenario.horizon:g}; later times are untested."
        )
    if not np.array_equal(samples.times, scenario.times):
        scenario = scenario.replace(times=samples.times)
    agreement = Reference(scenario).compare(samples.states, alpha, samples.stays)
    return agreement, [*notes, *agreement.notes]


def _gap(model: Scenario, agreement: Agreement) -> Chart:
    solution = agreement.solution
    noise = 2 * solution.sd / np.sqrt(agreement.tally.replications)
    lines = [
        Line("two standard errors", solution.times, None, -noise, noise),
        Line("samples less solver", solution.times, agreement.tally.mean - solution.mean),
    ]
    title = "How far the samples' mean is from the true mean"
    caption = "The band is a guide to the eye: a correct simulator leaves it now and then."
    return Chart(title, time_label(model), "customers", lines, clock=model.clock, caption=caption)


def _beside_the_solver(model: Scenario, agreement: Agreement) -> pd.DataFrame:
    exact = agreement.solution.table()[["mean", "sd", "p0"]].add_suffix("_solver")
    sampled = with_heavy_tails(model, estimates(agreement.tally, agreement.alpha))
    return pd.concat([sampled, exact], axis=1)


def check(
    scenario: ScenarioLike,
    samples: SamplesLike,
    *,
    alpha: float = 0.01,
    start: int | None = None,
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
) -> Result:
    """Test samples against the equations; a correct simulator fails with chance <= alpha.

    `samples` is a file, a DataFrame or an array: states by replication and time, or one row a
    customer. `columns` names columns by their role where that is not evident. The headline of a
    failure says where and which way, and that of a pass what size of error would have been caught.
    """
    check_folder(out)
    model, alpha = load(scenario, start), as_chance("alpha", alpha)
    reading = {"layout": layout, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    agreement, notes = judged(
        model, read_samples(samples, model, columns=columns, **reading), alpha
    )
    tests, curves = agreement.tests, _beside_the_solver(model, agreement)
    headline, details = agreement.diagnosis, {}
    if agreement.passed:
        headline = f"{headline} {agreement.sensitivity}"
        errors = {name: stated_error(error) for name, error in agreement.rate_errors.items()}
        details = {"detectable_mean_shift": agreement.mean_shift, "detectable_rate_errors": errors}
    method = (
        f"Each test fails if its p-value is at most its level. The levels sum to {alpha:g}, and "
        "each p-value already allows for every time and state that its test looks at."
    )
    charts = [
        _gap(model, agreement),
        *solution_figures(model, agreement.solution, {"samples": curves}),
    ]
    source = os.fspath(samples) if isinstance(samples, str | os.PathLike) else "samples.csv"
    return Result(
        "check",
        f"Samples against the equations: {model.name}",
        headline,
        {"tests": tests, "estimates": curves},
        sections=[
            Section("Samples and equations", figures=charts),
            Section("Tests", [method], tables={"Tests": tests}, passed=agreement.passed),
        ],
        passed=agreement.passed,
        notes=notes,
        scenarios=[model],
        settings={"samples": source, "alpha": alpha, "start": start, "column": columns, **reading},
        details={
            "replications": agreement.tally.replications,
            "p_value": agreement.p_value,
            **details,
        },
    ).saved(out)
