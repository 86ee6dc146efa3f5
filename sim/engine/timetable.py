"""The rates as the compiled engine reads them, over one cycle: a period, or else the horizon.

Time is cut in three ways. *Pieces* hold the rates themselves, as polynomials. *Cells* are many and
equal, and hold ranges that settle most candidates without a polynomial. *Spans* are few: within
one the mode is fixed, and each state has one bound on its total rate. A span's *corners* are rates
that no moment of it exceeds all at once, so rates that peak at different times share a bound.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.compiled import Record, Table, aligned, inlined
from ...models.errors import LimitError
from ...models.rates.chords import Chords
from ...models.rates.pieces import DEGREE, Pieces
from .pairs import Offer
from .squeeze import SQUEEZED, squeezed_terms

MAX_PULSE = 10**13  # here the rounding of times changes a pulse's mean count by 2e-7 of itself
_CELLS_PER_SWING = 1024
_MOST_CELLS = 2**17
_CORNERS = 128
_CROSSING = 4.7  # the cost of passing to the next span, in candidates


class Span(Record):
    """It lasts until `end` within the cycle, and has the `corners[first:last]`."""

    end: float
    mode: int
    first: int
    last: int


class Curve(Record):
    """One rate on one piece, as in `Pieces`."""

    low: float
    high: float
    coefficients: Annotated[Floats, np.float64, DEGREE + 1]


class Timetable(NamedTuple):
    """`curves[piece][term]` lie between `edges`. `ranges[cell]` has low rates, then high ones."""

    cycle: float
    edges: Floats
    curves: Table[Table[Curve]]
    ranges: NDArray[np.float32]
    spans: Table[Span]
    corners: Floats

    def spans_at(self, times: Floats) -> tuple[Ints, Ints]:
        """For each time, the cycles completed and the span."""
        cycles, position = np.divmod(times, self.cycle)
        return cycles.astype(np.int64), np.searchsorted(self.spans["end"], position, "right")


def _cell_count(pieces: Pieces) -> int:
    """A power of two that grows with how often the rates sweep their range."""
    low, high = pieces.low, pieces.high
    moves = (high - low).sum(axis=0) + np.abs(np.diff((low + high) / 2, axis=0)).sum(axis=0)
    swings = (moves / np.maximum(high.max(axis=0), 1e-300))[:SQUEEZED].max()
    most = _MOST_CELLS * SQUEEZED / max(low.shape[1], SQUEEZED)
    return 2 ** int(math.log2(min(max(_CELLS_PER_SWING * swings, 1), most)))


def _halved(values: Floats, combine: np.ufunc) -> Floats:
    return combine.reduceat(values, np.arange(0, len(values), 2))


def _span_starts(widths: Floats, high: Floats, modes: Ints, typical: Floats) -> Ints:
    """The parts that begin spans: the halving of the cycle that costs typical states the least."""
    lengths, changes = [widths], np.flatnonzero(np.diff(modes)) + 1
    while len(lengths[-1]) > 1:
        lengths.append(_halved(lengths[-1], np.add))
    candidates = [np.zeros(len(length)) for length in lengths]
    for weights in typical:
        peaks = (high * weights).sum(axis=1)
        for total, length in zip(candidates, lengths, strict=True):
            total += peaks * length / len(typical)
            peaks = _halved(peaks, np.maximum)
    best, whole = candidates[0] + _CROSSING, []
    for total in candidates[1:]:
        split = _halved(best, np.add)
        whole.append(total + _CROSSING <= split)
        best = np.minimum(total + _CROSSING, split)
    if candidates[-1][0] <= best[0]:  # a single span is never crossed
        return np.r_[0, changes]
    starts, nodes = [changes], np.zeros(1, dtype=np.int64)
    for level in range(len(whole), 0, -1):
        starts.append(nodes << level)
        nodes = (2 * nodes[~whole[level - 1][nodes], None] + np.arange(2)).ravel()
        nodes = nodes[nodes < len(lengths[level - 1])]
    return np.unique(np.concatenate([*starts, nodes]))


def _check_resolution(pieces: Pieces, horizon: float) -> None:
    """Refuse rates that change faster, or pulses that are higher, than floats can time."""
    pieces.check_cycles(horizon)
    peaks = pieces.high[:, (pieces.low < pieces.high.max(axis=0) / 2).any(axis=0)]
    latest = horizon if pieces.period else pieces.edges[1:, None]
    if (peaks * latest > MAX_PULSE).any():
        raise LimitError(
            f"a changing rate times the time passes the limit of {MAX_PULSE:.0e}, where the clock "
            "of a simulation is too coarse for it; lower its peak or shorten the horizon"
        )


class Survey:
    """A chain's rates up to a horizon, enclosed on short parts of the cycle."""

    def __init__(self, chain: Chain, horizon: float) -> None:
        pieces = self._pieces = chain.pieces(horizon)
        cycle = self._cycle = float(pieces.edges[-1])
        _check_resolution(pieces, horizon)
        cells = np.linspace(0, cycle, _cell_count(pieces) + 1)
        edges = self._edges = np.union1d(cells, pieces.edges)
        chords = Chords.between(pieces, edges)
        low, self._high = chords.ranges
        self._modes = chain.modes_between(pieces.edges)[chords.piece]
        first, terms = np.searchsorted(edges, cells[:-1]), min(low.shape[1], SQUEEZED)
        self._ranges = aligned((len(first), 2, squeezed_terms(terms)), np.float32)
        self._ranges[:, 0, :terms] = np.minimum.reduceat(low[:, :terms], first)
        self._ranges[:, 1, :terms] = np.maximum.reduceat(self._high[:, :terms], first)

    def timetable(self, typical: Floats) -> Timetable:
        """Choose spans that suit the weights `typical[state, term]`. Any choice is exact."""
        pieces, parts = self._pieces, len(self._high)
        starts = _span_starts(np.diff(self._edges), self._high, self._modes, typical)
        groups = np.union1d(starts, np.arange(0, parts, max(parts // _CORNERS, 1)))
        spans = Span.zeros(len(starts))
        spans["end"][:] = self._edges[np.r_[starts[1:], parts]] if len(starts) > 1 else np.inf
        spans["mode"][:] = self._modes[starts]
        spans["first"][:] = np.searchsorted(groups, starts)
        spans["last"][:] = np.r_[spans["first"][1:], len(groups)]
        curves = Curve.grid(*pieces.low.shape)
        for name in ("low", "high", "coefficients"):
            curves[name][:] = getattr(pieces, name)
        corners = np.maximum.reduceat(self._high, groups)
        return Timetable(self._cycle, pieces.edges, curves, self._ranges, spans, corners)


@inlined
def phase_of(time: float, frequency: float) -> float:
    """How far through its cycle a time is, from 0 up to 1."""
    cycles = time * frequency
    return cycles - np.floor(cycles)


@inlined
def locate(edges: Floats, position: float) -> tuple[int, float]:
    """The piece of a position in the cycle, and the place within that piece, from -1 to 1."""
    piece, after = 0, len(edges) - 1
    while after - piece > 1:
        middle = (piece + after) >> 1
        piece, after = (middle, after) if edges[middle] <= position else (piece, middle)
    return piece, 2 * (position - edges[piece]) / (edges[after] - edges[piece]) - 1


@inlined
def rate_at(curve: Curve, x: float) -> float:
    """A rate at a place within its piece."""
    if curve.low >= curve.high:
        return curve.low
    terms, square = curve.coefficients, x * x
    total, fourth = terms[DEGREE], square * square
    for k in range(DEGREE - 4, -1, -4):  # four at a time, which the processor can overlap
        four = terms[k] + terms[k + 1] * x + (terms[k + 2] + terms[k + 3] * x) * square
        total = total * fourth + four
    return min(max(total, curve.low), curve.high)


@inlined
def term_at(
    edges: Floats, curves: Table[Table[Curve]], offers: Table[Offer], position: float, value: float
) -> tuple[int, float]:
    """The first term at which the running sum of rate times weight passes `value`, or else -1.

    With it comes that term's own rate times weight.
    """
    piece, x = locate(edges, position)
    for term in range(len(offers)):
        flow = rate_at(curves[piece][term], x) * offers[term].weight
        value -= flow
        if value < 0:
            return term, flow
    return -1, 0.0
