"""The catastrophe paper's truncation bounds (40) and (41), with step (39) put right.

With weights d_n = delta^-n the paper takes the weighted norm of the law to be at most d_0. Here it
is bounded from its own equation. The queue and its truncation agree until a jump passes the top,
and agree again after each catastrophe, so only jumps since the last catastrophe count.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Floats
from ...models.rounding import UPWARD, exp_above, log_of, product
from ..bounds.bound import MEASURES, Bound, Hypothesis
from .origin_jumps import OriginJumps
from .setting import TRUNCATION_ERROR, Setting, least_top
from .tail_weights import log_inflow


@dataclass(frozen=True, eq=False)
class _Weighted:
    """The mean of delta^-X, less 1, which obeys y' <= -alpha y + f for two sums of the rates."""

    setting: Setting
    jumps: OriginJumps

    @cached_property
    def _series(self) -> list[tuple[float, Callable[[float], float]]]:
        return [(term.entry, log_inflow(term.batch)) for term in self.jumps.terms]

    def alpha(self, delta: float) -> Floats:
        return self.jumps.resets - self.jumps.births(1) * min((1 - delta) / delta, 1e100)

    def inflow(self, delta: float) -> Floats:
        entries = [product(entry, float(exp_above(log(delta)))) for entry, log in self._series]
        with np.errstate(over="ignore"):
            return np.maximum(entries, self.jumps.births(1)) * ((1 - delta) / delta * UPWARD)

    def log_norm(self, delta: float, log_factor: float, rate: float, peak: float) -> float:
        """The log of 1 + M (delta^-start + the largest f / a)."""
        start = -self.setting.start * math.log(delta)
        return float(np.logaddexp(0.0, log_factor + np.logaddexp(start, log_of(peak / rate))))

    def rough_log_norm(self, delta: float) -> float:
        alpha, inflow = self.alpha(delta), self.inflow(delta)
        rate = float(self.setting.means @ alpha)
        if rate <= 0 or not (inflow < 1e280).all():
            return math.inf
        log_factor = self.setting.rough_log_factor(alpha)
        return self.log_norm(delta, log_factor, rate, float(self.setting.means @ inflow))


def catastrophe_truncation(
    setting: Setting, jumps: OriginJumps, in_class: Hypothesis, paper: str
) -> list[Bound]:
    """Bounds on the l1 distance and on the means, between the queue and its truncation."""
    bounded = bool(np.isfinite(jumps.births(1)).all())
    hypotheses = [in_class, Hypothesis("the rates of birth are bounded", bounded or None)]
    constants: dict[str, float] = {}
    curves = None
    if bounded:
        weighted = _Weighted(setting, jumps)
        delta = setting.choose_delta(lambda delta: _cost(weighted, delta))
        log_norm, more = _proven_log_norm(weighted, delta)
        errors = _Errors(setting, jumps, delta, log_norm)
        top = int(setting.fixed.get("top") or least_top(setting.start, errors.small))
        hypotheses += [*more, Hypothesis("the start is at most top", setting.start <= top)]
        constants = {"delta": delta, "top": top}
        if log_norm < math.inf and setting.start <= top:
            curves = (lambda t: errors.at(top, t)[0], lambda t: errors.at(top, t)[1])
    return [
        Bound(
            f"catastrophe/truncation-{measure}",
            f"{paper}, ({40 + index}) with (39) corrected",
            "truncation",
            measure,
            curves and setting.until_horizon(curves[index]),
            tuple(hypotheses),
            constants,
        )
        for index, measure in enumerate(MEASURES)
    ]


def _cost(weighted: _Weighted, delta: float) -> float:
    """The log of the bound on P(X = top) if top is fixed, or else about the top that is needed."""
    log_norm, fixed = weighted.rough_log_norm(delta), weighted.setting.fixed
    if "top" in fixed:
        return log_norm + fixed["top"] * math.log(delta)
    return (log_norm - 2 * math.log(TRUNCATION_ERROR)) / -math.log(delta)


def _proven_log_norm(weighted: _Weighted, delta: float) -> tuple[float, list[Hypothesis]]:
    setting = weighted.setting
    decay = setting.decay(weighted.alpha(delta))
    factor, rate = decay.envelope()
    inflow = weighted.inflow(delta)
    peak = setting.peaks.peak(np.where(inflow < 1e280, inflow, np.inf)).proven
    hypotheses = [
        setting.diverges(decay, "beta - (1 / delta - 1) lambda"),
        Hypothesis("the sum of r_j delta^-j is finite", peak < math.inf),
        Hypothesis("the weighted norm of the law is bounded", factor < math.inf or None),
    ]
    if not all(item.met for item in hypotheses):
        return math.inf, hypotheses
    return weighted.log_norm(delta, math.log(factor), rate, peak), hypotheses


@dataclass(frozen=True, eq=False)
class _Errors:
    setting: Setting
    jumps: OriginJumps
    delta: float
    log_norm: float

    @cached_property
    def _peaks(self) -> Floats:
        each = np.eye(len(self.jumps.terms))
        return np.array([self.setting.peaks.peak(shares).proven for shares in each])

    @cached_property
    def _memory(self) -> float:
        """A bound on the mean time since the last catastrophe."""
        factor, rate = self.setting.decay(self.jumps.resets).envelope()
        return (1 + math.log(factor)) / rate if rate > 0 else math.inf

    def at(self, top: int, times: Floats) -> tuple[Floats, Floats]:
        """The bounds on the l1 distance and on the difference of the means."""
        births = float(self._peaks @ self.jumps.births(1))
        full = UPWARD * float(exp_above(min(self.log_norm + top * math.log(self.delta), 0.0)))
        passing = births * full + float(self._peaks @ self.jumps.entries_past(top))
        overshoot = float(self._peaks @ self.jumps.excess(top))
        memory = np.minimum(times, self._memory) * UPWARD
        apart = passing * memory
        carried = top * passing + births * full + overshoot
        return 2 * apart, (carried + (births + overshoot) * apart) * memory

    def small(self, top: int) -> bool:
        if self.log_norm == math.inf:
            return True
        return bool(max(self.at(top, np.array(self.setting.horizon))) <= TRUNCATION_ERROR)
