"""A scenario as a planner looks at it: by interval, and by kind of day."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.errors import InputError, LimitError, QueueboundsError, quoted, suggestion
from ...models.rates.forms import Steps
from ...models.rounding import significant
from ...models.scenarios.scenario import Scenario
from .desk import shares
from .factors import TYPICAL, Mix, arrival_keys
from .occupancy import ratio

DAYS = ("quiet", "typical", "busy")
ANY = "any"
MAX_INTERVALS = 2_000


def edges_to(end: float, length: float) -> Floats:
    """The edges of intervals of a length from 0 to `end`. The last may be shorter."""
    if end / length > MAX_INTERVALS:
        raise LimitError(
            f"interval: it makes more than the limit of {MAX_INTERVALS:,}; lengthen it"
        )
    starts = length * np.arange(max(math.ceil(end / length - 1e-6), 1))
    return np.array([*(significant(time, 15) for time in starts), end])


@dataclass(frozen=True, eq=False)
class Study:
    """`within` is the target time to answer, `interval` a length, and `day` is ANY or of DAYS.

    Unless `averaged`, the measures are wanted only at the scenario's times.
    """

    scenario: Scenario
    within: float | None
    interval: float
    day: str
    averaged: bool = True

    @cached_property
    def edges(self) -> Floats:
        """Those of the intervals up to the horizon."""
        return edges_to(self.scenario.horizon, self.interval)

    @cached_property
    def model(self) -> Scenario:
        """The scenario without `of` and `until`, which do not bear on service."""
        plain = self.scenario.counts_all and self.scenario.reached is None
        return self.scenario if plain else self.scenario.replace(of=None, until=None)

    def mix(self, day: str) -> Mix:
        """The factors on the arrival rate for a kind of day."""
        demand, known = self.scenario.demand, (*DAYS, ANY)
        if day not in known:
            raise InputError(f"day: unknown day {quoted(day)}; {suggestion(str(day), known)}")
        if day == "typical":
            return TYPICAL
        if demand is None or not arrival_keys(self.scenario.queue):
            lacking, keys = f"what a {day} day is", f"{day} = the factor"
            if day == ANY:
                lacking, keys = "how days differ", "factors = a list of equally likely factors"
            raise InputError(
                f"day: the scenario does not say {lacking}; make it with fit, or add a [demand] "
                f"table with {keys} on the arrival rate"
            )
        return Mix.of(demand.days() if day == ANY else getattr(demand, day))


def _server_time(servers: Steps, edges: Floats) -> Floats:
    """The integral of a schedule over each interval."""
    points = np.union1d(edges, servers.breaks(edges[-1]))
    areas = servers((points[:-1] + points[1:]) / 2) * np.diff(points)
    return np.add.reduceat(areas, np.searchsorted(points, edges[:-1]))


def interval_table(
    sums: dict[str, Floats], study: Study, servers: Steps, edges: Floats
) -> pd.DataFrame:
    """A row for each interval: t, end, servers, arrivals, the measures, utilisation, queue_mean."""
    offered, lengths = _server_time(servers, edges), np.diff(edges)
    head = {"t": edges[:-1], "end": edges[1:], "servers": offered / lengths}
    queue = {"queue_mean": sums["queued"] / lengths}
    return pd.DataFrame(head | _summed(sums, offered, study) | queue)


def whole_run(
    sums: dict[str, Floats], study: Study, servers: Steps, edges: Floats
) -> dict[str, float]:
    """The arrivals, the measures and the utilisation of all intervals together."""
    sums = {name: values.sum(keepdims=True) for name, values in sums.items()}
    measures = _summed(sums, _server_time(servers, edges).sum(keepdims=True), study)
    return {name: float(values[0]) for name, values in measures.items()}


def _summed(sums: dict[str, Floats], offered: Floats, study: Study) -> dict[str, Floats]:
    return {
        "arrivals": sums["arrivals"],
        **asked(shares(sums), study.within),
        "utilisation": ratio(sums["busy"], offered),
    }


def asked(measures: dict[str, Floats], within: float | None) -> dict[str, Floats]:
    """The measures, less the service level if there is no target time."""
    return {k: v for k, v in measures.items() if within is not None or k != "service_level"}


@contextmanager
def optional(what: str, notes: list[str]) -> Iterator[None]:
    """A refusal inside costs only that part of the answer."""
    try:
        yield
    except QueueboundsError as error:
        notes.append(f"{what} left out: {error}.")
