"""Small simulators, each with a common mistake that can be switched on.

`FAULTS[name].samples(paths, seed)` gives what `check` takes; with `faulty=False` the same code
runs without the mistake. None of it uses the package's own engines.
"""

import heapq
import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from queuebounds import Catastrophe, Multiserver, Scenario, Skipping

HORIZON = 10
TIMES = np.linspace(0, HORIZON, 41)
SERVERS, CAPACITY, PATIENCE = 3, 6, 2.0

DESK = Scenario(
    Multiserver(
        arrival="3 * (1 + sin(pi*t))",
        service="1 + cos(pi*t) / 2",
        servers=SERVERS,
        abandonment=1 / PATIENCE,
        capacity=CAPACITY,
    ),
    times=TIMES,
)
CRASHES = Scenario(
    Catastrophe(arrival="3 * (1 + sin(pi*t))", service=2, servers=1, catastrophe=0.5), times=TIMES
)
SKIPPING = Scenario(Skipping(arrival=1, service=1, batch={"geometric": 0.5}), times=TIMES)
SELF_SERVICE = Scenario(
    Multiserver(arrival="3 * (1 + sin(pi*t))", service=1, servers="inf"), times=TIMES
)
COUNTER = Scenario(Multiserver(arrival="3 * (1 + sin(pi*t))", service=4, servers=1), times=TIMES)

Stays = list[tuple[float, float]]  # each customer's arrival and exit


class Streams(NamedTuple):
    """The random numbers of one replication."""

    arrivals: random.Random
    rest: random.Random


def arrival_rate(t: float) -> float:
    return 3 * (1 + math.sin(math.pi * t))


def service_rate(t: float) -> float:
    return 1 + math.cos(math.pi * t) / 2


def next_event(rng: random.Random, t: float, rate: Callable[[float], float], bound: float) -> float:
    """The first event after t, by thinning."""
    while True:
        t += rng.expovariate(bound)
        if rng.random() * bound < rate(t):
            return t


def arrivals(rng: random.Random, fault: str) -> list[float]:
    times, t = [], 0.0
    while True:
        if fault == "frozen arrivals":
            t += rng.expovariate(max(arrival_rate(t), 1e-9))
        elif fault == "late rate":
            t = next_event(rng, t, lambda now: arrival_rate(math.floor(now * 10) / 10), 6)
        elif fault == "five percent":
            t = next_event(rng, t, lambda now: 1.05 * arrival_rate(now), 6.3)
        else:
            t = next_event(rng, t, arrival_rate, 4.5 if fault == "low bound" else 6)
        if t > HORIZON:
            return times
        times.append(t)


def service_end(rng: random.Random, start: float, fault: str) -> float:
    if fault == "frozen service":
        return start + rng.expovariate(service_rate(start))
    if fault == "mean for rate":
        return next_event(rng, start, lambda t: 1 / service_rate(t), 2)
    if fault == "two stages":
        halfway = next_event(rng, start, lambda t: 2 * service_rate(t), 3)
        return next_event(rng, halfway, lambda t: 2 * service_rate(t), 3)
    return next_event(rng, start, service_rate, 1.5)


def service_time(rng: random.Random, mean: float, fault: str) -> float:
    if fault == "lognormal":  # with the mean and the variance of the exponential
        return mean * rng.lognormvariate(-math.log(2) / 2, math.sqrt(math.log(2)))
    return rng.expovariate(1 / mean)


def self_service(rng: Streams, fault: str) -> Stays:
    """A server for everyone."""
    return [(t, t + service_time(rng.rest, 1, fault)) for t in arrivals(rng.arrivals, fault)]


def counter(rng: Streams, fault: str) -> Stays:
    """One server, and a waiting room without limit."""
    free, stays = 0.0, []
    for t in arrivals(rng.arrivals, fault):
        free = max(t, free) + service_time(rng.rest, 1 / 4, fault)
        stays.append((t, free))
    return stays


def desk(streams: Streams, fault: str) -> Stays:
    """Several servers, a waiting room of limited size, and customers who give up."""
    free, stays, rng = [0.0] * SERVERS, [], streams.rest
    room = CAPACITY + 1 if fault == "capacity" else CAPACITY
    for t in arrivals(streams.arrivals, fault):
        if sum(end > t for _, end in stays) >= room:
            continue
        start, deadline = max(t, free[0]), t + rng.expovariate(1 / PATIENCE)
        if deadline < start:
            stays.append((t, deadline))
            continue
        end = service_end(rng, start, fault)
        if fault == "leaves service":
            end = min(end, deadline)
        heapq.heapreplace(free, end)
        stays.append((t, end))
    return stays


def crashes(streams: Streams, fault: str) -> Stays:
    """One server, and catastrophes that remove everyone."""
    present: list[float] = []
    stays, t, rng = [], 0.0, streams.rest
    while (t := t + rng.expovariate(8.5)) < HORIZON:
        draw = 8.5 * rng.random()
        if draw < 0.5:
            spared = 1 if fault == "spared" else 0
            stays += [(came, t) for came in present[spared:]]
            del present[spared:]
        elif draw < 2.5:
            if present:
                stays.append((present.pop(0), t))
        elif draw < 2.5 + arrival_rate(t):
            present.append(t)
    return stays + [(came, math.nan) for came in present]


