"""True laws, to far more digits than a float has. Nothing here comes from the product."""

from fractions import Fraction
from itertools import count
from typing import NamedTuple

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 45
_NEGLIGIBLE = 1e-30
_BITS = 220  # of the whole numbers that stand for a matrix's entries


class Law(NamedTuple):
    """The chances of all states but some that together hold next to nothing, and the mean."""

    chances: dict
    mean: object

    def moved(self, start, stride):
        chances = {start + stride * n: p for n, p in self.chances.items()}
        return Law(chances, start + stride * self.mean)


def real(x):
    return mp.mpf(x.numerator) / x.denominator if isinstance(x, Fraction | int) else x


def by_ratios(first, ratio, mean):
    """The law in which P(n + 1) is `ratio(n)` times P(n), and falls steadily past the mean."""
    chances, chance = {}, first
    for n in count():
        if n > mean and chance < _NEGLIGIBLE:
            return Law(chances, mean)
        chances[n], chance = chance, chance * ratio(n)


def poisson(mean):
    return by_ratios(mp.exp(-mean), lambda n: mean / (n + 1), mean)


def survivors(start, hazard):
    p = mp.exp(-hazard)
    chances = {n: mp.binomial(start, n) * p**n * (1 - p) ** (start - n) for n in range(start + 1)}
    return Law(chances, start * p)


def births(shape, hazard):
    """How many are born at the rate `shape` + n: negative binomial."""
    q = -mp.expm1(-hazard)
    mean = shape * mp.expm1(hazard)
    return by_ratios(mp.exp(-shape * hazard), lambda n: q * (shape + n) / (n + 1), mean)


def largest_batch(tails, batches):
    """The largest of a Poisson number of batches, where `tails[k]` is P(size > k)."""
    below = [mp.exp(-batches * tail) for tail in tails]
    chances = {n: p - (below[n - 1] if n else 0) for n, p in enumerate(below)}
    return Law(chances, len(below) - mp.fsum(below))


def _fixed(matrix):
    return np.array([[int(x * 2**_BITS) for x in row] for row in matrix], dtype=object)


def identity(size):
    return _fixed(np.eye(size, dtype=int).tolist())


def product(first, second):
    return first.dot(second) >> _BITS


def power(matrix, exponent):
    if exponent < 2:
        return matrix if exponent else identity(len(matrix))
    half = power(product(matrix, matrix), exponent // 2)
    return product(half, matrix) if exponent % 2 else half


def exponential(matrix):
    """Of a generator of Fractions, by scaling and squaring."""
    halvings = int(np.abs(matrix).max()).bit_length() + 12
    small = _fixed(matrix) >> halvings
    total = term = identity(len(matrix))
    for k in range(1, 13):
        term = product(term, small) // k
        total = total + term
    return power(total, 2**halvings)


def row_law(transitions, start):
    chances = {n: mp.ldexp(x, -_BITS) for n, x in enumerate(transitions[start])}
    return Law(chances, mp.fsum(n * p for n, p in chances.items()))
