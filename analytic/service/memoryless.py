"""Exponential service that stands in for a law, where waits are followed or staff is planned.

With unlimited servers the number present is Poisson under any law, so a service rate that gives the
same mean at each time gives the same law. With many servers it stays near. Where arrivals are
steady that rate is one over the mean service time.
"""

import numpy as np
from scipy.special import exprel

from ...models.arrays import Floats
from ...models.queues.multiserver import Multiserver
from ...models.rates.forms import Steps
from ...models.rates.pieces import piecewise
from ...models.scenarios.scenario import Scenario
from ..limiting.starting import cycle_of, solve_from_start, unhindered

_USUAL_CELLS = 336
_FASTEST = 5.0  # times the rate of the shortest mean; the last few of a fixed stay go all at once
_EMPTY = 1e-6


def _cells(queue: Multiserver, end: float) -> Floats:
    """Edges at each step of the arrivals or the law, and half a stay apart if those are few."""
    assert queue.law is not None
    steps = [rate.breaks(end) for rate in (queue.arrival, queue.law.schedule)]
    edges = np.unique(np.concatenate([[0.0, end], *steps]))
    edges = edges[np.r_[True, np.diff(edges) > 1e-9 * end]]
    longest = max(min(law.mean for law in queue.law.laws) / 2, end / _USUAL_CELLS)
    longest = longest if isinstance(queue.arrival, Steps) else end / _USUAL_CELLS
    parts = np.ceil(np.diff(edges) / longest - 1e-9).astype(int).clip(1)
    inner = (np.linspace(edges[i], edges[i + 1], n + 1)[:-1] for i, n in enumerate(parts))
    return np.concatenate([*inner, [end]])


def _matching(queue: Multiserver, edges: Floats, present: Floats) -> Floats:
    """On each cell, the rate that leads from the mean `present` at one edge to that at the next."""
    assert isinstance(queue.service, Steps)
    lengths, usual = np.diff(edges), queue.service.on(edges[:-1], edges[1:])
    come = np.diff(piecewise([queue.arrival], edges[-1]).integral(edges)[0][:, 0])
    low, high = 0 * lengths, _FASTEST * max(queue.service.values) * lengths
    for _ in range(40):
        decay = (low + high) / 2
        slow = present[:-1] * np.exp(-decay) + come * exprel(-decay) > present[1:]
        low, high = np.where(slow, decay, low), np.where(slow, high, decay)
    return np.where(present[:-1] + come > _EMPTY, low / lengths, usual)


def memoryless(scenario: Scenario) -> Scenario:
    """The `multiserver` scenario with that service rate in place of its law, if it has one."""
    queue = scenario.queue
    if not isinstance(queue, Multiserver) or queue.law is None:
        return scenario
    free = unhindered(scenario)
    cycle = cycle_of(free) if scenario.starts_in_limit else None
    rate = queue.law.rate
    if cycle != 0:
        edges = _cells(queue, cycle or scenario.horizon)
        free = free.replace(times=edges, tolerance=1e-6, start="limit" if cycle else free.start)
        times, rates = edges.tolist(), _matching(queue, edges, solve_from_start(free).mean).tolist()
        if cycle:
            rate = Steps(tuple(times[:-1]), tuple(rates), cycle)
        else:
            rate = Steps(tuple(times), (*rates, float(rate(scenario.horizon))))
    period = {} if cycle else {"period": None}
    return scenario.replace(queue=queue.replace(service=rate), **period)
