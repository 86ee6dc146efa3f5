"""What `simulate` shows: estimates with their bands, and the table of paths."""

import math

import numpy as np
import pandas as pd

from ...models.arrays import Ints
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from ...validation.statistics.confidence import cap
from ...validation.statistics.finding import rounded
from ...validation.statistics.wording import paths as in_words
from ..content import Chart, Line, Section, Settings
from ..result import Result
from .common import AXES, confidence, time_chart
from .model import opening

_TITLES = {
    "mean": "Estimated mean",
    "sd": "Estimated sd",
    "p0": "Estimated chance of an empty system",
}


def paths_table(model: Scenario, states: Ints) -> pd.DataFrame:
    """States [replication, time] as rows of replication, t and n."""
    replication, place = np.indices(states.shape, dtype=np.int32).reshape(2, -1)
    times = pd.Categorical.from_codes(place, pd.Index([repr(t) for t in model.times.tolist()]))
    return pd.DataFrame({"replication": replication, "t": times, "n": states.ravel()})


def _chart(model: Scenario, table: pd.DataFrame, name: str) -> Chart:
    line = Line("simulation", table["t"], table[name], table[f"{name}_low"], table[f"{name}_high"])
    return time_chart(
        model, _TITLES[name], AXES[name], [line], "The band holds at all times together."
    )


def simulate_result(
    model: Scenario,
    counts: Tally,
    tables: dict[str, pd.DataFrame],
    goal: float | None,
    settings: Settings,
    alpha: float,
) -> Result:
    """`tables` starts with the estimates. They pass if they reach the precision `goal`."""
    table, engine = tables["estimates"], settings["engine"]
    mean = table["mean"]
    width = float(np.maximum(mean - table["mean_low"], table["mean_high"] - mean).max())
    headline = f"Simulated {in_words(counts.replications)} with the {engine} engine. "
    if math.isinf(width):
        headline += "The batches have no finite mean, so the queue's mean has no upper limit."
    else:
        within = rounded(rounded_up(width, 3), 3)
        headline += f"The limits of the mean are within {within} of it at every time."
    reached = None if goal is None else width <= goal
    if reached is False:
        headline += f" The precision of {goal:g} was not reached; allow more replications."
    figures = [_chart(model, table, name) for name in _TITLES]
    top = cap(counts.largest)
    note = (
        f"All limits hold together with confidence {confidence(alpha)}, whatever the shape "
        f"of the law. The upper limits of mean and sd are those of min(n, {top}); "
        f"the largest state seen is {counts.largest}."
    )
    return Result(
        "simulate",
        f"Simulation: {model.name}",
        headline,
        tables,
        sections=[opening(model, figures), Section("Estimates", figures=figures[1:])],
        passed=reached,
        notes=[note],
        scenarios=[model],
        settings=settings,
        details={"replications": counts.replications, "events": counts.events, "cap": top},
    )
