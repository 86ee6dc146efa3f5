"""A move's exact weight and target, at states where its program cannot vouch for them.

The kernel stops at such a state, and goes on once the driver has added its answer. It looks here
only when its program is in doubt, so no path depends on what other answers the table holds.
"""

from typing import cast

import numpy as np

from ...models.arrays import Ints
from ...models.compiled import Record, Table, part
from ...models.errors import LimitError
from ...models.patterns import Move

_MOST_ANSWERS = 2**20
_LEAST_REACH, _MOST_REACH = 2, 2048


class Answer(Record):
    """A table of these is sorted by `move`, which is where its program begins, and by `state`."""

    move: int
    state: int
    weight: float
    target: float


@part
def place_of(answers: Table[Answer], move: int, state: int) -> int:
    """Where the answer is, or -1."""
    low, high = 0, len(answers)
    while low < high:
        middle = (low + high) >> 1
        answer = answers[middle]
        if answer.move == move and answer.state == state:
            return middle
        before = answer.move < move or (answer.move == move and answer.state < state)
        low, high = (middle + 1, high) if before else (low, middle)
    return -1


def _worked_out(pattern: Move, move: int, states: Ints) -> Table[Answer]:
    answers = Answer.zeros(len(states))
    weights, targets = pattern.weight.at_states(states.astype(float)), states.astype(float)
    targets[weights != 0] = pattern.to.at_states(targets[weights != 0])
    answers["move"][:], answers["state"][:] = move, states
    answers["weight"][:], answers["target"][:] = weights, targets
    return answers


def with_answer(
    answers: Table[Answer], pattern: Move, move: int, state: int, held: Ints
) -> Table[Answer]:
    """Add a state's answer, and the more of its neighbours' the more have been needed near it.

    A full table keeps only those of the states `held`, which paths are in.
    """
    table = np.asarray(answers)
    if len(table) > _MOST_ANSWERS:
        table = table[np.isin(table["state"], held)]
    first, last = np.searchsorted(table["move"], [move, move + 1])
    known = table["state"][first:last]
    near = known[slice(*np.searchsorted(known, [state - _MOST_REACH, state + _MOST_REACH + 1]))]
    reach = min(max(len(near), _LEAST_REACH), _MOST_REACH)
    states = np.setdiff1d(np.arange(max(state - reach, 0), state + reach + 1), near)
    try:
        new = _worked_out(pattern, move, states)
    except LimitError:  # perhaps at a neighbour, which no path need ever reach
        new = _worked_out(pattern, move, np.array([state]))
    places = first + np.searchsorted(known, new["state"])
    return cast(Table[Answer], np.insert(table, places, np.asarray(new)))
