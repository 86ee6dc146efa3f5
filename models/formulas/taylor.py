"""Taylor models: on each cell of time, a polynomial with a proven distance from an expression.

The method is Berz and Makino's. Each cell [a, b] is mapped to x in [-1, 1]. Invariant of every
value: |expression - polynomial(x)| <= error and low <= expression <= high on the whole cell,
wherever the expression is defined. Where a polynomial cannot follow (a kink, a jump, a pole) the
model falls back on the interval, so no pulse escapes, however narrow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Bools, Floats, Ints
from .exact import error_of
from .intervals import ON_INTERVALS, around
from .rewriting import tamed, untied
from .trees import Tree, fold

_UNDERFLOW = 1e-305  # more than any one operation can lose to it
_MOST_EXPONENTS = 128


class Fit(NamedTuple):
    """Polynomials on cells. `coefficients[k, cell]` multiplies x**k."""

    coefficients: Floats
    error: Floats
    low: Floats
    high: Floats

    def at(self, cells: Ints | Bools) -> "Fit":
        """Select cells."""
        return Fit(*(part[..., cells] for part in self))

    def where(self, chosen: Bools, other: "Fit") -> "Fit":
        """This on the chosen cells, and the other on the rest."""
        return Fit(*(np.where(chosen, x, y) for x, y in zip(self, other, strict=True)))


class _Poly(NamedTuple):
    coefficients: Floats
    error: Floats


_Model = Fit | _Poly


def flat(low: Floats, high: Floats, degree: int) -> Fit:
    """The constant halfway between `low` and `high` on each cell."""
    coefficients = np.zeros((degree + 1, len(low)))
    known = np.isfinite(high - low)
    coefficients[0] = np.where(known, low + (high - low) / 2, 0.0)
    error = np.where(known, np.maximum(high - coefficients[0], coefficients[0] - low), np.inf)
    return Fit(coefficients, error, low, high)


def _size(c: Floats) -> Floats:
    return np.abs(c).sum(axis=0)


def _add(f: _Model, g: _Model, sign: float = 1.0) -> _Poly:
    c = f.coefficients + sign * g.coefficients
    return _Poly(c, f.error + g.error + EPS / 2 * _size(c))


def _multiply(f: _Model, g: _Model) -> _Poly:
    count, cells = f.coefficients.shape
    rows = np.flatnonzero(f.coefficients.any(axis=1))
    product = np.zeros((2 * count - 1, cells))
    for k in rows:
        product[k : k + count] += f.coefficients[k] * g.coefficients
    left, right = _size(f.coefficients), _size(g.coefficients)
    error = _size(product[count:]) + left * g.error + right * f.error + f.error * g.error
    return _Poly(product[:count], error + EPS * (len(rows) + 1) / 2 * (left * right) + _UNDERFLOW)


def _compose(g: _Model, series: Floats, remainder: Floats | float, slope: Floats | float) -> _Poly:
    """f(g), from f's Taylor `series` at g's centre, and bounds over g's range on its next
    coefficient (`remainder`) and on |f'| (`slope`)."""
    count, offset, exact = len(series), g.coefficients.copy(), np.zeros_like(g.error)
    offset[0], degrees = 0, np.arange(count)[:, None]
    if offset[2:].any():
        result = _Poly(np.zeros_like(offset), exact)
        for coefficient in series[::-1]:
            result = _multiply(result, _Poly(offset, exact))
            result.coefficients[0] += coefficient
    else:
        result = _Poly(series * offset[1] ** degrees, exact)
    reach = _size(offset)
    rounding = _size(((4 + degrees) * EPS * np.abs(series) + _UNDERFLOW) * reach**degrees)
    error = result.error + remainder * reach**count + slope * g.error + rounding
    return _Poly(result.coefficients, error)


def _span(g: _Model) -> tuple[Floats, Floats]:
    centre = g.coefficients[0]
    reach = (_size(g.coefficients[1:]) + g.error) * (1 + 16 * EPS) + EPS * np.abs(centre)
    return centre - reach, centre + reach


def _inverse_factorials(count: int) -> Floats:
    return 1 / np.cumprod(np.maximum(np.arange(count + 1.0), 1))[:, None]


def _wave(g: _Model, quarter_turns: int) -> _Poly:
    centre, count = g.coefficients[0], len(g.coefficients)
    sine, cosine, scale = np.sin(centre), np.cos(centre), _inverse_factorials(count)
    cycle = np.array([sine, cosine, -sine, -cosine])
    return _compose(g, cycle[(np.arange(count) + quarter_turns) % 4] * scale[:-1], scale[-1], 1.0)


def _exp(g: _Model) -> _Poly:
    scale, most = _inverse_factorials(len(g.coefficients)), np.exp(_span(g)[1]) + _UNDERFLOW
    return _compose(g, np.exp(g.coefficients[0]) * scale[:-1], most * scale[-1], most)


