"""The kernel of the compiled engine: exact thinning, for many paths at once.

A path in a row meets candidates at the constant rate of the row's bound. A candidate becomes a
jump of term m with probability rate_m(t) * weight_m / bound, and is otherwise dropped (Lewis and
Shedler, 1979). Each round gives every lane one candidate, in four passes:

1. `_propose` draws its time and the first bits of its pick, in vector code.
2. `_cross` serves the few lanes that have passed an output time or the end of their span.
3. `_follow` settles the pick by the ranges of the rates and follows the row's link, with no branch.
4. `_settle` serves the few that are left: picks too near an edge, random sizes, missing links.

Invariant: the numbers that a path draws, and their use, depend only on its own stream and past.
Neither its lane, its neighbours, the cache nor the output times have any say.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, inlined, outer
from .jumps import MOVE, Layout, size_at, transfer
from .machine import LANES, lowest, not_below, ones
from .outputs import Outputs
from .pairs import is_certain, land
from .rows import Cache, blame, find_row, gap_of, index_of, seek
from .squeeze import BLOCK, PICKS, SQUEEZED, squeeze_four, squeeze_two
from .streams import Words, logarithm, next_word, open_stream, reduced, skip_word, uniform
from .timetable import Timetable, phase_of, term_at

_VOID = np.float32(np.inf)  # the pick of a candidate that fell outside its span: past every term

LaneFloats = Annotated[Floats, np.float64, LANES]
LaneInts = Annotated[Ints, np.int64, LANES]
LaneIndices = Annotated[NDArray[np.uint32], np.uint32, LANES]


class Work(Record):
    """Where each lane stands, and then what they share."""

    words: Annotated[Words, np.uint64, (4, LANES)]
    link: Annotated[Words, np.uint64, LANES]  # that of `row`
    wait: LaneFloats
    spare: LaneFloats
    time: LaneFloats
    stop: LaneFloats  # the next output time, or `end` if that comes first
    end: LaneFloats  # of the span
    path: LaneInts
    point: LaneInts  # the outputs written
    span: LaneInts
    cycles: LaneInts  # those completed
    born: LaneInts  # the round in which the path began
    row: LaneIndices
    before: LaneIndices  # the row that the round began in
    cell: LaneIndices  # an offset in bytes
    column: LaneIndices
    offset: LaneIndices
    zero: LaneIndices
    pick: Annotated[NDArray[np.float32], np.float32, LANES]
    size: LaneInts  # of the batch of a transfer that is under way
    key: Annotated[Words, np.uint64, 4]
    first: int  # of the `count` paths to run, of which some have `begun`
    count: int
    begun: int
    alive: int  # a bit for each lane that has a path, of `width` at the outset
    width: int
    owing: int  # a bit for each lane whose transfer waits for an answer
    rounds: int
    events: int
    logged: int


class Spare(NamedTuple):
    """States outside the cache."""

    start: Ints  # in its one row
    held: Ints  # each lane's, while the cache is emptied
    source: Ints  # the one that a transfer leaves, and then its size

    @classmethod
    def of(cls, start: tuple[int, ...]) -> "Spare":
        held = np.zeros((LANES, len(start)), np.int64)
        return cls(np.array([start], np.int64), held, np.zeros(len(start) + 1, np.int64))


@inlined
def _propose(work: Work, frequency: float, cells: float, size: int) -> None:
    """Several short loops run faster than one long one, as the processor overlaps their turns."""
    for lane in range(LANES):
        word = next_word(work.words, lane)
        work.wait[lane] = uniform(word)
        work.pick[lane] = np.int32(np.int32(word) & (PICKS - 1))
    for lane in range(LANES):
        work.wait[lane], work.spare[lane] = reduced(work.wait[lane])
    for lane in range(LANES):
        work.time[lane] -= logarithm(work.wait[lane], work.spare[lane]) * gap_of(work.link[lane])
    for lane in range(LANES):
        work.cell[lane] = np.int32(phase_of(work.time[lane], frequency) * cells) * np.int32(size)
        work.before[lane] = work.row[lane]


@inlined
def _note(work: Work, lane: int, states: Ints, outputs: Outputs, reached: float) -> None:
    """Log that a lane was in its row's state at its unwritten output times up to `reached`."""
    first = work.point[lane]
    last = max(first, outputs.guide[np.uint64(np.int64(reached * outputs.density))])
    last += outputs.times[np.uint64(last)] <= reached
    while outputs.times[np.uint64(last)] <= reached:
        last += 1
    stay = outputs.log[np.uint64(work.logged)]
    stay.path, stay.first, stay.last = work.path[lane], first, last
    for place in range(len(outputs.states)):
        outputs.states[place, np.uint64(work.logged)] = states[work.before[lane], place]
    work.logged += last > first
    work.point[lane] = last


