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
from typing import Any, NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import LimitError
from ...models.formulas.periods import common_period
from ...models.patterns import Pattern
from ...models.rates.pieces import Pieces, piecewise
from .damping import Response, exp_of, log_of
from .defects import Cost, comparable, cost
from .lognorm import Engine
from .lyapunov import exponential_drift
from .norm_search import state_norms
from .norms import Drift, Norm
from .timeline import Course, Timeline, check_rates
from .weights import Weights

_CONSTANT_PARTS = 64
_STEPS = 9
_STEP_FACTOR = 3.0
_ROW_BLOCKS = 40


class _Term(NamedTuple):
    """Column `rate` of the timeline times a pattern, or times the difference of two."""

    rate: int
    first: Pattern
    second: Pattern | None = None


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


def _with_differences(pieces: Pieces, pairs: list[tuple[int, int]]) -> Pieces:
    """Append the difference of each pair of rates."""
    one, other = np.array(pairs, dtype=int).reshape(-1, 2).T
    extra = {
        "coefficients": pieces.coefficients[:, one] - pieces.coefficients[:, other],
        "error": pieces.error[:, one] + pieces.error[:, other],
        "low": np.nextafter(pieces.low[:, one] - pieces.high[:, other], -np.inf),
        "high": np.nextafter(pieces.high[:, one] - pieces.low[:, other], np.inf),
    }
    joined: dict[str, Any] = {
        key: np.hstack([getattr(pieces, key), value]) for key, value in extra.items()
    }
    return replace(pieces, **joined)


class Perturbation:
    """Two chains on one timeline. The norms belong to the one that has all the other's states."""

    def __init__(self, one: Chain, two: Chain, horizon: float) -> None:
        base, other = sorted((one, two), key=lambda c: -math.inf if c.top is None else -c.top)
        self.horizon, self.count = horizon, len(base.rates)
        self.changed = [
            (base.names.index(name), self.count + m)
            for m, name in enumerate(other.names)
            if name in base.names and base.rates[base.names.index(name)] != other.rates[m]
        ]
        period = common_period([base.period, other.period])
        end = min(horizon / _CONSTANT_PARTS if period == 0 else period or horizon, horizon)
        check_rates(two, end)
        pieces = piecewise(base.rates + other.rates, end, (base.schedule, other.schedule))
        pieces = replace(pieces, period=end) if period == 0 else pieces
        line = Timeline.of(_with_differences(pieces, self.changed))
        self.sizes = np.maximum(line.high, -line.low)
        self.base = Engine(Course(base, line.only(slice(self.count))))
        self.other = Engine(Course(other, line.only(slice(self.count, pieces.low.shape[1]))))
        self.finite = other.top is not None and other.top <= self.base.size
        self.size = max(other.top or 0, 1) if self.finite else self.base.size

    def _terms(self, base_mode: int, other_mode: int) -> Iterator[_Term]:
        """B - A, by s Q - r P = (s - r) Q + r (Q - P) for the terms that share a name."""
        base, other = self.base.course.chain, self.other.course.chain
        unpaired = dict(enumerate(base.modes[base_mode]))
        for m, (name, pattern) in enumerate(zip(other.names, other.modes[other_mode], strict=True)):
            mate = base.names.index(name) if name in base.names else -1
            if mate < 0 or not comparable(pattern, unpaired[mate]):
                yield _Term(self.count + m, pattern)
                continue
            if (pair := (mate, self.count + m)) in self.changed:
                yield _Term(self.count + len(other.rates) + self.changed.index(pair), pattern)
            if pattern != (original := unpaired.pop(mate)):
                yield _Term(mate, pattern, original)
        yield from (_Term(m, pattern) for m, pattern in unpaired.items())

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, list[_Term]]]:
        """The cells of each pair of modes, with the terms that act on them."""
        modes, groups = np.c_[self.base.course.modes, self.other.course.modes], []
        for pair in np.unique(modes, axis=0):
            cells = np.flatnonzero((modes == pair).all(axis=1))
            terms = [term for term in self._terms(*pair) if self.sizes[cells, term.rate].any()]
            groups += [(cells, terms)] if terms else []
        return groups

    def _lines(self, price: Cost, drift: Drift | None, sums: Floats) -> list[tuple[Floats, float]]:
        """Two ways to write a cost as at most level(n) + slope V(n): least slope, and least level.

        The last level stands for all the states past the head.
        """
        price = replace(price, far=()) if self.finite else price
        flat = np.r_[price.head, price.far_ceiling], 0.0
        least = math.inf if drift is None else price.far_slope(drift)
        if least == math.inf or not np.isfinite(price.head).all():
            return [flat, flat]
        most = max(float(((price.head[1:] - price.head[0]) / sums[1:]).max()), least)
        gentle, steep = ((np.r_[price.head - s * sums * (1 - 1e-9), 0.0], s) for s in (least, most))
        return [flat if price.far_ceiling < math.inf else gentle, steep]

    def _separation(self, norm: Norm, drift: Drift | None, start: int) -> Separation | None:
        levels, slopes = np.zeros((2, 2, len(self.sizes)))
        sums = exp_of((drift or norm).weights.log_sum(np.arange(self.size + 1)))
        blocks = np.unique(np.geomspace(1, self.size + 2, _ROW_BLOCKS).round().astype(int) - 1)
        lines = cache(lambda p, q: self._lines(cost(p, q, norm, self.size), drift, sums))
        for cells, terms in self._groups:
            rates = self.sizes[cells][:, [term.rate for term in terms]]
            for way, chosen in enumerate(zip(*(lines(*term[1:]) for term in terms), strict=True)):
                rows = np.maximum.reduceat(np.array([row for row, _ in chosen]), blocks, axis=1)
                if not np.isfinite(rows).all():
                    return None
                levels[way, cells] = (rates @ rows).max(axis=1)
                slopes[way, cells] = rates @ [slope for _, slope in chosen]
        return Separation(norm, drift, log_of(levels), log_of(slopes), start)

    def _pairs(self) -> Iterator[tuple[Norm, Drift | None]]:
        """Norms, each with moments that grow fast enough to bound its costs."""
        gentle = exponential_drift(self.other, 1 + 1 / self.size, self.size)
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
