"""The proofs that a chain forgets its start, as bounds, where `own_bounds` has none that decays.

That is so where no logarithmic norm is negative, and where the rates repeat only after some time.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats
from ...models.chain import Chain
from ...models.errors import QueueboundsError
from ...models.formulas.exact import error_of
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from ...models.rounding import log_of
from ...models.scenarios.scenario import Scenario
from ..bounds.bound import MEASURES, Bound, Hypothesis, Measure, Subject, least_curve
from ..bounds.coupling import Coupling
from ..bounds.lognorm import Engine
from ..bounds.norm_search import best_norms
from ..bounds.norms import Drift, Norm
from ..bounds.own import SOURCE, enclosed
from ..bounds.repetition import Repetition, repetition
from ..bounds.timeline import Course
from .contraction import Contraction, contractions
from .harris import find_overlap, settling_drifts
from .regime import late_rates

# In units of the horizon, a rate of decay that needs no help, and one that is as good as none
_FAST, _NEGLIGIBLE = 5.0, 0.01
_GAIN = 2.0  # a bound is shown beside another only if it decays this many times as fast
_CHEAP, _THOROUGH = (150, 1e7), (1_000, 1e9)  # states, and updates of a state
_SHRINKS = {
    "l1": "some whole periods shrink every difference of two laws in a weighted norm",
    "mean": "some whole periods shrink every difference of two laws in a norm that bounds the mean",
}


class _Candidate(NamedTuple):
    """A rate of decay, and the log of a bound as a function of the time since the origin."""

    rate: float
    log_bound: Callable[[Floats], Floats]
    constants: Mapping[str, float]


def _fastest(candidates: Sequence[_Candidate]) -> float:
    return max((candidate.rate for candidate in candidates), default=0.0)


def _origin(late: Repetition) -> float:
    """The first whole number of periods that is surely not before the rates repeat."""
    if not (period := late.chain.period):
        return late.since
    shortest = Fraction(period) - Fraction(error_of(period))
    return period * math.ceil(Fraction(late.since) / shortest)


def _repeats_in_time(scenario: Scenario) -> bool:
    """Whether a bound can begin within the horizon, and call no Python function after it."""
    late = repetition(scenario.chain, scenario.period)
    if late is None or _origin(late) >= scenario.horizon:
        return False
    return scenario.chain.guaranteed or (late.chain.period or 0.0) <= scenario.horizon


class _Proofs:
    """The certificates of the rates that a chain follows from `origin` on, which is a phase 0."""

    def __init__(self, scenario: Scenario) -> None:
        self.chain, self.horizon = scenario.chain, scenario.horizon
        self.late = late_rates(scenario)
        self.origin = _origin(self.late)
        self._computed: dict[float, list[Contraction]] = {}
        self._early_drifts: dict[float, list[Drift]] = {}

    @cached_property
    def _engine(self) -> Engine:
        return Engine(Course.repeating(self.late.chain))

    @cached_property
    def _early(self) -> Engine:
        return Engine(Course.until(self.chain, self.origin * (1 + 8 * EPS)))

    @cached_property
    def norms(self) -> list[Norm]:
        """The contracting norms of the late rates, unless `own_bounds` has had those rates."""
        found = [] if self.late.chain is self.chain else best_norms(self._engine, self.horizon)
        return [norm for norm in found if norm.rate > 0]

    def computed(self, known: float) -> list[Contraction]:
        """Contractions that may beat a `known` rate. The slower that is, the more work they get."""
        if known not in self._computed:
            thorough, found = known * self.horizon < _NEGLIGIBLE, []
            with suppress(QueueboundsError):
                limits = _THOROUGH if thorough else _CHEAP
                found = contractions(self._engine, _GAIN * known, *limits)
            found = [each for each in found if not each.drifts or self._finite(each.weights)]
            self._computed[known] = found or (self._overlap(known) if thorough else [])
        return self._computed[known]

    def _overlap(self, known: float) -> list[Contraction]:
        """The certificate of `warmup`, which needs fewer states and no exponential moment.

        Its rate is at most half the drift's.
        """
        drifts = [drift for drift in settling_drifts(self._engine) if self._finite(drift.weights)]
        overlap = None
        if not known or any(d.response.damping.mean > 2 * _GAIN * known for d in drifts):
            with suppress(QueueboundsError):
                overlap = find_overlap(self._engine, drifts)
        return [] if overlap is None else [Contraction.of(overlap, self.chain.top)]

    def _finite(self, weights: Weights) -> bool:
        """Whether the earlier rates leave the mean of V bounded."""
        return self._log_moment(weights, 0) < math.inf

    def _log_moment(self, weights: Weights, start: int) -> float:
        """The log of a bound on the mean of V at the origin."""
        if not self.origin:
            return float(weights.log_sum(start))
        ratio, early, top = max(weights.ratio, 1.0), self._early, self.chain.top
        if ratio not in self._early_drifts:
            sizes = {n for n in (8, 64, early.size) if n * math.log(ratio) <= MAX_LOG_WEIGHT}
            found = [early.exponential_drift(ratio, n) for n in sizes if ratio > 1]
            found += [early.linear_drift] if ratio == 1 else []
            self._early_drifts[ratio] = [drift for drift in found if drift is not None]
        # The weights are at most this factor times the powers of the ratio.
        factor = (np.log(weights.head) - math.log(ratio) * np.arange(len(weights.head))).max()
        times = self.origin * (1 + 8 * EPS * np.array([-1.0, 1.0]))
        logs = [
            float(factor + drift.response.at(float(drift.weights.log_sum(start)), times).max())
            for drift in self._early_drifts[ratio]
        ]
        return min([*logs, math.inf if top is None else float(weights.log_sum(top))]) + 1e-9

    def candidates(
        self, proofs: Sequence[Norm | Contraction], subject: Subject, measure: Measure, start: int
    ) -> list[_Candidate]:
        """The bounds that these give, where they are finite."""
        found = []
        for proof in proofs:
            own = self._log_moment(proof.weights, start)
            other = proof.log_regime if subject == "limit" else self._log_moment(proof.weights, 0)
            log_bound = partial(proof.log_distance, measure, float(np.logaddexp(own, other)))
            if log_bound(np.zeros(1))[0] < math.inf:
                found.append(_Candidate(proof.rate, log_bound, proof.constants))
        return found

    def coupled(self, measure: Measure, start: int) -> list[_Candidate]:
        """Queue skipping's bound to the limiting regime, for rates that repeat only late."""
        late = Coupling.of(self._engine.course) if self.origin else None
        early = Coupling.of(self._early.course) if late else None
        if late is None or early is None or late.service.mean <= 0:
            return []
        if not (late.batch.mean < math.inf if measure == "l1" else late.batch.finite_variance):
            return []
        _, batches = early.arrival.limits(self._early.course.timeline.span)
        late = replace(late, earlier=float(batches[0]))
        curve = late.from_limit if measure == "l1" else late.mean_from_limit
        return [_Candidate(0.0, lambda times: log_of(curve(start, times)), {})]

    def bound(self, subject: Subject, measure: Measure, found: Sequence[_Candidate]) -> Bound:
        """The least of the candidates at each time."""

        def delayed(candidate: _Candidate, times: Floats) -> Floats:
            since = times - self.origin * (1 + 8 * EPS) - 4 * EPS * times * (self.origin > 0)
            return np.where(since >= 0, candidate.log_bound(np.maximum(since, 0.0)), np.inf)

        late = f" from t = {self.late.since:g} on" * (self.origin > 0)
        finite = f", and that norm is finite at t = {self.origin:g}" * (self.origin > 0)
        hypotheses = (
            *enclosed(self.chain),
            Hypothesis(f"the rates are constant or periodic{late}", self.late.proven or None),
            Hypothesis(_SHRINKS[measure] + finite, bool(found) or None),
        )
        curve, constants = None, {}
        if found:
            curve = least_curve([partial(delayed, candidate) for candidate in found], measure)
            constants = dict(max(found, key=lambda candidate: candidate.rate).constants)
            constants |= {"origin": self.origin} if self.origin else {}
        name = f"contraction {subject} {measure}"
        return Bound(name, SOURCE, subject, measure, curve, hypotheses, constants)


