"""The law that one period leaves unchanged. The search is a heuristic; its residual is proven."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, difference, padded
from ...models.errors import LimitError
from ...models.progress import progress
from ..bounds.timeline import Course
from ..solver.accuracy import FINEST, closest_run
from ..solver.solution import Solution
from .balance import MAX_BALANCE_STATES, Balance, as_law, constant_change
from .forgetting import Forgetting, Residual

MAX_PERIODS = 400
MAX_PERIOD_WORK = 5e9  # states times the events in a period at the highest of them
MAX_HEAVY_PERIOD_WORK = 5e7  # the same where the tail may be a power law, which keeps growing
ROUNDING = "the limit that rounding sets, over the time it takes to forget, is higher"
LONG_TAIL = f"its tail reaches past the limit of {MAX_BALANCE_STATES:,} states"
_DEPTH = 24
_PATIENCE = 30
_SLOW = 0.25  # a period that leaves more of the residual than this calls for the mean rates
_REFINEMENTS = 2
_ROUGH_SIZE = 8_000  # a heavy tail is first cut here, where periods are cheap
_MOST_REMEMBERED = 4_000_000


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A law within `l1_error` of the limiting regime at the phase 0.

    From it, the mean stays within `mean_shift` of the limiting one. `obstacle` says what
    keeps the error from being smaller.
    """

    law: Floats
    l1_error: float
    mean_shift: float
    obstacle: str = ROUNDING

    @classmethod
    def of(cls, law: Floats, residual: Residual, forgetting: Forgetting) -> "FixedPoint":
        unbalanced = abs(math.fsum(law) - 1) + EPS
        mean_shift = forgetting.mean_shift(residual) + unbalanced * len(law)
        return cls(law, forgetting.l1_error(residual) + unbalanced, mean_shift)


class Cut(NamedTuple):
    """Leaving out batches from `size` up loses a `flow` and causes about this l1 `error`."""

    size: int
    flow: float
    error: float


def heavy_cuts(course: Course, forgetting: Forgetting) -> list[Cut]:
    """Ever larger cuts, up to the limit of states; none unless some batches have a power tail."""
    each = ((pattern.size_law, rate) for pattern, rate in course.mean_rates.items())
    laws = [(law, rate) for law, rate in each if law and law.tail_index < math.inf]
    cuts = []
    for size in np.geomspace(32, MAX_BALANCE_STATES, 61).astype(int).tolist() if laws else ():
        flow = sum(rate * float(law.tail(size)) for law, rate in laws)
        mean = sum(rate * float(law.tail_mean(size)) for law, rate in laws)
        cuts.append(Cut(size, flow, 2 * forgetting.l1_error(Residual(flow, mean))))
    return cuts


