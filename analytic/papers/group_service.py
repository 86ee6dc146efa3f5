"""Zeifman, Satin, Shilova, Korolev, Bening and Shorgin on group service, and the ordinary queue.

The rate of decay is min(1, c) service - (1 / delta - 1) arrival. For group service c is the sum of
(1 - delta^k) / k over k up to the servers, and for the ordinary queue it is servers (1 - delta).
The printed rate (3) is the case c <= 1, which the proof ensures by its choice of delta.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...models.arrays import Floats
from ...models.queues.group_service import GroupService
from ...models.queues.multiserver import Multiserver
from ...models.rounding import UPWARD, exp_above, log_of
from ..bounds.bound import MEASURES, Bound, Hypothesis
from .setting import TRUNCATION_ERROR, Setting, least_top
from .tail_weights import TailWeights, log_norm_of_start

CONSTANTS = ("delta", "M", "a", "top")
_PAPER = "Zeifman et al., group services"
_SINGLE_TERMS = 256


def group_sum(servers: float) -> Callable[[float], float]:
    """For each delta, a lower bound on the sum of (1 - delta^k) / k over k up to `servers`.

    The terms are convex in k, so a block of them is at least its length times the middle one.
    """
    if math.isinf(servers):
        return lambda _: math.inf
    blocks = np.floor(np.geomspace(1, servers + 1, 1024))
    ends = np.r_[np.arange(1, _SINGLE_TERMS + 2), blocks, servers + 1]
    edges = np.unique(np.minimum(ends, servers + 1))
    middles = (edges[:-1] + edges[1:] - 1) / 2
    weights = np.diff(edges) / middles
    return lambda delta: float(-np.expm1(middles * math.log(delta)) @ weights)


def group_service_bounds(setting: Setting) -> list[Bound]:
    """Theorems 1 to 3, both corollaries and the truncation bound, at the fewest servers on duty."""
    queue = setting.scenario.queue
    assert isinstance(queue, GroupService)
    return _bounds(setting, "group-service", group_sum(min(queue.servers.values)))


def ordinary_bounds(setting: Setting) -> list[Bound]:
    """The same for the M_t/M_t/S queue; the paper has neither abandonment nor a capacity."""
    queue = setting.scenario.queue
    assert isinstance(queue, Multiserver)
    if queue.abandonment is not None or queue.capacity is not None:
        return []
    servers = min(queue.servers.values)
    return _bounds(setting, "ordinary", lambda delta: servers * (1 - delta))


def _bounds(setting: Setting, label: str, service_share: Callable[[float], float]) -> list[Bound]:
    def shares(delta: float) -> Floats:
        service = min(1.0, service_share(delta)) * (1 - 1e-14)
        return setting.shares(service=service, arrival=-min((1 - delta) / delta, 1e100))

    method = TailWeights(setting, shares, mean_factor=2)
    method = replace(method, constants=method.fastest())
    theorem = 2 if setting.period == 0 else 3
    corollaries = {"l1": "first corollary, (13)", "mean": "second corollary, (14) with W corrected"}
    return [
        *(
            method.convergence(
                measure,
                f"{label}/theorem-1-{measure}",
                f"{_PAPER}, Theorem 1 with its side condition, {corollaries[measure]}",
            )
            for measure in MEASURES
        ),
        *(
            method.limit(
                measure,
                f"{label}/theorem-{theorem}-{measure}",
                f"{_PAPER}, Theorem {theorem}, with the regime's norm as in (25)",
            )
            for measure in MEASURES
        ),
        *_truncation(method, label),
    ]


def _truncation(method: TailWeights, label: str) -> list[Bound]:
    """Bounds through the expected number of arrivals that find the truncated queue full.

    The mean of g(X) is at most M g(start) + K M / a, so P(X = top) is at most that over g(top).
    Each lost arrival moves the law by at most 2 and the mean by at most 1.
    """
    setting, peak = method.setting, method.arrival_peak()
    arrivals = setting.decay(setting.shares(arrival=1))
    log_aim = math.log(TRUNCATION_ERROR / 2) - float(log_of(arrivals.limits(setting.horizon)[1][0]))

    def rough_log_norm(delta: float) -> float:
        start = setting.rough_log_factor(method.shares(delta))
        start += log_norm_of_start(delta, setting.start)
        return float(np.logaddexp(max(start, -700.0), method.rough_log_regime(delta, peak)))

    def cost(delta: float) -> float:
        if "top" in setting.fixed:
            return rough_log_norm(delta) - log_norm_of_start(delta, int(setting.fixed["top"]))
        needed = rough_log_norm(delta) - min(log_aim, 700.0) + math.log((1 - delta) / delta)
        return float(np.logaddexp(0.0, needed)) / -math.log(delta)

    delta = setting.choose_delta(cost)
    log_regime, envelope = method.log_regime(delta)
    log_start = math.log(envelope.factor) + log_norm_of_start(delta, setting.start)
    log_norm = float(np.logaddexp(log_start, log_regime)) if log_regime < math.inf else math.inf
    top = int(
        setting.fixed.get("top")
        or least_top(setting.start, lambda n: log_norm - log_norm_of_start(delta, n) <= log_aim)
    )
    full = UPWARD * float(exp_above(np.clip(log_norm - log_norm_of_start(delta, top), -700, 0)))

    def curve(factor: float) -> Callable[[Floats], Floats]:
        return lambda times: factor * full * arrivals.limits(times)[1]

    return [
        Bound(
            f"{label}/truncation-{measure}",
            f"{_PAPER}, the example's truncation bound, derived for any rates",
            "truncation",
            measure,
            curve(2 if measure == "l1" else 1)
            if log_norm < math.inf and setting.start <= top
            else None,
            (envelope.hypothesis, Hypothesis("the start is at most top", setting.start <= top)),
            {"delta": delta, "top": top, **envelope.constants},
        )
        for measure in MEASURES
    ]
