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
from .squeeze import SQUEEZED, squeezed_terms

MAX_PULSE = 10**13  # here the rounding of times changes a pulse's mean count by 2e-7 of itself
_CELLS_PER_SWING = 1024
_MOST_CELLS = 2**17
_FINER, _NEAR_RANGES = 4, 2**14  # finer cells pay while their ranges stay near the processor
_CORNERS = 128
_CROSSING = 4.7  # the cost of passing to the next span, in candidates
# Several counts make far more rows, so there a span costs more and a row must cost less.
_CROSSING_OF_SEVERAL, _PRODUCTS_OF_SEVERAL = 40.0, 128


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
    """`curves[piece][term]` lie between `edges`. `ranges[cell, four]` has low and high rates."""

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


def _cell_count(pieces: Pieces, terms: int, finer: int = 1) -> int:
    """A power of two that grows with how often the rates of the first terms sweep their range."""
    low, high = pieces.low, pieces.high
    moves = (high - low).sum(axis=0) + np.abs(np.diff((low + high) / 2, axis=0)).sum(axis=0)
    swings = (moves / np.maximum(high.max(axis=0), 1e-300))[:terms].max()
    most = _MOST_CELLS * SQUEEZED / max(low.shape[1], SQUEEZED)
    count = _CELLS_PER_SWING * swings
    count = max(count, min(finer * count, _NEAR_RANGES / squeezed_terms(terms)), 1)
    return 2 ** int(math.log2(min(count, most)))


def _halved(values: Floats, combine: np.ufunc) -> Floats:
    return combine.reduceat(values, np.arange(0, len(values), 2))


def _span_starts(
    widths: Floats, high: Floats, modes: Ints, typical: Floats, crossing: float
) -> Ints:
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
    best, whole = candidates[0] + crossing, []
    for total in candidates[1:]:
        split = _halved(best, np.add)
        whole.append(total + crossing <= split)
        best = np.minimum(total + crossing, split)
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


def _enclosed(pieces: Pieces, count: int) -> tuple[Floats, Chords, NDArray[np.float32]]:
    """Cut the pieces at so many cells: the edges and chords of the parts, and the cells' ranges."""
    cells = np.linspace(0, pieces.edges[-1], count + 1)
    edges, terms = np.union1d(cells, pieces.edges), pieces.low.shape[1]
    chords, room = Chords.between(pieces, edges), squeezed_terms(terms)
    first, width = np.searchsorted(edges, cells[:-1]), min(room, SQUEEZED)
    ranges = aligned((count, room // width, 2, width), np.float32)
    for side, (combine, rates) in enumerate(
        zip((np.minimum, np.maximum), chords.ranges, strict=True)
    ):
        padded = np.pad(combine.reduceat(rates, first), ((0, 0), (0, room - terms)))
        ranges[:, :, side] = padded.reshape(count, -1, width)
    return edges, chords, ranges


class Survey:
    """A chain's rates up to a horizon, enclosed on short parts of the cycle."""

    def __init__(self, chain: Chain, horizon: float, released: bool = False) -> None:
        if released:
            from ..released.rates import cells_of

            pieces, modes = cells_of(chain, horizon)
        else:
            pieces = chain.pieces(horizon)
            modes = chain.modes_between(pieces.edges)
        self._pieces, self._cycle, terms = pieces, float(pieces.edges[-1]), len(chain.rates)
        _check_resolution(pieces, horizon)
        self._crossing = _CROSSING_OF_SEVERAL if chain.several else _CROSSING
        self._corners = max(_PRODUCTS_OF_SEVERAL // terms, 1) if chain.several else _CORNERS
        cells = _cell_count(pieces, SQUEEZED) if released else _cell_count(pieces, terms, _FINER)
        self._edges, chords, self._ranges = _enclosed(pieces, cells)
        self._high, self._modes = chords.ranges[1], modes[chords.piece]

    def timetable(self, typical: Floats) -> Timetable:
        """Choose spans that suit the weights `typical[state, term]`. Any choice is exact."""
        pieces, parts = self._pieces, len(self._high)
        widths = np.diff(self._edges)
        starts = _span_starts(widths, self._high, self._modes, typical, self._crossing)
        groups = np.union1d(starts, np.arange(0, parts, max(parts // self._corners, 1)))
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
    edges: Floats, curves: Table[Table[Curve]], weights: Floats, position: float, value: float
) -> tuple[int, float]:
    """The first term at which the running sum of rate times weight passes `value`, or else -1.

    With it comes that term's own rate times weight.
    """
    piece, x = locate(edges, position)
    for term in range(len(weights)):
        flow = rate_at(curves[piece][term], x) * weights[term]
        value -= flow
        if value < 0:
            return term, flow
    return -1, 0.0
