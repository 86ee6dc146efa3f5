"""The most that each count can reach, proven from the formulas of transfers."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..arrays import Ints
from ..formulas.trees import Tree, count
from ..rounding import UPWARD
from .changes import Modes, patterns_of, rises, unraised_weights
from .drift_envelopes import (
    Tops,
    ranges,
)
from .transfers import Transfer

_FURTHEST_GUARD, _GUESSES = 10**12, 1000


def _landing(pattern: Transfer, place: int, to: Tree, tops: Tops) -> float:
    """The most that the jump makes of a count, given that its weight may vanish from some level."""
    box = [(0.0, top) for top in tops] + [
        (1.0, (pattern.batch and pattern.batch.largest) or np.inf)
    ]
    low, high = 0, _FURTHEST_GUARD  # the least such level is above `low`, and not above `high`
    while high - low > 1:
        levels = np.unique(np.geomspace(low + 1, high, _GUESSES).round())
        own = [*box[:place], (levels, np.inf), *box[place + 1 :]]
        shut = np.broadcast_to(ranges(pattern.weight.tree, own)[1] <= 0, levels.shape)
        if not shut.any():
            break
        high, low = int(levels[shut][0]), int(levels[: shut.argmax()].max(initial=low))
        box[place] = (0.0, high - 1.0)
    return float(np.floor(ranges(to, box)[1] + 1e-6))


@lru_cache(maxsize=64)
def _guarded(patterns: tuple[Transfer, ...], tops: Tops) -> Tops:
    """For each count without a top, the most that any jump raises it to."""
    found = [0.0 if top == math.inf else top for top in tops]
    for pattern in patterns:
        for place, to in pattern.to:
            if found[place] < tops[place] and rises(pattern, count(place), tops):
                found[place] = max(found[place], _landing(pattern, place, to.tree, tops))
    return tuple(found)


def tops_of(modes: Modes, known: Sequence[int | None], starts: Ints) -> Tops:
    """What no count passes from the `starts[state, count]`: by guards, and by conserved sums."""
    patterns, first = patterns_of(modes), starts.max(axis=0).tolist()
    tops = tuple(
        math.inf if x is None or n > x else float(x) for x, n in zip(known, first, strict=True)
    )
    while math.inf in tops:
        found = np.maximum(_guarded(patterns, tops), first)
        if np.isinf(found).any():
            weights = np.array(unraised_weights(patterns, tops, (True,) * len(tops)), dtype=float)
            most = (starts * weights).sum(axis=1).max() * UPWARD
            found[weights > 0] = np.minimum(found[weights > 0], most // weights[weights > 0])
        if np.isinf(found).sum() == tops.count(math.inf):
            break
        tops = tuple(found.tolist())
    return tops
