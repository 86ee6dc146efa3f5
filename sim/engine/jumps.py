"""Jump patterns as a kernel reads them: the weight of a state, and where a jump lands.

A pattern with a random size has a falling sequence of levels, and size k has the weight
level(k - 1) - level(k). For a batch the level is P(size > k); for a group it is -(1 + ... + 1/k).
Early levels come from the pattern's own table and later ones from a formula, so no tail is cut.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.compiled import Record, Table
from ...models.patterns import Group, Move, Pattern, Replace
from ...models.patterns.batches import Geometric, Zeta
from .machine import inlined, part
from .programs import Instruction, evaluate, program

MAX_STATE = 10**15
MOVE, GROUP, FINITE, GEOMETRIC, ZETA = range(5)
_TABULATED = 2048  # from here on, the asymptotic series are right to rounding
_AHEAD = 4


class Rule(Record):
    """One pattern. A move's weight is the program from `first` to `middle`, and its target the
    rest up to `last`. Other patterns have their levels from `first` to `last`.
    """

    kind: int
    limit: int  # the highest state that has the jump, or the largest group
    first: int
    middle: int
    last: int
    parameter: float
    factor: float


class Layout(NamedTuple):
    """A chain's `rules[mode][term]`, with the programs and levels that they point into."""

    rules: Table[Table[Rule]]
    instructions: Table[Instruction]
    levels: Floats


def _sized(pattern: Pattern) -> tuple[int, float, Floats, float, float]:
    """The kind, limit, levels, parameter and factor of a pattern with a random size."""
    if isinstance(pattern, Group):
        harmonic = Group(math.inf).outflow(int(min(pattern.most + _AHEAD + 1, _TABULATED)))
        return GROUP, pattern.most, -harmonic, 0.0, 0.0
    assert isinstance(pattern, Replace)
    batch, limit = pattern.batch, 0 if pattern.only_empty else math.inf
    levels = batch.tail(np.arange(1, (batch.largest or _TABULATED) + _AHEAD + 2))
    if isinstance(batch, Geometric):
        return GEOMETRIC, limit, levels, batch.q, 0.0
    if isinstance(batch, Zeta):
        return ZETA, limit, levels, batch.s, float(batch.pmf(1))
    assert batch.largest is not None
    return FINITE, limit, levels, 0.0, 0.0


def layout_of(chain: Chain) -> Layout:
    """Lay out the patterns of every mode."""
    instructions: list[tuple[int, float]] = []
    tables = [np.empty(0)]

    def entry(pattern: Pattern) -> tuple[float, ...]:
        if isinstance(pattern, Move):
            first, weight = len(instructions), program(pattern.weight.tree)
            instructions.extend(weight + program(pattern.to.tree))
            top = MAX_STATE if pattern.top is None else pattern.top
            return MOVE, top, first, first + len(weight), len(instructions), 0.0, 0.0
        kind, limit, levels, parameter, factor = _sized(pattern)
        first = sum(map(len, tables))
        tables.append(levels)
        return kind, int(min(limit, MAX_STATE)), first, 0, first + len(levels), parameter, factor

    distinct = dict.fromkeys(pattern for mode in chain.modes for pattern in mode)
    entries = {pattern: entry(pattern) for pattern in distinct}
    rules = np.array([[entries[pattern] for pattern in mode] for mode in chain.modes], Rule.dtype)
    return Layout(
        cast(Table[Table[Rule]], rules), Instruction.table(instructions), np.concatenate(tables)
    )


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


@part
def weigh(
    rule: Rule, instructions: Table[Instruction], levels: Floats, n: int, stack: Floats
) -> tuple[float, int]:
    """The weight of the jumps out of n, and a move's target. The weight is nan if it is unsound.

    This is `Pattern.outflow` and `Move.table` for one state, however high.
    """
    if rule.kind == GROUP:
        return -_level(rule, levels, min(n, rule.limit)), n
    if n > rule.limit:
        return 0.0, n
    if rule.kind != MOVE:
        return _level(rule, levels, n), n
    weight = evaluate(instructions, rule.first, rule.middle, float(n), stack)
    if n > 0 and weight != 0 and weight < 1e-3:
        before = abs(evaluate(instructions, rule.first, rule.middle, n - 1.0, stack))
        weight = 0.0 if abs(weight) <= 1e-12 * before < math.inf else weight
    if weight == 0:
        return 0.0, n
    target = evaluate(instructions, rule.middle, rule.last, float(n), stack)
    whole = np.floor(min(target, 2.0 * MAX_STATE) + 0.5)
    near = abs(target - whole) <= 1e-9 or target > MAX_STATE
    if not (0 < weight < math.inf and target >= 0 and near):
        return math.nan, n
    return (0.0 if whole == n else weight), int(whole)
