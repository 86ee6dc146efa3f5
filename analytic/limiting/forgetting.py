"""Certificates that a periodic chain forgets its start, which turn a residual into an error.

If a law x changes by r per unit of time over one period, the limiting regime is x plus the sum of
what is left of r after 0, 1, 2, ... periods.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ..bounds.coupling import Coupling
from ..bounds.norms import Drift, Norm

_ROUNDING = 1 + 1e-9


class Residual(NamedTuple):
    """Bounds on the sums of |r_n| and of n |r_n|."""

    l1: float
    mean: float


class Memory(NamedTuple):
    """The concave function level + logarithmic * log(1 + n) + slope * n."""

    level: float
    logarithmic: float = 0.0
    slope: float = 0.0

    def weigh(self, residual: Residual) -> float:
        """Half the sum of |r|, times a bound on its mean at x + y, by Jensen's inequality.

        x is drawn from the positive part of r and y from the negative, which have the same mass.
        """
        if residual.l1 == 0:
            return 0.0
        state = 2 * residual.mean / residual.l1
        parts = zip(self, (1.0, math.log1p(state), state), strict=True)
        return (
            residual.l1 / 2 * sum(factor * value for factor, value in parts if factor) * _ROUNDING
        )


@dataclass(frozen=True)
class Forgetting:
    """What is known of a chain with this `period`, which is 0 for constant rates.

    At x + y, each of `l1` bounds the period times the sum, over later periods, of the l1 distance
    between the starts x and y. Each of `means` does so for the means at any phase, and counts the
    first period too. Each of `tails` bounds the limiting regime's sum of n P(X = n) over n > k, at
    any phase. `drifts` are the exponential moments among them.
    """

    period: float
    l1: list[Memory] = field(default_factory=list)
    means: list[Memory] = field(default_factory=list)
    tails: list[Callable[[Floats], Floats]] = field(default_factory=list)
    drifts: list[Drift] = field(default_factory=list)

    def l1_error(self, residual: Residual) -> float:
        """A bound on the l1 distance from the law to the limiting regime."""
        return self.period * residual.l1 + min(memory.weigh(residual) for memory in self.l1)

    def mean_shift(self, residual: Residual) -> float:
        """A bound on the difference of their means at any phase."""
        return min((memory.weigh(residual) for memory in self.means), default=math.inf)

    def tail(self, states: Floats) -> Floats:
        """The least of the `tails`."""
        return np.min(
            [np.full(len(states), np.inf), *(tail(states) for tail in self.tails)], axis=0
        )

    def add_norm(self, norm: Norm) -> None:
        """Use a norm, if it contracts and the limiting regime is finite in it."""
        rate, weights = norm.damping.mean, norm.weights
        if rate <= 0 or norm.log_size(norm.log_regime) == math.inf:
            return
        if norm.scale == math.inf:
            self.l1.append(Memory(2 / rate))
            return
        largest = float(weights.head.max())
        if norm.scale is None:
            self.l1.append(logarithmic_memory(rate, math.log(largest), weights.ratio))
            self.add_drift(norm.drift)
        if weights.ratio <= 1 and norm.damping.log_swell < 700:
            factor = math.exp(norm.damping.log_swell) * (self.period + 1 / rate)
            self.means.append(Memory(2 * (norm.scale or 0.0) * factor, 0.0, largest * factor))

    def add_drift(self, drift: Drift | None) -> None:
        """Use a bounded exponential moment."""
        if drift is not None and drift.weights.ratio > 1:
            self.drifts.append(drift)
            self.tails.append(partial(drift.tail, drift.log_limit))

    def sharpened(self, error: Residual, law: Floats, states: int) -> Residual:
        """The error of a solution on `states`, one period after `law`, with a better mean."""
        if error.mean <= 2 * states * error.l1:
            return error
        splits = np.ceil(states * np.geomspace(1, 100, 40))
        means = (splits * error.l1 + d.tail(d.after_period(law), splits) for d in self.drifts)
        return Residual(error.l1, min([error.mean, *(float(mean.min()) for mean in means)]))

    def add_coupling(self, coupling: Coupling | None) -> None:
        """Use the coupling of queue skipping, if the service clock runs and batches have a mean."""
        if coupling is None or coupling.service.mean <= 0 or coupling.batch.mean == math.inf:
            return

        def tail(states: Floats) -> Floats:
            chances, excesses = coupling.regime_tails(states)
            return states * chances + excesses

        self.l1.append(Memory(0.0, 0.0, 2 / coupling.service.mean))
        self.tails.append(tail)


def logarithmic_memory(rate: float, log_factor: float, ratio: float) -> Memory:
    """For a distance of at most 2 min(1, factor (1 + n) ratio^n exp(-rate t))."""
    parts = (1 + max(log_factor, 0.0), 1.0, max(math.log(ratio), 0.0))
    return Memory(*(2 * part / rate for part in parts))
