"""Jump patterns as a kernel reads them: the weight of a state, and where a jump lands.

A pattern with a random size has a falling sequence of levels, and size k has the weight
level(k - 1) - level(k). For a batch the level is P(size > k); for a group it is -(1 + ... + 1/k).
Early levels come from the pattern's own table and later ones from a formula, so no tail is cut.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.patterns import Group, Move, Pattern, Replace
from ...models.patterns.batches import Geometric, Zeta
from .machine import inlined, part
from .programs import INSTRUCTION, evaluate, program

MAX_STATE = 10**15
MOVE, GROUP, FINITE, GEOMETRIC, ZETA = range(5)
_TABULATED = 2048  # from here on, the asymptotic series are right to rounding
_AHEAD = 4

# `limit` is the highest state that has the jump, or the largest group. A move's weight is the
# program from `first` to `middle` and its target the rest up to `last`; other patterns have their
# levels from `first` to `last`.
PATTERN = np.dtype(
    [(name, np.int64) for name in ("kind", "limit", "first", "middle", "last")]
    + [(name, np.float64) for name in ("parameter", "factor")],
    align=True,
)


class Jumps(NamedTuple):
    """A chain's `patterns[mode, term]`, with the programs and levels that they point into."""

    patterns: Any
    instructions: Any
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


def jumps_of(chain: Chain) -> Jumps:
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
    patterns = np.array([[entries[pattern] for pattern in mode] for mode in chain.modes], PATTERN)
    return Jumps(patterns, np.array(instructions, INSTRUCTION), np.concatenate(tables))


@part
def _far_level(pattern: Any, k: float) -> float:
    """Past the table: exact, or by the Euler-Maclaurin series."""
    if pattern.kind == GEOMETRIC:
        return math.pow(pattern.parameter, k)
    if pattern.kind == GROUP:
        return -(math.log(k) + np.euler_gamma + (1 / 2 - (1 / 12 - 1 / (120 * k * k)) / k) / k)
    if pattern.kind == ZETA:
        s = pattern.parameter
        series = k / (s - 1) - 1 / 2 + s * (1 - (s + 1) * (s + 2) / (60 * k * k)) / (12 * k)
        return pattern.factor * math.pow(k, -s) * series if s < 100 else 0.0
    return 0.0


@inlined
def _level(pattern: Any, levels: Floats, k: int) -> float:
    index = pattern.first + k
    return levels[index] if index < pattern.last else _far_level(pattern, float(k))


@part
def _search(pattern: Any, levels: Floats, low: int, value: float) -> int:
    step = 1
    while low <= MAX_STATE and _level(pattern, levels, low + step) >= value:
        low += step
        step += step
    while step > 1:
        step >>= 1
        low += step * (_level(pattern, levels, low + step) >= value)
    return low + 1


@inlined
def size_at(pattern: Any, levels: Floats, low: int, value: float) -> int:
    """The least k above `low` whose level is below `value`; past MAX_STATE, any k that is."""
    index = pattern.first + low
    if index + _AHEAD < pattern.last and levels[np.uint64(index + _AHEAD)] < value:
        for ahead in range(1, _AHEAD):  # most sizes are small, and are found without a branch
            low += levels[np.uint64(index + ahead)] >= value
        return low + 1
    return _search(pattern, levels, low, value)


@part
def weigh(pattern: Any, instructions: Any, levels: Floats, n: int, stack: Any) -> tuple[float, int]:
    """The weight of the jumps out of n, and a move's target. The weight is nan if it is unsound.

    This is `Pattern.outflow` and `Move.table` for one state, however high.
    """
    if pattern.kind == GROUP:
        return -_level(pattern, levels, min(n, pattern.limit)), n
    if n > pattern.limit:
        return 0.0, n
    if pattern.kind != MOVE:
        return _level(pattern, levels, n), n
    weight = evaluate(instructions, pattern.first, pattern.middle, float(n), stack)
    if n > 0 and weight != 0 and weight < 1e-3:
        before = abs(evaluate(instructions, pattern.first, pattern.middle, n - 1.0, stack))
        weight = 0.0 if abs(weight) <= 1e-12 * before < math.inf else weight
    if weight == 0:
        return 0.0, n
    target = evaluate(instructions, pattern.middle, pattern.last, float(n), stack)
    whole = np.floor(min(target, 2.0 * MAX_STATE) + 0.5)
    near = abs(target - whole) <= 1e-9 or target > MAX_STATE
    if not (0 < weight < math.inf and target >= 0 and near):
        return math.nan, n
    return (0.0 if whole == n else weight), int(whole)
