"""The kernel of the compiled engine: exact thinning, for many paths at once.

A path in a row meets candidates at the rate of the row's bound times a hazard, which is a little
over 1 (`waits.py`). A candidate becomes a jump of term m with probability rate_m(t) * weight_m over
that rate, and is otherwise dropped. Each round gives every lane one candidate, in five passes:

1. `propose` draws its word and its time, in vector code.
2. `squeeze` settles its pick by the ranges of the rates, with no branch.
3. `_cross` serves the few lanes that have passed an output time, or their span's end: there the
   candidate is void.
4. `follow` takes the row's link, with no branch.
5. `_settle` serves the few that are left: picks too near an edge, random sizes, missing links.
   Those that have crossed to another span get their rows here too.

`released` is True for the draws of release 1.0, whose hazard is 1. Otherwise it is None and not
False, so that each way is compiled alone.

Invariant: the numbers that a path draws, and their use, depend only on its own stream and past.
Neither its lane, its neighbours, the cache nor the output times have any say.
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, inlined, outer
from .answers import outcome
from .jumps import MOVE, Layout, Rule, size_at
from .machine import bits_of, float_of, lowest, ones
from .outputs import Outputs
from .pairs import Offer, is_certain, land
from .rounds import follow, propose
from .rows import Cache, blame, copy_state, find_row, gap_of, index_of
from .squeeze import PICKS, SQUEEZED, squeeze_fours, squeeze_two
from .streams import Words, next_word, open_stream, skip_word, uniform
from .timetable import Timetable, phase_of, term_at
from .vectors import BLOCK, LANES
from .waits import over_hazard

_FEW = 10

Released = Literal[True] | None
LaneFloats = Annotated[Floats, np.float64, LANES]
LaneInts = Annotated[Ints, np.int64, LANES]
LaneIndices = Annotated[NDArray[np.uint32], np.uint32, LANES]


class Work(Record):
    """Where each lane stands, and then what they share."""

    words: Annotated[Words, np.uint64, (4, LANES)]
    word: Annotated[Words, np.uint64, LANES]  # that of the candidate
    link: Annotated[Words, np.uint64, LANES]  # that of `row`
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
    switch: LaneIndices  # another, to the switch of `before`
    place: LaneIndices  # of the link of the candidate's column, in words
    size: LaneInts  # of the batch of a transfer that is under way
    key: Annotated[Words, np.uint64, 4]
    first: int  # of the `count` paths to run, of which some have `begun`
    count: int
    begun: int
    alive: int  # a bit for each lane that has a path, of `width` at the outset
    width: int
    owing: int  # a bit for each lane whose transfer waits for an answer
    crowded: int  # 1 if many lanes have passed an output time, and so often more than one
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
def _earlier(first: float, second: float) -> float:
    """Times compare as their bits do. That leaves the units for floats to the vector passes."""
    return float_of(min(bits_of(first), bits_of(second)))


@inlined
def _note(work: Work, lane: int, state: Ints, outputs: Outputs, reached: float) -> None:
    """Log that a lane was in `state` at its unwritten output times up to `reached`: one or more."""
    last = work.point[lane] + 1
    if work.crowded or bits_of(outputs.times[np.uint64(last)]) <= bits_of(reached):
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

    If so its state is held. Any hazard of 1 or more will do, so the wait may begin anew there.
    """
    state, end = states[work.before[lane]], work.end[lane]
    reached, inside = _earlier(work.time[lane], end), bits_of(work.time[lane]) < bits_of(end)
    if inside or outputs.times[np.uint64(work.point[lane])] <= end:
        _note(work, lane, state, outputs, reached)
    if inside:
        work.stop[lane] = _earlier(outputs.times[np.uint64(work.point[lane])], end)
        return False
    work.place[lane], span = 0, work.span[lane] + 1  # the candidate is void, and finds no link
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
def _column(work: Work, lane: int) -> np.uint32:
    return np.uint32(work.place[lane] - (work.switch[lane] >> 3))


@inlined
def _skip_words(work: Work, cache: Cache) -> None:
    """In the released draws, a pick past the first four terms takes a second word in any case."""
    unsure, skipped = np.uint32(2 * cache.first_link + 1), 0
    for lane in range(LANES):
        column = _column(work, lane)
        skips = (column >= SQUEEZED) & (column != unsure) & (work.time[lane] < work.end[lane])
        skip_word(work.words, lane, skips)
        skipped += skips
    cache.ledger[0].effort += skipped * 4 * cache.weights.shape[1]


