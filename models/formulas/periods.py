"""Periods proven from the form of an expression, in exact arithmetic.

A period of 0.0 stands for "constant, so any period", and None for "no period can be shown". With
`rough`, periods that agree to rounding with a ratio of small whole numbers count as in that ratio;
what rests on such a period is an estimate.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from ..arrays import EPS
from .exact import ON_EXACTS, ONE, PI, Exact, Number, Undecided, exact_of
from .expression import ON_ARRAYS, Expression
from .trees import fold

_LARGEST_RATIO = 10_000
_ZERO = Exact.of(0)


def common_period(periods: Iterable[float | None], rough: bool = False) -> float | None:
    """The least period that all share."""
    common = 0.0
    for period in periods:
        if period is None or not math.isfinite(period):
            return None
        shorter, common = sorted((common, period))
        if shorter == 0:
            continue
        if common > 1e9 * shorter:
            return None
        ratio = exact_of(common).over(exact_of(shorter))
        if rough:
            near = Fraction(common / shorter).limit_denominator(_LARGEST_RATIO)
            ratio = near if math.isclose(near, common / shorter, rel_tol=8 * EPS) else None
        if (
            not ratio
            or ratio.denominator > _LARGEST_RATIO
            or math.prod(ratio.as_integer_ratio()) > 1e9
        ):
            return None
        if ratio.denominator > 1:
            common = Number(exact_of(common) * Exact.of(ratio.denominator))
    return common


class _Trend(NamedTuple):
    """A function with f(t + period) = f(t) + slope * period, and its `value` if it is a number."""

    slope: Exact
    period: float | None
    value: Exact | None = None


def _operation(name: str, rough: bool) -> Callable[..., _Trend]:
    def apply(*parts: _Trend) -> _Trend:
        period, first, last = common_period((x.period for x in parts), rough), parts[0], parts[-1]
        if not any(x.slope.terms for x in parts):
            return _Trend(_ZERO, period)
        if name in ("+", "-"):
            return _Trend(ON_EXACTS[name](first.slope, last.slope), period)
        if name == "*" and first.value is not None:
            return _Trend(first.value * last.slope, period)
        if name in ("*", "/") and last.value is not None and (last.value.terms or name == "*"):
            return _Trend(ON_EXACTS[name](first.slope, last.value), period)
        if name not in ("sin", "cos", "floor"):
            return _Trend(_ZERO, None)
        own = Number((ONE if name == "floor" else PI + PI) / ON_EXACTS["abs"](first.slope))
        period = common_period([period, own if own > 1e-300 else None], rough)
        return _Trend(first.slope if name == "floor" else _ZERO, period)

    return apply


def period_of(expression: Expression, rough: bool = False) -> float | None:
    """A period of the expression, not always the least: abs(sin(t)) gives 2 pi."""
    operations = {name: _operation(name, rough) for name in ON_ARRAYS}
    try:
        trend = fold(
            expression.tree, _Trend(ONE, 0.0), lambda x: _Trend(_ZERO, 0.0, exact_of(x)), operations
        )
    except Undecided:
        return None
    return None if trend.slope.terms else trend.period
