"""The limiting regime of rates that are or become periodic, with a guaranteed error."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError, InputError
from ...models.formulas.expression import Expression
from ...models.patterns.drift_envelopes import Monomial, above, degree
from ...models.patterns.trends import Gauge
from ...models.rates.pieces import TIME_ERROR
from ...models.scenarios.scenario import Scenario
from ..bounds.coupling import Coupling
from ..bounds.repetition import Repetition, repetition
from ..bounds.timeline import Course, check_rates
from ..solver.accuracy import closest_run
from ..solver.counts.moments import weighed
from ..solver.counts.readings import SUM_ERROR, Formulas
from ..solver.integrator import MAX_KEPT
from ..solver.solution import Solution
from ..solver.unlimited.routes import is_unlimited
from .counts.regime import JointPoint, JointRegime
from .counts.traffic import check_traffic
from .fixed_point import LONG_TAIL, ROUNDING, FixedPoint, fixed_point, heavy_cuts
from .forgetting import Residual
from .stability import Stability
from .unlimited import late_stations, unlimited_regime

_AIM = 0.1  # the share of the tolerance that the search aims at, where tails are light
_ALLOWED = 0.8  # and the share that it may use
_CHEAP_STATES = 10_000
_LISTED = 64
_SLOW_PERIODS = 50  # an overlap cannot show forgetting that is much faster


def _may_explode(chain: Chain) -> bool:
    """False if each pattern has bounded weights or a line above its drift."""
    if chain.several:  # each proof for several counts rules that out by itself
        return False
    patterns = {pattern for mode in chain.modes for pattern in mode}
    return chain.top is None and not all(pattern.is_tame(_LISTED) for pattern in patterns)


def late_rates(scenario: Scenario) -> Repetition:
    """The rates that a limiting regime would follow. Raises GuaranteeError if there are none."""
    late = repetition(scenario.chain, scenario.period)
    if late is None:
        raise GuaranteeError(
            "no limiting regime can be given: the rates are not constant and show no period, even "
            "after some time. If they do repeat, give the period under [run], or with their steps; "
            "if they only tend to a limit, write that limit in their place"
        )
    if late.since > 0:
        check_rates(scenario.chain, late.since)
        if _may_explode(scenario.chain):
            raise GuaranteeError(
                "no limiting regime can be given: stability could not be proved, as the chain may "
                f"be explosive before t = {late.since:g}; cap the weights"
            )
    return late


class Regime:
    """A scenario's limiting regime. Raises GuaranteeError, saying why, if none can be proved.

    It is a periodic solution of `chain`, whose rates are the scenario's from the time `since` on.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.chain, self.since, self.guaranteed = late_rates(scenario)
        self.course = Course.repeating(self.chain)
        self.stability = Stability(self.course, self.guaranteed)
        self.forgetting = self.stability.forgetting
        self._cuts = heavy_cuts(self.course, self.forgetting)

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

    def at(
        self,
        point: FixedPoint,
        times: Floats,
        tolerance: float,
        of: Expression | None = None,
        reached: Expression | None = None,
    ) -> Solution:
        """The regime at any times. Solving adds `tolerance` to the error, or the least it can."""
        period = self.chain.period
        phases, rows = np.unique(times % period if period else 0 * times, return_inverse=True)
        run, _ = closest_run(self.chain, point.law, phases, tolerance)
        l1 = run.l1_error + point.l1_error
        run = replace(run, l1_error=l1, mean_error=self._mean_errors(point, run, l1))
        run = _rows(self._with_moments(run), rows, times)
        l1, mean = self._mistimed(times, run.states)
        run = replace(
            run,
            l1_error=run.l1_error + l1,
            mean_error=run.mean_error + mean,
            guaranteed=self.guaranteed,
        )
        return self._described(run, of, reached) if of or reached else run

    def _described(
        self, run: Solution, of: Expression | None, reached: Expression | None
    ) -> Solution:
        """With the readings of some formulas. What is unlisted is an error to them."""
        l1, size = run.law_error + SUM_ERROR, max(run.states, run.probabilities.shape[1])
        formulas, top = Formulas(self.chain.counts, of, reached, len(l1)), self.chain.top
        listed = np.arange(run.probabilities.shape[1])[:, None]
        formulas.read(np.arange(len(l1)), listed, run.probabilities)
        # Above such a state, a power of n holds less than l1 times its value there.
        ceilings = [
            1 + max(drift.log_limit - math.log(l1.min()), 8.0) / math.log(drift.weights.ratio)
            for drift in self.forgetting.drifts
            if drift.weights.head.tolist() == [1.0]
        ]

        def moment(key: Monomial) -> Floats:
            if len(key) < 2:
                return run.mean_error + (run.unlisted + SUM_ERROR) * size if key else l1
            return 2 * l1 * max(min(ceilings, default=math.inf), size) ** len(key)

        tops = (math.inf if top is None else top,)
        with np.errstate(invalid="ignore"):
            error = (
                np.nan_to_num(weighed(of.tree, tops, moment), nan=np.inf, posinf=np.inf)
                if of
                else l1
            )
        run = formulas.added(replace(run, l1_error=l1), lambda _: error)
        if not (of and run.quantity):
            return run
        power = degree(above(("abs", of.tree), tops))
        finite = power == 0 or (power == 1 and np.isfinite(run.sd)) | (
            bool(ceilings) and power < math.inf
        )
        return replace(
            run, quantity=run.quantity._replace(sd=np.where(finite, run.quantity.sd, np.nan))
        )

    def _mistimed(self, times: Floats, states: int) -> tuple[Floats, Floats]:
        """The errors from taking whole periods off the times, as in `Integrator.mistimed`."""
        period = self.chain.period
        slips = TIME_ERROR * np.abs(times - times % period) if period else 0 * times
        if not slips.any():
            return slips, slips
        modes, peak = self.chain.modes, self.course.peak
        exits, entries = (
            float(
                peak(
                    {k: np.array([ask(p).max() for p in modes[k]]) for k in self.course.cells}
                ).max()
            )
            for ask in (lambda p: p.outflow(states), lambda p: p.entering(states))
        )
        return 2 * slips * exits, slips * np.where(slips > 0, 2 * exits * states + entries, 0.0)

    @cached_property
    def _moments(self) -> tuple[bool | None, bool | None]:
        return self.stability.has_moment(Gauge.MEAN), self.stability.has_moment(Gauge.SQUARE)

    def _with_moments(self, run: Solution) -> Solution:
        """A law on finitely many states has every moment, but the true one need not."""
        (mean, square), infinite = self._moments, np.full(len(run.times), np.inf)
        if mean is False:
            return replace(run, mean=infinite, sd=infinite, mean_error=infinite)
        if square:
            return run
        return replace(run, sd=infinite if square is False else np.full(len(infinite), np.nan))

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


