"""Weights d_1, d_2, ... on the levels, and their sums V(n) = d_1 + ... + d_n."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPS, Floats
from ..rounding import log_of, log_series
from .batches import Batch

MAX_LOG_WEIGHT = 600.0


@dataclass(frozen=True, eq=False)
class Weights:
    """`head` gives the first weights; each later one is `ratio` times the one before.

    The least weight of any level that exists is 1.
    """

    ratio: float
    head: Floats

    @classmethod
    def geometric(cls, ratio: float, levels: int = 1) -> "Weights":
        """Powers of `ratio`. One below 1 suits only a chain with that many `levels`."""
        return cls(ratio, np.array([min(ratio, 1.0) ** (1 - levels)]))

    def values(self, last: int) -> Floats:
        """d_0 = 0, d_1, ..., d_last."""
        later = self.head[-1] * self.ratio ** np.arange(1.0, last - len(self.head) + 1)
        return np.r_[0.0, self.head, later][: last + 1]

    @cached_property
    def _sums(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.head)]

    def log_sum(self, states: ArrayLike) -> Floats:
        """The log of V(n), rounded up."""
        n, free = np.asarray(states), len(self.head)
        later = math.log(self.head[-1] * self.ratio) + log_series(
            self.ratio, np.maximum(n - free, 0)
        )
        logs = np.logaddexp(log_of(self._sums[np.minimum(n, free).astype(int)]), later)
        return logs + EPS * (free + 4 * np.abs(np.where(n > 0, logs, 0.0)))

    def batch_sum(self, batch: Batch) -> float:
        """The sum of d_k P(batch >= k) over all k."""
        free = len(self.head)
        return float(self.head @ batch.tail(np.arange(1, free + 1))) + self.batch_beyond(
            batch, free
        )

    def batch_beyond(self, batch: Batch, last: int) -> float:
        """The sum of d_k P(batch >= k) over k > last, where `last` is not within the head."""
        first = math.log(self.head[-1]) + (last + 1 - len(self.head)) * math.log(self.ratio)
        log = first + batch.log_weighted_tail(self.ratio, last)
        return math.exp(log + 1e-12) if log < 700 else math.inf
