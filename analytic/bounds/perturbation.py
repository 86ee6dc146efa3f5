"""Bounds on the distance between a chain and a perturbed one, from the same start.

Their difference y obeys y' = A y + (B - A) q, where q is the law under B. So the norm of y decays
as the engine shows for A, and is fed by the mean under q of the cost of B - A.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import LimitError
from ...models.formulas.periods import common_period
from ...models.patterns.gaps import Cost
from ...models.patterns.weights import Weights
from ...models.rounding import exp_above, log_of
from .damping import Response
from .difference import Difference, Term
from .lognorm import Engine
from .norm_search import state_norms
from .norms import Drift, Norm
from .timeline import Course, Timeline, check_rates

_CONSTANT_PARTS = 64
_STEPS = 9
_STEP_FACTOR = 3.0
_ROW_BLOCKS = 40


@dataclass(frozen=True, eq=False)
class Separation:
    """The norm of the difference, fed on each cell by the least of some lines in the mean of V.

    `levels[line, cell]` and `slopes[line, cell]` are logarithms.
    """

    norm: Norm
    drift: Drift | None
    levels: Floats
    slopes: Floats
    start: int

    def _response(self, first: float, last: float) -> Response:
        moment = np.inf if self.drift is None else self.drift.ceilings(self.start, first, last)
        with np.errstate(invalid="ignore"):
            varying = np.where(self.slopes > -np.inf, self.slopes + moment, -np.inf)
        varying[np.isnan(varying)] = np.inf
        return Response(self.norm.damping, np.logaddexp(self.levels, varying).min(axis=0))

    def log_norm(self, times: Floats) -> Floats:
        """A bound at each time. The moment is bounded anew for each doubling of the periods."""
        line = self.norm.damping.timeline
        cycles, values = line.locate(times)[0], np.empty(len(times))
        first, last, log_norm = 0.0, 1.0, -math.inf
        while first <= cycles.max(initial=0.0):
            response, now = self._response(first, last - 1), (cycles >= first) & (cycles < last)
            values[now] = response.at(log_norm, np.maximum(times[now] - first * line.span, 0.0))
            first, last, log_norm = last, 2 * last, float(response.after(log_norm, last - first))
        return values


class Perturbation:
    """Two chains on one timeline. The norms belong to the one that has all the other's states."""

    def __init__(self, one: Chain, two: Chain, horizon: float) -> None:
        base, other = sorted((one, two), key=lambda c: -math.inf if c.top is None else -c.top)
        period = common_period([base.period, other.period])
        end = min(horizon / _CONSTANT_PARTS if period == 0 else period or horizon, horizon)
        check_rates(two, end)
        self.horizon, self.difference = horizon, Difference(base, other, end)
        pieces, count = self.difference.pieces.combined(self.difference.shares), len(base.rates)
        line = Timeline.of(replace(pieces, period=end) if period == 0 else pieces)
        self.sizes = np.maximum(line.high, -line.low)
        self.base = Engine(Course(base, line.only(slice(count))))
        self.other = Engine(Course(other, line.only(slice(count, count + len(other.rates)))))
        self.finite = other.top is not None and other.top <= self.base.size
        self.size = max(other.top or 0, 1) if self.finite else self.base.size

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, list[Term]]]:
        """The cells of each pair of modes, with the terms that act on them."""
        modes, groups = np.c_[self.base.course.modes, self.other.course.modes], []
        for pair in np.unique(modes, axis=0):
            cells = np.flatnonzero((modes == pair).all(axis=1))
            terms = [t for t in self.difference.terms(*pair) if self.sizes[cells, t.rate].any()]
            groups += [(cells, terms)] if terms else []
        return groups

    def _lines(self, price: Cost, drift: Drift | None, sums: Floats) -> list[tuple[Floats, float]]:
        """Two ways to write a cost as at most level(n) + slope V(n): least slope, and least level.

        The last level stands for all the states past the head.
        """
        price = replace(price, far=()) if self.finite else price
        flat = np.r_[price.head, price.far_ceiling], 0.0
        least = math.inf if drift is None else price.far_slope(drift.weights)
        if least == math.inf or not np.isfinite(price.head).all():
            return [flat, flat]
        most = max(float(((price.head[1:] - price.head[0]) / sums[1:]).max()), least)
        gentle, steep = ((np.r_[price.head - s * sums * (1 - 1e-9), 0.0], s) for s in (least, most))
        return [flat if price.far_ceiling < math.inf else gentle, steep]

    def _separation(self, norm: Norm, drift: Drift | None, start: int) -> Separation | None:
        levels, slopes = np.zeros((2, 2, len(self.sizes)))
        sums = exp_above((drift or norm).weights.log_sum(np.arange(self.size + 1)))
        blocks = np.unique(np.geomspace(1, self.size + 2, _ROW_BLOCKS).round().astype(int) - 1)
        lines = cache(
            lambda p, q: self._lines(
                p.cost(q, self.size + 1, norm.weights, norm.scale), drift, sums
            )
        )
        for cells, terms in self._groups:
            rates = self.sizes[cells][:, [term.rate for term in terms]]
            for way, chosen in enumerate(
                zip(*(lines(t.first, t.second) for t in terms), strict=True)
            ):
                rows = np.maximum.reduceat(np.array([row for row, _ in chosen]), blocks, axis=1)
                if not np.isfinite(rows).all():
                    return None
                levels[way, cells] = (rates @ rows).max(axis=1)
                slopes[way, cells] = rates @ [slope for _, slope in chosen]
        return Separation(norm, drift, log_of(levels), log_of(slopes), start)

    def _pairs(self) -> Iterator[tuple[Norm, Drift | None]]:
        """Norms, each with moments that grow fast enough to bound its costs."""
        gentle = self.other.exponential_drift(1 + 1 / self.size, self.size)
        for norm in state_norms(self.base, self.horizon)[::2]:
            yield norm, self.other.linear_drift
            yield from [(norm, gentle)] if gentle else []
        largest = math.log(min(self.base.largest_ratio, self.other.largest_ratio))
        ratios = np.exp(np.r_[0.0, largest * _STEP_FACTOR ** np.arange(1.0 - _STEPS, 1)]).tolist()
        moments = cache(lambda ratio: self.other.tail_norm(Weights.geometric(ratio)))
        best = -math.inf
        for ratio, faster in pairwise(ratios):
            tail_norm = self.base.tail_norm(Weights.geometric(ratio))
            if tail_norm is None or tail_norm.damping.mean < best - 2 / self.horizon:
                return
            best = max(best, tail_norm.damping.mean)
            yield from (
                (tail_norm, moment.drift) for moment in map(moments, (ratio, faster)) if moment
            )
            yield from [(tail_norm, self.other.linear_drift)] if ratio == 1 else []

    def separations(self, start: int) -> list[Separation]:
        """Every pairing of a norm and a moment in which the costs are finite."""
        found = []
        with suppress(LimitError):
            for norm, drift in self._pairs() if self.other.conservative else ():
                found.append(self._separation(norm, drift, start))
        return [separation for separation in found if separation is not None]

    def log_means(self, start: int, times: Floats) -> Floats:
        """The log of a bound on both means, and so on their difference."""
        drifts = [engine.linear_drift for engine in (self.base, self.other)]
        unknown = np.full(len(times), np.inf)
        return np.max(
            [d.response.at(float(log_of(start)), times) if d else unknown for d in drifts], axis=0
        )
