"""The Taylor models of release 1.0. `models/formulas/taylor.py` explains the method."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats
from ...models.formulas.taylor import Fit, flat
from ...models.formulas.trees import Tree, fold
from .intervals import ON_INTERVALS


class _Poly(NamedTuple):
    c: Floats
    error: Floats


def _size(c: Floats) -> Floats:
    return np.abs(c).sum(axis=0)


def _add(f: Any, g: Any, sign: float = 1.0) -> _Poly:
    c = f[0] + sign * g[0]
    return _Poly(c, f[1] + g[1] + EPS / 2 * _size(c))


def _multiply(f: Any, g: Any) -> _Poly:
    count = len(f[0])
    rows = np.flatnonzero(f[0].any(axis=1))
    product = np.zeros((2 * count - 1, f[0].shape[1]))
    for k in rows:
        product[k : k + count] += f[0][k] * g[0]
    left, right = _size(f[0]), _size(g[0])
    error = _size(product[count:]) + left * g[1] + right * f[1] + f[1] * g[1]
    return _Poly(product[:count], error + EPS * (len(rows) + 1) / 2 * left * right)


def _compose(g: Any, series: Floats, remainder: Any, slope: Any) -> _Poly:
    """f(g), from f's Taylor `series` at g's centre, and bounds over g's range on its next
    coefficient (`remainder`) and on |f'| (`slope`)."""
    count, offset = len(series), g[0].copy()
    offset[0] = 0
    if offset[2:].any():
        result, shift = _Poly(np.zeros_like(offset), np.zeros_like(g[1])), (offset, 0 * g[1])
        for coefficient in series[::-1]:
            result = _multiply(result, shift)
            result.c[0] += coefficient
    else:
        result = _Poly(series * offset[1] ** np.arange(count)[:, None], np.zeros_like(g[1]))
    reach = _size(offset)
    rounding = 4 * EPS * _size(series * reach ** np.arange(count)[:, None])
    return _Poly(result.c, result.error + remainder * reach**count + slope * g[1] + rounding)


def _span(g: Any) -> tuple[Floats, Floats]:
    reach = (_size(g[0][1:]) + g[1]) * (1 + 16 * EPS) + EPS * np.abs(g[0][0])
    return g[0][0] - reach, g[0][0] + reach


def _inverse_factorials(count: int) -> Floats:
    return 1 / np.cumprod(np.maximum(np.arange(count + 1.0), 1))[:, None]


def _wave(g: Any, quarter_turns: int) -> _Poly:
    sine, cosine, scale = np.sin(g[0][0]), np.cos(g[0][0]), _inverse_factorials(len(g[0]))
    cycle = np.array([sine, cosine, -sine, -cosine])
    series = cycle[(np.arange(len(g[0])) + quarter_turns) % 4] * scale[:-1]
    return _compose(g, series, scale[-1], 1.0)


def _exp(g: Any) -> _Poly:
    scale, most = _inverse_factorials(len(g[0])), np.exp(_span(g)[1])
    return _compose(g, np.exp(g[0][0]) * scale[:-1], most * scale[-1], most)


def _log(g: Any) -> _Poly:
    count, least = len(g[0]), _span(g)[0]
    least = np.where(least > 0, least, np.nan)
    k = np.arange(1, count)[:, None]
    series = np.vstack([np.log(g[0][0]), -((-1 / g[0][0]) ** k) / k])
    return _compose(g, series, least**-count / count, 1 / least)


