"""The pattern in which customers leave in groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arrays import EPS, Floats, runs
from .far import UNBOUNDED, Powers, Reach, reach
from .gaps import Gap, Power
from .listing import Entries, Jumps, check_entries
from .pattern import Inflows, Pattern
from .trends import REMOTE, Gauge, Trend
from .weights import Weights

_LARGEST_HEAD = 2**11


@dataclass(frozen=True)
class Group(Pattern):
    """From n to n - k with weight 1/k, for k up to min(n, `most`). `most` may be inf."""

    most: float

    def jumps(self, state: int) -> Jumps:
        sizes = np.arange(1, min(state, self.most) + 1)
        return Jumps(state - sizes, 1 / sizes)

    def reaches(self) -> Sequence[Reach]:
        return [reach("1 + log(n)", "0", "n")]

    def outflow(self, size: int) -> Floats:
        k = np.arange(1, size, dtype=np.longdouble)
        return np.r_[0.0, np.cumsum(np.where(k <= self.most, 1 / k, 0.0))].astype(float)

    def entering(self, size: int) -> Floats:
        return np.zeros(size)

    def inflows(self, law: Floats) -> Inflows:
        most = int(min(self.most, len(law)))
        weights = np.r_[0.0, 1 / np.arange(1, most + 1)]
        return Inflows(np.convolve(law[::-1], weights)[: len(law)][::-1], most)

    def rises(self, ratio: float, size: int) -> Floats:
        sizes = np.arange(1, size)
        parts = np.where(sizes <= self.most, np.expm1(-sizes * math.log(ratio)) / sizes, 0.0)
        return np.r_[0.0, np.cumsum(parts)] * (1 - EPS * (size + 7))

    def levels(self, size: int) -> int:
        return 0

    def crossings(self, size: int, levels: int) -> Entries:
        """With h_k the weight of a group of k, the entry (i, n) for i < n is h_(n-i) - h_n."""
        states = np.arange(1, size)
        lengths = np.minimum(states - 1, min(self.most, size)).astype(np.int64)
        check_entries(lengths.sum(dtype=float))
        run, place = runs(lengths)
        columns, sizes = states[run], place + 1
        values = 1 / sizes - np.where(columns <= self.most, 1 / columns, 0.0)
        values = np.r_[values, -self.outflow(size)[1:]]
        return Entries(np.r_[columns - sizes, states], np.r_[columns, states], values)

    def beyond(self, weights: Weights, size: int, levels: int) -> Floats:
        return np.zeros(size)

    @property
    def largest_head(self) -> int | None:
        return _LARGEST_HEAD if self.most > _LARGEST_HEAD else None

    def has_settled(self, size: int) -> bool:
        return self.most <= size

    def mean_jump(self, states: Floats) -> Floats:
        return -np.minimum(states, self.most)

    def trend(self, gauge: Gauge) -> Trend:
        """A group of k takes from k n^(p - 1) to p k n^(p - 1) off n^p."""
        if math.isinf(self.most):
            return Trend(-gauge.power, -1.0) if gauge.power else Trend(-math.inf, math.inf)
        share = 1 if gauge is Gauge.COUNT else Fraction(2 / REMOTE)
        return Trend(-int(self.most) * share, 0.0 if gauge.power else math.inf)

    def falls(self, size: int) -> bool:
        return self.most > 0

    def never_falls(self, size: int) -> bool:
        return self.most == 0

    def drift_line(self, size: int) -> tuple[float, float]:
        return 0.0, -1.0 if math.isinf(self.most) else 0.0

    def far_column(self, weights: Weights, size: int) -> Powers:
        plain = size - len(weights.head)
        if self.most > plain and weights.head.max() > weights.values(size)[-1]:
            return UNBOUNDED
        return self.far_rise(weights.ratio, plain)

    def far_rise(self, ratio: float, size: int) -> Powers:
        return {0.0: float(self.rises(ratio, size + 1)[-1])}

    def comparable(self, other: Pattern) -> bool:
        return isinstance(other, Group)

    def gap(self, other: "Group | None", size: int) -> Gap:
        fewer, more = sorted((self.most, 0 if other is None else other.most))
        weights, last = Group(more).outflow(size) - Group(fewer).outflow(size), size - 1
        distance = np.minimum(np.arange(size), more) - np.minimum(np.arange(size), fewer) + 0.0
        if more <= last:
            far = Power(weights[-1], 0.0), Power(distance[-1], 0.0)
            return Gap(weights, distance, *far, weights[-1], 0.0)
        far = Power((1 + math.log(last)) / last, 1.0), Power(1.0, 1.0)
        return Gap(weights, distance, *far, 1 + math.log(more), 0.0)
