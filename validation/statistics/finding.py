"""What one statistical test returns, and the wording that the tests share."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...models.arrays import Floats, Ints
from ...models.rounding import significant

POWER = 0.95  # a pass names the errors that would be caught at least this often
_SPARE_SIGMAS = 0.2  # for the error of normal theory, which serves for power and never for alpha
_NEAR_TIE = 1.05


@dataclass(frozen=True)
class Finding:
    """The outcome of one test.

    For a correct simulator `p_value` is at most x with chance at most x, whatever the number of
    paths and over all the times and states that the test looks at. `text` describes the largest
    departure found, and `sign` says whether the samples are high (1) or low (-1) there.
    `evidence` ranks the tests of steps where their p-values are too small to differ. A
    finding that `leads` names a cause, and so comes before the symptoms.
    """

    test: str
    p_value: float
    text: str
    sign: int = 0
    evidence: float = 0.0
    leads: bool = False


def spread_over(count: int, most: int) -> Ints:
    """The indices below `count`: all, or an even selection of at `most` that ends with the last."""
    stride = math.ceil((count - 1) / (most - 1))
    return np.union1d(np.arange(0, count, max(stride, 1)), [count - 1])


def sigmas(power: float) -> float:
    """By how many standard errors a statistic should clear its threshold, to do so with `power`."""
    return float(ndtri(power)) + _SPARE_SIGMAS


def percent(share: float) -> str:
    """A share as a percentage with two significant digits."""
    return f"{rounded(100 * abs(share))}%"


def rounded(value: float, digits: int = 2) -> str:
    """A number with few digits, in plain notation where that is short."""
    short = significant(value, digits)
    return f"{short:,.0f}" if 1000 <= abs(short) < 1e15 else f"{short:g}"


def stretch(times: Floats, first: int, last: int) -> str:
    """Name the times from index `first` to index `last`."""
    if first == last:
        return f"at t = {times[first]:g}"
    if last < len(times) - 1:
        return f"from t = {times[first]:g} to {times[last]:g}"
    return f"from t = {times[first]:g}"


def strongest_stretch(scores: Floats) -> tuple[int, int]:
    """The first and last index of the run of scores that is best described as one raised level.

    Noise makes every run seem to end early, so one that reaches the end wins a near tie.
    """
    sums = np.r_[0.0, np.cumsum(scores)]
    lengths = np.arange(len(sums)) - np.arange(len(sums))[:, None]
    strength = (sums - sums[:, None]) / np.sqrt(np.maximum(lengths, 1))  # [first, past the last]
    strength[:, -1] *= _NEAR_TIE
    first, end = divmod(int(np.where(lengths > 0, strength, -np.inf).argmax()), len(sums))
    return first, end - 1
