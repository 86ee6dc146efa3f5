"""What `warmup` shows: the time, and the distance to the limiting regime on the way."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...analytic.bounds.bound import Bound
from ...analytic.limiting.regime import regime_notes
from ...analytic.limiting.settling import SHARPNESS, Warmup
from ...analytic.solver.unlimited.routes import is_unlimited, stand_in_notes
from ...models.scenarios.claims import Counts
from ...models.scenarios.scenario import Scenario
from ...validation.bounds.starts import own_start
from ..content import Chart, Line, Section
from ..result import Result


def _notes(model: Scenario, found: Warmup) -> list[str]:
    notes = regime_notes(model) + stand_in_notes(model)
    if model.chain.several and not is_unlimited(model):
        notes.append(f"The distance is between the joint laws of {', '.join(model.chain.counts)}.")
    if model.starts_in_limit:
        notes.append("The scenario starts in its limit, so this is the time from the empty start.")
    if not model.counts_all:
        notes.append(
            f"The law of {model.quantity.text} is at least as close, so it may be ready earlier."
        )
    if not found.guaranteed and not any("estimate" in note for note in notes):
        notes.append(
            "This is an estimate: a rate is a Python function, or the period is only declared."
        )
    if not found.sharp and found.early:
        notes.append(
            "The time is safe, but the true one may be much earlier: until the rates stop changing "
            "the distance could grow again, and by then it is already small."
        )
    elif not found.sharp:
        notes.append(
            f"The time is safe, but not shown to be within {SHARPNESS} times the true one: the "
            "distance stays too near the error for the accuracy that can be reached."
        )
    return notes


def _chart(found: Warmup, error: float, bounds: Sequence[Bound]) -> Chart:
    times = found.times
    lines = [Line("Computed distance", times, (found.low + found.high) / 2, found.low, found.high)]
    curves = [
        b.curve(times) for b in bounds if b.curve and (b.subject, b.measure) == ("limit", "l1")
    ]
    if curves:
        lines.append(Line("A priori bound", times, np.min(curves, axis=0), style="dashed"))
    lines.append(Line("Error asked for", times[[0, -1]], [error, error], style="dashed"))
    limits = (min(error, 1.0) / 30, 3.0)
    return Chart("Distance over time", "t", "l1 distance", lines, log=True, y_range=limits)


def warmup_result(model: Scenario, found: Warmup, error: float, bounds: Sequence[Bound]) -> Result:
    """Those of `bounds` that limit the distance are drawn beside it."""
    row = {
        "time": found.time,
        "earliest": found.earliest,
        "error": error,
        "start": model.start,
        "guaranteed": found.guaranteed,
    }
    table = pd.DataFrame([row])
    unit = f" {model.unit}s" if model.unit else ""
    start = own_start(model)
    begun = (
        f"from {start}"
        if model.start and isinstance(start, Counts)
        else f"with {model.start:,} in the system"
    )
    headline = (
        f"Started {begun}, the queue is within {error:g} (l1) of its "
        f"limiting regime from t = {found.time:g}{unit} on."
    )
    reason = (
        "Under the same rates the distance between two solutions never grows, so it stays below "
        "the error once it is there."
    )
    if is_unlimited(model):
        reason = (
            "With a law of service the distance may grow again, so all later times are covered."
        )
    section = Section(
        "Distance to the limiting regime",
        [f"{reason} The true warm-up time lies between the columns earliest and time."],
        figures=[_chart(found, error, bounds)] if found.time > 0 else [],
        tables={"Warm-up time": table},
    )
    return Result(
        "warmup",
        model.name,
        headline,
        {"warmup": table},
        sections=[section],
        notes=_notes(model, found),
        scenarios=[model],
        settings={"error": error},
    )
