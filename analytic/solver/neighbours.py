"""Kernels that apply a rise by one, a fall by one and a third term in a single pass.

Most queues spend their time on these. The pass works on whole vectors, so it needs the ring to be
zero for `MARGIN` states on each side of the window, and leaves it so.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...models.arrays import Floats
from ...models.compiled import inlined, inner
from .flows import RUN, folded_sum, land, leak
from .operators import COLLAPSE, SHIFT, Operators
from .space import Space
from .vectors import LANES, filled, load, lowered, minus, plus, raised, store, times, times_plus

MARGIN = LANES


class Neighbours(NamedTuple):
    """The numbers of the terms, or -1. The `third` is another fall by one, or a COLLAPSE."""

    rise: int
    fall: int
    third: int


@inner
def neighbours_of(table: Operators) -> Neighbours:
    """There are none unless there is both a rise and a fall."""
    rise = fall = third = -1
    for m in range(len(table.terms)):
        term = table.terms[m]
        falls = term.kind == SHIFT and term.number == -1
        if rise < 0 and term.kind == SHIFT and term.number == 1 and term.first < term.last:
            rise = m
        elif fall < 0 and falls:
            fall = m
        elif third < 0 and (falls or term.kind == COLLAPSE):
            third = m
    return Neighbours(rise, fall, third) if min(rise, fall) >= 0 else Neighbours(-1, -1, -1)


@inner
def copy_weights(outflow: Floats, own: Neighbours, flows: Floats, first: int, last: int) -> None:
    """These terms keep no flow, so those rows hold their weights, aligned and with a margin."""
    for m in own:
        for n in range(first, last if m >= 0 else first):
            flows[m, n] = outflow[m, n] if n < outflow.shape[1] else 0.0


@inlined
def _eight(x: NDArray[Any]) -> tuple[Any, ...]:
    """As a tuple, so that they stay in registers."""
    return x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]


@inlined
def _added(sums: tuple[Any, ...], u: Any, x: float, y: float, z: float) -> tuple[Any, ...]:
    return (
        times_plus(filled(x), u, sums[0]),
        times_plus(filled(y), u, sums[1]),
        times_plus(filled(z), u, sums[2]),
    )


@inner
def exchange(
    table: Operators, space: Space, own: Neighbours, theta: float, low: int, high: int, new: Floats
) -> None:
    """Set `new` to theta u[k] plus what these terms change in equation k."""
    rows, order, c, spare = space.rows, space.order, space.rates.c, space.spare
    (rise, fall, third), degrees, width = own, space.rates.degree, rows.shape[1]
    flows, third = len(rows) - len(degrees), third if third >= 0 else fall
    top, collapses = max(degrees[rise], degrees[fall], degrees[third]), False
    ups, downs, others = (flows + rise) * width, (flows + fall) * width, 0  # row 0 is zeros
    if own.third >= 0:
        others, collapses = (flows + third) * width, table.terms[third].kind == COLLAPSE
    begin, end, runs = max(low - 1, 0) // LANES * LANES, high // LANES * LANES + LANES, 0
    xs, ys, zs, back = _eight(c[rise]), _eight(c[fall]), _eight(c[third]), _eight(order)
    ring, falling = space.ring, filled(0.0 if collapses else 1.0)
    risen = fallen = held = filled(0.0)  # of the vector before, which waits for the next's falls
    for first in range(begin, end, RUN * LANES):
        moved = filled(0.0)
        for n in range(first, min(first + RUN * LANES, end), LANES):
            sums = filled(0.0), filled(0.0), filled(0.0)
            for j in range(top, 7, -1):
                u = load(ring, order[j] * width + n)
                sums = _added(sums, u, c[rise, j], c[fall, j], c[third, j])
            if top > 3:  # written out, as the kernel's loops are not unrolled
                sums = _added(sums, load(ring, back[7] * width + n), xs[7], ys[7], zs[7])
                sums = _added(sums, load(ring, back[6] * width + n), xs[6], ys[6], zs[6])
                sums = _added(sums, load(ring, back[5] * width + n), xs[5], ys[5], zs[5])
                sums = _added(sums, load(ring, back[4] * width + n), xs[4], ys[4], zs[4])
            if top > 0:
                sums = _added(sums, load(ring, back[3] * width + n), xs[3], ys[3], zs[3])
                sums = _added(sums, load(ring, back[2] * width + n), xs[2], ys[2], zs[2])
                sums = _added(sums, load(ring, back[1] * width + n), xs[1], ys[1], zs[1])
            u = load(ring, back[0] * width + n)
            x, y, z = _added(sums, u, xs[0], ys[0], zs[0])
            x, y = times(load(rows, ups + n), x), times(load(rows, downs + n), y)
            z = times(load(rows, others + n), z)
            down, moved = times_plus(falling, z, y), plus(moved, z)
            # The first turn stores a dummy, which the next store replaces.
            store(new, max(n - LANES, begin), plus(held, lowered(fallen, down)))
            kept = minus(times(filled(theta), u), plus(x, plus(y, z)))
            held, risen, fallen = plus(kept, raised(risen, x)), x, down
        store(spare, runs * LANES, moved)
        runs += 1
    store(new, end - LANES, plus(held, lowered(fallen, filled(0.0))))
    for n in (high, low - 1 if low else high):  # nothing falls from 0
        leak(space.spill, new[n], float(n), high)
        new[n] = 0.0
    if collapses:
        land(new, folded_sum(spare[: runs * LANES]), table.terms[third].number, high, space.spill)
