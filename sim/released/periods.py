"""The periods of release 1.0, which worked in floats. 0.0 is "constant", and None "no period"."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from ...models.arrays import EPS
from ...models.formulas.expression import ON_ARRAYS
from ...models.formulas.trees import Tree, fold

_LARGEST_RATIO = 10_000


def common_period(periods: Iterable[float | None]) -> float | None:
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
        ratio = Fraction(common / shorter).limit_denominator(_LARGEST_RATIO)
        if ratio.numerator * ratio.denominator > 1e9 or not math.isclose(
            ratio, common / shorter, rel_tol=8 * EPS
        ):
            return None
        common *= ratio.denominator
    return common


class _Trend(NamedTuple):
    """A function with f(t + period) = f(t) + slope * period."""

    slope: float
    period: float | None


def _operation(name: str) -> Callable[..., _Trend]:
    def apply(*operands: _Trend | float) -> _Trend:
        parts = [x if isinstance(x, _Trend) else _Trend(0.0, 0.0) for x in operands]
        period, slopes = common_period(x.period for x in parts), [x.slope for x in parts]
        first, last = operands[0], operands[-1]
        if not any(slopes):
            return _Trend(0.0, period)
        if name in ("+", "-"):
            slope = slopes[0] + (slopes[1] if name == "+" else -slopes[1])
            return _Trend(0.0 if abs(slope) <= 4 * EPS * abs(slopes[0]) else slope, period)
        if name == "*" and not isinstance(first, _Trend):
            return _Trend(first * slopes[1], period)
        if name in ("*", "/") and not isinstance(last, _Trend) and last != 0:
            return _Trend(slopes[0] * last if name == "*" else slopes[0] / last, period)
        if name in ("sin", "cos"):
            return _Trend(0.0, common_period([period, math.tau / abs(slopes[0])]))
        if name == "floor":
            return _Trend(slopes[0], common_period([period, 1 / abs(slopes[0])]))
        return _Trend(0.0, None)

    return apply


def period_of(tree: Tree) -> float | None:
    """A period of the expression, not always the least: abs(sin(t)) gives 2 pi."""
    operations: dict[str, Callable[..., _Trend | float]] = {k: _operation(k) for k in ON_ARRAYS}
    trend = fold(tree, _Trend(1.0, 0.0), lambda x: x, operations)
    if not isinstance(trend, _Trend):
        return 0.0
    if trend.slope != 0 or trend.period is None:
        return None
    tidy = float(f"{trend.period:.12g}")
    return tidy if math.isclose(tidy, trend.period, rel_tol=4 * EPS) else trend.period
