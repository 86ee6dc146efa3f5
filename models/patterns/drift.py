"""What the formulas of transfers prove of all states: tops, and lines above the drift of moments.

A gauge is a product of counts, or a power of their weighted sum. Its drift under a jump is the
weight times the gauge's change. See "The solver" in docs/theory-networks.md.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..formulas.exact import Exact
from ..formulas.expression import Expression
from ..formulas.trees import VARIABLE, Tree, count, place_of
from ..rounding import UPWARD
from .batched import Batched
from .batches import Batch, Geometric
from .drift_envelopes import (
    Monomial,
    Polynomial,
    Products,
    Tops,
    above,
    degree,
    multiplied_out,
    ranges,
    sum_above,
    summed,
)
from .moves import Move
from .pattern import Masked, Pattern
from .replacement import Replace
from .transfers import Transfer

_FURTHEST_GUARD, _GUESSES = 10**12, 1000
_MOST_GAUGES = 128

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


def _sized(tops: Tops) -> Tops:
    """The size of a batch is one more count."""
    return (*tops, math.inf)


def _change_tree(pattern: Transfer, gauge: Tree) -> Tree:
    after = _put(gauge, {place: to.tree for place, to in pattern.to})
    return 0.0 if after == gauge else ("-", after, gauge)


@lru_cache(maxsize=8192)
def _change(pattern: Transfer, gauge: Tree) -> Products:
    return multiplied_out(_change_tree(pattern, gauge))


@lru_cache(maxsize=8192)
def _drift(pattern: Transfer, gauge: Tree) -> Products:
    return multiplied_out(("*", pattern.weight.tree, _change_tree(pattern, gauge)))


def _may_rise(change: Products, tops: Tops) -> bool:
    most = sum_above(change, _sized(tops))
    return most is None or any(value > 0 for value in most.values())


def _rises(pattern: Transfer, gauge: Tree, tops: Tops) -> bool:
    return _may_rise(_change(pattern, gauge), tops)


def _landing(pattern: Transfer, place: int, to: Tree, tops: Tops) -> float:
    """The most that the jump makes of a count, given that its weight may vanish from some level."""
    box = [(0.0, top) for top in tops] + [
        (1.0, (pattern.batch and pattern.batch.largest) or np.inf)
    ]
    low, high = 0, _FURTHEST_GUARD  # the least such level is above `low`, and not above `high`
    while high - low > 1:
        levels = np.unique(np.geomspace(low + 1, high, _GUESSES).round())
        own = [*box[:place], (levels, np.inf), *box[place + 1 :]]
        shut = np.broadcast_to(ranges(pattern.weight.tree, own)[1] <= 0, levels.shape)
        if not shut.any():
            break
        high, low = int(levels[shut][0]), int(levels[: shut.argmax()].max(initial=low))
        box[place] = (0.0, high - 1.0)
    return float(np.floor(ranges(to, box)[1] + 1e-6))


@lru_cache(maxsize=64)
def _guarded(patterns: tuple[Transfer, ...], tops: Tops) -> Tops:
    """For each count without a top, the most that any jump raises it to."""
    found = [0.0 if top == math.inf else top for top in tops]
    for pattern in patterns:
        for place, to in pattern.to:
            if found[place] < tops[place] and _rises(pattern, count(place), tops):
                found[place] = max(found[place], _landing(pattern, place, to.tree, tops))
    return tuple(found)


def _sum_of(weights: Sequence[int]) -> Tree:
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
def _unraised(
    patterns: tuple[Transfer, ...], tops: Tops, among: tuple[bool, ...]
) -> tuple[int, ...]:
    """Whole weights on some of the counts `among`, whose sum none of the jumps is seen to raise."""
    changes: dict[object, Floats] = {}
    for number, pattern in enumerate(patterns):
        for place, _ in pattern.to:
            for key, size in _change(pattern, count(place)).items():
                changes.setdefault((number, key), np.zeros(len(tops)))[place] = float(size)
    rows, used = np.reshape([*changes.values()], (-1, len(tops))), np.array(among)
    while (alone := (rows[(rows[:, used] >= 0).all(axis=1)] > 0).any(axis=0) & used).any():
        used &= ~alone
    weights = used.astype(np.int64)
    if (rows @ weights > 0).any():
        weights[used] = _programmed(rows[:, used])
    gauge = _sum_of(weights.tolist())
    proven = not any(_rises(pattern, gauge, tops) for pattern in patterns)
    return tuple((weights * proven).tolist())


def _patterns(modes: Modes) -> tuple[Transfer, ...]:
    return tuple(dict.fromkeys(p for mode in modes for jumps in mode for _, p in jumps))


def tops_of(modes: Modes, known: Sequence[int | None], starts: Ints) -> Tops:
    """What no count passes from the `starts[state, count]`: by guards, and by conserved sums."""
    patterns, first = _patterns(modes), starts.max(axis=0).tolist()
    tops = tuple(
        math.inf if x is None or n > x else float(x) for x, n in zip(known, first, strict=True)
    )
    while math.inf in tops:
        found = np.maximum(_guarded(patterns, tops), first)
        if np.isinf(found).any():
            weights = np.array(_unraised(patterns, tops, (True,) * len(tops)), dtype=float)
            most = (starts * weights).sum(axis=1).max() * UPWARD
            found[weights > 0] = np.minimum(found[weights > 0], most // weights[weights > 0])
        if np.isinf(found).sum() == tops.count(math.inf):
            break
        tops = tuple(found.tolist())
    return tops


def size_norm(batch: Batch, power: int, past: int = 0) -> float:
    """A bound on the `power`-th root of the mean of size^power, among the sizes above `past`."""
    chance, norm = float(batch.tail(past + 1)), math.inf
    if power <= 2 and chance > 1e-280:
        first, second = (float(x[0]) / chance for x in batch.excess(np.array([float(past)])))
        square = 2 * second + (2 * past - 1) * first + past**2 if second < math.inf else math.inf
        norm = (past + first if power == 1 else math.sqrt(square)) * (1 + 1e-6)
    elif isinstance(batch, Geometric):  # it has no memory, and this is its rising factorial moment
        norm = (past + math.factorial(power) ** (1 / power) / (1 - batch.q)) * (1 + 1e-6)
    return min(norm, batch.largest or math.inf)


def _averaged(drift: Polynomial | None, batch: Batch, place: int) -> Polynomial | None:
    """The mean over the size, which is the count at that place."""
    terms = []
    for monomial, value in (drift or {}).items():
        if power := monomial.count(place):
            value *= (size_norm(batch, power) if value > 0 else batch.mean / UPWARD) ** power
        terms.append((monomial[: len(monomial) - power], max(value, -1e100)))
    return None if drift is None or any(x == math.inf for _, x in terms) else summed(terms)


def _absorbed(drift: Polynomial, power: int) -> Polynomial:
    """A rise like x^2 of more than that `power` is traded for half of a brake like -x^3."""
    drift, terms = dict(drift), list[tuple[Monomial, float]]()
    for key in sorted(drift, key=len):
        term = key, drift[key]
        for brake in drift if len(key) > power and drift[key] > 0 else ():
            more = Counter(brake) - Counter(key)  # it must be the rise times a power of one count
            if drift[brake] < 0 and len(more) == 1 and more.total() == len(brake) - len(key):
                [(place, gap)] = more.items()
                level = (2 * drift[key] / -drift[brake]) ** (1 / gap) * (1 + 1e-9)
                if place in key and level < 1e15:  # from there on, that half outweighs the rise
                    rest = tuple(x for x in key if x != place)
                    term = rest, drift[key] * level ** key.count(place)
                    drift[brake] /= 2
                    break
        terms.append(term)
    return summed(terms)


def _drift_above(
    jumps: Iterable[tuple[Exact, Transfer]], gauge: Tree, power: int, tops: Tops
) -> Polynomial | None:
    """Terms of different jumps cancel exactly, unless they have different batches."""
    sums: dict[Batch | None, Products] = {}
    for factor, pattern in jumps:
        total = sums.setdefault(pattern.batch, {})
        for key, size in _drift(pattern, gauge).items():
            total[key] = total[key] + factor * size if key in total else factor * size
    terms: list[tuple[Monomial, float]] = []
    for batch, total in sums.items():
        most = sum_above({key: size for key, size in total.items() if size.terms}, _sized(tops))
        if (most := _averaged(most, batch, len(tops)) if batch else most) is None:
            return None
        terms += most.items()
    return _absorbed(summed(terms), power)


@lru_cache(maxsize=512)
def _drifts(modes: Modes, gauge: Tree, power: int, tops: Tops) -> list[Polynomial] | None:
    """For each rate, a polynomial above the drift in any mode, of a gauge of that degree.

    The jumps that lower the gauge are left out if the others add only terms of a lower degree.
    """
    for fully in (False, True):
        found = [
            [
                _drift_above(
                    (x for x in own if fully or _rises(x[1], gauge, tops)), gauge, power, tops
                )
                for own in rate
            ]
            for rate in map(set, zip(*modes, strict=True))
        ]
        each = [x for rate in found for x in rate]
        highest = max((len(key) for x in each for key in x or () if x and x[key] > 0), default=0)
        if None not in each and highest < power + fully:
            keys = [sorted({key for x in rate for key in x or ()}) for rate in found]
            pairs = zip(keys, found, strict=True)
            return [
                {k: max((x or {}).get(k, 0.0) for x in rate) for k in own} for own, rate in pairs
            ]
    return None


class Lines(NamedTuple):
    """Under rate g, gauge i drifts by at most the sum of `slopes[g, i, j]` times gauge j.

    Gauge 0 is the number 1. Only the diagonal has negative slopes.
    """

    gauges: list[Monomial]
    slopes: Floats


def _chord(brake: float, power: int, lower: int, scale: float) -> tuple[float, float]:
    """The level and the slope of a line in x^lower above brake * x^power, where brake < 0."""
    slope = brake * scale ** (power - lower)
    return -slope * scale**lower * UPWARD, slope / UPWARD


def product_lines(modes: Modes, wanted: Monomial, tops: Tops, scales: Floats) -> Lines | None:
    """Lines for a product of counts, which is gauge 1, and for all that its drift depends on.

    A brake like -x^3 on x^2 is replaced by its chord -s (x^2 - s^2), with s from the `scales`.
    """
    gauges, entries = [(), wanted], []
    for row, gauge in enumerate(gauges):
        tree = reduce(lambda x, y: ("*", x, y), map(count, gauge)) if gauge else 0.0
        drifts = _drifts(modes, tree, len(gauge), tops) if gauge else []
        if drifts is None or len(gauges) > _MOST_GAUGES:
            return None
        for rate, drift in enumerate(drifts):
            for key, value in drift.items():
                if value > 0 or key == gauge:
                    gauges += [key] * (key not in gauges)
                    entries.append((rate, row, gauges.index(key), value))
                elif len(key) > len(gauge) and len({*key, *gauge}) == 1:
                    level, slope = _chord(value, len(key), len(gauge), scales[key[0]])
                    entries += [(rate, row, row, slope), (rate, row, 0, level)]
    slopes = np.zeros((len(modes[0]), len(gauges), len(gauges)))
    for rate, row, column, value in entries:
        slopes[rate, row, column] += value
    return Lines(gauges, slopes)


def sum_weights(modes: Modes, tops: Tops) -> Iterator[tuple[int, ...]]:
    """Weights on the counts without a top, whose sum may have a line. None is given twice.

    The first sum is raised by no jump whose weight is faster than linear, and the second by none
    whose weight is unbounded. The last is the plain sum, in which different jumps may cancel.
    """
    patterns, free, given = _patterns(modes), tuple(top == math.inf for top in tops), set()
    for slow in (1, 0, math.inf):
        fast = tuple(p for p in patterns if degree(above(p.weight.tree, _sized(tops))) > slow)
        if (weights := _unraised(fast, tops, free)) not in given:
            given.add(weights)
            yield weights


def sure_moments(modes: Modes, tops: Tops) -> float:
    """An order below which all moments are finite, or 0. It is quick, as it takes no powers.

    Some sum of all the counts must rise only by a constant or a batch, at a linear rate at most.
    """
    weights, order = next(sum_weights(modes, tops)), math.inf
    if any(top == math.inf and not weight for top, weight in zip(tops, weights, strict=True)):
        return 0.0
    for pattern in _patterns(modes):  # those with a faster weight do not raise the sum
        rise = sum_above(_change(pattern, _sum_of(weights)), _sized(tops))
        keys = {key for key, value in (rise or {}).items() if value > 0}
        if rise is None or keys - {(), (len(tops),)}:
            return 0.0
        if pattern.batch and keys - {()}:
            order = min(order, pattern.batch.tail_index)
    return order


def _braked(drift: Polynomial, weights: Sequence[int], power: int, scales: Floats) -> Polynomial:
    """A polynomial above the drift, with a chord of that degree for each brake like -x^2 y."""
    terms: list[tuple[Monomial, float]] = []
    for key, value in drift.items():
        if value < 0 and len(key) > power and share_of(key, weights):
            [(place, own)] = Counter(key).most_common(1)
            rest = tuple(x for x in key if x != place)
            if (lower := power - len(rest)) > 0:
                keys = rest, tuple(sorted(rest + (place,) * lower))
                terms += zip(keys, _chord(value, own, lower, scales[place]), strict=True)
                continue
        terms.append((key, value))
    return summed(terms)


def sum_slopes(
    modes: Modes, weights: Sequence[int], power: int, tops: Tops, scales: Floats
) -> Floats | None:
    """The `slopes` of `Lines` whose gauge j is the j-th power of the weighted sum."""
    slopes, used = np.zeros((len(modes[0]), power + 1, power + 1)), int(np.count_nonzero(weights))
    for row in range(1, power + 1):
        drifts = _drifts(modes, ("^", _sum_of(weights), float(row)), row, tops)
        if drifts is None:
            return None
        for rate, drift in enumerate(_braked(own, weights, row, scales) for own in drifts):
            shares = {key: share_of(key, weights) for key in drift if len(key) == row}
            falls = [drift[key] / share for key, share in shares.items() if share]
            if len(falls) == math.comb(used + row - 1, row):  # only if all of its products do
                slopes[rate, row, row] = min(max(falls) / UPWARD**2, 0.0)
            for key, value in drift.items():
                if value > 0:
                    if not (share := share_of(key, weights)):
                        return None
                    slopes[rate, row, len(key)] = max(slopes[rate, row, len(key)], value / share)
    return slopes


def share_of(monomial: Monomial, weights: Sequence[int]) -> float:
    """Its coefficient in the power of the weighted sum that has its degree, rounded down."""
    orders = math.prod(map(math.factorial, Counter(monomial).values()))
    ways = math.factorial(len(monomial)) // orders
    return ways * math.prod(weights[place] for place in monomial) / UPWARD
