"""The weights and targets of moves and transfers: by their programs, and else by exact answers.

Where a program cannot vouch for its value the kernel stops, and goes on once the driver has added
the answer. It looks for one only then, so no path depends on what other answers are held.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Bools, Floats, Ints
from ...models.compiled import Record, Table, inlined, part
from ...models.errors import LimitError
from ...models.formulas.exact import error_of
from ...models.formulas.expression import Expression
from ...models.formulas.programs import Instruction, evaluate, program
from ...models.formulas.trees import Tree, place_of, places_in
from ...models.patterns.transfers import MAX_COUNT

WEIGHT = -1  # in place of the count that a formula sets
IN_DOUBT = -1.0  # in place of a value
_ACCURACY = 1e-9  # of a weight, as a share of it
_WHOLE = 1e-9  # how near to a whole number the patterns' `table` asks a target to be
_MOST_ANSWERS = 2**22  # numbers in their keys
_LEAST_REACH, _MOST_REACH = 2, 2048


class Formula(Record):
    """The `instructions[first:last]` give a weight, or the new value of the count at `place`.

    Most formulas are a `count` plus a whole `shift`, and need no program. Else `count` is -1.
    """

    first: int
    last: int
    place: int
    count: int
    shift: int


def _shifted(tree: Tree) -> tuple[int, int]:
    """The `count` and the `shift` of a formula."""
    match tree:
        case (name,):
            return place_of((name,)), 0
        case ("+" | "-" as sign, (name,), float(step)) if step % 1 == 0 == error_of(step):
            if abs(step) <= MAX_COUNT:
                return place_of((name,)), int(step if sign == "+" else -step)
    return -1, 0


class Programs(NamedTuple):
    """Formulas, the counts that each `reads`, and the answers known so far.

    The `keys` of the `values` are sorted. Each is the number of a formula and then a state, in
    which the counts that it does not read are 0.
    """

    formulas: Table[Formula]
    instructions: Table[Instruction]
    reads: Bools
    keys: Ints
    values: Floats

    @classmethod
    def of(cls, formulas: Sequence[tuple[int, Expression]], width: int) -> "Programs":
        """Formulas in `width` variables, each with its place. No answer is known yet."""
        instructions, records = list[tuple[int, float, float]](), []
        reads = np.zeros((len(formulas), width), dtype=bool)
        for row, (place, formula) in zip(reads, formulas, strict=True):
            first = len(instructions)
            instructions += program(formula.tree)
            records.append((first, len(instructions), place, *_shifted(formula.tree)))
            row[places_in(formula.tree)] = True
        keys = np.empty((0, 1 + width), dtype=np.int64)
        return cls(
            Formula.table(records), Instruction.table(instructions), reads, keys, np.empty(0)
        )


@part
def _search(keys: Ints, reads: Bools, formula: int, state: Ints) -> int:
    """Where the answer is, or -1."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        excess = keys[middle, 0] - formula
        for count in range(reads.shape[1]):
            if excess == 0 and reads[formula, count]:
                excess = keys[middle, 1 + count] - state[count]
        if excess == 0:
            return middle
        low, high = (middle + 1, high) if excess < 0 else (low, middle)
    return -1


@inlined
def _is_sure(place: int, value: float, error: float) -> bool:
    """A weight of 0 is sure only with no error at all."""
    if place == WEIGHT:
        return error <= _ACCURACY * value
    whole = abs(value - np.rint(value)) + error <= _WHOLE / 2 and value >= error
    return whole or value - error > 2.0 * MAX_COUNT


@part
def outcome(
    programs: Programs, first: int, end: int, state: Ints, after: Ints, stack: Floats
) -> float:
    """Work out the formulas from `first` up to `end`, and write their targets into `after`.

    Returns the weight among them, or else 1; but 0 if there are targets and none differs from the
    state. It is nan if a formula is unsound, and IN_DOUBT for want of an answer.
    """
    weight, targets, same = 1.0, 0, 0
    for formula in range(first, end):
        own = programs.formulas[formula]
        if own.count >= 0:
            value = float(state[own.count] + own.shift)
        else:
            value, error = evaluate(programs.instructions, own.first, own.last, state, stack)
            if not _is_sure(own.place, value, error):
                found = _search(programs.keys, programs.reads, formula, state)
                if found < 0:
                    return IN_DOUBT
                value = programs.values[found]
        if own.place == WEIGHT:
            if not 0 < value < math.inf:
                return 0.0 if value == 0 else math.nan
            weight = value
        else:
            whole = np.rint(min(value, 2.0 * MAX_COUNT))
            if not (value >= 0 and (abs(value - whole) <= _WHOLE or value > MAX_COUNT)):
                return math.nan
            after[own.place] = int(whole)
            targets, same = targets + 1, same + (whole == state[own.place])
    return 0.0 if 0 < targets == same else weight


def _words(keys: Ints) -> NDArray[np.void]:
    """Each key as one item, which sorts as its numbers do."""
    return np.ascontiguousarray(keys, ">i8").view(f"V{8 * keys.shape[1]}").ravel()


def _around(key: Ints, column: int, keys: Ints) -> Ints:
    """New keys beside one, along a column: the more, the more have been needed there."""
    others = np.arange(len(key)) != column
    known = keys[(keys[:, others] == key[others]).all(axis=1), column]
    near = known[np.abs(known - key[column]) <= _MOST_REACH]
    reach = min(max(len(near), _LEAST_REACH), _MOST_REACH)
    line = np.setdiff1d(np.arange(max(key[column] - reach, 0), key[column] + reach + 1), near)
    return np.where(others, key, line[:, None])


def _with_answer(programs: Programs, number: int, formula: Expression, state: Ints) -> Programs:
    keys, reads = programs.keys, programs.reads[number]
    key, own = np.r_[number, state * reads], keys[keys[:, 0] == number]
    if (own == key).all(axis=1).any():
        return programs
    lines = [_around(key, 1 + count, own) for count in np.flatnonzero(reads).tolist()]
    new = np.unique(np.vstack([key, *lines]), axis=0)
    try:
        values = formula.at_states(new[:, 1:])
    except LimitError:  # perhaps at a neighbour, which no path need ever reach
        new, values = key[None], formula.at_states(key[None, 1:])
    places = np.searchsorted(_words(keys), _words(new))
    return programs._replace(
        keys=np.insert(keys, places, new, axis=0), values=np.insert(programs.values, places, values)
    )


def with_answers(
    programs: Programs, first: int, formulas: Sequence[Expression], state: Ints, held: Ints
) -> Programs:
    """Add the answers at a state for a weight and its targets: the formulas from `first` on.

    A full table keeps only those of `held[path, count]`, the states that paths are in.
    """
    if programs.keys.size > _MOST_ANSWERS:
        keys, kept = programs.keys, np.zeros(len(programs.keys), dtype=bool)
        states, reads = keys[:, 1 : 1 + held.shape[1]], programs.reads[keys[:, 0], : held.shape[1]]
        for one in held:
            kept |= (states == one * reads).all(axis=1)
        programs = programs._replace(keys=keys[kept], values=programs.values[kept])
    jumps = formulas[0].at_states(state[None])[0] > 0  # or else the targets need make no sense
    for number, formula in enumerate(formulas if jumps else formulas[:1], first):
        programs = _with_answer(programs, number, formula, state)
    return programs
