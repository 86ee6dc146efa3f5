"""Verdicts on a bound, from limits on the quantity that it bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats

HOLDS, VIOLATED, INCONCLUSIVE = "holds", "violated", "inconclusive"
# What the limits rest on: a proof, exact confidence limits, approximate ones, or none of these.
SOLVER, SIMULATION, APPROXIMATION, ESTIMATE = "solver", "simulation", "approximation", "estimate"
WHOLE, PART, NONE = "whole horizon", "part of horizon", "none"
AGREEMENT = 1e-9  # numbers this close, relatively, are equal: some claims are attained exactly


def verdicts(bound: Floats, low: Floats, high: Floats, basis: str = SOLVER) -> NDArray[np.str_]:
    """The verdict at each time, given that the truth lies from `low` to `high`.

    An estimate may confirm a bound, but never convicts one.
    """
    broken = INCONCLUSIVE if basis == ESTIMATE else VIOLATED
    return np.where(low > bound, broken, np.where(high <= bound, HOLDS, INCONCLUSIVE))


@dataclass(frozen=True)
class Judgement:
    """One verdict for a curve, and how far it reaches.

    `time` is that of the worst violation, or else the last up to which the bound is confirmed
    throughout. `whole` says that this is the horizon, and `between` that the confirmation covers
    the times between the output times too.
    """

    verdict: str = INCONCLUSIVE
    time: float | None = None
    basis: str = SOLVER
    whole: bool = False
    between: bool = False

    @property
    def confirmed(self) -> float:
        """The time up to which the bound is confirmed; 0 if it is nowhere."""
        return 0.0 if self.verdict == VIOLATED else self.time or 0.0

    @property
    def reach(self) -> str:
        return WHOLE if self.whole else PART if self.confirmed else NONE

    @property
    def checked_at(self) -> str:
        return "every time" if self.between else "output times" if self.confirmed else NONE


def judge(
    times: Floats,
    bound: Floats,
    low: Floats,
    high: Floats,
    trivial: float = np.inf,
    basis: str = SOLVER,
) -> Judgement:
    """Judge a curve at `times`. Where the bound is `trivial` or more, there is no evidence for it.

    "Holds" says nothing of the times after the judgement's, where the bound is lost in the error.
    """
    each = verdicts(bound, low, np.minimum(high, trivial), basis)
    if (each == VIOLATED).any():
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            excess = np.where(each == VIOLATED, np.where(bound > 0, low / bound, np.inf), 0.0)
        return Judgement(VIOLATED, float(times[np.argmax(excess)]), basis)
    # At t = 0 the distance is given, and many bounds equal it.
    confirmed = np.logical_and.accumulate((each == HOLDS) | (times == 0))
    if not (confirmed & (times > 0) & (bound < trivial)).any():
        return Judgement(basis=basis)
    return Judgement(HOLDS, float(times[confirmed][-1]), basis, bool(confirmed.all()))
