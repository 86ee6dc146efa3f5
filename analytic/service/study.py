"""A scenario as a planner looks at it: by interval, and by kind of day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.errors import InputError, quoted, suggestion
from ...models.rates.forms import Steps
from ...models.scenarios.scenario import Scenario
from .desk import Desk, Totals, shares
from .occupancy import ratio

DAYS = ("quiet", "typical", "busy")


@dataclass(frozen=True, eq=False)
class Study:
    """`within` is the target time to answer, `edges` bound the intervals, `day` is of `DAYS`."""

    scenario: Scenario
    within: float | None
    edges: Floats
    day: str

    def factor(self, day: str) -> float:
        """The factor on the arrival rate for a kind of day."""
        if day not in DAYS:
            raise InputError(f"day: unknown day {quoted(day)}; {suggestion(str(day), DAYS)}")
        if day == "typical":
            return 1.0
        if self.scenario.demand is None or "arrival" not in self.scenario.queue.rates():
            raise InputError(
                f"day: the scenario does not say what a {day} day is; make it with fit, or add "
                f"a [demand] table with {day} = the factor on the arrival rate"
            )
        return float(getattr(self.scenario.demand, day))

    def with_demand(self, factor: float) -> Scenario:
        """The scenario with its arrivals scaled."""
        if factor == 1:
            return self.scenario
        return self.scenario.replace(queue=self.scenario.queue.scaled("arrival", factor))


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
