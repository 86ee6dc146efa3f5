"""Where observed jumps land, among all that a pattern allows from their states."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....analytic.solver.index import Index
from ....models.arrays import Floats, Ints
from ....models.chain import Chain
from ....models.patterns import Move, Pattern, Transfer

_KEPT_STATES, _HIGHEST_KEPT = 1024, 4096  # a higher state may have too many jumps to keep


class Landings(NamedTuple):
    """Each jump's `weight`, 0 if the pattern has no such jump.

    The jumps from its state to lower targets have the chance `below`, and it has `chance` itself.
    """

    weight: Floats
    below: Floats
    chance: Floats


def _law(pattern: Pattern, state: int) -> tuple[Floats, Floats, Floats]:
    """Rising targets with their weights and the sums before them. The last is the unlisted rest."""
    jumps = pattern.jumps(state)
    targets, weights = (np.atleast_1d(np.asarray(x, float)) for x in (jumps.targets, jumps.weights))
    real = (weights > 0) & (targets != state)
    targets, places = np.unique(targets[real], return_inverse=True)
    weights = np.r_[np.bincount(places, weights[real]), jumps.rest]
    return np.r_[targets, np.inf], weights, np.r_[0.0, np.cumsum(weights[:-1])]


_kept_law = lru_cache(_KEPT_STATES)(_law)


class TermPatterns:
    """One term's pattern in each mode. `has_choice` is false if no state has two targets."""

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        self._patterns = patterns
        self._moves = [pattern for pattern in patterns if isinstance(pattern, Move)]
        self.has_choice = len(self._moves) < len(patterns)
        self._known: tuple[Floats, Ints] = np.empty((0, 0)), np.empty((0, 0), np.int64)

    def _tables(self, states: Ints) -> tuple[Floats, Ints]:
        """The outflows [mode, state] up to these states, and without a choice the targets."""
        known, size = self._known, int(states.max(initial=0)) + 1
        if known[0].shape[1] < size:
            size += size // 4 * (len(self._patterns) > 1)  # many modes are slow to list again
            outflows = np.array([pattern.outflow(size) for pattern in self._patterns])
            known = self._known = outflows, np.array([move.table(size)[0] for move in self._moves])
        return known

    def outflow(self, modes: Ints, states: Ints) -> Floats:
        """The total weight of the jumps from each state."""
        outflows = self._tables(states)[0]
        return outflows.take(modes * outflows.shape[1] + states)

    def landings(self, modes: Ints, sources: Ints, targets: Ints) -> Landings:
        """Look up the jumps from `sources` to `targets`."""
        outflows, only = self._tables(sources)
        places = modes * outflows.shape[1] + sources
        weight, below, chance = np.zeros((3, len(sources)))
        if not self.has_choice or not len(sources):
            weight = outflows.take(places) * (only.take(places) == targets)
            return Landings(weight, below, np.sign(weight))
        order = np.argsort(places)
        for own in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
            pattern, state = self._patterns[modes[own[0]]], int(sources[own[0]])
            listed, weights, sums = (_kept_law if state <= _HIGHEST_KEPT else _law)(pattern, state)
            if total := sums[-1] + weights[-1]:
                found = np.searchsorted(listed, targets[own])
                exists = (listed[found] == targets[own]) | (listed[found] == np.inf)
                weight[own] = weights[found] * exists
                below[own], chance[own] = sums[found] / total, weight[own] / total
        return Landings(weight, below, chance)


class TermTransfers:
    """The same for several counts without batches, whose states are rows [state, count]."""

    has_choice = False

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        self._patterns = [pattern for pattern in patterns if isinstance(pattern, Transfer)]

    def _table(self, modes: Ints, states: Ints) -> tuple[Ints, Floats]:
        targets, weights = np.empty_like(states), np.empty(len(states))
        for mode in np.unique(modes):
            rows, index = np.flatnonzero(modes == mode), Index(states.shape[1])
            places = index.places(states[rows])
            targets[rows], weights[rows] = (
                x[places] for x in self._patterns[mode].table(index.states)
            )
        return targets, weights

    def outflow(self, modes: Ints, states: Ints) -> Floats:
        return self._table(modes, states)[1]

    def landings(self, modes: Ints, sources: Ints, targets: Ints) -> Landings:
        only, weight = self._table(modes, sources)
        weight *= (only == targets).all(axis=1)
        return Landings(weight, 0 * weight, np.sign(weight))


def patterns_by_term(chain: Chain) -> list[TermPatterns | TermTransfers]:
    """The patterns of each of the chain's terms."""
    kind = TermTransfers if chain.several else TermPatterns
    return [kind(patterns) for patterns in zip(*chain.modes, strict=True)]
