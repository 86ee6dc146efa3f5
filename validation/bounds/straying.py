"""How far a solution of the forward equations strays from the chord between two of its times.

The chord q has the residual r = q' - A q, which can be computed. The solution is then within the
integral of |r| of it, just as in the solver's own error (docs/theory.md, "A claim between the
output times"). That is of second order in the length of the cell.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...analytic.bounds.bound import Measure
from ...analytic.solver.counts.blocks import merged
from ...analytic.solver.counts.matrices import reachable, term_matrices
from ...analytic.solver.counts.moments import Moments, weighed
from ...models.arrays import EPS, Bools, Floats, Ints
from ...models.chain import Chain
from ...models.errors import LimitError
from ...models.formulas.expression import Expression
from ...models.formulas.trees import VARIABLE
from ...models.patterns import Pattern
from ...models.patterns.drift_envelopes import Monomial
from ...models.rates.forms import constant
from ...models.rates.pieces import Pieces
from ...models.rounding import UPWARD, exp_above

_PHASE_ROUNDING = 16 * EPS


class Stretches(NamedTuple):
    """Vectors [cell, state] at the `left` and `right` ends of cells of time.

    `errors[cell]` bounds the error of `before`: its l1 norm, and the sum of n times its size.
    With several counts the vectors are on `states`, and the second is for the quantity.
    """

    left: Floats
    right: Floats
    before: Floats
    after: Floats
    errors: Floats
    states: Ints | None = None


class _Flows(NamedTuple):
    """A pattern's generator [from, to] on the first states.

    For each state, `lost` is the flow past them and `gross` all flow, in both norms of `_norms`.
    """

    generator: sparse.csr_array
    lost: Floats
    gross: Floats


def _norms(size: int) -> Floats:
    """The weights [state, norm] of the l1 norm, and of the norm that bounds a mean."""
    return np.c_[np.ones(size), np.arange(size)]


@lru_cache(maxsize=32)
def _flows(pattern: Pattern, size: int) -> _Flows | None:
    try:
        jumps = pattern.listing(size)
    except LimitError:
        return None
    inside = jumps.targets < size
    places = jumps.sources[inside], jumps.targets[inside]
    moves = sparse.csr_array((jumps.weights[inside], places), shape=(size, size))
    lost = np.c_[
        jumps.sums(~inside) + jumps.rest, jumps.sums(~inside * jumps.targets) + jumps.rest_mean
    ]
    leaving = sparse.diags_array(jumps.outflow)
    return _Flows(moves - leaving, lost, (moves + leaving) @ _norms(size))


def _joint_flows(chain: Chain, pattern: Pattern, states: Ints) -> _Flows:
    alone = replace(Chain.of({"jump": (constant(1), pattern)}), counts=chain.counts)
    [generator], norms = term_matrices(alone, states), _norms(len(states))
    lost = np.maximum(-generator.sum(axis=1), 0.0)
    return _Flows(generator, lost[:, None] * [1.0, 0.0], abs(generator) @ norms)


def _on_piece(pieces: Pieces, piece: Ints, first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """The range [cell, rate] of the rates on what a piece has of the phases `first` to `last`."""
    begin, end = pieces.edges[piece], pieces.edges[piece + 1]
    x, y = (np.clip(2 * (phase - begin) / (end - begin) - 1, -1, 1) for phase in (first, last))
    sizes = np.abs(pieces.coefficients[piece])
    slope, middle = sizes @ np.arange(sizes.shape[2]), pieces.at(piece, (x + y) / 2)
    spread = slope * (y - x)[:, None] / 2 + pieces.error[piece]
    spread += 64 * EPS * (sizes.sum(axis=2) + slope)
    return np.fmax(middle - spread, pieces.low[piece]), np.fmin(middle + spread, pieces.high[piece])


def _terms(
    chain: Chain, horizon: float, left: Floats, right: Floats
) -> Iterator[tuple[Pattern, Floats, Floats]]:
    """Each pattern, with the least and the most of its rate on each cell; 0 while not in force."""
    pieces = chain.pieces(horizon)
    count, modes = len(pieces.edges) - 1, chain.modes_between(pieces.edges)
    ends = []
    for time, side in (left, -1), (right, 1):
        cycle, phase = np.divmod(time * (1 + side * _PHASE_ROUNDING), pieces.period or np.inf)
        piece = np.searchsorted(pieces.edges, phase, "right" if side < 0 else "left") - 1
        ends.append((cycle, np.clip(piece, 0, count - 1), phase))
    (cycle, piece, phase), (last_cycle, last_piece, last_phase) = ends
    crossed = (last_cycle - cycle) * count + last_piece - piece
    first = _on_piece(pieces, piece, phase, np.where(crossed > 0, np.inf, last_phase))
    last = _on_piece(pieces, last_piece, np.where(crossed > 0, -np.inf, phase), last_phase)
    for term in range(len(chain.rates)):
        for pattern in dict.fromkeys(mode[term] for mode in chain.modes):
            used = np.array([mode[term] == pattern for mode in chain.modes])[modes]
            low, high = (
                pick(first[k][:, term] * used[piece], last[k][:, term] * used[last_piece])
                for k, pick in enumerate((np.minimum, np.maximum))
            )
            # A cell over three pieces or more gets the range over all time.
            low[crossed > 1] = (pieces.low[:, term] * used).min()
            high[crossed > 1] = (pieces.high[:, term] * used).max()
            yield pattern, low, high


def stray(chain: Chain, horizon: float, stretches: Stretches, measure: Measure) -> Floats:
    """For each cell, how far from the chord the solution may be, in l1 or in the mean.

    That is inf if a pattern has too many jumps to list.
    """
    size, length = stretches.before.shape[1], (stretches.right - stretches.left)[:, None]
    norms, ends = _norms(size), (stretches.before, stretches.after)
    misfits = [stretches.after - stretches.before for _ in ends]
    rounding = (size + 64) * EPS
    residual = rounding * sum(np.abs(end) @ norms for end in ends)
    (level, slope), states = np.zeros((2, len(length))), stretches.states
    with np.errstate(invalid="ignore", over="ignore"):
        for pattern, low, high in _terms(chain, horizon, stretches.left, stretches.right):
            rows = np.flatnonzero(high > 0)
            if not len(rows):
                continue
            flows = (
                _flows(pattern, size) if states is None else _joint_flows(chain, pattern, states)
            )
            if flows is None:
                return np.full(len(length), np.inf)
            least, most = (length[rows] * rate[rows, None] for rate in (low, high))
            # The residual's norm is convex along the chord, so the mean of its ends bounds it.
            for end, misfit in zip(ends, misfits, strict=True):
                moved = end[rows] @ flows.generator
                misfit[rows] -= (least + most) / 2 * moved
                unsure = (most - least) / 2 * (np.abs(moved) @ norms)
                missed = most * (np.abs(end[rows]) @ (flows.lost + rounding * flows.gross))
                residual[rows] += (unsure + missed) / 2
            if measure == "mean":
                constant, growth = pattern.drift_line(size)
                level[rows] += most[:, 0] * constant
                slope[rows] += most[:, 0] * max(growth, 0.0)
        l1, mean = (stretches.errors + residual + sum(np.abs(m) @ norms for m in misfits) / 2).T
        mean = np.fmin((mean + level * l1) * exp_above(slope), l1 * (chain.top or np.inf))
    found = UPWARD * (l1 if measure == "l1" else mean)
    return np.where(np.isnan(found), np.inf, found)


def stray_of(quantity: Expression, chain: Chain, horizon: float, stretches: Stretches) -> Floats:
    """`stray` for the mean of a formula in the counts; inf where that may grow too fast."""
    states, none = stretches.states, np.zeros(len(stretches.left))
    if states is None:

        def moment(key: Monomial) -> Floats:
            if len(key) > 1:
                return none + np.inf
            return stray(chain, horizon, stretches, "mean" if key else "l1")

        if quantity.tree == VARIABLE:
            return moment((0,))
        with np.errstate(invalid="ignore"):
            found = weighed(quantity.tree, (chain.top or np.inf,), moment)
        return np.where(np.isnan(found), np.inf, found)
    # The error of `before` is already weighed for all later times. The chord's residual lies on
    # the states, or one jump from them.
    residual = stray(chain, horizon, stretches, "l1")
    highest = [states.max(axis=0)]
    reachable(chain, states, len(states), lambda fringe: _noted(fringe, highest))
    merge = merged(chain)
    pieces = replace(chain, rates=merge.rates).pieces(horizon)
    moments = Moments(chain, merge, pieces, (0.0, horizon), states)
    box = np.max(highest, axis=0)[None].astype(float)
    cuts = {m: 0 for m, pattern in enumerate(chain.modes[0]) if pattern.size_law}
    weight = weighed(quantity.tree, moments.tops, lambda key: moments.expected(box, cuts, key))
    return stretches.errors[:, 1] + residual * weight


def _noted(fringe: Ints, highest: list[Ints]) -> Bools:
    highest.append(fringe.max(axis=0, initial=0))
    return np.zeros(len(fringe), dtype=bool)
