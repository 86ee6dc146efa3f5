"""`solve`: the law of the queue over time, with a guaranteed error."""

from ..analytic.solver.forward import solve_scenario
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.solve import solve_result


def solve(
    scenario: ScenarioLike,
    *,
    start: StartLike | None = None,
    of: str | None = None,
    until: str | None = None,
    limiting: bool = False,
    distribution: bool = False,
    tolerance: float | None = None,
    out: PathLike | None = None,
) -> Result:
    """Solve the forward equations: t, mean, sd, p0, mean_error, l1_error.

    They describe the formula `of`, by default the sum of the counts. `until` stops the chain at a
    condition, and adds p_reached. With `limiting`, the rows are one period of the limiting regime
    and t is the phase. With `distribution`, the main table is t, n, probability instead.
    Several counts also get the table `counts`, and with `distribution` the table `joint`.
    Raises GuaranteeError if the tolerance cannot be met, or if there is no limiting regime to give.
    """
    check_folder(out)
    model = load(scenario, start, of=of, until=until)
    if tolerance is not None:
        model = model.replace(tolerance=tolerance)
    if limiting:
        from ..analytic.limiting.regime import limiting_regime

        solution = limiting_regime(model)
    elif model.starts_in_limit:
        from ..analytic.limiting.starting import solve_from_start

        solution = solve_from_start(model)
    else:
        solution = solve_scenario(model)
    return solve_result(model, solution, limiting, distribution).saved(out)
