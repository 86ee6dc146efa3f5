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
    begin: float,
    time: float,
    length: float,
) -> float:
    """About how many times the law's volume grows, from `time` to `length` past `begin`.

    Where that is too far to follow, the later half of the growth that was seen goes on.
    """
    random, reached = np.random.default_rng(0), Reached(known.chain, known.cuts)
    rows = reached.index.places(random.choice(states, _SCOUTS, p=np.abs(law) / np.abs(law).sum()))
    looks = begin + np.geomspace(time - begin, length, _LOOKS + 1)
    volumes = [_log_volume(reached.index.states[rows])]
    factors, terms = np.array(merge.factors, dtype=float), reached.book(0).moves["term"]
    for _ in range(min(_MOST_STEPS, int(_MOST_MOVES / _SCOUTS / len(terms)))):
        rates = pieces.at(*pieces.placed(np.array([time % (pieces.period or math.inf)])))[0]
        targets, weights = reached.jumps(int(known.chain.mode_at(time)), rows)
        sums = np.cumsum(weights * (rates[merge.groups] * factors)[terms].clip(0), axis=1)
        look = looks[len(volumes)]
        step = min(_BUSIEST / max(sums.max(), 1e-300), look - time)
        moves = (sums * step <= random.random((_SCOUTS, 1))).sum(axis=1)
        chosen = np.c_[targets, rows][np.arange(_SCOUTS), moves]
        rows, time = np.where(chosen == LOST, rows, chosen), time + step
        if time >= look * (1 - 1e-12):
            volumes.append(_log_volume(reached.index.states[rows]))
            if len(volumes) > _LOOKS:
                break
    if (half := len(volumes) // 2) < 2:
        return math.inf
    later = volumes[-1] + (volumes[-1] - volumes[-1 - half]) / half * (_LOOKS + 1 - len(volumes))
    return math.exp(min(max(later, *volumes) - volumes[0], 100))
