"""Lines above the drift of moments, proven for all states from the formulas of transfers.

`changes.py` defines a gauge and its drift. See "The solver" in docs/theory-networks.md.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..formulas.exact import Exact
from ..formulas.trees import Tree, count
from ..rounding import UPWARD
from .batches import Batch, Geometric
from .changes import (
    Modes,
    change_of,
    drift_of,
    patterns_of,
    rises,
    unraised_weights,
    weighted_sum,
    with_batch_size,
)
from .drift_envelopes import (
    Monomial,
    Polynomial,
    Products,
    Tops,
    above,
    degree,
    sum_above,
    summed,
)
from .transfers import Transfer

_MOST_GAUGES = 128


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
        for key, size in drift_of(pattern, gauge).items():
            total[key] = total[key] + factor * size if key in total else factor * size
    terms: list[tuple[Monomial, float]] = []
    for batch, total in sums.items():
        most = sum_above(
            {key: size for key, size in total.items() if size.terms}, with_batch_size(tops)
        )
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
                    (x for x in own if fully or rises(x[1], gauge, tops)), gauge, power, tops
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
    patterns, free, given = patterns_of(modes), tuple(top == math.inf for top in tops), set()
    for slow in (1, 0, math.inf):
        fast = tuple(
            p for p in patterns if degree(above(p.weight.tree, with_batch_size(tops))) > slow
        )
        if (weights := unraised_weights(fast, tops, free)) not in given:
            given.add(weights)
            yield weights


def sure_moments(modes: Modes, tops: Tops) -> float:
    """An order below which all moments are finite, or 0. It is quick, as it takes no powers.

    Some sum of all the counts must rise only by a constant or a batch, at a linear rate at most.
    """
    weights, order = next(sum_weights(modes, tops)), math.inf
    if any(top == math.inf and not weight for top, weight in zip(tops, weights, strict=True)):
        return 0.0
    for pattern in patterns_of(modes):  # those with a faster weight do not raise the sum
        rise = sum_above(change_of(pattern, weighted_sum(weights)), with_batch_size(tops))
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
        drifts = _drifts(modes, ("^", weighted_sum(weights), float(row)), row, tops)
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
