"""A tree's value in plain floating point, with a bound on its error."""

import math
from collections.abc import Callable
from typing import Any

from ..trees import VARIABLE, Tree, place_of
from .brackets import UNDERFLOW, UNIT, Bracketing

_LIBRARY = 4 * UNIT  # the error of the functions in `math`

Rough = tuple[float, float]  # a value, and a bound on its error that is inf or nan if there is none
UNKNOWN: Rough = (math.nan, math.inf)


def _constant(number: float) -> Rough:
    if type(number) is float:
        return number, math.ulp(number) if number else 0.0
    low, high = Bracketing(number).bracket(0.0)
    return low, high - low + _LIBRARY * abs(low) + UNDERFLOW


def closure(tree: Tree, several: bool = False) -> Callable[[Any], Rough]:
    """A function of the variable, or of a tuple of `several` counts.

    Each step adds its own error to what it inherits.
    """
    if not isinstance(tree, tuple):
        known = _constant(tree)
        return lambda _: known
    if several and len(tree) == 1:
        place = place_of(tree)
        return lambda counts: (float(counts[place]), UNIT * counts[place])
    if tree == VARIABLE:
        return lambda t: (t, UNIT * abs(t))
    if tree[0] in ("+", "-", "*") and not all(isinstance(part, tuple) for part in tree[1:]):
        return _line(tree, several)
    first, *others = (closure(part, several) for part in tree[1:])
    if tree[0] == "if":
        return _choice(first, *others)
    if not others:
        return _function(tree[0], first)
    rule, second = _ON_PAIRS[tree[0]], others[0]

    def paired(t: float) -> Rough:
        (x, dx), (y, dy) = first(t), second(t)
        return rule(x, dx, y, dy)

    return paired


def _line(tree: tuple[Any, ...], several: bool) -> Callable[[float], Rough]:
    """A sum or product with a constant. These are most steps of most rates, so they are short."""
    name, leads = tree[0], not isinstance(tree[1], tuple)
    (c, dc), inner = _constant(tree[1 if leads else 2]), closure(tree[2 if leads else 1], several)
    if name == "*":
        share = UNIT + (dc / abs(c) if c else math.inf)
        slope, offset, spread, least = c, 0.0, abs(c) + dc, UNDERFLOW
    else:
        slope, offset = (1.0, c) if name == "+" else (-1.0, c) if leads else (1.0, -c)
        spread, share, least = 1.0, UNIT, dc

    direct = not several and VARIABLE in tree[1:]

    def line(t: float) -> Rough:
        x, dx = (t, UNIT * abs(t)) if direct else inner(t)
        value = slope * x + offset
        return value, spread * dx + share * abs(value) + least

    return line


def _choice(*parts: Callable[[float], Rough]) -> Callable[[float], Rough]:
    test, yes, no = parts

    def choice(t: float) -> Rough:
        x, dx = test(t)
        return yes(t) if dx <= x < math.inf else no(t) if dx < -x < math.inf else UNKNOWN

    return choice


def _function(name: str, inner: Callable[[float], Rough]) -> Callable[[float], Rough]:
    if name not in ("sin", "cos"):
        rule = _ON_ONE[name]
        return lambda t: rule(*inner(t))
    apply = getattr(math, name)

    def wave(t: float) -> Rough:
        x, dx = inner(t)
        return apply(x), dx + _LIBRARY

    return wave


def _rounded(value: float, inherited: float) -> Rough:
    return value, inherited + _LIBRARY * abs(value) + UNDERFLOW


def _scaled(value: float, exponent: float) -> Rough:
    """A value that is right but for a factor of exp(exponent), up or down."""
    return _rounded(value, (abs(value) + UNDERFLOW) * math.expm1(exponent))


def _log_error(x: float, dx: float) -> float:
    return dx / (abs(x) - dx) if dx < abs(x) else math.inf


def _power(x: float, dx: float, y: float, dy: float) -> Rough:
    if abs(x) <= dx and y > dy:  # as max(0, x)^2 often is
        return _rounded(0.0, max((2 * dx) ** (y - dy), (2 * dx) ** (y + dy)))
    spread = (abs(y) + dy) * _log_error(x, dx) + abs(math.log(abs(x))) * dy
    return _scaled(math.pow(x, y), spread)


def _greater(x: float, dx: float, y: float, dy: float) -> Rough:
    if not dx + dy < math.inf:
        return UNKNOWN
    return (x, dx) if x - y > dx + dy else (y, dy) if y - x > dx + dy else (max(x, y), dx + dy)


def _lesser(x: float, dx: float, y: float, dy: float) -> Rough:
    value, error = _greater(-x, dx, -y, dy)
    return -value, error


_ON_ONE: dict[str, Callable[[float, float], Rough]] = {
    "exp": lambda x, dx: _scaled(math.exp(x), dx),
    "log": lambda x, dx: _rounded(math.log(x), _log_error(x, dx)),
    "sqrt": lambda x, dx: _rounded(math.sqrt(x), dx / math.sqrt(x) if x > dx else math.sqrt(dx)),
    "abs": lambda x, dx: (abs(x), dx),
    "floor": lambda x, dx: (x // 1, 0.0) if dx <= x % 1 < 1 - dx else UNKNOWN,
}
_ON_PAIRS: dict[str, Callable[[float, float, float, float], Rough]] = {
    "+": lambda x, dx, y, dy: _rounded(x + y, dx + dy),
    "-": lambda x, dx, y, dy: _rounded(x - y, dx + dy),
    "*": lambda x, dx, y, dy: _rounded(x * y, abs(x) * dy + (abs(y) + dy) * dx),
    "/": lambda x, dx, y, dy: (
        _rounded(x / y, (dx + abs(x / y) * dy) / (abs(y) - dy)) if dy < abs(y) else UNKNOWN
    ),
    "^": _power,
    "min": _lesser,
    "max": _greater,
}
