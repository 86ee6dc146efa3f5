"""What `series` shows: each station's estimates, and the first against the solver."""

import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.scenarios.scenario import Scenario
from ...validation.statistics.agreement import Agreement
from ..content import Line, Section, Settings
from ..result import Result
from .common import stacked, time_chart

_DRAWN_STATIONS = 5


def _stations(model: Scenario, parts: list[pd.DataFrame], exact: Solution, alpha: float) -> Section:
    drawn = {f"station {k}": part for k, part in enumerate(parts[:_DRAWN_STATIONS], 1)}
    solver = "station 1, solver"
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
            time_chart(model, "Mean number at each station", "customers", means),
            time_chart(model, "Utilisation", "P(busy)", use, caption),
        ],
    )


def series_result(
    model: Scenario, parts: list[pd.DataFrame], agreement: Agreement, settings: Settings
) -> Result:
    """`parts` holds the estimates of each station, and `agreement` tests the first."""
    table = stacked("station", list(enumerate(parts, 1)))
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
        f"{model.name}: {len(parts)} in series",
        f"Over the times shown, the first server is busy {use.iloc[0]:.1%} of the time and the "
        f"last {use.iloc[-1]:.1%}. First station against the solver: {agreement.diagnosis}",
        {"series": table, "tests": agreement.tests},
        sections=[first, _stations(model, parts, agreement.solution, agreement.alpha)],
        passed=agreement.passed,
        notes=agreement.notes,
        scenarios=[model],
        settings=settings,
    )
