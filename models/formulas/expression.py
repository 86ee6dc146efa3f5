"""Expressions in one variable, as trees that any arithmetic can evaluate."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats

T = TypeVar("T")

# A tree is a number, VARIABLE, or (operation, operand, ...).
Tree = float | tuple[Any, ...]
VARIABLE: Tree = ("variable",)

ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sqrt": lambda x: np.sqrt(np.where(x > -1e-14, np.maximum(x, 0.0), x)),  # -1e-16 is rounding
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
}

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


def fold(tree: Tree, variable: T, operations: Mapping[str, Callable[..., Any]]) -> T | float:
    """Evaluate a tree in the arithmetic `operations`. Numbers reach them as plain floats."""
    if not isinstance(tree, tuple):
        return tree
    if tree == VARIABLE:
        return variable
    return operations[tree[0]](*[fold(operand, variable, operations) for operand in tree[1:]])


def _closure(tree: Tree) -> Callable[[float], float]:
    if not isinstance(tree, tuple):
        return lambda x: tree
    if tree == VARIABLE:
        return lambda x: x
    apply, first = _ON_NUMBERS[tree[0]], _closure(tree[1])
    if len(tree) == 2:
        return lambda x: apply(first(x))
    second, left = _closure(tree[2]), tree[1]
    if not isinstance(left, tuple):
        return lambda x: apply(left, second(x))
    return lambda x: apply(first(x), second(x))


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Parameters are already replaced by their values in `tree`."""

    text: str
    tree: Tree

    @property
    def constant(self) -> float | None:
        """The value, if the variable does not occur."""
        return None if isinstance(self.tree, tuple) else self.tree

    def __call__(self, x: ArrayLike) -> Floats:
        """Evaluate at each x; outside the domain the result is nan or inf."""
        points = np.asarray(x, dtype=np.float64)
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(fold(self.tree, points, ON_ARRAYS), points.shape))

    def scalar(self) -> Callable[[float], float]:
        """Return a fast function of one number that agrees with calling the expression."""
        fast = _closure(self.tree)

        def value(x: float) -> float:
            try:
                return fast(x)
            except (ArithmeticError, ValueError):
                return float(self(x))

        return value