def _relative(g: _Model) -> tuple[_Poly, Floats]:
    """g over its centre, whose powers neither overflow nor underflow; and the ends of its range.

    The ends are nan where g may be 0.
    """
    c = g.coefficients / g.coefficients[0]
    ratio = _Poly(c, g.error / np.abs(g.coefficients[0]) + EPS / 2 * _size(c[1:]) + _UNDERFLOW)
    ends = np.array(_span(ratio))
    return ratio, np.where(ends[0] > 0, ends, np.nan)


def _log(g: _Model) -> _Poly:
    (ratio, (least, _)), count = _relative(g), len(g.coefficients)
    k = np.arange(1, count)[:, None]
    series = np.vstack([np.log(g.coefficients[0]), -((-1.0) ** k) / k * np.ones(len(least))])
    return _compose(ratio, series, least**-count / count, 1 / least)


def _fixed_power(g: _Model, power: float) -> _Poly:
    if power.is_integer() and 1 <= power <= 64:
        if power == 1:
            return _Poly(g.coefficients, g.error)
        half = _fixed_power(g, power // 2)
        square = _multiply(half, half)
        return _multiply(g, square) if power % 2 else square
    (ratio, ends), count = _relative(g), len(g.coefficients)
    k, centre = np.arange(count), g.coefficients[0] ** power
    binomials = np.cumprod(np.r_[1.0, (power - k) / (k + 1)])
    size = np.abs(centre) + _UNDERFLOW
    remainder = abs(binomials[-1]) * (ends ** (power - count)).max(axis=0)
    slope = abs(power) * (ends ** (power - 1)).max(axis=0)
    result = _compose(ratio, binomials[:-1, None] * np.ones(len(size)), remainder, slope)
    lost = _UNDERFLOW * (1 + _size(result.coefficients))
    return _Poly(centre * result.coefficients, size * result.error + lost)


def _power(f: Fit, g: Fit) -> _Poly:
    """An exponent that is one number on a cell allows a base that is 0 or negative there."""
    steady = ~g.coefficients[1:].any(axis=0) & (g.error <= 4 * EPS * np.abs(g.coefficients[0]))
    powers = np.unique(g.coefficients[0, steady])[:_MOST_EXPONENTS]
    steady &= np.isin(g.coefficients[0], powers)
    result = _add(f, g) if steady.all() else _exp(_multiply(g, _log(f)))
    for power in powers.tolist():
        cells = steady & (g.coefficients[0] == power)
        base, doubt = f.at(cells), g.error[cells]
        part = _fixed_power(base, power)
        # With the exponent off by d, the power is off by the factor exp(d log(base)).
        factor = np.expm1(doubt * np.abs(np.log([base.low, base.high])).max(axis=0))
        extra = np.where(doubt > 0, factor * (_size(part.coefficients) + part.error), 0.0)
        result.coefficients[:, cells], result.error[cells] = part.coefficients, part.error + extra
    return result


def _choice(x: Fit, yes: Fit, no: Fit) -> _Poly:
    chosen = yes.where(x.low >= 0, no)
    return _Poly(chosen.coefficients, np.where((x.low >= 0) | (x.high < 0), chosen.error, np.inf))


def _closer(f: Fit, g: Fit) -> _Poly:
    chosen = g.where(g.error < f.error / 4, f)
    return _Poly(chosen.coefficients, chosen.error)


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
    "if": _choice,
    "either": _closer,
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
    plain = flat(low, high, len(polynomial.coefficients) - 1)
    coefficients = np.where(keep, polynomial.coefficients, plain.coefficients)
    return Fit(coefficients, np.where(keep, polynomial.error, plain.error), low, high)


def fit_tree(tree: Tree, left: Floats, right: Floats, degree: int) -> Fit:
    """Model a formula on the cells [left, right], but for isolated times. `degree` is 1 or more."""

    def number(value: float) -> Fit:
        coefficients = np.zeros((degree + 1, len(left)))
        coefficients[0] = value
        return Fit(
            coefficients, *(np.full(len(left), x) for x in (error_of(value), *around(value)))
        )

    def operation(name: str) -> Callable[..., Fit]:
        def apply(*operands: Fit) -> Fit:
            ranges = ON_INTERVALS[name](*((x.low, x.high) for x in operands))
            return _sharper(_ON_POLYNOMIALS[name](*operands), *ranges)

        return apply

    line = np.zeros((degree + 1, len(left)))
    line[0], line[1] = (left + right) / 2, (right - left) / 2
    variable = Fit(line, EPS / 2 * _size(line), left, right)
    with np.errstate(all="ignore"):
        return fold(tamed(untied(tree)), variable, number, {k: operation(k) for k in ON_INTERVALS})
