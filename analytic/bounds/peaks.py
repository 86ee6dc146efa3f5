"""Suprema over time of sums and ratios of rates, each from below and from above."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.rates.chords import Chords
from ...models.rates.pieces import Pieces

_POINTS = 20_000


class Supremum(NamedTuple):
    """The supremum is at least `seen` and at most `proven`."""

    seen: float
    proven: float

    def at_most(self, limit: float) -> bool | None:
        """Whether the supremum is at most `limit`; None if the two ends disagree."""
        return True if self.proven <= limit else False if self.seen > limit else None


class Peaks:
    """The rates on a fine grid of chords."""

    def __init__(self, pieces: Pieces) -> None:
        cells = len(pieces.low)
        self._chords = Chords.split(pieces, np.full(cells, max(1, _POINTS // cells - 1)))

    def _sum(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        chords, sizes, used = self._chords, np.abs(shares), np.flatnonzero(shares)
        return chords.ends[..., used] @ shares[used], chords.error @ sizes, chords.slack @ sizes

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
