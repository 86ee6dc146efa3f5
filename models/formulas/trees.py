"""Syntax trees, which any arithmetic can evaluate.

A tree is a number, VARIABLE, or (operation, operand, ...). The operations are + - * / ^, sin, cos,
exp, log, sqrt, abs, floor, min and max, and ("if", x, a, b), which is a where x >= 0 and else b.
The parser writes all else in these. A number means what `exact.exact_of` says.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

T = TypeVar("T")
Tree = float | tuple[Any, ...]
VARIABLE: Tree = ("variable",)


def fold(
    tree: Tree,
    variable: object,
    number: Callable[[float], T],
    operations: Mapping[str, Callable[..., T]],
) -> T:
    """Evaluate a tree in the arithmetic `operations`, into which `number` lifts its numbers."""
    known: dict[int, T] = {}  # the parser's trees share branches

    def value(node: Tree) -> T:
        if not isinstance(node, tuple):
            return number(node)
        if id(node) not in known:
            leaf = node == VARIABLE
            known[id(node)] = (
                cast(T, variable) if leaf else operations[node[0]](*map(value, node[1:]))
            )
        return known[id(node)]

    return value(tree)


def operations_in(tree: Tree) -> set[str]:
    """The names of the operations that occur, and "variable" if that does."""
    return {tree[0]}.union(*map(operations_in, tree[1:])) if isinstance(tree, tuple) else set()
