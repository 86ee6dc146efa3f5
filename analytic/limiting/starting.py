"""Scenarios that start in their limiting regime: their cycle and their solution."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...models.errors import GuaranteeError, QueueboundsError
from ...models.formulas.periods import common_period
from ...models.queues.multiserver import Multiserver
from ...models.scenarios.scenario import Scenario
from ..bounds.repetition import repetition
from ..solver.forward import solve_scenario
from ..solver.solution import Solution
from .regime import limiting_regime

_LONGEST_CYCLE = 25  # horizons; a scenario that sees less of a cycle is not about it
OTHERWISE = "start from a number instead, as with --start 0"


def cycle_of(scenario: Scenario) -> float:
    """The period with which rates and servers repeat from t = 0, which is 0 if they are constant.

    Raises GuaranteeError if there is none.
    """
    late = repetition(scenario.chain, scenario.period)
    stations = scenario.queue.stations
    laws = [station.law.schedule.period for station in stations if station.law]
    if late is not None and late.since == 0:
        cycle = common_period([late.chain.period or 0.0, *laws], rough=not late.proven)
        if cycle is not None:
            return cycle
    changing = [key for key, rate in scenario.queue.rates().items() if rate.rough_period is None]
    changing += ["the laws of service"] * (None in laws)
    changing += ["servers"] * (scenario.chain.schedule.period is None)
    cause = f"none is shown for {' and '.join(changing)}" if changing else "they share none"
    raise GuaranteeError(
        f'start = "limit" needs rates and servers that are constant or have a period, and {cause}; '
        f'give steps their period, like period = "24h", and any other under [run], or {OTHERWISE}'
    )


@contextmanager
def in_the_limit(scenario: Scenario) -> Iterator[float]:
    """Gives the cycle, and says of a refusal inside that the start is its cause."""
    if scenario.reached is not None:
        raise GuaranteeError(
            f'start = "limit" does not go with until, which stops the queue for good; {OTHERWISE}'
        )
    cycle = cycle_of(scenario)
    try:
        yield cycle
    except GuaranteeError as error:
        raise GuaranteeError(f'start = "limit": {error}, or {OTHERWISE}') from None


def solve_from_start(scenario: Scenario) -> Solution:
    """Solve a scenario on its own times, from its own start, which may be the limiting regime."""
    if not scenario.starts_in_limit:
        return solve_scenario(scenario)
    with in_the_limit(scenario):
        return limiting_regime(scenario, scenario.times)


def unhindered(scenario: Scenario) -> Scenario:
    """A `multiserver` scenario with unlimited servers and room."""
    return scenario.replace(queue=scenario.queue.replace(servers=math.inf, capacity=None))


def _left_over(scenario: Scenario) -> float:
    """The mean number present after one cycle from empty, or 0 if the rates do not repeat."""
    queue = scenario.queue
    if isinstance(queue, Multiserver) and (queue.law or queue.servers.period is None):
        scenario = unhindered(scenario)  # for the offered load
    cycle = cycle_of(scenario) or scenario.horizon
    if cycle > _LONGEST_CYCLE * scenario.horizon:
        return 0.0
    return float(solve_scenario(scenario.replace(times=[cycle], tolerance=1e-4)).mean[0])


def empty_start_notes(scenario: Scenario) -> list[str]:
    """A warning if the scenario starts empty, although its rates repeat and leave it occupied."""
    if any(scenario.origin) or scenario.starts_in_limit or scenario.reached is not None:
        return []
    with suppress(QueueboundsError):
        if 1 <= (present := _left_over(scenario)) < math.inf:
            return [
                f"The scenario starts empty, but its rates repeat and about {present:,.0f} "
                f"{'remains' if round(present) == 1 else 'remain'} at the end of a "
                f"{'cycle' if scenario.period != 0 else 'run'}. Unless the system is emptied in "
                'between, the first intervals look too quiet: give start = "limit" under [run], '
                "or --start limit."
            ]
    return []
