"""Jump patterns as a kernel reads them: the weight of a state, and where a jump lands.

A pattern with a random size has a falling sequence of levels, and size k has the weight
level(k - 1) - level(k). For a batch the level is P(size > k); for a group it is -(1 + ... + 1/k).
Early levels come from the pattern's own table and later ones from a formula, so no tail is cut.

Those, and the programs of moves and transfers (`answers.py`), are fast paths.
Any other pattern is LISTED: its jumps are held for the states below some size, which the driver
raises when a path gets there.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.chain import Chain
from ...models.compiled import Record, Table, inlined, part
from ...models.errors import LimitError, located
from ...models.formulas.expression import Expression
from ...models.patterns import Group, Move, Pattern, Replace, Transfer
from ...models.patterns.batches import Batch, Finite, Geometric, Zeta
from ...models.patterns.pattern import Masked
from ...models.patterns.transfers import MAX_COUNT
from ..choices import Choices, choices_of
from .answers import WEIGHT, Programs, outcome

MAX_STATE = MAX_COUNT
MAX_LISTED = 2**21  # states
_FIRST_LISTED = 64
MOVE, GROUP, FINITE, GEOMETRIC, ZETA, LISTED = range(6)
_TABULATED = 2048  # from here on, the asymptotic series are right to rounding
_AHEAD = 4
_BATCHES: dict[type, int] = {Finite: FINITE, Geometric: GEOMETRIC, Zeta: ZETA}


class Rule(Record):
    """One pattern. Its levels are those from `first` to `last`. Those of a listed one are the
    weights of its states, which come from `middle` on in the layout's choices.

    A move or a transfer has the formulas from `formula` up to `end`: its weight, then its targets.
    A transfer has the kind of its batch, and without one it is a MOVE. A replacement that is
    masked has one formula, the factor of its weights.
    """

    kind: int
    limit: int  # the highest state that has the jump, or the largest group
    first: int
    middle: int
    last: int
    parameter: float
    factor: float
    formula: int
    end: int
    counts: int  # for each count that the formulas read or set, the bit of its place modulo 64
    effort: int  # of weighing it


class Layout(NamedTuple):
    """A chain's `rules[mode][term]` for the states below `size`, with what they point into."""

    rules: Table[Table[Rule]]
    programs: Programs
    levels: Floats
    choices: Choices
    size: int
    several: bool


def kind_of(pattern: Pattern) -> int:
    """A subclass may jump otherwise than its base, so only the very classes have fast paths."""
    if type(pattern) is Masked and type(pattern.pattern) is Replace:
        pattern = pattern.pattern
    if type(pattern) is Replace:
        return _BATCHES.get(type(pattern.batch), LISTED)
    if isinstance(pattern, Transfer):
        return MOVE if pattern.batch is None else _BATCHES.get(type(pattern.batch), FINITE)
    return {Move: MOVE, Group: GROUP}.get(type(pattern), LISTED)


def formulas_of(pattern: Pattern) -> list[tuple[int, Expression]]:
    """A pattern's weight and targets, each with its place; none if it has no programs."""
    if isinstance(pattern, Masked) and kind_of(pattern) != LISTED:
        return [(WEIGHT, pattern.running)]
    if isinstance(pattern, Transfer):
        return [(WEIGHT, pattern.weight), *pattern.to]
    return [(WEIGHT, pattern.weight), (0, pattern.to)] if type(pattern) is Move else []


def _tabulated(batch: Batch) -> int:
    """The sizes whose levels are listed. A law of the user's own has no formula for the rest."""
    if batch.largest or type(batch) in _BATCHES:
        return batch.largest or _TABULATED
    for size in (_TABULATED, MAX_LISTED):
        if batch.tail(size) <= EPS / 4:
            return size
    raise LimitError(f"the batches pass the limit of {MAX_LISTED:,} sizes for a law of your own")


