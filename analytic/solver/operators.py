"""Jump patterns as tables that the solver's kernel applies in linear time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.patterns import Group, Move, Pattern, Replace

SHIFT, COLLAPSE, SCATTER, REPLACE, GROUP = range(5)
NODES = 88
_REMEMBERED_SIZE = 4096


class Operators(NamedTuple):
    """One mode of a chain on the states below `outflow.shape[1]`. Row m belongs to term m.

    kind       number                 detail[m, n]
    SHIFT      the step
    COLLAPSE   the common target
    SCATTER                           the target of state n
    REPLACE    the largest batch kept P(batch = n)
    GROUP      the largest group      1 / n

    `sources` is the range of states with any outflow; `drift` is the pattern's drift line; `lost`
    is the probability and the partial mean of the batches that are not kept. A group's
    `exponentials` has two more rows, as working memory.
    """

    kind: Ints
    number: Ints
    sources: Ints
    outflow: Floats
    detail: Floats
    drift: Floats
    lost: Floats
    exponentials: Floats


def exponentials(size: int, most: int) -> Floats:
    """Rows c, z and z^(most + 1), such that the sum of c z^k is 1/k to rounding for k <= size.

    This is the trapezoid rule for the integral of exp(-k x) over x > 0, with
    x = exp(u - exp(-u)) / size. It turns a convolution with 1/k into `NODES` recurrences.
    """
    u, step = np.linspace(-3.7, math.log(40 * size) + 0.1, NODES, retstep=True)
    x = np.exp(u - np.exp(-u)) / size
    return np.array([step * x * (1 + np.exp(-u)), np.exp(-x), np.exp(-x * (most + 1))])


def _move(pattern: Move, size: int) -> tuple[int, int, Floats, Floats]:
    targets, weights = pattern.table(size)
    sources = np.flatnonzero(weights)
    for kind, numbers in ((SHIFT, targets[sources] - sources), (COLLAPSE, targets[sources])):
        if len(sources) == 0 or numbers.min() == numbers.max():
            return kind, int(numbers[0]) if len(sources) else 1, weights, np.zeros(size)
    return SCATTER, 0, weights, targets.astype(float)


def _row(pattern: Pattern, size: int, largest_batch: int) -> tuple[object, ...]:
    lost, sums = (0.0, 0.0), np.zeros((5, NODES))
    if isinstance(pattern, Move):
        kind, number, outflow, detail = _move(pattern, size)
    elif isinstance(pattern, Replace):
        kind, number, law = REPLACE, largest_batch, pattern.batch
        outflow, detail = pattern.outflow(size), law.pmf(np.arange(size))
        lost = (float(law.tail(number + 1)), float(law.tail_mean(number + 1)))
    else:
        assert isinstance(pattern, Group)
        kind, number = GROUP, int(min(pattern.most, size))
        outflow, detail = pattern.outflow(size), 1 / np.maximum(np.arange(size), 1)
        sums[:3] = exponentials(size, number)
    active = np.flatnonzero(outflow)
    sources = (active[0], active[-1] + 1) if len(active) else (0, 0)
    return kind, number, sources, outflow, detail, pattern.drift_line(size), lost, sums


_remembered_row = lru_cache(maxsize=2048)(_row)
_remembered_long_row = lru_cache(maxsize=4)(_row)


def operators(mode: tuple[Pattern, ...], size: int, largest_batch: int) -> Operators:
    """Tabulate a mode. Batches above `largest_batch`, which is below `size`, leak."""
    row = _remembered_row if size <= _REMEMBERED_SIZE else _remembered_long_row
    rows = [row(pattern, size, largest_batch) for pattern in mode]
    return Operators(*(np.array(column) for column in zip(*rows, strict=True)))
