"""Kernels that multiply a rate's polynomial into the series, which gives its term's flow."""

from ...models.arrays import Floats, Ints
from ...models.compiled import inner, multiply_add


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
