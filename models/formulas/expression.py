"""Expressions in time or in counts, and their values at points.

Floating point gives a value wherever interval arithmetic shows that it is close enough to the
truth. The other points, such as ties and cancellations, are worked out exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPS, Bools, Floats, Ints
from ..errors import LimitError, quoted
from .exact import ON_EXACTS, Exact, Undecided, Undefined, error_of, exact_of, known_sign
from .intervals import ON_INTERVALS, Interval, around
from .rewriting import tamed
from .trees import Tree, fold, place_of
from .witness.values import Witness

MAX_EXACT_POINTS = 300_000
TINY = 1e-300  # at a state, a smaller size than this becomes this, so that only 0 is 0
_CLOSE = 1e-8  # the relative width of an interval that vouches for floating point

ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "if": lambda x, a, b: np.where(x >= 0, a, np.where(x < 0, b, np.nan)),
    "either": lambda x, y: np.where(np.isfinite(x), x, y),
}


def exactly(tree: Tree, x: Exact | list[Exact]) -> Exact | float:
    """The value at x, or at some counts. Past a pole it is as in floats, so exp(-1/0) is 0.

    A float result is nan or infinite. Raises Undecided at a tie that cannot be settled.
    """
    if not isinstance(tree, tuple):
        return exact_of(tree) if math.isfinite(tree) else tree
    if len(tree) == 1:
        return x[place_of(tree)] if isinstance(x, list) else x
    name, first = tree[0], exactly(tree[1], x)
    if name == "if":
        sign = first.sign() if isinstance(first, Exact) else first
        return math.nan if math.isnan(sign) else exactly(tree[2 if sign >= 0 else 3], x)
    operands = [first, *(exactly(operand, x) for operand in tree[2:])]
    finite = [operand for operand in operands if isinstance(operand, Exact)]
    if len(finite) == len(operands):
        try:
            return ON_EXACTS[name](*operands)
        except Undefined as pole:
            return pole.limit
    with np.errstate(all="ignore"):
        value = float(ON_ARRAYS[name](*map(float, operands)))
    if not math.isfinite(value):
        return value
    return finite[0] if name in ("min", "max") else exact_of(value)


def _extended(value: float) -> Interval:
    """Enclose what a number means in extended precision, where the machine has that."""
    near = np.longdouble(value)
    if error_of(value):
        near += float(exact_of(value) - Exact.of(Fraction(float(value))))
        slack = np.finfo(near).eps * abs(near) + math.ulp(0.0)
        return near - slack, near + slack
    return near, near


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Parameters are already replaced by their values in `tree`."""

    text: str
    tree: Tree

    @property
    def constant(self) -> float | None:
        """The value, if the variable does not occur."""
        return None if isinstance(self.tree, tuple) else self.tree

    def _rough(self, points: Floats) -> Floats:
        values = fold(tamed(self.tree), points, np.float64, ON_ARRAYS)
        return np.array(np.broadcast_to(values, points.shape), dtype=float)

    def ranges(self, low: ArrayLike, high: ArrayLike) -> tuple[Floats, Floats]:
        """Limits on the values for x from `low` to `high`, wherever they are defined."""
        ends = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
        with np.errstate(all="ignore"):
            least, most = fold(tamed(self.tree), ends, around, ON_INTERVALS)
        return least + 0 * ends[0], most + 0 * ends[0]

    def shown_within(self, points: Floats, least: float, most: float) -> Bools:
        """Whether intervals alone show that there is a value from `least` to `most`."""
        low, high = self.ranges(points, points)
        with np.errstate(all="ignore"):
            return (low >= least) & (high <= most) & np.isfinite(self._rough(points))

    def __call__(self, x: ArrayLike) -> Floats:
        """The value at each x, to 1e-8 of itself; outside the domain it is nan or inf.

        Where x is at a tie that cannot be settled, it is the value on either side.
        """
        points = np.asarray(x, dtype=np.float64)
        with np.errstate(all="ignore"):
            values, slack = self._rough(points), np.where(points % 1 == 0, 0, np.spacing(points))
            low, high = self.ranges(points - np.abs(slack), points + np.abs(slack))
            sure = (low <= values) & (values <= high) & np.isfinite(values)
            sure &= high - low <= _CLOSE * np.abs(values) + TINY
        for index in self._few(np.flatnonzero(~sure & np.isfinite(points))):
            try:
                values.flat[index] = float(exactly(self.tree, exact_of(points.flat[index])))
            except Undecided:
                continue
        return values

    def scalar(self) -> Callable[[float], float]:
        """Return a fast function of one number, which owes nothing to the other methods here."""
        return Witness(self.tree)

    def at_states(self, states: Floats | Ints, accuracy: float = 2 * EPS) -> Floats:
        """The value at whole numbers, within `accuracy` of itself or else below TINY.

        For several counts, `states` is [state, count].
        A value is 0 only if it is exactly so, or cannot be told from 0 at the highest precision.
        """
        if self.constant is not None:
            return np.full(len(states), self._at_state([0]))
        values, todo = np.empty(len(states)), np.arange(len(states))
        tree, counts = tamed(self.tree), np.atleast_2d(np.transpose(states)).astype(float)
        with np.errstate(all="ignore"):
            defined = ~np.isnan(fold(tree, list(counts), np.float64, ON_ARRAYS) + 0 * counts[0])
            for kind, number in ((np.float64, around), (np.longdouble, _extended)):
                points, last = counts[:, todo].astype(kind), kind is np.longdouble
                low, high = fold(tree, [(x, x) for x in points], number, ON_INTERVALS)
                size = np.maximum(np.abs(low), np.abs(high)).astype(float)
                middle = (low + (high - low) / 2).astype(float)
                close = high - low <= (2 * accuracy - EPS) * np.minimum(abs(low), abs(high))
                tiny = (size <= TINY) & ((low > 0) | (high < 0) | ((low >= 0) & (high > 0) & last))
                values[todo] = np.where(tiny, np.where(high > 0, TINY, -TINY), middle)
                todo = todo[~(((close & np.isfinite(middle)) | tiny) & defined[todo])]
                if not len(todo):
                    return values
        values[todo] = [self._at_state([*map(int, x)]) for x in counts.T[self._few(todo)]]
        return values

    def _at_state(self, state: list[int]) -> float:
        try:
            exact = exactly(self.tree, [*map(Exact.of, state)])
            value = float(exact)
        except Undecided as error:
            place = f"n = {state[0]}" if len(state) == 1 else f"the counts {state}"
            raise LimitError(f"{quoted(self.text)} at {place}: {error}") from None
        return TINY * known_sign(exact) if isinstance(exact, Exact) and abs(value) < TINY else value

    def _few(self, places: Ints) -> Ints:
        if len(places) > MAX_EXACT_POINTS:
            raise LimitError(
                f"{quoted(self.text)} loses its digits in floating point at over "
                f"{MAX_EXACT_POINTS:,} points, the limit; rewrite it so that nothing cancels"
            )
        return places
