"""Kernels that multiply the rates' polynomials into the series, which gives each term's flow."""

from ...models.arrays import Floats, Ints
from ...models.compiled import inner, multiply_add
from .flows import folded_sum, land, shift, withdraw
from .neighbours import Neighbours
from .operators import BLOCKS, COLLAPSE, SHIFT, Operators
from .space import BLOCK, Space

_VECTOR = 16


@inner
def scale(out: Floats, factor: float, values: Floats) -> None:
    for n in range(len(out)):
        out[n] = factor * values[n]


@inner
def mix(out: Floats, ring: Floats, order: Ints, c: Floats, top: int, first: int) -> None:
    """out = the sum of c[j] u[k - j] for j up to `top`, from state `first` on.

    u[k - j] is row `order[j]` of the ring. Memory traffic is what costs, so seven degrees share a
    pass; c is zero past the degree, and so are the rows of a negative k - j.
    """
    last = first + len(out)
    if top == 0:
        scale(out, c[0], ring[order[0], first:last])
    for j in range(1, top + 1, 7):
        u0, c0 = ring[order[0], first:last], c[0]
        u1, u2 = ring[order[j], first:last], ring[order[j + 1], first:last]
        u3, u4 = ring[order[j + 2], first:last], ring[order[j + 3], first:last]
        u5, u6 = ring[order[j + 4], first:last], ring[order[j + 5], first:last]
        u7 = ring[order[j + 6], first:last]
        c1, c2, c3, c4 = c[j], c[j + 1], c[j + 2], c[j + 3]
        c5, c6, c7 = c[j + 4], c[j + 5], c[j + 6]
        if j == 1:
            for n in range(len(out)):
                near = multiply_add(c2, u2[n], multiply_add(c1, u1[n], c0 * u0[n]))
                far = multiply_add(c6, u6[n], multiply_add(c5, u5[n], c4 * u4[n]))
                out[n] = multiply_add(c3, u3[n], near) + multiply_add(c7, u7[n], far)
        else:
            for n in range(len(out)):
                out[n] += c1 * u1[n] + c2 * u2[n] + c3 * u3[n] + c4 * u4[n] + c5 * u5[n]


@inner
def fill_flows(
    table: Operators, space: Space, done: Neighbours, low: int, high: int, new: Floats
) -> None:
    """The flow of each term not yet `done`, block by block so that it stays in the fast cache.

    A SHIFT or a COLLAPSE is applied to `new` there and then, and its flow is not kept.
    """
    rates, order, blocks = space.rates, space.order, 0
    width = BLOCK // 2 if table.terms[0].kind == BLOCKS else BLOCK  # these each read the ring
    for block in range(low // _VECTOR * _VECTOR, high, width):
        for m in range(len(rates.degree)):
            if m == done.rise or m == done.fall or m == done.third:
                continue
            term, c, degree = table.terms[m], rates.c[m], rates.degree[m]
            first, last = max(block, low, term.first), min(block + width, high, term.last)
            if term.kind == COLLAPSE:
                space.flows[m, blocks] = 0.0  # what it withdraws from each block
            if first >= last or (term.kind == BLOCKS and degree == 0):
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
