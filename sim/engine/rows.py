"""What the engine remembers of the states that paths have met.

A row stands for a state within one span. A state is a vector: the counts of a chain of several, or
else the one count of each copy of a pair. Rows are made when first needed and are linked to those
that their jumps lead to. They are only a cache: no result depends on what it holds.

A link is one word: the row's *gap*, the mean time between its candidates, with the row's index in
place of the last bits. Row 0 is nobody's, so a link of 0 means "not known".
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, Table, aligned, inlined, part
from .answers import IN_DOUBT
from .jumps import MAX_STATE, Layout, weigh
from .machine import bits_of, float_of
from .pairs import Offer, joint_weight
from .squeeze import PICKS, SQUEEZED, squeezed_terms
from .streams import Words
from .timetable import Span, Timetable

UNSOUND, RUNAWAY, UNLISTED, UNANSWERED = 1, 2, 3, 4
_MOST_ROWS, _MOST_OFFERS, _SLOTS = 2**18, 2**20, 2**19
MAX_TOTAL_RATE = 1e100

_INDEX = np.uint64(_MOST_ROWS - 1)

_PAIR_MIXERS = 1 - 200_261, 200_261


class Row(Record):
    span: int
    link: Annotated[np.uint64, np.uint64]


class Ledger(Record):
    """The rows `used` and the `effort` spent; and if there is a `fault`, where it was met."""

    used: int
    effort: int
    fault: int
    term: int
    mode: int


class Cache(NamedTuple):
    """`rows` with their `states[row]` and `offers[row][term]`, and two views of their switches.

    A switch is all that most candidates need: for each term a share in single precision (PICKS *
    gap * weight), and from the word `first_link` on the link for each column.
    """

    rows: Table[Row]
    states: Ints
    offers: Table[Table[Offer]]
    shares: NDArray[np.float32]
    links: Words
    switch: int  # words
    first_link: int
    slots: NDArray[np.uint32]  # a hash table of rows
    mixers: Ints  # the hash's factor for each number of a state
    ledger: Table[Ledger]  # of one record
    stack: Floats
    sought: Ints  # the state whose row is wanted, with one more place for the size of a batch
    faulty: Ints  # the same, where the ledger's fault was met


def new_cache(layout: Layout, width: int) -> Cache:
    """An empty cache for states of so many numbers. Its memory is taken only as it fills."""
    terms = len(layout.rules[0])
    count, ledger = min(_MOST_ROWS, _MOST_OFFERS // max(terms, width // 4)), Ledger.zeros(1)
    ledger[0].used = 1
    columns = max(squeezed_terms(terms), SQUEEZED)
    switch = -(-(columns // 2 + columns + 2) // 8) * 8  # whole cache lines
    links = aligned((count * switch,), np.uint64)
    mixers = np.random.default_rng(0).integers(_SLOTS, size=width) | 1
    return Cache(
        rows=Row.zeros(count),
        states=aligned((count, width), np.int64),
        offers=Offer.grid(count, terms),
        shares=links.view(np.float32),
        links=links,
        switch=switch,
        first_link=columns // 2,
        slots=np.zeros(_SLOTS, np.uint32),
        mixers=mixers if layout.several else np.array(_PAIR_MIXERS),
        ledger=ledger,
        stack=np.zeros(2 * len(layout.programs.instructions)),
        sought=np.zeros(width + 1, np.int64),
        faulty=np.zeros(width + 1, np.int64),
    )


@inlined
def index_of(link: np.uint64) -> np.uint32:
    """The row that a link leads to."""
    return np.uint32(link & _INDEX)


@inlined
def gap_of(link: np.uint64) -> float:
    """The gap of that row. Cutting it short only raises the bound, which stays valid."""
    return float_of(link & ~_INDEX)


@inlined
def blame(cache: Cache, value: float, mode: int, term: int, state: Ints) -> None:
    """Enter the fault of a term whose weight or target at a state came out as nan or IN_DOUBT."""
    ledger = cache.ledger[0]
    ledger.fault = UNANSWERED if value == IN_DOUBT else UNSOUND
    ledger.mode, ledger.term = mode, term
    for place in range(len(state)):
        cache.faulty[place] = state[place]


@inlined
def _weigh_terms(cache: Cache, layout: Layout, mode: int, index: int, parent: int) -> None:
    """Fill in a row's offers. A term that no changed count concerns weighs as in `parent`."""
    state, offers, before = cache.sought, cache.offers[index], cache.offers[parent]
    copies, changed = 1 if layout.several or state[0] == state[1] else 2, 0
    for place in range(len(state) - 1):
        changed |= (state[place] != cache.states[parent, place]) << (place & 63)
    for term in range(len(offers)):
        rule, offer = layout.rules[mode][term], offers[term]
        if parent and not rule.counts & changed:
            offer.weight = before[term].weight
            continue
        weight, target = 0.0, 0
        for copy in range(2):
            if copy < copies:
                own = state[copy:]
                weight, target = weigh(rule, layout.programs, layout.levels, own, cache.stack)
                if not weight >= 0:
                    blame(cache, weight, mode, term, own)
                    weight = 0.0
            offer.own[copy], offer.target[copy] = weight, target
        offer.weight = joint_weight(rule, offer, state[0], state[1])
        cache.ledger[0].effort += rule.effort


