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

INDEX_BITS = np.uint64(_MOST_ROWS - 1)

_MARK = 2**32 - _MOST_ROWS  # the bits of a slot above the index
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
    """`rows` with their `states`, the `weights` of their terms, and two views of their switches.

    A switch is all that most candidates need: for each term a share in single precision (PICKS *
    gap * weight), and from the word `first_link` on the link for each column. Only the rows of
    pairs keep their `offers[row][term]`.
    """

    rows: Table[Row]
    states: Ints
    weights: Floats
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
    scratch: Ints  # another such state
    faulty: Ints  # the one where the ledger's fault was met


def new_cache(layout: Layout, width: int) -> Cache:
    """An empty cache for states of so many numbers. Its memory is taken only as it fills."""
    terms = len(layout.rules[0])
    count = min(_MOST_ROWS, _MOST_OFFERS * (1 + layout.several) // max(terms, width))
    ledger = Ledger.zeros(1)
    ledger[0].used = 1
    columns = max(squeezed_terms(terms), SQUEEZED)
    switch = -(-(columns // 2 + columns + 2) // 8) * 8  # whole cache lines
    links = aligned((count * switch,), np.uint64)
    mixers = np.random.default_rng(0).integers(2**40, size=width) | 1
    return Cache(
        rows=Row.zeros(count),
        states=aligned((count, width), np.int64),
        weights=aligned((count, terms)),
        offers=Offer.grid(1 if layout.several else count, terms),
        shares=links.view(np.float32),
        links=links,
        switch=switch,
        first_link=columns // 2,
        slots=np.zeros(_SLOTS, np.uint32),
        mixers=mixers if layout.several else np.array(_PAIR_MIXERS),
        ledger=ledger,
        stack=np.zeros(2 * len(layout.programs.instructions)),
        sought=np.zeros(width + 1, np.int64),
        scratch=np.zeros(width + 1, np.int64),
        faulty=np.zeros(width + 1, np.int64),
    )


@inlined
def index_of(link: np.uint64) -> np.uint32:
    """The row that a link leads to."""
    return np.uint32(link & INDEX_BITS)


@inlined
def gap_of(link: np.uint64) -> float:
    """The gap of that row. Cutting it short only raises the bound, which stays valid."""
    return float_of(link & ~INDEX_BITS)


# Every state has two numbers. The loops over any others are kept out of the kernel's own code.


@part
def _copy_rest(source: Ints, target: Ints) -> None:
    for place in range(2, min(len(source), len(target))):
        target[np.uint64(place)] = source[np.uint64(place)]


@part
def _mixed_rest(state: Ints, mixers: Ints) -> int:
    mixed = 0
    for place in range(2, len(mixers)):
        mixed += mixers[np.uint64(place)] * state[np.uint64(place)]
    return mixed


@part
def _same_rest(first: Ints, second: Ints) -> bool:
    differences = 0
    for place in range(2, len(first)):
        differences |= first[np.uint64(place)] ^ second[np.uint64(place)]
    return differences == 0


@inlined
def copy_state(source: Ints, target: Ints) -> None:
    """Copy as many numbers as both have, which are two or more."""
    target[0], target[1] = source[0], source[1]
    if len(source) > 2:
        _copy_rest(source, target)


@inlined
def blame(cache: Cache, value: float, mode: int, term: int, state: Ints) -> None:
    """Enter the fault of a term whose weight or target at a state came out as nan or IN_DOUBT."""
    ledger = cache.ledger[0]
    ledger.fault = UNANSWERED if value == IN_DOUBT else UNSOUND
    ledger.mode, ledger.term = mode, term
    copy_state(state, cache.faulty)


@inlined
def _store(cache: Cache, index: int, parent: int) -> tuple[int, int]:
    """Give a row the sought state. Returns its highest number, and the bits of those that differ
    from the parent's, as in `Rule.counts`.
    """
    state, before, highest, changed = cache.states[index], cache.states[parent], 0, 0
    for place in range(len(state)):
        state[place], highest = cache.sought[place], max(highest, cache.sought[place])
        changed |= (cache.sought[place] != before[place]) << (place & 63)
    return highest, changed


@inlined
def _bound(weights: Floats, corners: Floats, span: Span) -> float:
    bound = 1e-40
    for corner in range(span.first, span.last):
        rates, total, heaviest = corners[corner], 0.0, 0.0
        for term in range(len(weights)):
            total += rates[term] * weights[term]
            heaviest = max(heaviest, weights[term])
        bound = max(bound, total, 1e-25 * heaviest)  # the last keeps the shares in single precision
    return bound


@inlined
def _set_switch(cache: Cache, index: int) -> None:
    """No link is known yet, but that a candidate past all terms stays in the row."""
    weights, link, columns = cache.weights[index], cache.rows[index].link, 2 * cache.first_link
    shares = cache.shares[2 * index * cache.switch :]
    links = cache.links[index * cache.switch + cache.first_link :]
    for term in range(len(weights)):
        shares[term], links[term] = PICKS * gap_of(link) * weights[term], 0
    if len(weights) <= 2:
        shares[2], shares[3] = shares[0], shares[1]
    links[columns] = link


@part
def _new_row(
    cache: Cache, layout: Layout, spans: Table[Span], corners: Floats, at: int, parent: int
) -> int:
    """Of several counts, a term that no changed one concerns weighs as it does in `parent`."""
    ledger, span, state = cache.ledger[0], spans[at], cache.sought
    index = ledger.used
    row, weights, rules = cache.rows[index], cache.weights[index], layout.rules[span.mode]
    ledger.used += 1
    ledger.effort += 32 + (span.last - span.first) * len(weights) // 4
    highest, changed = _store(cache, index, parent)
    alike = layout.several and parent > 0 and spans[cache.rows[parent].span].mode == span.mode
    offers, before = cache.offers[0 if layout.several else index], cache.weights[parent]
    for term in range(len(weights)):
        rule, offer, weights[term] = rules[term], offers[term], before[term]
        if alike and not rule.counts & changed:
            continue
        for copy in range(1 if layout.several or state[0] == state[1] else 2):
            own, after = state[copy:], cache.scratch
            weight = weigh(rule, layout.programs, layout.levels, own, after, cache.stack)
            if not weight >= 0:
                blame(cache, weight, span.mode, term, own)
                weight = 0.0
            offer.own[copy] = offer.own[1] = weight
            offer.target[copy] = offer.target[1] = after[0]
        weights[term] = offer.weight = joint_weight(rule, offer, state[0], state[1])
        ledger.effort += rule.effort
    bound = _bound(weights, corners, span)
    if highest > MAX_STATE or bound > MAX_TOTAL_RATE:
        ledger.fault = RUNAWAY
        copy_state(state, cache.faulty)
    if highest >= layout.size and not ledger.fault:
        ledger.fault = UNLISTED
    row.span, row.link = at, (bits_of(1 / bound) & ~INDEX_BITS) | np.uint64(index)
    _set_switch(cache, index)
    return index


@inlined
def find_row(cache: Cache, layout: Layout, timetable: Timetable, span: int, parent: int) -> int:
    """The row of the sought state in a span, made if it is not at hand.

    `parent` is the row of a state like it, which saves work, or else 0. Above a row's index, a slot
    has further bits of the hash, which mostly spare the look at a row that is not the one.
    """
    state, mixers = cache.sought, cache.mixers
    mixed = 324_029 * span + mixers[0] * state[0] + mixers[1] * state[1]
    mixed += _mixed_rest(state, mixers) if len(mixers) > 2 else 0
    slot, mark = np.uint64(mixed & (_SLOTS - 1)), (mixed >> 1) & _MARK
    index = int(cache.slots[slot] ^ mark)
    if 0 < index < cache.ledger[0].used and cache.rows[index].span == span:
        there = cache.states[index]
        same = there[0] == state[0] and there[1] == state[1]
        if same and (len(mixers) == 2 or _same_rest(there, state)):
            return index
    index = _new_row(cache, layout, timetable.spans, timetable.corners, span, parent)
    cache.slots[slot] = index | mark
    return index
