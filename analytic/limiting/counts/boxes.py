"""All the states of unbounded counts, as finitely many boxes on which the jumps are simple.

In a box each count has one value, or else is far: at its level or anywhere above. There each weight
is linear in the far counts, and a jump either adds a fixed number to a count or sets it to one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ....models.arrays import Bools, Floats, Ints
from ....models.formulas.expression import Expression
from ....models.formulas.intervals import ON_INTERVALS, around
from ....models.formulas.trees import fold
from ....models.patterns import Transfer
from ....models.patterns.drift_envelopes import Tops
from ...solver.index import Index

MAX_BOXES = 200_000
_MOST_ENTRIES = 20_000_000  # boxes times jumps times counts
_LARGEST_BATCH, _LONGEST_FALL = 64, 64
_MOST_PHASES = 150
_BENT = 1 << 62
_LEAST_SLOPE = 1e-6  # as a share of the weight; a smaller one is lost in rounding


class _Form(NamedTuple):
    """A formula's range on each box, and a bit for each far count that it may depend on.

    It is linear in those unless `_BENT` is among the bits.
    """

    low: Any
    high: Any
    bits: Any


def _operation(name: str, *operands: _Form) -> _Form:
    low, high = ON_INTERVALS[name](*(x[:2] for x in operands))
    x, y, all_bits = operands[0], operands[-1], reduce(np.bitwise_or, (x.bits for x in operands))
    bits = np.where(all_bits != 0, all_bits | _BENT, 0)
    match name:
        case "+" | "-":
            bits = all_bits
        case "*" | "/":
            bits = np.where((y.bits == 0) | ((x.bits == 0) & (name == "*")), all_bits, bits)
        case "abs":
            bits = np.where((x.low >= 0) | (x.high <= 0), all_bits, bits)
        case "min" | "max":
            first, second = (x, y) if name == "min" else (y, x)
            bits = np.where(
                x.high <= y.low, first.bits, np.where(y.high <= x.low, second.bits, bits)
            )
        case "if":
            bits = np.where(x.bits == 0, all_bits, bits)
            bits = np.where(x.low >= 0, operands[1].bits, np.where(x.high < 0, y.bits, bits))
    return _Form(low, high, np.where(low == high, 0, bits))


_ON_FORMS = {name: partial(_operation, name) for name in ON_INTERVALS}


class Jump(NamedTuple):
    """One size of a pattern. Its weight is `weights[box]` plus `slopes[box, count]` for each step.

    It adds `steps[box, count]` at the corner. Above that it adds less to a count that it `sets`.
    """

    weights: Floats
    slopes: Floats
    steps: Ints
    sets: Bools


class _Grid:
    """Every box up to the `levels`. `faults` has the bits of the counts that spoil each."""

    def __init__(self, levels: Ints, free: Bools) -> None:
        self.levels, self.free = levels, free
        self.corners = np.indices((levels + 1).tolist()).reshape(len(levels), -1).T
        self.far, self.units = free & (self.corners == levels), 1 << np.arange(len(levels))
        self.faults = np.zeros(len(self.corners), np.int64)
        self.line = cache(self._line)

    def _line(self, formula: Expression, size: int) -> tuple[Floats, Floats, Ints]:
        """The value at each corner, the slopes, and the bits."""
        columns = zip(self.corners.T.astype(float), self.far.T, self.units, strict=True)
        counts = [_Form(x, np.where(far, np.inf, x), far * unit) for x, far, unit in columns]
        counts.append(_Form(float(size), float(size), 0))
        with np.errstate(all="ignore"):
            form = fold(formula.tree, counts, lambda x: _Form(*around(x), 0), _ON_FORMS)
            bits = form.bits + np.zeros(len(self.corners), np.int64)
            sized = np.c_[self.corners, np.full(len(bits), size)]
            values, slopes = formula.at_states(sized), np.zeros(self.corners.shape)
            for place, unit in enumerate(self.units):
                if (own := bits & unit != 0).any():
                    above = sized[own] + (np.arange(sized.shape[1]) == place)
                    slopes[own, place] = formula.at_states(above) - values[own]
        return values, slopes, bits

    def _blame(self, bad: Bools, bits: Ints) -> None:
        suspects = np.where(bits & _BENT != 0, bits, self.far @ self.units | _BENT)
        self.faults |= np.where(bad, suspects, 0)

    def jump(self, pattern: Transfer, size: int, chance: float) -> Jump:
        weights, slopes, bits = self.line(pattern.weight, 1)
        unclear = (bits[:, None] & self.units != 0) & ~(slopes > _LEAST_SLOPE * weights[:, None])
        sound = (bits < _BENT) & (weights >= 0) & np.isfinite(weights + slopes.sum(axis=1))
        self._blame(~sound | unclear.any(axis=1), bits)
        active = sound & ((weights > 0) | (bits != 0))
        steps, sets = np.zeros_like(self.corners), np.zeros_like(self.far)
        for place, to in pattern.to:
            values, rises, bits = self.line(to, size)
            shifts = (bits == self.units[place]) & (rises[:, place] == 1)
            most = 1e15 if self.free[place] else self.levels[place]
            whole = (values >= 0) & (values <= most) & (values == np.round(values))
            whole &= ~shifts | (values >= self.levels[place] - _LONGEST_FALL)
            self._blame(active & ~(whole & (shifts | (bits == 0))), bits)
            steps[:, place] = np.where(active & whole, values - self.corners[:, place], 0)
            sets[:, place] = active & self.far[:, place] & ~shifts
        on = active[:, None]
        return Jump(
            np.where(active, weights, 0) * chance, np.where(on, slopes, 0) * chance, steps, sets
        )

    def reached(self, jumps: Iterable[Jump], start: Ints) -> Ints:
        """The boxes that the jumps may lead to, without going on from a spoilt one."""
        shape, edges = tuple(self.levels + 1), []
        for jump in jumps:
            sources = np.flatnonzero(jump.steps.any(axis=1) | jump.sets.any(axis=1))
            sources = sources[self.faults[sources] == 0]
            targets = np.minimum(self.corners + jump.steps, self.levels)[sources]
            for place in np.flatnonzero(
                self.free
            ).tolist():  # a far count may land anywhere above that
                sliding = self.far[sources, place] & ~jump.sets[sources, place]
                more = np.where(sliding, self.levels[place] - targets[:, place], 0)
                rows, targets = _spread(targets, place, more)
                sources = sources[rows]
            edges.append((sources, np.ravel_multi_index(tuple(targets.T), shape)))
        ends, size = np.hstack(edges), len(self.corners)
        graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
        first = np.ravel_multi_index(tuple(np.minimum(start, self.levels)), shape)
        return breadth_first_order(graph, first, return_predecessors=False).astype(np.int64)


def _spread(states: Ints, place: int, more: Ints) -> tuple[Ints, Ints]:
    """Each state with one count raised by 0 to `more`; and the row that each came from."""
    rows = np.repeat(np.arange(len(states)), more + 1)
    spread = states[rows]
    spread[:, place] += np.arange(len(rows)) - np.repeat(np.cumsum(more + 1) - more - 1, more + 1)
    return rows, spread


def _sizes(pattern: Transfer) -> list[tuple[int, float]] | None:
    if (batch := pattern.batch) is None:
        return [(1, 1.0)]
    if batch.largest is None or batch.largest > _LARGEST_BATCH:
        return None
    each = enumerate(batch.pmf(np.arange(1, batch.largest + 1)).tolist(), 1)
    return [(size, chance) for size, chance in each if chance]


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes that no jump leaves. Each has the counts `corners[box]`, or more of those `far`.

    With `phases[phase, count]`, the last counts are made up: one for each of these values of the
    bounded counts, which is 1 there and else 0.
    """

    corners: Ints
    far: Bools
    jumps: dict[Transfer, list[Jump]]
    phases: Ints | None = None

    @classmethod
    def of(cls, patterns: Iterable[Transfer], start: Ints, tops: Tops) -> "Boxes | None":
        """Those that can be reached from the start. None if the formulas are not that simple."""
        sizes = {pattern: _sizes(pattern) for pattern in patterns}
        if not sizes or None in sizes.values() or len(tops) > 60:
            return None
        free = np.isinf(tops)
        levels = np.where(free, 1, np.minimum(tops, MAX_BOXES)).astype(np.int64)
        entries = len(tops) * sum(len(own or ()) for own in sizes.values())
        while math.prod((levels + 1).tolist()) <= min(MAX_BOXES, _MOST_ENTRIES / entries):
            grid = _Grid(levels, free)
            jumps = {p: [grid.jump(p, *size) for size in own or ()] for p, own in sizes.items()}
            kept = grid.reached((jump for own in jumps.values() for jump in own), start)
            faults = np.bitwise_or.reduce(grid.faults[kept])
            if not faults:
                jumps = {
                    p: [Jump._make(x[kept] for x in j) for j in own] for p, own in jumps.items()
                }
                return cls(grid.corners[kept], grid.far[kept], jumps)
            if not (blamed := free & (faults & grid.units != 0)).any():
                break
            levels = levels * (1 + blamed)
        return None

    @property
    def free(self) -> Ints:
        """The places of the counts that are far in some box."""
        return np.flatnonzero(self.far.any(axis=0))

    @property
    def width(self) -> int:
        """The number of the chain's own counts."""
        return (self.corners if self.phases is None else self.phases).shape[1]

    def sums(self, states: Ints, weights: Floats) -> Floats:
        """As [state, row], the counts times each row of `weights`, with the made-up counts."""
        own = states @ weights[:, : self.width].T
        if self.phases is None:
            return own
        index, bounded = Index(self.width), states.copy()
        bounded[:, self.free] = 0
        index.places(self.phases)
        return own + weights[:, self.width :].T[index.places(bounded)]

    def with_phases(self) -> "Boxes | None":
        """Boxes on which a linear function may be any function of the bounded counts, if few."""
        phases = np.unique(self.corners * ~self.far.any(axis=0), axis=0)
        entries = len(phases) * len(self.corners) * sum(map(len, self.jumps.values()))
        if not 2 < len(phases) <= _MOST_PHASES or entries > _MOST_ENTRIES / 10:
            return None
        sums, units = replace(self, phases=phases).sums, np.eye(self.width + len(phases))

        def extended(states: Ints) -> Ints:
            return sums(states, units).astype(np.int64)

        corners, pad = extended(self.corners), partial(np.pad, pad_width=((0, 0), (0, len(phases))))

        def wider(jump: Jump) -> Jump:
            steps = extended(self.corners + jump.steps) - corners
            return Jump(jump.weights, pad(jump.slopes), steps, pad(jump.sets))

        jumps = {pattern: [*map(wider, own)] for pattern, own in self.jumps.items()}
        return Boxes(corners, pad(self.far), jumps, phases)

    def below(self, exponents: Floats, limits: Floats, most: int) -> Ints | None:
        """All states x with `exponents` @ x <= `limits`; None if they are more than `most`.

        Each free count has a positive exponent, and no negative one.
        """
        inside = np.flatnonzero((self.corners @ exponents.T <= limits).all(axis=1))
        states, far = self.corners[inside, : self.width], self.far[inside, : self.width]
        for place in self.free:
            rising, left = exponents[:, place] > 0, limits - self.sums(states, exponents)
            room = (left[:, rising] / exponents[rising, place]).min(axis=1)
            more = np.where(far[:, place], np.floor(room.clip(0, most)), 0).astype(np.int64)
            if more.sum() + len(more) > most:
                return None
            rows, states = _spread(states, place, more)
            far = far[rows]
        return states
