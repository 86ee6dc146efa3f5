"""Factors on the arrival rate: a few that stand for many, and those that swamp the servers."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...models.arrays import Floats
from ...models.queue import Queue
from ...models.queues.multiserver import Multiserver
from ...models.rates.forms import constant
from ...models.rates.pieces import piecewise
from ...models.scenarios.scenario import Scenario

MAX_LEVELS = 16
_USUAL_LEVELS = 12


class Mix(NamedTuple):
    """Rising factors, and the share of the days that has each."""

    factors: Floats
    weights: Floats

    @classmethod
    def of(cls, factors: float | Floats) -> "Mix":
        """Equally likely factors."""
        distinct, counts = np.unique(factors, return_counts=True)
        return cls(distinct.astype(float), counts / counts.sum())

    @property
    def mean(self) -> float:
        return float(self.factors @ self.weights)

    @property
    def shares(self) -> Floats:
        """The share of all arrivals that comes on each kind of day."""
        return self.factors * self.weights / self.mean

    def condensed(self, count: int) -> "Mix":
        """At most `count` factors with the same first 2 `count` - 1 moments: Gauss's rule."""
        if len(self.factors) <= count:
            return self
        basis, diagonal, beside = [np.sqrt(self.weights)], [], []
        for _ in range(count):  # Lanczos's process
            vector, known = self.factors * basis[-1], np.array(basis)
            diagonal.append(vector @ basis[-1])
            for _ in range(2):
                vector = vector - known.T @ (known @ vector)
            beside.append(np.linalg.norm(vector))
            if beside[-1] < 1e-9 * self.factors[-1]:
                break
            basis.append(vector / beside[-1])
        nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
        return Mix(np.clip(nodes, self.factors[0], self.factors[-1]), vectors[0] ** 2)


TYPICAL = Mix.of(1.0)


def arrival_keys(queue: Queue) -> list[str]:
    """The rates that a factor scales."""
    return [key for key in queue.rates() if key.rpartition(" ")[2] == "arrival"]


def with_demand(scenario: Scenario, factor: float) -> Scenario:
    """The scenario with its arrivals scaled."""
    if factor == 1:
        return scenario
    queue = scenario.queue
    for key in arrival_keys(queue):
        queue = queue.scaled(key, float(factor))
    return scenario.replace(queue=queue)


def levels_needed(scenario: Scenario, mix: Mix) -> int:
    """Enough factors that neighbours differ by no more than chance does, whatever the servers."""
    queue = scenario.queue
    if not isinstance(queue, Multiserver):
        return _USUAL_LEVELS
    pieces = piecewise([queue.arrival, queue.service], scenario.horizon)
    arrivals, services = pieces.integral(scenario.horizon)[0][0]
    load = pieces.high[:, 0].max() * scenario.horizon / services if services > 0 else arrivals
    count = 3 + 1.7 * math.sqrt(load) * np.ptp(np.sqrt(mix.factors))
    if scenario.starts_in_limit and queue.abandonment is None and queue.capacity is None:
        count *= 1.5  # the measures have a kink where the servers are swamped
    return min(math.ceil(count), MAX_LEVELS)


class Headroom(NamedTuple):
    """Arrivals times `swamping` or more have no limiting regime. From `near` on it is remote."""

    swamping: float = math.inf
    near: float = math.inf

    @classmethod
    def of(cls, queue: Queue, cycle: float) -> "Headroom":
        """For rates that repeat with `cycle`. Other kinds than `multiserver` get no limit."""
        if not isinstance(queue, Multiserver) or queue.capacity is not None:
            return cls()
        rates = [queue.arrival, queue.service, queue.abandonment or constant(0.0)]
        pieces = piecewise(rates, cycle or 1.0, [queue.servers])
        edges = pieces.edges
        arrivals, services, patience = np.diff(pieces.integral(edges)[0], axis=0).T
        servers = np.where(services > 0, queue.servers.on(edges[:-1], edges[1:]), 0.0)
        if patience.sum() > 0 or arrivals.sum() <= 0:
            return cls()
        swamping = float(servers @ services / arrivals.sum()) * (1 - 1e-12)
        spare = 0.1 / math.sqrt(max(servers.mean(), 100))
        return cls(swamping, swamping * (1 - spare))
