"""Random numbers for the compiled engine: one xoshiro256++ generator for each path.

The generator is Blackman and Vigna's (2021), "Scrambled linear pseudorandom number generators".
`words[:, lane]` is the state of one lane, laid out so that loops over lanes become vector code.
"""

import math

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from ...models.compiled import fused, inlined
from .machine import bits_of, float_of

Words = NDArray[u64]

_GOLDEN = u64(0x9E3779B97F4A7C15)
_ONE = np.float64(1.0).view(u64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(u64)
_TWO_TO_52 = np.float64(2.0**52).view(u64)
_FRACTION = u64(2**52 - 1)
_LOG_TWO = math.log(2)


def key_of(seed: int) -> Words:
    """Four words that stand for a seed. Nearby seeds give unrelated keys."""
    return np.random.SeedSequence(seed).generate_state(4, u64).view(u64)


@inlined
def word_at(key: u64, place: int) -> u64:
    """Output number `place` of SplitMix64, which is a bijection of `place`."""
    z = key + _GOLDEN * u64(place + 1)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inlined
def open_stream(words: Words, lane: int, key: Words, path: int) -> None:
    """Give a lane the stream of a path. No two paths of a seed start alike."""
    for index in range(4):
        words[index, lane] = word_at(key[index], path)


@inlined
def next_word(words: Words, lane: int) -> u64:
    """The next 64 bits of a lane."""
    a, b = words[0, lane], words[1, lane]
    c, d = words[2, lane] ^ a, words[3, lane] ^ b
    total = a + words[3, lane]
    words[0, lane] = a ^ d
    words[1, lane] = b ^ c
    words[2, lane] = c ^ (b << u64(17))
    words[3, lane] = (d << u64(45)) | (d >> u64(19))
    return ((total << u64(23)) | (total >> u64(41))) + a


@inlined
def skip_word(words: Words, lane: int, skips: bool) -> None:
    """Pass over the next word of a lane if it `skips`, without a branch."""
    a, b, c, d = words[0, lane], words[1, lane], words[2, lane], words[3, lane]
    next_word(words, lane)
    words[0, lane] = words[0, lane] if skips else a
    words[1, lane] = words[1, lane] if skips else b
    words[2, lane] = words[2, lane] if skips else c
    words[3, lane] = words[3, lane] if skips else d


@inlined
def uniform(word: u64) -> float:
    """A number strictly between 0 and 1, from the top 52 bits of a word."""
    return float_of((word >> u64(12)) | _ONE) - (1 - 2.0**-53)


@inlined
def reduced(x: float) -> tuple[float, float]:
    """(s, e) such that x = 2^e (1 + s) / (1 - s) and |s| < 0.172, for a normal x > 0."""
    shifted = bits_of(x) + (_ONE - _ROOT_HALF)
    exponent = float_of((shifted >> u64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    m = float_of((shifted & _FRACTION) + _ROOT_HALF)
    return (m - 1) / (m + 1), exponent


@inlined
def logarithm(s: float, exponent: float) -> float:
    """log(x) to rounding, from `reduced(x)`: e log 2 + 2 (s + s^3/3 + ... + s^19/19)."""
    z = s * s
    zz = z * z
    odd = fused(fused(fused(fused(2 / 19, zz, 2 / 15), zz, 2 / 11), zz, 2 / 7), zz, 2 / 3)
    even = fused(fused(fused(fused(2 / 17, zz, 2 / 13), zz, 2 / 9), zz, 2 / 5), zz, 2.0)
    return fused(fused(odd, z, even), s, exponent * _LOG_TWO)
