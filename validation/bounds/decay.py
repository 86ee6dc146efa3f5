"""How fast a bound and its distance fall, over one stretch of time that both methods resolve."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Bools, Floats
from .checks import BoundCheck
from .distances import TRIVIAL

_SIMULATED_RATIO, _SOLVED_RATIO = 3.0, 1.01  # of the limits of a distance that is resolved


class Decay(NamedTuple):
    """The r of exp(-r t) between two times. The simulated one has the limits of its distance."""

    since: float
    until: float
    bound_rate: float
    solver_rate: float
    simulated_rate: float
    simulated_rate_low: float
    simulated_rate_high: float


def _stretch(times: Floats, resolved: Bools, period: float | None) -> tuple[int, int] | None:
    """The later half of the resolved times, in whole periods if any two are so far apart."""
    rows = np.flatnonzero(resolved)
    if len(rows) < 2:
        return None
    last, rows = rows[-1], rows[:-1]
    cycles = (times[last] - times[rows]) / (period or np.inf)
    whole = (np.abs(cycles - np.rint(cycles)) < 1e-6) & (cycles > 0.5)
    rows = rows[whole] if whole.any() else rows
    return rows[np.abs(times[rows] - times[last] / 2).argmin()], last


def decay_of(check: BoundCheck, period: float | None) -> Decay | None:
    """None for a distance that is not meant to fall, or that the paths did not resolve."""
    solved, simulated, times = check.solved.distance, check.simulated.distance, check.times
    if check.bound.subject not in ("convergence", "limit") or simulated is None:
        return None
    assert check.values is not None
    seen = simulated.high < _SIMULATED_RATIO * simulated.low
    seen &= check.values < TRIVIAL[check.bound.measure]  # a bound held at 2 shows no rate
    proven = seen & (solved is not None and solved.high < _SOLVED_RATIO * solved.low)
    both = _stretch(times, proven, period)
    if (rows := both or _stretch(times, seen, period)) is None:
        return None
    first, last = rows

    def rate(before: Floats, after: Floats) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.log(before[first] / after[last]) / (times[last] - times[first]))

    return Decay(
        float(times[first]),
        float(times[last]),
        rate(check.values, check.values),
        rate(solved.value, solved.value) if both and solved else np.nan,
        rate(simulated.value, simulated.value),
        rate(simulated.low, simulated.high),
        rate(simulated.high, simulated.low),
    )
