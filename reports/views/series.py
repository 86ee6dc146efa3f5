"""What `series` shows: each station's estimates, and the leading ones against the solver."""

import numpy as np
import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.scenarios.scenario import Scenario
from ...validation.statistics.agreement import Agreement
from ..content import Line, Section, Settings
from ..result import Result
from .common import stacked, time_chart

_DRAWN_STATIONS = 5


def _stations(
    model: Scenario, parts: list[pd.DataFrame], exact: list[Solution], alpha: float
) -> Section:
    drawn = {f"station {k}": part for k, part in enumerate(parts[:_DRAWN_STATIONS], 1)}
    means = [Line(name, part.t, part["mean"]) for name, part in drawn.items()]
    use = [Line(name, p.t, 1 - p.p0, 1 - p.p0_high, 1 - p.p0_low) for name, p in drawn.items()]
    # One broken line for all stations keeps the legend short.
    curves = [
        np.c_[np.array([x.times, x.mean, 1 - x.probabilities[:, 0]]), [np.nan] * 3]
        for x in exact[:_DRAWN_STATIONS]
    ]
    times, mean, busy = np.hstack(curves)
    solver = "solver" if len(exact) > 1 else "station 1, solver"
    means.append(Line(solver, times, mean, style="dashed"))
    use.append(Line(solver, times, busy, style="dashed"))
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


def _section(heading: str, agreement: Agreement, *more: str) -> Section:
    text, tables = [agreement.diagnosis, agreement.sensitivity, *more], {"Tests": agreement.tests}
    return Section(f"{heading} against the solver", text, tables=tables, passed=agreement.passed)


def series_result(
    model: Scenario,
    parts: list[pd.DataFrame],
    first: Agreement,
    joint: Agreement | None,
    alpha: float,
    settings: Settings,
) -> Result:
    """`parts` holds the estimates of each station. The `joint` tests are of the leading ones."""
    table = stacked("station", list(enumerate(parts, 1)))
    table["utilisation"] = 1 - table.p0
    use = table.groupby("station").utilisation.mean()
    sections, tests, notes = [_section("The first station", first)], first.tests, list(first.notes)
    exact, verdict = [first.solution], f"First station against the solver: {first.diagnosis}"
    if joint is not None:
        exact += [margin.solution for margin in joint.margins[1:-1]]
        heading = f"Stations 1 to {len(exact)}"
        names = "Jump 1 is the arrival of a batch, and jump k + 1 a service at station k."
        sections.append(_section(heading, joint, names))
        tests = pd.concat(
            [tests, joint.tests.assign(test="jointly, " + joint.tests.test)], ignore_index=True
        )
        notes += [f"{heading}: {note}" for note in joint.notes]
        verdict = f"{heading} against the solver: {joint.diagnosis}" if first.passed else verdict
    if len(exact) < len(parts):
        rest = f"Stations {len(exact) + 1} to {len(parts)} were"
        rest = rest if len(parts) > len(exact) + 1 else f"Station {len(parts)} was"
        verdict += f" {rest} not checked: the joint law would take too long to solve."
    return Result(
        "series",
        f"{model.name}: {len(parts)} in series",
        f"Over the times shown, the first server is busy {use.iloc[0]:.1%} of the time and the "
        f"last {use.iloc[-1]:.1%}. {verdict}",
        {"series": table, "tests": tests},
        sections=[_stations(model, parts, exact, alpha), *sections],
        passed=first.passed and (joint is None or joint.passed),
        notes=notes,
        scenarios=[model],
        settings=settings,
        details={"stations_checked": len(exact)},
    )
