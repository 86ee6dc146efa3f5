"""Kernels that apply one term of the generator to a vector.

Each adds to `new` the change that `flow` (rate times probability, by state) causes within the
window of states low <= n < high. What would land outside is measured in `spill` instead.
Loops run over slices from index 0, which lets the compiler use vector instructions. It may
not reorder or fuse any arithmetic: that would make the last bits differ from process to process.
"""

import math

from ...models.arrays import Floats
from ...models.compiled import Record, Table, inner
from .operators import BLOCKS, COLLAPSE, NODES, REPLACE, SCATTER, SHIFT, Jump, Operators, Term
from .vectors import LANES, filled, load, minus, plus, store, times

RUN = 8  # vectors that are summed one after another
_LARGEST_DIRECT_GROUP = 256  # over 2 NODES, so that `_far_groups` has room in a row of states


class Spill(Record):
    """Absolute flow past the top, past the bottom, and into jumps that are not kept."""

    above: float
    below: float
    unkept: float
    weighted: float  # the sum of all three, each times the state where it lands


@inner
def add_scaled(out: Floats, factor: float, values: Floats) -> None:
    for n in range(len(out)):
        out[n] += factor * values[n]


@inner
def folded_sum(values: Floats) -> float:
    """The sum, by folding the array in half again and again, which destroys it."""
    count = len(values)
    while count > 16:
        half = count // 2
        add_scaled(values[:half], 1.0, values[count - half : count])
        count -= half
    total = 0.0
    for n in range(count):
        total += values[n]
    return total


@inner
def withdraw(new: Floats, weights: Floats, flow: Floats, spare: Floats) -> float:
    """Take the outflow from each state, and return its sum: by short runs, and then by folding."""
    runs = len(new) // (RUN * LANES)
    for run in range(runs):
        moved = filled(0.0)
        for n in range(run * RUN * LANES, (run + 1) * RUN * LANES, LANES):
            amounts = times(load(weights, n), load(flow, n))
            store(new, n, minus(load(new, n), amounts))
            moved = plus(moved, amounts)
        store(spare, run * LANES, moved)
    done, count = runs * RUN * LANES, runs * LANES
    rest, out = spare[count : count + len(new) - done], new[done:]
    for n in range(len(rest)):
        rest[n] = weights[done + n] * flow[done + n]
        out[n] -= rest[n]
    return folded_sum(spare[: count + len(rest)])


@inner
def leak(spill: Spill, amount: float, target: float, high: int) -> None:
    if target >= high:
        spill.above += abs(amount)
    else:
        spill.below += abs(amount)
    spill.weighted += abs(amount) * target


@inner
def shift(
    new: Floats,
    weights: Floats,
    flow: Floats,
    step: int,
    first: int,
    low: int,
    high: int,
    spill: Spill,
) -> None:
    """Move by `step` from the sources that `weights` and `flow` hold, which begin at `first`.

    The sources from a to b both send and receive, which takes one pass; the ends follow.
    """
    count, out = len(flow), new[first:]
    a = min(max(step, 0), count)
    b = max(min(count, count + step), a)
    aligned = min(a + -(first + a) % LANES, b)  # a vector that straddles two cache lines is slow
    whole = aligned + (b - aligned) // LANES * LANES
    for n in range(aligned, whole, LANES):
        received = times(load(weights, n - step), load(flow, n - step))
        change = minus(received, times(load(weights, n), load(flow, n)))
        store(out, n, plus(load(out, n), change))
    for index in range(b - a - (whole - aligned)):
        n = a + index + (whole - aligned if a + index >= aligned else 0)
        out[n] += weights[n - step] * flow[n - step] - weights[n] * flow[n]
    for index in range(count - (b - a)):
        n = index + (b - a if index >= a else 0)
        out[n] -= weights[n] * flow[n]
        source = count - 1 - n  # the ends that only receive mirror those that only send
        target, amount = first + source + step, weights[source] * flow[source]
        if low <= target < high:
            new[target] += amount
        else:
            leak(spill, amount, float(target), high)


@inner
def land(new: Floats, amount: float, target: int, high: int, spill: Spill) -> None:
    """Add what a COLLAPSE has withdrawn to its target."""
    if target < high:
        new[target] += amount
    else:
        leak(spill, amount, float(target), high)


