"""The pattern in which a batch takes the place of a smaller queue."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from .batches import Batch, Finite
from .far import Powers, Reach, reach
from .gaps import Cost, Gap, Power
from .listing import Entries, Jumps
from .pattern import Inflows, Pattern
from .trends import Gauge, Trend
from .weights import MAX_LOG_WEIGHT, Weights

_SIZES = 4096  # batch sizes that are looked at one by one


@dataclass(frozen=True)
class Replace(Pattern):
    """A batch is drawn and, if it is larger than n, becomes the state.

    With `only_empty`, this happens in state 0 alone. No state gains more by it than the empty one,
    so the bounds count it all as an inflow, and nothing of it in the far states.
    """

    batch: Batch
    only_empty: bool = False

    def jumps(self, state: int) -> Jumps:
        if state and self.only_empty:
            return Jumps([], [])
        last = max(self.batch.largest or state + _SIZES, state)
        sizes, law = np.arange(state + 1, last + 1), self.batch
        return Jumps(
            sizes, law.pmf(sizes), float(law.tail(last + 1)), float(law.tail_mean(last + 1))
        )

    def reaches(self) -> Sequence[Reach]:
        return [reach("1", "n", None)]

    @property
    def size_law(self) -> Batch:
        return self.batch

    @property
    def replaces_customers(self) -> bool:
        return not self.only_empty

    def _sources(self, size: int) -> Floats:
        return (np.arange(size) < (1 if self.only_empty else size)).astype(float)

    def outflow(self, size: int) -> Floats:
        return self._sources(size) * self.batch.tail(np.arange(1, size + 1))

    def dense(self, size: int) -> Floats:
        return np.triu(np.outer(self._sources(size), self.batch.pmf(np.arange(size))), 1)

    def entering(self, size: int) -> Floats:
        return np.where(self.outflow(size) > 0, self.batch.tail_mean(np.arange(size) + 1), 0.0)

    def inflows(self, law: Floats) -> Inflows:
        size, below = len(law), np.cumsum(law * self._sources(len(law)))
        into = self.batch.pmf(np.arange(size)) * np.r_[0.0, below[:-1]]
        lost = float(self.batch.tail(size)), float(self.batch.tail_mean(size))
        return Inflows(into, np.arange(16, size + 16, dtype=float), *lost)

    def levels(self, size: int) -> int:
        return 0

    def crossings(self, size: int, levels: int) -> Entries:
        rows = np.arange(1, levels + 1)
        tails, own = self.batch.tail(rows), rows if self.only_empty else rows[: size - 1]
        columns = np.ones_like(own) if self.only_empty else own
        return Entries(np.r_[rows, own], np.r_[0 * rows, columns], np.r_[tails, -tails[: len(own)]])

    def beyond(self, weights: Weights, size: int, levels: int) -> Floats:
        fed = np.arange(size) <= self.only_empty
        return np.where(fed, weights.batch_beyond(self.batch, levels), 0.0)

    def has_settled(self, size: int) -> bool:
        return True

    def mean_jump(self, states: Floats) -> Floats:
        return 0 * states

    def trend(self, gauge: Gauge) -> Trend:
        return Trend(0, 0.0 if 0 < gauge.power < self.batch.tail_index else math.inf)

    def never_falls(self, size: int) -> bool:
        return True

    def drift_line(self, size: int) -> tuple[float, float]:
        return self.batch.mean, 0.0

    def reset_weight(self, last: int, finite: bool) -> float:
        return 0.0

    def far_column(self, weights: Weights, size: int) -> Powers:
        return {}

    def far_rise(self, ratio: float, size: int) -> Powers:
        return {}

    def drift_source(self, ratio: float, size: int, edge: float) -> float:
        return Weights.geometric(ratio).batch_sum(self.batch) * (1 + 1e-12)

    def comparable(self, other: Pattern) -> bool:
        return isinstance(other, Replace) and self.only_empty == other.only_empty

    def _laws(self, other: "Replace | None") -> tuple[list[Batch], Floats]:
        """The laws to subtract, with their signs."""
        laws = [self.batch] if other is None else [self.batch, other.batch]
        return laws, np.array([1.0, -1.0])[: len(laws)]

    def gap(self, other: "Replace | None", size: int) -> Gap:
        """Every state is given the gap of the empty one, which is the largest."""
        (laws, signs), sizes = self._laws(other), np.arange(1, _SIZES + 1)
        chances = np.abs(signs @ [law.pmf(sizes) for law in laws])
        weight = float(chances.sum() + sum(law.tail(_SIZES + 1) for law in laws))
        distance = float(chances @ sizes + sum(law.tail_mean(_SIZES + 1) for law in laws))
        head, lengths = (np.where(self._sources(size), x, 0.0) for x in (weight, distance))
        far, length = (Power(0.0 if self.only_empty else x, 0.0) for x in (weight, distance))
        return Gap(head, lengths, far, length, far.factor, math.inf)

    def cost(
        self, other: "Replace | None", size: int, weights: Weights, scale: float | None
    ) -> Cost:
        if scale is None:
            last = int(min(_SIZES, MAX_LOG_WEIGHT / max(math.log(weights.ratio), 1e-9)))
            laws, signs = self._laws(other)
            tails = np.abs(signs @ [law.tail(np.arange(1, last + 1)) for law in laws])
            value = float(tails @ weights.values(last)[1:])
            value += sum(weights.batch_beyond(law, last) for law in laws)
        else:
            gap = self.gap(other, 1)
            value = 2 * float(gap.weight[0] + (gap.distance[0] / scale if scale < math.inf else 0))
        far = [] if self.only_empty else [Power(value, 0.0)]
        return Cost.of(np.where(self._sources(size), value, 0.0), far, weights.ratio)

    def capped(self, top: int) -> "Replace":
        chances = np.r_[self.batch.pmf(np.arange(1, top)), self.batch.tail(top)]
        sizes = np.flatnonzero(chances)
        return replace(
            self, batch=Finite(tuple((sizes + 1).tolist()), tuple(chances[sizes].tolist()))
        )
