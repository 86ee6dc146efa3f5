"""The witness: floating point where that is close enough, and high precision elsewhere."""

import math
from collections.abc import Callable
from functools import cached_property

from .brackets import Bracket, Bracketing, Point
from .floats import UNKNOWN, Rough, closure

# As a share of a time: how far rounding may have put it from the time that a cell speaks of.
WINDOW = 2.0**-46


class Witness(Bracketing):
    """The values of one tree, each as cheaply as its accuracy allows."""

    @cached_property
    def _fast(self) -> Callable[[float], Rough]:
        return closure(self._tree)

    @cached_property
    def _fast_in_counts(self) -> Callable[[tuple[int, ...]], Rough]:
        return closure(self._tree, several=True)

    def rough(self, x: Point) -> Rough:
        """The value in floating point, and a bound on its error; nan and inf if there is none."""
        try:
            value, error = result = (
                self._fast_in_counts(x) if isinstance(x, tuple) else self._fast(x)
            )
        except (ArithmeticError, ValueError):
            return UNKNOWN
        return result if abs(value) + error < math.inf else UNKNOWN

    def near(self, time: float) -> Bracket:
        """Limits that take in the values at a time and a rounding to either side, across a jump."""
        sides = (self.bracket(time * (1 + side * WINDOW)) for side in (-1, 0, 1))
        lows, highs = zip(*sides, strict=True)
        # A crest between those times rises above them by far less than they differ.
        rise = (max(lows) - min(lows)) / 8 if all(map(math.isfinite, lows)) else 0.0
        return Bracket(min(lows) - rise, max(highs) + rise)

    def __call__(self, x: float) -> float:
        """The value, to 1e-8 of itself; one side of an unsettled tie; nan if there is none."""
        value, error = self.rough(float(x))
        if error <= 1e-8 * abs(value):
            return value
        low, high = self.bracket(x)
        return low if high - low < math.inf or low == high else math.nan
