"""Formulas in the counts, as the stories read them: by the witness, and once for each value."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...models.formulas.expression import Expression
from ...models.formulas.trees import places_in
from ...models.formulas.witness.values import Witness

REMEMBERED = 2**14
_CLOSE = 1e-10  # an error that neither sways a weight nor hides a fraction in a target

State = tuple[int, ...]


def witnessed(formula: Expression) -> Callable[[State], float]:
    """The formula as a function of a state, which is nan where it has no value."""
    witness, places = Witness(formula.tree), places_in(formula.tree)

    @lru_cache(REMEMBERED)
    def value(*counts: int) -> float:
        named = dict(zip(places, counts, strict=True))
        state = tuple(named.get(place, 0) for place in range(max(places, default=0) + 1))
        rough, error = witness.rough(state)
        if error <= _CLOSE * min(abs(rough), 1):
            return rough
        low, high = found = witness.bracket(state)
        if found.settled or low == high:
            return low
        if not high - low < math.inf:
            return math.nan
        # Only exact arithmetic can tell the side of a tie such as sqrt(n)^2 >= n.
        return min(max(formula.at_states(np.array([state])).item(), low), high)

    return lambda state: value(*[state[place] for place in places])
