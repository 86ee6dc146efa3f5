"""Solving as accurately as rounding allows, where the needed tolerance may be out of reach."""

from contextlib import suppress
from functools import partial

from numpy.typing import ArrayLike

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError
from ...models.formulas.expression import Expression
from .forward import evolve
from .joint import Joint
from .solution import Solution

FINEST = 1e-14
_LOOSEST = 1e-2


def closest_run(
    chain: Chain,
    start: int | Floats | Joint,
    times: ArrayLike,
    tolerance: float,
    begin: float = 0.0,
    *,
    of: Expression | None = None,
    reached: Expression | None = None,
) -> tuple[Solution, float]:
    """Solve a periodic chain to the tolerance, or to the nearest that works, which is returned."""
    tolerance, horizon = max(tolerance, FINEST), chain.period or 0.0
    solve = partial(
        evolve, chain, start, times, begin=begin, horizon=horizon, of=of, reached=reached
    )
    while tolerance < _LOOSEST:
        with suppress(GuaranteeError):
            return solve(tolerance), tolerance
        tolerance *= 2.5
    return solve(tolerance), tolerance
