"""A chain read as the catastrophe paper reads it: resets to 0, births, and jumps out of 0."""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.formulas.expression import VARIABLE
from ...models.formulas.growth import growth
from ...models.patterns import Move, Pattern, Replace
from ...models.patterns.batches import Batch, Finite

HEAD = 4096  # states that are looked at one by one; the rest are enclosed together
_ONE = Finite((1,), (1.0,))


def head_size(move: Move) -> int:
    """How many states to look at one by one."""
    return HEAD if move.top is None else move.top + 1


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


def _term(pattern: Pattern) -> Term:
    if isinstance(pattern, Replace):
        return Term(0.0, np.zeros(1), pattern.only_empty, 1.0, pattern.batch)
    if not isinstance(pattern, Move):
        return Term(0.0, np.zeros(1), True, 0.0, _ONE)
    targets, weights = pattern.table(head_size(pattern))
    steps = targets - np.arange(len(targets))
    reset = pattern.reset_weight(len(targets) - 1, pattern.top is not None)
    single: bool | None = bool((steps[1:] <= 1).all())
    last_birth, known = 0.0, True
    if pattern.top is None:
        least, most = growth(pattern.weight.tree, HEAD).range()
        shortest, longest = growth(("-", pattern.to.tree, VARIABLE), HEAD).range()
        last_birth = most if longest >= 1 else 0.0
        known = last_birth == 0 or (least == most and shortest >= 1)
        if single and longest >= 2 and most > 0:
            single = None
    rises = np.r_[np.where(steps > 0, weights, 0.0), last_birth]
    batch = Finite((int(targets[0]),), (1.0,)) if weights[0] > 0 else _ONE
    births = np.maximum.accumulate(rises[::-1])[::-1]
    loose = np.flatnonzero(births > rises)
    steady = (loose[-1] + 1 if len(loose) else 0) if known else np.inf
    return Term(reset, births, single, float(weights[0]), batch, steady)


@dataclass(frozen=True, eq=False)
class OriginJumps:
    """Each quantity of the paper, as shares of the chain's rates."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, chain: Chain) -> "OriginJumps":
        """The jumps that all modes have in common; a term that varies may only lead down."""
        terms = []
        for patterns in zip(*chain.modes, strict=True):
            varies = len(set(patterns)) > 1
            terms.append(Term(0.0, np.zeros(1), True, 0.0, _ONE) if varies else _term(patterns[0]))
        return cls(tuple(terms))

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
