"""Interval arithmetic on arrays of any precision, rounded outwards unless a result is exact.

An unknown range is (-inf, inf). A range speaks for the points at which the operation is defined.
NumPy's elementary functions are taken to be right to two units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .exact import error_of

Interval = tuple[Any, Any]  # numbers or arrays, of double or extended precision


def around(value: float) -> Interval:
    """Floats that enclose what a number means."""
    if not error_of(value):
        return float(value), float(value)
    return math.nextafter(value, -math.inf), math.nextafter(value, math.inf)


def _outward(value: Any, exact: Any, units: int = 1) -> Interval:
    """Enclose a rounded value, which may have overflowed or underflowed. nan stays nan."""
    kind = np.finfo(np.result_type(value))
    size = np.minimum(np.abs(value), kind.max)
    slack = np.where(exact, 0, units * (kind.eps * size + kind.smallest_subnormal))
    low, high = np.minimum(value, kind.max) - slack, np.maximum(value, -kind.max) + slack
    # Rounding never changes a sign, and an underflow keeps it in the sign of its zero.
    negative = np.signbit(value)
    return np.where(negative, low, np.maximum(low, 0)), np.where(
        negative, np.minimum(high, 0), high
    )


def _hull(*parts: Interval) -> Interval:
    """Ends that are nan, such as 0 times inf, lie between the others."""
    low, high = parts[0]
    for its_low, its_high in parts[1:]:
        low, high = np.fmin(low, its_low), np.fmax(high, its_high)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _short(x: Any) -> Any:
    """Whether x has so few digits that its product with another such number is exact."""
    x = np.asarray(x)  # NumPy would round a Python float before comparing it
    return (x.astype(np.float32) == x) & np.isfinite(x)


def _sum(x: Any, y: Any) -> Interval:
    total = np.add(x, y)
    return _outward(total, (total - x == y) & (total - y == x))


def _add(x: Interval, y: Interval) -> Interval:
    return _hull((_sum(x[0], y[0])[0], _sum(x[1], y[1])[1]))


def _product(x: Any, y: Any) -> Interval:
    return _outward(np.multiply(x, y), (x == 0) | (y == 0) | (_short(x) & _short(y)))


def _quotient(x: Any, y: Any) -> Interval:
    ratio = np.divide(x, y)
    return _outward(ratio, (x == 0) | (_short(ratio) & _short(y) & (ratio * y == x)))


def _raised(x: Any, y: Any) -> Interval:
    """For x >= 0."""
    value = np.power(x, y)
    whole = (x == np.floor(x)) & (y == np.floor(y)) & (y > 0) & (value < 2**40)
    return _outward(
        np.where(whole, np.rint(value), value), whole | (x == 0) | (x == 1) | (y == 0), 2
    )


def _corners(apply: Callable[[Any, Any], Interval], x: Interval, y: Interval) -> Interval:
    xs, ys = (pair[:1] if pair[0] is pair[1] else pair for pair in (x, y))
    return _hull(*(apply(left, right) for left in xs for right in ys))


def _where(chosen: Any, x: Interval, y: Interval) -> Interval:
    return np.where(chosen, x[0], y[0]), np.where(chosen, x[1], y[1])


def _divide(x: Interval, y: Interval) -> Interval:
    """A divisor that only touches 0 gives a half-line, so that exp(-1/t) is bounded."""
    ends = np.where(y[0] == 0, 0.0, y[0]), np.where(y[1] == 0, -0.0, y[1])
    across = ((y[0] < 0) & (y[1] > 0)) | ((y[0] == 0) & (y[1] == 0))
    return _where(across, (-np.inf, np.inf), _corners(_quotient, x, ends))


def _absolute(x: Interval) -> Interval:
    return np.maximum(np.maximum(x[0], -x[1]), 0) + 0.0, np.maximum(-x[0], x[1]) + 0.0


def _power(x: Interval, y: Interval) -> Interval:
    """A negative base has a power only where the exponent is whole, as in (-1)^floor(t)."""
    above = _corners(_raised, (np.abs(np.maximum(x[0], 0)), np.abs(np.maximum(x[1], 0))), y)
    negative = (x[0] < 0) & (np.floor(y[1]) >= y[0])
    if not np.any(negative):
        return above
    low, high = _corners(_raised, (np.abs(np.minimum(x[1], 0)), np.abs(np.minimum(x[0], 0))), y)
    single, odd = np.floor(y[1]) - 1 < y[0], np.mod(np.floor(y[1]), 2) == 1
    single &= np.abs(y[1]) < 2**52
    below = np.where(single & ~odd, low, -high), np.where(single & odd, -low, high)
    return _where(negative, _where(x[1] < 0, below, _hull(above, below)), above)


def _wave(apply: Callable[..., Any], crest: float) -> Callable[[Interval], Interval]:
    def enclose(x: Interval) -> Interval:
        first, last = (x[0] - crest) / math.tau, (x[1] - crest) / math.tau
        slack = 1e-15 * (1 + np.maximum(np.abs(first), np.abs(last)))
        first, last = first - slack, last + slack
        low, high = _hull(*(_outward(apply(end), end == 0, 2) for end in x))
        trough, top = ~(np.floor(last - 0.5) < first - 0.5), ~(np.floor(last) < first)
        return np.where(trough, -1, np.maximum(low, -1)), np.where(top, 1, np.minimum(high, 1))

    return enclose


def _rising(
    apply: Callable[..., Any], exact: Callable[[Any, Any], Any], least: float = -np.inf
) -> Callable[[Interval], Interval]:
    def at(end: Any) -> Interval:
        point = np.maximum(end, least) + 0.0
        value = apply(point)
        return _outward(value, exact(point, value), 2)

    return lambda x: _hull((at(x[0])[0], at(x[1])[1]))


def _either(x: Interval, y: Interval) -> Interval:
    return np.maximum(x[0], y[0]), np.minimum(x[1], y[1])


ON_INTERVALS: dict[str, Callable[..., Interval]] = {
    "+": _add,
    "-": lambda x, y: _add(x, (-y[1], -y[0])),
    "*": lambda x, y: _corners(_product, x, y),
    "/": _divide,
    "^": _power,
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "exp": _rising(np.exp, lambda x, _: x == 0),
    "log": _rising(np.log, lambda x, _: x == 1, 0.0),
    "sqrt": _rising(np.sqrt, lambda x, root: _short(root) & (root * root == x), 0.0),
    "abs": _absolute,
    "floor": lambda x: (np.floor(x[0]), np.floor(x[1])),
    "min": lambda x, y: (np.minimum(x[0], y[0]), np.minimum(x[1], y[1])),
    "max": lambda x, y: (np.maximum(x[0], y[0]), np.maximum(x[1], y[1])),
    "if": lambda x, a, b: _where(x[0] >= 0, a, _where(x[1] < 0, b, _hull(a, b))),
    "either": _either,  # two forms of one value: see rewriting.py
}