def _sized(pattern: Pattern) -> tuple[int, Floats, float, float]:
    """The limit, levels, parameter and factor of a pattern with a random size."""
    pattern = pattern.pattern if isinstance(pattern, Masked) else pattern
    if isinstance(pattern, Group):
        harmonic = Group(math.inf).outflow(int(min(pattern.most + _AHEAD + 1, _TABULATED)))
        return int(min(pattern.most, MAX_STATE)), -harmonic, 0.0, 0.0
    batch = pattern.size_law
    assert batch is not None
    limit = 0 if isinstance(pattern, Replace) and pattern.only_empty else MAX_STATE
    levels = batch.tail(np.arange(1, _tabulated(batch) + _AHEAD + 2))
    if isinstance(batch, Zeta):
        return limit, levels, batch.s, float(batch.pmf(1))
    return limit, levels, batch.q if isinstance(batch, Geometric) else 0.0, 0.0


def _joined(parts: list[Choices]) -> Choices:
    """The choices of several patterns, with the states of each after those of the one before."""
    none = Choices(np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0))
    starts = np.concatenate([none.starts, *(np.diff(each.starts) for each in parts)]).cumsum()
    return Choices(*map(np.concatenate, zip(none, *parts, strict=True)))._replace(starts=starts)


def _needs(programs: Programs, formula: float, end: float) -> tuple[int, int]:
    """The `counts` and the `effort` of a rule."""
    if formula == end:
        return 0, 1
    numbers = slice(int(formula), int(end))
    own = programs.formulas[numbers]
    places = np.r_[np.nonzero(programs.reads[numbers])[1], own["place"][1:]]
    return np.bitwise_or.reduce(np.int64(1) << places % 64), own["last"][-1] - own["first"][0]


def layout_of(chain: Chain, highest: int) -> Layout:
    """Lay out the patterns of every mode, for the states up to `highest` at least."""
    size = max(2 ** highest.bit_length(), _FIRST_LISTED)
    if chain.top is not None and highest <= chain.top:
        size = min(size, chain.top + 1)
    formulas: list[tuple[int, Expression]] = []
    tables, listed = [np.empty(0)], list[Choices]()

    def rule(pattern: Pattern) -> tuple[float, ...]:
        kind, first, middle = kind_of(pattern), sum(map(len, tables)), size * len(listed)
        if kind == MOVE:
            top = pattern.top if isinstance(pattern, Move) else None
            limit, levels, parameter, factor = (
                MAX_STATE if top is None else top,
                tables[0],
                0.0,
                0.0,
            )
        elif kind != LISTED:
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
        formula, last = len(formulas), first + len(levels)
        formulas.extend(formulas_of(pattern))
        return kind, limit, first, middle, last, parameter, factor, formula, len(formulas)

    rules: dict[Pattern, tuple[float, ...]] = {}
    for mode in chain.modes:
        for name, pattern in zip(chain.names, mode, strict=True):
            with located(name):
                rules[pattern] = rules.get(pattern) or rule(pattern)
    programs = Programs.of(formulas, len(chain.counts) + chain.several)  # with the size of a batch
    whole = {pattern: own + _needs(programs, *own[-2:]) for pattern, own in rules.items()}
    table = np.array([[whole[pattern] for pattern in mode] for mode in chain.modes], Rule.DTYPE)
    parts = programs, np.concatenate(tables), _joined(listed), size if listed else MAX_STATE + 1
    return Layout(cast(Table[Table[Rule]], table), *parts, chain.several)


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
def weigh(
    rule: Rule, programs: Programs, levels: Floats, state: Ints, after: Ints, stack: Floats
) -> float:
    """The weight of the jumps out of a state, or nan or IN_DOUBT. Fixed targets go into `after`.

    This is `Pattern.outflow`, and the `table` of a move or a transfer, for one state however high.
    """
    n = after[0] = state[0]
    if rule.kind == GROUP:
        return -_level(rule, levels, min(n, rule.limit))
    if n > rule.limit:
        return 0.0
    weight = 1.0
    if rule.formula < rule.end:
        end = rule.end if rule.kind == MOVE else rule.formula + 1  # a batch has no size yet
        weight = outcome(programs, rule.formula, end, state, after, stack)
    has_targets = rule.end > rule.formula + 1
    return weight if has_targets or not weight > 0 else weight * _level(rule, levels, n)
