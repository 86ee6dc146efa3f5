"""Formulas at points, by a route that shares nothing with their enclosure but the syntax tree."""

import math
import operator
from collections.abc import Callable

from .trees import VARIABLE, Tree

_ON_NUMBERS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "sin": math.sin,
    "cos": math.cos,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "floor": math.floor,
    "min": min,
    "max": max,
}


def closure(tree: Tree) -> Callable[[float], float]:
    if not isinstance(tree, tuple):
        return lambda x: tree
    if tree == VARIABLE:
        return lambda x: x
    if tree[0] == "if":
        test, yes, no = map(closure, tree[1:])
        return lambda x: yes(x) if test(x) >= 0 else no(x)
    apply, first = _ON_NUMBERS[tree[0]], closure(tree[1])
    if len(tree) == 2:
        return lambda x: apply(first(x))
    second, left = closure(tree[2]), tree[1]
    if not isinstance(left, tuple):
        return lambda x: apply(left, second(x))
    return lambda x: apply(first(x), second(x))
