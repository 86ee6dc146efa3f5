"""`solve`: the law of the queue over time, with a guaranteed error."""

import numpy as np
import pandas as pd

from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.solution import Solution
from ..inputs.scenarios.files import ScenarioLike, load
from ..reports.content import Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.solve import error_sentence, solution_figures


def _distribution(solution: Solution) -> pd.DataFrame:
    rows, states = np.nonzero(solution.probabilities)
    chances = solution.probabilities[rows, states]
    return pd.DataFrame({"t": solution.times[rows], "n": states, "probability": chances})


def _notes(solution: Solution, distribution: bool) -> list[str]:
    notes = []
    if not solution.guaranteed:
        notes.append("The errors are estimates: a Python rate or a period could only be sampled.")
    if np.isinf(solution.mean_error).any():
        notes.append("The mean may be infinite. Where mean_error is inf, do not use mean or sd.")
    if distribution and solution.unlisted.any():
        notes.append(
            f"To save memory, states from {solution.probabilities.shape[1]:,} up are not listed; "
            f"they hold up to {solution.unlisted.max():.2g}. Use fewer points to see them."
        )
    return notes


def solve(
    scenario: ScenarioLike,
    *,
    start: int | None = None,
    limiting: bool = False,
    distribution: bool = False,
    tolerance: float | None = None,
    out: PathLike | None = None,
) -> Result:
    """Solve the forward equations: t, mean, sd, p0, mean_error, l1_error.

    With `limiting`, the rows are one period of the limiting regime and t is the phase. With
    `distribution`, the main table is t, n, probability instead. Raises GuaranteeError if the
    tolerance cannot be met, or if there is no limiting regime to give.
    """
    check_folder(out)
    model = load(scenario, start)
    if tolerance is not None:
        model = model.replace(tolerance=tolerance)
    if limiting:
        from ..analytic.limiting.regime import limiting_regime

        solution = limiting_regime(model)
    else:
        solution = solve_scenario(model)
    table = solution.table()
    tables = {"distribution": _distribution(solution)} if distribution else {}
    heading = "The limiting regime" if limiting else "The solution"
    figures = solution_figures(model, solution, {})
    return Result(
        "solve",
        model.name,
        error_sentence(solution),
        tables | {"solution": table},
        [Section(heading, figures=figures, tables={heading: table})],
        notes=_notes(solution, distribution),
        scenarios=[model],
        settings={"limiting": limiting, "distribution": distribution},
        details={"guaranteed": solution.guaranteed, "states": solution.states},
    ).saved(out)
