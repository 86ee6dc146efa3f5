"""The kernel of the compiled engine: exact thinning, for many paths at once.

A path in a row meets candidates at the constant rate of the row's bound. A candidate becomes a
jump of term m with probability rate_m(t) * weight_m / bound, and is otherwise dropped (Lewis and
Shedler, 1979). Each round gives every lane one candidate, in four passes:

1. `_propose` draws its time and the first bits of its pick, in vector code.
2. `_follow` settles the pick by the ranges of the rates and follows the row's link, with no branch.
3. `_cross` serves the few lanes that have passed an output time, or their span's end: there the
   candidate is void.
4. `_settle` serves the few that are left: picks too near an edge, random sizes, missing links.
   Those that have crossed to another span get their rows here too.

Invariant: the numbers that a path draws, and their use, depend only on its own stream and past.
Neither its lane, its neighbours, the cache nor the output times have any say.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, inlined, outer
from .answers import outcome
from .jumps import MOVE, Layout, Rule, size_at
from .machine import LANES, bits_of, lowest, not_below, ones
from .outputs import Outputs
from .pairs import Offer, is_certain, land
from .rows import Cache, blame, copy_state, find_row, gap_of, index_of
from .squeeze import BLOCK, PICKS, SQUEEZED, squeeze_four, squeeze_two
from .streams import Words, logarithm, next_word, open_stream, reduced, skip_word, uniform
from .timetable import Timetable, phase_of, term_at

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

    start: Ints
    held: Ints  # that of each lane whose row is to be found anew

    @classmethod
    def of(cls, start: tuple[int, ...]) -> "Spare":
        held = np.zeros((LANES, len(start)), np.int64)
        return cls(np.array(start, np.int64), held)


@inlined
def _propose(work: Work, frequency: float, cells: float, size: int, switch: int) -> None:
    """Several short loops run faster than one long one, as the processor overlaps their turns."""
    for lane in range(LANES):
        work.before[lane] = work.row[lane]
        work.offset[lane] = work.row[lane] * np.uint32(8 * switch)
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


@inlined
def _note(work: Work, lane: int, state: Ints, outputs: Outputs, reached: float) -> None:
    """Log that a lane was in `state` at its unwritten output times up to `reached`: one or more.

    Times compare as their bits do, which is quicker.
    """
    last = outputs.guide[np.uint64(np.int64(reached * outputs.density))]
    while bits_of(outputs.times[np.uint64(last + 1)]) <= bits_of(reached):
        last += 1
    last += bits_of(outputs.times[np.uint64(last)]) <= bits_of(reached)
    logged = np.uint64(work.logged)
    stay = outputs.log[logged]
    stay.path, stay.first, stay.last = work.path[lane], work.point[lane], last
    outputs.states[logged, 0] = state[0]
    if outputs.states.shape[1] > 1:
        copy_state(state, outputs.states[logged])
    work.logged += 1
    work.point[lane] = last


@inlined
def _cross(
    work: Work, lane: int, spare: Spare, states: Ints, timetable: Timetable, outputs: Outputs
) -> bool:
    """Log the outputs that a lane has passed, and say whether it moves to a new span or path.

    If so its state is held. The wait for a candidate has no memory, so it may begin anew there.
    """
    state, end = states[work.before[lane]], work.end[lane]
    reached = min(work.time[lane], end)
    if reached < end or outputs.times[np.uint64(work.point[lane])] <= end:
        _note(work, lane, state, outputs, reached)
    if reached < end:
        work.stop[lane] = min(outputs.times[np.uint64(work.point[lane])], end)
        return False
    work.link[lane], span = 0, work.span[lane] + 1
    if span == len(timetable.spans):
        span = 0
        work.cycles[lane] += 1
    if end >= outputs.horizon:
        if work.begun == work.count:
            work.alive &= ~(1 << lane)
            return False
        open_stream(work.words, lane, work.key, work.first + work.begun)
        work.path[lane], work.born[lane] = work.begun, work.rounds
        work.point[lane], work.cycles[lane] = 0, 0
        work.begun += 1
        state, span, reached = spare.start, 0, 0.0
    copy_state(state, spare.held[lane])
    end = min(work.cycles[lane] * timetable.cycle + timetable.spans[span].end, outputs.horizon)
    work.time[lane], work.end[lane], work.span[lane] = reached, end, span
    work.stop[lane] = min(outputs.times[np.uint64(work.point[lane])], end)
    return True


@inlined
def _follow(work: Work, cache: Cache, ranges: NDArray[np.float32]) -> None:
    blocks = (work.width + BLOCK - 1) // BLOCK
    if ranges.shape[3] == 2:
        for block in range(blocks):
            squeeze_two(ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block)
    else:
        for block in range(blocks):
            squeeze_four(
                ranges, work.cell, cache.shares, work.offset, work.pick, work.column, block
            )
    for lane in range(LANES):
        work.offset[lane] = (
            (work.offset[lane] >> 3) + np.uint32(cache.first_link) + work.column[lane]
        )
    for lane in range(LANES):
        work.link[lane] = cache.links[work.offset[lane]]


@inlined
def _skip_words(work: Work, cache: Cache) -> None:
    """A pick past the first four terms takes a second word, whether it needs its bits or not.

    So the paths of a seed do not depend on how many terms the ranges can settle.
    """
    unsure, skipped = np.uint32(2 * cache.first_link + 1), 0
    for lane in range(LANES):
        column = work.column[lane]
        skips = (column >= SQUEEZED) & (column != unsure) & (work.time[lane] < work.end[lane])
        skip_word(work.words, lane, skips)
        skipped += skips
    cache.ledger[0].effort += skipped * 4 * cache.weights.shape[1]


@inlined
def _term(work: Work, lane: int, cache: Cache, timetable: Timetable) -> int:
    """The term of a lane's candidate, or -1."""
    index = work.before[lane]
    weights, term = cache.weights[index], int(work.column[lane])
    if term < len(weights):
        return term
    pick = work.pick[lane] + uniform(next_word(work.words, lane))
    value = pick / (PICKS * gap_of(cache.rows[index].link))
    position = phase_of(work.time[lane], 1 / timetable.cycle) * timetable.cycle
    cache.ledger[0].effort += 4 * len(weights)
    return term_at(timetable.edges, timetable.curves, weights, position, value)[0]


