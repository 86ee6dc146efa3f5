"""Forgetting where no logarithmic norm shows it: a drift towards the low states, and the computed
overlap of the laws that start from them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.arrays import EPS, Floats
from ...models.chain import Chain
from ...models.patterns.weights import MAX_LOG_WEIGHT
from ...models.progress import progress
from ...models.rounding import exp_above
from ..bounds.lognorm import Engine
from ..bounds.norms import Drift
from ..solver.accuracy import closest_run
from .forgetting import Forgetting, Memory, logarithmic_memory

MAX_OVERLAP_STATES = 2_000
MAX_OVERLAP_WORK = 2e10  # states squared times the events in a period
_TOLERANCE = 1e-13  # for each event in a period
_FEW_MODES = 4
_ENOUGH = 0.5


def settling_drifts(engine: Engine) -> list[Drift]:
    """Moments that stay bounded, found from the drift alone."""
    found = [engine.linear_drift]
    size = 8 if len(engine.modes) <= _FEW_MODES else engine.size
    while size <= max(engine.size, 64):
        steps = min(MAX_LOG_WEIGHT / size, 2.0) / 2.0 ** np.arange(12)
        found += [engine.exponential_drift(math.exp(step), size) for step in steps]
        size *= 2
    return [drift for drift in found if drift is not None and drift.response.settled < math.inf]


def _log_level(drift: Drift) -> float:
    """The log of a number that, times 1 - gamma, bounds what any whole periods add to V's mean."""
    return max(drift.response.settled, 0.0)


def _low_states(drift: Drift) -> int:
    """How many states have a V of at most four times the level."""
    sums = drift.weights.log_sum(np.arange(MAX_OVERLAP_STATES + 1))
    return int(np.searchsorted(sums, _log_level(drift) + math.log(4) + 1e-9, "right"))


def _stopped(chain: Chain, size: int) -> Chain:
    """The chain stopped for good once it reaches `size`, if all its patterns offer that."""
    mode = tuple(filter(None, (pattern.stopped(size) for pattern in chain.modes[0])))
    if len(chain.modes) > 1 or len(mode) < len(chain.rates) or size == (chain.top or 0) + 1:
        return chain
    return replace(chain, modes=(mode,), top=size)


def _overlaps(
    chain: Chain, step: float, events: float, low: int, size: int
) -> Iterator[tuple[float, float]]:
    """Times, and lower bounds on the mass that the laws from the `low` states then share."""
    matrix: Floats = np.zeros((size, size))
    error, tolerance = 0.0, _TOLERANCE * (100 + events)
    for state in range(size):
        progress("Proving stability", state, size)
        run, tolerance = closest_run(chain, state, [step], tolerance)
        row = run.probabilities[0, :size]
        matrix[state, : len(row)], error = row, max(error, float(run.l1_error[0]), EPS)
    while error < 0.1:
        yield step, float(matrix[:low].min(axis=0).sum()) - 2 * error
        matrix[matrix < 1e-100] = 0.0  # products of such numbers are slow
        matrix, step, error = matrix @ matrix, 2 * step, error * (2 + error) + 2 * EPS * size


def _contraction(
    engine: Engine, drift: Drift | None, low: int, size: int
) -> tuple[float, float, float] | None:
    """A time, the share by which it shrinks the distance 1 + beta (V(x) + V(y)), and log beta."""
    chain, rates = engine.course.chain, engine.course.mean_rates
    speed = float(np.max(sum(rate * pattern.outflow(size) for pattern, rate in rates.items())))
    step = chain.period or 1 / (speed or 1.0)
    if size > MAX_OVERLAP_STATES or size**2 * speed * step > MAX_OVERLAP_WORK:
        return None
    found = []
    for time, overlap in _overlaps(_stopped(chain, size), step, speed * step, low, size):
        pull = 1.0 if drift is None else -math.expm1(-drift.response.damping.mean * time)
        if overlap > 0 and drift is None:
            found.append((time, min(overlap, _ENOUGH), -math.inf))
        elif overlap > 0 and drift is not None:
            log_beta = math.log(overlap / (4 * pull)) - _log_level(drift)
            found.append((time, overlap * pull / (2 * (overlap + pull)), log_beta))
        if min(overlap, pull) > _ENOUGH:
            break
    return min(found, key=lambda item: item[0] / item[1], default=None)


def add_overlap(forgetting: Forgetting, engine: Engine, drifts: list[Drift]) -> None:
    """Add the certificate of Doeblin for a small finite chain, or else that of Harris."""
    top = engine.course.chain.top
    drift = min(drifts, key=_low_states, default=None)
    low = MAX_OVERLAP_STATES if drift is None else _low_states(drift)
    sizes = [size for size in (low + low // 2 + 16, 4 * low + 64) if top is None or size <= top]
    attempts = [(drift, low, size) for size in sizes if drift is not None]
    for drift, low, size in attempts + ([] if top is None else [(None, top + 1, top + 1)]):
        if (contraction := _contraction(engine, drift, low, size)) is not None:
            _add(forgetting, drift, *contraction)
            return


def _add(
    forgetting: Forgetting, drift: Drift | None, time: float, share: float, log_beta: float
) -> None:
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
