"""Which queues have Poisson counts, and the mean of each station's count.

Nobody waits, so each customer takes a way through the stations, unaffected by the others. A station
holds those whose way has reached it, less those whose way has passed it.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from ....models.arrays import EPS, Floats
from ....models.laws import Law, ServiceLaws
from ....models.rates.forms import constant
from ....models.scenarios.scenario import Scenario
from ....models.stations import Station
from .means import Arrivals, Mean
from .survival import is_smooth, stiffness

# Past these, a network is left to its chain.
MAX_WAYS = 200
MAX_SUMS = 24  # different sums of random times; each takes a few tenths of a second
MAX_IN_A_ROW = 5  # each multiplies the error by about 5
MAX_STIFFNESS = 400  # about the sum of (mean / sd)^2 along a way


class _Way(NamedTuple):
    """From the station `source`: fixed times that add up to `delay`, and one of each of `laws`."""

    source: int
    delay: float = 0.0
    laws: tuple[Law, ...] = ()

    def then(self, law: Law) -> "_Way":
        if law.family == "fixed":
            return self._replace(delay=self.delay + law.mean)
        return self._replace(laws=(*self.laws, law))


def _alone(law: Law) -> ServiceLaws:
    return ServiceLaws((law,), constant(0))


def _with_law(station: Station) -> Station:
    """Exponential service at a constant rate is a law too."""
    if station.law is not None or not (rate := station.service.constant):
        return station
    return replace(station, law=_alone(Law("exponential", 1 / rate, 1 / rate)))


def _ways(stations: Sequence[Station]) -> list[dict[_Way, float]] | None:
    """The chance of each way to each station. None if that is out of reach, as with feedback."""
    ways: list[dict[_Way, float]] = [defaultdict(float) for _ in stations]
    onward = {place: [to for to, _ in station.routes] for place, station in enumerate(stations)}
    try:
        order = list(TopologicalSorter(onward).static_order())[::-1]
    except CycleError:
        return None
    sums = set()
    for place in order:
        station = stations[place]
        if station.law is None or (len(station.law.laws) > 1 and (ways[place] or station.routes)):
            return None
        if station.arrival is not None:
            ways[place][_Way(place)] = 1.0
        for way, chance in ways[place].items():
            after = way.then(station.law.laws[0])
            sums |= {after.laws} if len(after.laws) > 1 else set()
            for to, share in station.routes:
                ways[to][after] += chance * share
        if sum(map(len, ways)) > MAX_WAYS or len(sums) > MAX_SUMS:
            return None
    for laws in sums:
        if len(laws) > MAX_IN_A_ROW or not all(map(is_smooth, laws)):
            return None
        if sum(map(stiffness, laws)) > MAX_STIFFNESS:
            return None
    return ways


def unlimited_stations(scenario: Scenario) -> tuple[Station, ...]:
    """The stations, each with its law. There are none unless the scenario can be solved here."""
    stations = scenario.queue.stations
    if scenario.reached is not None or all(station.law is None for station in stations):
        return ()
    if any(s.servers.constant != math.inf or s.capacity is not None for s in stations):
        return ()
    stations = tuple(map(_with_law, stations))
    return () if (len(stations) > 1 and scenario.start) or _ways(stations) is None else stations


def is_unlimited(scenario: Scenario) -> bool:
    """Whether the scenario is solved here, with its real laws, and not through its chain."""
    return bool(unlimited_stations(scenario))


def is_solved_as_given(scenario: Scenario) -> bool:
    """Whether the solver has the scenario's own laws of service, and no fit in their place."""
    return not scenario.queue.stand_ins() or is_unlimited(scenario)


def is_beyond_chain(scenario: Scenario) -> bool:
    """Whether the solver has the real laws of service, though the chain has only their fits."""
    return bool(scenario.queue.stand_ins()) and is_unlimited(scenario)


def is_one_count(scenario: Scenario) -> bool:
    """Whether results are those of a chain of one count. Such a chain may only be a law's fit."""
    return not (scenario.chain.several or is_unlimited(scenario))


def station_means(
    stations: Sequence[Station], times: Floats, end: float, in_limit: bool = False
) -> list[Mean]:
    """For each of `unlimited_stations`, the mean number present of those who came from outside.

    `end` and `in_limit` are as for `Arrivals`.
    """
    nobody = Mean(np.zeros(len(times)), np.zeros(len(times)))

    def present(way: _Way, laws: ServiceLaws, later: Sequence[Law] = ()) -> Mean:
        rate = stations[way.source].arrival or constant(0)
        doubt = len(stations) * way.delay  # it is a sum
        return Arrivals(rate, laws, end, later).present(times, in_limit, way.delay, doubt)

    @cache
    def on_the_way(way: _Way) -> Mean:
        """Those who are past the way's fixed times, if these came first, but not past the rest."""
        return present(way, _alone(way.laws[0]), way.laws[1:]) if way.laws else nobody

    means = []
    for station, ways in zip(stations, _ways(stations) or (), strict=True):
        total, laws = nobody, station.law
        assert laws is not None
        for way, chance in ways.items():
            if way.laws:
                here = on_the_way(way.then(laws.laws[0]))
                here = here.plus(present(way, laws)) if laws.laws[0].family == "fixed" else here
                here = here.less(on_the_way(way))
            else:
                here = present(way, laws)
            total = total.plus(here.scaled(chance))
        means.append(Mean(total.value, total.error + 2 * len(stations) ** 2 * EPS * total.value))
    return means


def stand_in_notes(scenario: Scenario) -> list[str]:
    """What a solved result must say, if it rests on a chain that only fits the laws of service."""
    if is_solved_as_given(scenario):
        return []
    fits = "; ".join(scenario.queue.stand_ins())
    note = f"This rests on a phase-type fit, a stand-in for the real law: {fits}."
    return [f"{note} The errors cover only the fit."]
