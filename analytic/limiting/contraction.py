"""The factor by which a time shrinks any difference of two laws, in a weighted l1 norm.

Low states answer by their computed transitions, and all higher ones by a drift. It needs no order
among the states. The proof is under "Contraction" in docs/theory.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ...models.arrays import EPS, Bools, Floats
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from ...models.rounding import exp_above, log_of
from ..bounds.bound import Measure
from ..bounds.lognorm import Engine
from ..bounds.norms import Drift
from .harris import Overlap, exponential_drifts, states_below
from .transitions import Transitions

_ROUNDING = 1e-9  # of the logarithm of a factor
_EARLIER = 1 - 1e-13  # a step counts only once it is surely over, as times are rounded
_THETAS = (1 / 16, 1.0, 16.0, 256.0)  # over the level of V
_HEADROOM = 1e10  # V at the last state over its level; the solver's error hides anything higher
_FEWEST_STATES = 32
_FINE_STATES = 400  # with more, products of matrices cost more than solving
_KEPT_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Contraction:
    """Factors for the norm that is the sum of (1 + theta V(n)) |y_n|, where y sums to 0.

    From 0 to `times[i]` the norm is multiplied by at most exp(`log_factors[i]`), and from then on
    the l1 norm is at most exp(`log_l1[i]`) times what the norm was. `rounds` are the indices of
    whole periods that contract, the fastest first. The `drifts` bound the mean of V, and settle.
    """

    drifts: Sequence[Drift]
    log_theta: float
    top: int | None
    times: Floats
    log_factors: Floats
    log_l1: Floats
    rounds: Sequence[int]

    @classmethod
    def of(cls, overlap: Overlap, top: int | None) -> "Contraction":
        """Theorem 5 in this norm, in which two states are twice its distance apart."""
        drift, time, share, log_beta = overlap
        logs = np.array([0.0, math.log1p(-share) * (1 - _ROUNDING)])
        drifts = [] if drift is None else [drift]
        return cls(drifts, math.log(2) + log_beta, top, np.array([0.0, time]), logs, logs, [1])

    @property
    def weights(self) -> Weights:
        return self.drifts[0].weights if self.drifts else Weights.geometric(1.0)

    @property
    def rate(self) -> float:
        """The rate of decay in the long run."""
        return float(-self.log_factors[self.rounds[0]] / self.times[self.rounds[0]])

    @property
    def log_regime(self) -> float:
        """The log of a bound on the mean of V in the limiting regime, at the phase 0."""
        return min((drift.response.settled for drift in self.drifts), default=math.inf)

    @property
    def constants(self) -> Mapping[str, float]:
        """The rate, the time over which it is shown, and the norm."""
        norm = {"ratio": self.weights.ratio, "theta": math.exp(self.log_theta)}
        tau = float(self.times[self.rounds[0]])
        return {"a": self.rate, "tau": tau, **(norm if self.drifts else {})}

    def _shrunk(self, logs: Floats, times: Floats) -> Floats:
        """Whole rounds, and then the best of `logs` that fits into the rest of the time."""
        logs, times = np.minimum.accumulate(logs), times * _EARLIER
        least = np.full(len(times), logs[0])
        for index in self.rounds:
            most = np.floor(times / self.times[index])
            for count in (most, np.maximum(most - 1, 0)):
                rest = np.maximum(times - count * self.times[index], 0.0)
                last = logs[np.searchsorted(self.times, rest, "right") - 1]
                least = np.minimum(least, count * self.log_factors[index] + last)
        return least

    @cached_property
    def _log_means(self) -> Floats:
        """As `log_l1`, for the difference of the means.

        l1 answers for the states up to a split, and the norm for those above.
        """
        splits = np.unique(np.geomspace(1, 1e9, 200).round())
        later = np.min([splits + np.inf, *(d.log_later_mean(splits) for d in self.drifts)], axis=0)
        above = self.log_factors[:, None] - self.log_theta - self.weights.log_sum(splits)
        return (later + np.logaddexp(self.log_l1[:, None], above)).min(axis=1) + _ROUNDING

    def log_distance(self, measure: Measure, log_sums: float, times: Floats) -> Floats:
        """The log of a bound on the distance of two laws, whose means of V sum as given at 0."""
        log_size = math.log(2)
        if self.drifts:
            log_size = float(np.logaddexp(log_size, self.log_theta + log_sums)) + _ROUNDING
        l1 = log_size + self._shrunk(self.log_l1, times)
        if measure == "l1":
            return l1
        means = log_size + self._shrunk(self._log_means, times)
        if self.top is None:
            return means
        return np.minimum(means, np.minimum(l1, math.log(2)) + math.log(max(self.top, 1) / 2))


class _Rows:
    """What is needed of the transitions from each state, as [time, state], for several V.

    `errors` bound the l1 distance from each row to the true law, and `apart` that from the true
    law to the row of the state 0. `gaps[i]` is the rows' own distance from that row, weighted by
    the i-th V, and `means[i]` their mean of that V.
    """

    def __init__(self, transitions: Transitions, values: Floats) -> None:
        size, found = transitions.size, []
        fineness = 4 if size <= _FINE_STATES else 2
        for time, matrix, error, repeats in transitions.lengthening(fineness):
            errors = 2 * error + np.maximum(1 - matrix.sum(axis=1), 0.0) + EPS * size
            gaps = np.abs(matrix - matrix[0])
            apart = gaps.sum(axis=1) + errors
            found.append((time, repeats, errors, apart, values @ gaps.T, values @ matrix.T))
            if repeats and (apart <= 2 * errors + errors[0]).all():  # only errors are left
                break
        columns = [np.array(column) for column in zip(*found, strict=True)]
        self.times: Floats = columns[0]
        self.repeats: Bools = columns[1]
        self.errors, self.apart = columns[2:4]
        self.gaps, self.means = (np.moveaxis(column, 1, 0) for column in columns[4:])


class _Search:
    """The contractions that the states below a size show, for each V and several theta."""

    def __init__(self, transitions: Transitions, drifts: Sequence[Drift]) -> None:
        size, self.top = transitions.size, transitions.chain.top
        self.whole = self.top is not None and self.top < size

        def ratio(drift: Drift) -> float:
            return drift.weights.ratio

        usable = [d for d in drifts if 1 <= size * math.log(ratio(d)) <= MAX_LOG_WEIGHT / 2]
        self.groups = [list(group) for _, group in groupby(sorted(usable, key=ratio), ratio)]
        self.steps = [math.log(ratio(group[0])) for group in self.groups]
        logs = [group[0].weights.log_sum(np.arange(size + 1)) for group in self.groups]
        self.values = exp_above(logs).reshape(len(logs), size + 1)  # the last is past the rows
        self.rows = _Rows(transitions, self.values[:, :-1])
        self.lines = [[drift.line(self.rows.times) for drift in group] for group in self.groups]
        self.moments = [
            np.fmin.reduce([np.outer(kept, values[:-1]) + fed[:, None] for kept, fed in lines])
            for lines, values in zip(self.lines, self.values, strict=True)
        ]
        # Bounds on the sum of ratio^n over the true law and the row together
        self.log_powers = [
            np.log(3 + math.expm1(step) * (moments + means))
            for step, moments, means in zip(self.steps, self.moments, self.rows.means, strict=True)
        ]

    def _weighted_errors(self, index: int) -> Floats:
        """The rows' errors weighted by V, from a higher moment by Hölder's inequality."""
        step, log_errors = self.steps[index], np.log(self.rows.errors)
        least = np.full(log_errors.shape, np.inf)
        for higher, logs in zip(self.steps[index + 1 :], self.log_powers[index + 1 :], strict=True):
            least = np.fmin(least, log_errors + step / higher * (logs - log_errors))
        least -= math.log(math.expm1(step))
        if self.top is not None:
            least = np.fmin(least, log_errors + self.groups[index][0].weights.log_sum(self.top))
        return exp_above(least)

    def _factors(self, index: int, weighted: Floats, theta: float) -> tuple[Floats, Floats]:
        """At each time, the most that a start's distance from the row of 0 is over its weight.

        The first is for the distance in the norm, and the second for that in l1.
        """
        rows, weights = self.rows, 1 + theta * self.values[index]
        masses = 2 + rows.errors[:, 0]  # of a true law and the row of 0
        both = masses + theta * rows.means[index][:, 0]
        near = np.fmin(rows.apart + theta * weighted, both[:, None] + theta * self.moments[index])
        norm = (near / weights[:-1]).max(axis=1)
        l1 = (np.minimum(rows.apart, masses[:, None]) / weights[:-1]).max(axis=1)
        if self.whole:
            return norm, l1
        far = [
            np.maximum(kept, (both + theta * (kept * self.values[index, -1] + fed)) / weights[-1])
            for kept, fed in self.lines[index]
        ]
        return np.maximum(norm, np.fmin.reduce(far)), np.maximum(l1, masses / weights[-1])

    def _contraction(
        self, drifts: Sequence[Drift], log_theta: float, norm: Floats, l1: Floats
    ) -> Iterator[Contraction]:
        times, repeats = np.r_[0.0, self.rows.times], np.r_[False, self.rows.repeats]
        logs, log_l1 = (np.r_[0.0, log_of(x) + _ROUNDING] for x in (norm, np.fmin(norm, l1)))
        logs[np.isnan(logs)] = np.inf
        rounds = np.flatnonzero(repeats & (logs < 0))
        fastest = rounds[np.argsort(logs[rounds] / times[rounds])[:_KEPT_ROUNDS]]
        if len(rounds):
            kept = list(dict.fromkeys([*fastest.tolist(), int(rounds[0])]))
            yield Contraction(drifts, log_theta, self.top, times, logs, log_l1, kept)

    def contractions(self) -> Iterator[Contraction]:
        if self.whole:
            plain = self.rows.apart.max(axis=1)
            yield from self._contraction([], -math.inf, plain, plain)
        for index, group in enumerate(self.groups):
            settling = [drift for drift in group if drift.settles]
            level = min((drift.log_level for drift in settling), default=math.inf)
            if level < MAX_LOG_WEIGHT / 2:
                weighted = self.rows.gaps[index] + self._weighted_errors(index)
                for log_theta in (np.log(_THETAS) - level).tolist():
                    factors = self._factors(index, weighted, math.exp(log_theta))
                    yield from self._contraction(settling, log_theta, *factors)


def contractions(engine: Engine, slowest: float, states: int, work: float) -> list[Contraction]:
    """Those that can be shown on so many `states` with so much `work`.

    Nothing is solved if the drifts leave no hope of a rate above `slowest`.
    """
    top, drifts = engine.course.chain.top, exponential_drifts(engine, fineness=2)
    lows = {drift: states_below(drift) for drift in drifts if drift.settles}
    # Some drifts are fast only because they begin far above where the chain stays.
    most = min(2 * min(lows.values(), default=0) + _FEWEST_STATES, states)
    near = [drift for drift, low in lows.items() if low < most]
    best = max(near, key=lambda drift: drift.response.damping.mean, default=None)
    hopeful = best is not None and best.response.damping.mean > slowest
    size = max(states_below(best, _HEADROOM), _FEWEST_STATES) if best and hopeful else math.inf
    if top is not None and top < min(2 * size, states):
        size = top + 1
    if size == math.inf:
        return []
    transitions = Transitions(engine.course, int(min(size, states)))
    while transitions.work > work and transitions.size > _FEWEST_STATES and hopeful:
        transitions = Transitions(engine.course, transitions.size * 4 // 5)
    if transitions.work > work:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        return list(_Search(transitions, drifts).contractions())
