"""What `fit` shows of a backtest: the held-out days over what was predicted for them."""

from typing import Any

import numpy as np
import pandas as pd

from ...inputs.tables.durations import unit_seconds
from ...models.scenarios.scenario import Scenario
from ...validation.backtest import Backtest
from ..content import Chart, Line, Section

_MOST_POINTS = 520


def backtest_details(test: Backtest) -> dict[str, Any]:
    """The verdict and its figures, for summary.json. Waits are in the scenario's unit."""
    details = {"verdict": test.verdict, "unfit": bool(test.faults), "miss": test.miss}
    details |= {"own_miss": test.own_miss, "cover": test.cover}
    pairs = {"mean_wait": (test.wait, unit_seconds(test.unit)), "p_abandon": (test.abandonment, 1)}
    for name, (pair, size) in pairs.items():
        if pair is not None:
            details |= {name: pair.predicted / size, f"observed_{name}": pair.observed / size}
    return details


def _occupancy(test: Backtest, scenario: Scenario) -> Chart:
    table = test.table.replace(np.inf, np.nan)
    t = table["t"].to_numpy()
    middles, counts = t + t[1] / 2, test.counts[:: test.counts.size // _MOST_POINTS + 1]
    apart = np.pad(counts, ((0, 0), (0, 1)), constant_values=np.nan)  # a line for each cycle
    lines = [
        Line("90% band", t, None, table["n_q05"], table["n_q95"], role="solved"),
        Line("observed on some of the days", np.tile(np.r_[t, t[-1]], len(apart)), apart.ravel()),
        Line("predicted mean", middles, table["mean"], role="solved"),
        Line("observed mean", middles, table["observed"], role="simulated"),
    ]
    caption = "Single days and the band are at the start of each hour, and the means are over it."
    return Chart(
        "Occupancy on the days held out",
        "time",
        "number present",
        lines,
        clock=scenario.clock,
        caption=caption,
    )


def _met(table: pd.DataFrame, name: str, title: str, label: str, scenario: Scenario) -> Chart:
    middles = table["t"] + table["t"][1] / 2
    lines = [
        Line("predicted", middles, table[name].replace(np.inf, np.nan), role="solved"),
        Line("observed", middles, table[f"observed_{name}"], style="points", role="simulated"),
    ]
    # An hour with one unlucky caller should not flatten all the others.
    observed, predicted = table[f"observed_{name}"], table[name].replace(np.inf, np.nan)
    top = 1.2 * float(np.nanmax([predicted.max(), 1.5 * observed.quantile(0.97), 1e-9]))
    above = int((observed > top).sum())
    return Chart(
        f"{title} on the days held out",
        "time",
        label,
        lines,
        y_range=(0, top) if above else None,
        clock=scenario.clock,
        caption=f"Hours above the top of the chart: {above}." * bool(above),
    )


def backtest_section(test: Backtest, scenario: Scenario) -> Section:
    met = {
        "mean_wait": ("Waits", f"mean wait ({scenario.unit or 'time unit'}s)"),
        "p_abandon": ("Abandonment", "share who give up"),
    }
    figures = [_occupancy(test, scenario)]
    figures += [
        _met(test.table, n, *words, scenario) for n, words in met.items() if n in test.table
    ]
    text = (
        f"A model was fitted without {test.held_out}, and solved as by `measures --day any`. The "
        "miss is the sum over the hours of the errors of the mean, over the observed sum. The "
        "scenario itself is fitted to all the days."
    )
    return Section("Backtest", [text], figures, passed=not test.faults)
