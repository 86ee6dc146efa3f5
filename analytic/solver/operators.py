"""Jump patterns as the tables that `flows.py` applies. Any pattern is read from its listing."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, NamedTuple, cast

import numpy as np

from ...models.arrays import Floats
from ...models.compiled import Record, Table
from ...models.patterns import Group, Pattern, Replace
from ...models.patterns.batches import Batch
from ...models.patterns.pattern import Masked
from ...models.rates.forms import RELATIVE_ERROR
from .vectors import LANES

SHIFT, COLLAPSE, SCATTER, REPLACE, GROUP, BLOCKS = range(6)  # the first two can go block by block
NODES = 88
END = 0  # as the weights of a Block
_REMEMBERED_SIZE, _REMEMBERED_JUMPS = 4096, 100_000


class Term(Record):
    """One term of the generator. Only the states `first` <= n < `last` have any outflow."""

    kind: int
    number: int  # see Operators
    first: int
    last: int
    level: float  # the drift from state n is at most level + slope n
    slope: float
    rounding: float  # of the weights and the rate, as a share of the heaviest outflow
    masked: int  # REPLACE and GROUP: whether the flow from states without outflow must be cleared
    offset: int  # SCATTER: where its `jumps` begin
    reach: int  # SCATTER: within the table, its jumps land below this
    lost: float  # REPLACE: the probability and the partial mean of the batches that are not kept
    lost_mean: float
    weight: Annotated[Floats, np.float64, NODES]  # GROUP: see `exponentials`
    z: Annotated[Floats, np.float64, NODES]
    last_z: Annotated[Floats, np.float64, NODES]


class Jump(Record):
    """A state's unlisted rest is one more jump, to its mean target, which is not `kept`."""

    source: int
    target: float
    weight: float
    kept: Annotated[int, np.int32]
    term: Annotated[int, np.uint32]  # for BLOCKS


class Block(Record):
    """`LANES` states from `source` on send with the weights from that place in `lanes` on."""

    source: Annotated[int, np.int32]
    weights: Annotated[int, np.uint32]


class Operators(NamedTuple):
    """One mode of a chain on the states below `outflow.shape[1]`. Row m belongs to term m.

    kind       number                        detail[m, n]
    SHIFT      the step
    COLLAPSE   the common target
    SCATTER    the most jumps from a state   the jumps from the states up to n
    REPLACE    the largest batch kept        P(batch = n)
    GROUP      the largest group             1 / n
    BLOCKS     the most sums into a state

    BLOCKS serves several counts (see `blocks.py`). For each `LANES` states in turn, and each term,
    `blocks` has those that send to them, and then an END, whose source is 1 for the last term.
    The `jumps` of all terms are sorted by target, and hold what leaves the states or crowds into
    one of them.
    """

    terms: Table[Term]
    outflow: Floats
    detail: Floats
    jumps: Table[Jump]
    blocks: Table[Block]
    lanes: Floats


class BlockOperators(Operators):
    """All of its terms are BLOCKS. As a class apart, it gets a kernel without the other kinds."""

    __slots__ = ()


def exponentials(size: int, most: int) -> tuple[Floats, Floats, Floats]:
    """Weights, z and z^(most + 1): the sum of weight z^k is 1/k to rounding for k <= size.

    This is the trapezoid rule for the integral of exp(-k x) over x > 0, with
    x = exp(u - exp(-u)) / size. It turns a convolution with 1/k into `NODES` recurrences.
    """
    u, step = np.linspace(-3.7, math.log(40 * size) + 0.1, NODES, retstep=True)
    x = np.exp(u - np.exp(-u)) / size
    return step * x * (1 + np.exp(-u)), np.exp(-x), np.exp(-x * (most + 1))


# A layout fills in a term's kind and what belongs to it, and returns outflow, detail and jumps.
_Rows = tuple[Floats, Floats, Table[Jump]]


