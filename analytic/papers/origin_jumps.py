"""A chain read as the catastrophe paper reads it: resets to 0, births, and jumps out of 0."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.patterns import Pattern, Replace
from ...models.patterns.batches import Batch, Finite

HEAD = 4096  # states that are looked at one by one; the rest are enclosed together
_ONE = Finite((1,), (1.0,))


@dataclass(frozen=True, eq=False)
class Term:
    """One pattern, per unit of its rate.

    Every state from 1 up jumps to 0 with at least the weight `reset`. `births[k]` bounds the
    weight of upward jumps from the states from k up, its last entry standing for all larger k;
    `single` says whether those from 1 up are by one. State 0 jumps by `batch` with weight `entry`.
    """

    reset: float
    births: Floats
    single: bool | None
    entry: float
    batch: Batch
    steady: float = 0.0  # from this k on, `births[k]` is the weight in state k itself


def head_size(*chains: Chain) -> int:
    """How many states to look at one by one."""
    return max(HEAD if chain.top is None else chain.top + 1 for chain in chains)


def _term(pattern: Pattern, size: int, finite: bool) -> Term:
    if isinstance(pattern, Replace):  # the paper's own jumps out of 0
        return Term(0.0, np.zeros(1), pattern.only_empty, 1.0, pattern.batch)
    jumps = pattern.listing(size)
    single: bool | None = not jumps.sums(jumps.steps > 1)[1:].any() and not jumps.rest[1:].any()
    if single and jumps.rest[0]:  # `batch` below would lack the tail of the jumps out of 0
        single = None
    last_birth, known = 0.0, True
    for far in () if finite else pattern.far(size):
        least, most = far.weight.range()
        if far.longest >= 1 and most > 0:
            last_birth, known = (
                last_birth + most,
                known and math.isclose(least, most) and far.shortest >= 1,
            )
            single = None if single and far.longest >= 2 else single
    rises = np.r_[jumps.sums(jumps.steps > 0) + jumps.rest, last_birth]
    births = np.maximum.accumulate(rises[::-1])[::-1]
    loose = np.flatnonzero(births > rises)
    steady = (loose[-1] + 1 if len(loose) else 0) if known else np.inf
    first, entry = jumps.below(1), float(jumps.outflow[0])
    sizes = tuple(first.targets.tolist())
    batch = Finite(sizes, tuple((first.weights / entry).tolist())) if sizes else _ONE
    return Term(pattern.reset_weight(size - 1, finite), births, single, entry, batch, steady)


@dataclass(frozen=True, eq=False)
class OriginJumps:
    """Each quantity of the paper, as shares of the chain's rates."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, chain: Chain) -> "OriginJumps":
        """The jumps that all modes have in common; a term that varies may only lead down."""
        head, falls = (
            (head_size(chain), chain.top is not None),
            Term(0.0, np.zeros(1), True, 0.0, _ONE),
        )
        columns = (set(patterns) for patterns in zip(*chain.modes, strict=True))
        return cls(tuple(falls if len(each) > 1 else _term(each.pop(), *head) for each in columns))

    @property
    def single(self) -> bool | None:
        """Whether all upward jumps from the states from 1 up are by one."""
        each = [term.single for term in self.terms]
        return False if False in each else None if None in each else True

    @property
    def resets(self) -> Floats:
        """beta."""
        return np.array([term.reset for term in self.terms])

    def births(self, k: int) -> Floats:
        """The largest lambda_n for n >= k."""
        return np.array([term.births[min(k, len(term.births) - 1)] for term in self.terms])

    def births_attained(self, k: int) -> bool:
        """Whether `births(k)` is known to be the rate in one state, and not only a bound."""
        return all(k >= term.steady for term in self.terms)

    def entries_past(self, k: int) -> Floats:
        """The sum of r_j over j > k."""
        return np.array([term.entry * float(term.batch.tail(k + 1)) for term in self.terms])

    def excess(self, k: int) -> Floats:
        """The sum of (j - k) r_j over j > k."""
        sizes = [term.entry * float(term.batch.tail_mean(k + 1)) for term in self.terms]
        return np.maximum(np.array(sizes) * (1 + 1e-14) - k * self.entries_past(k), 0.0)
