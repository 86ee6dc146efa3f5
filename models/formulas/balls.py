"""Ball arithmetic of any precision, by FLINT's Arb. Each result contains the true value."""

import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flint import arb, ctx

_lock = threading.RLock()  # FLINT has one precision for all threads


@contextmanager
def precision(bits: int, terms: int = 1) -> Iterator[None]:
    """Compute with so many bits, and so many terms of a series."""
    with _lock:
        before = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, terms
        try:
            yield
        finally:
            ctx.prec, ctx.cap = before


def _power(x: arb, y: arb) -> arb:
    """Arb gives up on a base that may be 0, though the power is small there."""
    if x.contains(0) and y > 0:
        most = x.abs_upper() ** y
        return (-most).union(most)
    return x**y


ON_BALLS: dict[str, Callable[..., arb]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": _power,
    "sin": arb.sin,
    "cos": arb.cos,
    "exp": arb.exp,
    "log": arb.log,
    "sqrt": lambda x: x.nonnegative_part().sqrt(),
    "abs": abs,
    "floor": arb.floor,
    "min": arb.min,
    "max": arb.max,
    "if": lambda x, a, b: a if x >= 0 else b if x < 0 else a.union(b),
}