@inlined
def _term(work: Work, lane: int, cache: Cache, timetable: Timetable, released: Released) -> int:
    """The term of a lane's candidate, or -1."""
    index = work.before[lane]
    weights, term = cache.weights[index], int(_column(work, lane) + 0)
    if term < len(weights):
        return term
    word, scale = work.word[lane], PICKS * gap_of(cache.rows[index].link)
    if released is None:
        scale *= over_hazard(uniform(word))
    value = (np.int64(word) % PICKS + uniform(next_word(work.words, lane))) / scale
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
        work.place[lane] = (work.switch[lane] >> 3) + term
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
    released: Released,
) -> int:
    """The row that a lane's candidate leads to, worked out in full; or that of its `held` state."""
    index = int(work.before[lane] + 0)  # widened, so that `find_row` is compiled for one type
    span, term, certain = work.span[lane], -1, False
    if crossed:
        copy_state(held[lane], cache.sought)
    else:
        mode, term = timetable.spans[span].mode, _term(work, lane, cache, timetable, released)
        if term < 0:
            return index
        known = cache.links[cache.switch * index + cache.first_link + term]
        if known:
            work.events += 1
            return int(index_of(known) + 0)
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
    inside = 0
    for lane in range(LANES):
        copy_state(cache.states[work.row[lane]], held[lane])
        inside |= (work.row[lane] > 0) << lane
        work.before[lane] = 0
    cache.ledger[0].used = 1
    return inside


def begin(work: Work, key: Words, paths: range, outputs: Outputs) -> None:
    """Set `work` for some paths: each lane is at the end of a path, and so takes up the next."""
    work.key[:], work.first, work.count = key, paths.start, len(paths)
    work.width = min(len(paths), LANES)
    work.alive = (1 << int(work.width)) - 1 if work.width < LANES else -1
    work.time[:] = work.stop[:] = work.end[:] = outputs.horizon
    work.point[:] = len(outputs.times) - 1
    work.row[:] = work.before[:] = work.link[:] = work.place[:] = work.born[:] = work.size[:] = 0
    work.begun = work.rounds = work.events = work.owing = 0


@outer
def advance(
    work: Work,
    spare: Spare,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
    outputs: Outputs,
    released: Released,
    effort: int,
) -> None:
    """Log paths until all are done, the log is full, a state is at fault or `effort` is spent.

    A unit of effort is about one candidate. To go on, read the log and set `work.logged` and the
    ledger's effort to 0. A row at fault is made last in its round, so no path has yet used it.
    Transfers that are owing are finished before the next round.
    """
    ledger, ranges = cache.ledger[0], timetable.ranges
    frequency, cells, size = 1 / timetable.cycle, len(ranges), ranges.strides[0]
    room = len(outputs.log) - LANES
    while work.alive and not ledger.fault and ledger.effort < effort and work.logged < room:
        crossed = 0
        if ledger.used > len(cache.rows) - 2 * LANES:
            due = crossed = _forget(work, spare.held, cache)
        elif work.owing:
            due, work.owing = work.owing, 0
        else:
            passed = propose(work, frequency, cells, size, 8 * cache.switch, released) & work.alive
            if ranges.shape[3] == 2:
                squeeze_two(work, ranges, cache.shares, released)
            else:
                for first in range(0, work.width, BLOCK):
                    squeeze_fours(work, ranges, cache.shares, ranges.shape[1], first, released)
            if released is not None and ranges.shape[1] > 1:
                _skip_words(work, cache)
            work.crowded = ones(passed) > _FEW
            while passed:
                lane = lowest(passed)
                if _cross(work, lane, spare, cache.states, timetable, outputs):
                    crossed |= 1 << lane
                passed &= passed - 1
            due, stayed = follow(work, cache.links[cache.first_link :])
            work.events += ones(work.alive & ~(due | stayed))
            due &= work.alive
            work.rounds += 1
            ledger.effort += work.width + 8
        while due:
            lane = lowest(due)
            anew = bool(crossed >> lane & 1)
            after = _settle(work, lane, anew, spare.held, cache, layout, timetable, released)
            work.row[lane] = work.before[lane] = after
            work.link[lane] = cache.rows[after].link
            due &= due - 1
