"""Bounds for queue skipping with any batch law, from one coupling.

On the same arrivals and service clock, the queue started at j is the larger of the queue started
empty and j less the ticks of the clock so far.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...models.arrays import Floats
from ...models.patterns import Replace, move
from ...models.patterns.batches import Batch
from ...models.queue import busy
from ...models.rounding import UPWARD
from .decay import Decay
from .timeline import Course

_COUNTS = np.unique(np.r_[np.arange(512), np.geomspace(512, 1e15, 1400).round()])
_MOST_MEANS = 1000


def _poisson_mean(falling: Callable[[Floats], Floats], means: Floats, kink: int) -> Floats:
    """A bound on the mean of a falling function of a Poisson count, for each of the `means`."""
    if len(means) > _MOST_MEANS:
        grid = np.sort(means)[:: math.ceil(len(means) / _MOST_MEANS)]
        return _poisson_mean(falling, grid, kink)[np.searchsorted(grid, means, "right") - 1]
    counts = np.union1d(_COUNTS[4 * max(means.max(), kink) + 512 >= _COUNTS], [kink])
    values = np.maximum.accumulate(falling(counts)[::-1])[::-1]
    if values[0] == np.inf:
        return np.full(len(means), np.inf)
    below = special.pdtr(counts[1:] - 1, means[:, None])
    return (below @ -np.diff(values) + values[-1]) * UPWARD + 1e-300


@dataclass(frozen=True, eq=False)
class Coupling:
    """A chain whose only jumps are one service and a batch that replaces a smaller queue.

    In the bounds to the limiting regime, a mean of `earlier` batches have come on top of the start.
    """

    batch: Batch
    arrival: Decay
    service: Decay
    earlier: float = 0.0

    @classmethod
    def of(cls, course: Course) -> "Coupling | None":
        """None unless the chain has that form."""
        match course.chain.modes:
            case [[Replace(batch, False), service]] if service == move("n - 1", busy(1)):
                arrival, served = (Decay(course.timeline.pieces, row) for row in np.eye(2))
                return cls(batch, arrival, served)
        return None

    def _ticks(self, times: ArrayLike) -> Floats:
        return np.maximum(self.service.integral(times), 0.0)

    @cached_property
    def _comparison(self) -> tuple[float, float]:
        """c and D such that, on any interval, the arrivals' mean is at most c ticks' plus D."""
        span = self.service.pieces.edges[-1]
        ratio = float(self.arrival.limits(span)[1][0]) / span / self.service.mean * (1 + 1e-9)
        if ratio <= 0:
            return 0.0, 0.0
        lead = replace(self.service, shares=self.service.shares - self.arrival.shares / ratio)
        size = max(self.service.mean * span, 1.0)  # keeps the envelope from overflowing
        factor, _ = replace(lead, shares=lead.shares / size).envelope(0.0)
        return ratio, ratio * size * math.log(factor) * (1 + 1e-9)

    def regime_tails(self, n: ArrayLike) -> tuple[Floats, Floats]:
        """Bounds on P(X > n) and the mean of max(X - n, 0), at any phase of the limiting regime."""
        (ratio, lead), (first, second) = (
            self._comparison,
            self.batch.excess(np.asarray(n, dtype=float)),
        )
        if ratio == 0:
            return np.zeros(first.shape), np.zeros(first.shape)
        if lead == math.inf:
            return np.ones(first.shape), np.full(first.shape, np.inf)
        chance = lead * self.batch.tail(np.add(n, 1)) + ratio * first
        return np.minimum(chance, 1.0), lead * first + ratio * second

    def apart(self, start: int, times: Floats) -> Floats:
        """A bound on the l1 distance between the starts `start` and 0."""
        ticks = self._ticks(times)
        if start == 0:
            return 0 * ticks
        return np.minimum(2 * special.pdtr(start - 1, ticks) * UPWARD + 1e-300, 2.0)

    def means_apart(self, start: int, times: Floats) -> Floats:
        """A bound on the difference of their means."""
        if start == 0:
            return 0 * self._ticks(times)
        return _poisson_mean(lambda n: np.maximum(start - n, 0.0), self._ticks(times), start)

    def from_limit(self, start: int, times: Floats) -> Floats:
        """A bound on the l1 distance to the limiting regime."""

        def unmet(n: Floats) -> Floats:
            chances = self.regime_tails(n)[0] + self.earlier * self.batch.tail(n + 1)
            return np.where(n < start, 1.0, np.minimum(chances, 1.0))

        return np.minimum(2 * _poisson_mean(unmet, self._ticks(times), start), 2.0)

    def mean_from_limit(self, start: int, times: Floats) -> Floats:
        """A bound on the difference from the limiting mean."""
        ticks, own = self._ticks(times), self.means_apart(start, times)
        if self.earlier:
            own += self.earlier * _poisson_mean(lambda n: self.batch.excess(n)[0], ticks, start)
        return np.maximum(_poisson_mean(lambda n: self.regime_tails(n)[1], ticks, start), own)
