"""The outcomes of a step, their scores, and what a fair bet on a score must pay."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ....models.arrays import Floats, Ints
from ....models.compiled import kernel

SCORES = ("level", "spread", "rises", "falls", "empties", "surprise")
LEVEL = SCORES.index("level")
TILTS = np.array([[1.0], [-1.0]]) * 2.0 ** np.arange(-13, 3)  # [sign, size]
REST = np.iinfo(np.int64).max  # the state of the outcome that stands for all unlisted ones
_LISTED, _LEAST_LISTED = 2_048, 1e-8


class StepLaw(NamedTuple):
    """Where a path may be after the interval `model`, from a state from `first` to `last`.

    The outcomes are the likely `states`, the last of which is REST. `scores[outcome, k]` has mean
    zero, and `log_mgf[k]` bounds log E exp(tilt * score) for each of TILTS under every law within
    `error` of `chances`.
    """

    model: int
    first: int
    last: int
    states: Ints
    chances: Floats
    error: float
    scores: Floats
    log_mgf: Floats


@kernel(_nrt=False)
def _fill_log_mgf(
    starts: Ints, chances: Floats, errors: Floats, payoffs: Floats, spare: Floats, bounds: Floats
) -> None:
    _, columns, sizes = bounds.shape
    total, most, excess = spare[0], spare[1], spare[2, 0]
    for law in range(len(errors)):
        for outcome in range(starts[law], starts[law + 1]):
            chance = chances[outcome]
            for k in range(columns):
                excess[k] = math.expm1(payoffs[outcome, k])
            for j in range(sizes):
                for k in range(columns):
                    total[j, k] += chance * excess[k]
                    most[j, k] = max(most[j, k], abs(excess[k]))
                    excess[k] *= excess[k] + 2  # exp(2x) - 1, from exp(x) - 1
        for j in range(sizes):
            for k in range(columns):
                bounds[law, k, j] = math.log1p(max(total[j, k] + errors[law] * most[j, k], 0.0))
                total[j, k] = most[j, k] = 0.0


def log_mgf(starts: Ints, chances: Floats, errors: Floats, payoffs: Floats, sizes: int) -> Floats:
    """Bounds [law, column, j] on log E exp(2^j payoff), for all laws within the l1 `errors`.

    The outcomes of law k are the rows from `starts[k]` up to `starts[k + 1]`.
    """
    columns = payoffs.shape[1]
    bounds = np.zeros((len(errors), columns, sizes))
    _fill_log_mgf(starts, chances, errors, payoffs, np.zeros((3, sizes, columns)), bounds)
    return bounds


def tilted_log_mgf(starts: Ints, chances: Floats, errors: Floats, scores: Floats) -> Floats:
    """`log_mgf` at TILTS, as [law, score, sign, size]."""
    payoffs = (scores[:, :, None] * TILTS[:, 0]).reshape(len(scores), -1)
    bounds = log_mgf(starts, chances, errors, payoffs, TILTS.shape[1])
    return bounds.reshape(len(errors), -1, *TILTS.shape)


def centred(starts: Ints, chances: Floats, values: Floats) -> Floats:
    """Values [outcome, column], less their mean under each outcome's law."""
    means = np.add.reduceat(chances[:, None] * values, starts[:-1])
    return values - np.repeat(means, np.diff(starts), axis=0)


def with_rest(starts: Ints, chances: Floats) -> Floats:
    """Give each law's last outcome the chance that the others leave."""
    chances[starts[1:] - 1] = 0.0
    chances[starts[1:] - 1] = np.maximum(1 - np.add.reduceat(chances, starts[:-1]), 0.0)
    return chances


def scored(model: int, first: Ints, last: Ints, laws: Floats, errors: Floats) -> list[StepLaw]:
    """Score the `laws[law, state]` that follow the states from `first` to `last`."""
    laws = np.concatenate([laws, np.zeros((len(laws), 1))], axis=1)
    listed = laws >= _LEAST_LISTED
    for row in np.flatnonzero(listed.sum(axis=1) > _LISTED):
        listed[row, np.argsort(-laws[row], kind="stable")[_LISTED:]] = False
    listed[:, -1] = True
    rows, states = np.nonzero(listed)
    starts, seen = np.searchsorted(rows, np.arange(len(laws) + 1)), laws[listed]
    rank = np.clip(ndtri(np.minimum(np.cumsum(laws, axis=1)[listed] - seen / 2, 1.0)), -4, 4)
    moves = [2.0 * move for move in (states > last[rows], states < first[rows], states == 0)]
    surprise = np.minimum(-np.log(np.maximum(seen, _LEAST_LISTED)), 12.0)
    scores = np.column_stack([rank, rank**2 / math.sqrt(2), *moves, surprise])
    scores[starts[1:] - 1, :-1], states[starts[1:] - 1] = 0.0, REST
    # What the listed outcomes lack, the rest has too much of: so the error counts twice.
    chances, errors = with_rest(starts, seen), 2 * errors
    scores = centred(starts, chances, scores)
    bounds = tilted_log_mgf(starts, chances, errors, scores)
    ends = zip(first.tolist(), last.tolist(), starts.tolist(), starts[1:].tolist(), strict=False)
    return [
        StepLaw(model, low, high, states[a:b], chances[a:b], error, scores[a:b], bound)
        for (low, high, a, b), error, bound in zip(ends, errors.tolist(), bounds, strict=True)
    ]
