"""The collocation equations of a step, solved by elimination from the top state down.

State n has a vector of increments, one for each node. Its equation involves the states that jump
to it, each through a square block. Only the skyline is stored: in row n the blocks up to the
highest state that jumps to n, and in column n those up to the highest that n jumps to. Elimination
fills nothing outside it, and jumps to or from the empty state cost one row or column.
"""

from typing import Any, NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.compiled import aligned, inlined, inner
from ..operators import COLLAPSE, REPLACE, SCATTER, SHIFT, Operators
from ..vectors import filled, load, plus, store, times, times_plus
from .collocation import DERIVATIVE, STAGES

BLOCK = STAGES * STAGES  # floats, column by column
_STATE_WORK, _PRODUCT_WORK = 300.0, 60.0  # in updates of a state by an explicit step


class Skyline(NamedTuple):
    """Working memory. From `places[n]` on lie the diagonal block of n, its row and its column."""

    blocks: Floats
    places: Ints
    last_source: Ints
    last_target: Ints
    increments: Floats  # by state and node, flat
    rates: Floats  # times the step's length, by term and node, flat
    derivative: Floats  # DERIVATIVE, flat
    unit: Floats  # the identity block, and 1 less each of its entries


def skyline_for(size: int, terms: int, blocks: int) -> Skyline:
    """Working memory for so many states, terms and blocks."""
    places, last_source, last_target = np.zeros((3, size), np.int64)
    identity = np.eye(STAGES).ravel()
    return Skyline(
        blocks=aligned((blocks * BLOCK,)),
        places=places,
        last_source=last_source,
        last_target=last_target,
        increments=aligned((size * STAGES,)),
        rates=aligned((terms * STAGES,)),
        derivative=DERIVATIVE.ravel(),
        unit=np.concatenate([identity, 1 - identity]),
    )


@inlined
def _jump_count(table: Operators, m: int, n: int) -> int:
    term = table.terms[m]
    if table.outflow[m, n] == 0:
        return 0
    if term.kind == SHIFT or term.kind == COLLAPSE:
        return 1
    if term.kind == SCATTER:
        return int(table.detail[m, n] - (table.detail[m, n - 1] if n else 0.0))
    return term.number - n if term.kind == REPLACE else min(term.number, n)


@inlined
def _jump(table: Operators, m: int, n: int, index: int) -> tuple[int, float]:
    """The target and the weight of one of term m's jumps from n. One that is not kept has -1."""
    term = table.terms[m]
    if term.kind == SHIFT or term.kind == COLLAPSE:
        return term.number + (n if term.kind == SHIFT else 0), table.outflow[m, n]
    if term.kind == SCATTER:
        jump = table.jumps[term.offset + int(table.detail[m, n]) - 1 - index]
        return int(jump.target) if jump.kept else -1, jump.weight
    if term.kind == REPLACE:
        return n + 1 + index, table.detail[m, n + 1 + index]
    return n - 1 - index, table.detail[m, 1 + index]


@inner
def outline(table: Operators, sky: Skyline, low: int, high: int, most: float) -> tuple[int, float]:
    """Lay out the blocks for a window. Returns their number, and the work of solving.

    It stops early once the work passes `most`.
    """
    sources, targets, work = sky.last_source, sky.last_target, _STATE_WORK * (high - low)
    for n in range(low, high):
        sources[n] = targets[n] = n
    for n in range(low, high):
        for m in range(len(table.terms)):
            for index in range(_jump_count(table, m, n)):
                target = _jump(table, m, n, index)[0]
                if low <= target < n:
                    sources[target] = n
                elif targets[n] < target < high:
                    targets[n] = target
                work += 4.0
        if work > most:
            return 0, work
    count = 0
    for n in range(low, high):
        sky.places[n] = count
        count += 1 + sources[n] + targets[n] - 2 * n
        products = min(sources[n], targets[n]) - n + 0.25 * (sources[n] - n)
        for other in range(n + 1, sources[n] + 1):
            products += min(sources[n], targets[other]) - other
        for other in range(n + 1, targets[n] + 1):
            products += 1 + min(sources[other], targets[n]) - other
        work += _PRODUCT_WORK * products
        if work > most:
            break
    return count, work


@inlined
def _place(sky: Skyline, row: int, column: int) -> int:
    if row <= column:
        return BLOCK * (sky.places[row] + column - row)
    return BLOCK * (sky.places[column] + sky.last_source[column] + row - 2 * column)


@inlined
def _applied(blocks: Floats, block: int, vectors: Floats, vector: int, sign: float, to: Any) -> Any:
    """`to` plus `sign` times a block times a vector."""
    for k in range(STAGES):
        to = times_plus(load(blocks, block + STAGES * k), filled(sign * vectors[vector + k]), to)
    return to


