"""A few rough paths of a chain of several counts, which show how far its law will yet spread.

They serve only to tell whether a chain should be refused, and no result rests on them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.rates.pieces import Pieces
from .blocks import Merged
from .reaching import LOST, Reached

_SCOUTS, _MOST_STEPS, _MOST_MOVES = 128, 3000, 4e6
_LOOKS = 16
_BUSIEST = 0.3  # the greatest chance of a jump in a step


def _log_volume(states: Ints) -> float:
    return float(np.linalg.slogdet(np.cov(states.T) + np.eye(states.shape[1]) / 4)[1]) / 2


class Scouts(NamedTuple):
    """They set out at `time`, from the `law` on some `states`."""

    known: Reached
    merge: Merged
    pieces: Pieces
    states: Ints
    law: Floats
    time: float

    def _places(self, looks: Floats) -> Iterator[Ints]:
        """Their states now, and at as many of the later times `looks` as they can cheaply reach."""
        known, merge, pieces, states, law, time = self
        random, reached = np.random.default_rng(0), Reached(known.chain, known.cuts)
        starts = random.choice(states, _SCOUTS, p=np.abs(law) / np.abs(law).sum())
        rows, ahead = reached.index.places(starts), looks.tolist()
        factors, terms = np.array(merge.factors, dtype=float), reached.book(0).moves["term"]
        yield starts
        for _ in range(min(_MOST_STEPS, int(_MOST_MOVES / _SCOUTS / len(terms)))):
            rates = pieces.at(*pieces.placed(np.array([time % (pieces.period or math.inf)])))[0]
            targets, weights = reached.jumps(int(known.chain.mode_at(time)), rows)
            sums = np.cumsum(weights * (rates[merge.groups] * factors)[terms].clip(0), axis=1)
            step = min(_BUSIEST / max(sums.max(), 1e-300), ahead[0] - time)
            moves = (sums * step <= random.random((_SCOUTS, 1))).sum(axis=1)
            chosen = np.c_[targets, rows][np.arange(_SCOUTS), moves]
            rows, time = np.where(chosen == LOST, rows, chosen), time + step
            if time >= ahead[0] * (1 - 1e-12):
                yield reached.index.states[rows]
                if not (ahead := ahead[1:]):
                    return

    def spreading(self, begin: float, length: float) -> float:
        """About how many times the law's volume grows, until `length` past `begin`.

        Where that is too far to follow, the later half of the growth that was seen goes on.
        """
        looks = begin + np.geomspace(self.time - begin, length, _LOOKS + 1)[1:]
        volumes = [_log_volume(states) for states in self._places(looks)]
        if (half := len(volumes) // 2) < 2:
            return math.inf
        pace = (volumes[-1] - volumes[-1 - half]) / half
        later = volumes[-1] + pace * (_LOOKS + 1 - len(volumes))
        return math.exp(min(max(later, *volumes) - volumes[0], 100))

    def bulk(self, end: float) -> float:
        """A low guess at the most states that the law will need before the `end`.

        It is the volume within about one sd of the mean. Taken by rank too, that leaves out the
        states that long jumps pass over.
        """
        most = -math.inf
        for states in self._places(self.time + (end - self.time) * np.geomspace(1e-6, 1, 32)):
            ranks = np.transpose([np.unique(own, return_inverse=True)[1] for own in states.T])
            most = max(most, min(_log_volume(states), _log_volume(ranks)))
        return math.pi * 2.0 ** self.states.shape[1] * math.exp(most)
