"""Jump patterns as a kernel reads them: the weight of a state, and where a jump lands.

A pattern with a random size has a falling sequence of levels, and size k has the weight
level(k - 1) - level(k). For a batch the level is P(size > k); for a group it is -(1 + ... + 1/k).
Early levels come from the pattern's own table and later ones from a formula, so no tail is cut.

Those, and the programs of moves (with `answers.py` behind them), are fast paths.
Any other pattern is LISTED: its jumps are held for the states below some size, which the driver
raises when a path gets there.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.compiled import Record, Table, inlined, part
from ...models.errors import LimitError, located
from ...models.formulas.programs import Instruction, evaluate, program
from ...models.patterns import Group, Move, Pattern, Replace
from ...models.patterns.batches import Finite, Geometric, Zeta
from ..choices import Choices, choices_of
from .answers import Answer, place_of

MAX_STATE = 10**15
MAX_LISTED = 2**21  # states
_FIRST_LISTED = 64
MOVE, GROUP, FINITE, GEOMETRIC, ZETA, LISTED = range(6)
_TABULATED = 2048  # from here on, the asymptotic series are right to rounding
_AHEAD = 4
IN_DOUBT = -1  # in place of a target
_ACCURACY = 1e-9  # of a weight, as a share of it
_WHOLE = 1e-9  # how near to a state `Move.table` asks a target to be


class Rule(Record):
    """One pattern. A move's weight is the program from `first` to `middle`, and its target the
    rest up to `last`. Other patterns have their levels from `first` to `last`. Those of a listed
    one are the weights of its states, which come from `middle` on in the layout's choices.
    """

    kind: int
    limit: int  # the highest state that has the jump, or the largest group
    first: int
    middle: int
    last: int
    parameter: float
    factor: float


class Layout(NamedTuple):
    """A chain's `rules[mode][term]` for the states below `size`, with what they point into."""

    rules: Table[Table[Rule]]
    instructions: Table[Instruction]
    levels: Floats
    choices: Choices
    answers: Table[Answer]
    size: int


def kind_of(pattern: Pattern) -> int:
    """A subclass may jump otherwise than its base, so only the very classes have fast paths."""
    if type(pattern) is Replace:
        return {Finite: FINITE, Geometric: GEOMETRIC, Zeta: ZETA}.get(type(pattern.batch), LISTED)
    return {Move: MOVE, Group: GROUP}.get(type(pattern), LISTED)


def _sized(pattern: Pattern) -> tuple[int, Floats, float, float]:
    """The limit, levels, parameter and factor of a pattern with a random size."""
    if isinstance(pattern, Group):
        harmonic = Group(math.inf).outflow(int(min(pattern.most + _AHEAD + 1, _TABULATED)))
        return int(min(pattern.most, MAX_STATE)), -harmonic, 0.0, 0.0
    assert isinstance(pattern, Replace)
    batch, limit = pattern.batch, 0 if pattern.only_empty else MAX_STATE
    levels = batch.tail(np.arange(1, (batch.largest or _TABULATED) + _AHEAD + 2))
    if isinstance(batch, Zeta):
        return limit, levels, batch.s, float(batch.pmf(1))
    return limit, levels, batch.q if isinstance(batch, Geometric) else 0.0, 0.0


def _joined(parts: list[Choices]) -> Choices:
    """The choices of several patterns, with the states of each after those of the one before."""
    none = Choices(np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0))
    starts = np.concatenate([none.starts, *(np.diff(each.starts) for each in parts)]).cumsum()
    return Choices(*map(np.concatenate, zip(none, *parts, strict=True)))._replace(starts=starts)


def layout_of(chain: Chain, highest: int) -> Layout:
    """Lay out the patterns of every mode, for the states up to `highest` at least."""
    size = max(2 ** highest.bit_length(), _FIRST_LISTED)
    if chain.top is not None and highest <= chain.top:
        size = min(size, chain.top + 1)
    instructions: list[tuple[int, float, float]] = []
    tables, listed = [np.empty(0)], list[Choices]()

    def rule(pattern: Pattern) -> tuple[float, ...]:
        kind, first, middle = kind_of(pattern), sum(map(len, tables)), size * len(listed)
        if kind == MOVE:
            assert isinstance(pattern, Move)
            first, weight = len(instructions), program(pattern.weight.tree)
            instructions.extend(weight + program(pattern.to.tree))
            top = MAX_STATE if pattern.top is None else pattern.top
            return MOVE, top, first, first + len(weight), len(instructions), 0.0, 0.0
        if kind != LISTED:
            limit, levels, parameter, factor = _sized(pattern)
        elif size > MAX_LISTED:
            raise LimitError(
                f"a path reached n = {highest:,}, past the limit of {MAX_LISTED:,} states whose "
                "jumps are listed one by one; the chain may explode, so shorten the horizon"
            )
        else:
            listed.append(choices_of(pattern, size))
            limit, levels, parameter, factor = MAX_STATE, listed[-1].totals, 0.0, 0.0
        tables.append(levels)
        return kind, limit, first, middle, first + len(levels), parameter, factor

    rules: dict[Pattern, tuple[float, ...]] = {}
    for mode in chain.modes:
        for name, pattern in zip(chain.names, mode, strict=True):
            with located(name):
                rules[pattern] = rules.get(pattern) or rule(pattern)
    table = np.array([[rules[pattern] for pattern in mode] for mode in chain.modes], Rule.DTYPE)
    parts = (
        Instruction.table(instructions),
        np.concatenate(tables),
        _joined(listed),
        Answer.table([]),
    )
    return Layout(cast(Table[Table[Rule]], table), *parts, size if listed else MAX_STATE + 1)


