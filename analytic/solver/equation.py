"""One equation of the series: the next term from the last few, for either layout of the states."""

import numpy as np

from ...models.arrays import Floats
from ...models.compiled import by_class, inner
from .flows import apply, folded_sum, land, shift, updates, withdraw
from .mixing import mix, scale
from .neighbours import Neighbours, exchange
from .operators import COLLAPSE, END, SHIFT, BlockOperators, Operators
from .space import BLOCK, ROWS, Space
from .vectors import LANES, filled, load, plus, plus_size, store, times, times_plus, zero_below

NEGLIGIBLE = 1e-280  # smaller numbers become 0, since subnormal arithmetic can be very slow
_VECTOR = 16


@inner
def _fill_flows(
    table: Operators, space: Space, done: Neighbours, low: int, high: int, new: Floats
) -> None:
    """The flow of each term not yet `done`, block by block so that it stays in the fast cache.

    A SHIFT or a COLLAPSE is applied to `new` there and then, and its flow is not kept.
    """
    rates, order, blocks = space.rates, space.order, 0
    for block in range(low // _VECTOR * _VECTOR, high, BLOCK):
        for m in range(len(rates.degree)):
            if m == done.rise or m == done.fall or m == done.third:
                continue
            term, c, degree = table.terms[m], rates.c[m], rates.degree[m]
            first, last = max(block, low, term.first), min(block + BLOCK, high, term.last)
            if term.kind == COLLAPSE:
                space.flows[m, blocks] = 0.0  # what it withdraws from each block
            if first >= last:
                continue
            # Whole, aligned vectors are faster; what they compute past the ends is never read.
            begin, end = first // _VECTOR * _VECTOR, -(-last // _VECTOR) * _VECTOR
            if term.kind > COLLAPSE:
                mix(space.flows[m, begin:end], space.ring, order, c, degree, begin)
                continue
            mix(space.block[begin - block : end - block], space.ring, order, c, degree, begin)
            weights, flow = table.outflow[m, first:last], space.block[first - block : last - block]
            if term.kind == SHIFT:
                shift(new, weights, flow, term.number, first, low, high, space.spill)
            else:
                space.flows[m, blocks] = withdraw(new[first:last], weights, flow, space.spare)
        blocks += 1
    for m in range(len(rates.degree)):
        if table.terms[m].kind == COLLAPSE and m != done.third:
            land(new, folded_sum(space.flows[m, :blocks]), table.terms[m].number, high, space.spill)


@inner
def _next_by_terms(
    table: Operators,
    space: Space,
    own: Neighbours,
    theta: float,
    k: int,
    low: int,
    high: int,
    new: Floats,
    counted: bool,
) -> float:
    """For one count: make (k + 1) u[k + 1], and return the work."""
    rates, work = space.rates, 0.0
    if own.rise >= 0:
        exchange(table, space, own, theta, low, high, new)
    else:
        scale(new[low:high], theta, space.ring[space.order[0], low:high])
    _fill_flows(table, space, own, low, high, new)
    for m in range(len(rates.degree)):
        count = updates(table, m, low, high)
        if count > 0 and (rates.degree[m] > 0 or rates.c[m, 0] != 0):
            work += count + 200
            if table.terms[m].kind > COLLAPSE:
                apply(table, m, space.flows[m], new, low, high, space.spill, space.spare)
    return work


@inner
def _next_by_blocks(
    table: Operators,
    space: Space,
    own: Neighbours,
    theta: float,
    k: int,
    low: int,
    high: int,
    new: Floats,
    counted: bool,
) -> float:
    """For several counts: make u[k + 1] and note its norm. Returns the work.

    These are too many states for the fast cache, so it takes a single pass. If `counted`,
    u[k] and u[k + 1] are added to the total, which is thus left alone in every other pass.
    """
    rates, rows, sources, factors = space.rates, space.rows, space.sources, space.factors
    width, size, spill = rows.shape[1], len(space.law), space.spill
    for block in range(low // _VECTOR * _VECTOR, high, BLOCK // 2):  # so the ring stays in cache
        end = -(-min(block + BLOCK // 2, high) // _VECTOR) * _VECTOR
        for m in range(len(sources)):
            if rates.degree[m] > 0:
                flow = space.flows[m, block:end]
                mix(flow, space.ring, space.order, rates.c[m], rates.degree[m], block)
    latest, top = (1 + space.order[0]) * width, 0
    for m in range(len(sources)):
        steady, top = rates.degree[m] == 0, max(top, rates.degree[m])
        sources[m] = latest if steady else (1 + ROWS + m) * width
        factors[m] = (rates.c[m, 0] if steady else 1.0) / (k + 1)
    staying, least, sizes = filled(theta / (k + 1)), filled(NEGLIGIBLE), filled(0.0)
    blocks, lanes, total, n = table.blocks, table.lanes, space.total, np.uint64(0)
    for first in range(0, size, LANES):
        before = load(rows, latest + first)
        value = times(staying, before)
        term, more = np.uint64(0), True
        while more:
            change, source = filled(0.0), sources[term]
            while blocks[n].weights != END:
                flow = load(rows, source + blocks[n].source)
                change = times_plus(load(lanes, blocks[n].weights), flow, change)
                n += np.uint64(1)
            value, more = times_plus(change, filled(factors[term]), value), blocks[n].source == 0
            term, n = term + np.uint64(1), n + np.uint64(1)
        sizes, value = plus_size(sizes, value), zero_below(value, least)
        store(new, first, value)
        if counted:
            store(total, first, plus(load(total, first), plus(before, value)))
    store(space.spare, 0, sizes)
    norm, inflow, lost, jumps = folded_sum(space.spare[:LANES]), 0.0, 0.0, table.jumps
    for i in range(len(jumps)):
        jump, m = jumps[i], jumps[i].term
        amount = jump.weight * (rows.flat[sources[m] + jump.source] * factors[m])
        if jump.target >= size:
            spill.above += abs(amount)
        elif not jump.kept:
            spill.unkept += abs(amount)
        else:  # Kahan's sum of all that crowds into one state
            addend = amount - lost
            larger = inflow + addend
            inflow, lost = larger, (larger - inflow) - addend
            if i + 1 == len(jumps) or jumps[i + 1].target != jump.target:
                new[int(jump.target)] += inflow
                total[int(jump.target)] += inflow * counted
                norm, inflow, lost = norm + abs(inflow), 0.0, 0.0
    spill.above *= (k + 1) * (1 + 1e-9)  # with room for the rounding of these long sums
    spill.unkept *= (k + 1) * (1 + 1e-9)
    space.norms[k + 1] = norm
    return updates(table, 0, low, high) + 200.0 + top * size // 4


next_term = by_class({Operators: _next_by_terms, BlockOperators: _next_by_blocks})
