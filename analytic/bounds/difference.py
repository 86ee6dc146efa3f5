"""The difference of two generators, as a sum of terms that are each small if the change is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...models.chain import Chain
from ...models.patterns import Pattern
from ...models.rates.pieces import piecewise


class Term(NamedTuple):
    """Row `rate` of the shares times a pattern, or times the difference of two."""

    rate: int
    first: Pattern
    second: Pattern | None = None


class Difference:
    """B - A, where A is the generator of `base` and B that of `other`, up to the time `end`.

    `pieces` holds the rates of the first and then of the second. The rows of `shares` pick each of
    them, and then each change from one to the other.
    """

    def __init__(self, base: Chain, other: Chain, end: float) -> None:
        self.base, self.other, self.count = base, other, len(base.rates)
        self._changed = [
            (base.names.index(name), self.count + m)
            for m, name in enumerate(other.names)
            if name in base.names and base.rates[base.names.index(name)] != other.rates[m]
        ]
        self.pieces = piecewise(base.rates + other.rates, end, (base.schedule, other.schedule))
        each = np.eye(self.count + len(other.rates))
        self.shares = np.vstack([each, *(each[m] - each[n] for m, n in self._changed)])

    def terms(self, base_mode: int, other_mode: int) -> Iterator[Term]:
        """By s Q - r P = (s - r) Q + r (Q - P), for the terms that share a name."""
        base, other = self.base, self.other
        unpaired = dict(enumerate(base.modes[base_mode]))
        for m, (name, pattern) in enumerate(zip(other.names, other.modes[other_mode], strict=True)):
            mate = base.names.index(name) if name in base.names else -1
            if mate < 0 or not pattern.comparable(unpaired[mate]):
                yield Term(self.count + m, pattern)
                continue
            if (pair := (mate, self.count + m)) in self._changed:
                yield Term(self.count + len(other.rates) + self._changed.index(pair), pattern)
            if pattern != (original := unpaired.pop(mate)):
                yield Term(mate, pattern, original)
        yield from (Term(m, pattern) for m, pattern in unpaired.items())