@part
def chosen(choices: Choices, first: int, n: int, value: float) -> int:
    """The first target from n at which the sum of the weights reaches `value`, or else n.

    The pattern's states come from `first` on in `choices`.
    """
    low, end = choices.starts[first + n], choices.starts[first + n + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if choices.sums[middle] < value else (low, middle)
    return choices.targets[low] if low < end else n


@part
def _far_level(rule: Rule, k: float) -> float:
    """Past the table: exact, or by the Euler-Maclaurin series."""
    if rule.kind == GEOMETRIC:
        return math.pow(rule.parameter, k)
    if rule.kind == GROUP:
        return -(math.log(k) + np.euler_gamma + (1 / 2 - (1 / 12 - 1 / (120 * k * k)) / k) / k)
    if rule.kind == ZETA:
        s = rule.parameter
        series = k / (s - 1) - 1 / 2 + s * (1 - (s + 1) * (s + 2) / (60 * k * k)) / (12 * k)
        return rule.factor * math.pow(k, -s) * series if s < 100 else 0.0
    return 0.0


@inlined
def _level(rule: Rule, levels: Floats, k: int) -> float:
    index = rule.first + k
    return levels[index] if index < rule.last else _far_level(rule, float(k))


@part
def _search(rule: Rule, levels: Floats, low: int, value: float) -> int:
    step = 1
    while low <= MAX_STATE and _level(rule, levels, low + step) >= value:
        low += step
        step += step
    while step > 1:
        step >>= 1
        low += step * (_level(rule, levels, low + step) >= value)
    return low + 1


@inlined
def size_at(rule: Rule, levels: Floats, low: int, value: float) -> int:
    """The least k above `low` whose level is below `value`; past MAX_STATE, any k that is."""
    index = rule.first + low
    if index + _AHEAD < rule.last and levels[np.uint64(index + _AHEAD)] < value:
        for ahead in range(1, _AHEAD):  # most sizes are small, and are found without a branch
            low += levels[np.uint64(index + ahead)] >= value
        return low + 1
    return _search(rule, levels, low, value)


@inlined
def _computed(
    rule: Rule, instructions: Table[Instruction], state: Ints, stack: Floats
) -> tuple[float, float, bool]:
    """A move's weight and target by its programs, and whether they are sure to be right and sound.

    A weight of 0 is sure only with no error at all.
    """
    weight, error = evaluate(instructions, rule.first, rule.middle, state, stack)
    sure = error <= _ACCURACY * weight
    if weight == 0 or not sure:
        return weight, float(state[0]), sure
    target, error = evaluate(instructions, rule.middle, rule.last, state, stack)
    whole = abs(target - np.rint(target)) + error <= _WHOLE / 2 and target >= error
    return weight, target, whole or target - error > 2.0 * MAX_STATE


@part
def weigh(
    rule: Rule,
    instructions: Table[Instruction],
    levels: Floats,
    answers: Table[Answer],
    state: Ints,
    stack: Floats,
) -> tuple[float, int]:
    """The weight of the jumps out of n, and a move's target. The weight is nan if it is unsound.

    This is `Pattern.outflow` and `Move.table` for one state, however high. The target is IN_DOUBT
    if that takes an answer which is not at hand.
    """
    n = state[0]
    if rule.kind == GROUP:
        return -_level(rule, levels, min(n, rule.limit)), n
    if n > rule.limit:
        return 0.0, n
    if rule.kind != MOVE:
        return _level(rule, levels, n), n
    weight, target, sure = _computed(rule, instructions, state, stack)
    if not sure:
        place = place_of(answers, rule.first, n)
        if place < 0:
            return 0.0, IN_DOUBT
        weight, target = answers[place].weight, answers[place].target
    if weight == 0:
        return 0.0, n
    whole = np.rint(min(target, 2.0 * MAX_STATE))
    near = abs(target - whole) <= _WHOLE or target > MAX_STATE
    if not (0 < weight < math.inf and target >= 0 and near):
        return math.nan, n
    return (0.0 if whole == n else weight), int(whole)