@inlined
def _cross(
    work: Work,
    lane: int,
    start: Ints,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
    outputs: Outputs,
) -> None:
    """Log the outputs that a lane has passed; move it to its next span or path if it is due.

    The wait for a candidate has no memory, so it may begin anew at the end of a span.
    """
    end = work.end[lane]
    reached = min(work.time[lane], end)
    _note(work, lane, cache.states, outputs, reached)
    if reached == end:
        span = work.span[lane] + 1
        if span == len(timetable.spans):
            span = 0
            work.cycles[lane] += 1
        if end >= outputs.horizon:
            if work.begun == work.count:
                work.alive &= ~(1 << lane)
                work.before[lane] = 0
                return
            open_stream(work.words, lane, work.key, work.first + work.begun)
            work.path[lane], work.born[lane] = work.begun, work.rounds
            work.point[lane], work.cycles[lane] = 0, 0
            work.begun += 1
            span, reached = 0, 0.0
            seek(cache, start, 0)
        else:
            seek(cache, cache.states, work.before[lane])
        end = min(work.cycles[lane] * timetable.cycle + timetable.spans[span].end, outputs.horizon)
        work.before[lane] = find_row(cache, layout, timetable, span, work.before[lane])
        work.time[lane], work.end[lane], work.span[lane] = reached, end, span
        work.pick[lane] = _VOID
    work.stop[lane] = min(outputs.times[np.uint64(work.point[lane])], end)


