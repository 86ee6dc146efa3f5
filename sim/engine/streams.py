"""Random numbers for the compiled engine: one xoshiro256++ generator for each path.

The generator is Blackman and Vigna's (2021), "Scrambled linear pseudorandom number generators".
`words[:, lane]` is the state of one lane, laid out so that loops over lanes become vector code.
"""

from typing import TypeVar

import numpy as np
from numba import types
from numpy import uint64 as u64
from numpy.typing import NDArray

from ...models.compiled import inlined
from .vectors import DOUBLE, Vector, written

Words = NDArray[u64]
_Word = TypeVar("_Word", u64, Vector)

_GOLDEN = u64(0x9E3779B97F4A7C15)
ONE = 0x3FF << 52  # the bits of 1.0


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


def stepped(a: _Word, b: _Word, c: _Word, d: _Word) -> tuple[_Word, _Word, _Word, _Word, _Word]:
    """The generator's next state, and then its output."""
    total, c, d = a + d, c ^ a, d ^ b
    word = ((total << u64(23)) | (total >> u64(41))) + a
    return a ^ d, b ^ c, c ^ (b << u64(17)), (d << u64(45)) | (d >> u64(19)), word


_stepped = inlined(stepped)


@inlined
def next_word(words: Words, lane: int) -> u64:
    """The next 64 bits of a lane."""
    own = words[:, lane]
    own[0], own[1], own[2], own[3], word = _stepped(own[0], own[1], own[2], own[3])
    return word


@inlined
def skip_word(words: Words, lane: int, skips: bool) -> None:
    """Pass over the next word of a lane if it `skips`, without a branch."""
    a, b, c, d = words[0, lane], words[1, lane], words[2, lane], words[3, lane]
    next_word(words, lane)
    words[0, lane] = words[0, lane] if skips else a
    words[1, lane] = words[1, lane] if skips else b
    words[2, lane] = words[2, lane] if skips else c
    words[3, lane] = words[3, lane] if skips else d


def uniforms(words: Vector) -> Vector:
    """Numbers strictly between 0 and 1, from the top 52 bits of each word."""
    return (words >> 12 | ONE).read_as(DOUBLE) - (1 - 2.0**-53)


uniform = written(types.float64)(uniforms)  # the same for one word, in a kernel