def _listed(pattern: Pattern, term: Term, size: int, _: int) -> _Rows:
    listing = pattern.listing(size)
    for kind, numbers in ((SHIFT, listing.steps), (COLLAPSE, listing.targets)):
        if not listing.rest.any() and (numbers == numbers[:1]).all():
            term.kind, term.number = kind, numbers[0] if len(numbers) else 1
            return listing.outflow, np.zeros(size), Jump.zeros(0)
    leaking = np.flatnonzero(listing.rest)
    rest, jumps = listing.rest[leaking], np.zeros(len(listing.sources) + len(leaking), Jump.DTYPE)
    jumps["source"], jumps["weight"] = np.r_[listing.sources, leaking], np.r_[listing.weights, rest]
    jumps["target"] = np.r_[listing.targets, listing.rest_mean[leaking] / rest]
    jumps["kept"][: len(listing.sources)] = True
    jumps = jumps[jumps["source"].argsort(kind="stable")]
    counts = np.bincount(jumps["source"], minlength=size)
    term.kind, term.number = SCATTER, counts.max()
    term.reach = int(min(listing.targets.max(initial=0), size)) + 1
    return listing.outflow, counts.cumsum(dtype=float), cast(Table[Jump], jumps)


def _replacing(pattern: Replace, term: Term, size: int, largest: int) -> _Rows:
    term.kind, term.number, law = REPLACE, largest, pattern.batch
    term.lost, term.lost_mean = float(law.tail(largest + 1)), float(law.tail_mean(largest + 1))
    return pattern.outflow(size), law.pmf(np.arange(size)), Jump.zeros(0)


def _grouped(pattern: Group, term: Term, size: int, _: int) -> _Rows:
    most = int(min(pattern.most, size))
    term.kind, term.number = GROUP, most
    term.weight, term.z, term.last_z = exponentials(size, most)
    return pattern.outflow(size), 1 / np.maximum(np.arange(size), 1), Jump.zeros(0)


# These take time in proportion to the states. A subclass may jump otherwise, so it is listed.
_FAST_LAYOUTS: dict[type, Callable[..., _Rows]] = {Replace: _replacing, Group: _grouped}


def _unmasked(pattern: Pattern) -> Pattern:
    return pattern.pattern if isinstance(pattern, Masked) else pattern


def cut_law(pattern: Pattern) -> Batch | None:
    """The law of the pattern's batches, if its table leaves out those above `largest_batch`."""
    return pattern.size_law if type(_unmasked(pattern)) in _FAST_LAYOUTS else None


def _row(pattern: Pattern, size: int, largest_batch: int) -> Operators:
    terms = Term.zeros(1)
    term = terms[0]
    plain = _unmasked(pattern)
    layout = _FAST_LAYOUTS.get(type(plain))
    outflow, detail, jumps = (layout or _listed)(
        plain if layout else pattern, term, size, largest_batch
    )
    if layout and isinstance(pattern, Masked):
        term.masked, outflow = True, outflow * pattern.running.at_states(np.arange(size))
    active = np.flatnonzero(outflow)
    term.first, term.last = (int(active[0]), int(active[-1]) + 1) if len(active) else (0, 0)
    term.level, term.slope = pattern.drift_line(size)
    term.rounding = plain.rounding + RELATIVE_ERROR
    return Operators(
        terms, outflow[None], detail[None], jumps, Block.zeros(0), np.zeros((0, LANES))
    )


_remembered_row = lru_cache(maxsize=2048)(_row)
_remembered_long_row = lru_cache(maxsize=4)(_row)


def operators(mode: tuple[Pattern, ...], size: int, largest_batch: int) -> Operators:
    """Tabulate a mode. Batches above `largest_batch`, which is below `size`, leak."""
    row = _remembered_row if size <= _REMEMBERED_SIZE else _remembered_long_row
    rows = [row(pattern, size, largest_batch) for pattern in mode]
    table = Operators(*(np.concatenate(x, dtype=x[0].dtype) for x in zip(*rows, strict=True)))
    table.terms["offset"][1:] = np.cumsum([len(own.jumps) for own in rows[:-1]])
    if len(table.jumps) > _REMEMBERED_JUMPS:
        _remembered_row.cache_clear()  # it counts rows, and a few like these would fill the memory
    return table
