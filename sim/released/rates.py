"""Numbers, rates and cells of time, as release 1.0 worked them out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.formulas.exact import Number
from ...models.formulas.expression import ON_ARRAYS
from ...models.formulas.taylor import Fit
from ...models.formulas.trees import Tree, fold, operations_in
from ...models.rates.forms import Formula, Rate, Steps
from ...models.rates.pieces import DEGREE, Pieces, cut, fit_in_blocks
from .periods import common_period, period_of
from .taylor import fit_tree

_ON_FLOATS = ON_ARRAYS | {"sqrt": lambda x: np.sqrt(np.where(x > -1e-14, np.maximum(x, 0.0), x))}


def values_of(tree: Tree, x: ArrayLike = 0.0) -> Floats:
    """A formula's values at x, with every operation rounded."""
    points = np.asarray(x, dtype=float)
    with np.errstate(all="ignore"):
        return np.array(np.broadcast_to(fold(tree, points, in_floats, _ON_FLOATS), points.shape))


def weights_of(tree: Tree, states: Ints) -> Floats:
    """A weight far below that of the state before was taken for rounding, and became 0."""
    weights, before = values_of(tree, states), np.abs(values_of(tree, states - 1))
    dropped = (states > 0) & (np.abs(weights) <= 1e-12 * before) & np.isfinite(before)
    return np.where(dropped, 0.0, weights)


def in_floats(number: float) -> float:
    """The same for a constant part, so 0.1 * 3 is 0.30000000000000004."""
    if not isinstance(number, Number):
        return number
    source = number.source
    if not isinstance(source, tuple):
        return float(number)
    return math.pi if source == ("pi",) else float(values_of(source))


def _rounded(tree: Tree) -> Tree:
    return (tree[0], *map(_rounded, tree[1:])) if isinstance(tree, tuple) else in_floats(tree)


@dataclass(frozen=True, eq=False)
class _Formula(Formula):
    """Its `expression` stays the exact one, which the witness reads."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", period_of(_rounded(self.expression.tree)))

    def __call__(self, times: ArrayLike) -> Floats:
        return values_of(self.expression.tree, times)

    def fit(self, left: Floats, right: Floats, degree: int) -> Fit:
        return fit_tree(_rounded(self.expression.tree), left, right, degree)


class _Steps(Steps):
    def on(self, left: Floats, right: Floats) -> Floats:
        return self((left + right) / 2)


def _steps(steps: Steps) -> Steps:
    times, values = (tuple(map(in_floats, part)) for part in (steps.times, steps.values))
    return _Steps(times, values, steps.repeat and in_floats(steps.repeat))


def as_released(rate: Rate) -> Rate:
    """A rate with the period and the fits that it had then. There was no choice in a formula."""
    if isinstance(rate, Formula) and "if" not in operations_in(rate.expression.tree):
        return _Formula(rate.expression)
    return _steps(rate) if isinstance(rate, Steps) else rate


def _judged(rate: Rate, left: Floats, right: Floats, typical: float) -> tuple[Fit, Floats, bool]:
    fit = fit_in_blocks(rate, left, right, DEGREE)
    size = np.maximum(np.maximum(fit.low, 0.0), typical)
    target = size * (1e-14 if rate.guaranteed else 1e-11)
    unsure = np.flatnonzero((fit.error > target) & (fit.error < 1e-6 * size))
    if len(unsure) and rate.guaranteed:
        points = (left + 0.381966 * (right - left))[unsure]
        noise = fit_in_blocks(rate, points, points, 1).error
        target[unsure] += np.minimum(4 * noise, 1e-6 * size[unsure])
    return fit, fit.error / target, False


def pieces_of(rates: Sequence[Rate], end: float, cuts: Sequence[Rate] = ()) -> Pieces:
    """`piecewise` as it was. Thinning took no account of the errors, so they are 0."""
    rates, cuts = list(map(as_released, rates)), list(map(as_released, cuts))
    period = common_period(rate.period for rate in (*rates, *cuts))
    pieces = cut(rates, end, cuts, period, _judged)
    return replace(pieces, error=0 * pieces.error)


def cells_of(chain: Chain, horizon: float) -> tuple[Pieces, Ints]:
    """A chain's rates, and the mode on each of their cells."""
    pieces = pieces_of(chain.rates, horizon, [chain.schedule])
    return pieces, replace(chain, schedule=_steps(chain.schedule)).modes_between(pieces.edges)
