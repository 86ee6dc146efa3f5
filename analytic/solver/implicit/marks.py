"""Marks: times from which errors are counted afresh, as the chain will forget the older ones.

`lookback.py` chooses them. Its proof needs the vector at a mark to have the right mass and a
limited moment, and nothing else.
"""

from typing import NamedTuple

import numpy as np

from ....models.arrays import EPS, Floats
from ....models.compiled import inner
from ..march import Output, Rules, State

FREE = -2  # as the record of a leg: no output looks back on it, so any vector may come of it
SWELLING = 2.0  # the most by which a mark raises a moment past its cap
MASS_ERROR = 12 * EPS  # after a mark, as a share of the mass


class Marks(NamedTuple):
    """At mark i, the sum over n of `sums[j, n]` |law[n]| is cut down to `caps[i, j]`."""

    sums: Floats
    caps: Floats
    mass: float


NO_MARKS = Marks(np.zeros((0, 0)), np.zeros((0, 0)), 0.0)


@inner
def pass_mark(
    law: Floats, marks: Marks, mark: int, rules: Rules, state: State, record: Output
) -> None:
    """Cut and scale the vector, and move the errors since the last mark, with this, to `record`."""
    low, high = state.low, state.high
    for j in range(len(marks.sums)):
        moment = 0.0
        for n in range(low, high):
            moment += marks.sums[j, n] * abs(law[n]) if law[n] != 0 else 0.0
            if moment > marks.caps[mark, j]:
                high = n
                break
    mass = lost = size = 0.0
    for n in range(low, high):
        addend = law[n] - lost  # Kahan's sum
        larger = mass + addend
        mass, lost = larger, (larger - mass) - addend
        size += abs(law[n])
    sound = 1.9 * mass >= marks.mass and size <= 2 * marks.mass
    factor, moved = marks.mass / mass if sound else 0.0, 0.0
    for n in range(low, state.high):
        value = factor * law[n] if sound and n < high else 0.0
        moved += abs(value - law[n])
        law[n] = value
    if not sound:
        law[0], low, high, moved = marks.mass, 0, 1, moved + marks.mass
    moved *= 1 + 1e-6
    record.l1_error, record.gain, record.feed = state.l1_error + moved, state.gain, state.feed
    record.mean_error = state.mean_error + moved * state.high
    state.low, state.high = low, max(high, rules.lowest_high)
    state.l1_error, state.mean_error, state.gain, state.feed = 0.0, 0.0, 1.0, 0.0
