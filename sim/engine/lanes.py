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

from typing import Any

import numpy as np

from ...models.compiled import kernel
from .machine import LANES, inlined, lowest, not_below, ones
from .outputs import Outputs
from .pairs import is_certain, land
from .rows import LINKS, SWITCH, Cache, find_row, gap_of, index_of
from .squeeze import BLOCK, PAST_TERMS, PICKS, SQUEEZED, squeeze_four, squeeze_two
from .streams import logarithm, next_word, open_stream, reduced, uniform
from .timetable import phase_of, term_at

_VOID = np.float32(np.inf)  # the pick of a candidate that fell outside its span: past every term

# `stop` is the next output time or `end`, that of the span. `point` counts the outputs written,
# `cycles` the cycles completed, and `born` is the round in which the path began. `before` is the
# row that the round began in, and `cell` is an offset in bytes.
WORK = np.dtype(
    [("words", np.uint64, (4, LANES)), ("link", np.uint64, LANES)]
    + [(name, np.float64, LANES) for name in ("wait", "spare", "time", "stop", "end")]
    + [(name, np.int64, LANES) for name in ("path", "point", "span", "cycles", "born")]
    + [(name, np.uint32, LANES) for name in ("row", "before", "cell", "column", "offset", "zero")]
    + [("pick", np.float32, LANES), ("held", np.int64, (2, LANES))]
    + [("key", np.uint64, 4), ("starts", np.int64, 2)]
    + [(name, np.int64) for name in ("first", "count", "begun", "alive", "width")]
    + [(name, np.int64) for name in ("rounds", "events", "logged")],
    align=True,
)


@inlined
def _propose(work: Any, frequency: float, cells: float, size: int) -> None:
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
def _note(work: Any, lane: int, states: Any, outputs: Outputs, reached: float) -> None:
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
    work: Any, lane: int, cache: Cache, jumps: Any, timetable: Any, outputs: Outputs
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
        work.before[lane] = find_row(cache, jumps, timetable, span, x, y)
        work.time[lane], work.end[lane], work.span[lane] = reached, end, span
        work.pick[lane] = _VOID
    work.stop[lane] = min(outputs.times[np.uint64(work.point[lane])], end)


@inlined
def _follow(work: Any, cache: Cache, ranges: Any) -> None:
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
def _settle(work: Any, lane: int, cache: Cache, jumps: Any, timetable: Any) -> int:
    """The row that a lane's candidate leads to, worked out in full."""
    index, span = work.before[lane], work.span[lane]
    row, offers = cache.rows[index], cache.offers[index]
    term = np.int64(work.column[lane])
    if term >= PAST_TERMS:
        if work.pick[lane] == _VOID:
            return index
        pick = work.pick[lane] + uniform(next_word(work.words, lane))
        value = pick / (PICKS * gap_of(row.link))
        position = phase_of(work.time[lane], 1 / timetable.cycle) * timetable.cycle
        term = term_at(timetable.edges, timetable.curves, offers, position, value)
        cache.ledger[0].effort += 4 * len(offers)
        if term < 0:
            return index
    pattern, offer = jumps.patterns[timetable.spans[span].mode, term], offers[term]
    x, y, certain = offer.target[0], offer.target[1], is_certain(pattern, offer)
    if not certain:
        x, y = land(pattern, jumps.levels, offer, row.states[0], row.states[1], work.words, lane)
    if x == row.states[0] and y == row.states[1]:
        return index
    work.events += 1
    after = find_row(cache, jumps, timetable, span, x, y)
    if certain and term < SQUEEZED:
        cache.links[SWITCH * index + LINKS + term] = cache.rows[after].link
    return after


@inlined
def _forget(work: Any, cache: Cache, jumps: Any, timetable: Any) -> None:
    """Empty the cache but for the rows that lanes are in."""
    for lane in range(LANES):
        states = cache.rows[work.row[lane]].states
        work.held[0, lane], work.held[1, lane] = states[0], states[1]
    cache.ledger[0].used = 1
    for lane in range(LANES):
        if work.row[lane]:
            x, y = work.held[0, lane], work.held[1, lane]
            work.row[lane] = find_row(cache, jumps, timetable, work.span[lane], x, y)


def begin(work: Any, key: Any, starts: tuple[int, int], paths: range, outputs: Outputs) -> None:
    """Set `work` for some paths: each lane is at the end of a path, and so takes up the next."""
    width = work["width"] = min(len(paths), LANES)
    work["key"], work["starts"], work["first"], work["count"] = key, starts, paths.start, len(paths)
    work["alive"] = (1 << width) - 1 if width < LANES else -1
    work["time"] = work["stop"] = work["end"] = outputs.horizon
    work["point"] = len(outputs.times) - 1
    for name in ("begun", "rounds", "events", "row", "before", "link", "born"):
        work[name] = 0


@kernel(_nrt=False, no_cfunc_wrapper=True)
def advance(
    work: Any, cache: Cache, jumps: Any, timetable: Any, outputs: Outputs, effort: int
) -> None:
    """Log paths until all are done, the log is full, a state is at fault or `effort` is spent.

    A unit of effort is about one candidate. Read the log, then call again to go on.
    """
    ledger, ranges = cache.ledger[0], timetable.ranges
    ledger.effort, work.logged, room = 0, 0, len(outputs.log) - LANES
    while work.alive and not ledger.fault and ledger.effort < effort and work.logged < room:
        if ledger.used > len(cache.rows) - 2 * LANES:
            _forget(work, cache, jumps, timetable)
        _propose(work, 1 / timetable.cycle, float(len(ranges)), ranges.strides[0])
        due = not_below(work.time, work.stop) & work.alive
        while due:
            _cross(work, lowest(due), cache, jumps, timetable, outputs)
            due &= due - 1
        _follow(work, cache, ranges)
        due = not_below(work.zero, work.row) & work.alive
        stayed = not_below(work.row, work.before) & not_below(work.before, work.row)
        work.events += ones(work.alive & ~(due | stayed))
        while due:
            lane = lowest(due)
            after = _settle(work, lane, cache, jumps, timetable)
            work.row[lane], work.link[lane] = after, cache.rows[after].link
            due &= due - 1
        work.rounds += 1
        ledger.effort += work.width + 8
