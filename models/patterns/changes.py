"""How transfers change a gauge, which is a product of counts or a power of their weighted sum.

Its drift under a jump is the weight times the gauge's change.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from ..arrays import Floats, Ints
from ..formulas.exact import Exact
from ..formulas.expression import Expression
from ..formulas.trees import VARIABLE, Tree, count, place_of
from .batched import Batched
from .drift_envelopes import (
    Products,
    Tops,
    multiplied_out,
    sum_above,
)
from .moves import Move
from .pattern import Masked, Pattern
from .replacement import Replace
from .transfers import Transfer

Jumps = tuple[tuple[Exact, Transfer], ...]  # those that one rate drives, each with a factor
Modes = tuple[tuple[Jumps, ...], ...]  # by mode and rate


def upper_transfer(pattern: Pattern) -> Transfer | None:
    """A pattern of one count as a transfer, whose drift is no lower for any rising gauge."""
    one, size, batch = Expression("1", 1.0), count(1), pattern.size_law
    match pattern:
        case Move():
            to, weight = pattern.to.tree, pattern.weight
        case Batched():
            to, weight, batch = pattern.ramp.at(size), pattern.weight, pattern.batch
        case Masked() if inside := upper_transfer(pattern.pattern):
            return inside.where(pattern.running)
        case _ if type(pattern) is Replace:
            to, weight = ("+", VARIABLE, size), one
        case _ if not pattern.outflow(1)[0] and all(
            _never_above(reach.highest.tree) for reach in pattern.reaches()
        ):
            to, weight, batch = VARIABLE, one, None
        case _:
            return None
    return Transfer(("n",), ((0, Expression("", to)),), weight, batch)


def _never_above(target: Tree) -> bool:
    return target != math.inf and not _may_rise(
        multiplied_out(("-", target, VARIABLE)), (math.inf,)
    )


def _put(tree: Tree, values: dict[int, Tree]) -> Tree:
    if not isinstance(tree, tuple):
        return tree
    if len(tree) == 1:
        return values.get(place_of(tree), tree)
    return (tree[0], *(_put(x, values) for x in tree[1:]))


def with_batch_size(tops: Tops) -> Tops:
    """The size of a batch is one more count."""
    return (*tops, math.inf)


def _change_tree(pattern: Transfer, gauge: Tree) -> Tree:
    after = _put(gauge, {place: to.tree for place, to in pattern.to})
    return 0.0 if after == gauge else ("-", after, gauge)


@lru_cache(maxsize=8192)
def change_of(pattern: Transfer, gauge: Tree) -> Products:
    return multiplied_out(_change_tree(pattern, gauge))


@lru_cache(maxsize=8192)
def drift_of(pattern: Transfer, gauge: Tree) -> Products:
    return multiplied_out(("*", pattern.weight.tree, _change_tree(pattern, gauge)))


def _may_rise(change: Products, tops: Tops) -> bool:
    most = sum_above(change, with_batch_size(tops))
    return most is None or any(value > 0 for value in most.values())


def rises(pattern: Transfer, gauge: Tree, tops: Tops) -> bool:
    return _may_rise(change_of(pattern, gauge), tops)


def weighted_sum(weights: Sequence[int]) -> Tree:
    terms: list[Tree] = [
        ("*", float(weight), count(i)) for i, weight in enumerate(weights) if weight
    ]
    return reduce(lambda x, y: ("+", x, y), terms) if terms else 0.0


def _programmed(rows: Floats) -> Ints:
    """Whole weights, as many above 0 as can be, with which no row has a positive sum."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    size = rows.shape[1]
    limits = np.block([[rows, 0 * rows], [-np.eye(size), np.eye(size)]])
    costs, ends = np.r_[[1e-4] * size, [-1] * size], [(0, None)] * size + [(0, 1)] * size
    found = linprog(costs, limits, np.zeros(len(limits)), bounds=ends).x
    shares = [
        Fraction(x).limit_denominator(100) for x in (np.zeros(size) if found is None else found)
    ]
    common = min(math.lcm(*(share.denominator for share in shares)), 10**6)
    return np.array([int(share * common) for share in shares[:size]])


@lru_cache(maxsize=64)
def unraised_weights(
    patterns: tuple[Transfer, ...], tops: Tops, among: tuple[bool, ...]
) -> tuple[int, ...]:
    """Whole weights on some of the counts `among`, whose sum none of the jumps is seen to raise."""
    changes: dict[object, Floats] = {}
    for number, pattern in enumerate(patterns):
        for place, _ in pattern.to:
            for key, size in change_of(pattern, count(place)).items():
                changes.setdefault((number, key), np.zeros(len(tops)))[place] = float(size)
    rows, used = np.reshape([*changes.values()], (-1, len(tops))), np.array(among)
    while (alone := (rows[(rows[:, used] >= 0).all(axis=1)] > 0).any(axis=0) & used).any():
        used &= ~alone
    weights = used.astype(np.int64)
    if (rows @ weights > 0).any():
        weights[used] = _programmed(rows[:, used])
    gauge = weighted_sum(weights.tolist())
    proven = not any(rises(pattern, gauge, tops) for pattern in patterns)
    return tuple((weights * proven).tolist())


def patterns_of(modes: Modes) -> tuple[Transfer, ...]:
    return tuple(dict.fromkeys(p for mode in modes for jumps in mode for _, p in jumps))
