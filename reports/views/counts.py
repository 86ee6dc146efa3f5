"""A picture for each station or count: the solver beside estimates, and the gap left by a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import Scenario
from ...validation.statistics.finding import rounded
from ...validation.statistics.laws.margins import TOTAL
from ..content import Chart, Line, Section
from .common import AXES, QUANTITIES, confidence, each_heading, has_stations, time_chart

_BAND = "Each estimate has a band that holds at all times together."


def mean_labels(scenario: Scenario, name: str) -> tuple[str, str]:
    """The title and the axis for the mean of a count, of the total or of a formula."""
    shown = scenario.chain.shown
    if has_stations(scenario) and (name == TOTAL or (name,) == shown):
        return QUANTITIES["mean"], AXES["mean"]
    if has_stations(scenario) and name in shown:
        return f"Mean number at {name}", AXES["mean"]
    return f"Mean of {name}", "mean"


def estimates_chart(
    scenario: Scenario,
    labels: tuple[str, str],
    exact: Line | None,
    tables: Mapping[str, pd.DataFrame],
    column: str = "mean",
) -> Chart:
    """A `column` of each table of estimates with its band, beside the `exact` line."""
    lines = [exact] if exact else []
    for place, (label, table) in enumerate(tables.items()):
        found = table[column], table[f"{column}_low"], table[f"{column}_high"]
        lines.append(Line(label, table["t"], *found, role=None if place else "simulated"))
    return time_chart(scenario, *labels, lines, _BAND)


def solver_line(solution: Solution | None, name: str, label: str = "solver") -> Line | None:
    """The mean of a count, if it was solved."""
    if solution is None:
        return None
    return Line(label, solution.times, solution.parts.get(name, solution).mean, role="solved")


def each_count(scenario: Scenario, figures: list[Chart]) -> Section:
    """The section with a figure for each."""
    return Section(each_heading(scenario), figures=figures)


def _largest(scenario: Scenario, gaps: pd.DataFrame, column: str) -> str:
    row = gaps.iloc[int(gaps[column].abs().argmax())]
    low, high = gaps[f"{column}_low"], gaps[f"{column}_high"]
    least = max(0.0, float(np.maximum(low, -high).max()))
    unit = 10 ** (np.floor(np.log10(least or 1)) - 1)
    least = np.floor(least / unit) * unit
    most = float(np.maximum(-low, high).max())
    where = f"{row['count']} at " * (len(scenario.chain.shown) > 1) + f"t = {row['t']:g}"
    limits = f"{rounded(least)} to {rounded(rounded_up(most, 2)) if most < np.inf else 'inf'}"
    return f"{rounded(abs(row[column]))} ({where}; the true one is from {limits})"


def gap_sentence(scenario: Scenario, gaps: pd.DataFrame, paths: int, alpha: float) -> str:
    """The largest gaps of `validation.gaps`, with limits on the largest true ones."""
    return (
        f"In {paths:,} paths the largest gap in the mean is {_largest(scenario, gaps, 'mean')}, "
        f"and in the distribution function {_largest(scenario, gaps, 'law')}. The limits have "
        f"{confidence(alpha)} confidence. A gap is the cost of the fit, and no fault."
    )


def gap_section(scenario: Scenario, gaps: pd.DataFrame, sentence: str) -> Section:
    """The gaps over time. The bands hold together."""
    each = {str(name): own for name, own in gaps.groupby("count", sort=False)}
    each = each if len(each) > 1 else {"real law less the fit": gaps}
    charts = {
        "mean": ("The real law's mean less the fit's", AXES["mean"]),
        "law": ("The largest gap between the distribution functions", AXES["p0"]),
    }
    figures = [estimates_chart(scenario, labels, None, each, key) for key, labels in charts.items()]
    fits = f"The chain has {'; '.join(scenario.queue.stand_ins())}. SimPy draws the real law."
    return Section("The real law beside its fit", [fits, sentence], figures)
