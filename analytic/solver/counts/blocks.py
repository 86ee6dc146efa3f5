"""Several counts as tables for `flows.py`: a term's matrix is cut into short pieces of diagonals.

In the order of `in_order`, neighbours mostly jump to neighbours. So a `Block` moves `LANES` states
by one vector instruction. Equal rows of weights are stored once, and so stay in the fast cache.
"""

import math
from typing import Annotated, NamedTuple, cast

import numpy as np

from ....models.arrays import EPS, Floats, Ints
from ....models.chain import Chain
from ....models.compiled import Table, aligned, outer, part
from ....models.formulas.exact import ONE, Exact, exact_of
from ....models.formulas.trees import Tree
from ....models.rates.forms import RELATIVE_ERROR, Formula, Rate
from ..index import Places
from ..operators import BLOCKS, END, Block, BlockOperators, Jump, Operators, Term
from ..vectors import LANES
from .reaching import LOST, WEIGHT_ERROR, Book

_STRIP = 512  # states whose moves are applied together, while they are in the fast cache
_REMEMBERED = 4096  # rows of weights


class Merged(NamedTuple):
    """The rate of term m is exactly `factors[m]` times `rates[groups[m]]`."""

    rates: tuple[Rate, ...]
    groups: Ints
    factors: tuple[Exact, ...]


def _shape(tree: Tree) -> tuple[Tree, Exact]:
    """The tree without its constant factors, and their product."""
    match tree:
        case ("*", float(factor), rest) | ("*", rest, float(factor)) if factor > 0:
            shape, size = _shape(rest)
            return shape, size * exact_of(factor)
        case ("/", rest, float(factor)) if factor > 0:
            shape, size = _shape(rest)
            return shape, size / exact_of(factor)
    return tree, ONE


def merged(chain: Chain) -> Merged:
    """Group the terms whose rates are seen to be proportional, each under its largest rate."""
    shapes: list[tuple[object, Exact]] = []
    for rate in chain.rates:
        if rate.constant is not None:
            shapes.append((None, exact_of(rate.constant)))
        else:
            shapes.append(
                _shape(rate.expression.tree) if isinstance(rate, Formula) else (rate, ONE)
            )
    keys = list(dict.fromkeys(shape for shape, _ in shapes))
    groups = np.array([keys.index(shape) for shape, _ in shapes])
    sizes = [size for _, size in shapes]
    leads = [
        max(np.flatnonzero(groups == g), key=lambda m: float(sizes[m])) for g in range(len(keys))
    ]
    factors = (x / sizes[leads[g]] if x.terms else x for x, g in zip(sizes, groups, strict=True))
    return Merged(tuple(chain.rates[m] for m in leads), groups, tuple(factors))


def in_order(states: Ints) -> Ints:
    """The order of a dictionary, in which the count with the widest range changes fastest."""
    columns = np.ascontiguousarray(states.T)
    columns = columns - columns.min(axis=1)[:, None]
    widths = columns.max(axis=1) + 1
    fastest = np.argsort(-widths, kind="stable")
    if math.prod(widths.tolist()) >= 2**63:
        return np.lexsort(columns[fastest])
    keys = np.zeros(len(states), np.int64)
    for i in fastest[::-1]:
        keys = keys * widths[i] + columns[i]
    return np.argsort(keys, kind="stable")


class _Piece(Block):
    target: Annotated[int, np.int32]
    term: Annotated[int, np.int32]


class _Draft(NamedTuple):
    """A table as it is written. `used` counts its blocks, rows of weights and jumps."""

    blocks: Table[_Piece]
    lanes: Floats
    bits: Ints  # the same memory as `lanes`
    recent: Places
    jumps: Table[Jump]
    used: Ints


@part
def _close(draft: _Draft) -> None:
    """Finish the open block. Its weights are the next row, unless a recent row has them."""
    row, code = draft.used[1], 0
    for lane in range(LANES):
        code = (code + draft.bits[row, lane] + (draft.bits[row, lane] >> 32)) * 0x2545F4914F6CDD1D
    slot = (code >> 40) & (_REMEMBERED - 1)
    known = draft.recent[slot]
    same = known < row
    for lane in range(LANES):
        same &= draft.bits[known, lane] == draft.bits[row, lane]
    if same:
        for lane in range(LANES):
            draft.lanes[row, lane] = 0.0
    else:
        draft.recent[slot] = known = row
        draft.used[1] += 1
    draft.blocks[draft.used[0]].weights = known * LANES
    draft.used[0] += 1


