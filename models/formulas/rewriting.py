"""Other forms of a tree that mean the same, but that floating point can enclose closely."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from .exact import ON_EXACTS, Undecided, Undefined, exact_of
from .intervals import ON_INTERVALS, around
from .trees import VARIABLE, Tree, fold, operations_in

Exponent = dict[Tree, int]  # a sum of whole multiples of trees
Limits = tuple[Any, Any]  # each a Fraction, or an infinite float
_ANY: Limits = (-math.inf, math.inf)
_MOST_EXPONENTIALS = 16
_LARGE_POWER = 24  # a higher power of a long time may overflow
_LARGEST_POWER = 1e15  # past this, a float may not tell whether a power is odd


def _is_whole(tree: Tree) -> bool:
    return not isinstance(tree, tuple) and around(tree) == (round(tree), round(tree))


def _plus(first: Exponent, second: Exponent, factor: int = 1) -> Exponent:
    sums = {part: first.get(part, 0) + factor * second.get(part, 0) for part in first | second}
    return {part: count for part, count in sums.items() if count}


def _summed(exponent: Exponent) -> Tree:
    terms: list[Tree] = [("*", float(count), part) for part, count in exponent.items()]
    return reduce(lambda x, y: ("+", x, y), terms) if terms else 0.0


def _joined(exponent: Exponent, rest: Tree) -> Tree:
    return ("*", ("exp", _summed(exponent)), rest) if exponent else rest


def _split(tree: Tree, side: int) -> tuple[Exponent, Tree]:
    """(u, r) with tree = exp(u) r. A sum gives up the exponential of its first or last `side`."""
    if not isinstance(tree, tuple) or len(tree) == 1:
        return {}, tree
    name, first, last = tree[0], tree[1], tree[-1]
    if name == "exp":
        return {first: 1}, 1.0
    if name == "^" and not isinstance(first, tuple) and first > 0:
        return {("*", ("log", first), last): 1}, 1.0
    if name == "^" and not isinstance(last, tuple) and _LARGE_POWER < last < _LARGEST_POWER:
        odd = _is_whole(last) and last % 2
        size = ("*", last - 1 if odd else last, ("log", ("abs", first)))
        return {size: 1}, first if odd else 1.0
    if name == "^" and _is_whole(last):
        u, rest = _split(first, side)
        return (
            (_plus({}, u, round(last)), ("^", rest, last))
            if abs(last) <= _LARGE_POWER
            else ({}, tree)
        )
    if name not in ("+", "-", "*", "/"):
        return {}, tree
    (u, r), (v, s) = _split(first, side), _split(last, side)
    if name in "*/":
        return _plus(u, v, 1 if name == "*" else -1), (name, r, s)
    lead = (u or v) if side == 0 else (v or u)
    return lead, (name, _joined(_plus(u, lead, -1), r), _joined(_plus(v, lead, -1), s))


@lru_cache(maxsize=256)
def tamed(tree: Tree) -> Tree:
    """The tree, with ("either", x, y) where another form y of x keeps large exponentials apart.

    So exp(t) / (1 + exp(t)) is also 1 / (exp(-t) + 1), and log(1 + exp(t)) is t + log(exp(-t) + 1).
    """
    if not isinstance(tree, tuple) or len(tree) == 1:
        return tree
    name, own = tree[0], (tree[0], *map(tamed, tree[1:]))
    if name not in ("*", "/", "log"):
        return own
    forms: list[Tree] = []
    for side in (0, 1):
        (u, rest), (v, _) = _split(tree[1], side), _split(tree[-1], side)
        if not u or not v or len(u) + len(v) > _MOST_EXPONENTIALS:
            continue
        if name == "log":
            forms.append(("+", _summed(u), ("log", rest)))
        elif name == "/" or min(*u.values(), *v.values()) < 0:
            forms.append(_joined(*_split(tree, side)))
    return reduce(lambda x, y: ("either", x, y), dict.fromkeys(forms), own)


def _times(x: Limits, y: Limits) -> Limits:
    corners = [a * b if a and b else Fraction(0) for a in x for b in y]
    return min(corners), max(corners)


def _size(x: Limits) -> Limits:
    return max(x[0], -x[1], Fraction(0)), max(-x[0], x[1])


def _inverse(x: Limits) -> Limits:
    if x[0] < 0 or not x[1] > 0:
        return _ANY
    return Fraction(0) if x[1] == math.inf else 1 / x[1], 1 / x[0] if x[0] else math.inf


_ON_LIMITS: dict[str, Callable[..., Limits]] = dict.fromkeys(ON_INTERVALS, lambda *_: _ANY) | {
    "+": lambda x, y: (x[0] + y[0], x[1] + y[1]),
    "-": lambda x, y: (x[0] - y[1], x[1] - y[0]),
    "*": _times,
    "/": lambda x, y: _times(x, _inverse(y)),
    "^": lambda x, y: _times(_size(x), _size(x)) if y == (2, 2) else _ANY,
    "sin": lambda _: (Fraction(-1), Fraction(1)),
    "cos": lambda _: (Fraction(-1), Fraction(1)),
    "exp": lambda x: (Fraction(x[0] >= 0), Fraction(1) if x[1] <= 0 else math.inf),
    "abs": _size,
    "either": lambda x, y: (max(x[0], y[0]), min(x[1], y[1])),
}


def _limits(tree: Tree) -> Limits:
    """Rational limits on the value at all times from 0 on."""

    def number(value: float) -> Limits:
        rational, (low, high) = exact_of(value).rational, around(value)
        return (Fraction(low), Fraction(high)) if rational is None else (rational, rational)

    try:
        return fold(tamed(tree), (Fraction(0), math.inf), number, _ON_LIMITS)
    except OverflowError:  # a huge fraction met an inf
        return _ANY


def _never_rests(tree: Tree) -> bool:
    """Whether the tree is shown to take each value at isolated times only.

    That holds for an analytic function that takes two values, and for its size.
    """
    if not isinstance(tree, tuple) or tree == VARIABLE:
        return tree == VARIABLE
    varying = [part for part in tree[1:] if isinstance(part, tuple)]
    if tree[0] in ("+", "-", "*", "/", "abs") and len(varying) == 1:
        return all(part for part in tree[1:] if tree[0] in "*/") and _never_rests(varying[0])
    if not _is_analytic(tree):
        return False
    times = np.geomspace(1e-6, 1e9, 61)
    with np.errstate(all="ignore"):
        low, high = fold(tree, (times, times), around, ON_INTERVALS)
    return bool(np.max(low) > np.min(high))


def _is_analytic(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return True
    if tree[0] == "^":
        return _is_whole(tree[2]) and _is_analytic(tree[1])
    smooth = ("variable", "+", "-", "*", "/", "sin", "cos", "exp")
    return tree[0] in smooth and all(map(_is_analytic, tree[1:]))


def _plateaus(tree: Tree) -> Iterator[tuple[Tree, Tree, Tree]]:
    """Each (x, y, z) such that the tree is y where x >= 0, and else z, in which nothing varies."""
    if not isinstance(tree, tuple):
        return
    varying = [k for k, part in enumerate(tree) if isinstance(part, tuple)]
    if len(varying) != 1:
        return
    [k] = varying
    if tree[0] in ("min", "max"):
        free, cap = tree[k], tree[3 - k]
        yield ("-", free, cap) if tree[0] == "max" else ("-", cap, free), free, cap
    for x, y, z in _plateaus(tree[k]) if tree[0] != "if" else ():
        yield x, (*tree[:k], y, *tree[k + 1 :]), (*tree[:k], z, *tree[k + 1 :])


def _settled(operand: Tree, whole: bool) -> Tree:
    """The operand of a step, moved clear of each tie at which a cap holds it.

    The step is at 0, or at every `whole` number. So floor(10 min(t, 0.7)) is seen to stay at 7.
    """
    for x, free, capped in _plateaus(operand):
        with np.errstate(all="ignore"), suppress(Undefined, Undecided):
            low, high = fold(capped, None, around, ON_INTERVALS)
            if np.floor(low) < np.floor(high) if whole else low < 0 <= high:
                value = fold(capped, None, exact_of, ON_EXACTS)
                level = float(value.floor()) if whole else -float(value.sign() < 0)
                if abs(level) < 1e15:
                    return ("if", x, _settled(free, whole), level + 0.5)
    return operand


@lru_cache(maxsize=256)
def untied(tree: Tree) -> Tree:
    """A tree that differs at isolated times only, where a step touches its operand's extreme.

    So floor(3 + 2 sin(t)) never is 5, and no rounding hides when it is 4.
    """
    if not isinstance(tree, tuple) or not {"floor", "if"} & operations_in(tree):
        return tree
    name, own = tree[0], (tree[0], *map(untied, tree[1:]))
    if name not in ("floor", "if"):
        return own
    own, (low, high) = (name, _settled(own[1], name == "floor"), *own[2:]), _limits(tree[1])
    if name == "if":
        return own[2] if low >= 0 else own[3] if high <= 0 and _never_rests(tree[1]) else own
    if abs(high) < 1e15:
        top = math.ceil(high) - 1 if _never_rests(tree[1]) else math.floor(high)
        own = ("min", own, float(top))
    return ("max", own, float(math.floor(low))) if abs(low) < 1e15 else own
