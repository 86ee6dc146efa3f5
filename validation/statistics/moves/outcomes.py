"""Many laws of steps in one table, in which the steps of paths are looked up and counted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....models.arrays import Floats, Ints
from ....models.compiled import inner, kernel
from .scores import SCORES, TILTS, StepLaw

Taken = NDArray[np.int32]  # [path, interval]: each step's outcome, or -1 if it has no law
_LOW = 16  # a power of two


class Index(NamedTuple):
    """Interval i has the laws from `begin[i]` up to `end[i]`, in the order of their states.

    Law k is for the states from `first[k]` to `last[k]`, in the interval `since[k]` and later ones.
    Its outcomes are the `states` from `starts[k]` up to `starts[k + 1]`.
    """

    begin: Ints
    end: Ints
    first: Ints
    last: Ints
    since: Ints
    starts: Ints
    states: Ints


@inner(forceinline=True)
def place(values: Ints, begin: int, end: int, value: int) -> int:
    """The last place from `begin` up to `end` whose value is at most `value`, or begin - 1."""
    if begin == end or value < values[begin]:
        return begin - 1
    guess = begin + (value - values[begin])  # right wherever the values have no gaps
    if guess < end and values[guess] == value:
        return guess
    while end - begin > 1:
        middle = (begin + end) // 2
        begin, end = (middle, end) if values[middle] <= value else (begin, middle)
    return begin


@inner(forceinline=True)
def _outcome(index: Index, interval: int, source: int, target: int) -> int:
    law = place(index.first, index.begin[interval], index.end[interval], source)
    if law < index.begin[interval] or source > index.last[law] or interval < index.since[law]:
        return -1
    found = place(index.states, index.starts[law], index.starts[law + 1], target)
    listed = found >= index.starts[law] and index.states[found] == target
    return found if listed else index.starts[law + 1] - 1


@kernel(_nrt=False)
def _look_up(
    index: Index, states: Ints, start: int, columns: Ints, known: Taken, taken: Taken, counts: Ints
) -> None:
    """`known[interval, source * _LOW + target]` remembers outcomes, plus 2, among low states."""
    for path in range(len(states)):
        source = start
        for interval in range(len(columns)):
            target = states[path, np.uint64(columns[interval])]
            if np.uint64(source | target) < _LOW:
                key = np.uint64(source * _LOW + target)
                if known[interval, key] == 0:
                    known[interval, key] = _outcome(index, interval, source, target) + 2
                outcome = known[interval, key] - 2
            else:
                outcome = _outcome(index, interval, source, target)
            taken[path, interval], source = outcome, target
            counts[np.uint64(outcome + 1)] += 1


def look_up(index: Index, states: Ints, start: int, columns: Ints) -> tuple[Taken, Ints]:
    """The outcomes of the steps from `start` through `states[path, columns]`, and their counts."""
    taken = np.empty((len(states), len(columns)), dtype=np.int32)
    known = np.zeros((len(columns), _LOW * _LOW + 16), dtype=np.int32)  # not a power of two apart
    counts = np.zeros(len(index.states) + 1, dtype=np.int64)
    _look_up(index, states, start, columns, known, taken, counts)
    return taken, counts[1:]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The fields of many `StepLaw`s, laid end to end."""

    index: Index
    models: Ints
    chances: Floats
    errors: Floats
    scores: Floats
    log_mgf: Floats

    @classmethod
    def of(cls, laws: Sequence[StepLaw], model: Ints, since: Sequence[int] = ()) -> "Outcomes":
        """Join laws that are in the order of their models and states. `model` is by interval."""
        models, first, last = (np.array([law[k] for law in laws], np.int64) for k in range(3))
        index = Index(
            np.searchsorted(models, model),
            np.searchsorted(models, model, "right"),
            first,
            last,
            np.array(since or 0 * first, np.int64),
            np.cumsum([0, *(len(law.states) for law in laws)]),
            np.concatenate([np.zeros(0, np.int64), *(law.states for law in laws)]),
        )
        return cls(
            index,
            models,
            np.concatenate([np.zeros(0), *(law.chances for law in laws)]),
            np.array([law.error for law in laws]),
            np.concatenate([np.zeros((0, len(SCORES))), *(law.scores for law in laws)]),
            np.reshape([law.log_mgf for law in laws], (-1, len(SCORES), *TILTS.shape)),
        )

    @cached_property
    def owners(self) -> Ints:
        """The law of each outcome."""
        return np.repeat(np.arange(len(self.models)), np.diff(self.index.starts))

    def by_law(self, values: Floats | Ints) -> Floats:
        """The sum of the values of each law's outcomes."""
        return np.bincount(self.owners, values, len(self.models)).astype(float)
