"""A chain cut off at a top state, as the papers' truncation bounds mean it."""

from dataclasses import replace

import numpy as np

from ...models.chain import Chain
from ...models.formulas.expression import VARIABLE, Expression
from ...models.patterns import Move, Pattern, Replace
from ...models.patterns.batches import Finite


def truncated_chain(chain: Chain, top: int) -> Chain:
    """The chain whose jumps past `top`, which is at least 1, land on `top`."""
    if chain.top is not None and chain.top <= top:
        return chain
    modes = tuple(tuple(_capped(pattern, top) for pattern in mode) for mode in chain.modes)
    return replace(chain, modes=modes, top=top)


def leaking_chain(chain: Chain, top: int) -> Chain:
    """The catastrophe paper's (32), which keeps only the corner of the matrix up to `top`.

    What leaks past `top` is held in the state above, and only a catastrophe brings it back.
    """
    capped = truncated_chain(chain, top + 1)
    inside = ("min", 1.0, ("max", 0.0, ("-", top + 1.0, VARIABLE)))

    def held(pattern: Pattern, original: Pattern) -> Pattern:
        if not isinstance(pattern, Move) or (isinstance(original, Move) and original.to.tree == 0):
            return pattern
        return replace(
            pattern, weight=Expression(pattern.weight.text, ("*", pattern.weight.tree, inside))
        )

    modes = zip(capped.modes, chain.modes, strict=True)
    return replace(capped, modes=tuple(tuple(map(held, *pair)) for pair in modes))


def _capped(pattern: Pattern, top: int) -> Pattern:
    if isinstance(pattern, Move):
        to = Expression(f"min({pattern.to.text}, {top})", ("min", pattern.to.tree, float(top)))
        return Move(to, pattern.weight, top)
    if isinstance(pattern, Replace):
        chances = np.r_[pattern.batch.pmf(np.arange(1, top)), pattern.batch.tail(top)]
        sizes = np.flatnonzero(chances)
        batch = Finite(tuple((sizes + 1).tolist()), tuple(chances[sizes].tolist()))
        return replace(pattern, batch=batch)
    return pattern  # groups only leave
