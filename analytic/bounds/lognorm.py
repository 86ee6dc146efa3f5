"""The logarithmic norm of any chain's generator, in a given norm. docs/theory.md has the proofs."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from ...models.arrays import EPS, Floats
from ...models.errors import LimitError
from ...models.patterns import Group, Move, Pattern, Replace
from .crossings import crossings, mean_rates
from .damping import Damping, Response, log_of
from .far_states import edge_row, far_column, far_move, mean_pull
from .norms import Drift, Norm
from .timeline import Course
from .weights import MAX_LOG_WEIGHT, Weights

MAX_HEAD = 2**16
_MAX_GROUP_HEAD = 2**11
_MAX_LEVELS = 2**21
_SIZES = 2 ** np.arange(5, 16)
_PATIENT_SIZE = 256


def _has_settled(pattern: Pattern, size: int) -> bool:
    """Whether the pattern follows one plain formula from `size` on."""
    if isinstance(pattern, Move):
        far = far_move(pattern, size)
        return far.exact and not -math.inf < far.shortest < -size
    return not isinstance(pattern, Group) or pattern.most <= size


def _head_size(course: Course) -> int:
    """How many states to treat one by one: well past the load, and past kinks not far from it."""
    top, rates = course.chain.top, mean_rates(course)
    sizes = _SIZES[(math.inf if top is None else top) > _SIZES]
    held = np.logical_and.accumulate(mean_pull(rates, sizes)[::-1] > 0)[::-1]
    if top is not None and top <= MAX_HEAD and not held.any():
        return max(top, 1)
    size = int(sizes[held.argmax()])
    patience = max(2 * size, _PATIENT_SIZE)
    for pattern in rates:
        while size < patience and not _has_settled(pattern, size):
            size *= 2
        if isinstance(pattern, Group) and pattern.most > _MAX_GROUP_HEAD:
            return min(2 * max(size, _PATIENT_SIZE), _MAX_GROUP_HEAD)
    return min(2 * size, MAX_HEAD if top is None else min(top, MAX_HEAD))


class Engine:
    """A chain's columns up to `size` one by one, and those past it together unless `finite`."""

    def __init__(self, course: Course) -> None:
        self.course, self.size = course, _head_size(course)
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

    def ranges(self, mode: int) -> tuple[Floats, Floats]:
        """The ranges of the rates on the cells of a mode."""
        line, cells = self.course.timeline, self.course.cells[mode]
        return line.low[cells], line.high[cells]

    @cached_property
    def levels(self) -> int:
        """The highest level that a Move from the head reaches."""
        moves = [pattern for pattern in self.patterns if isinstance(pattern, Move)]
        return max([self.size, *(int(move.table(self.size + 1)[0].max()) for move in moves)])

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
            if isinstance(pattern, Replace) and not self.finite:
                sums[: 1 + pattern.only_empty] += weights.batch_beyond(pattern.batch, self.levels)
            with np.errstate(over="ignore"):
                sums = sums / own * (1 + rounding) + diagonal + rounding * np.abs(diagonal)
            columns[pattern], sources[pattern] = sums[1:], float(sums[0])
        return columns, sources

    def tail_columns(self, weights: Weights) -> tuple[dict[int, Floats], dict[int, Floats]]:
        """For each mode, the column sums [column, term], the last for all the rest; and g."""
        heads, sources = self.head_columns(weights)
        idle, columns = np.zeros(self.size), {}
        fars = {} if self.finite else {p: far_column(p, weights, self.size) for p in self.patterns}
        for mode, patterns in self.modes.items():
            rows = np.array([heads.get(pattern, idle) for pattern in patterns]).T
            if not self.finite:
                bounds = [fars.get(pattern, {}) for pattern in patterns]
                rows = np.vstack([rows, edge_row(bounds, self.size, *self.ranges(mode))])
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
        damping = Damping.of(self.course, {mode: row[None] for mode, row in slopes.items()})
        source = log_of(self.course.peak(levels))
        if damping is None or (source == np.inf).any():
            return None
        return Drift(Weights.geometric(1.0), Response(damping, source))

    @cached_property
    def conservative(self) -> bool:
        """Whether the chain is shown not to explode: each term is bounded or has a drift line."""
        return self.finite or all(
            not isinstance(pattern, Move)
            or far_move(pattern, self.size).weight.range()[1] < math.inf
            or pattern.drift_line(self.size + 1)[0] < math.inf
            for pattern in self.patterns
        )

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
