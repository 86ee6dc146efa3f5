"""What the logarithmic-norm engine gives: norms in which two laws approach each other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Floats
from ...models.patterns.weights import Weights
from ...models.rounding import exp_above, log_of, log_series
from .bound import Measure
from .damping import Damping, Response


@dataclass(frozen=True, eq=False)
class Drift:
    """A bound on the mean of V(X(t)), where V is the sum of `weights`."""

    weights: Weights
    response: Response

    def ceilings(self, start: int, first: float, last: float) -> Floats:
        """The log of its most on each cell, in any of the periods from `first` to `last`."""
        ends = self.response.after(float(self.weights.log_sum(start)), [first, last])
        return self.response.ceilings(float(ends.max()))

    def after_period(self, law: Floats) -> float:
        """The log of the bound one period after a law."""
        logs = log_of(law) + self.weights.log_sum(np.arange(len(law)))
        return float(self.response.after(float(np.logaddexp.reduce(logs)) + 1e-9, 1.0))

    def tail(self, log_moment: float, states: Floats) -> Floats:
        """For each state k, a bound on the sum of n P(X = n) over n > k, given the mean of V."""
        head, ratio = self.weights.head, self.weights.ratio
        terms = np.maximum(states + 2 - len(head), 1)
        logs = log_moment + np.log((states + 1) / head[-1]) - log_series(ratio, terms)
        return np.where(states + 1 >= len(head), exp_above(logs + 1e-9), np.inf)

    def line(self, times: Floats) -> tuple[Floats, Floats]:
        """At each time, a and b such that the mean of V from any start n is at most a V(n) + b."""
        response = self.response
        return exp_above(-response.damping.integral(times)), exp_above(response.at(-np.inf, times))

    def log_later_mean(self, states: Floats) -> Floats:
        """The log of a bound on the mean of X at any time after it was in each state, at any phase.

        The bound is linear in the state. For a ratio above 1 it comes from Jensen's inequality.
        """
        swell, ratio = self.response.damping.log_swell, self.weights.ratio
        if ratio == 1:
            return np.logaddexp(swell + log_of(states), self.log_limit)
        rise = np.logaddexp(swell, math.log(ratio - 1) + self.log_limit) / math.log(ratio)
        return log_of(states + rise)

    @property
    def settles(self) -> bool:
        """Whether the mean of V stays bounded."""
        return self.response.settled < math.inf

    @property
    def log_level(self) -> float:
        """The log of an L >= 1. Whole periods that leave a share g of V add at most (1 - g) L."""
        return max(self.response.settled, 0.0)

    @cached_property
    def log_limit(self) -> float:
        """The log of its most at any time, from the empty start and in a limiting regime."""
        settled = self.response.settled
        return float(self.response.ceilings(settled).max()) if settled < math.inf else math.inf


@dataclass(frozen=True, eq=False)
class Norm:
    """A norm on differences of laws that shrinks at the rate `damping`.

    A tail norm is the sum of d_k |difference of P(X >= k)|. A state norm, which has a `scale` c,
    is the sum of (1 + n / c) |difference of P(X = n)|; with c = inf it is the l1 norm.
    `drift` bounds the mean of V, which for a state norm is n.
    """

    weights: Weights
    damping: Damping
    drift: Drift | None
    scale: float | None = None

    def log_factor(self, measure: Measure) -> float:
        """The log of a number that, times the norm, bounds the measure."""
        if self.scale is None:
            return math.log(2) if measure == "l1" else 0.0
        return 0.0 if measure == "l1" else math.log(self.scale)

    def log_size(self, log_sums: ArrayLike) -> Floats:
        """The log of a bound on the norm of p - q, from the log of the sum of their means of V."""
        if self.scale is None:
            return np.asarray(log_sums, dtype=float)
        if self.scale == math.inf:
            return np.full(np.shape(log_sums), math.log(2))
        return np.logaddexp(math.log(2), np.subtract(log_sums, math.log(self.scale)))

    def log_distance(self, measure: Measure, log_sums: float, times: Floats) -> Floats:
        """The log of a bound on the distance of two laws, whose means of V sum as given at 0."""
        return self.log_factor(measure) + self.log_size(log_sums) - self.damping.integral(times)

    @property
    def rate(self) -> float:
        """The mean rate of decay."""
        return self.damping.mean

    @property
    def log_regime(self) -> float:
        """The log of a bound on the mean of V in the limiting regime, at the phase 0."""
        return math.inf if self.drift is None else self.drift.response.settled

    @property
    def constants(self) -> Mapping[str, float]:
        """The mean rate of decay, and what tells this norm from the others."""
        own = {"ratio": self.weights.ratio} if self.scale is None else {"scale": self.scale}
        return {"a": self.rate, **own}
