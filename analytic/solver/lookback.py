"""How far back each output must look, since the chain forgets all that came earlier.

In a norm of `analytic/bounds`, any two laws draw together at a known rate. So whatever vector the
solver holds at a time that is far enough back, only a tiny remainder of its error is left at the
output. docs/theory.md ("Forgetting") has the proof.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.chain import Chain
from ...models.errors import QueueboundsError
from ...models.patterns.weights import Weights
from ...models.rates.pieces import Pieces
from ...models.rounding import exp_above, log_of
from ..bounds.damping import Damping
from ..bounds.lognorm import Engine
from ..bounds.norm_search import best_norms, fitted
from ..bounds.norms import Norm
from ..bounds.timeline import Course, Timeline
from .implicit.marks import SWELLING

REMAINDER = 1e-3  # the share of the tolerance that is left of all earlier errors
_MEAN_REMAINDER = 1e3  # and of the mean error, as a multiple of that
CAP = 100.0  # how far the solver's vector may pass the bound on a true law's moment
_LONGER = 1.15  # from one try to the next
_WHOLE_CHAIN = 4096  # states, up to which a finite chain is not treated as having a tail
_RISES = (2.0, 0.25)  # the first suits most queues with servers, the second those that few wait in
_LOCAL_FITS = 12
# What each kind of offer costs for each mode, in events that could be solved meanwhile.
_FIRST_COST, _USUAL_COST, _LOCAL_COST = 1e4, 5e4, 3e4


class Instants(NamedTuple):
    """Times, each as whole periods and a phase. Without a period the phase is the time."""

    cycles: Floats
    phases: Floats


@dataclass(eq=False)
class Lookback:
    """Output i looks back for `spans[i]`, to `marks[i]`, in the norm `norms[chosen[i]]`.

    There the solver's vector must give 1 + V a sum of at most `caps[i]`. An output
    whose `chosen` is -1 looks back to the start.
    """

    norms: list[Norm]
    chosen: Ints
    spans: Floats
    marks: Instants
    caps: Floats
    remainders: Floats  # [l1 or the moment of the task's power, output]


def instants(times: Floats, period: float | None) -> Instants:
    return Instants(*np.divmod(times, period or np.inf))


def _decay(damping: Damping, first: Instants, last: Instants) -> Floats:
    """A lower bound on the integral of alpha between two times."""
    line = damping.timeline
    levels = np.r_[0.0, np.cumsum(damping.low * line.widths)]
    within = np.interp(last.phases, line.edges, levels) - np.interp(
        first.phases, line.edges, levels
    )
    cycles = last.cycles - first.cycles
    rounding = 16 * EPS * line.span * len(levels) * np.abs(damping.low).max()
    return cycles * levels[-1] + within - rounding * (cycles + 1)


def _log_moment_factor(norm: Norm, top: int | None, power: int) -> float:
    """The log of a number that, times the norm of y, bounds the sum of n^power |y_n|."""
    if top is not None:
        return norm.log_factor("l1") + power * math.log(top)
    if norm.scale is not None:
        return math.log(norm.scale) if power == 1 else math.inf
    head, step = norm.weights.head, math.log(norm.weights.ratio)
    if step <= 0:
        return math.inf
    # That sum is at most the sum of 2 k^power |u_k|, and k^power / d_k is at most this.
    logs = power * np.log(np.arange(1, len(head) + 1)) - np.log(head)
    beyond = power * math.log(len(head) + power / step) - math.log(head[-1])
    return math.log(2) + max(float(logs.max()), beyond)


class Task(NamedTuple):
    """What is to be solved. The error of the mean of n^`power` must have a bound."""

    law: Floats
    begin: float
    times: Floats
    tolerance: float
    power: int


class _Search:
    """Shortens the memory of each output with each norm that it is offered."""

    def __init__(self, engine: Engine, memory: Lookback, task: Task, enough: float) -> None:
        self.engine, self.memory, self.period = engine, memory, engine.course.timeline.period
        self.law, self.begin, self.times, tolerance, self.power = task
        self.mass, self.target = float(task.law.sum()), math.log(REMAINDER * tolerance)
        self.ends, length = instants(task.times, self.period), task.times[-1] - task.begin
        self.spacing, self.grain = length / len(task.times), min(enough, length / 2) / 4

    def _log_moments(self, norm: Norm, marks: Instants) -> tuple[Floats, Floats]:
        """Bounds on the mean of 1 + V: from the empty start in any cycle, and from the real one."""
        nothing = np.zeros(len(marks.phases))
        if self.engine.finite or norm.scale == math.inf:
            top = norm.weights.log_sum(self.engine.size) if self.engine.finite else -np.inf
            return (np.logaddexp(nothing, top),) * 2
        if norm.drift is None:
            return (nothing + np.inf,) * 2
        response, states = norm.drift.response, np.flatnonzero(self.law)
        latest = marks.phases + (self.ends.cycles[-1] * self.period if self.period else 0.0)
        fed = np.logaddexp(0.0, response.at(-np.inf, latest)) + math.log(2)
        start = np.logaddexp.reduce(log_of(self.law[states]) + norm.weights.log_sum(states))
        begin = instants(np.array([self.begin]), self.period)
        left = start - math.log(self.mass) - _decay(response.damping, begin, marks)
        return fed, np.logaddexp(fed, left + math.log(2))

    def _marks(self, rows: Ints, spans: Floats) -> Instants:
        """At least so far back, at round times, which neighbouring outputs can share.

        Where outputs lie so close that little time is free, few marks let long steps pass them.
        """
        cycles, phases = instants(self.times[rows] - spans, self.period)
        close = self.spacing < 6 * spans.max() and max(2 * self.spacing, spans.max()) < self.grain
        unit = 2.0 ** np.floor(np.log2(np.maximum(spans / 8, self.grain * close)))
        return Instants(cycles, np.floor(phases / unit) * unit)

    def offer(self, norm: Norm | None) -> None:
        if norm is None or norm.damping.low.max() <= 0:
            return
        engine, memory, damping = self.engine, self.memory, norm.damping
        top = engine.size if engine.finite else None
        factors = np.array([norm.log_factor("l1"), _log_moment_factor(norm, top, self.power)])
        if factors[1] == math.inf and engine.linear_drift is not None:
            return  # the mean would lose its bound
        # The solver's vector and the true law both count, and so does their difference in mass.
        size = math.log(2 * self.mass * (SWELLING * CAP + 1) / min(norm.scale or 1.0, 1.0))
        finite = factors[1] - math.log(_MEAN_REMAINDER) if factors[1] < math.inf else -math.inf
        needed = size + max(factors[0], finite) - self.target
        rates = damping.low[damping.timeline.locate(self.times)[1]]
        spans = (needed + 4) / np.maximum(rates, damping.low.max() / 8)
        rows, spans = np.arange(len(spans)), np.maximum(spans, 1e3 * EPS * self.times)
        while len(rows := rows[spans[rows] * _LONGER < memory.spans[rows]]):
            marks, ends = self._marks(rows, spans[rows]), Instants(*(x[rows] for x in self.ends))
            fed, moment = self._log_moments(norm, marks)
            left = moment - _decay(damping, marks, ends)
            exact = (ends.cycles - marks.cycles) * (self.period or 0) + ends.phases - marks.phases
            done = (left + needed <= 0) & (exact < memory.spans[rows]) & (moment < 600)
            won = rows[done]
            memory.chosen[won], memory.spans[won] = len(memory.norms), exact[done]
            memory.marks.cycles[won], memory.marks.phases[won] = (x[done] for x in marks)
            # Cycles are solved in each other's place, and must not remember the start then.
            cap = fed if self.period or engine.course.chain.period == 0 else moment
            weighed = norm.scale != math.inf  # the plain l1 norm does not care for moments
            memory.caps[won] = CAP * self.mass * np.exp(cap[done]) if weighed else np.inf
            memory.remainders[:, won] = exp_above(left[done] + size + factors[:, None])
            rows = rows[~done]
            spans[rows] *= _LONGER
        if (memory.chosen == len(memory.norms)).any():
            memory.norms.append(norm)

    def inherit(self) -> None:
        """What an earlier output has forgotten stays so. Moments need a finite chain for that."""
        memory, rows = self.memory, np.arange(len(self.times))
        since = np.where(memory.chosen < 0, -np.inf, self.times - memory.spans)
        latest = np.maximum.accumulate(np.where(since == np.maximum.accumulate(since), rows, 0))
        heirs = rows[since < since[latest]]
        for column in (memory.chosen, *memory.marks, memory.caps, memory.remainders[0]):
            column[heirs] = column[latest[heirs]]
        memory.spans[heirs] = self.times[heirs] - since[latest[heirs]]
        memory.remainders[1, heirs] = (
            float(self.engine.size) ** self.power * memory.remainders[0, heirs]
        )


@lru_cache(maxsize=8)
def _engine(chain: Chain, pieces: Pieces) -> Engine:
    whole = chain.top if chain.top is not None and chain.top <= _WHOLE_CHAIN else 0
    return Engine(Course(chain, Timeline.of(pieces)), whole)


@lru_cache(maxsize=32)
def _guess(engine: Engine, rise: float) -> Norm | None:
    """Geometric weights that rise by about the factor exp(rise) over the head."""
    return engine.tail_norm(Weights.geometric(min(1 + rise / engine.size, engine.largest_ratio)))


def _rising(engine: Engine, weights: Weights) -> Norm | None:
    """The tail norm, but with weights that go on rising, since flat ones bound no moment."""
    flat = weights.ratio == 1 and not engine.finite
    return engine.tail_norm(Weights(1 + 1 / engine.levels, weights.head) if flat else weights)


@lru_cache(maxsize=8)
def _usual_norms(engine: Engine) -> list[Norm | None]:
    norms = best_norms(engine, engine.course.timeline.span)
    flat = [norm.weights for norm in norms if norm.scale is None and norm.weights.ratio == 1]
    return [*norms, *(_rising(engine, weights) for weights in flat)]


@lru_cache(maxsize=8 * _LOCAL_FITS)
def _local_norms(engine: Engine, cell: int) -> list[Norm | None]:
    """Norms that suit the rates of one cell of time."""
    course = engine.course
    shares = {int(course.modes[cell]): course.timeline.most[cell]}
    return [_rising(engine, weights) for weights in fitted(engine, shares)]


def _offers(
    engine: Engine, memory: Lookback, times: Floats, budget: float
) -> Iterator[Sequence[Norm | None]]:
    """Ever more costly norms, at last for whichever output has the longest memory by then."""
    yield from ([_guess(engine, rise)] for rise in _RISES)
    if (budget := budget - _USUAL_COST) > 0:
        yield _usual_norms(engine)
    cells, untried = engine.course.timeline.locate(times)[1], np.ones(len(times), bool)
    for _ in range(_LOCAL_FITS):
        if untried.any() and (budget := budget - _LOCAL_COST) > 0:
            cell = int(cells[(memory.spans * untried).argmax()])
            untried &= cells != cell
            yield _local_norms(engine, cell)


def look_back(chain: Chain, pieces: Pieces, task: Task, enough: float, budget: float) -> Lookback:
    """The memory of each output.

    The search for norms ends once none is longer than `enough`, or it has cost the `budget`.
    """
    count, budget = len(task.times), budget / len(chain.modes) - _FIRST_COST
    marks, remainders = Instants(*np.zeros((2, count))), np.zeros((2, count))
    spans = task.times - task.begin
    memory = Lookback([], np.full(count, -1), spans, marks, np.zeros(count), remainders)
    if budget < 0:
        return memory
    # The norms may refuse a chain for what it does in states that the solver never comes to.
    with suppress(QueueboundsError), np.errstate(over="ignore", invalid="ignore"):
        search = _Search(engine := _engine(chain, pieces), memory, task, enough)
        for norms in _offers(engine, memory, task.times, budget):
            for norm in sorted(filter(None, norms), key=lambda norm: -norm.damping.low.max()):
                search.offer(norm)
            if engine.finite:
                search.inherit()
            if memory.spans.max() <= enough:
                break
    return memory
