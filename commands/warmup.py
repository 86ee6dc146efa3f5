"""How long a queue takes to forget its start."""

import numpy as np
import pandas as pd

from ..analytic.bounds.own import own_bounds
from ..analytic.limiting.warmup import SHARPNESS, Warmup, warmup_time
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import located
from ..models.formulas.numbers import as_positive
from ..models.scenarios.scenario import Scenario
from ..reports.content import Chart, Line, Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder


def warmup(
    scenario: ScenarioLike,
    *,
    error: float = 1e-3,
    start: int | None = None,
    out: PathLike | None = None,
) -> Result:
    """Find the time from which the l1 distance to the limiting regime stays below `error`.

    The table has one row: `time`, which is never below the true time, `earliest`, which is never
    above it, `error`, `start` and `guaranteed`. Raises GuaranteeError, saying why, for a queue
    without a proven limiting regime.
    """
    check_folder(out)
    with located("error"):
        error = as_positive(error)
    case = load(scenario, start)
    found = warmup_time(case, error)
    row = {
        "time": found.time,
        "earliest": found.earliest,
        "error": error,
        "start": case.start,
        "guaranteed": found.guaranteed,
    }
    table = pd.DataFrame([row])
    unit = f" {case.unit}s" if case.unit else ""
    headline = (
        f"Started with {case.start:,} in the system, the queue is within {error:g} (l1) of its "
        f"limiting regime from t = {found.time:g}{unit} on."
    )
    section = Section(
        "Distance to the limiting regime",
        [
            "The distance between two solutions never grows, so it stays below the error once it "
            "is there. The true warm-up time lies between the columns earliest and time."
        ],
        figures=[_chart(case, found, error)] if found.time > 0 else [],
        tables={"Warm-up time": table},
    )
    return Result(
        "warmup",
        case.name,
        headline,
        {"warmup": table},
        sections=[section],
        notes=_notes(found),
        scenarios=[case],
        settings={"error": error},
    ).saved(out)


def _notes(found: Warmup) -> list[str]:
    notes = []
    if not found.guaranteed:
        notes.append(
            "This is an estimate: a rate is a Python function, or the period is only declared."
        )
    if not found.sharp:
        notes.append(
            f"The time is safe, but not shown to be within {SHARPNESS} times the true one: the "
            "distance stays too near the error for the accuracy that can be reached."
        )
    return notes


def _chart(scenario: Scenario, found: Warmup, error: float) -> Chart:
    times = found.times
    lines = [Line("Computed distance", times, (found.low + found.high) / 2, found.low, found.high)]
    bounds = own_bounds(scenario, scenario.start)
    curves = [
        b.curve(times) for b in bounds if b.curve and (b.subject, b.measure) == ("limit", "l1")
    ]
    if curves:
        lines.append(Line("A priori bound", times, np.min(curves, axis=0), style="dashed"))
    lines.append(Line("Error asked for", times[[0, -1]], [error, error], style="dashed"))
    limits = (min(error, 1.0) / 30, 3.0)
    return Chart("Distance over time", "t", "l1 distance", lines, log=True, y_range=limits)
