"""The rates on short cells of time, with guaranteed ranges and means on each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats, Ints
from ...models.chain import Chain
from ...models.errors import located
from ...models.patterns import Pattern
from ...models.rates.admissible import check_rate
from ...models.rates.chords import Chords
from ...models.rates.pieces import Pieces
from .decay import rate_pieces

_CELLS = 1024
_MOST_PRODUCTS = 2_000_000  # cells times rows in `highest`; past it, rows are merged


@dataclass(frozen=True, eq=False)
class Timeline:
    """On cell i, rate m lies from `low[i, m]` to `high[i, m]`, and its mean from `least` to `most`.

    If `period` is set, the cells cover one period and repeat.
    """

    pieces: Pieces
    edges: Floats
    low: Floats
    high: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, pieces: Pieces) -> "Timeline":
        """Split each piece on which a rate varies."""
        count, _, terms = pieces.coefficients.shape
        varies = pieces.coefficients[..., 1:].any(axis=(1, 2))
        chords = Chords.split(pieces, np.where(varies, math.ceil(_CELLS / count), 1))
        piece, (left, right), (low, high) = chords.piece, chords.x, chords.ranges
        edges = pieces.edges[piece] + np.diff(pieces.edges)[piece] * (left + 1) / 2
        nodes, weights = legendre.leggauss(terms // 2 + 1)
        values = pieces.at(piece, left + np.outer(nodes + 1, right - left) / 2)
        mean = np.tensordot(weights / 2, values, 1)
        error = chords.error + 2 * terms * EPS * np.abs(mean)
        least, most = np.maximum(mean - error, low), np.minimum(mean + error, high)
        return cls(pieces, np.r_[edges, pieces.edges[-1]], low, high, least, most)

    @property
    def period(self) -> float | None:
        return self.pieces.period

    @property
    def span(self) -> float:
        """The time that the cells cover."""
        return float(self.edges[-1])

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    def only(self, rates: slice) -> "Timeline":
        """The same cells, with some of the rates."""
        arrays = {key: getattr(self, key)[:, rates] for key in ("low", "high", "least", "most")}
        keys = ("coefficients", "error", "low", "high")
        pieces = replace(self.pieces, **{key: getattr(self.pieces, key)[:, rates] for key in keys})
        return replace(self, pieces=pieces, **arrays)

    def locate(self, times: ArrayLike) -> tuple[Floats, Ints, Floats]:
        """For each time, the whole periods before it, its cell, and how far into that it lies."""
        phases = np.atleast_1d(np.asarray(times, dtype=float))
        cycles = np.zeros_like(phases)
        if self.period:
            cycles, phases = np.divmod(phases, self.period)
        cells = np.minimum(np.searchsorted(self.edges, phases, "right"), len(self.widths)) - 1
        return cycles, cells, phases - self.edges[cells]

    def covers(self, times: ArrayLike) -> np.ndarray:
        """Whether the rates are known at each time."""
        return np.atleast_1d(times) <= (np.inf if self.period else self.span)


def highest(rows: Floats, low: Floats, high: Floats) -> Floats:
    """On each cell, the most that any row times rates from `low` to `high` can be."""
    most = max(8, _MOST_PRODUCTS // len(low))
    if len(rows) > most:
        rows = np.maximum.reduceat(rows, np.arange(most) * len(rows) // most)
    return (np.maximum(rows, 0) @ high.T + np.minimum(rows, 0) @ low.T).max(axis=0)


@dataclass(frozen=True, eq=False)
class Course:
    """A chain on a timeline, whose cells span no change of mode."""

    chain: Chain
    timeline: Timeline

    @classmethod
    def until(cls, chain: Chain, end: float) -> "Course":
        """Over [0, end], or over one period if the rates repeat within it."""
        return cls(chain, Timeline.of(chain.pieces(end)))

    @classmethod
    def repeating(cls, chain: Chain) -> "Course":
        """Over the chain's period, which may outlast the horizon: raises InputError if unsound."""
        check_rates(chain, chain.period or 1.0)
        return cls(chain, Timeline.of(rate_pieces(chain, 1.0)))

    @cached_property
    def modes(self) -> Ints:
        """The mode on each cell."""
        edges = self.timeline.pieces.edges
        pieces = np.searchsorted(edges, self.timeline.edges[:-1], "right") - 1
        modes = self.chain.modes_between(edges)
        return modes[np.minimum(pieces, len(modes) - 1)]

    @cached_property
    def cells(self) -> dict[int, Ints]:
        """The cells of each mode that occurs."""
        return {int(mode): np.flatnonzero(self.modes == mode) for mode in np.unique(self.modes)}

    @cached_property
    def shares(self) -> dict[int, Floats]:
        """About how much each mode's cells add to the mean of each rate."""
        parts = self.timeline.most * self.timeline.widths[:, None] / self.timeline.span
        return {mode: parts[cells].sum(axis=0) for mode, cells in self.cells.items()}

    @cached_property
    def mean_rates(self) -> dict[Pattern, float]:
        """About the mean rate at which each pattern acts; those that never do are left out."""
        return self.by_pattern(self.shares)

    def by_pattern(self, shares: dict[int, Floats]) -> dict[Pattern, float]:
        """The sum for each pattern, if it is above 0, of a number for each mode and term."""
        rates: dict[Pattern, float] = {}
        for mode, own in shares.items():
            for pattern, share in zip(self.chain.modes[mode], own.tolist(), strict=True):
                if share > 0:
                    rates[pattern] = rates.get(pattern, 0.0) + share
        return rates

    def mean_pull(self, states: ArrayLike) -> Floats:
        """About how fast the mean rates bring the chain down from each of some large states."""
        points = np.asarray(states, dtype=float)
        jumps = [rate * pattern.mean_jump(points) for pattern, rate in self.mean_rates.items()]
        return -np.sum([0 * points, *jumps], axis=0)

    @cached_property
    def active(self) -> dict[int, np.ndarray]:
        """In each mode, whether each rate is ever above zero."""
        return {
            mode: self.timeline.high[cells].max(axis=0) > 0 for mode, cells in self.cells.items()
        }

    def peak(self, rows: dict[int, Floats]) -> Floats:
        """On each cell, the most that its mode's row, which is 0 or more, times the rates is."""
        total = np.zeros(len(self.modes))
        for mode, cells in self.cells.items():
            row = np.where(self.active[mode], rows[mode], 0.0)
            total[cells] = self.timeline.high[cells] @ row if np.isfinite(row).all() else np.inf
        return total


def check_rates(chain: Chain, end: float) -> None:
    """Raise InputError if a rate is negative or not finite somewhere up to `end`."""
    for name, rate in zip(chain.names, chain.rates, strict=True):
        with located(name):
            check_rate(rate, end)