@outer
def _write(
    book: Book,
    pages: Places,
    places: Places,
    moves: Ints,
    factors: Floats,
    outflow: Floats,
    inflows: Places,
    draft: _Draft,
    first: int,
) -> int:
    """Write the strips from the state `first` on while there is room, and return where that ends.

    `inflows` counts the jumps into each state. Past four for each move, they are listed singly.
    """
    size, most = len(pages), _STRIP * (len(moves) + 1) + 2
    leaks, crowd = draft.lanes[: _STRIP // LANES], 4 * len(book.moves) + 16
    while first < size:
        blocks, lanes, jumps = draft.used[0], draft.used[1], draft.used[2]
        if (
            min(len(draft.blocks) - blocks, len(draft.lanes) - lanes, len(draft.jumps) - jumps)
            < most
        ):
            break
        for turn in range(len(moves) + 1):  # the last is the diagonal
            begun = step = -size - LANES  # no block is open
            for n in range(first, min(first + _STRIP, size)):
                a, b = (n - first) // LANES, n % LANES
                target, weight, single = n, -outflow[n], False
                if turn < len(moves):
                    j = moves[turn]
                    weight = factors[j] * book.weights[pages[n], j]
                    if weight == 0:
                        continue
                    outflow[n] += weight
                    target = book.targets[pages[n], j]
                    if target != LOST:
                        target = places[target]
                    if target == size:
                        leaks[a, b] += weight
                        continue
                    single = target == LOST or inflows[target] >= crowd
                if single or (turn == len(moves) and leaks[a, b] > 0):
                    jump = draft.jumps[draft.used[2]]
                    jump.source, jump.kept = n, target != LOST
                    jump.target, jump.weight = (target, weight) if single else (size, leaks[a, b])
                    draft.used[2] += 1
                    if single:
                        continue
                    leaks[a, b] = 0.0
                if weight == 0:
                    continue
                inflows[target] += 1
                if target - n != step or n - begun >= LANES:
                    if begun > -LANES:
                        _close(draft)
                    begun, step = n - target % LANES, target - n
                    block = draft.blocks[draft.used[0]]
                    block.source, block.target = begun, begun + step
                draft.lanes[draft.used[1], n - begun] = weight
            if begun > -LANES:
                _close(draft)
        first += _STRIP
    return first


def _roomier(draft: _Draft, more: int) -> _Draft:
    blocks, rows, jumps = draft.used
    larger = _Piece.zeros(2 * blocks + more), Jump.zeros(2 * jumps + more)
    lanes = aligned((2 * rows + more, LANES))
    np.asarray(larger[0])[:blocks] = np.asarray(draft.blocks)[:blocks]
    np.asarray(larger[1])[:jumps] = np.asarray(draft.jumps)[:jumps]
    lanes[:rows] = draft.lanes[:rows]
    return _Draft(larger[0], lanes, lanes.view(np.int64), draft.recent, larger[1], draft.used)


def _in_turn(pieces: Table[_Piece], size: int, terms: int) -> Table[Block]:
    """The blocks as `Operators` holds them. Zeros are left for the ENDs."""
    turns = pieces["target"].astype(np.int64) // LANES * terms + pieces["term"]
    order = np.argsort(turns, kind="stable")
    blocks = Block.zeros(len(turns) + -(-size // LANES) * terms)
    for name in ("source", "weights"):
        blocks[name][np.arange(len(turns)) + turns[order]] = pieces[name][order]
    blocks["source"][np.flatnonzero(blocks["weights"] == END)[terms - 1 :: terms]] = 1
    return blocks


def block_operators(book: Book, rows: Ints, merge: Merged, rounding: float) -> Operators:
    """A term for each group, on the states `rows` of the book. Jumps to any other state spill.

    `rounding` is that of the batch laws.
    """
    size, count = len(rows), len(merge.rates)
    places, inflows = np.full(len(book.pages), size, np.int32), np.zeros(size, np.int32)
    places[rows] = np.arange(size)
    factors = np.array(merge.factors, dtype=float)[book.moves["term"]]
    lanes, used = aligned((_STRIP // LANES, LANES)), np.array([0, _STRIP // LANES, 0])
    recent = np.full(_REMEMBERED, used[1], np.int32)  # the rows before are for the strip's leaks
    draft = _Draft(_Piece.zeros(0), lanes, lanes.view(np.int64), recent, Jump.zeros(0), used)
    terms, outflow = Term.zeros(count), np.zeros((count, size))
    draft = _roomier(draft, more := min(size, _STRIP) + (_STRIP + 1) * (len(factors) + 1))
    for group in range(count):
        first, (blocks, _, jumps) = 0, used
        moves = np.flatnonzero(merge.groups[book.moves["term"]] == group)
        written = book, book.pages[rows], places, moves, factors, outflow[group], inflows
        while (first := _write(*written, draft, first)) < size:
            draft = _roomier(draft, more)
        draft.blocks["term"][blocks : used[0]] = draft.jumps["term"][jumps : used[2]] = group
        terms[group].rounding = (
            WEIGHT_ERROR + RELATIVE_ERROR + rounding + EPS * (4 + len(moves) / 2)
        )
    terms["kind"][:], terms["last"][:], terms["number"][:] = BLOCKS, size, inflows.max() + count
    singles = np.asarray(draft.jumps)[np.argsort(draft.jumps["target"][: used[2]], kind="stable")]
    tables = cast(Table[Jump], singles), _in_turn(draft.blocks[: used[0]], size, count)
    return BlockOperators(terms, outflow, np.zeros((count, 0)), *tables, draft.lanes[: used[1]])
