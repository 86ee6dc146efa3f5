"""Targets that follow a batch's size k in a straight line, between a floor and a ceiling."""

from typing import NamedTuple

from ..formulas.parser import node_of
from ..formulas.trees import Tree


class Ramp(NamedTuple):
    """min(max(`base` + `step` k, `low`), `high`), of trees in n with low <= high, or None."""

    base: Tree
    step: int
    low: Tree | None = None
    high: Tree | None = None

    def clipped(self, tree: Tree) -> Tree:
        tree = tree if self.low is None else node_of("max", tree, self.low)
        return tree if self.high is None else node_of("min", tree, self.high)

    def at(self, size: Tree) -> Tree:
        """The target for a batch of that size."""
        return self.clipped(node_of("+", self.base, node_of("*", float(self.step), size)))

    def limited(self, name: str, other: Tree) -> "Ramp":
        """The "min" or "max" of this and a tree in n."""
        low, high = (None if x is None else node_of(name, x, other) for x in (self.low, self.high))
        if name == "max":
            return self._replace(low=other if low is None else low, high=high)
        return self._replace(low=low, high=other if high is None else high)

    def mapped(self, factor: int, shift: Tree = 0.0) -> "Ramp":
        """`factor` times this, plus `shift`."""

        def moved(tree: Tree) -> Tree:
            return node_of("+", node_of("*", float(factor), tree), shift)

        ends = [None if end is None else moved(end) for end in (self.low, self.high)]
        return Ramp(moved(self.base), factor * self.step, *(ends if factor > 0 else ends[::-1]))


def has(tree: Tree, leaf: Tree) -> bool:
    """Whether the leaf occurs in the tree."""
    return tree == leaf or (isinstance(tree, tuple) and any(has(x, leaf) for x in tree[1:]))


def ramp_of(tree: Tree, size: Tree) -> Ramp | None:
    """The tree as a Ramp in the leaf `size`, if it has that form."""
    if tree == size:
        return Ramp(0.0, 1)
    if not isinstance(tree, tuple) or len(tree) != 3 or has(tree[1], size) == has(tree[2], size):
        return None
    name, first = tree[0], has(tree[1], size)
    ramp, other = ramp_of(tree[1 if first else 2], size), tree[2 if first else 1]
    if ramp is None:
        return None
    if name in ("min", "max"):
        return ramp.limited(name, other)
    if name == "+":
        return ramp.mapped(1, other)
    if name == "-":
        return ramp.mapped(1, node_of("-", 0.0, other)) if first else ramp.mapped(-1, other)
    if name == "*" and isinstance(other, float) and 0 < abs(other) <= 1e6 and other == int(other):
        return ramp.mapped(int(other))
    return None