class _Search:
    def __init__(self, course: Course, forgetting: Forgetting, goal: float) -> None:
        self.chain, self.forgetting, self.goal = course.chain, forgetting, goal
        self.rates = course.mean_rates
        self.balance: Balance | None = None
        cuts = heavy_cuts(course, forgetting)
        self.cut = next((cut for cut in cuts if cut.error <= goal), cuts[-1] if cuts else None)
        self.rough = [cut for cut in cuts if self.cut and cut.size <= _ROUGH_SIZE < self.cut.size]
        top = self.chain.top
        light = forgetting.drifts or top is not None or cuts
        self.most_work = MAX_PERIOD_WORK if light else MAX_HEAVY_PERIOD_WORK
        self.obstacle = ROUNDING
        self.most = MAX_BALANCE_STATES if top is None else max(min(top, MAX_BALANCE_STATES), 1)

    def stationary(self) -> FixedPoint:
        """For constant rates: solve the balance equations, on ever more states."""
        rates = dict.fromkeys(self.rates, 0.0)
        for rate, pattern in zip(self.chain.rates, self.chain.modes[0], strict=True):
            if pattern in rates:
                rates[pattern] += float(rate(0.0))
        balance, found = self._first_balance(), []
        while True:
            law = as_law(balance.law())
            for _ in range(_REFINEMENTS):
                correction = balance.correction(constant_change(rates, law)[0])
                law = as_law(padded(law, len(correction)) + correction, 1e-30)
            # The last state holds the whole tail's mass, and fast births would leak all of it.
            laws = [law, as_law(law[:-1])] if law[-1] < 0.5 and len(law) > balance.size else [law]
            each = (FixedPoint.of(x, constant_change(rates, x)[1], self.forgetting) for x in laws)
            found.append(min(each, key=lambda point: point.l1_error))
            stalled = len(found) > 1 and found[-1].l1_error > 0.99 * found[-2].l1_error
            if found[-1].l1_error <= self.goal or stalled or balance.size >= self.most:
                best = min(found, key=lambda point: point.l1_error)
                return (
                    replace(best, obstacle=LONG_TAIL)
                    if balance.size == MAX_BALANCE_STATES
                    else best
                )
            try:
                balance = Balance(self.rates, min(2 * balance.size, self.most))
            except LimitError as error:
                if self.most_work > MAX_HEAVY_PERIOD_WORK:
                    raise  # the tail is light, so solving in time may still get there
                return replace(min(found, key=lambda point: point.l1_error), obstacle=str(error))

    def _first_balance(self) -> Balance:
        if self.cut is not None:
            return Balance(self.rates, self.cut.size)
        return Balance.wide_enough(self.rates, self.most, math.sqrt(self.goal) / 1e4)

    def _pushed(self, change: Floats, period: float) -> Floats:
        """The change, and its sum over later periods as the mean rates would have it."""
        try:
            if self.balance is None and self.most:
                self.balance = self._first_balance()
            if self.balance and self.balance.size < min(len(change) - 1, self.most):
                self.balance = Balance(self.rates, min(len(change) * 5 // 4, self.most))
        except LimitError:
            self.most = 0
        correction = self.balance.correction(change / period) if self.balance else np.zeros(1)
        return padded(correction, len(change)) + padded(change, len(correction))

    def _point(self, law: Floats, run: Solution, period: float) -> tuple[FixedPoint, Floats, float]:
        """The law with its error, its change over the run, and the error that the solver causes."""
        after = run.probabilities[0]
        change = difference(after, law)
        noise = Residual(float(run.l1_error[0]), float(run.mean_error[0]))
        if self.chain.period:
            noise = self.forgetting.sharpened(noise, law, len(after))
        sizes, states = np.abs(change), np.arange(len(change))
        total = Residual(*(np.add(noise, [sizes.sum(), sizes @ states]) / period).tolist())
        floor = self.forgetting.l1_error(Residual(noise.l1 / period, noise.mean / period))
        return FixedPoint.of(law, total, self.forgetting), change, floor

    def _affordable(self, states: int, period: float, last_work: float) -> bool:
        """Whether another period on so many states is within the limits; if not, note why."""
        speed = sum(rate * pattern.outflow(states)[-1] for pattern, rate in self.rates.items())
        if min(states * speed * period, last_work) > self.most_work:
            self.obstacle = (
                f"one period passes the limit of {self.most_work:.0e} updates of a state"
            )
        elif states > 2 * MAX_BALANCE_STATES:
            self.obstacle = LONG_TAIL
        return self.obstacle == ROUNDING

    def periodic(self, period: float, law: Floats) -> Iterator[FixedPoint]:
        """Ever better laws, by Anderson's mixing of the last few periods."""
        accuracy = self.goal / (8 * max(self.forgetting.l1_error(Residual(1 / period, 0.0)), 1.0))
        if self.cut is not None:
            accuracy = min(accuracy, 2 * self.cut.flow * period)
        slow, finest, before = len(law) > 1, False, math.inf
        history: list[tuple[Floats, Floats]] = []
        for count in range(MAX_PERIODS):
            progress("Seeking the limiting regime", count, MAX_PERIODS)
            run, reached = closest_run(self.chain, law, [period], accuracy)
            accuracy, finest = reached, finest or reached > accuracy or reached <= FINEST
            point, change, floor = self._point(law, run, period)
            yield point
            if floor > 0.7 * self.goal and not finest:
                accuracy *= max(0.3 * self.goal / floor, 1e-3)
            elif floor > self.goal and point.l1_error < 1.1 * floor:
                return
            if not self._affordable(len(change), period, run.work):
                return
            size = float(np.abs(change).sum())
            if not slow and size > _SLOW * before and count > 1:
                slow, history = True, []
            depth = int(np.clip(_MOST_REMEMBERED // len(change), 2, _DEPTH))
            history = [*history[-depth:], (law, self._pushed(change, period) if slow else change)]
            law, before = as_law(mixed(history), 1e-4 * accuracy), size


def mixed(history: list[tuple[Floats, Floats]]) -> Floats:
    """The combination of the laws whose steps most nearly cancel, moved by what is left."""
    size = max(len(vector) for pair in history for vector in pair)
    laws, steps = (np.array([padded(v, size) for v in part]) for part in zip(*history, strict=True))
    changes = (steps[:-1] - steps[-1]).T
    scales = np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
    shares = np.linalg.lstsq(changes / scales, -steps[-1], rcond=1e-10)[0] / scales
    moved = laws + steps
    return moved[-1] + shares @ (moved[:-1] - moved[-1])


def fixed_point(course: Course, forgetting: Forgetting, goal: float) -> FixedPoint:
    """A law whose l1 error is at most `goal`, or else the best that can be found."""
    search, period = _Search(course, forgetting, goal), course.chain.period
    if not period:
        with suppress(LimitError):
            return search.stationary()
        period = forgetting.l1_error(Residual(1.0, 1.0))  # any time is a period; this one forgets
        search.forgetting = Forgetting(period, forgetting.l1)
    best, since = None, 0
    seed = (
        fixed_point(course, forgetting, search.rough[-1].error).law if search.rough else np.ones(1)
    )
    for point in search.periodic(period, seed):
        if best is None or point.l1_error < 0.9 * best.l1_error:
            since = 0
        best, since = min(best or point, point, key=lambda item: item.l1_error), since + 1
        if best.l1_error <= goal or since > _PATIENCE:
            break
    assert best is not None
    return replace(best, obstacle=search.obstacle)
