"""The pattern of a chain of several counts: one jump from each state, which may change them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from ..arrays import Floats, Ints
from ..errors import GuaranteeError, InputError, LimitError, quoted
from ..formulas.expression import Expression
from .batches import Batch
from .pattern import Pattern, weighted

MAX_COUNT = 10**15


def named(counts: Sequence[str], state: Sequence[float] | Ints) -> str:
    """A state in words, like "first = 2, second = 0". Of many counts, those at 0 are left out."""
    pairs = [(name, n) for name, n in zip(counts, state, strict=True) if n or len(counts) < 5]
    return ", ".join(f"{name} = {n:.15g}" for name, n in pairs) or "the empty state"


@dataclass(frozen=True)
class Transfer(Pattern):
    """With `weight`, each count whose place is listed in `to` takes the value given with it.

    All formulas are in the `counts` before the jump. With a `batch`, those of `to` may also name
    its size, as one more count after the others.
    """

    counts: tuple[str, ...]
    to: tuple[tuple[int, Expression], ...]
    weight: Expression
    batch: Batch | None = None

    @property
    def size_law(self) -> Batch | None:
        return self.batch

    def table(self, states: Ints, size: int = 1) -> tuple[Ints, Floats]:
        """Target and weight of each of `states[state, count]`, for a batch of that `size`.

        A state without a jump has itself and 0. The weight leaves out the chance of the size.
        Raises InputError for a weight that is negative or not finite, or a target that is no state.
        """
        weights, targets = self.weight.at_states(states), states.copy()
        for bad in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
            raise InputError(
                f"the weight {quoted(self.weight.text)} is {weights[bad]:g} at "
                f"{named(self.counts, states[bad])}; a weight must be finite and 0 or more"
            )
        active = np.flatnonzero(weights)
        sized = np.c_[states[active], np.full(len(active), size)]
        for place, to in self.to:
            values = to.at_states(sized)
            with np.errstate(invalid="ignore"):
                whole = np.abs(values - np.round(values)) <= 1e-9
            for bad in np.flatnonzero(~(whole & (values >= 0) & (values <= MAX_COUNT)))[:1]:
                self.refuse(place, states[active[bad]], values[bad])
            targets[active, place] = np.round(values)
        return targets, np.where((targets == states).all(axis=1), 0.0, weights)

    def refuse(self, place: int, state: Sequence[int] | Ints, value: float) -> NoReturn:
        """Raise the error for a jump from `state` that takes a count to a value it cannot have."""
        name, source = self.counts[place], named(self.counts, state)
        if value > MAX_COUNT:
            raise LimitError(f"from {source}, '{name}' passes the limit of {MAX_COUNT:.0e}")
        remedy = "a count is a whole number; use floor(...)"
        if value < 0:
            remedy = f"it may not go below 0, so give it a weight like min({name}, 1)"
        raise InputError(f"from {source}, the jump takes the count '{name}' to {value:g}; {remedy}")

    def where(self, running: Expression) -> "Transfer":
        return replace(self, weight=weighted(self.weight, running))

    # Several counts have no one order of states, and all other answers of a pattern rest on that.

    def jumps(self, state: int) -> NoReturn:
        self.reaches()

    def reaches(self) -> NoReturn:
        raise GuaranteeError(f"this needs a chain of one count, not {len(self.counts)}")
