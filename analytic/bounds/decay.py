"""Guaranteed integrals of a combination of a chain's rates, such as (1 - d) service - arrival."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import EPS, Floats
from ...models.chain import Chain
from ...models.rates.pieces import Pieces

_GRID = 4096


def rate_pieces(chain: Chain, end: float, period: float | None = None) -> Pieces:
    """The rates for all time if they repeat or are constant, and otherwise on [0, end].

    `period` is a declared period, which is taken on trust where the chain shows none.
    """
    known = period if chain.period is None else chain.period
    if known is None:
        return chain.pieces(end)
    return replace(chain.pieces(known or 1.0), period=known or 1.0)


@dataclass(frozen=True, eq=False)
class Decay:
    """The function alpha(t), the sum over m of `shares[m]` times rate m. Shares may be negative."""

    pieces: Pieces
    shares: Floats

    def limits(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """A lower and an upper bound on the integral of alpha from 0 to each time."""
        points = np.atleast_1d(np.asarray(times, dtype=float))
        values, errors = self.pieces.integral(points)
        slack = (errors + 4 * EPS * len(self.shares) * np.abs(values)) @ np.abs(self.shares)
        if self.pieces.period is None:
            slack[points > self.pieces.edges[-1]] = np.inf
        slack[points == 0] = 0.0
        total = np.where(points == 0, 0.0, values @ self.shares)
        return total - slack, total + slack

    def integral(self, times: ArrayLike) -> Floats:
        """A lower bound on the integral from 0; -inf past `end` unless the rates repeat."""
        return self.limits(times)[0]

    @property
    def mean(self) -> float:
        """A lower bound on the mean of alpha over a period, or over [0, end] if there is none."""
        span = float(self.pieces.edges[-1])
        return float(self.integral(span)[0]) / span

    def envelope(self, a: float | None = None) -> tuple[float, float]:
        """(M, a) with exp(-integral from s to t) <= M exp(-a (t - s)) for all s <= t.

        a is `mean` unless it is given; it may be 0 or less. Without a period, t is at most `end`.
        M is inf if it overflows, or if the rates repeat and a is above their mean.
        """
        a = self.mean if a is None else a
        if self.pieces.period and a > self.mean + 1e-9 * abs(a):
            return math.inf, a
        a = min(a, self.mean) if self.pieces.period else a
        times, bend = self._grid()
        low, high = (limit - a * times for limit in self.limits(times))
        fall = float((np.maximum.accumulate(high) - low).max())
        if self.pieces.period:  # s in one period and t in the next
            fall = max(fall, float(high.max() - low.min() - max(low[-1], 0.0)))
        exponent = fall + 2 * bend + 8 * EPS * abs(a) * times[-1]
        return (math.exp(exponent) if exponent < 700 else math.inf), a

    def _grid(self) -> tuple[Floats, float]:
        """Times that include every edge, and how far the integral strays from its chords."""
        edges = self.pieces.edges
        parts = math.ceil(_GRID / (len(edges) - 1))
        width = np.diff(edges)
        times = np.r_[(edges[:-1, None] + np.outer(width, np.arange(parts) / parts)).ravel()]
        polynomials = np.einsum("imk,m->ik", self.pieces.coefficients, self.shares)
        slope = np.abs(polynomials) @ np.arange(polynomials.shape[1])
        error = self.pieces.error @ np.abs(self.shares)
        bend = width / parts * (slope / (4 * parts) + error)
        return np.r_[times, edges[-1]], float(bend.max())
