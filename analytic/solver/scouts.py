"""A few rough paths of a chain of several counts, which show how far its law will yet spread.

They serve only to spare a chain from being refused, and no result rests on them.
"""

import math

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.rates.pieces import Pieces
from .blocks import Merged
from .reaching import LOST, Reached

_SCOUTS, _MOST_STEPS, _MOST_MOVES = 128, 3000, 4e6
_LOOKS = 16
_BUSIEST = 0.3  # the greatest chance of a jump in a step


def _log_volume(states: Ints) -> float:
    return float(np.linalg.slogdet(np.cov(states.T) + np.eye(states.shape[1]) / 4)[1]) / 2


def spreading(
    known: Reached,
    merge: Merged,
    pieces: Pieces,
    states: Ints,
    law: Floats,
    time: float,
    end: float,
) -> float:
    """About the greatest factor by which the volume of the law grows from `time` to `end`.

    It is inf if that is too far to follow.
    """
    random, reached = np.random.default_rng(0), Reached(known.chain, known.cuts)
    rows = reached.index.places(random.choice(states, _SCOUTS, p=np.abs(law) / np.abs(law).sum()))
    looks = np.linspace(time, end, _LOOKS + 1)[1:].tolist()
    first = most = _log_volume(reached.index.states[rows])
    factors, terms = np.array(merge.factors, dtype=float), reached.book(0).moves["term"]
    for _ in range(min(_MOST_STEPS, int(_MOST_MOVES / _SCOUTS / len(terms)))):
        rates = pieces.at(*pieces.placed(np.array([time % (pieces.period or math.inf)])))[0]
        targets, weights = reached.jumps(int(known.chain.mode_at(time)), rows)
        sums = np.cumsum(weights * (rates[merge.groups] * factors)[terms].clip(0), axis=1)
        step = min(_BUSIEST / max(sums.max(), 1e-300), looks[0] - time)
        moves = (sums * step <= random.random((_SCOUTS, 1))).sum(axis=1)
        chosen = np.c_[targets, rows][np.arange(_SCOUTS), moves]
        rows, time = np.where(chosen == LOST, rows, chosen), time + step
        if time >= looks[0] * (1 - 1e-12):
            most, looks = max(most, _log_volume(reached.index.states[rows])), looks[1:]
            if not looks:
                return math.exp(min(most - first, 100))
    return math.inf
