"""Patterns and their sums as sparse matrices in tail coordinates: see `Pattern.crossings`."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...models.patterns import Pattern

_REMEMBERED_SIZE = 512


def _crossings(pattern: Pattern, size: int, levels: int) -> sparse.csc_array:
    rows, columns, values = pattern.crossings(size + 1, levels)
    return sparse.csc_array((values, (rows, columns)), shape=(levels + 1, size + 1))


_remembered = lru_cache(maxsize=64)(_crossings)


def crossings(pattern: Pattern, size: int, levels: int) -> sparse.csc_array:
    """The matrix for the states up to `size` and the levels up to `levels`, which is no less."""
    return (_remembered if levels <= _REMEMBERED_SIZE else _crossings)(pattern, size, levels)


def combined(rates: Mapping[Pattern, float], size: int) -> sparse.csc_array:
    """The sum of the patterns times their rates, for the chain held at `size`."""
    total = sparse.csc_array((size + 1, size + 1))
    for pattern, rate in rates.items():
        total += rate * crossings(pattern, size, size)
    return total


def spread(matrix: sparse.csc_array) -> int:
    """The entries from the first to the last of each column: about those of its factors."""
    if matrix.nnz == 0:
        return 0
    starts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    ends = [extreme.reduceat(matrix.indices, starts) for extreme in (np.minimum, np.maximum)]
    return int((ends[1] - ends[0] + 1).sum(dtype=np.int64))
