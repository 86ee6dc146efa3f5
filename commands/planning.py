"""What `measures` and `staff` share: their options, and their words for times and measures."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..analytic.service.desk import Desk, Totals, shares
from ..analytic.service.occupancy import ratio
from ..inputs.tables.durations import as_duration, spoken
from ..models.arrays import Floats
from ..models.errors import InputError, LimitError, located, quoted, suggestion
from ..models.rates.forms import Steps
from ..models.scenarios.clock import SECONDS
from ..models.scenarios.scenario import Scenario

DAYS = ("quiet", "typical", "busy")
MAX_INTERVALS = 2_000

Duration = float | str


def as_within(given: Duration | None, scenario: Scenario) -> float | None:
    """The target time. It is 20 seconds by default, where the scenario has a unit of time."""
    if given is None and scenario.unit is None:
        return None
    with located("within"):
        return as_duration("20s" if given is None else given, scenario.unit)


def interval_edges(given: Duration | None, scenario: Scenario) -> Floats:
    """Intervals from 0 to the horizon, of which the last may be shorter.

    By default they are half hours if that makes 2 to 400 of them, and otherwise there are 20.
    """
    horizon, length = scenario.horizon, scenario.horizon / 20
    if given is not None:
        with located("interval"):
            length = as_duration(given, scenario.unit)
            if length == 0:
                raise InputError("it is 0; give a length such as 30min")
            if horizon / length > MAX_INTERVALS:
                raise LimitError(f"it makes more than the limit of {MAX_INTERVALS:,}; lengthen it")
    elif scenario.unit and 2 <= horizon * SECONDS[scenario.unit] / 1800 <= 400:
        length = 1800 / SECONDS[scenario.unit]
    starts = length * np.arange(max(math.ceil(horizon / length - 1e-6), 1))
    return np.array([*(float(f"{time:.15g}") for time in starts), horizon])


def day_factor(day: str, scenario: Scenario) -> float:
    """The factor on the arrival rate for a kind of day."""
    if day not in DAYS:
        raise InputError(f"day: unknown day {quoted(day)}; {suggestion(str(day), DAYS)}")
    if day == "typical":
        return 1.0
    if scenario.demand is None or "arrival" not in scenario.queue.rates():
        raise InputError(
            f"day: the scenario does not say what a {day} day is; make it with fit, or add a "
            f"[demand] table with {day} = the factor on the arrival rate"
        )
    return float(getattr(scenario.demand, day))


def with_demand(scenario: Scenario, factor: float) -> Scenario:
    """The scenario with its arrivals scaled."""
    if factor == 1:
        return scenario
    return scenario.replace(queue=scenario.queue.scaled("arrival", factor))


def _server_time(servers: Steps, edges: Floats) -> Floats:
    """The integral of a schedule over each interval."""
    points = np.union1d(edges, servers.breaks(edges[-1]))
    areas = servers((points[:-1] + points[1:]) / 2) * np.diff(points)
    return np.add.reduceat(areas, np.searchsorted(points, edges[:-1]))


def interval_table(totals: Totals, desk: Desk, edges: Floats) -> pd.DataFrame:
    """A row for each interval: t, end, servers, arrivals, the measures and utilisation."""
    offered = _server_time(desk.queue.servers, edges)
    head = {"t": edges[:-1], "end": edges[1:], "servers": offered / np.diff(edges)}
    measures = _summed(totals.sums, offered, desk)
    return pd.DataFrame(head | measures)


def whole_run(totals: Totals, desk: Desk, edges: Floats) -> dict[str, float]:
    """The arrivals, the measures and the utilisation of all intervals together."""
    sums = {name: values.sum(keepdims=True) for name, values in totals.sums.items()}
    measures = _summed(sums, _server_time(desk.queue.servers, edges).sum(keepdims=True), desk)
    return {name: float(values[0]) for name, values in measures.items()}


def _summed(sums: dict[str, Floats], offered: Floats, desk: Desk) -> dict[str, Floats]:
    return {
        "arrivals": sums["arrivals"],
        **asked(shares(sums), desk.within),
        "utilisation": ratio(sums["busy"], offered),
    }


def asked(measures: dict[str, Floats], within: float | None) -> dict[str, Floats]:
    """The measures, less the service level if there is no target time."""
    return {k: v for k, v in measures.items() if within is not None or k != "service_level"}


def moment(time: float, scenario: Scenario) -> str:
    """A time, on the clock if there is one."""
    return scenario.clock.label(time) if scenario.clock else f"t = {time:g}"


def length_in_words(length: float, scenario: Scenario) -> str:
    """A length of time, with its unit if there is one."""
    if math.isinf(length):
        return "infinite"
    return spoken(length * SECONDS[scenario.unit]) if scenario.unit else f"{length:.4g}"


def service_in_words(row: Mapping[Any, Any], within: float | None, scenario: Scenario) -> str:
    """The measures of a whole run as a clause."""
    if math.isnan(row["p_wait"]):
        return "nobody arrives"
    parts = [f"{row['p_wait']:.1%} wait"]
    if within is not None:
        limit = length_in_words(within, scenario)
        parts.insert(0, f"{row['service_level']:.1%} are answered within {limit}")
    for name, verb in (("p_abandon", "abandon"), ("p_blocked", "are blocked")):
        if row[name] > 0:
            parts.append(f"{row[name]:.1%} {verb}")
    if not math.isnan(row["mean_wait"]):
        parts.append(f"the mean wait is {length_in_words(row['mean_wait'], scenario)}")
    return ", ".join(parts)
