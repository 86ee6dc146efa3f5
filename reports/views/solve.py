"""What `solve` shows. Other commands borrow its figures and its sentence on errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.scenarios.scenario import Scenario
from ..content import Drawing, Heatmap, Line, Section
from ..formats.tables import readable_bound
from ..result import Result
from .common import AXES, INFINITE_MEAN, QUANTITIES, time_chart, time_label
from .model import opening


def error_sentence(solution: Solution) -> str:
    """How sure a solution is."""
    l1, mean = (readable_bound(error.max()) for error in (solution.l1_error, solution.mean_error))
    errors = f"{l1} in l1 and {mean} in the mean"
    if solution.guaranteed:
        return f"The solver's error is guaranteed to be at most {errors}."
    return f"The solver's error is estimated, not guaranteed, at {errors}."


def solution_figures(
    scenario: Scenario, solution: Solution, simulations: Mapping[str, pd.DataFrame]
) -> list[Drawing]:
    """The mean and p0 with each simulation's estimate and band, and the law over time."""
    exact, times, label = solution.table(), solution.times, time_label(scenario)
    figures: list[Drawing] = []
    for column, title in QUANTITIES.items():
        lines = [Line("solver", times, exact[column], role="solved" if simulations else None)]
        for place, (name, table) in enumerate(simulations.items()):
            found = table[column], table[f"{column}_low"], table[f"{column}_high"]
            lines.append(Line(name, times, *found, role=None if place else "simulated"))
        caption = "Each estimate has a band that holds at all times together." * bool(simulations)
        figures.append(time_chart(scenario, title, AXES[column], lines, caption))
    title = "Distribution of the number in the system"
    return [*figures, Heatmap(title, label, times, solution.probabilities, scenario.clock)]


def _distribution(solution: Solution) -> pd.DataFrame:
    rows, states = np.nonzero(solution.probabilities)
    chances = solution.probabilities[rows, states]
    return pd.DataFrame({"t": solution.times[rows], "n": states, "probability": chances})


def _notes(solution: Solution, distribution: bool) -> list[str]:
    notes = []
    if not solution.guaranteed:
        notes.append("The errors are estimates: a Python rate or a period could only be sampled.")
    if np.isinf(solution.mean).any():
        notes.append("Where mean is inf, it is infinite: the law's tail is too heavy to have one.")
    if (np.isinf(solution.mean_error) & np.isfinite(solution.mean)).any():
        notes.append(INFINITE_MEAN)
    if np.isnan(solution.sd).any():
        notes.append("No sd is given: the variance could not be shown to be finite or infinite.")
    if distribution and solution.unlisted.any():
        notes.append(
            f"To save memory, states from {solution.probabilities.shape[1]:,} up are not listed; "
            f"they hold up to {solution.unlisted.max():.2g}. Use fewer points to see them."
        )
    return notes


def solve_result(model: Scenario, solution: Solution, limiting: bool, distribution: bool) -> Result:
    """With `distribution`, the main table lists every probability."""
    table = solution.table()
    tables = {"distribution": _distribution(solution)} if distribution else {}
    heading = "The limiting regime" if limiting else "The solution"
    figures = solution_figures(model, solution, {})
    notes = _notes(solution, distribution)
    if limiting:
        from ...analytic.limiting.regime import regime_notes  # slow to import

        notes += regime_notes(model)
    return Result(
        "solve",
        model.name,
        error_sentence(solution),
        tables | {"solution": table},
        [
            opening(model, figures, limiting),
            Section(heading, figures=figures[1:], tables={heading: table}),
        ],
        notes=notes,
        scenarios=[model],
        settings={"limiting": limiting, "distribution": distribution},
        details={"guaranteed": solution.guaranteed, "states": solution.states},
    )
