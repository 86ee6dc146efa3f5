"""Bets against a count of events, and the error in a rate that they catch.

If N events have the compensator A, then exp(s N - (e^s - 1) A) has mean at most 1 for any stake s.
So has its average over stakes, and by Markov's inequality that passes 1 / x with chance at most x.
"""

import math
from bisect import bisect_left

import numpy as np
from scipy.special import pdtr, pdtrc

from ....models.arrays import Floats
from ....models.rounding import UPWARD, rounded_up

_AIM = 0.96  # the power of a quoted error: 95%, and room for the compensator's own spread
_ERRORS = np.geomspace(1e-5, 0.99, 2048).tolist()  # among which one is quoted

# The best stake for N events is near 4.5 / sqrt(N). Most weight goes to runs of the usual size.
_SIZES = 2.0 ** np.arange(-12, 3.1, 1 / 3)
_STAKES = np.r_[-_SIZES, _SIZES]
_ODDS = 1 / (1 + (np.log(np.abs(_STAKES) / 0.1) / 1.5) ** 2)
_LOG_ODDS, _GAINS = np.log(_ODDS / _ODDS.sum()), np.expm1(_STAKES)


def _averaged(logs: Floats) -> Floats:
    """The log of the average over stakes of the capitals exp(logs[bet, stake])."""
    logs = logs + _LOG_ODDS
    most = logs.max(axis=1)
    return most + np.log(np.exp(np.maximum(logs - most[:, None], -700)).sum(axis=1))


def _costs(expected: Floats, error: float) -> Floats:
    """The most that (e^s - 1) A can be [bet, stake], for compensators A known within `error`."""
    slack = error + np.abs(expected) * (UPWARD - 1)
    return np.outer(expected, _GAINS) + np.outer(slack, np.abs(_GAINS))


def log_capitals(counts: Floats, expected: Floats, error: float) -> Floats:
    """The log capital of the bet on each count, whose compensator is `expected` within `error`."""
    return _averaged(np.outer(counts, _STAKES) - _costs(expected, error))


def log_share_capitals(sums: Floats, count: int, means: Floats, error: float) -> Floats:
    """The same for `sums` of `count` shares, each within `error` of one in [0, 1] with that mean.

    By convexity, a share x with the mean q has E exp(s x) <= 1 + (e^s - 1) q.
    """
    costs = np.log1p(np.outer(means, _GAINS)) + error * np.abs(_STAKES)
    return _averaged(np.outer(sums, _STAKES) - count * costs)


def _limit(expected: float, error: float, level: float, sign: int) -> float:
    """About the count past which the bet fails at `level`, above (1) or below (-1).

    The best stake alone gives a first figure, and Newton's method adds the capital of the others.
    """
    side = sign * _STAKES > 0
    costs = (_costs(np.array([expected]), error)[0] - _LOG_ODDS - math.log(level))[side]
    stakes = _STAKES[side]
    count = sign * (costs / np.abs(stakes)).min()
    for _ in range(2):
        capitals = np.exp(count * stakes - costs)
        count -= np.log(capitals.sum()) * capitals.sum() / (capitals @ stakes)
    return float(count)


def error_caught(expected: float, slope: float, error: float, level: float) -> float:
    """The least relative error in a rate that the bet catches both ways on 95% of seeds, or inf.

    The error moves the compensator by `slope` times itself, to first order. The count is taken to
    be Poisson, which serves for power and never for the level.
    """

    def power(change: float) -> float:
        shift = slope / expected * change
        due = expected * (1 + shift if shift > 0 else 1 / (1 - shift))
        limit = np.floor(_limit(due, error, level, 1 if change > 0 else -1))
        return float((pdtrc if change > 0 else pdtr)(limit, due * (1 + change))) * (limit >= 0)

    if not error < expected < 2**53:
        return math.inf
    place = bisect_left(_ERRORS, True, key=lambda x: power(x) >= _AIM and power(-x) >= _AIM)
    return rounded_up(_ERRORS[place], 2) if place < len(_ERRORS) else math.inf