def skipping(streams: Streams, fault: str) -> Stays:
    """One server, and batches that replace those present if they outnumber them."""
    present: list[float] = []
    stays, t, rng = [], 0.0, streams.rest
    while (t := t + rng.expovariate(2)) < HORIZON:
        if rng.random() < 0.5:
            if present:
                stays.append((present.pop(0), t))
            continue
        size = 0 if fault == "batch from zero" else 1
        while rng.random() < 0.5:
            size += 1
        if size >= len(present) if fault == "not strict" else size > len(present):
            stays += [(came, t) for came in present]
            present = [t] * size
    return stays + [(came, math.nan) for came in present]


def on_grid(stays: Stays, fault: str) -> np.ndarray:
    """The number present at each of TIMES."""
    came, left = np.sort(np.reshape(stays, (-1, 2)), axis=0).T
    looks = TIMES
    if fault == "after next event":
        events = np.sort(np.r_[came, left[left < HORIZON], HORIZON])
        looks = np.r_[0, events[np.searchsorted(events, TIMES[1:])]]
    if fault == "last missed":
        looks = np.r_[TIMES[:-1], TIMES[-2]]
    return np.searchsorted(came, looks, "right") - np.searchsorted(left, looks, "right")


@dataclass(frozen=True)
class Fault:
    """A mistake, and the simulator and scenario that show it."""

    key: str
    scenario: Scenario = DESK
    simulator: Callable[[Streams, str], Stays] = desk
    records: bool = False
    group: int = 1  # of neighbouring replications that share their arrivals

    def streams(self, path: int, paths: int, seed: int, fault: str) -> Streams:
        """Each path should have its own."""
        path %= {"one seed": 1, "worker seeds": math.ceil(paths / 4)}.get(fault, paths)
        if fault == "few copies" and path >= max(paths - 3, paths / 2):
            path = paths - 1 - path  # a restarted job runs its first replications again
        rest = random.Random(f"{seed} {path}")
        if fault == "shared arrivals":
            return Streams(random.Random(f"{seed} arrivals {path // self.group}"), rest)
        return Streams(rest, rest)

    def samples(self, paths: int, seed: int, faulty: bool = True) -> np.ndarray | pd.DataFrame:
        """States [path, time], or else one row a customer."""
        fault = self.key if faulty else ""
        runs = [self.simulator(self.streams(k, paths, seed, fault), fault) for k in range(paths)]
        if self.records:
            # A path that nobody entered is listed by a customer who leaves at once.
            rows = [(k, *stay) for k, run in enumerate(runs) for stay in run or [(0.0, 0.0)]]
            return pd.DataFrame(rows, columns=["replication", "arrival", "exit"])
        states = np.array([on_grid(run, fault) for run in runs])
        if fault == "independent":
            # Each time comes from another path: the laws are right, and the times independent.
            return np.random.default_rng(seed).permuted(states, axis=0)
        return states


FAULTS = {
    "arrival rate frozen at each draw": Fault("frozen arrivals"),
    "service rate frozen at the start of service": Fault("frozen service"),
    "thinning bound a quarter too low": Fault("low bound"),
    "arrival rate updated only every 0.1": Fault("late rate"),
    "arrival rate 5% high": Fault("five percent"),
    "service rate used as the mean time": Fault("mean for rate"),
    "Erlang-2 service with the right mean": Fault("two stages"),
    "capacity one too large": Fault("capacity"),
    "customers in service also give up": Fault("leaves service"),
    "state read after the next event": Fault("after next event"),
    "last observation repeats the one before": Fault("last missed"),
    "one seed for every replication": Fault("one seed"),
    "four workers share their seeds": Fault("worker seeds"),
    "three duplicated paths among distinct ones": Fault("few copies"),
    "neighbours share their arrivals in twos": Fault("shared arrivals", group=2),
    "neighbours share their arrivals in threes": Fault("shared arrivals", group=3),
    "neighbours share their arrivals in fours": Fault("shared arrivals", group=4),
    "neighbours share their arrivals in twos, one server": Fault(
        "shared arrivals", COUNTER, counter, group=2
    ),
    "lognormal service, one server": Fault("lognormal", COUNTER, counter),
    "lognormal service, one server, from records": Fault("lognormal", COUNTER, counter, True),
    "lognormal service, unlimited servers": Fault("lognormal", SELF_SERVICE, self_service),
    "lognormal service, unlimited servers, from records": Fault(
        "lognormal", SELF_SERVICE, self_service, True
    ),
    "right marginals drawn independently at each time": Fault("independent"),
    "catastrophe spares the customer in service": Fault("spared", CRASHES, crashes),
    "batch sizes counted from 0": Fault("batch from zero", SKIPPING, skipping),
    ">= for > in skipping": Fault("not strict", SKIPPING, skipping, records=True),
}
