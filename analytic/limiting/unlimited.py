"""The limiting regime under unlimited servers, for any law of service.

It is Poisson, with the mean of arrivals that have always been coming.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models.chain import Chain
from ...models.errors import GuaranteeError
from ...models.laws import ServiceLaws
from ...models.rates.forms import Rate, Steps, constant
from ...models.scenarios.scenario import Scenario
from ...models.stations import Station
from ..bounds.repetition import repetition
from ..bounds.timeline import check_rates
from ..solver.solution import Solution
from ..solver.unlimited.counts import counts_solution
from ..solver.unlimited.routes import station_means, unlimited_stations


class Late(NamedTuple):
    """The stations as they are from `since` on. `period` is 0 if they are constant."""

    stations: tuple[Station, ...]
    period: float
    since: float
    proven: bool


def demand_of(station: Station) -> tuple[Rate, ServiceLaws]:
    """The arrivals from outside at one of `unlimited_stations`, and its laws."""
    assert station.law is not None
    return station.arrival or constant(0), station.law


def late_stations(scenario: Scenario) -> Late:
    """Raises GuaranteeError unless the arrivals and the laws repeat, at least after some time.

    The scenario's chain will not do: it cannot tell apart two laws with the same mean.
    """
    stations = unlimited_stations(scenario)
    rates = [
        rate for arrival, laws in map(demand_of, stations) for rate in (arrival, laws.schedule)
    ]
    names = [name for _ in stations for name in ("arrival", "service_time")]
    chain = Chain(tuple(names), tuple(rates), ((),))
    if (late := repetition(chain, scenario.period)) is None:
        raise GuaranteeError(
            "no limiting regime can be given: the arrival rate and the laws of service are not "
            "constant and show no period, even after some time. If they do repeat, give the period "
            "under [run], or with their steps"
        )
    if late.since > 0:
        check_rates(chain, late.since)
    check_rates(late.chain, late.chain.period or 1.0)
    found = []
    for station, arrival, schedule in zip(
        stations, late.chain.rates[::2], late.chain.rates[1::2], strict=True
    ):
        assert isinstance(schedule, Steps)
        laws = replace(demand_of(station)[1], schedule=schedule)
        found.append(replace(station, arrival=station.arrival and arrival, law=laws))
    return Late(tuple(found), late.chain.period or 0.0, late.since, late.proven)


def unlimited_regime(scenario: Scenario, times: ArrayLike | None = None) -> Solution:
    """`limiting_regime`, for a scenario that `is_unlimited`."""
    late = late_stations(scenario)
    if times is None:
        period = late.period if late.since else max(scenario.period or 0.0, late.period)
        times = np.linspace(0, period, max(len(scenario.times), 2) if period else 1)
    times = np.atleast_1d(np.asarray(times, dtype=float))
    means = station_means(late.stations, times, late.period or 1.0, in_limit=True)
    return counts_solution(scenario, means, times, late.proven)


def solve_from_limit(scenario: Scenario) -> Solution:
    """The scenario on its own times, if before 0 its late rates have always held."""
    late, times, end = late_stations(scenario), scenario.times, scenario.horizon
    means = station_means(late.stations, times, late.period or 1.0, in_limit=True)
    if late.since:
        since_0 = station_means(late.stations, times, late.period or 1.0)
        own = station_means(unlimited_stations(scenario), times, end)
        means = [a.less(b).plus(c) for a, b, c in zip(means, since_0, own, strict=True)]
    return counts_solution(scenario, means, times, late.proven)
