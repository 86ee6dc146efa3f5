"""Jump patterns in tail coordinates, u_k = P(X >= k), where u' = B u + g.

Column k >= 1 of a pattern's matrix is B's: the net weight of jumps up across each level from the
state k, less that from the state k - 1. Column 0 is g, the same from the empty state. Row i
belongs to level i, and row 0 is empty. Cutting the matrix at a level gives the chain that is
held at that level.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy import sparse

from ...models.arrays import Floats
from ...models.errors import LimitError
from ...models.patterns import Group, Move, Pattern, Replace
from .timeline import Course

MAX_ENTRIES = 10_000_000
_REMEMBERED_SIZE = 512

Entries = tuple[np.ndarray, np.ndarray, Floats]  # rows, columns, values


def _runs(firsts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of whole numbers, joined, and the run that each number comes from."""
    if lengths.sum(dtype=float) > MAX_ENTRIES:
        raise LimitError(
            f"the jumps cross levels past the limit of {MAX_ENTRIES:,} entries; lower the rates "
            "or shorten the jumps"
        )
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return np.arange(len(owners)) + (firsts - np.cumsum(lengths) + lengths)[owners], owners


def _move(pattern: Move, size: int, levels: int) -> Entries:
    """Each column is constant between the two states and their two targets."""
    targets, weights = pattern.table(size + 1)
    states, targets = np.arange(size + 1), np.minimum(targets, levels)
    below, its_target, its_weight = (np.r_[0, x[:-1]] for x in (states, targets, weights))
    marks = np.sort([targets, states, its_target, below], axis=0)
    last = marks[1:]
    values = weights * ((targets >= last).astype(float) - (states >= last))
    values -= its_weight * ((its_target >= last).astype(float) - (below >= last))
    rows, owners = _runs(marks[:-1].ravel() + 1, (np.diff(marks, axis=0) * (values != 0)).ravel())
    return rows, owners % (size + 1), values.ravel()[owners]


def _replace(pattern: Replace, size: int, levels: int) -> Entries:
    rows = np.arange(1, levels + 1)
    tails, own = pattern.batch.tail(rows), rows if pattern.only_empty else rows[:size]
    columns = np.ones_like(own) if pattern.only_empty else own
    return np.r_[rows, own], np.r_[0 * rows, columns], np.r_[tails, -tails[: len(own)]]


def _group(pattern: Group, size: int) -> Entries:
    """With h_k the weight of a group of k, the entry (i, n) above the diagonal is h_(n-i) - h_n."""
    states = np.arange(1, size + 1)
    sizes, owners = _runs(
        np.ones(size, int), np.minimum(states - 1, min(pattern.most, size)).astype(int)
    )
    columns = states[owners]
    values = 1 / sizes - np.where(columns <= pattern.most, 1 / columns, 0.0)
    diagonal = -pattern.outflow(size + 1)[1:]
    return np.r_[columns - sizes, states], np.r_[columns, states], np.r_[values, diagonal]


def _crossings(pattern: Pattern, size: int, levels: int) -> sparse.csc_array:
    if isinstance(pattern, Move):
        rows, columns, values = _move(pattern, size, levels)
    elif isinstance(pattern, Replace):
        rows, columns, values = _replace(pattern, size, levels)
    else:
        assert isinstance(pattern, Group)
        rows, columns, values = _group(pattern, size)
    return sparse.csc_array((values, (rows, columns)), shape=(levels + 1, size + 1))


_remembered = lru_cache(maxsize=64)(_crossings)


def crossings(pattern: Pattern, size: int, levels: int) -> sparse.csc_array:
    """The matrix for the states up to `size` and the levels up to `levels`, which is no less."""
    return (_remembered if levels <= _REMEMBERED_SIZE else _crossings)(pattern, size, levels)


def mean_rates(course: Course) -> dict[Pattern, float]:
    """About the mean rate at which each pattern acts; those that never do are left out."""
    rates: dict[Pattern, float] = {}
    for mode, shares in course.shares.items():
        for pattern, share in zip(course.chain.modes[mode], shares.tolist(), strict=True):
            if share > 0:
                rates[pattern] = rates.get(pattern, 0.0) + share
    return rates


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
