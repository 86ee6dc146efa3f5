"""Rates on parts of their pieces, each enclosed by the chord between its two ends."""

from dataclasses import dataclass

import numpy as np

from ..arrays import EPS, Floats, Ints, runs
from .pieces import Pieces


@dataclass(frozen=True, eq=False)
class Chords:
    """Part i lies in the cell `piece[i]`, from `x[0, i]` to `x[1, i]` of its range from -1 to 1.

    `ends[side, part, rate]` are within `error[part, rate]` of the rates there. Between them a rate
    is within `slack` of the chord, since a curve strays from that by at most an eighth of the
    squared length times its largest second derivative.
    """

    pieces: Pieces
    piece: Ints
    x: Floats
    ends: Floats
    error: Floats
    slack: Floats

    @classmethod
    def of(cls, pieces: Pieces, piece: Ints, x: Floats) -> "Chords":
        sizes, degrees = np.abs(pieces.coefficients), np.arange(pieces.coefficients.shape[2])
        rounding = 64 * EPS * sizes.sum(axis=2) * sizes[..., 1:].any(axis=2)
        error, bend = (pieces.error + rounding)[piece], (sizes @ (degrees * (degrees - 1)))[piece]
        slack = (x[1] - x[0])[:, None] ** 2 / 8 * bend + error
        return cls(pieces, piece, x, pieces.at(piece, x), error, slack)

    @classmethod
    def split(cls, pieces: Pieces, parts: Ints) -> "Chords":
        """With each cell in so many equal parts."""
        piece, place = runs(parts)
        return cls.of(pieces, piece, 2 * np.array([place, place + 1]) / parts[piece] - 1)

    @classmethod
    def between(cls, pieces: Pieces, edges: Floats) -> "Chords":
        """Between `edges`, which include those of the pieces."""
        piece = np.searchsorted(pieces.edges, edges[:-1], side="right") - 1
        left, half = pieces.edges[piece], np.diff(pieces.edges)[piece] / 2
        return cls.of(pieces, piece, (np.stack([edges[:-1], edges[1:]]) - left) / half - 1)

    @property
    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each rate is on each part, as [part, rate]."""
        limits = self.pieces.low[self.piece], self.pieces.high[self.piece]
        low, high = self.ends.min(axis=0) - self.slack, self.ends.max(axis=0) + self.slack
        return np.clip(low, *limits), np.clip(high, *limits)
