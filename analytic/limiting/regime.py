"""The limiting regime of periodic or constant rates, with a guaranteed error."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats
from ...models.errors import GuaranteeError
from ...models.scenarios.scenario import Scenario
from ..bounds.coupling import Coupling
from ..bounds.repetition import repeated
from ..bounds.timeline import Course
from ..solver.accuracy import closest_run
from ..solver.integrator import MAX_KEPT
from ..solver.solution import Solution
from .fixed_point import LONG_TAIL, ROUNDING, FixedPoint, fixed_point, heavy_cuts
from .forgetting import Residual
from .stability import Stability

_AIM = 0.1  # the share of the tolerance that the search aims at, where tails are light
_ALLOWED = 0.8  # and the share that it may use
_CHEAP_STATES = 10_000
_SLOW_PERIODS = 50  # an overlap cannot show forgetting that is much faster


class Regime:
    """A scenario's limiting regime. Raises GuaranteeError, saying why, if none can be proved."""

    def __init__(self, scenario: Scenario) -> None:
        self.chain = repeated(scenario.chain, scenario.period)
        if self.chain.period is None:
            raise GuaranteeError(
                "no limiting regime can be given: the rates are not constant and show no period; "
                "if they do repeat, give the period under [run], or with their steps"
            )
        self.since = 0.0  # the time from which the rates of `chain` are the scenario's
        self.course = Course.repeating(self.chain)
        self.stability = Stability(self.course)
        self.forgetting = self.stability.forgetting
        self._cuts = heavy_cuts(self.course, self.forgetting)
        self.guaranteed = scenario.chain.guaranteed and scenario.chain.period is not None

    def tail_floor(self) -> float:
        """About the least l1 error that a heavy tail allows within the limit of states."""
        return self._cuts[-1].error if self._cuts else 0.0

    def start(self, aim: float, allowed: float) -> FixedPoint:
        """The law at the phase 0. Its error may pass `allowed` only if nothing better is found."""
        aim = min(
            allowed, max([aim, *(cut.error for cut in self._cuts if cut.size > _CHEAP_STATES)])
        )
        point = fixed_point(self.course, self.forgetting, aim)
        if point.l1_error <= allowed:
            return point
        period = self.forgetting.period
        slow = self.forgetting.l1_error(Residual(1.0, len(point.law))) > _SLOW_PERIODS * period
        if slow and point.obstacle == ROUNDING and self.stability.add_overlap():
            return fixed_point(self.course, self.forgetting, aim)
        return point

    def tolerance_beside(self, goal: float) -> float:
        """A tolerance for the solver that adds little to `goal`, and that heavy tails allow."""
        return goal / (10 if self._cuts else 100)

    def at(self, point: FixedPoint, times: Floats, tolerance: float) -> Solution:
        """The regime at any times. Solving adds `tolerance` to the error, or the least it can."""
        period = self.chain.period
        phases, rows = np.unique(times % period if period else 0 * times, return_inverse=True)
        run, _ = closest_run(self.chain, point.law, phases, tolerance)
        l1 = run.l1_error + point.l1_error
        finite = self._has_variance() and np.isfinite(run.sd).all()
        run = replace(
            run,
            l1_error=l1,
            mean_error=self._mean_errors(point, run, l1),
            sd=run.sd if finite else np.full(len(l1), np.inf),
            guaranteed=self.guaranteed,
        )
        return _rows(run, rows, times)

    def _mean_errors(self, point: FixedPoint, run: Solution, l1: Floats) -> Floats:
        """Bounds on the sum of n |error in state n|, split at the state that makes them least."""
        weighted = run.probabilities.max(axis=0) * np.arange(run.probabilities.shape[1])
        listed = np.r_[np.cumsum(weighted[::-1])[::-1], 0.0]
        splits = np.unique(np.r_[np.geomspace(1, 1e9, 300).round(), self.chain.top or 1])
        own = listed[np.minimum(splits + 1, len(weighted)).astype(int)]
        own += float(run.unlisted.max()) * run.states * (splits < run.states)
        by_tail = self.forgetting.tail(splits) + own
        best = np.argmin(splits * l1.max() + by_tail)
        nearest = np.argmin(splits * l1.max() + own)
        by_shift = point.mean_shift + run.mean_error + 2 * (splits[nearest] * l1 + own[nearest])
        errors = np.minimum(splits[best] * l1 + by_tail[best], by_shift)
        return errors + EPS * run.states * np.abs(run.mean)

    def _has_variance(self) -> bool:
        """False for queue skipping with batches that lack a third moment."""
        coupling = Coupling.of(self.course)
        if coupling is None or coupling.arrival.mean <= 0:
            return True
        return coupling.batch.tail_index > 3


def out_of_reach(what: str, error: float, cause: str) -> GuaranteeError:
    """The refusal for an accuracy that was missed, where `error` was reached."""
    remedy = "solve over a finite horizon instead"
    if 0 < error < 0.5:
        remedy = f"raise it to {10 ** math.ceil(math.log10(1.5 * error)):g}"
    return GuaranteeError(
        f"the limiting regime exists, but {what} is out of reach: {cause}; {remedy}"
    )


def _rows(run: Solution, rows: np.ndarray, phases: Floats) -> Solution:
    """Some rows of a solution, perhaps repeated, with no more probabilities than may be kept."""
    kept = max(MAX_KEPT // len(rows), 1)
    unlisted = run.unlisted + run.probabilities[:, kept:].sum(axis=1)
    return replace(run, probabilities=run.probabilities[:, :kept], unlisted=unlisted).rows(
        rows, phases
    )


def limiting_regime(scenario: Scenario, phases: ArrayLike | None = None) -> Solution:
    """The law that the queue approaches from any start, at each of `phases`.

    By default these are as many as the scenario's times, from 0 to its period, or 0 alone for
    constant rates. Each l1 error is within the scenario's tolerance. Raises GuaranteeError for a
    queue that is overloaded, has no period or cannot be proved stable, and for a tolerance that is
    out of reach.
    """
    regime, tolerance = Regime(scenario), scenario.tolerance
    what = f"a tolerance of {tolerance:g}"
    if regime.tail_floor() > _ALLOWED * tolerance:
        raise out_of_reach(what, regime.tail_floor(), LONG_TAIL)
    point = regime.start(_AIM * tolerance, _ALLOWED * tolerance)
    if phases is None:
        count = max(len(scenario.times), 2) if scenario.period else 1
        phases = np.linspace(0, scenario.period or 0, count)
    if (error := point.l1_error) < tolerance:
        times = np.atleast_1d(np.asarray(phases, dtype=float))
        solution = regime.at(point, times, min(_AIM * tolerance, tolerance - error))
        if (error := float(solution.l1_error.max())) <= tolerance:
            return solution
    raise out_of_reach(what, error, point.obstacle)
