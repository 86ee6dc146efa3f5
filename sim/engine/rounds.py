"""The first and the last of the vector passes of a round. `lanes.py` says what they are for."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from numba import types

from .rows import INDEX_BITS
from .streams import stepped, uniforms
from .vectors import BLOCK, DOUBLE, INDEX, LANES, WORD, Fields, Memory, Vector, mask_of, written
from .waits import exponential_waits, quick_waits

_FIRSTS = range(0, LANES, BLOCK)


def _ahead(blocks: Iterable[Vector]) -> Iterator[Vector]:
    """The same blocks, each once the code of the next is written."""
    return (block for block, _ in pairwise(chain(blocks, [None])) if block is not None)


def _draw(work: Fields, first: int) -> Vector:
    """The next `word` of a block of lanes."""
    places = range(first, 4 * LANES, LANES)
    *state, word = stepped(*map(work["words"].load, places))
    for place, part in zip(places, state, strict=True):
        work["words"].store(place, part)
    work["word"].store(first, word)
    return word


@written(types.int64)
def propose(
    work: Fields, frequency: Vector, cells: Vector, size: Vector, switch: Vector, released: object
) -> Vector:
    """Give each lane its next candidate. Returns the lanes that have passed their `stop`.

    A cycle has a power of two of `cells`. Each takes `size` bytes, and each row's switch `switch`.
    """

    def passes(first: int, wait: Vector) -> Vector:
        gap = (work["link"].load(first) & ~INDEX_BITS).read_as(DOUBLE)
        time, row = work["time"].load(first) + wait * gap, work["row"].load(first)
        # A whole number below 2**52, with that added, stands in the last bits of its float.
        whole = (time * (frequency * cells.converted(DOUBLE))).floor() + 2.0**52
        cell = whole.read_as(WORD).converted(INDEX) & (cells - 1).converted(INDEX)
        work["time"].store(first, time)
        work["cell"].store(first, cell * size.converted(INDEX))
        work["before"].store(first, row)
        work["switch"].store(first, row * switch.converted(INDEX))
        return time.test(">=", work["stop"].load(first))

    # Each step runs a block ahead of the next, so that the processor has all its units busy.
    draws = _ahead(uniforms(_draw(work, first)) for first in _FIRSTS)
    waits = _ahead(map(quick_waits if released is None else exponential_waits, draws))
    return mask_of(list(map(passes, _FIRSTS, waits)))


@written(types.UniTuple(types.int64, 2))
def follow(work: Fields, links: Memory) -> tuple[Vector, Vector]:
    """Take the link at each lane's `place`. Returns the lanes that found none, and that stayed."""
    lost, stayed = [], []
    for first in _FIRSTS:
        link = links.gathered(work["place"].past(4 * first))
        row = link.converted(INDEX) & INDEX_BITS
        work["link"].store(first, link)
        work["row"].store(first, row)
        lost.append(row.test("==", 0))
        stayed.append(row.test("==", work["before"].load(first)))
    return mask_of(lost), mask_of(stayed)
