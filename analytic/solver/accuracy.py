"""Solving as accurately as rounding allows, where the needed tolerance may be out of reach."""

from contextlib import suppress

from numpy.typing import ArrayLike

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError
from .forward import evolve
from .solution import Solution

FINEST = 1e-14
_LOOSEST = 1e-2


def closest_run(
    chain: Chain, start: int | Floats, times: ArrayLike, tolerance: float, begin: float = 0.0
) -> tuple[Solution, float]:
    """Solve a periodic chain to the tolerance, or to the nearest that works, which is returned."""
    tolerance, horizon = max(tolerance, FINEST), chain.period or 0.0
    while tolerance < _LOOSEST:
        with suppress(GuaranteeError):
            return evolve(chain, start, times, tolerance, begin=begin, horizon=horizon), tolerance
        tolerance *= 2.5
    return evolve(chain, start, times, tolerance, begin=begin, horizon=horizon), tolerance
