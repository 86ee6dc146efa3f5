"""What is counted of a scenario's paths: the sum of its counts, each count, `of` and `until`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..models.arrays import Floats, Ints
from ..models.errors import InputError, located, quoted
from ..models.formulas.expression import Expression
from ..models.formulas.trees import places_in
from ..models.patterns.transfers import named
from ..models.scenarios.scenario import Scenario
from .tally import Tally, Values


def _distinct(states: Ints) -> tuple[Ints, Ints]:
    """Of `states[count, sample]`: a sample of each distinct state, and which one each sample is."""
    low = states.min(axis=1, keepdims=True)
    shape = (states.max(axis=1) - low[:, 0] + 1).tolist()
    if len(shape) > 16 or math.prod(shape) > 2**62:
        return np.unique(states, return_index=True, return_inverse=True, axis=1)[1:]
    codes = np.ravel_multi_index(tuple(states - low), shape)
    if math.prod(shape) > 16 * len(codes):
        return np.unique(codes, return_index=True, return_inverse=True)[1:]
    table = np.full(math.prod(shape), -1)
    table[codes] = np.arange(len(codes))
    samples = table[table >= 0]
    table[codes[samples]] = np.arange(len(samples))
    return samples, table[codes]


def _values(formula: Expression, counts: Sequence[str], states: Ints) -> Floats:
    """Exact values are slow, so each is worked out once. Raises InputError if one is not finite."""
    if not states.size:
        return np.empty(0)
    samples, which = _distinct(states[places_in(formula.tree) or [0]])
    values = formula.at_states(states[:, samples].T) + 0.0  # no -0
    for bad in np.flatnonzero(~(np.abs(values) < 1e100))[:1]:
        raise InputError(
            f"{quoted(formula.text)} is {values[bad]:g} at {named(counts, states[:, samples[bad]])}"
            ", which a path reached; make it finite and below 1e100 there, as with if(...)"
        )
    return values[which.ravel()]


class Readings:
    """The numbers that are read off each state, in a fixed order, and the tally that they make."""

    def __init__(self, scenario: Scenario) -> None:
        self._times, self._counts = scenario.times, scenario.chain.shown
        self._several = scenario.chain.several
        self._formulas = {} if scenario.counts_all else {"of": scenario.quantity}
        self._formulas |= {"until": scenario.reached} if scenario.reached else {}

    def __len__(self) -> int:
        return (len(self._counts) > 1) + len(self._counts) + len(self._formulas)

    def at(self, states: Ints) -> Iterator[Values]:
        """Each reading of `states[shown count, sample]`."""
        if len(states) > 1:
            yield states.sum(axis=0)
        yield from states
        for key, formula in self._formulas.items():
            with located(key):
                values = _values(formula, self._counts, states)
            yield values

    def joined(self, tallies: Sequence[Tally], events: int) -> Tally:
        """One tally from that of each reading."""
        first = len(tallies) - len(self._formulas)
        parts = dict(zip(self._counts, tallies[first - len(self._counts) : first], strict=True))
        formulas = dict(zip(self._formulas, tallies[first:], strict=True))
        return replace(
            tallies[0], events=events, parts=parts if self._several else {}, formulas=formulas
        )

    def tally(self, states: Ints, events: int = 0) -> Tally:
        """Count `states[shown count, path, time]`."""
        readings = self.at(states.reshape(len(states), -1))
        tallies = [Tally.of(self._times, each.reshape(states.shape[1:])) for each in readings]
        return self.joined(tallies, events)