@inner
def _scatter(
    new: Floats, flow: Floats, jumps: Table[Jump], high: int, spill: Spill, inflow: Floats
) -> None:
    """Inflows are summed apart: added singly, small ones would be lost in the rounding of `new`."""
    for n in range(len(inflow)):
        inflow[n] = 0.0
    for index in range(len(jumps)):
        jump = jumps[index]
        amount = jump.weight * flow[jump.source]
        if jump.kept and jump.target < high:
            inflow[int(jump.target)] += amount
        elif jump.kept:
            leak(spill, amount, jump.target, high)
        elif amount != 0:  # the mean target may be inf
            spill.unkept += abs(amount)
            spill.weighted += abs(amount) * jump.target
    add_scaled(new[: len(inflow)], 1.0, inflow)


@inner
def _replace(new: Floats, flow: Floats, last: int, chances: Floats) -> None:
    """State k receives P(batch = k) times the flow of all lower states, summed as Kahan does."""
    below = lost = 0.0
    for k in range(1, len(chances)):
        if k <= last:
            addend = flow[k - 1] - lost
            larger = below + addend
            below, lost = larger, (larger - below) - addend
        new[k] += chances[k] * below


@inner
def _far_groups(new: Floats, flow: Floats, high: int, term: Term, spare: Floats) -> None:
    """Invariant: partial[r] is the sum of z[r]^k flow[n + k] over k from 1 to `most`."""
    most, weight, z, last_z = term.number, term.weight, term.z, term.last_z
    partial, shares = spare[:NODES], spare[NODES : 2 * NODES]
    for r in range(NODES):
        partial[r] = 0.0
    for n in range(high - 2, -1, -1):
        near = flow[n + 1]
        far = flow[n + 1 + most] if n + 1 + most < high else 0.0
        for r in range(NODES):
            partial[r] = z[r] * (partial[r] + near) - last_z[r] * far
            shares[r] = weight[r] * partial[r]
        new[n] += folded_sum(shares)


@inner
def apply(
    table: Operators,
    m: int,
    flow: Floats,
    new: Floats,
    low: int,
    high: int,
    spill: Spill,
    moved: Floats,
) -> None:
    """Apply term m. `flow` is read on its sources only; only a shift allows `low` above 0.

    `moved` is working memory.
    """
    term, weights = table.terms[m], table.outflow[m]
    kind, number, first, last = term.kind, term.number, max(low, term.first), min(high, term.last)
    if kind == SHIFT:
        shift(new, weights[first:last], flow[first:last], number, first, low, high, spill)
        return
    for n in range(high if term.masked else 0):
        flow[n] = flow[n] if weights[n] > 0 else 0.0
    total = withdraw(new[first:last], weights[first:last], flow[first:last], moved)
    if kind == COLLAPSE:
        land(new, total, number, high, spill)
    elif kind == SCATTER:
        jumps = table.jumps[term.offset : term.offset + int(table.detail[m, last - 1])]
        _scatter(new, flow, jumps, high, spill, moved[: min(high, term.reach)])
    elif kind == REPLACE:
        _replace(new, flow, last, table.detail[m, : number + 1])
        size = 0.0
        for n in range(last):
            size += abs(flow[n])
        if size > 0:
            spill.unkept += size * term.lost
            spill.weighted += size * term.lost_mean
    elif min(number, high) > _LARGEST_DIRECT_GROUP:
        _far_groups(new, flow, high, term, moved)
    else:
        for n in range(high):  # summed apart, as in `_scatter`
            moved[n] = 0.0
        for k in range(1, min(number, high - 1) + 1):
            add_scaled(moved[: high - k], table.detail[m, k], flow[k:high])
        add_scaled(new[:high], 1.0, moved[:high])


@inner
def updates(table: Operators, m: int, low: int, high: int) -> int:
    """The work of `apply`: term m's sources in the window, or its jumps from them if more."""
    term = table.terms[m]
    if term.kind == BLOCKS:  # all terms are applied at once
        return 2 * len(table.blocks) + len(table.jumps)
    jumps = int(table.detail[m, high - 1]) if term.kind == SCATTER else 0
    return max(min(high, term.last) - max(low, term.first), jumps)


@inner
def additions(term: Term, width: int, heaviest: float) -> float:
    """How many roundings a number can meet in `apply`, for the rounding allowance."""
    kind = term.kind
    if kind == SHIFT:
        return 2.0
    if kind == BLOCKS:
        return 4.0 + term.number
    if kind == REPLACE:
        return 10.0
    if kind == SCATTER:
        return 1.0 + term.number + width  # the sum of a state's outflow, and of its inflow
    if kind == COLLAPSE:
        return 20.0 + RUN + min(width / 256, 16.0) + math.log2(width)  # with a sum over blocks
    if min(term.number, width) > _LARGEST_DIRECT_GROUP:
        return NODES + 3 * width / heaviest
    return 6.0 + min(term.number, width)
