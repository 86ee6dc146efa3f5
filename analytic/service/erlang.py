"""Erlang's stationary models, by which staffing is often set one interval at a time."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from ...models.arrays import Floats
from ...models.errors import LimitError
from ...models.queues.multiserver import Multiserver
from ...models.rates.forms import constant
from ...models.rates.pieces import piecewise
from ..solver.integrator import MAX_STATES
from .days import Blend
from .desk import Desk, service_at
from .factors import TYPICAL
from .outlook import Outlook
from .staffing import MAX_STAFF, Target, least


def erlang_c(
    arrival: float, service: float, servers: int, within: float
) -> dict[str, float] | None:
    """The measures of M/M/S, or None if it is unstable."""
    spare = servers * service - arrival
    if spare <= 0:
        return None
    load = arrival / service
    loss = math.exp(xlogy(servers, load) - load - gammaln(servers + 1)) / pdtr(servers, load)
    delay = loss / (1 - load / servers * (1 - loss))
    late = delay * math.exp(-spare * within)
    measures = {"p_wait": delay, "service_level": 1 - late, "mean_wait": delay / spare}
    return measures | {"p_abandon": 0.0, "p_blocked": 0.0}


def _stationary(arrival: float, service: float, patience: float, servers: int) -> Floats:
    size = 2 * servers + 64
    while size <= MAX_STATES:
        states = np.arange(1, size)
        leaving = service * np.minimum(states, servers) + patience * np.maximum(states - servers, 0)
        logs = np.r_[0.0, np.cumsum(np.log(arrival / leaving))]
        law = np.exp(logs - logs.max())
        if law[-1] < 1e-18:
            return law / law.sum()
        size *= 2
    raise LimitError(f"Erlang A passes the limit of {MAX_STATES:,} states; lower the rates")


def erlang_a(
    arrival: float, service: float, patience: float, servers: int, within: float
) -> dict[str, float] | None:
    """The measures of M/M/S with abandonment, or None if it is unstable."""
    if not patience or not service:
        return erlang_c(arrival, service, servers, within)
    queue = Multiserver(arrival=arrival, service=service, servers=servers, abandonment=patience)
    desk = Desk(queue, [], TYPICAL, Outlook.of(queue, 1.0), 1.0, within)
    law = _stationary(arrival, service, patience, servers)[None]
    measures = service_at(desk, np.zeros(1), Blend(law, law))[0]
    return {name: float(values[0]) for name, values in measures.items()}


def erlang_plan(
    queue: Multiserver, within: float | None, edges: Floats, target: Target, patient: bool
) -> list[int] | None:
    """The least servers for each interval at its mean rates: by Erlang C if `patient`, else by A.

    None if an interval has arrivals but no service, so that no stationary answer exists.
    """
    rates = [queue.arrival, queue.service, (not patient and queue.abandonment) or constant(0.0)]
    totals = piecewise(rates, float(edges[-1])).integral(edges)[0]
    means = np.maximum(np.diff(totals, axis=0), 0.0) / np.diff(edges)[:, None]
    means[means < 1e-12 * means.max(axis=0)] = 0.0
    if ((means[:, 0] > 0) & (means[:, 1] == 0)).any():
        return None

    @cache
    def level(arrival: float, service: float, patience: float) -> int:
        def enough(servers: int) -> bool:
            measures = erlang_a(arrival, service, patience, servers, within or 0.0)
            return measures is not None and bool(target.met(measures))

        return least(enough, int(min(arrival / service, MAX_STAFF))) if arrival else 0

    return [level(*row) for row in means.tolist()]
