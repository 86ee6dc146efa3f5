"""The pattern with one jump from each state, given by two formulas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import EPS, Floats, Ints, runs
from ..errors import InputError, quoted
from ..formulas.expression import Expression
from ..formulas.parser import parse
from ..formulas.trees import Tree
from .far import Reach
from .gaps import Gap
from .listing import Entries, Jumps, Listing, check_entries
from .pattern import Pattern, weighted

_tables: "WeakKeyDictionary[Move, Floats]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Move(Pattern):
    """From n to `to(n)` with `weight(n)`. States above `top`, if it is set, do not exist."""

    to: Expression
    weight: Expression
    top: int | None = None

    def unchecked(self, size: int, accuracy: float = 2 * EPS) -> tuple[Floats, Floats]:
        """Targets and weights as written, the weights to within `accuracy` of themselves."""
        known = _tables.get(self, np.empty((2, 0)))
        if known.shape[1] < size:
            targets = np.arange(known.shape[1], size, dtype=float)
            weights, real = 0 * targets, targets <= (np.inf if self.top is None else self.top)
            weights[real] = self.weight.at_states(targets[real], accuracy)
            targets[weights != 0] = self.to.at_states(targets[weights != 0])
            known = np.hstack([known, [targets, weights]])
            if accuracy <= 2 * EPS:
                _tables[self] = known
        return known[0, :size], known[1, :size]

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

    def jumps(self, state: int) -> Jumps:
        targets, weights = self.table(state + 1)
        return Jumps(targets[state:], weights[state:])

    def reaches(self) -> Sequence[Reach]:
        return [Reach(self.weight, self.to, self.to, self.to)]

    def listing(self, size: int) -> Listing:
        targets, weights = self.table(size)
        sources, none = np.flatnonzero(weights), np.zeros(size)
        return Listing(sources, targets[sources], weights[sources], none, none, weights)

    def crossings(self, size: int, levels: int) -> Entries:
        """Each column is constant between the two states and their two targets."""
        targets, weights = self.table(size)
        states, targets = np.arange(size), np.minimum(targets, levels)
        below, its_target, its_weight = (np.r_[0, x[:-1]] for x in (states, targets, weights))
        marks = np.sort([targets, states, its_target, below], axis=0)
        last = marks[1:]
        values = weights * ((targets >= last).astype(float) - (states >= last))
        values -= its_weight * ((its_target >= last).astype(float) - (below >= last))
        lengths = (np.diff(marks, axis=0) * (values != 0)).ravel()
        check_entries(lengths.sum(dtype=float))
        run, place = runs(lengths)
        return Entries(marks[:-1].ravel()[run] + 1 + place, run % size, values.ravel()[run])

    def _far_line(self, size: int, may_fall: bool = True) -> tuple[float, float]:
        if self.top is not None and self.top < size:
            return 0.0, 0.0
        return super()._far_line(size, self.top is None)

    def comparable(self, other: Pattern) -> bool:
        return isinstance(other, Move) and self.to.tree == other.to.tree

    def _far_weight(self, size: int) -> Tree:
        return self.weight.tree if self.top is None or self.top >= size else 0.0

    def gap(self, other: "Move | None", size: int) -> Gap:
        (targets, weights), far = self.table(size), self._far_weight(size)
        if other is not None:
            its_targets, its_weights = other.table(size)
            targets, its_far = np.where(weights > 0, targets, its_targets), other._far_weight(size)
            weights, far = (
                np.abs(weights - its_weights),
                0.0 if far == its_far else ("-", far, its_far),
            )
        steps = np.where(weights > 0, targets - np.arange(size), 0)
        reaches = replace(self, weight=Expression("", far)).reaches()
        return Gap.of(weights, weights * np.abs(steps), float(steps.max(initial=0)), reaches)

    def where(self, running: Expression) -> "Move":
        return replace(self, weight=weighted(self.weight, running))

    def capped(self, top: int) -> "Move":
        to = Expression(f"min({self.to.text}, {top})", ("min", self.to.tree, float(top)))
        return Move(to, self.weight, top)

    def stopped(self, top: int) -> "Move":
        return replace(self.capped(top), top=top - 1)


def move(to: str, weight: str = "1", top: int | None = None) -> Move:
    """A Move from two expressions in n."""
    return Move(parse(to, "n"), parse(weight, "n"), top)