def _known_rate(bounds: Sequence[Bound], subject: Subject, measure: Measure) -> float:
    """The best rate of decay among our bounds. The coupling has none, and needs no help."""
    ours = (b for b in bounds if (b.source, b.subject, b.measure) == (SOURCE, subject, measure))
    return max((b.constants.get("a", math.inf) for b in ours if b.curve), default=0.0)


class Approach:
    """The bounds named `contraction` for a scenario. Starts with one chain share its proofs."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._proofs: dict[Chain, _Proofs] = {}

    def bounds(self, subject: Subject, start: int, others: Sequence[Bound]) -> list[Bound]:
        """In l1 and for the mean, if either decays much faster than our `others` do; else none.

        The subject is `convergence` or `limit`.
        """
        known = {measure: _known_rate(others, subject, measure) for measure in MEASURES}
        if min(known.values()) * self.scenario.horizon < _FAST:
            with suppress(QueueboundsError):  # later rates may be unsound, or pass a limit
                return self._bounds(subject, start, known)
        return []

    def _bounds(self, subject: Subject, start: int, known: dict[Measure, float]) -> list[Bound]:
        scenario = self.scenario.replace(start=start)
        if not _repeats_in_time(scenario):
            return []
        if scenario.chain not in self._proofs:
            self._proofs[scenario.chain] = _Proofs(scenario)
        proofs = self._proofs[scenario.chain]
        found = {m: proofs.candidates(proofs.norms, subject, m, start) for m in MEASURES}
        slowest = min(max(known[m], _fastest(found[m])) for m in MEASURES)
        computed = proofs.computed(slowest) if slowest * scenario.horizon < _FAST else []
        for measure in MEASURES:
            found[measure] += proofs.candidates(computed, subject, measure, start)
            found[measure] += proofs.coupled(measure, start) if subject == "limit" else []
        if not any(found[m] and _fastest(found[m]) >= _GAIN * known[m] for m in MEASURES):
            return []
        return [proofs.bound(subject, measure, found[measure]) for measure in MEASURES]