Point = TypeVar("Point", FixedPoint, JointPoint)


class Limit(Protocol[Point]):
    """What a `Regime` and a `JointRegime` both offer."""

    chain: Chain
    course: Course
    since: float
    guaranteed: bool

    def tail_floor(self) -> float: ...
    def tolerance_beside(self, goal: float) -> float: ...
    def start(self, aim: float, allowed: float) -> Point: ...
    def at(
        self,
        point: Point,
        times: Floats,
        tolerance: float,
        of: Expression | None = None,
        reached: Expression | None = None,
    ) -> Solution: ...


_joint_regime = lru_cache(maxsize=4)(JointRegime)


def regime_of(scenario: Scenario) -> Limit[Any]:
    """A lone count that stops may still forget its start, as where it never does stop."""
    if not scenario.chain.several and scenario.reached is None:
        return Regime(scenario)
    late, stops = late_rates(scenario), scenario.reached is not None
    if not stops and (stations := scenario.queue.stations):
        check_traffic(stations, late)
    regime = _joint_regime(scenario.chain, late, scenario.origin, stops)
    if not scenario.chain.several:
        try:
            regime.start(_AIM * scenario.tolerance, _ALLOWED * scenario.tolerance)
        except GuaranteeError:
            with suppress(GuaranteeError):
                return Regime(scenario)
            raise
    return regime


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


def limiting_regime(scenario: Scenario, times: ArrayLike | None = None) -> Solution:
    """The law that the queue approaches from any start, at each of `times`, however late.

    By default these are as many as the scenario's times, from 0 to the period, or 0 alone for
    constant rates. Rates that repeat only after some time are continued back to 0. Each l1 error is
    within the scenario's tolerance. A moment that is shown to be infinite is inf, and an `sd` that
    is not shown to be either finite or infinite is nan. Raises GuaranteeError for a queue that is
    overloaded, has no period or cannot be proved stable, and for a tolerance that is out of reach.

    With several counts or `until`, it is the law that is approached from the scenario's start. If
    that only settles, without a proof, the result is not `guaranteed`: see `regime_notes`.
    """
    if is_unlimited(scenario):
        return unlimited_regime(scenario, times)
    regime, tolerance = regime_of(scenario), scenario.tolerance
    what = f"a tolerance of {tolerance:g}"
    if regime.tail_floor() > _ALLOWED * tolerance:
        raise out_of_reach(what, regime.tail_floor(), LONG_TAIL)
    point = regime.start(_AIM * tolerance, _ALLOWED * tolerance)
    closes = False  # whether the last time stands for one period, and so exactly for the phase 0
    if times is None:
        period = scenario.period if scenario.period and not regime.since else regime.chain.period
        times = np.linspace(0, period or 0, max(len(scenario.times), 2) if period else 1)
        closes = period == regime.chain.period
    if (error := point.l1_error) < tolerance:
        times = np.atleast_1d(np.asarray(times, dtype=float))
        formulas = None if scenario.counts_all else scenario.quantity, scenario.reached
        asked = np.r_[times[:-1], 0.0] if closes else times
        solution = regime.at(point, asked, min(_AIM * tolerance, tolerance - error), *formulas)
        solution = solution.rows(np.arange(len(times)), times)
        if (error := float(solution.l1_error.max())) <= tolerance:
            return solution
    raise out_of_reach(what, error, point.obstacle)


def _higher_start_may_differ(scenario: Scenario, chain: Chain) -> bool:
    """Whether there are starts above `top`, for which no certificate speaks."""
    if chain.top is None:
        return False
    try:
        scenario.chain_from(chain.top + 1)
    except InputError:
        return False
    coupling = Coupling.of(Course.repeating(chain))
    return coupling is None or coupling.service.mean <= 0


def _late_notes(period: float | None, since: float) -> list[str]:
    note = (
        f"The rates {'repeat' if period else 'are constant'} from t = {since:g} on, and the "
        "limiting regime is that of those rates."
    )
    return [note] * (since > 0)


def regime_notes(scenario: Scenario) -> list[str]:
    """What a reader must know of a limiting regime that was found."""
    if is_unlimited(scenario):
        late = late_stations(scenario)
        return _late_notes(late.period, late.since)
    chain, since, _ = late_rates(scenario)
    notes = _late_notes(chain.period, since)
    if chain.several or scenario.reached:
        regime = regime_of(scenario)
        return notes + (regime.notes() if isinstance(regime, JointRegime) else [])
    if _higher_start_may_differ(scenario, chain):
        notes.append(
            f"The queue never passes {chain.top:,} from this start. The limiting regime is shown "
            "to be the same for every start up to there; a higher start could end elsewhere."
        )
    return notes
