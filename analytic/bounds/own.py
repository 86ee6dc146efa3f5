"""Our a priori bounds: they use the rates and the start, and never the solver."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import InputError, LimitError
from ...models.rounding import exp_above
from ...models.scenarios.scenario import Scenario
from .bound import MEASURES, Bound, Hypothesis, Measure, Subject, least_curve
from .coupling import Coupling
from .lognorm import Engine
from .norm_search import best_norms
from .norms import Norm
from .perturbation import Perturbation
from .repetition import repetition
from .timeline import Course

SOURCE = "queuebounds"
_NEGATIVE = "in some weighted norm, the logarithmic norm is negative on average"


class _Candidate(NamedTuple):
    """A norm, and the log of a bound on the difference of the two laws in it, over time."""

    norm: Norm
    log_norm: Callable[[Floats], Floats]


def _decaying(norm: Norm, log_start: float) -> _Candidate:
    if log_start == -math.inf:
        return _Candidate(norm, lambda times: np.full(len(times), -np.inf))
    return _Candidate(norm, lambda times: log_start - norm.damping.integral(times))


def _least(
    subject: Subject,
    measure: Measure,
    candidates: Sequence[_Candidate],
    need: str,
    hypotheses: tuple[Hypothesis, ...],
) -> Bound:
    """The least of the candidates at each time. `need` says what it takes to have any."""
    usable = [item for item in candidates if item.norm.log_factor(measure) < math.inf]
    fastest = max((item.norm for item in usable), key=lambda n: n.damping.mean, default=None)

    def logs(item: _Candidate, times: Floats) -> Floats:
        return item.norm.log_factor(measure) + item.log_norm(times)

    shown = fastest is not None and (subject == "perturbation" or fastest.damping.mean > 0)
    return Bound(
        name=f"log-norm {subject} {measure}",
        source=SOURCE,
        subject=subject,
        measure=measure,
        curve=least_curve([partial(logs, item) for item in usable], measure) if shown else None,
        hypotheses=(*hypotheses, Hypothesis(need, shown or None)),
        constants=fastest.constants if fastest and shown else {},
    )


class _Theory:
    """The bounds for one chain and start."""

    def __init__(self, chain: Chain, start: int, horizon: float) -> None:
        self.chain, self.start, self.horizon = chain, start, horizon

    @cached_property
    def course(self) -> Course:
        """For all time if possible. A Python function is never called past the horizon."""
        period = self.chain.period
        if period is not None and (self.chain.guaranteed or period <= self.horizon):
            with suppress(InputError):
                return Course.repeating(self.chain)
        return Course.until(self.chain, self.horizon)

    @cached_property
    def norms(self) -> list[Norm]:
        return best_norms(Engine(self.course), self.horizon)

    def _coupled(
        self, subject: Subject, measure: Measure, hypotheses: tuple[Hypothesis, ...]
    ) -> list[Bound]:
        coupling = Coupling.of(self.course)
        if coupling is None:
            return []
        service = coupling.service.mean
        curves = {"l1": coupling.apart, "mean": coupling.means_apart}
        own = []
        if subject == "limit":
            curves = {"l1": coupling.from_limit, "mean": coupling.mean_from_limit}
            moments = {"l1": coupling.batch.mean < math.inf, "mean": coupling.batch.finite_variance}
            word = "mean" if measure == "l1" else "variance"
            own = [
                Hypothesis("the mean service rate is above 0", service > 0),
                Hypothesis(f"the batch has a finite {word}", moments[measure]),
            ]
        formed = all(item.met for item in own) and (subject != "limit" or self.repeats)
        curve = partial(curves[measure], self.start) if formed else None
        name = f"coupling {subject} {measure}"
        return [Bound(name, SOURCE, subject, measure, curve, (*hypotheses, *own))]

    @property
    def repeats(self) -> bool:
        """Whether the rates are known for all time."""
        return self.course.timeline.period is not None

    def convergence(self, measure: Measure, hypotheses: tuple[Hypothesis, ...]) -> list[Bound]:
        """The distance from the start to the empty start."""
        candidates = [
            _decaying(norm, float(norm.log_size(norm.weights.log_sum(self.start))))
            if self.start
            else _decaying(norm, -math.inf)
            for norm in self.norms
        ]
        bound = _least("convergence", measure, candidates, _NEGATIVE, hypotheses)
        return [bound, *self._coupled("convergence", measure, hypotheses)]

    def limit(self, measure: Measure, hypotheses: tuple[Hypothesis, ...]) -> list[Bound]:
        """The distance from the start to the limiting regime."""
        candidates = []
        for norm in self.norms if self.repeats else ():
            log_sums = np.logaddexp(norm.weights.log_sum(self.start), norm.log_regime)
            if norm.damping.total > 0 and (log_size := float(norm.log_size(log_sums))) < math.inf:
                candidates.append(_decaying(norm, log_size))
        need = f"{_NEGATIVE} and the inflow to an empty queue is finite"
        bound = _least("limit", measure, candidates, need, hypotheses)
        return [bound, *self._coupled("limit", measure, hypotheses)]


def enclosed(*chains: Chain) -> tuple[Hypothesis, ...]:
    """The hypothesis that a Python function as a rate calls for, if there is one."""
    if all(chain.guaranteed for chain in chains):
        return ()
    return (Hypothesis("the rates are within the ranges estimated from samples of them", None),)


def _forgetting_bounds(scenario: Scenario, chain: Chain, start: int) -> list[Bound]:
    theory = lasting = _Theory(chain, start, scenario.horizon)
    late = repetition(chain, scenario.period)
    if late is not None and late.since == 0 and late.chain is not chain:
        lasting = _Theory(late.chain, start, scenario.horizon)
    proven = chain.period is not None or (late is not None and late.proven)
    repeats = Hypothesis("the rates are constant or periodic", (proven and lasting.repeats) or None)
    if late is not None and late.since > 0:
        repeats = Hypothesis(f"{repeats.text} from t = 0, not only from t = {late.since:g}", False)
    periodic = (*enclosed(chain), repeats)
    return [
        *(bound for measure in MEASURES for bound in theory.convergence(measure, enclosed(chain))),
        *(bound for measure in MEASURES for bound in lasting.limit(measure, periodic)),
    ]


def _perturbation_bounds(chain: Chain, other: Chain, start: int, horizon: float) -> list[Bound]:
    perturbation = Perturbation(chain, other, horizon)
    candidates = [_Candidate(item.norm, item.log_norm) for item in perturbation.separations(start)]
    need = "in some weighted norm, the logarithmic norm and the change of the generator are bounded"
    l1, mean = (
        _least("perturbation", m, candidates, need, enclosed(chain, other)) for m in MEASURES
    )
    if (curve := mean.curve) is None:
        return [l1, mean]

    def capped(times: Floats) -> Floats:
        return np.minimum(
            curve(times), exp_above(perturbation.log_means(start, np.atleast_1d(times)))
        )

    return [l1, replace(mean, curve=capped)]


def _within_limits(form: Callable[[], list[Bound]], *subjects: Subject) -> list[Bound]:
    try:
        return form()
    except LimitError as error:
        need = f"the rates can be enclosed ({error})"
        return [
            _least(subject, measure, (), need, ()) for subject in subjects for measure in MEASURES
        ]


def own_bounds(scenario: Scenario, start: int, *, perturbed: Scenario | None = None) -> list[Bound]:
    """Bounds in l1 and for the mean, from `start`, with the weights optimised at each time.

    They cover the distance to the empty start and to the limiting regime, and with `perturbed`,
    to that queue from the same start. A bound that cannot be formed has no curve, and a hypothesis
    that says why. Where the rates do not repeat, a curve is trivial past the horizon.
    """
    chain = scenario.chain_from(start)
    bounds = _within_limits(
        partial(_forgetting_bounds, scenario, chain, start), "convergence", "limit"
    )
    if perturbed is not None:
        pair = (chain, perturbed.chain_from(start), start, scenario.horizon)
        bounds += _within_limits(partial(_perturbation_bounds, *pair), "perturbation")
    return bounds
