"""Forgetting where no logarithmic norm shows it: a drift towards the low states, and the computed
overlap of the laws that start from them."""

import math
from typing import NamedTuple

import numpy as np

from ...models.patterns.weights import MAX_LOG_WEIGHT
from ...models.rounding import exp_above
from ..bounds.lognorm import Engine
from ..bounds.norms import Drift
from .forgetting import Forgetting, Memory, logarithmic_memory
from .transitions import Transitions

MAX_OVERLAP_STATES = 2_000
MAX_OVERLAP_WORK = 2e10  # states squared times the events in a period
_FEW_MODES = 4
_ENOUGH = 0.5


class Overlap(NamedTuple):
    """Each `time` takes a `share` off the mean of the distance 1 + beta (V(x) + V(y)).

    V is that of the `drift`. A small finite chain needs none, and has beta = 0.
    """

    drift: Drift | None
    time: float
    share: float
    log_beta: float


def exponential_drifts(engine: Engine, fineness: int = 1) -> list[Drift]:
    """Bounds on exponential moments, for `fineness` ratios in each halving of their logarithm."""
    found, halvings = [], np.arange(12 * fineness) / fineness
    size = 8 if len(engine.modes) <= _FEW_MODES else engine.size
    while size <= max(engine.size, 64):
        steps = min(MAX_LOG_WEIGHT / size, 2.0) / 2.0**halvings
        found += [engine.exponential_drift(math.exp(step), size) for step in steps]
        size *= 2
    return [drift for drift in found if drift is not None]


def settling_drifts(engine: Engine) -> list[Drift]:
    """Moments that stay bounded, found from the drift alone."""
    found = [engine.linear_drift, *exponential_drifts(engine)]
    return [drift for drift in found if drift is not None and drift.settles]


def states_below(drift: Drift, factor: float = 4.0) -> int:
    """How many states have a V of at most `factor` times the drift's level."""
    sums = drift.weights.log_sum(np.arange(MAX_OVERLAP_STATES + 1))
    return int(np.searchsorted(sums, drift.log_level + math.log(factor) + 1e-9, "right"))


def _overlap(engine: Engine, drift: Drift | None, low: int, size: int) -> Overlap | None:
    """The fastest that the mass shared by the laws from the `low` states gives."""
    if size > MAX_OVERLAP_STATES:
        return None
    transitions, found = Transitions(engine.course, size), []
    if transitions.work > MAX_OVERLAP_WORK:
        return None
    for time, matrix, error, _ in transitions.lengthening():
        shared = float(matrix[:low].min(axis=0).sum()) - 2 * error
        pull = 1.0 if drift is None else -math.expm1(-drift.response.damping.mean * time)
        if shared > 0 and drift is None:
            found.append(Overlap(None, time, min(shared, _ENOUGH), -math.inf))
        elif shared > 0 and drift is not None:
            log_beta = math.log(shared / (4 * pull)) - drift.log_level
            found.append(Overlap(drift, time, shared * pull / (2 * (shared + pull)), log_beta))
        if min(shared, pull) > _ENOUGH:
            break
    return min(found, key=lambda overlap: overlap.time / overlap.share, default=None)


def find_overlap(engine: Engine, drifts: list[Drift]) -> Overlap | None:
    """The certificate of Harris, or else that of Doeblin for a small finite chain."""
    top = engine.course.chain.top
    drift = min(drifts, key=states_below, default=None)
    low = MAX_OVERLAP_STATES if drift is None else states_below(drift)
    sizes = [size for size in (low + low // 2 + 16, 4 * low + 64) if top is None or size <= top]
    attempts = [(drift, low, size) for size in sizes if drift is not None]
    for attempt in attempts + ([] if top is None else [(None, top + 1, top + 1)]):
        if (overlap := _overlap(engine, *attempt)) is not None:
            return overlap
    return None


def add_overlap(forgetting: Forgetting, overlap: Overlap) -> None:
    """Use an overlap."""
    drift, time, share, log_beta = overlap
    rate = -math.log1p(-share) / time
    if drift is None:
        forgetting.l1.append(Memory(2 * time / share))
        return
    memory = logarithmic_memory(rate, log_beta, drift.weights.ratio)
    forgetting.l1.append(memory._replace(level=memory.level + 2 * time))
    if drift.weights.ratio == 1:
        swell = max(
            drift.response.damping.log_swell,
            np.logaddexp(0, math.log(2) + log_beta + drift.log_limit),
        )
        factor = float(exp_above(swell)) * time / share
        forgetting.means.append(Memory(factor * float(exp_above(-log_beta)), 0.0, factor))
