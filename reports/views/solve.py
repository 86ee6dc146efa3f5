"""A solution, with or without simulations beside it, as parts of a report."""

from collections.abc import Mapping

import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.scenarios.scenario import Scenario
from ..content import Chart, Heatmap, Line
from ..formats.tables import readable_bound

_QUANTITIES = {"mean": "Mean number in the system", "p0": "Probability of an empty system"}


def time_label(scenario: Scenario) -> str:
    """The caption of a time axis."""
    if scenario.clock:
        return "clock time"
    return f"time ({scenario.unit}s)" if scenario.unit else "time"


def error_sentence(solution: Solution) -> str:
    """How sure a solution is."""
    l1, mean = (readable_bound(error.max()) for error in (solution.l1_error, solution.mean_error))
    errors = f"{l1} in l1 and {mean} in the mean"
    if solution.guaranteed:
        return f"The solver's error is guaranteed to be at most {errors}."
    return f"The solver's error is estimated, not guaranteed, at {errors}."


def solution_figures(
    scenario: Scenario, solution: Solution, simulations: Mapping[str, pd.DataFrame]
) -> list[Chart | Heatmap]:
    """The mean and p0 with each simulation's confidence band, and the law over time."""
    exact, times, label = solution.table(), solution.times, time_label(scenario)
    figures: list[Chart | Heatmap] = []
    for column, title in _QUANTITIES.items():
        lines = [Line("solver", times, exact[column])]
        lines += [
            Line(name, times, None, table[f"{column}_low"], table[f"{column}_high"])
            for name, table in simulations.items()
        ]
        caption = "Each band holds at all times together." if simulations else ""
        figures.append(Chart(title, label, column, lines, clock=scenario.clock, caption=caption))
    title = "Distribution of the number in the system"
    return [*figures, Heatmap(title, label, times, solution.probabilities, scenario.clock)]
