"""The kernels for weighted pairs, which branch so that rare jumps are seen too.

A pair meets candidates as in `lanes.py`, and more besides: each term has a *slot* of the rate
`boost`. The rarest part of a term's flow, its *sliver*, is never taken by the whole pair. In its
place, a candidate in the slot sends a part of the pair's weight through that jump. The parts are
such that the mean flow of weight is the true one, and no weight is made or lost.

Invariant: a kernel may stop whenever it finds a row, and then goes on with the same numbers.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, Table, inlined, outer
from .jumps import LISTED, MOVE, Layout, Rule
from .pairs import Offer, is_certain, land
from .rows import Cache, find_row, gap_of
from .streams import Words, next_word, open_stream, uniform, word_at
from .timetable import Timetable, locate, phase_of, rate_at, term_at
from .waits import exponential_wait

_BLIND_COPIES, _MOST_COPIES = 8.0, 64.0
_WAIT, _PICK, _SIZE, _SIGHT, _DRAWS = range(5)  # the draws of one candidate
# Steps from copy to copy for the first draws: the golden ratio, and then square roots.
_STEPS = np.r_[(1 + 5**0.5) / 2, np.sqrt([2, 7, 13, 3, 11, 17, 19, 6, 23, 29, 31, 10, 37, 41, 43])]
_STRIDES = (_STEPS % 1 * 2.0**64).astype(np.uint64)


class Bunch(Record):
    """`count` equal pairs of a run, each of this `weight`, that stand at a time within a span."""

    run: int
    count: int
    state: int
    other: int
    weight: float
    time: float
    cycles: int
    span: int
    entered: int  # 1 once the bunch is in the sheet
    key: Annotated[np.uint64, np.uint64]  # with the next two, it fixes the draws
    copy: int
    drawn: int


class Stage(Record):
    """What is to be done up to the sheet's last time, and how far it has got."""

    alone: int  # 1 for single paths: only `state` counts, and they never end
    boost: float
    depth: float  # sizes are drawn evenly in the log of their chance, down to exp(-depth)
    sighting: float  # the chance that a candidate is also a sighting
    waiting: int  # bunches
    sighted: int
    columns: int
    candidates: int
    met: float  # the weight of the pairs that have met


class Sheet(NamedTuple):
    """`changes[column, run, k]`: the signed weight that a state gains up to `times[k]`, since the
    time before. `states[column]` names the state, and `slots` is a hash table of the columns.
    """

    times: Floats
    changes: Floats
    states: Ints
    slots: Ints


class Windows(NamedTuple):
    """`weights[run, state]` is what a path there should weigh, or 0 if that is not known.

    A run may make `spare[run]` more copies to that end.
    """

    weights: Floats
    spare: Ints


@outer
def open_streams(words: Words, key: Words, first: int) -> None:
    """Give the lanes the streams from number `first` on."""
    for lane in range(words.shape[1]):
        open_stream(words, lane, key, first + lane)


@inlined
def _rekey(bunch: Bunch, words: Words) -> None:
    bunch.key, bunch.copy, bunch.drawn = next_word(words, bunch.run), 0, 0


@inlined
def _draw(pair: Bunch, which: int) -> float:
    """Each copy's draws are independent and uniform, but the copies' are evenly spread together."""
    place = pair.drawn + which
    stride = _STRIDES[place] if place < len(_STRIDES) else word_at(~pair.key, place)
    return uniform(word_at(pair.key, place) + np.uint64(pair.copy) * stride)


@inlined
def _row_of(cache: Cache, layout: Layout, timetable: Timetable, bunch: Bunch) -> int:
    if cache.ledger[0].used >= len(cache.rows):
        cache.ledger[0].used = 1
    cache.sought[0], cache.sought[1] = bunch.state, bunch.other
    return find_row(cache, layout, timetable, bunch.span, 0)


@inlined
def _column(stage: Stage, sheet: Sheet, state: int) -> int:
    mask = len(sheet.slots) - 1
    slot = (state * 40_503) & mask
    while sheet.slots[slot] >= 0:
        if sheet.states[sheet.slots[slot]] == state:
            return sheet.slots[slot]
        slot = (slot + 1) & mask
    sheet.slots[slot], sheet.states[stage.columns] = stage.columns, state
    stage.columns += 1
    return stage.columns - 1


