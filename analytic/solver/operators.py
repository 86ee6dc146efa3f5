"""Jump patterns as tables that the solver's kernel applies in linear time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.patterns import Group, Move, Pattern, Replace
from .records import Records, record_type

SHIFT, COLLAPSE, SCATTER, REPLACE, GROUP = range(5)
NODES = 88
_REMEMBERED_SIZE = 4096

TERM = record_type(
    kind=int,
    number=int,  # see Operators
    first=int,  # only the states first <= n < last have any outflow
    last=int,
    level=float,  # the drift from state n is at most level + slope n
    slope=float,
    lost=float,  # REPLACE: the probability and the partial mean of the batches that are not kept
    lost_mean=float,
    weight=(float, NODES),  # GROUP: see `exponentials`
    z=(float, NODES),
    last_z=(float, NODES),
)


class Operators(NamedTuple):
    """One mode of a chain on the states below `outflow.shape[1]`. Row m belongs to term m.

    kind       number                 detail[m, n]
    SHIFT      the step
    COLLAPSE   the common target
    SCATTER                           the target of state n
    REPLACE    the largest batch kept P(batch = n)
    GROUP      the largest group      1 / n
    """

    terms: Records
    outflow: Floats
    detail: Floats


def exponentials(size: int, most: int) -> tuple[Floats, Floats, Floats]:
    """Weights, z and z^(most + 1): the sum of weight z^k is 1/k to rounding for k <= size.

    This is the trapezoid rule for the integral of exp(-k x) over x > 0, with
    x = exp(u - exp(-u)) / size. It turns a convolution with 1/k into `NODES` recurrences.
    """
    u, step = np.linspace(-3.7, math.log(40 * size) + 0.1, NODES, retstep=True)
    x = np.exp(u - np.exp(-u)) / size
    return step * x * (1 + np.exp(-u)), np.exp(-x), np.exp(-x * (most + 1))


def _move(pattern: Move, size: int) -> tuple[int, int, Floats, Floats]:
    targets, weights = pattern.table(size)
    sources = np.flatnonzero(weights)
    for kind, numbers in ((SHIFT, targets[sources] - sources), (COLLAPSE, targets[sources])):
        if len(sources) == 0 or numbers.min() == numbers.max():
            return kind, int(numbers[0]) if len(sources) else 1, weights, np.zeros(size)
    return SCATTER, 0, weights, targets.astype(float)


def _row(pattern: Pattern, size: int, largest_batch: int) -> Operators:
    terms = np.zeros(1, TERM)
    term = terms[0]
    if isinstance(pattern, Move):
        term.kind, term.number, outflow, detail = _move(pattern, size)
    elif isinstance(pattern, Replace):
        term.kind, term.number, law = REPLACE, largest_batch, pattern.batch
        outflow, detail = pattern.outflow(size), law.pmf(np.arange(size))
        term.lost, term.lost_mean = law.tail(largest_batch + 1), law.tail_mean(largest_batch + 1)
    else:
        assert isinstance(pattern, Group)
        term.kind, term.number = GROUP, min(pattern.most, size)
        outflow, detail = pattern.outflow(size), 1 / np.maximum(np.arange(size), 1)
        term.weight, term.z, term.last_z = exponentials(size, term.number)
    active = np.flatnonzero(outflow)
    term.first, term.last = (active[0], active[-1] + 1) if len(active) else (0, 0)
    term.level, term.slope = pattern.drift_line(size)
    return Operators(terms, outflow[None], detail[None])


_remembered_row = lru_cache(maxsize=2048)(_row)
_remembered_long_row = lru_cache(maxsize=4)(_row)


def operators(mode: tuple[Pattern, ...], size: int, largest_batch: int) -> Operators:
    """Tabulate a mode. Batches above `largest_batch`, which is below `size`, leak."""
    row = _remembered_row if size <= _REMEMBERED_SIZE else _remembered_long_row
    rows = [row(pattern, size, largest_batch) for pattern in mode]
    return Operators(
        *(np.concatenate(column, dtype=column[0].dtype) for column in zip(*rows, strict=True))
    )
