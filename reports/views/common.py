"""What the reports of several commands share."""

from collections.abc import Sequence

import pandas as pd

from ...models.scenarios.scenario import Scenario
from ..content import Chart, Line
from ..formats.text import number

QUANTITIES = {"mean": "Mean number in the system", "p0": "Probability of an empty system"}
AXES = {"mean": "customers", "sd": "customers", "p0": "probability"}
INFINITE_MEAN = "The mean may be infinite. Where mean_error is inf, do not use mean or sd."


def time_label(scenario: Scenario) -> str:
    """The caption of a time axis."""
    if scenario.clock:
        return "clock time"
    return f"time ({scenario.unit}s)" if scenario.unit else "time"


def duration(scenario: Scenario, length: float, digits: int = 6) -> str:
    """A time or a length of time, with the scenario's unit if it has one."""
    shown = number(length, digits)
    return f"{shown} {scenario.unit}{'s' * (shown != '1')}" if scenario.unit else shown


def per_unit(scenario: Scenario) -> str:
    """What follows a rate: " per minute", say, or nothing."""
    return f" per {scenario.unit}" if scenario.unit else ""


def time_chart(
    scenario: Scenario, title: str, y_label: str, lines: list[Line], caption: str = ""
) -> Chart:
    """A chart over the scenario's time."""
    return Chart(title, time_label(scenario), y_label, lines, clock=scenario.clock, caption=caption)


def stacked(column: str, tables: Sequence[tuple[str | int, pd.DataFrame]]) -> pd.DataFrame:
    """Tables one below the other, each with its label in a new first column."""
    parts = [table.assign(**{column: label})[[column, *table.columns]] for label, table in tables]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def confidence(alpha: float) -> str:
    """1 - alpha as a percentage."""
    return f"{100 * (1 - alpha):.10g}%"


def titles_of(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """The title and the axis of each column that is drawn."""
    if scenario.counts_all:
        return {column: (title, AXES[column]) for column, title in QUANTITIES.items()}
    text = scenario.quantity.text
    return {"mean": (f"Mean of {text}", "mean"), "p0": (f"Chance that {text} is 0", AXES["p0"])}


def has_stations(scenario: Scenario) -> bool:
    return bool(scenario.queue.stations)


def each_heading(scenario: Scenario) -> str:
    return "Each station" if has_stations(scenario) else "Each count"