@inlined
def _enter(stage: Stage, sheet: Sheet, run: int, point: int, x: int, y: int, weight: float) -> None:
    sheet.changes[_column(stage, sheet, x), run, point] += weight
    if not stage.alone:
        sheet.changes[_column(stage, sheet, y), run, point] -= weight


@inlined
def _sliver(rule: Rule, offer: Offer, flow: float, stage: Stage) -> float:
    """The part of a term's flow that is left to its slot.

    For a move that is the jump of the lighter copy, if it is rare. For any other it is the far end
    of the sizes.
    """
    if rule.kind != MOVE:
        return min(flow, stage.boost / (1 + stage.depth))
    first, second = offer.own[0], offer.own[1]
    lighter = flow * (min(first, second) or offer.weight) / offer.weight
    return lighter if lighter < stage.boost else 0.0


@inlined
def _deep_share(draw: float, depth: float) -> tuple[float, float]:
    """A share from 0 to 1 that is often tiny, and its weight, which is at most 1 + `depth`."""
    scale = 1 / math.expm1(depth)
    return scale * math.expm1(depth * draw), scale * depth * math.exp(depth * draw)


@inlined
def _landing(
    rule: Rule, layout: Layout, offer: Offer, pair: Bunch, share: float, words: Words
) -> tuple[int, int]:
    """`land`, with the long jumps at the small shares, where floats are finest."""
    if is_certain(rule, offer):
        return offer.target[0], offer.target[1]
    share = 1 - share if rule.kind == LISTED else share
    return land(rule, layout, offer, pair.state, pair.other, share, words, pair.run)


@inlined
def _candidate(
    pair: Bunch,
    stage: Stage,
    offers: Table[Offer],
    weights: Floats,
    bound: float,
    layout: Layout,
    timetable: Timetable,
    words: Words,
) -> tuple[int, int, float]:
    """Where a candidate leads, and the part of the weight that goes there."""
    value = _draw(pair, _PICK) * (bound + len(offers) * stage.boost)
    position = phase_of(pair.time, 1 / timetable.cycle) * timetable.cycle
    if value < bound:
        term, flow = term_at(timetable.edges, timetable.curves, weights, position, value)
    else:
        term = min(int((value - bound) / stage.boost), len(offers) - 1)
        piece, x = locate(timetable.edges, position)
        flow = rate_at(timetable.curves[piece][term], x) * offers[term].weight
    if flow == 0:
        return pair.state, pair.other, 0.0
    rule, offer = layout.rules[timetable.spans[pair.span].mode][term], offers[term]
    sliver, draw = _sliver(rule, offer, flow, stage), _draw(pair, _SIZE)
    if value < bound:
        inside = draw * flow
        going = 1.0 if inside >= sliver else 0.0
    elif rule.kind == MOVE:
        inside, going = draw * sliver, sliver / stage.boost
    else:
        share, stretch = _deep_share(draw, stage.depth)
        inside, going = share * sliver, stretch * sliver / stage.boost
    if going == 0:
        return pair.state, pair.other, 0.0
    first, second = _landing(rule, layout, offer, pair, inside / flow, words)
    return first, second, going


@inlined
def _reweigh(path: Bunch, state: int, windows: Windows, words: Words) -> None:
    """Copy a path that enters a state too heavy for it; drop a light one, or make it heavier."""
    wanted = windows.weights[path.run, state]
    ratio = path.weight / wanted if wanted else _BLIND_COPIES if state > path.state else 1.0
    if ratio >= 2 and windows.spare[path.run] > 0:
        path.count = int(min(ratio, _MOST_COPIES))
        path.weight /= path.count
        windows.spare[path.run] -= path.count
        _rekey(path, words)
    elif ratio < 0.5:
        path.count, path.weight = uniform(next_word(words, path.run)) < ratio, wanted