@inlined
def _bound(offers: Table[Offer], corners: Floats, span: Span) -> float:
    bound = 1e-40
    for term in range(len(offers)):
        bound = max(bound, 1e-25 * offers[term].weight)  # keeps the shares within single precision
    for corner in range(span.first, span.last):
        total = 0.0
        for term in range(len(offers)):
            total += corners[corner, term] * offers[term].weight
        bound = max(bound, total)
    return bound


@inlined
def _set_switch(cache: Cache, index: int) -> None:
    """No link is known yet, but that a candidate past all terms stays in the row."""
    offers, link, columns = cache.offers[index], cache.rows[index].link, 2 * cache.first_link
    first = index * cache.switch
    for column in range(columns):
        term = column % 2 if len(offers) <= 2 else column
        weight = offers[term].weight if term < len(offers) else 0.0
        cache.shares[2 * first + column] = PICKS * gap_of(link) * weight
        cache.links[first + cache.first_link + column] = 0
    cache.links[first + cache.first_link + columns] = link


@part
def _new_row(
    cache: Cache, layout: Layout, spans: Table[Span], corners: Floats, at: int, parent: int
) -> int:
    ledger, span, highest = cache.ledger[0], spans[at], 0
    index = ledger.used
    row, offers = cache.rows[index], cache.offers[index]
    ledger.used += 1
    ledger.effort += 32 + (span.last - span.first) * len(offers) // 4
    for place in range(len(cache.mixers)):
        cache.states[index, place] = cache.sought[place]
        highest = max(highest, cache.sought[place])
    alike = layout.several and spans[cache.rows[parent].span].mode == span.mode
    _weigh_terms(cache, layout, span.mode, index, parent * alike)
    bound = _bound(offers, corners, span)
    if highest > MAX_STATE or bound > MAX_TOTAL_RATE:
        ledger.fault, cache.faulty[0] = RUNAWAY, highest
    if highest >= layout.size and not ledger.fault:
        ledger.fault = UNLISTED
    row.span, row.link = at, (bits_of(1 / bound) & ~_INDEX) | np.uint64(index)
    _set_switch(cache, index)
    return index


@inlined
def seek(cache: Cache, states: Ints, row: int) -> None:
    """Make `states[row]` the sought state."""
    for place in range(len(cache.mixers)):
        cache.sought[place] = states[np.uint64(row), place]


@inlined
def find_row(cache: Cache, layout: Layout, timetable: Timetable, span: int, parent: int) -> int:
    """The row of the sought state in a span, made if it is not at hand.

    `parent` is the row of a state like it, which saves work, or else 0.
    """
    state, mixed = cache.sought, 324_029 * span
    for place in range(len(cache.mixers)):
        mixed += cache.mixers[place] * state[place]
    slot = np.uint64(mixed & (_SLOTS - 1))
    index = cache.slots[slot]
    found = 0 < index < cache.ledger[0].used and cache.rows[index].span == span
    for place in range(len(cache.mixers)):
        found = found and cache.states[index, place] == state[place]
    if not found:
        spans, corners = timetable.spans, timetable.corners
        cache.slots[slot] = _new_row(cache, layout, spans, corners, span, int(parent))
    return cache.slots[slot]
