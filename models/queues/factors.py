"""A rate in t and counts as terms of a generator, whose factors must each be 0 or more.

Every form that is tried here equals the formula exactly. So samples may choose among them, and
the scenario then proves the signs of the chosen one, as it does for any rate and weight.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..formulas.exact import Exact, Number
from ..formulas.expression import Expression
from ..formulas.intervals import ON_INTERVALS, around
from ..formulas.parser import Parameters, leaf, node_of, substituted, tree_of
from ..formulas.products import COUNTS, TIME, grouped, products
from ..formulas.rewriting import tamed
from ..formulas.trees import VARIABLE, Tree, fold, variables_of
from ..rounding import significant

Pair = tuple[Tree, Tree]  # a factor in t, and one in the counts
_TIMES = np.unique(np.r_[np.linspace(0, 50, 1001), np.geomspace(1e-6, 1e9, 1001)])
_STATES = np.r_[np.arange(1024.0), 2.0 ** np.arange(10, 40)]


@cache
def _states(counts: int) -> Floats:
    """Sample states [count, state], the smallest first. Several counts are scattered below each."""
    if counts == 1:
        return _STATES[None]
    shares = np.random.default_rng(0).random((counts, len(_STATES))) ** 2
    return np.floor(shares * (2 + _STATES / 8))


def _signs(tree: Tree, points: Floats) -> Floats:
    """1 or -1 where the sign is sure, and 0 elsewhere. `points` are [variable, point]."""
    with np.errstate(all="ignore"):
        low, high = fold(tamed(tree), [(x, x) for x in points], around, ON_INTERVALS)
    return np.zeros(points.shape[1]) + (low > 0) - (high < 0)


class _Samples(NamedTuple):
    """States, with the sign of the jump's own weight in each."""

    states: Floats
    active: Floats

    def signs(self, tree: Tree) -> Floats:
        return _signs(tree, self.states) * self.active


def _first(signs: Floats, sign: int) -> int:
    return int(np.r_[signs == sign, True].argmax())


def _minus(tree: Tree) -> Tree:
    return node_of("-", 0.0, tree)


def _upright(pairs: list[Pair], samples: _Samples) -> tuple[list[Pair], int]:
    """The pairs, with both signs turned where that helps; and how many samples are then sound."""
    turned, times, states = [], len(_TIMES), len(_STATES)
    for f, g in pairs:
        in_time, in_states = _signs(f, _TIMES[None]), samples.signs(g)
        sign = -1 if _first(in_states, -1) < _first(in_states, 1) else 1
        turned.append((f, g) if sign > 0 else (_minus(f), _minus(g)))
        times, states = min(times, _first(in_time, -sign)), min(states, _first(in_states, -sign))
    return turned, times * states


def _simplest(end: float) -> float:
    """The short decimal or fraction that an enclosure's end is but for rounding, if any."""
    if not np.isfinite(end):
        return end
    for near in (significant(end, 12), Number(Exact.of(Fraction(end).limit_denominator(10**5)))):
        if abs(near - end) <= 1e-14 * abs(end):
            return near
    return end


def _shifted(pairs: list[Pair], samples: _Samples) -> list[Pair]:
    """Measure each factor in t from its least value, or from its greatest where g is negative.

    What is left over is the least that the formula can be, if the factors are independent.
    """
    parts: list[Pair] = []
    rest: list[Tree] = []
    for f, g in pairs:
        if not isinstance(f, tuple):
            rest.append(node_of("*", f, g))
            continue
        ends = Expression("", f).ranges(0.0, 1e12)
        low, high = (_simplest(float(end)) for end in ends)
        signs = set(samples.signs(g)) - {0}
        for sign in sorted(signs or {1}):
            end = low if sign > 0 else high
            if not np.isfinite(end):
                return pairs
            end = 0.0 if abs(end) < 1e-14 * (high - low) < np.inf else end
            own = g if len(signs) < 2 else node_of("max" if sign > 0 else "min", g, 0.0)
            parts.append((node_of("-", f, end), own))
            rest += [node_of("*", end, own)] if end else []
    return [*parts, (1.0, reduce(lambda x, y: node_of("+", x, y), rest))] if rest else parts


def _forms(tree: Tree, samples: _Samples) -> Iterator[list[Pair]]:
    def plain(pairs: list[Pair]) -> list[Pair]:
        return [(substituted(f, leaf("t"), VARIABLE), g) for f, g in pairs]

    sums = [products(tree, leaf("t"), fully=False)]
    with suppress(InputError):
        sums.append(products(tree, leaf("t"), fully=True))
    forms = [plain(grouped(terms, side)) for terms in sums for side in (COUNTS, TIME)]
    yield from forms
    yield from (_shifted(pairs, samples) for pairs in forms)


def factors(text: str, weight: Tree, counts: Sequence[str], parameters: Parameters) -> list[Pair]:
    """The rate `text` as a sum of products, for a jump that has that `weight` besides."""
    tree = tree_of(text, {"t": leaf("t"), **variables_of(counts)}, parameters)
    samples = _Samples(states := _states(len(counts)), _signs(weight, states))
    best, _ = max((_upright(form, samples) for form in _forms(tree, samples)), key=lambda x: x[1])
    return best or [(0.0, 1.0)]
