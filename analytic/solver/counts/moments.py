"""How much a unit of l1 error can weigh in the mean of a formula in the counts.

Each defect lies in a box of states and then moves as the chain does. So the error of a mean is at
most the l1 error times the most that the formula can expect, later on, from a start in that box.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from ....models.arrays import EPS, Floats, Ints
from ....models.chain import Chain
from ....models.formulas.trees import Tree
from ....models.patterns import Transfer
from ....models.patterns.batched import MAX_SIZES
from ....models.patterns.changes import Modes, upper_transfer
from ....models.patterns.drift import (
    product_lines,
    share_of,
    size_norm,
    sum_slopes,
    sum_weights,
    sure_moments,
)
from ....models.patterns.drift_envelopes import Monomial, Tops, above, degree, may_have_pole
from ....models.patterns.tops import tops_of
from ....models.rates.pieces import Pieces
from ....models.rounding import UPWARD
from .blocks import Merged
from .spread import spread

_TIGHT = 1e3  # no other line is tried once a bound is within this factor of the box's own value


def times_error(l1: Floats, weight: Floats | float) -> Floats:
    """The product, in which 0 times inf is 0."""
    return np.where(l1 > 0, weight, 0.0) * l1


def weighed(tree: Tree, tops: Tops, moment: Callable[[Monomial], Floats]) -> Floats:
    """A bound on the mean of |tree| under a measure, from bounds on its moments.

    It is inf if the tree may be, since a state too rare to be solved may still be reached.
    """
    return _where_finite(tree, tops, moment) + (np.inf if may_have_pole(tree, tops) else 0.0)


def _where_finite(tree: Tree, tops: Tops, moment: Callable[[Monomial], Floats]) -> Floats:
    polynomial, nothing = above(("abs", tree), tops), 0 * moment(())
    if polynomial is None:
        return nothing + np.inf
    return sum((size * moment(key) for key, size in polynomial.items()), nothing) * UPWARD


class Moments:
    """For a run over the `span` from the `starts[state, count]`, with the `pieces` of `merge`."""

    def __init__(
        self, chain: Chain, merge: Merged, pieces: Pieces, span: tuple[float, float], starts: Ints
    ) -> None:
        self.chain, self.merge, self.pieces = chain, merge, pieces
        self.span, self.starts = span, starts

    @cached_property
    def _terms(self) -> list[dict[int, Transfer | None]]:
        used = [m for m, rate in enumerate(self.chain.rates) if rate.constant != 0]
        modes = ({m: mode[m] for m in used} for mode in self.chain.modes)
        return [
            {m: p if isinstance(p, Transfer) else upper_transfer(p) for m, p in mode.items()}
            for mode in modes
        ]

    @cached_property
    def _modes(self) -> Modes | None:
        if any(None in mode.values() for mode in self._terms):
            return None
        groups, factors = self.merge.groups, self.merge.factors
        return tuple(
            tuple(
                tuple((factors[m], p) for m, p in mode.items() if p and groups[m] == group)
                for group in range(len(self.merge.rates))
            )
            for mode in self._terms
        )

    @cached_property
    def tops(self) -> Tops:
        """What no count passes; inf where that is not shown."""
        chain = self.chain
        known = chain.tops if chain.several else (chain.top,)
        if self._modes is None:
            return tuple(math.inf if top is None else top for top in known)
        return tops_of(self._modes, known or (None,) * len(chain.counts), self.starts)

    def cuts_of_one(self, largest: int) -> dict[int, int]:
        """For one count, any jump may leave the window. No size is listed past these cuts."""
        sizes, cuts = np.arange(1, MAX_SIZES + 1), {}
        for m, pattern in self._terms[0].items():
            tails = pattern.batch.tail(sizes) if pattern and pattern.batch else 0 * sizes
            cuts[m] = max(largest, int((tails > EPS / 8).sum()) + 1)
        return cuts

    def _landed(self, boxes: Floats, cuts: Mapping[int, int], power: int) -> Floats:
        """Boxes that also hold where the terms of `cuts` land, in the mean of that `power`."""
        wider, size = boxes.copy(), boxes.shape[1]
        jumps = {(p, cuts[m]) for mode in self._terms for m, p in mode.items() if p and m in cuts}
        for pattern, cut in jumps:
            for place, to in pattern.to:

                def moment(key: Monomial, p: Transfer = pattern, cut: int = cut) -> Floats:
                    own = key.count(size)
                    norm = size_norm(p.batch, own * power, cut) ** own if own and p.batch else 1.0
                    return (boxes[:, list(key[: len(key) - own])] + 1).prod(axis=1) * norm

                landing = _where_finite(("max", to.tree, 0.0), (*self.tops, math.inf), moment)
                wider[:, place] = np.maximum(wider[:, place], landing)
        return np.minimum(wider, self.tops)

    def _later(self, slopes: Floats, gauges: Floats, row: int) -> Floats:
        """The most that a gauge can expect from where the `gauges[time, gauge]` are at most so."""
        if not np.isfinite(gauges).all() or not np.isfinite(slopes).all():
            return np.full(len(gauges), np.inf)
        scales = np.exp2(np.ceil(np.log2(gauges.max(axis=0))))
        most = spread(slopes * scales / scales[:, None], self.pieces, *self.span)[row]
        return (gauges / scales * most).sum(axis=1) * scales[row]

    def expected(self, boxes: Floats, cuts: Mapping[int, int], key: Monomial) -> Floats:
        """For each of `boxes[time, count]`, the most that a product of counts can expect later.

        Defects lie in the box, or where a term of `cuts` leads from it with a batch above its cut.
        """
        modes, best = self._modes, np.full(len(boxes), np.inf if key else 1.0)
        if modes is None or not key:
            return best
        boxes = self._landed(boxes, cuts, len(key)).clip(min=1)
        scales = boxes.max(axis=0).clip(max=1e15)
        if lines := product_lines(modes, key, self.tops, scales):
            gauges = np.transpose([boxes[:, list(own)].prod(axis=1) for own in lines.gauges])
            best = self._later(lines.slopes, gauges, 1)
            if len(lines.gauges) == 2 and not (lines.slopes[:, 1, 1] > 0).any():
                return best
        for weights, slopes in self._sums(modes, key, scales):
            used = np.flatnonzero(weights)
            total = (boxes[:, used] * np.array(weights)[used]).sum(axis=1)
            gauges = total[:, None] ** np.arange(len(key) + 1)
            best = np.minimum(best, self._later(slopes, gauges, len(key)) / share_of(key, weights))
            if best.max() <= _TIGHT * scales[list(key)].prod():
                break
        return best

    def _sums(
        self, modes: Modes, key: Monomial, scales: Floats
    ) -> Iterator[tuple[tuple[int, ...], Floats]]:
        """The weights and slopes of each sum whose powers have lines and bound the product."""
        for weights in sum_weights(modes, self.tops):
            if share_of(key, weights):
                slopes = sum_slopes(modes, weights, len(key), self.tops, scales)
                if slopes is not None:
                    yield weights, slopes

    @cached_property
    def _sure(self) -> float:
        if self._modes is not None:
            return sure_moments(self._modes, self.tops)
        laws = (pattern.size_law for pattern in self.chain.modes[0])  # patterns of one's own
        return min((law.tail_index for law in laws if law), default=math.inf)

    def may_lack_variance(self, tree: Tree) -> bool:
        """Whether the mean of the tree's square is not shown to be finite."""
        modes, polynomial = self._modes, above(("abs", tree), self.tops)
        if polynomial is None or may_have_pole(tree, self.tops):
            return True
        if not degree(polynomial) or 2 * degree(polynomial) < self._sure:
            return False
        scales = np.ones(len(self.tops))
        return modes is None or not all(
            any(self._sums(modes, key, scales)) or product_lines(modes, key, self.tops, scales)
            for key in (tuple(sorted(2 * own)) for own in polynomial if own)
        )