@inlined
def _subtract(blocks: Floats, block: int, source: Floats, vector: int, target: int) -> None:
    """Take a block times one vector of `source` from another."""
    store(source, target, _applied(blocks, block, source, vector, -1.0, load(source, target)))


@inlined
def _multiply(blocks: Floats, block: int, source: Floats, vector: int) -> None:
    store(source, vector, _applied(blocks, block, source, vector, 1.0, filled(0.0)))


@inlined
def _eliminate(sky: Skyline, row: int, column: int) -> None:
    """Take from a block what the higher states pass on to it."""
    out, blocks = _place(sky, row, column), sky.blocks
    for k in range(max(row, column) + 1, min(sky.last_source[row], sky.last_target[column]) + 1):
        left, right = _place(sky, row, k), _place(sky, k, column)
        for j in range(0, BLOCK, STAGES):
            _subtract(blocks, left, blocks, right + j, out + j)


@inner
def _invert(blocks: Floats, block: int, unit: Floats) -> None:
    """Gauss-Jordan in place. Radau's method is algebraically stable, so no pivot is small."""
    for p in range(STAGES):
        own, others = block + STAGES * p, load(unit, BLOCK + STAGES * p)
        pivot = times_plus(load(blocks, own), others, load(unit, STAGES * p))
        pivot = times(pivot, filled(1 / blocks[own + p]))
        for column in range(block, block + BLOCK, STAGES):
            rest = times(load(blocks, column), others)
            store(blocks, column, times_plus(pivot, filled(-blocks[column + p]), rest))
        store(blocks, own, pivot)


@inlined
def _add_diagonal(sky: Skyline, block: int, values: Any) -> None:
    for j in range(0, BLOCK, STAGES):
        column = load(sky.blocks, block + j)
        store(sky.blocks, block + j, times_plus(values, load(sky.unit, j), column))


@inner
def _assemble(table: Operators, sky: Skyline, law: Floats, low: int, high: int) -> None:
    """At each node, the increments' derivative less A times them is to be A times the law."""
    blocks, sides = sky.blocks, sky.increments
    for n in range(low, high):
        first = BLOCK * sky.places[n]
        for j in range(0, BLOCK, STAGES):
            store(blocks, first + j, load(sky.derivative, j))
        last = _place(sky, sky.last_target[n], n) if sky.last_target[n] > n else 0
        for j in range(
            first + BLOCK, max(last, _place(sky, n, sky.last_source[n])) + BLOCK, STAGES
        ):
            store(blocks, j, filled(0.0))
        store(sides, STAGES * n, filled(0.0))
    for n in range(low, high):
        exits = filled(0.0)
        for m in range(len(table.terms)):
            rate = load(sky.rates, STAGES * m)
            exits = plus(exits, times(rate, filled(table.outflow[m, n])))
            for index in range(_jump_count(table, m, n)):
                target, weight = _jump(table, m, n, index)
                if low <= target < high:
                    flow, side = times(rate, filled(-weight)), STAGES * target
                    _add_diagonal(sky, _place(sky, target, n), flow)
                    store(sides, side, times_plus(flow, filled(-law[n]), load(sides, side)))
        _add_diagonal(sky, BLOCK * sky.places[n], exits)
        store(sides, STAGES * n, times_plus(exits, filled(-law[n]), load(sides, STAGES * n)))


@inner
def solve(table: Operators, sky: Skyline, law: Floats, low: int, high: int) -> None:
    """Fill the `increments` of a window that has its `outline`, given the `rates`."""
    blocks, increments = sky.blocks, sky.increments
    _assemble(table, sky, law, low, high)
    for n in range(high - 1, low - 1, -1):
        for other in range(sky.last_source[n], n, -1):
            _eliminate(sky, n, other)
            _subtract(blocks, _place(sky, n, other), increments, STAGES * other, STAGES * n)
        for other in range(sky.last_target[n], n, -1):
            _eliminate(sky, other, n)
            for j in range(0, BLOCK, STAGES):
                _multiply(blocks, BLOCK * sky.places[other], blocks, _place(sky, other, n) + j)
        _eliminate(sky, n, n)
        _invert(blocks, BLOCK * sky.places[n], sky.unit)
        _multiply(blocks, BLOCK * sky.places[n], increments, STAGES * n)
    for n in range(low, high):
        for other in range(n + 1, sky.last_target[n] + 1):
            _subtract(blocks, _place(sky, other, n), increments, STAGES * n, STAGES * other)