@inlined
def _move_pair(
    work: Work, lane: int, rule: Rule, offer: Offer, cache: Cache, layout: Layout
) -> bool:
    """Seek the state that a term's jump leads to, and say whether that is another."""
    x, y = cache.states[work.before[lane], 0], cache.states[work.before[lane], 1]
    first, second = offer.target[0], offer.target[1]
    if not is_certain(rule, offer):
        share = uniform(next_word(work.words, lane))
        first, second = land(rule, layout, offer, x, y, share, work.words, lane)
    cache.sought[0], cache.sought[1] = first, second
    return first != x or second != y


@inlined
def _move_counts(work: Work, lane: int, cache: Cache, layout: Layout, mode: int, term: int) -> bool:
    """The same for several counts. If a target is at fault, the lane keeps its term and size."""
    rule, source = layout.rules[mode][term], cache.scratch
    if rule.kind != MOVE and not work.size[lane]:
        work.size[lane] = size_at(rule, layout.levels, 0, uniform(next_word(work.words, lane)))
    copy_state(cache.states[work.before[lane]], source)
    copy_state(source, cache.sought)
    source[-1] = work.size[lane]
    moves = outcome(layout.programs, rule.formula + 1, rule.end, source, cache.sought, cache.stack)
    if moves >= 0:
        work.size[lane] = 0
    else:
        blame(cache, moves, mode, term, source)
        work.owing |= 1 << lane
        work.column[lane] = term
    return moves > 0


@inlined
def _settle(
    work: Work,
    lane: int,
    crossed: bool,
    held: Ints,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
) -> int:
    """The row that a lane's candidate leads to, worked out in full; or that of its `held` state."""
    index = int(work.before[lane] + 0)  # widened, so that `find_row` is compiled for one type
    span, term, certain = work.span[lane], -1, False
    if crossed:
        copy_state(held[lane], cache.sought)
    else:
        mode, term = timetable.spans[span].mode, _term(work, lane, cache, timetable)
        if term < 0:
            return index
        rule = layout.rules[mode][term]
        if layout.several:
            moved, certain = _move_counts(work, lane, cache, layout, mode, term), rule.kind == MOVE
        else:
            offer = cache.offers[index][term]
            moved = _move_pair(work, lane, rule, offer, cache, layout)
            certain = is_certain(rule, offer)
        if not moved:
            return index
        work.events += 1
    after = find_row(cache, layout, timetable, span, index)
    if certain:
        cache.links[cache.switch * index + cache.first_link + term] = cache.rows[after].link
    return after


@inlined
def _forget(work: Work, held: Ints, cache: Cache) -> int:
    """Empty the cache. Returns the lanes that were in it, whose states are now held."""
    for lane in range(LANES):
        copy_state(cache.states[work.row[lane]], held[lane])
        work.before[lane] = 0
    cache.ledger[0].used = 1
    return ~not_below(work.zero, work.row)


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
        crossed = 0
        if ledger.used > len(cache.rows) - 2 * LANES:
            due = crossed = _forget(work, spare.held, cache)
        elif work.owing:
            due, work.owing = work.owing, 0
        else:
            _propose(work, 1 / timetable.cycle, float(len(ranges)), ranges.strides[0], cache.switch)
            due = not_below(work.time, work.stop) & work.alive
            _follow(work, cache, ranges)
            if ranges.shape[1] > 1:
                _skip_words(work, cache)
            while due:
                lane = lowest(due)
                if _cross(work, lane, spare, cache.states, timetable, outputs):
                    crossed |= 1 << lane
                due &= due - 1
            for lane in range(LANES):
                work.row[lane] = index_of(work.link[lane])
            due = not_below(work.zero, work.row) & work.alive
            stayed = not_below(work.row, work.before) & not_below(work.before, work.row)
            work.events += ones(work.alive & ~(due | stayed))
            work.rounds += 1
            ledger.effort += work.width + 8
        while due:
            lane = lowest(due)
            after = _settle(
                work, lane, bool(crossed >> lane & 1), spare.held, cache, layout, timetable
            )
            work.row[lane] = work.before[lane] = after
            work.link[lane] = cache.rows[after].link
            due &= due - 1