@inlined
def _follow(work: Work, cache: Cache, ranges: NDArray[np.float32]) -> None:
    for lane in range(LANES):
        work.offset[lane] = work.before[lane] * np.uint32(8 * cache.switch)
    if ranges.shape[3] == 2:
        for block in range(LANES // BLOCK):
            squeeze_two(ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block)
    else:
        for block in range(LANES // BLOCK):
            squeeze_four(
                ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block
            )
    for lane in range(LANES):
        work.offset[lane] = (
            (work.offset[lane] >> 3) + np.uint32(cache.first_link) + work.column[lane]
        )
    for lane in range(LANES):
        work.link[lane] = cache.links[work.offset[lane]]
    for lane in range(LANES):
        work.row[lane] = index_of(work.link[lane])


@inlined
def _skip_words(work: Work, cache: Cache) -> None:
    """A pick past the first four terms takes a second word, whether it needs its bits or not.

    So the paths of a seed do not depend on how many terms the ranges can settle.
    """
    unsure, skipped = np.uint32(2 * cache.first_link + 1), 0
    for lane in range(LANES):
        column = work.column[lane]
        skips = (column >= SQUEEZED) & (column != unsure) & (work.pick[lane] != _VOID)
        skip_word(work.words, lane, skips)
        skipped += skips & (work.before[lane] > 0)
    cache.ledger[0].effort += skipped * 4 * len(cache.offers[0])


@inlined
def _term(work: Work, lane: int, cache: Cache, timetable: Timetable) -> int:
    """The term of a lane's candidate, or -1."""
    index = work.before[lane]
    offers, term = cache.offers[index], int(work.column[lane])
    if term < len(offers):
        return term
    if work.pick[lane] == _VOID:
        return -1
    pick = work.pick[lane] + uniform(next_word(work.words, lane))
    value = pick / (PICKS * gap_of(cache.rows[index].link))
    position = phase_of(work.time[lane], 1 / timetable.cycle) * timetable.cycle
    cache.ledger[0].effort += 4 * len(offers)
    return term_at(timetable.edges, timetable.curves, offers, position, value)[0]


@inlined
def _move_pair(work: Work, lane: int, cache: Cache, layout: Layout, mode: int, term: int) -> bool:
    """Seek the state that a term's jump leads to, and say whether that is another."""
    index = work.before[lane]
    rule, offer = layout.rules[mode][term], cache.offers[index][term]
    x, y = cache.states[index, 0], cache.states[index, 1]
    first, second = offer.target[0], offer.target[1]
    if not is_certain(rule, offer):
        share = uniform(next_word(work.words, lane))
        first, second = land(rule, layout, offer, x, y, share, work.words, lane)
    cache.sought[0], cache.sought[1] = first, second
    return first != x or second != y


@inlined
def _move_counts(
    work: Work, lane: int, source: Ints, cache: Cache, layout: Layout, mode: int, term: int
) -> bool:
    """The same for several counts. If a target is at fault, the lane keeps its term and size."""
    rule, width = layout.rules[mode][term], len(cache.mixers)
    if rule.kind != MOVE and not work.size[lane]:
        work.size[lane] = size_at(rule, layout.levels, 0, uniform(next_word(work.words, lane)))
    for place in range(width):
        source[place] = cache.sought[place] = cache.states[work.before[lane], place]
    source[width] = work.size[lane]
    changed = transfer(rule, layout.programs, source, cache.sought, cache.stack)
    if changed >= 0:
        work.size[lane] = 0
    else:
        blame(cache, changed, mode, term, source)
        work.owing |= 1 << lane
        work.column[lane] = term
    return changed > 0


@inlined
def _settle(
    work: Work, lane: int, source: Ints, cache: Cache, layout: Layout, timetable: Timetable
) -> int:
    """The row that a lane's candidate leads to, worked out in full."""
    index, span = work.before[lane], work.span[lane]
    mode, term = timetable.spans[span].mode, _term(work, lane, cache, timetable)
    if term < 0:
        return index
    rule = layout.rules[mode][term]
    if layout.several:
        moved, certain = (
            _move_counts(work, lane, source, cache, layout, mode, term),
            rule.kind == MOVE,
        )
    else:
        moved = _move_pair(work, lane, cache, layout, mode, term)
        certain = is_certain(rule, cache.offers[index][term])
    if not moved:
        return index
    work.events += 1
    after = find_row(cache, layout, timetable, span, index)
    if certain:
        cache.links[cache.switch * index + cache.first_link + term] = cache.rows[after].link
    return after


@inlined
def _forget(work: Work, held: Ints, cache: Cache, layout: Layout, timetable: Timetable) -> None:
    """Empty the cache but for the rows that lanes are in."""
    for lane in range(LANES):
        for place in range(len(cache.mixers)):
            held[lane, place] = cache.states[work.row[lane], place]
    cache.ledger[0].used = 1
    for lane in range(LANES):
        if work.row[lane]:
            seek(cache, held, lane)
            work.row[lane] = work.before[lane] = find_row(
                cache, layout, timetable, work.span[lane], 0
            )
            work.link[lane] = cache.rows[work.row[lane]].link


def begin(work: Work, key: Words, paths: range, outputs: Outputs) -> None:
    """Set `work` for some paths: each lane is at the end of a path, and so takes up the next."""
    work.key[:], work.first, work.count = key, paths.start, len(paths)
    work.width = min(len(paths), LANES)
    work.alive = (1 << int(work.width)) - 1 if work.width < LANES else -1
    work.time[:] = work.stop[:] = work.end[:] = outputs.horizon
    work.point[:] = len(outputs.times) - 1
    work.row[:] = work.before[:] = work.link[:] = work.born[:] = work.size[:] = 0
    work.begun = work.rounds = work.events = work.owing = 0


@outer
def advance(
    work: Work,
    spare: Spare,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
    outputs: Outputs,
    effort: int,
) -> None:
    """Log paths until all are done, the log is full, a state is at fault or `effort` is spent.

    A unit of effort is about one candidate. To go on, read the log and set `work.logged` and the
    ledger's effort to 0. A row at fault is made last in its round, so no path has yet used it.
    Transfers that are owing are finished before the next round.
    """
    ledger, ranges = cache.ledger[0], timetable.ranges
    room = len(outputs.log) - LANES
    while work.alive and not ledger.fault and ledger.effort < effort and work.logged < room:
        if ledger.used > len(cache.rows) - 2 * LANES:
            _forget(work, spare.held, cache, layout, timetable)
            if ledger.fault:  # one of several that the last round met
                return
        due, work.owing = work.owing, 0
        if not due:
            _propose(work, 1 / timetable.cycle, float(len(ranges)), ranges.strides[0])
            due = not_below(work.time, work.stop) & work.alive
            while due:
                _cross(work, lowest(due), spare.start, cache, layout, timetable, outputs)
                due &= due - 1
            _follow(work, cache, ranges)
            if ranges.shape[1] > 1:
                _skip_words(work, cache)
            due = not_below(work.zero, work.row) & work.alive
            stayed = not_below(work.row, work.before) & not_below(work.before, work.row)
            work.events += ones(work.alive & ~(due | stayed))
            work.rounds += 1
            ledger.effort += work.width + 8
        while due:
            lane = lowest(due)
            after = _settle(work, lane, spare.source, cache, layout, timetable)
            work.row[lane], work.link[lane] = after, cache.rows[after].link
            due &= due - 1
