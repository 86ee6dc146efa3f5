"""The interval arithmetic of release 1.0. An unknown range is (-inf, inf)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...models.arrays import EPS

Interval = tuple[Any, Any]


def _outward(low: Any, high: Any) -> Interval:
    low, high = low * (1 - EPS * np.sign(low)), high * (1 + EPS * np.sign(high))
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _corners(apply: Callable[..., Any], x: Interval, y: Interval) -> Interval:
    a, b, c, d = (apply(left, right) for left in x for right in y)
    return _outward(np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d)))


def _unless(bad: Any, x: Interval) -> Interval:
    return np.where(bad, -np.inf, x[0]), np.where(bad, np.inf, x[1])


def _divide(x: Interval, y: Interval) -> Interval:
    return _unless((y[0] <= 0) & (y[1] >= 0), _corners(np.divide, x, y))


def _absolute(x: Interval) -> Interval:
    return np.maximum(np.maximum(x[0], -x[1]), 0.0), np.maximum(-x[0], x[1])


def _power(x: Interval, y: Interval) -> Interval:
    if np.ndim(y[0]) == 0 and y[0] == y[1] and float(y[0]).is_integer():
        base = _absolute(x) if y[0] % 2 == 0 else x
        return _unless((y[0] < 0) & (x[0] <= 0) & (x[1] >= 0), _corners(np.power, base, y))
    # A negative base has a power only where the exponent is whole, as in (-1)^floor(t).
    size = _corners(np.power, _absolute(x), y)
    plain = _corners(np.power, (np.maximum(x[0], 0.0), np.maximum(x[1], 0.0)), y)
    odd = np.mod(y[0], 2) == 1
    whole = (y[0] == y[1]) & (np.floor(y[0]) == y[0])
    low = np.where(whole & ~odd, size[0], -size[1])
    high = np.where(whole & odd, -size[0], size[1])
    return np.where(x[1] < 0, low, plain[0]), np.where(x[1] < 0, high, plain[1])


def _wave(apply: Callable[..., Any], crest: float) -> Callable[[Interval], Interval]:
    def enclose(x: Interval) -> Interval:
        first, last = (x[0] - crest) / math.tau, (x[1] - crest) / math.tau
        slack = 4 * EPS * (1 + np.maximum(np.abs(first), np.abs(last)))
        first, last = first - slack, last + slack
        ends = apply(x[0]), apply(x[1])
        low, high = _outward(np.minimum(*ends), np.maximum(*ends))
        low = np.where(np.floor(last - 0.5) >= first - 0.5, -1.0, np.maximum(low, -1.0))
        return low, np.where(np.floor(last) >= first, 1.0, np.minimum(high, 1.0))

    return enclose


def _rising(apply: Callable[..., Any], least: float = -np.inf) -> Callable[[Interval], Interval]:
    return lambda x: _outward(apply(np.maximum(x[0], least)), apply(np.maximum(x[1], least)))


ON_INTERVALS: dict[str, Callable[..., Interval]] = {
    "+": lambda x, y: _outward(x[0] + y[0], x[1] + y[1]),
    "-": lambda x, y: _outward(x[0] - y[1], x[1] - y[0]),
    "*": lambda x, y: _corners(np.multiply, x, y),
    "/": _divide,
    "^": _power,
    "sin": _wave(np.sin, math.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "exp": _rising(np.exp),
    "log": _rising(np.log, 0.0),
    "sqrt": _rising(np.sqrt, 0.0),
    "abs": _absolute,
    "floor": lambda x: (np.floor(x[0]), np.floor(x[1])),
    "min": lambda x, y: (np.minimum(x[0], y[0]), np.minimum(x[1], y[1])),
    "max": lambda x, y: (np.maximum(x[0], y[0]), np.maximum(x[1], y[1])),
}
