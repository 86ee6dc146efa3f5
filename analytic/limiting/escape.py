"""Jumps that grow so fast with the state that the variance may be infinite at once."""

import math
from dataclasses import replace

import numpy as np

from ...models.chain import Chain
from ...models.patterns import Move
from ...models.patterns.trends import Gauge
from ..solver.solution import Solution


def without_doubtful_sd(chain: Chain, solution: Solution) -> Solution:
    """Leave `sd` empty after t = 0 if a jump adds to n^2 at no bounded relative rate, unopposed.

    States too rare to be solved may then hold all of the variance. A batch law has no largest
    size to bound its gain by, and the solver judges its moments.
    """
    if chain.top is not None:
        return solution
    terms = zip(chain.modes[0], chain.rates, strict=True)
    trends = {pattern: pattern.trend(Gauge.SQUARE) for pattern, rate in terms if rate.constant != 0}
    gaining = any(
        trend.low > 0 and trend.high == math.inf and type(pattern) is Move
        for pattern, trend in trends.items()
    )
    if not gaining or any(trend.low == -math.inf for trend in trends.values()):
        return solution
    doubtful = (solution.times > 0) & np.isfinite(solution.sd)
    return replace(solution, sd=np.where(doubtful, np.nan, solution.sd))
