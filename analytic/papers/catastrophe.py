"""Zeifman, Korotysheva, Satin, Korolev, Shorgin and Razumchik on catastrophes: Theorems 1 to 4.

beta is the rate at which every state falls to 0, lambda_n the rate of births and r_j the rate of
jumps from 0 to j. Downward jumps play no part, so they may be of any size and need no bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Floats
from ...models.rounding import UPWARD, exp_above
from ..bounds.bound import Bound, Hypothesis
from ..bounds.decay import Decay
from ..bounds.peaks import Supremum
from .origin_jumps import HEAD, OriginJumps
from .perturbation import GeneratorGap, generator_gap
from .setting import Envelope, Setting, decaying
from .truncation import catastrophe_truncation

CONSTANTS = ("k", "rho", "M", "a", "epsilon", "delta", "top")
PAPER = "Zeifman et al., catastrophes"
_KS = np.unique(np.geomspace(1, 1e15, 1500).round())
_TRIED_KS = np.unique(np.r_[1:9, np.geomspace(8, 4e6, 12).round()])
_LEAST_RHO = 1e-9


def catastrophe_bounds(setting: Setting) -> list[Bound]:
    """Every result of the paper, for any chain in which all states share a rate of falling to 0."""
    jumps = OriginJumps.of(setting.chain)
    if not jumps.resets.any():
        return []
    paper = Theorems(setting, jumps)
    bounds = [paper.theorem_1(), paper.theorem_2()]
    if setting.perturbed is not None:
        gap = generator_gap(setting, setting.perturbed)
        bounds += [paper.theorem_3(gap), *paper.corollary_1(gap), paper.theorem_4(gap)]
    return [*bounds, *catastrophe_truncation(setting, jumps, paper.in_class, PAPER)]


@dataclass(frozen=True, eq=False)
class Theorems:
    setting: Setting
    jumps: OriginJumps

    @cached_property
    def beta(self) -> Decay:
        return self.setting.decay(self.jumps.resets)

    @cached_property
    def envelope(self) -> Envelope:
        return self.setting.envelope(self.beta, "beta")

    @cached_property
    def regular(self) -> Hypothesis:
        """What is needed of the paper's condition (2), that all rates are bounded."""
        linear = np.isfinite(self.jumps.births(0)).all() or all(
            pattern.drift_line(HEAD)[0] < math.inf for pattern in self.setting.chain.modes[0]
        )
        return Hypothesis("the chain does not explode", True if linear else None)

    @cached_property
    def in_class(self) -> Hypothesis:
        return Hypothesis("a system that is not empty grows by one at a time", self.jumps.single)

    def condition_12(self, k: int) -> Supremum:
        """The least k rho with which (12) holds."""
        peaks, beta = self.setting.peaks, self.jumps.resets
        births = peaks.ratio(self.jumps.births(k), beta)
        entries = peaks.ratio(self.jumps.excess(k), beta)
        seen = max(births.seen if self.jumps.births_attained(k) else 0.0, entries.seen * (1 - 1e-9))
        return Supremum(seen, max(births.proven, entries.proven))

    def _best_k(self, cost: Callable[[Floats, Floats], Floats]) -> int:
        """The least k rho falls as k grows, so its value at a smaller k is enough for each k."""
        rho = self.setting.fixed.get("rho")
        needs = np.array([self.condition_12(int(k)).proven for k in _TRIED_KS])
        ks = _KS if rho is None else np.union1d(_KS, np.clip(np.ceil(needs / rho), 1, _KS[-1]))
        rhos = needs[np.searchsorted(_TRIED_KS, ks, side="right") - 1] / ks
        usable = rhos < 1 if rho is None else rhos <= rho
        rhos = np.where(usable, rhos if rho is None else rho, 0.5)
        return int(ks[np.argmin(np.where(usable, np.nan_to_num(cost(ks, rhos)), np.inf))])

    def _choose(self, cost: Callable[[Floats, Floats], Floats]) -> tuple[int, float, Hypothesis]:
        """k and rho of least cost, and whether they meet (12)."""
        fixed = self.setting.fixed
        k = int(fixed["k"]) if "k" in fixed else self._best_k(cost)
        need = self.condition_12(k)
        rho = fixed.get("rho", min(max(need.proven / k * UPWARD, _LEAST_RHO), 1 - 1e-9))
        met = need.at_most(k * rho)
        if met is False and "k" not in fixed:  # other k may do, unless the rates rule out all
            met = self.condition_12(int(_KS[-1])).at_most(_KS[-1] * rho) and None
        text = "(12): lambda_n for n >= k, and the sum of j r_(j+k), are at most k rho beta"
        return k, rho, Hypothesis(text, met)

    def theorem_1(self) -> Bound:
        return Bound(
            "catastrophe/theorem-1",
            f"{PAPER}, Theorem 1, (5)",
            "convergence",
            "l1",
            decaying(math.log(2), self.beta),
            (self.regular, self.setting.diverges(self.beta, "beta")),
        )

    def theorem_2(self) -> Bound:
        total = float(self.setting.totals @ self.jumps.resets)
        k, rho, condition = self._choose(lambda k, rho: np.log(k) + rho * total)
        decay = self.setting.decay((1 - rho) * self.jumps.resets)
        return Bound(
            "catastrophe/theorem-2",
            f"{PAPER}, Theorem 2, (15)",
            "convergence",
            "mean",
            decaying(math.log(k * (1 + self.setting.start)), decay),
            (self.in_class, self.setting.diverges(self.beta, "beta"), condition),
            {"k": k, "rho": rho},
        )

    def _epsilon(self, norm: Supremum, text: str) -> tuple[float, Hypothesis]:
        epsilon = self.setting.fixed.get("epsilon", norm.proven)
        return epsilon, Hypothesis(text, norm.at_most(epsilon) if epsilon < math.inf else None)

    def _level(self, value: float, gap: GeneratorGap) -> Callable[[Floats], Floats] | None:
        if not value < math.inf:
            return None
        level = value * UPWARD
        curve = self.setting.until_horizon(lambda times: np.full(np.shape(times), level))
        return lambda times: np.where(np.asarray(times) > gap.until, np.inf, curve(times))

    def _distribution(self, name: str, source: str, envelope: Envelope, gap: GeneratorGap) -> Bound:
        """(18). From a common start it holds at all times, not only in the limit."""
        epsilon, small = self._epsilon(gap.norm, "(17): the generators differ by at most epsilon")
        factor, rate = envelope.factor, envelope.rate
        value = epsilon * (1 + math.log(factor)) / rate if rate > 0 else math.inf
        return Bound(
            name,
            f"{PAPER}, {source}",
            "perturbation",
            "l1",
            self._level(value, gap),
            (self.regular, envelope.hypothesis, small),
            {**envelope.constants, "epsilon": epsilon},
        )

    def theorem_3(self, gap: GeneratorGap) -> Bound:
        return self._distribution("catastrophe/theorem-3", "Theorem 3, (18)", self.envelope, gap)

    def corollary_1(self, gap: GeneratorGap) -> list[Bound]:
        """M = exp(K), where K is the integral of beta over a period."""
        period = self.setting.period
        if not period:
            return []
        factor = UPWARD * float(exp_above(self.beta.limits(period)[1][0]))
        met = self.setting.diverges(self.beta, "beta").met
        periodic = Hypothesis("beta is periodic, with a positive mean a", met)
        envelope = Envelope(factor, self.beta.mean, periodic)
        return [self._distribution("catastrophe/corollary-1", "Corollary 1, (19)", envelope, gap)]

    def theorem_4(self, gap: GeneratorGap) -> Bound:
        """(30), with two conditions that the paper leaves unsaid. It too holds at all times."""
        envelope, start, fixed = self.envelope, self.setting.start, self.setting.fixed

        def value(k: Floats, rho: Floats) -> Floats:
            epsilon = fixed.get("epsilon", np.maximum(gap.norm.proven, gap.entries / k))
            with np.errstate(all="ignore"):
                factor = envelope.factor ** (1 - rho)
                room = envelope.rate * (1 - rho) - 3 * epsilon
                size = epsilon * k * factor * (3 * start * factor + 3 / (1 - rho) + 1)
                return np.where(room > 0, size / room, np.inf)

        k, rho, condition = self._choose(value)
        norm = Supremum(gap.norm.seen, max(gap.norm.proven, gap.entries / k * UPWARD))
        epsilon, small = self._epsilon(norm, "(17), and (20) with absolute values, for epsilon")
        room = envelope.rate * (1 - rho) > 3 * epsilon * UPWARD
        return Bound(
            "catastrophe/theorem-4",
            f"{PAPER}, Theorem 4, (30)",
            "perturbation",
            "mean",
            self._level(float(value(np.array(k), np.array(rho))), gap) if room else None,
            (
                self.in_class,
                Hypothesis(
                    "the perturbed system, if not empty, grows by one at a time", gap.single
                ),
                condition,
                envelope.hypothesis,
                small,
                Hypothesis("3 epsilon is below a (1 - rho)", room),
            ),
            {"k": k, "rho": rho, **envelope.constants, "epsilon": epsilon},
        )
