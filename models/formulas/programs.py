"""Expressions in counts as postfix programs, so that a kernel can evaluate them at any state.

A program carries a bound on its own error. That is 0 as long as every step is exact, as with whole
numbers it mostly is, and inf where a floor or a choice is in doubt or a value is not finite.
The functions in `math` are taken to be right to two units in the last place.
"""

import math

import numpy as np

from ..arrays import EPS, Floats, Ints
from ..compiled import Record, Table, inlined, part, remainder
from .exact import error_of, exact_of
from .rewriting import tamed
from .trees import Tree, place_of

_CODES: tuple[str, ...] = ("number", "variable", *"+-*/^", "min", "max", "either", "if")
_CODES += ("sin", "cos", "exp", "log", "sqrt", "abs", "floor")
_NUMBER, _VARIABLE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _MIN, _MAX, _EITHER = range(10)
_IF, _SIN, _COS, _EXP, _LOG, _SQRT, _ABS = range(10, 17)
_LIBRARY = 4 * EPS
_UNDERFLOW = 1e-307  # more than a value or its error can lose that way
_NORMAL = 1e-280  # from this size on, the remainder of a product or quotient is a float
_SHORT = 10**6


class Instruction(Record):
    code: int  # a place in _CODES
    number: float  # of a variable, its place in the state
    error: float  # of the number


def _by_whole_numbers(tree: tuple[Tree, ...], name: str) -> Tree | None:
    """0.7 * x as 7 * x / 10, which is exact where the result is whole."""
    factor, other = (tree[0], tree[1]) if isinstance(tree[1], tuple) else (tree[1], tree[0])
    if isinstance(factor, tuple) or (name == "/" and factor is tree[0]) or not error_of(factor):
        return None
    ratio = exact_of(factor).rational
    if ratio is None or max(abs(ratio.numerator), ratio.denominator) > _SHORT:
        return None
    above, below = (ratio if name == "*" else 1 / ratio).as_integer_ratio()
    return "/", ("*", float(above), other), float(below)


def _steps(tree: Tree) -> list[tuple[int, float, float]]:
    if not isinstance(tree, tuple):
        return [(_NUMBER, tree, error_of(tree))]
    if len(tree) == 1:
        return [(_VARIABLE, place_of(tree), 0.0)]
    if tree[0] in ("*", "/") and (other := _by_whole_numbers(tree[1:], tree[0])):
        return _steps(other)
    own = _CODES.index(tree[0]), 0.0, 0.0
    return [*(step for operand in tree[1:] for step in _steps(operand)), own]


def program(tree: Tree) -> list[tuple[int, float, float]]:
    """The instructions that leave the tree's value on a stack."""
    return _steps(tamed(tree))


@inlined
def _log_error(x: float, dx: float) -> float:
    return dx / (abs(x) - dx) if dx < abs(x) else math.inf


@inlined
def _scaled(value: float, exponent: float) -> tuple[float, float]:
    """A function's value that is right but for a factor of exp(exponent), up or down."""
    return value, (abs(value) + _UNDERFLOW) * (math.expm1(exponent) + _LIBRARY) + _UNDERFLOW


@inlined
def _power(x: float, dx: float, y: float, dy: float) -> tuple[float, float]:
    value, whole = math.pow(x, y), dy == 0 and y == np.floor(y)
    if dx == 0 and ((x == 0 and y > dy) or (abs(x) == 1 and whole)):
        return value, 0.0
    if dx == 0 and whole and y >= 0 and x == np.floor(x) and abs(value) < 2.0**49:
        return np.rint(value), 0.0
    if x < 0 and not whole:
        return value, math.inf
    return _scaled(value, (abs(y) + dy) * _log_error(x, dx) + abs(math.log(abs(x))) * dy)


@inlined
def _of_two(code: int, x: float, dx: float, y: float, dy: float) -> tuple[float, float]:
    """The roundings of + - * / are found exactly, by Knuth's two-sum and by `remainder`."""
    if code <= _SUBTRACT:
        y = y if code == _ADD else -y
        value = x + y
        back = value - x
        return value, dx + dy + abs((x - (value - back)) + (y - back))
    if code == _MULTIPLY:
        value = x * y
        zero = (x == 0 and dx == 0) or (y == 0 and dy == 0)
        lost = 0.0 if zero or (dx + dy == 0 and abs(value) > _NORMAL) else _UNDERFLOW
        return value, abs(x) * dy + (abs(y) + dy) * dx + abs(remainder(x, y, value)) + lost
    if code == _DIVIDE:
        value = x / y
        clean = (x == 0 and dx == 0) or (dx + dy == 0 and min(abs(x), abs(value)) > _NORMAL)
        lost = 0.0 if clean else _UNDERFLOW
        rest = dx + abs(value) * dy + abs(remainder(value, y, x)) + lost
        return value, rest / (abs(y) - dy) + lost if dy < abs(y) else math.inf
    if code == _POWER:
        return _power(x, dx, y, dy)
    if code == _EITHER:
        return (x, dx) if dx <= dy else (y, dy)
    value, error = (x, dx) if (x < y) == (code == _MIN) else (y, dy)
    return value, error if abs(x - y) > 2 * (dx + dy) else max(dx, dy)


@inlined
def _of_one(code: int, x: float, dx: float) -> tuple[float, float]:
    if code <= _EXP and x == 0 and dx == 0:
        return (0.0 if code == _SIN else 1.0), 0.0
    if code <= _COS:
        value = math.sin(x) if code == _SIN else math.cos(x)
        return value, dx + _LIBRARY * abs(value) + _UNDERFLOW
    if code == _EXP:
        return _scaled(math.exp(x), dx)
    if code == _LOG:
        value = math.log(x)
        return value, _log_error(x, dx) + _LIBRARY * abs(value) + (_UNDERFLOW if dx else 0.0)
    if code == _SQRT:
        if x <= dx + _NORMAL:
            return 0.0, 0.0 if x == 0 and dx == 0 else math.inf
        value = math.sqrt(x)
        return value, (dx + abs(remainder(value, value, x))) / value + (_UNDERFLOW if dx else 0.0)
    if code == _ABS:
        return abs(x), dx
    return np.floor(x), 0.0 if dx == 0 or dx < abs(x - np.rint(x)) else math.inf


@part
def evaluate(
    instructions: Table[Instruction], first: int, last: int, state: Ints, stack: Floats
) -> tuple[float, float]:
    """Run `instructions[first:last]` at a state, for a finite value and a bound on its error.

    The stack holds such pairs, and its top is kept in `x` and `dx`.
    """
    depth, x, dx = 0, 0.0, 0.0
    for index in range(first, last):
        step = instructions[index]
        if step.code <= _VARIABLE:
            stack[depth], stack[depth + 1] = x, dx
            depth += 2
            x = float(state[int(step.number)]) if step.code == _VARIABLE else step.number
            dx = step.error
        elif step.code <= _EITHER:
            depth -= 2
            x, dx = _of_two(step.code, stack[depth], stack[depth + 1], x, dx)
        elif step.code == _IF:
            depth -= 4
            test, doubt = stack[depth], stack[depth + 1]
            if test >= doubt:
                x, dx = stack[depth + 2], stack[depth + 3]
            elif test >= -doubt:
                dx = math.inf
        else:
            x, dx = _of_one(step.code, x, dx)
        dx *= 1 + 8 * EPS  # for the rounding of the error itself
        if not abs(x) + dx < math.inf:
            x, dx = 0.0, math.inf
    return x, dx
