"""Jump patterns: where a chain may go from each state, and with what weight."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, quoted
from ..formulas.expression import VARIABLE, Expression
from ..formulas.growth import growth
from ..formulas.parser import parse
from .batches import Batch


class Pattern(ABC):
    """Weights of jumps between states. Times a rate, it is one term of a generator."""

    @abstractmethod
    def outflow(self, size: int) -> Floats:
        """The total weight of the jumps out of each state below `size`, wherever they land."""

    @abstractmethod
    def dense(self, size: int) -> Floats:
        """The weights [from, to] among the states below `size`; the diagonal is zero."""

    @abstractmethod
    def drift_line(self, size: int) -> tuple[float, float]:
        """(a, b), a >= 0, such that the sum of weight * (to - n) is at most a + b n for all n.

        a is inf where no such line can be shown. `size` says where the line should be tight.
        """

    def reset_weight(self, last: int, finite: bool) -> float:
        """The least weight with which any state above 0 jumps to 0.

        The states up to `last` are looked at one by one; if `finite`, there are no others.
        """
        return 0.0


@dataclass(frozen=True)
class Move(Pattern):
    """From n to `to(n)` with `weight(n)`. States above `top`, if it is set, do not exist."""

    to: Expression
    weight: Expression
    top: int | None = None

    def unchecked(self, size: int) -> tuple[Floats, Floats]:
        """Targets and weights as written; a weight that is zero but for rounding becomes zero."""
        states = np.arange(size, dtype=float)
        weights = self.weight(states)
        before = np.abs(weights[:-1])
        weights[1:][(np.abs(weights[1:]) <= 1e-12 * before) & np.isfinite(before)] = 0.0
        if self.top is not None:
            weights[self.top + 1 :] = 0.0
        return np.where(weights == 0, states, self.to(states)), weights

    def table(self, size: int) -> tuple[Ints, Floats]:
        """Target and weight of each state below `size`; a state without a jump has (n, 0).

        Raises InputError for a weight that is negative or not finite, or a target that is no state.
        """
        targets, weights = self.unchecked(size)
        whole = np.round(targets)
        with np.errstate(invalid="ignore"):
            faults = (
                (~((weights >= 0) & (weights < np.inf)), "a weight must be finite and 0 or more"),
                (targets < 0, "give it a weight that is 0 there, such as min(n, 1)"),
                (~(np.abs(targets - whole) <= 1e-9), "a state is a whole number; use floor(...)"),
            )
        for bad, remedy in faults:
            if bad.any():
                n = int(bad.argmax())
                raise InputError(
                    f"the jump to {quoted(self.to.text)} leads from n = {n} to {targets[n]:g} "
                    f"with weight {weights[n]:g}; {remedy}"
                )
        states = np.minimum(whole, 2.0**62).astype(np.int64)
        return states, np.where(states == np.arange(size), 0.0, weights)

    def outflow(self, size: int) -> Floats:
        return self.table(size)[1]

    def dense(self, size: int) -> Floats:
        targets, weights = self.table(size)
        matrix, inside = np.zeros((size, size)), np.flatnonzero(targets < size)
        matrix[inside, targets[inside]] = weights[inside]
        return matrix

    def drift_line(self, size: int) -> tuple[float, float]:
        level = slope = 0.0
        if self.top is None or self.top >= size:
            tail = growth(("*", self.weight.tree, ("-", self.to.tree, VARIABLE)), size)
            level, slope = tail.range()[1], tail.range(1.0)[1]
            if slope < 0 and self.top is None:
                level = 0.0
            elif level < math.inf:
                slope = 0.0
            else:
                level = 0.0
        if not math.isfinite(slope):
            return math.inf, 0.0
        targets, weights = self.table(size)
        states = np.arange(size)
        return max(level, float((weights * (targets - states) - slope * states).max()), 0.0), slope

    def reset_weight(self, last: int, finite: bool) -> float:
        targets, weights = self.table(last + 1)
        least = float(np.where(targets == 0, weights, 0.0)[1:].min()) if last else 0.0
        if finite or least == 0:
            return least
        if growth(self.to.tree, last).range()[1] >= 1:
            return 0.0
        return max(min(least, growth(self.weight.tree, last).range()[0]), 0.0)


def move(to: str, weight: str = "1", top: int | None = None) -> Move:
    """A Move from two expressions in n."""
    return Move(parse(to, "n"), parse(weight, "n"), top)


@dataclass(frozen=True)
class Replace(Pattern):
    """A batch is drawn and, if it is larger than n, becomes the state.

    With `only_empty`, this happens in state 0 alone.
    """

    batch: Batch
    only_empty: bool = False

    def _sources(self, size: int) -> Floats:
        return (np.arange(size) < (1 if self.only_empty else size)).astype(float)

    def outflow(self, size: int) -> Floats:
        return self._sources(size) * self.batch.tail(np.arange(1, size + 1))

    def dense(self, size: int) -> Floats:
        return np.triu(np.outer(self._sources(size), self.batch.pmf(np.arange(size))), 1)

    def drift_line(self, size: int) -> tuple[float, float]:
        return self.batch.mean, 0.0


@dataclass(frozen=True)
class Group(Pattern):
    """From n to n - k with weight 1/k, for k up to min(n, `most`). `most` may be inf."""

    most: float

    def outflow(self, size: int) -> Floats:
        k = np.arange(1, size, dtype=np.longdouble)
        return np.r_[0.0, np.cumsum(np.where(k <= self.most, 1 / k, 0.0))].astype(float)

    def dense(self, size: int) -> Floats:
        k = np.subtract.outer(np.arange(size), np.arange(size))
        return np.where((k >= 1) & (k <= self.most), 1 / np.maximum(k, 1), 0.0)

    def drift_line(self, size: int) -> tuple[float, float]:
        return 0.0, -1.0 if math.isinf(self.most) else 0.0
