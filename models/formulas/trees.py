"""Syntax trees, which any arithmetic can evaluate.

A tree is a number, a variable, or (operation, operand, ...). The operations are + - * / ^, sin,
cos, exp, log, sqrt, abs, floor, min and max, and ("if", x, a, b), which is a where x >= 0 and else
b. The parser writes all else in these. A number means what `exact.exact_of` says.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

T = TypeVar("T")
Tree = float | tuple[Any, ...]
VARIABLE: Tree = ("variable",)


def count(place: int) -> Tree:
    """The variable that stands for the count at that place in a state."""
    return (f"variable {place}",) if place else VARIABLE


def variables_of(counts: Sequence[str]) -> dict[str, Tree]:
    """The variable of each count, by its name."""
    return {name: count(place) for place, name in enumerate(counts)}


def place_of(variable: tuple[str, ...]) -> int:
    """The place of a count's variable."""
    return int(variable[0].removeprefix("variable") or 0)


def fold(
    tree: Tree,
    variable: object,
    number: Callable[[float], T],
    operations: Mapping[str, Callable[..., T]],
) -> T:
    """Evaluate a tree in the arithmetic `operations`, into which `number` lifts its numbers.

    `variable` is the value of the only variable, or else a list with one for each count.
    """
    counts = variable if isinstance(variable, list) else [variable]
    known: dict[int, T] = {}  # the parser's trees share branches

    def value(node: Tree) -> T:
        if not isinstance(node, tuple):
            return number(node)
        if len(node) == 1:
            return cast(T, counts[place_of(node)])
        if id(node) not in known:
            known[id(node)] = operations[node[0]](*map(value, node[1:]))
        return known[id(node)]

    return value(tree)


def operations_in(tree: Tree) -> set[str]:
    """The names of the operations that occur, and "variable" if that does."""
    return {tree[0]}.union(*map(operations_in, tree[1:])) if isinstance(tree, tuple) else set()


def places_in(tree: Tree) -> list[int]:
    """The places of the counts that occur, rising."""
    return sorted(place_of((name,)) for name in operations_in(tree) if name.startswith("variable"))
