"""Waits from uniform numbers u: by the logarithm, or with half the work by a polynomial.

Thinning needs no exponential waits. It is exact for any whose hazard is known and high enough, if
each candidate is kept with the chance rate / hazard. With u = 2^e m and m from 1/2 to
1, the *quick wait* q(m) - e q(1/2) falls steadily to q(1) = 0. So u is the chance of a longer one,
and the hazard is -1 / (m q'(m)). The polynomial q keeps that from 1 to 1 + EXCESS.

Nothing is fused, so every processor gives the same bits, and quickly.
"""

import math
from collections.abc import Sequence

from numba import types
from numpy.polynomial import Polynomial

from .streams import ONE
from .vectors import DOUBLE, WORD, Vector, written

EXCESS = 1.4e-4
# q(m) = (m - 1) r(m). Of the r that begin with m^5, this has the least excess.
_R = Polynomial([-2.7876988, 5.5676499, -8.7848447, 8.5172299, -4.512333, 1])
_Q = Polynomial([-1, 1]) * _R
_FRACTION, _HALF, _TWO_TO_52 = 2**52 - 1, 0x3FE << 52, 0x433 << 52
_ROOT_HALF = 0x3FE6A09E667F3BCD
# 2 atanh(s) / s in powers of s^2, met at Chebyshev points. It is right to 1.8e-16 of itself.
_ATANH = [2.0000000000000004, 0.6666666666655292, 0.40000000061741614, 0.2857141602110767]
_ATANH += [0.22223434547517906, 0.18121934431215214, 0.16837659970680488]


def _horner(coefficients: Sequence[float], x: Vector) -> Vector:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total = (total + coefficient) * x
    return total + coefficients[0]


def _mantissa(x: Vector) -> Vector:
    return (x.read_as(WORD) & _FRACTION | _HALF).read_as(DOUBLE)


def _exponent(bits: Vector, bias: int) -> Vector:
    return (bits >> 52 | _TWO_TO_52).read_as(DOUBLE) - (2.0**52 + bias)


def quick_waits(u: Vector) -> Vector:
    m = _mantissa(u)
    return (m - 1) * _horner(_R.coef.tolist(), m) - _exponent(u.read_as(WORD), 1022) * _Q(0.5)


def exponential_waits(u: Vector) -> Vector:
    """-log(u) to rounding. With p the nearest power of 2, u = p (1 + s) / (1 - s), |s| < 0.172."""
    bits = (u.read_as(WORD) + (ONE - _ROOT_HALF)) & ~_FRACTION
    s = (u - bits.read_as(DOUBLE)) / (u + bits.read_as(DOUBLE))
    return _exponent(bits, 1023) * -math.log(2) - _horner(_ATANH, s * s) * s


@written(types.float64)
def over_hazard(u: Vector) -> Vector:
    """One over the hazard at which the quick wait of u ends."""
    m = _mantissa(u)
    return _horner((-_Q.deriv()).coef.tolist(), m) * m


exponential_wait = written(types.float64)(exponential_waits)
