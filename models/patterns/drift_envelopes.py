"""Polynomials that lie above a formula in several counts, wherever each is from 0 to its top."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError
from ..formulas.exact import ONE, Exact
from ..formulas.intervals import ON_INTERVALS, around
from ..formulas.products import products
from ..formulas.trees import Tree, count, fold, operations_in, place_of, places_in
from ..rounding import UPWARD

Tops = tuple[float, ...]  # by count; inf where there is none
Monomial = tuple[int, ...]  # the places of its factors, in order
Polynomial = dict[Monomial, float]  # in the counts without a top
Products = dict[tuple[Tree, ...], Exact]  # a sum: the factors of each term, and its coefficient

_HIGHEST_POWER = 8
_TANGENT = 1e6  # where a line touches a root or a logarithm
_NO_TIME = count(-1)
_MOST_BOXES, _MOST_SPLITS = 4096, 40


def ranges(tree: Tree, box: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Limits on the values, with each count between its two ends. These may be arrays."""
    with np.errstate(all="ignore"):
        low, high = fold(tree, list(box), around, ON_INTERVALS)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


@lru_cache(maxsize=16384)
def greatest(tree: Tree, tops: Tops, sign: int = 1) -> float:
    """An upper bound on `sign` times the tree."""
    low, high = ranges(tree, [(0.0, top) for top in tops])
    return float(high if sign > 0 else -low)


def _near_pole(tree: Tree, boxes: Floats) -> Bools:
    """Whether a division by 0 may make the tree infinite, in each of `boxes[count, end, box]`."""
    near = np.zeros(boxes.shape[2], bool)
    if not isinstance(tree, tuple) or "/" not in operations_in(tree):
        return near
    box, parts = [(low, high) for low, high in boxes], [_near_pole(x, boxes) for x in tree[1:]]
    if tree[0] == "if":
        low, high = ranges(tree[1], box)
        parts = [parts[1] & (high >= 0), parts[2] & (low < 0)]
    elif tree[0] == "/":
        low, high = ranges(tree[2], box)
        near |= (low <= 0) & (high >= 0)
    return np.asarray((near | np.any(parts, axis=0)) & np.isinf(ranges(("abs", tree), box)[1]))


@lru_cache(maxsize=256)
def may_have_pole(tree: Tree, tops: Tops) -> bool:
    """Whether it may at any state. Boxes in doubt are split, which clears if(n > 0, 1 / n, 0)."""
    boxes = np.array([[[0.0], [top]] for top in tops])
    for place in sorted(places_in(tree)) * _MOST_SPLITS:
        boxes = boxes[:, :, _near_pole(tree, boxes)]
        if not 0 < boxes.shape[2] <= _MOST_BOXES:
            break
        low, high = boxes[place].copy()
        middle, upper = np.minimum(2 * low, np.floor((low + high) / 2)), boxes.copy()
        boxes[place, 1], upper[place, 0] = middle, middle + 1
        boxes = np.concatenate([boxes, upper[:, :, middle < high]], axis=2)
    return bool(places_in(tree)) and boxes.shape[2] > 0


def multiplied_out(tree: Tree) -> Products:
    """The tree as a sum in which equal products have met; as it is, if they are too many."""
    try:
        return {fixed + own: x for (fixed, own), x in products(tree, _NO_TIME, True).items()}
    except InputError:
        return {(tree,): ONE}


