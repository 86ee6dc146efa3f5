"""Integrals over intervals of time, of quantities that come from one pass of the solver."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ...models.arrays import Floats
from ...models.errors import LimitError

MAX_NODES = 200_000
TOLERANCE = 1e-5
_ROUNDS = 12
_PARTS = np.array([0, 0.125, 0.5, 0.875, 1])  # quick changes follow or precede a break


def _clenshaw_curtis(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    x = -np.cos(np.linspace(0, np.pi, count))
    moments = [0.0 if k % 2 else 1 / (1 - k * k) for k in range(count)]
    weights = np.linalg.solve(chebyshev.chebvander(x, count - 1).T, moments)
    return (x + 1) / 2, weights.astype(float)


_NODES, _WEIGHTS = _clenshaw_curtis(13)
_COARSE = _clenshaw_curtis(7)[1]


def integrate(integrand: Callable[[Floats], Floats], edges: Floats, cuts: Floats) -> Floats:
    """The integrals [interval, quantity] between `edges`, of a function smooth but at `cuts`.

    `integrand` takes rising times and returns [time, quantity]. A panel is split while two rules
    differ on it by `TOLERANCE` of the interval's integral, or of a thousandth of the first
    quantity's. That estimates the error and does not bound it.
    """
    points = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
    left, right = points[:-1], points[1:]
    totals = np.zeros((len(edges) - 1, 1))
    for rounds_left in reversed(range(_ROUNDS)):
        # A panel that only rounding has made has no inside.
        inset = np.maximum(1e-9 * (right - left), 16 * np.spacing(right))
        wide = right - left > 4 * inset
        left, right, inset = left[wide], right[wide], inset[wide]
        if len(left) * len(_NODES) > MAX_NODES:
            raise LimitError(
                f"averaging over time passes the limit of {MAX_NODES:,} times; shorten the "
                "horizon or lengthen the interval"
            )
        width, interval = (right - left)[:, None], np.searchsorted(edges, left, side="right") - 1
        times = (left + inset)[:, None] + (width - 2 * inset[:, None]) * _NODES
        values = integrand(times.ravel()).reshape(*times.shape, -1)
        fine, coarse = width * (_WEIGHTS @ values), width * (_COARSE @ values[:, ::2])
        totals = totals + np.zeros(fine.shape[1])
        guess = totals.copy()
        np.add.at(guess, interval, fine)
        allowed = TOLERANCE * (np.abs(guess) + 1e-3 * np.abs(guess[:, :1]))[interval]
        with np.errstate(invalid="ignore"):
            split = (np.abs(fine - coarse) > allowed).any(axis=1) & (rounds_left > 0)
        split &= width[:, 0] > 1e4 * np.spacing(right)
        np.add.at(totals, interval[~split], fine[~split])
        if not split.any():
            break
        parts = left[split, None] + width[split] * _PARTS
        left, right = parts[:, :-1].ravel(), parts[:, 1:].ravel()
    return totals
