"""What the engine remembers of the states that paths have met.

A row stands for a pair of states within one span. Rows are made when first needed and are linked
to those that their jumps lead to. They are only a cache: no result depends on what it holds.

A link is one word: the row's *gap*, the mean time between its candidates, with the row's index in
place of the last bits. Row 0 is nobody's, so a link of 0 means "not known".
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, Table, aligned, inlined, part
from .jumps import IN_DOUBT, MAX_STATE, MOVE, Layout, weigh
from .machine import bits_of, float_of
from .pairs import Offer, joint_weight
from .squeeze import PAST_TERMS, PICKS, SQUEEZED
from .streams import Words
from .timetable import Span, Timetable

UNSOUND, RUNAWAY, UNLISTED, UNANSWERED = 1, 2, 3, 4
_MOST_ROWS, _MOST_OFFERS = 2**18, 2**20
MAX_TOTAL_RATE = 1e100

_INDEX = np.uint64(_MOST_ROWS - 1)

# Each row also has a switch of 64 bytes, all that most candidates need: four shares in single
# precision (PICKS * gap * weight), then from this word on the link for each column.
LINKS, SWITCH = 2, 8


class Row(Record):
    states: Annotated[Ints, np.int64, 2]
    span: int
    link: Annotated[np.uint64, np.uint64]


class Ledger(Record):
    """The rows `used` and the `effort` spent; and if there is a `fault`, where it was met."""

    used: int
    effort: int
    fault: int
    term: int
    mode: int
    state: int


class Cache(NamedTuple):
    """`rows` with their `offers[row][term]`, and two flat views of their switches."""

    rows: Table[Row]
    shares: NDArray[np.float32]
    links: Words
    offers: Table[Table[Offer]]
    slots: NDArray[np.uint32]  # a hash table of rows
    ledger: Table[Ledger]  # of one record
    stack: Floats


def new_cache(terms: int, depth: int) -> Cache:
    """An empty cache. Its memory is taken only as it fills."""
    count, ledger = min(_MOST_ROWS, _MOST_OFFERS // terms), Ledger.zeros(1)
    ledger[0].used = 1
    rows, offers = Row.zeros(count), Offer.grid(count, terms)
    links, slots = aligned((count * SWITCH,), np.uint64), np.zeros(2**19, np.uint32)
    return Cache(rows, links.view(np.float32), links, offers, slots, ledger, np.zeros(2 * depth))


@inlined
def index_of(link: np.uint64) -> np.uint32:
    """The row that a link leads to."""
    return np.uint32(link & _INDEX)


@inlined
def gap_of(link: np.uint64) -> float:
    """The gap of that row. Cutting it short only raises the bound, which stays valid."""
    return float_of(link & ~_INDEX)


@part
def _new_row(
    cache: Cache, layout: Layout, spans: Table[Span], corners: Floats, at: int, x: int, y: int
) -> int:
    ledger, span = cache.ledger[0], spans[at]
    index = ledger.used
    row, offers = cache.rows[index], cache.offers[index]
    ledger.used += 1
    ledger.effort += 32 + (span.last - span.first) * len(offers) // 4
    row.span, row.states[0], row.states[1] = at, x, y
    bound = 1e-40
    for term in range(len(offers)):
        rule, offer = layout.rules[span.mode][term], offers[term]
        weight, target = 0.0, x
        for copy in range(2):
            state = row.states[copy]
            if copy == 0 or x != y:
                counts = row.states[copy : copy + 1]
                weight, target = weigh(
                    rule, layout.instructions, layout.levels, layout.answers, counts, cache.stack
                )
            if weight != weight or target == IN_DOUBT:
                ledger.fault, ledger.state = UNANSWERED if target == IN_DOUBT else UNSOUND, state
                ledger.term, ledger.mode = term, span.mode
            offer.own[copy], offer.target[copy] = weight, target
        ledger.effort += rule.last - rule.first if rule.kind == MOVE else 1
        offer.weight = joint_weight(rule, offer, x, y)
        bound = max(bound, 1e-25 * offer.weight)  # keeps the shares within single precision
    for corner in range(span.first, span.last):
        total = 0.0
        for term in range(len(offers)):
            total += corners[corner, term] * offers[term].weight
        bound = max(bound, total)
    if max(x, y) > MAX_STATE or bound > MAX_TOTAL_RATE:
        ledger.fault, ledger.state = RUNAWAY, max(x, y)
    if max(x, y) >= layout.size and not ledger.fault:
        ledger.fault = UNLISTED
    row.link = (bits_of(1 / bound) & ~_INDEX) | np.uint64(index)
    for column in range(SQUEEZED):
        term = column % 2 if len(offers) <= 2 else column
        weight = offers[term].weight if term < len(offers) else 0.0
        cache.shares[2 * SWITCH * index + column] = PICKS * gap_of(row.link) * weight
        cache.links[SWITCH * index + LINKS + column] = 0
    cache.links[SWITCH * index + LINKS + PAST_TERMS] = row.link * np.uint64(len(offers) <= SQUEEZED)
    return index


@inlined
def find_row(cache: Cache, layout: Layout, timetable: Timetable, span: int, x: int, y: int) -> int:
    """The row of the pair (x, y) in a span, made if it is not at hand."""
    slot = np.uint64((x + 324_029 * span + 200_261 * (y - x)) & (len(cache.slots) - 1))
    index = cache.slots[slot]
    row, current = cache.rows[index], 0 < index < cache.ledger[0].used
    if not (current and row.span == span and row.states[0] == x and row.states[1] == y):
        cache.slots[slot] = _new_row(cache, layout, timetable.spans, timetable.corners, span, x, y)
    return cache.slots[slot]