def summed(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
    """The coefficients are rounded up."""
    total: Polynomial = {}
    for monomial, value in terms:
        if value:
            above = value * UPWARD if value > 0 else value / UPWARD
            total[monomial] = total.get(monomial, 0.0) + above
    return total


def _plus(*parts: Polynomial | None) -> Polynomial | None:
    return None if None in parts else summed(x for part in parts for x in (part or {}).items())


def _times(first: Polynomial | None, second: Polynomial | None) -> Polynomial | None:
    if first == {} or second == {}:
        return {}
    if first is None or second is None:
        return None
    pairs = ((u, x, v, y) for u, x in first.items() for v, y in second.items())
    found = summed((tuple(sorted(u + v)), x * y) for u, x, v, y in pairs)
    return found if len(found) <= 1000 and degree(found) <= _HIGHEST_POWER else None


def _larger(first: Polynomial | None, second: Polynomial | None) -> Polynomial | None:
    if first is None or second is None:
        return None
    return {key: max(first.get(key, 0.0), second.get(key, 0.0)) for key in first | second}


def degree(polynomial: Polynomial | None) -> float:
    """It is inf for None, which stands for no polynomial at all."""
    return math.inf if polynomial is None else max(map(len, polynomial), default=0)


def _is_whole(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return tree % 1 == 0 and around(tree)[0] == tree
    return len(tree) == 1 or (tree[0] in ("+", "-", "*") and all(map(_is_whole, tree[1:])))


@lru_cache(maxsize=16384)
def above(tree: Tree, tops: Tops, sign: int = 1, finite: bool = True) -> Polynomial | None:
    """A polynomial without negative coefficients that is at least `sign` times the tree.

    If `finite`, it need hold only where the tree is finite. None where none is found.
    """
    if (most := greatest(tree, tops, sign)) < math.inf:
        return {(): most} if most > 0 else {}

    def part(x: Tree, side: int = sign) -> Polynomial | None:
        return above(x, tops, side, finite)

    match tree:
        case (str(),):
            return {(place_of(tree),): 1.0}
        case ("+" | "-" as name, x, y):
            return _plus(part(x), part(y, sign if name == "+" else -sign))
        case ("*", x, y):
            return _plus(_times(part(x, 1), part(y)), _times(part(x, -1), part(y, -sign)))
        case ("/", 1.0, y):
            return {(): 1.0 + 1e-15} if finite and _is_whole(y) else None
        case ("/", x, y):
            return part(("*", x, ("/", 1.0, y)))
        case ("abs", x):
            return _larger(part(x, 1), part(x, -1))
        case ("floor", x):
            return _plus(part(x), {(): 1.0} if sign < 0 else {})
        case ("if", _, x, y):
            return _larger(part(x), part(y))
        case ("min" | "max" as name, x, y):
            both = above(x, tops, sign, False), above(y, tops, sign, False)
            return _larger(*both) if (name == "max") == (sign > 0) else min(both, key=degree)
        case ("sqrt", x):
            return part(("^", x, 0.5))
        case ("log", x) if sign > 0:
            return _plus({(): math.log(_TANGENT)}, _times({(): 1 / _TANGENT}, part(x)))
        case ("^", x, float(power)) if 0 < power <= _HIGHEST_POWER:
            size, whole = part(("abs", x)), math.floor(power)
            if power == whole and around(power)[0] != power:
                return None
            rest: Polynomial | None = {(): 1.0}
            if power > whole:
                scale = _TANGENT ** (power - whole)
                rest = _plus({(): scale}, _times({(): scale / _TANGENT}, size))
            return reduce(_times, [size] * whole, rest)
    return None


def _is_free(factor: Tree, tops: Tops) -> bool:
    return isinstance(factor, tuple) and len(factor) == 1 and tops[place_of(factor)] == math.inf


def _term_above(factors: tuple[Tree, ...], size: float, tops: Tops) -> Polynomial | None:
    match factors:  # a queue beyond the servers is its count, less something bounded
        case (("max", x, y),) if size < 0 and greatest(factors[0], tops) == math.inf:
            larger = x if greatest(x, tops) == math.inf else y
            return _times({(): -size}, sum_above(multiplied_out(("-", 0.0, larger)), tops))
    free = tuple(sorted(place_of(x) for x in factors if isinstance(x, tuple) and _is_free(x, tops)))
    others, sign = [x for x in factors if not _is_free(x, tops)], 1 if size > 0 else -1
    if not others:
        return {free: size}
    rest: Tree = reduce(lambda x, y: ("*", x, y), others)
    most = greatest(rest, tops, sign)
    return _times({free: abs(size)}, {(): most} if most < math.inf else above(rest, tops, sign))


def sum_above(terms: Products, tops: Tops) -> Polynomial | None:
    """A polynomial that is at least the sum. It keeps the negative terms that it can."""
    return _plus(*(_term_above(key, float(size), tops) for key, size in terms.items()))
