"""The l1 distance between two solved laws."""

import numpy as np

from ...models.arrays import Floats, difference
from ..solver.solution import Solution


def apart(first: Solution, second: Solution) -> tuple[Floats, Floats]:
    """Row by row, the distance of what is listed, and the mass that is not.

    It is between the joint laws, where there are several counts.
    """
    if first.joint and second.joint:
        gap = first.joint - second.joint
        return np.abs(gap.probabilities).sum(axis=1), gap.unlisted
    gaps = difference(first.probabilities, second.probabilities)
    return np.abs(gaps).sum(axis=1), first.unlisted + second.unlisted
