"""Taylor models in ball arithmetic, for cells on which floating point loses its digits.

A value has its series at the cell's centre, and the same series with the whole cell for a centre,
whose last term is Lagrange's remainder. What cannot be expanded (a kink, a jump, a pole) becomes a
constant ball: at any one time it is some number in that ball, and the series holds for each.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from flint import arb, arb_series, ctx

from ..arrays import EPS, Floats
from .balls import ON_BALLS, precision
from .exact import exact_of
from .rewriting import untied
from .taylor import Fit
from .trees import Tree, fold

_BITS = (256, 2048)


class _Value(NamedTuple):
    centred: arb_series
    whole: arb_series
    range: arb

    @classmethod
    def constant(cls, ball: arb) -> "_Value":
        return cls(arb_series([ball]), arb_series([ball]), ball)


def _terms(series: arb_series) -> list[arb]:
    return [series[k] for k in range(ctx.cap)]


def _quotient(top: arb_series, bottom: arb_series) -> arb_series:
    """python-flint 0.8 raises AttributeError where the top is exactly 0."""
    return top if len(top) == 0 < len(bottom) else top / bottom


def _power(base: arb_series, exponent: arb_series) -> arb_series:
    whole = exponent[0].unique_fmpz() if len(exponent) <= 1 and exponent[0].is_integer() else None
    return (exponent * base.log()).exp() if whole is None else base ** int(whole)


_ON_SERIES: dict[str, Callable[..., arb_series]] = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": _quotient, "^": _power},
    **{name: getattr(arb_series, name) for name in ("sin", "cos", "exp", "log", "sqrt")},
}


def _smooth(name: str, *operands: _Value) -> _Value:
    span = ON_BALLS[name](*(x.range for x in operands))
    with suppress(ValueError, ZeroDivisionError, OverflowError):
        centred = _ON_SERIES[name](*(x.centred for x in operands))
        whole = _terms(_ON_SERIES[name](*(x.whole for x in operands)))
        first, *later, _ = _terms(centred)
        reach = sum((term.abs_upper() for term in later), whole[-1].abs_upper())
        if centred.prec == ctx.cap and (own := first + arb(0, reach.abs_upper())).is_finite():
            span = span if span.is_finite() and span.rad() < own.rad() else own
            return _Value(centred, arb_series([span, *whole[1:]]), span)
    return _Value.constant(span)


def _branch(name: str, *operands: _Value) -> _Value:
    """The branch that holds on the whole cell, if one does."""
    first, last = operands[0], operands[-1]
    if name == "abs":
        return _branch("max", first, _smooth("-", _Value.constant(arb(0)), first))
    lead = first.range if name == "if" else _smooth("-", first, last).range
    if name != "floor" and (lead >= 0 or lead < 0):
        yes, no = (last, first) if name == "min" else operands[-2:]
        return yes if lead >= 0 else no
    return _Value.constant(ON_BALLS[name](*(x.range for x in operands)))


def _operation(name: str) -> Callable[..., _Value]:
    return lambda *operands: (_smooth if name in _ON_SERIES else _branch)(name, *operands)


_OPERATIONS = {name: _operation(name) for name in ON_BALLS}


def _above(ball: arb) -> float:
    return math.nextafter(float(ball.upper()), math.inf) if ball.is_finite() else math.inf


def _cell(tree: Tree, left: float, right: float, degree: int) -> tuple[list[float], float, arb]:
    """The coefficients, their error and the range, with more bits if the first do not suffice."""
    for bits in _BITS:
        with precision(bits, degree + 2):
            centre, half = (arb(left) + right) / 2, (arb(right) - left) / 2
            span = centre + arb(0, half.abs_upper())
            variable = _Value(arb_series([centre, half]), arb_series([span, half]), span)
            value = fold(tree, variable, lambda x: _Value.constant(exact_of(x).ball()), _OPERATIONS)
            terms, remainder = _terms(value.centred)[:-1], value.whole[degree + 1]
            floats = [float(term) for term in terms]
            misses = (abs(term - x) for term, x in zip(terms, floats, strict=True))
            error = _above(sum(misses, abs(remainder)))
            if terms[0].rad() <= EPS * (1e-9 + abs(floats[0])) < math.inf:
                break
    return (
        (floats, error, value.range)
        if error < math.inf
        else ([0.0] * len(floats), error, value.range)
    )


def fit_precisely(tree: Tree, left: Floats, right: Floats, degree: int) -> Fit:
    """Like `taylor.fit_tree`, but about a hundred times slower."""
    ends, tree = zip(left.tolist(), right.tolist(), strict=True), untied(tree)
    coefficients, errors, ranges = zip(*(_cell(tree, *pair, degree) for pair in ends), strict=True)
    with precision(_BITS[0]):
        low, high = [-_above(-span) for span in ranges], [_above(span) for span in ranges]
    return Fit(np.array(coefficients).T, np.array(errors), np.array(low), np.array(high))