@outer
def carry(
    stage: Stage,
    stack: Table[Bunch],
    sheet: Sheet,
    sightings: Table[Bunch],
    windows: Windows,
    words: Words,
    effort: int,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
) -> None:
    """Take the waiting bunches, last first, to the end of the stage or until they meet.

    It stops early where a table is full, a state is at fault or `effort` is spent. The weights of
    the sightings add up, in the mean, to the time that the paths spend in each state.
    """
    ledger, last, point = cache.ledger[0], sheet.times[-1], 0
    while stage.waiting and ledger.effort < effort:
        crowded = stage.waiting == len(stack) or stage.columns + 2 > len(sheet.states)
        if crowded or stage.sighted == len(sightings):
            return
        pair = stack[stage.waiting - 1]
        if point and sheet.times[point - 1] >= pair.time:
            point = 0
        while sheet.times[point] < pair.time:
            point += 1
        if not pair.entered:
            _enter(stage, sheet, pair.run, point, pair.state, pair.other, pair.count * pair.weight)
            pair.entered = 1
            _rekey(pair, words)
            continue
        if pair.count > 1:
            stack[stage.waiting] = pair
            stack[stage.waiting].count = 1
            pair.count, pair.copy = pair.count - 1, pair.copy + 1
            stage.waiting += 1
            continue
        row = _row_of(cache, layout, timetable, pair)
        if ledger.fault:
            return
        offers, bound = cache.offers[row], 1 / gap_of(cache.rows[row].link)
        pace = bound + len(offers) * stage.boost
        pair.time += exponential_wait(_draw(pair, _WAIT)) / pace
        end = pair.cycles * timetable.cycle + timetable.spans[pair.span].end
        ledger.effort += 8
        stage.candidates += 1
        if pair.time >= min(end, last):  # the wait has no memory, so it begins anew in a new span
            pair.time, pair.span = end, (pair.span + 1) % len(timetable.spans)
            pair.cycles, pair.drawn = pair.cycles + (pair.span == 0), pair.drawn + _DRAWS
            stage.waiting -= end >= last
            continue
        if stage.sighting and _draw(pair, _SIGHT) < stage.sighting:
            sightings[stage.sighted] = pair
            sightings[stage.sighted].weight /= stage.sighting * pace
            stage.sighted += 1
        x, y, going = _candidate(
            pair, stage, offers, cache.weights[row], bound, layout, timetable, words
        )
        pair.drawn += _DRAWS
        if x == pair.state and y == pair.other:
            continue
        while sheet.times[point] < pair.time:
            point += 1
        if going < 1:
            stack[stage.waiting] = pair
            moved = going * pair.weight
            pair.weight -= moved
            pair = stack[stage.waiting]
            pair.weight = moved
            _rekey(pair, words)
            stage.waiting += 1
        _enter(stage, sheet, pair.run, point, pair.state, pair.other, -pair.weight)
        if x == y and not stage.alone:
            stage.met += pair.weight
            stage.waiting -= 1
        else:
            if x < windows.weights.shape[1]:
                _reweigh(pair, x, windows, words)
            _enter(stage, sheet, pair.run, point, x, y, pair.count * pair.weight)
            pair.state, pair.other = x, y
            stage.waiting -= pair.count == 0


class Probes(NamedTuple):
    """As [term, path]: the flows of some `terms`, and their targets at each path's share."""

    terms: Ints
    shares: Floats
    flows: Floats
    targets: Ints


@outer
def probe(
    stage: Stage,
    paths: Table[Bunch],
    probes: Probes,
    words: Words,
    cache: Cache,
    layout: Layout,
    timetable: Timetable,
) -> None:
    """Fill in the probes of the single paths that are waiting, last first. No number is drawn."""
    while stage.waiting:
        index = stage.waiting - 1
        path = paths[index]
        row = _row_of(cache, layout, timetable, path)
        if cache.ledger[0].fault:
            return
        position = phase_of(path.time, 1 / timetable.cycle) * timetable.cycle
        piece, x = locate(timetable.edges, position)
        for place, term in enumerate(probes.terms):
            rule, offer = (
                layout.rules[timetable.spans[path.span].mode][term],
                cache.offers[row][term],
            )
            flow, target = rate_at(timetable.curves[piece][term], x) * offer.weight, path.state
            if flow:
                target, _ = _landing(rule, layout, offer, path, probes.shares[index], words)
            probes.flows[place, index], probes.targets[place, index] = flow, target
        stage.waiting -= 1
