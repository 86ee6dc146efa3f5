"""The sections of the report of `measures`."""

from collections.abc import Mapping

import pandas as pd

from ..analytic.service.occupancy import QUANTILES
from ..models.scenarios.scenario import Scenario
from ..reports.content import Chart, Line, Section
from ..reports.views.solve import time_label
from .planning import DAYS, length_in_words

_WAITS = (
    "A wait runs from arrival until the customer first reaches a server or abandons, under the "
    "rates and staffing of each moment, also past the horizon. Shares are of all arrivals; the "
    "mean wait is that of the admitted, those who do not wait included. At each time the shares "
    "and the utilisation are within p_error of the truth. Mean waits and averages are estimates."
)


def chart(
    scenario: Scenario, title: str, y_label: str, lines: list[Line], caption: str = ""
) -> Chart:
    """A chart over the scenario's time."""
    return Chart(title, time_label(scenario), y_label, lines, clock=scenario.clock, caption=caption)


def share_names(scenario: Scenario, within: float | None) -> dict[str, str]:
    """Each share's column and its name in a legend."""
    names = {"p_wait": "wait", "p_abandon": "abandon", "p_blocked": "blocked"}
    if within is None:
        return names
    return {"service_level": f"answered within {length_in_words(within, scenario)}"} | names


def wait_label(scenario: Scenario) -> str:
    """The label of an axis of waits."""
    return f"mean wait ({scenario.unit}s)" if scenario.unit else "mean wait"


def service_section(
    scenario: Scenario, within: float | None, table: pd.DataFrame, intervals: pd.DataFrame | None
) -> Section:
    """What an arrival at each time meets."""
    lines = [
        Line(label, table.t, table[name])
        for name, label in share_names(scenario, within).items()
        if name in ("service_level", "p_wait") or table[name].any()
    ]
    wait = [Line("mean wait", table.t, table.mean_wait)]
    return Section(
        "Waiting",
        [_WAITS],
        [
            chart(scenario, "What becomes of an arrival", "share of arrivals", lines),
            chart(scenario, "Mean wait", wait_label(scenario), wait),
        ],
        {} if intervals is None else {"Averages over the arrivals of each interval": intervals},
    )


def days_section(
    scenario: Scenario, within: float | None, days: pd.DataFrame, curves: Mapping[str, pd.DataFrame]
) -> Section:
    """The same staffing under less and more demand."""
    name, label = next(iter(share_names(scenario, within).items()))
    lines = [Line(f"{day} day", c.t, c[name]) for day, c in curves.items() if day in DAYS]
    limits = [curve[name] for day, curve in curves.items() if day not in DAYS]
    if len(limits) == 2:
        both = pd.concat(limits, axis=1)
        lines.append(
            Line("limits of the fit", scenario.times, None, both.min(axis=1), both.max(axis=1))
        )
    return Section(
        "Quiet, typical and busy days",
        [
            "A quiet and a busy day scale all arrivals to the 10th and the 90th percentile of "
            "daily demand. Low and high rates are the confidence limits of the fitted level; "
            "they leave out the uncertainty of single intervals, of service and of patience."
        ],
        [chart(scenario, "By kind of day", f"share: {label}", lines)],
        {"The whole run": days},
    )


def occupancy_section(scenario: Scenario, table: pd.DataFrame) -> Section:
    """The number waiting if anybody does, or else the number present; and the use of servers."""
    queued = "queue_mean" in table and table.queue_mean.any()
    mean, prefix, title = ("queue_mean", "queue", "waiting") if queued else ("mean", "n", "present")
    lines = [Line("mean", table.t, table[mean])]
    lines += [
        Line(f"{q}% quantile", table.t, table[f"{prefix}_q{q}"], style="steps") for q in QUANTILES
    ]
    figures = [chart(scenario, f"Customers {title}", "customers", lines)]
    if "utilisation" in table and table.utilisation.notna().any():
        use = [Line("utilisation", table.t, table.utilisation)]
        figures.append(chart(scenario, "Utilisation", "share of servers busy", use))
    return Section("The queue and the servers", figures=figures)


def little_section(table: pd.DataFrame) -> Section:
    """Little's law."""
    text = (
        "By Little's law the mean sojourn time is the mean number present over the rate of entry. "
        "It counts all who enter, however they leave. Over the horizon, a stay counts only up to "
        "the horizon, and those there at the start count as entering. These are estimates."
    )
    return Section("Time in the system", [text], tables={"Little's law": table})
