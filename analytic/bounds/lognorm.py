"""The logarithmic norm of any chain's generator, in a given norm. docs/theory.md has the proofs."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ...models.arrays import EPS, Floats
from ...models.errors import LimitError
from ...models.patterns import Pattern
from ...models.patterns.far import Powers
from ...models.patterns.weights import MAX_LOG_WEIGHT, Weights
from ...models.rounding import log_of
from .crossings import crossings
from .damping import Damping, Response
from .norms import Drift, Norm
from .timeline import Course, highest

MAX_HEAD = 2**16
_MAX_LEVELS = 2**21
_SIZES = 2 ** np.arange(5, 16)
_PATIENT_SIZE = 256


def _head_size(course: Course) -> int:
    """How many states to treat one by one: well past the load, and past kinks not far from it."""
    top, rates = course.chain.top, course.mean_rates
    sizes = _SIZES[(math.inf if top is None else top) > _SIZES]
    held = np.logical_and.accumulate(course.mean_pull(sizes)[::-1] > 0)[::-1]
    if top is not None and top <= MAX_HEAD and not held.any():
        return max(top, 1)
    size = int(sizes[held.argmax()])
    patience = max(2 * size, _PATIENT_SIZE)
    for pattern in rates:
        while size < patience and not pattern.has_settled(size):
            size *= 2
        if pattern.largest_head:
            return min(2 * max(size, _PATIENT_SIZE), pattern.largest_head)
    return min(2 * size, MAX_HEAD if top is None else min(top, MAX_HEAD))


class Engine:
    """A chain's columns up to `size` one by one, and those past it together unless `finite`."""

    def __init__(self, course: Course, size: int = 0) -> None:
        self.course, self.size = course, size or _head_size(course)
        self.finite = course.chain.top is not None and course.chain.top <= self.size
        self.modes = {mode: course.chain.modes[mode] for mode in course.cells}
        self.patterns = {
            pattern
            for mode, patterns in self.modes.items()
            for pattern, active in zip(patterns, course.active[mode], strict=True)
            if active
        }

    def table(self, values: dict[Pattern, float]) -> dict[int, Floats]:
        """A row for each mode, from a value for each pattern that ever acts."""
        return {
            mode: np.array([values.get(pattern, 0.0) for pattern in patterns])
            for mode, patterns in self.modes.items()
        }

    def edge_row(self, mode: int, fars: dict[Pattern, Powers], size: int) -> Floats:
        """One row that, times the rates of a mode, bounds the sum of `fars` for all n >= size.

        With p the highest power and x = (n / size)^p, term m is at most row[m] + slope[m] (x - 1).
        The row is inf unless the slopes times the rates never sum to more than 0.
        """
        line, cells = self.course.timeline, self.course.cells[mode]
        terms = zip(self.modes[mode], self.course.active[mode], strict=True)
        bounds = [fars[pattern] if active else {} for pattern, active in terms]
        top = max((power for bound in bounds for power, c in bound.items() if c), default=0.0)
        row, slopes = np.zeros(len(bounds)), np.zeros(len(bounds))
        for m, bound in enumerate(bounds):
            for power, coefficient in bound.items():
                if not coefficient < math.inf or power * math.log(size) > 600:
                    return np.full(len(bounds), np.inf)
                value = coefficient * size**power
                row[m] += max(value, 0.0) if power < 0 else value
                slopes[m] += value if power > 0 and (power == top or value > 0) else 0.0
        rising = (highest(slopes[None], line.low[cells], line.high[cells]) > 0).any()
        return np.full(len(bounds), np.inf) if rising else row

    @cached_property
    def levels(self) -> int:
        """The highest level that the jumps from the head are followed to."""
        return max([self.size, *(pattern.levels(self.size + 1) for pattern in self.patterns)])

    @property
    def largest_ratio(self) -> float:
        """Weights that rise faster would overflow within the head."""
        return math.exp(min(MAX_LOG_WEIGHT / (self.levels + 1), 4.0))

    @cached_property
    def _sizes(self) -> dict[Pattern, tuple[sparse.csr_array, Floats, Floats]]:
        """Each matrix transposed, in absolute value and without its diagonal; that; roundings."""
        parts = {}
        for pattern in self.patterns:
            matrix = crossings(pattern, self.size, self.levels)
            diagonal = matrix.diagonal()
            rest = abs(matrix - sparse.diags_array(diagonal, shape=matrix.shape)).T.tocsr()
            parts[pattern] = rest, diagonal, EPS * (16 + np.diff(rest.indptr))
        return parts

    def head_columns(self, weights: Weights) -> tuple[dict[Pattern, Floats], dict[Pattern, float]]:
        """For each pattern, the weighted sums of its columns 1 to `size`, and the norm of g."""
        if self.levels > _MAX_LEVELS:
            raise LimitError(f"a jump rises past the limit of {_MAX_LEVELS:,} weighted levels")
        values, columns, sources = weights.values(self.levels), {}, {}
        own = np.r_[1.0, values[1 : self.size + 1]]
        for pattern, (rest, diagonal, rounding) in self._sizes.items():
            sums = rest @ values
            if not self.finite:
                sums += pattern.beyond(weights, self.size + 1, self.levels)
            with np.errstate(over="ignore"):
                sums = sums / own * (1 + rounding) + diagonal + rounding * np.abs(diagonal)
            columns[pattern], sources[pattern] = sums[1:], float(sums[0])
        return columns, sources

    def tail_columns(self, weights: Weights) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """For each mode, the column sums [column, term], the last for all the rest; and g."""
        heads, sources = self.head_columns(weights)
        idle, columns = np.zeros(self.size), {}
        fars = {} if self.finite else {p: p.far_column(weights, self.size) for p in self.patterns}
        for mode, patterns in self.modes.items():
            rows = np.array([heads.get(pattern, idle) for pattern in patterns]).T
            if not self.finite:
                rows = np.vstack([rows, self.edge_row(mode, fars, self.size)])
            columns[mode] = rows
        return columns, self.table(sources)

    def tail_norm(self, weights: Weights) -> Norm | None:
        """The tail norm with these weights; None if the logarithmic norm has no finite bound."""
        if weights.ratio < 1 and not self.finite:
            return None
        columns, sources = self.tail_columns(weights)
        damping = Damping.of(self.course, columns)
        if damping is None:
            return None
        response = Response(damping, log_of(self.course.peak(sources)))
        return Norm(weights, damping, Drift(weights, response))

    @cached_property
    def drift_lines(self) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """For each mode and term, a and b with a mean jump of at most a + b n."""
        lines = {pattern: pattern.drift_line(self.size + 1) for pattern in self.patterns}
        levels, slopes = ({p: line[i] for p, line in lines.items()} for i in (0, 1))
        return self.table(levels), self.table(slopes)

    @cached_property
    def linear_drift(self) -> Drift | None:
        """A bound on the mean."""
        levels, slopes = self.drift_lines
        columns = {mode: row[None] for mode, row in slopes.items()}
        return self._drift(Weights.geometric(1.0), columns, levels)

    def exponential_drift(self, ratio: float, size: int) -> Drift | None:
        """A bound on the mean of V for a ratio above 1, with the rate of the states past `size`.

        It comes from the drift alone, so it needs no order among the states.
        """
        fars = {pattern: pattern.far_rise(ratio, size) for pattern in self.patterns}
        edges, sources = {}, {}
        for mode, patterns in self.modes.items():
            edge = self.edge_row(mode, fars, size)
            if not np.isfinite(edge).all():
                return None
            pairs = zip(patterns, edge.tolist(), strict=True)
            edges[mode] = edge[None]
            sources[mode] = np.array([p.drift_source(ratio, size, rate) for p, rate in pairs])
        return self._drift(Weights.geometric(ratio), edges, sources)

    def _drift(
        self, weights: Weights, columns: dict[int, Floats], sources: dict[int, Floats]
    ) -> Drift | None:
        damping, source = Damping.of(self.course, columns), self.course.peak(sources)
        if damping is None or not np.isfinite(source).all():
            return None
        return Drift(weights, Response(damping, log_of(source)))

    @cached_property
    def conservative(self) -> bool:
        """Whether the chain is shown not to explode: each term is bounded or has a drift line."""
        return self.finite or all(pattern.is_tame(self.size) for pattern in self.patterns)

    @cached_property
    def _resets(self) -> dict[int, Floats]:
        return self.table({p: p.reset_weight(self.size, self.finite) for p in self.patterns})

    def state_norm(self, scale: float) -> Norm | None:
        """The state norm with this scale, where jumps to 0 that all states share do the work."""
        if not self.conservative:
            return None
        columns = {mode: -row[None] for mode, row in self._resets.items()}
        if scale < math.inf:
            levels, slopes = self.drift_lines
            for mode, reset in self._resets.items():
                empty = levels[mode] / scale * (1 + 4 * EPS) - reset * (1 - 4 * EPS)
                columns[mode] = np.array([empty, slopes[mode]])
        damping = Damping.of(self.course, columns)
        if damping is None:
            return None
        return Norm(Weights.geometric(1.0), damping, self.linear_drift, scale)
