"""The decay of a solved distance, as an independent check on the Floquet exponent."""

import math
from itertools import pairwise

import numpy as np

from ...models.arrays import Floats
from ..bounds.timeline import Course
from ..solver.accuracy import closest_run

MAX_OBSERVED_WORK = 1e8  # states times events
_MOST_STAGES = 200
_DEPTH = 30.0  # the log of the factor by which the distance falls in each half of the run
_STAGE = 5.0  # and between two rescalings
_TOLERANCE = 1e-11


def _difference(law: Floats, top: int | None) -> Floats:
    """A difference of starts: the empty one and two near the median of the law."""
    middle = max(int(np.searchsorted(np.cumsum(law), 0.5)), 1)
    vector = np.zeros(middle + 2)
    vector[[0, middle]] = -1.0, 0.6
    vector[middle + (middle != top)] += 0.4
    return np.trim_zeros(vector, "b")


def observed_rate(course: Course, law: Floats, size: int, rate: float) -> float:
    """How fast the distance between starts typical of `law` ends up falling, if at about `rate`.

    The difference is solved for, and scaled up before it nears the solver's error. The result
    is nan if it comes too near, or if that is too much work on about `size` states.
    """
    chain, half = course.chain, _DEPTH / rate
    if chain.period:
        half = math.ceil(half / chain.period) * chain.period
    stages = math.ceil(half * rate / _STAGE)
    if stages > _MOST_STAGES:
        return math.nan
    vector, falls = _difference(law, chain.top), []
    for begin, end in pairwise(np.linspace(0, 2 * half, 2 * stages + 1).tolist()):
        size = max(size, len(vector))
        speed = sum(mean * p.outflow(size)[-1] for p, mean in course.mean_rates.items())
        if 2 * half * speed * size > MAX_OBSERVED_WORK:
            return math.nan
        run, _ = closest_run(chain, vector, [end], _TOLERANCE, begin)
        vector = run.probabilities[0]
        distance = float(np.abs(vector).sum())
        if distance < 1e3 * run.l1_error[0]:
            return math.nan
        # What leaked has left a sum that would never decay.
        vector = (vector - np.abs(vector) * vector.sum() / distance) / distance
        falls.append(-math.log(distance))
    return sum(falls[stages:]) / half
