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

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, inlined, outer
from .jumps import Layout
from .machine import LANES, lowest, not_below, ones
from .outputs import Outputs
from .pairs import is_certain, land
from .rows import LINKS, SWITCH, Cache, find_row, gap_of, index_of
from .squeeze import BLOCK, PAST_TERMS, PICKS, SQUEEZED, squeeze_four, squeeze_two
from .streams import Words, logarithm, next_word, open_stream, reduced, uniform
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
    held: Annotated[Ints, np.int64, (2, LANES)]  # the states, while the cache is emptied
    key: Annotated[Words, np.uint64, 4]
    starts: Annotated[Ints, np.int64, 2]
    first: int  # of the `count` paths to run, of which some have `begun`
    count: int
    begun: int
    alive: int  # a bit for each lane that has a path, of `width` at the outset
    width: int
    rounds: int
    events: int
    logged: int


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
    """Log that a lane was in `states` at its unwritten output times up to `reached`."""
    first = work.point[lane]
    last = max(first, outputs.guide[np.uint64(np.int64(reached * outputs.density))])
    last += outputs.times[np.uint64(last)] <= reached
    while outputs.times[np.uint64(last)] <= reached:
        last += 1
    stay = outputs.log[np.uint64(work.logged)]
    stay.path, stay.first, stay.last = work.path[lane], first, last
    stay.state, stay.other = states[0], states[1]
    work.logged += last > first
    work.point[lane] = last


@inlined
def _cross(
    work: Work, lane: int, cache: Cache, layout: Layout, timetable: Timetable, outputs: Outputs
) -> None:
    """Log the outputs that a lane has passed; move it to its next span or path if it is due.

    The wait for a candidate has no memory, so it may begin anew at the end of a span.
    """
    states, end = cache.rows[work.before[lane]].states, work.end[lane]
    reached = min(work.time[lane], end)
    _note(work, lane, states, outputs, reached)
    if reached == end:
        x, y, span = states[0], states[1], work.span[lane] + 1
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
            x, y, span, reached = work.starts[0], work.starts[1], 0, 0.0
        end = min(work.cycles[lane] * timetable.cycle + timetable.spans[span].end, outputs.horizon)
        work.before[lane] = find_row(cache, layout, timetable, span, x, y)
        work.time[lane], work.end[lane], work.span[lane] = reached, end, span
        work.pick[lane] = _VOID
    work.stop[lane] = min(outputs.times[np.uint64(work.point[lane])], end)


@inlined
def _follow(work: Work, cache: Cache, ranges: NDArray[np.float32]) -> None:
    for lane in range(LANES):
        work.offset[lane] = work.before[lane] * (8 * SWITCH)
    if ranges.shape[2] == 2:
        for block in range(LANES // BLOCK):
            squeeze_two(ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block)
    else:
        for block in range(LANES // BLOCK):
            squeeze_four(
                ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block
            )
    for lane in range(LANES):
        work.offset[lane] = work.before[lane] * SWITCH + LINKS + work.column[lane]
    for lane in range(LANES):
        work.link[lane] = cache.links[work.offset[lane]]
    for lane in range(LANES):
        work.row[lane] = index_of(work.link[lane])


@inlined
def _settle(work: Work, lane: int, cache: Cache, layout: Layout, timetable: Timetable) -> int:
    """The row that a lane's candidate leads to, worked out in full."""
    index, span = work.before[lane], work.span[lane]
    row, offers = cache.rows[index], cache.offers[index]
    term = int(work.column[lane])
    if term >= PAST_TERMS:
        if work.pick[lane] == _VOID:
            return index
        pick = work.pick[lane] + uniform(next_word(work.words, lane))
        value = pick / (PICKS * gap_of(row.link))
        position = phase_of(work.time[lane], 1 / timetable.cycle) * timetable.cycle
        term, _ = term_at(timetable.edges, timetable.curves, offers, position, value)
        cache.ledger[0].effort += 4 * len(offers)
        if term < 0:
            return index
    rule, offer = layout.rules[timetable.spans[span].mode][term], offers[term]
    x, y, certain = offer.target[0], offer.target[1], is_certain(rule, offer)
    if not certain:
        share = uniform(next_word(work.words, lane))
        x, y = land(rule, layout, offer, row.states[0], row.states[1], share, work.words, lane)
    if x == row.states[0] and y == row.states[1]:
        return index
    work.events += 1
    after = find_row(cache, layout, timetable, span, x, y)
    if certain and term < SQUEEZED:
        cache.links[SWITCH * index + LINKS + term] = cache.rows[after].link
    return after


@inlined
def _forget(work: Work, cache: Cache, layout: Layout, timetable: Timetable) -> None:
    """Empty the cache but for the rows that lanes are in."""
    for lane in range(LANES):
        states = cache.rows[work.row[lane]].states
        work.held[0, lane], work.held[1, lane] = states[0], states[1]
    cache.ledger[0].used = 1
    for lane in range(LANES):
        if work.row[lane]:
            x, y = work.held[0, lane], work.held[1, lane]
            work.row[lane] = find_row(cache, layout, timetable, work.span[lane], x, y)
            work.link[lane] = cache.rows[work.row[lane]].link


def begin(work: Work, key: Words, starts: tuple[int, int], paths: range, outputs: Outputs) -> None:
    """Set `work` for some paths: each lane is at the end of a path, and so takes up the next."""
    work.key[:], work.starts[:], work.first, work.count = key, starts, paths.start, len(paths)
    work.width = min(len(paths), LANES)
    work.alive = (1 << int(work.width)) - 1 if work.width < LANES else -1
    work.time[:] = work.stop[:] = work.end[:] = outputs.horizon
    work.point[:] = len(outputs.times) - 1
    work.row[:] = work.before[:] = work.link[:] = work.born[:] = 0
    work.begun = work.rounds = work.events = 0


@outer
def advance(
    work: Work, cache: Cache, layout: Layout, timetable: Timetable, outputs: Outputs, effort: int
) -> None:
    """Log paths until all are done, the log is full, a state is at fault or `effort` is spent.

    A unit of effort is about one candidate. To go on, read the log and set `work.logged` and the
    ledger's effort to 0. A row at fault is made last in its round, so no path has yet used it.
    """
    ledger, ranges = cache.ledger[0], timetable.ranges
    room = len(outputs.log) - LANES
    while work.alive and not ledger.fault and ledger.effort < effort and work.logged < room:
        if ledger.used > len(cache.rows) - 2 * LANES:
            _forget(work, cache, layout, timetable)
            if ledger.fault:  # one of several that the last round met
                return
        _propose(work, 1 / timetable.cycle, float(len(ranges)), ranges.strides[0])
        due = not_below(work.time, work.stop) & work.alive
        while due:
            _cross(work, lowest(due), cache, layout, timetable, outputs)
            due &= due - 1
        _follow(work, cache, ranges)
        due = not_below(work.zero, work.row) & work.alive
        stayed = not_below(work.row, work.before) & not_below(work.before, work.row)
        work.events += ones(work.alive & ~(due | stayed))
        while due:
            lane = lowest(due)
            after = _settle(work, lane, cache, layout, timetable)
            work.row[lane], work.link[lane] = after, cache.rows[after].link
            due &= due - 1
        work.rounds += 1
        ledger.effort += work.width + 8
