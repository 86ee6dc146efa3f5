"""Suprema over time of sums and ratios of rates, each from below and from above."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...models.arrays import EPS, Floats
from ...models.rates.pieces import Pieces

_POINTS = 20_000


class Supremum(NamedTuple):
    """The supremum is at least `seen` and at most `proven`."""

    seen: float
    proven: float

    def at_most(self, limit: float) -> bool | None:
        """Whether the supremum is at most `limit`; None if the two ends disagree."""
        return True if self.proven <= limit else False if self.seen > limit else None


@dataclass(frozen=True, eq=False)
class Peaks:
    """Rates on a fine grid, as `values[cell, point, rate]`.

    Each value is within `error[cell, 0, rate]` of the rate, and between two points the rate stays
    within `slack[cell, 0, rate]` of the chord.
    """

    values: Floats
    error: Floats
    slack: Floats

    @classmethod
    def of(cls, pieces: Pieces) -> "Peaks":
        cells, _, terms = pieces.coefficients.shape
        x = np.linspace(-1, 1, max(2, _POINTS // cells))
        values = np.moveaxis(pieces.coefficients @ polynomial.polyvander(x, terms - 1).T, 2, 1)
        sizes, powers = np.abs(pieces.coefficients), np.arange(terms)
        varies = sizes[..., 1:].any(axis=2)
        error = pieces.error + varies * 2 * terms * EPS * sizes.sum(axis=2)
        bulge = sizes @ (powers * (powers - 1)) * (x[1] - x[0]) ** 2 / 8
        return cls(values, error[:, None], (error + bulge)[:, None])

    def _sum(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        sizes, used = np.abs(shares), np.flatnonzero(shares)
        return self.values[..., used] @ shares[used], self.error @ sizes, self.slack @ sizes

    def peak(self, shares: Floats) -> Supremum:
        """The supremum of the size of the sum of `shares` times the rates."""
        if not np.isfinite(shares).all():
            return Supremum(0.0, np.inf)
        values, error, slack = self._sum(shares)
        sizes = np.abs(values)
        return Supremum(max(float((sizes - error).max()), 0.0), float((sizes + slack).max()))

    def ratio(self, above: Floats, below: Floats) -> Supremum:
        """The least c with one sum at most c times the other. Shares are 0 or more.

        A ratio of chords is largest at an end, so the grid settles it.
        """
        if not np.isfinite(above).all():
            return Supremum(0.0, np.inf)
        (top, top_error, top_slack), (bottom, error, slack) = self._sum(above), self._sum(below)
        return Supremum(
            _largest_ratio(top - top_error, bottom + error),
            _largest_ratio(top + top_slack, bottom - slack),
        )


def _largest_ratio(top: Floats, bottom: Floats) -> float:
    with np.errstate(all="ignore"):
        return float(np.where(top <= 0, 0.0, top / np.maximum(bottom, 0.0)).max())