def _fixed_power(g: Any, power: float) -> _Poly:
    if power.is_integer() and 1 <= power <= 64:
        if power == 1:
            return _Poly(g[0], g[1])
        half = _fixed_power(g, power // 2)
        square = _multiply(half, half)
        return _multiply(g, square) if power % 2 else square
    count, (low, high) = len(g[0]), _span(g)
    allowed = (low > 0) | ((high < 0) & power.is_integer())
    ends = np.where(allowed, np.abs([low, high]), np.nan)
    k = np.arange(count)
    binomials = np.cumprod(np.r_[1.0, (power - k) / (k + 1)])
    series = binomials[:-1, None] * g[0][0] ** (power - k[:, None])
    remainder = abs(binomials[-1]) * (ends ** (power - count)).max(axis=0)
    return _compose(g, series, remainder, abs(power) * (ends ** (power - 1)).max(axis=0))


def _power(f: Fit, g: Fit) -> _Poly:
    if g.low.min() == g.high.max():
        return _fixed_power(f, float(g.low[0]))
    return _exp(_multiply(g, _log(f)))


def _larger(f: Fit, g: Fit, sign: float = 1.0) -> _Poly:
    """max(f, g), or min for sign -1: the likelier one, plus the most the other can pass it by."""
    low, high = _span(_add(f, g, -1.0))
    low, high = np.fmax(low, f.low - g.high), np.fmin(high, f.high - g.low)
    if sign < 0:
        low, high = -high, -low
    first = low + high >= 0
    error = np.where(first, f.error + np.maximum(-low, 0), g.error + np.maximum(high, 0))
    return _Poly(np.where(first, f.coefficients, g.coefficients), error)


_ON_POLYNOMIALS: dict[str, Callable[..., _Poly]] = {
    "+": _add,
    "-": lambda f, g: _add(f, g, -1.0),
    "*": _multiply,
    "/": lambda f, g: _multiply(_fixed_power(g, -1.0), f),
    "^": _power,
    "sin": lambda g: _wave(g, 0),
    "cos": lambda g: _wave(g, 1),
    "exp": _exp,
    "log": _log,
    "sqrt": lambda g: _fixed_power(g, 0.5),
    "abs": lambda g: _larger(g, Fit(-g.coefficients, g.error, -g.high, -g.low)),
    "floor": lambda g: _Poly(g.coefficients, np.full_like(g.error, math.inf)),
    "min": lambda f, g: _larger(f, g, -1.0),
    "max": _larger,
}


def _sharper(polynomial: _Poly, low: Floats, high: Floats) -> Fit:
    """Let the polynomial narrow the interval, and the interval replace a useless polynomial."""
    least, most = _span(polynomial)
    sound = np.isfinite(most - least)
    low = np.where(sound, np.maximum(low, least), low)
    high = np.where(sound, np.minimum(high, most), high)
    keep = sound & (polynomial.error <= (high - low) / 2)
    if keep.all():
        return Fit(*polynomial, low, high)
    plain = flat(low, high, len(polynomial.c) - 1)
    coefficients = np.where(keep, polynomial.c, plain.coefficients)
    return Fit(coefficients, np.where(keep, polynomial.error, plain.error), low, high)


def fit_tree(tree: Tree, left: Floats, right: Floats, degree: int) -> Fit:
    """Model the expression on the cells [left, right] by polynomials of degree 1 or more."""

    def lift(value: Fit | float) -> Fit:
        if isinstance(value, Fit):
            return value
        coefficients = np.zeros((degree + 1, len(left)))
        coefficients[0] = value
        return Fit(coefficients, np.zeros(len(left)), coefficients[0], coefficients[0])

    def operation(name: str) -> Callable[..., Fit]:
        def apply(*operands: Fit | float) -> Fit:
            ranges = [(x.low, x.high) if isinstance(x, Fit) else (x, x) for x in operands]
            polynomial = _ON_POLYNOMIALS[name](*map(lift, operands))
            return _sharper(polynomial, *ON_INTERVALS[name](*ranges))

        return apply

    line = np.zeros((degree + 1, len(left)))
    line[0], line[1] = (left + right) / 2, (right - left) / 2
    variable = Fit(line, EPS / 2 * _size(line), left, right)
    operations: dict[str, Callable[..., Fit | float]] = {k: operation(k) for k in ON_INTERVALS}
    with np.errstate(all="ignore"):
        return lift(fold(tree, variable, lambda x: x, operations))
