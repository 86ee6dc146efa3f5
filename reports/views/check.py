"""What `check` shows: the tests, and the samples beside the solver."""

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.statistics.agreement import Agreement
from ...validation.statistics.confidence import estimates, with_heavy_tails
from ...validation.statistics.wording import stated_error
from ..content import Chart, Line, Section, Settings
from ..result import Result
from .common import time_chart
from .solve import solution_figures


def _gap(model: Scenario, agreement: Agreement) -> Chart:
    solution = agreement.solution
    noise = 2 * solution.sd / np.sqrt(agreement.tally.replications)
    lines = [
        Line("two standard errors", solution.times, None, -noise, noise),
        Line("samples less solver", solution.times, agreement.tally.mean - solution.mean),
    ]
    title = "How far the samples' mean is from the true mean"
    caption = "The band is a guide to the eye: a correct simulator leaves it now and then."
    return time_chart(model, title, "customers", lines, caption)


def _beside_the_solver(model: Scenario, agreement: Agreement) -> pd.DataFrame:
    exact = agreement.solution.table()[["mean", "sd", "p0"]].add_suffix("_solver")
    sampled = with_heavy_tails(model, estimates(agreement.tally, agreement.alpha))
    return pd.concat([sampled, exact], axis=1)


def check_result(
    model: Scenario, agreement: Agreement, notes: list[str], settings: Settings
) -> Result:
    """A failure says where and which way; a pass, what size of error would have been caught."""
    tests, curves = agreement.tests, _beside_the_solver(model, agreement)
    headline = agreement.diagnosis
    details: dict[str, object] = {
        "replications": agreement.tally.replications,
        "p_value": agreement.p_value,
    }
    if agreement.passed:
        headline = f"{headline} {agreement.sensitivity}"
        errors = {name: stated_error(error) for name, error in agreement.rate_errors.items()}
        details |= {"detectable_mean_shift": agreement.mean_shift, "detectable_rate_errors": errors}
    method = (
        "Each test fails if its p-value is at most its level. "
        f"The levels sum to {agreement.alpha:g}, and "
        "each p-value already allows for every time and state that its test looks at."
    )
    figures = solution_figures(model, agreement.solution, {"samples": curves})
    return Result(
        "check",
        f"Samples against the equations: {model.name}",
        headline,
        {"tests": tests, "estimates": curves},
        sections=[
            Section("Samples and equations", figures=[_gap(model, agreement), *figures]),
            Section("Tests", [method], tables={"Tests": tests}, passed=agreement.passed),
        ],
        passed=agreement.passed,
        notes=notes,
        scenarios=[model],
        settings=settings,
        details=details,
    )
