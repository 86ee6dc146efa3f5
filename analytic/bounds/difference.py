"""The difference of two generators, as a sum of terms that are each small if the change is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.chain import Chain
from ...models.patterns import Pattern
from ...models.rates.pieces import Pieces, piecewise


class Term(NamedTuple):
    """Column `rate` of the pieces times a pattern, or times the difference of two."""

    rate: int
    first: Pattern
    second: Pattern | None = None


class Difference:
    """B - A, where A is the generator of `base` and B that of `other`, up to the time `end`.

    `pieces` holds the rates of the first, then of the second, then the changes between them.
    """

    def __init__(self, base: Chain, other: Chain, end: float) -> None:
        self.base, self.other, self.count = base, other, len(base.rates)
        self._changed = [
            (base.names.index(name), self.count + m)
            for m, name in enumerate(other.names)
            if name in base.names and base.rates[base.names.index(name)] != other.rates[m]
        ]
        both = piecewise(base.rates + other.rates, end, (base.schedule, other.schedule))
        self.pieces = _with_differences(both, self._changed)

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


def _with_differences(pieces: Pieces, pairs: list[tuple[int, int]]) -> Pieces:
    """Append the difference of each pair of rates."""
    one, other = np.array(pairs, dtype=int).reshape(-1, 2).T
    c, error, low, high = pieces.coefficients, pieces.error, pieces.low, pieces.high
    return replace(
        pieces,
        coefficients=np.hstack([c, c[:, one] - c[:, other]]),
        error=np.hstack([error, error[:, one] + error[:, other]]),
        low=np.hstack([low, np.nextafter(low[:, one] - high[:, other], -np.inf)]),
        high=np.hstack([high, np.nextafter(high[:, one] - low[:, other], np.inf)]),
    )
