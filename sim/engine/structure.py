"""What is certain of coupled pairs, on which rigorous limits at small distances rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import InputError
from ...models.formulas.growth import increments
from ...models.patterns import Move, Pattern, Replace
from ...models.rates.forms import constant
from .jumps import GROUP, LISTED, MOVE, kind_of

_LISTED = 256


def _moves_in_order(move: Move) -> bool:
    """Copies share one number, so it is enough that no neighbours pass each other.

    Both may jump, or the one with the larger weight alone.
    """
    whole = move.top is not None and move.top <= _LISTED
    targets, weights = move.table(move.top + 1 if move.top is not None and whole else _LISTED + 1)
    below, above = np.arange(len(targets) - 1), np.arange(1, len(targets))
    both = (np.minimum(weights[below], weights[above]) == 0) | (targets[below] <= targets[above])
    # Weights that only round alike may differ, unless they are a constant.
    even = not isinstance(move.weight.tree, tuple)
    lower = (targets[below] <= above) | (even & (weights[above] > 0))
    upper = (targets[above] >= below) | (even & (weights[below] > 0))
    if not (both & lower & upper).all():
        return False
    (far,) = move.far(_LISTED)
    steps = 0 <= far.shortest <= far.longest <= 1 or -1 <= far.shortest <= far.longest <= 0
    rising = far.shortest == far.longest or increments(move.to.tree, _LISTED).range()[0] >= 0
    return whole or steps or (even and rising)


def _keeps_order(pattern: Pattern) -> bool:
    kind = kind_of(pattern)
    if kind == MOVE:
        assert isinstance(pattern, Move)
        return _moves_in_order(pattern)
    return kind == GROUP or (
        kind != LISTED and isinstance(pattern, Replace) and not pattern.only_empty
    )


def keeps_order(chain: Chain) -> bool:
    """Whether it is shown that the lower copy of a pair never passes the higher one."""
    terms = [(rate, mode[k]) for mode in chain.modes for k, rate in enumerate(chain.rates)]
    try:
        return all(rate.constant == 0 or _keeps_order(pattern) for rate, pattern in terms)
    except InputError:  # at a state that no path reaches
        return False


class Resets(NamedTuple):
    """A chain without the terms that send all states to one, and the chance that none has come.

    Such a term joins any pair. So a distance between two starts is that of `rest`, times that
    chance, which lies from `least` to `most` at each time.
    """

    rest: Chain
    least: Floats
    most: Floats


def _reset_weight(patterns: set[Pattern]) -> float:
    pattern = next(iter(patterns))
    if len(patterns) > 1 or kind_of(pattern) != MOVE:
        return 0.0
    assert isinstance(pattern, Move)
    weight = pattern.weight.tree
    return 0.0 if isinstance(pattern.to.tree, tuple) or isinstance(weight, tuple) else float(weight)


def resets_of(chain: Chain, times: Floats) -> Resets:
    weights = np.array([_reset_weight(set(term)) for term in zip(*chain.modes, strict=True)])
    rates = tuple(
        constant(0) if weight else rate for weight, rate in zip(weights, chain.rates, strict=True)
    )
    count, error = (part @ weights for part in chain.pieces(float(times[-1])).integral(times))
    error += 1e-12 * count
    return Resets(
        replace(chain, rates=rates), np.exp(-count - error), np.exp(np.minimum(error - count, 0))
    )
