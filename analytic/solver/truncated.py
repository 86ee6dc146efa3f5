"""A chain cut off at a top state, as the papers' truncation bounds mean it."""

from dataclasses import replace

from ...models.chain import Chain
from ...models.patterns import Pattern


def truncated_chain(chain: Chain, top: int) -> Chain:
    """The chain whose jumps past `top`, which is at least 1, land on `top`."""
    if chain.top is not None and chain.top <= top:
        return chain
    modes = tuple(tuple(pattern.capped(top) for pattern in mode) for mode in chain.modes)
    return replace(chain, modes=modes, top=top)


def leaking_chain(chain: Chain, top: int) -> Chain:
    """The catastrophe paper's (32), which keeps only the corner of the matrix up to `top`.

    What leaks past `top` is held in the state above, and only a catastrophe brings it back.
    """

    def held(pattern: Pattern) -> Pattern:
        stopped = None if pattern.reset_weight(top + 1, True) else pattern.stopped(top + 1)
        return stopped or pattern.capped(top + 1)

    modes = tuple(tuple(map(held, mode)) for mode in chain.modes)
    return replace(chain, modes=modes, top=top + 1)
