"""Implicit steps, taken for as long as they do better than explicit ones would."""

import math

import numpy as np

from ....models.arrays import Floats
from ....models.compiled import Record, Table, inner, kernel
from ..flows import updates
from ..local_rates import value_at
from ..march import (
    Cells,
    Legs,
    Output,
    Rules,
    State,
    carry,
    drift_of,
    exit_rate,
    fit_rates,
    record,
    trim,
)
from ..operators import Operators
from ..series import ACCEPTED, Step
from ..space import Space
from .collocation import NODES, STAGES
from .marks import FREE, Marks, pass_mark
from .passing import furthest, record_passed
from .residual import Residual, residual
from .skyline import BLOCK, Skyline, outline, solve

GOING, UNPAID, NEEDS_STATES, NEEDS_BLOCKS = range(4)
MOST_BLOCKS = 3_000_000  # 1.5 GB
_SAVINGS = 10.0  # the credit that may build up, in steps
_LEAST_MARGIN = 8
_SETTLING_STEPS = 4  # that cross a free leg from a law that is far from settled


class Pace(Record):
    """What one implicit step hands to the next. No error rests on any of it."""

    length: float  # to try next
    margin: int  # states by which a step widens the window
    blocks: int  # that the last outline needs
    cost: float  # the work of a step
    credit: float  # the work that recent steps have saved
    taken: int  # steps, in all
    taken_before: int  # the last free leg
    work_before: float
    settling: int  # the steps left on this one


@inner
def _solved(
    table: Operators, space: Space, sky: Skyline, low: int, high: int, proven: bool
) -> Residual:
    for m in range(len(table.terms)):
        for j in range(STAGES):
            sky.rates[STAGES * m + j] = value_at(space.rates.c[m], NODES[j])
    solve(table, sky, space.law, low, high)
    return residual(table, space, sky.increments, low, high, proven)


@inner
def _try_leap(
    table: Operators,
    cells: Cells,
    legs: Legs,
    leg: int,
    end: float,
    rules: Rules,
    space: Space,
    sky: Skyline,
    state: State,
    pace: Pace,
    probabilities: Floats,
    records: Table[Output],
) -> int:
    """Step towards `end`, or learn why that fails.

    On a free leg nothing need be proven: the step goes all the way, and is taken if it is finite.
    """
    cell, proven = legs.cell[leg], legs.record[leg] != FREE
    time, size, margin = state.time, len(space.law), max(pace.margin, _LEAST_MARGIN)
    low, high = max(state.low - margin, 0), min(state.high + margin, size)
    fastest, series = exit_rate(table, cells, cell, time, end, state.low, state.high, space), 0.0
    for m in range(len(table.terms)):
        series += 1.5 * fastest * (updates(table, m, state.low, state.high) + 200)
    affordable = series * (end - time) + pace.credit if proven else 100 * pace.cost
    pace.blocks, cost = outline(table, sky, low, high, affordable)
    state.work += 10 * (high - low)
    if proven:
        pace.cost = cost = 1.5 * cost + 10_000  # with the residual
    if cost > affordable or pace.blocks > MOST_BLOCKS:
        return UNPAID
    if pace.blocks * BLOCK > len(sky.blocks):
        return NEEDS_BLOCKS
    even = cost / series if series > 0 else math.inf  # the length at which a step just pays
    if proven:
        if pace.credit <= 0:
            pace.length = max(pace.length, 2 * even)
        parts = np.ceil((end - time) / pace.length)
        end = time + (end - time) / parts if parts > 1 else end
    length = end - time
    fit_rates(table, cells, cell, time, end, rules, low, high, space.rates)
    _, slope, steepest = drift_of(table, space.rates)
    if proven and slope < 1 and steepest > 2:  # the mean's error would swell for no good reason
        pace.length = length / 2
        return GOING if pace.length > 2 * even else UNPAID
    found = _solved(table, space, sky, low, high, proven)
    state.work += cost
    limit, leak = max(rules.residual * length, found.allowance / 2), rules.leak * length
    if proven:
        pace.credit -= cost
        # Part of the residual is noise, which does not grow with the step.
        growth = 0.9 / max((found.inside - found.allowance / 4) / limit, 1e-4) ** (1 / STAGES)
        if not (found.inside <= limit < math.inf and length > 0):
            pace.length = length * (min(growth, 0.8) if growth > 0.1 else 0.1)
            return GOING if pace.credit > 0 and 2 * pace.length > even else UNPAID
        if growth < 1 or length * growth > pace.length:
            pace.length = length * growth
    elif not found.inside < math.inf:
        return UNPAID
    if max(found.above, found.below) > leak and (proven or margin < 2 * (state.high - state.low)):
        pace.credit += cost if proven else 0.0
        if found.above > leak and high == size:
            return NEEDS_STATES
        pace.margin = 2 * margin + (high - low) // 8
        return GOING
    leaked, inside = found.above + found.below + found.unkept, found.inside + found.allowance
    step = Step(ACCEPTED, low, high, cost, inside, leaked, found.outside_mean)
    low, high = state.low, state.high
    if proven:
        record_passed(
            table,
            legs,
            leg,
            end,
            step,
            found.allowance,
            rules,
            space,
            state,
            probabilities,
            records,
        )
        carry(table, space.rates, step, state)
    trim(space, step, rules, leak / max(fastest * length, 1.0), state)
    state.time, state.reach, state.length = end, 0, length
    pace.margin = 3 * max(state.high - high, low - state.low) // 2
    if proven:
        pace.credit = min(pace.credit + series * length, _SAVINGS * cost)
        pace.taken += 1
    return GOING if pace.credit > 0 else UNPAID


@kernel(_nrt=False)
def leap(
    table: Operators,
    cells: Cells,
    legs: Legs,
    leg: int,
    last: int,
    rules: Rules,
    space: Space,
    sky: Skyline,
    marks: Marks,
    state: State,
    pace: Pace,
    probabilities: Floats,
    records: Table[Output],
    work: float,
) -> tuple[int, int]:
    """Go through the legs before `last` until `work` is spent, or explicit steps would do better.

    Returns the first unfinished leg, and why it stopped. The rows of `records` past those of
    `probabilities` belong to the marks.
    """
    work += state.work
    while leg < last and state.work < work:
        row, cell, end = legs.record[leg], legs.cell[leg], legs.end[leg]
        if state.time >= end:
            if row >= len(probabilities):
                pass_mark(space.law, marks, row - len(probabilities), rules, state, records[row])
            elif row >= 0:
                record(space.law, state, rules, probabilities[row], records[row])
            elif row == FREE:
                pace.taken_before, pace.work_before, pace.settling = pace.taken, state.work, 0
            leg += 1
            continue
        if row != FREE:
            goal = furthest(legs, leg, last, len(probabilities))
        else:
            # A long step brings the law to where it changes slowly, so that the next may be long.
            if state.time <= cells.edges[cell]:
                state.time, pace.settling = cells.edges[cell], _SETTLING_STEPS
            goal = state.time + (end - state.time) / pace.settling if pace.settling > 1 else end
            cheap = _SAVINGS * pace.cost < state.work - pace.work_before
            if not (pace.taken > pace.taken_before or cheap) or goal <= state.time:
                state.time = end
                continue
        status = _try_leap(
            table, cells, legs, leg, goal, rules, space, sky, state, pace, probabilities, records
        )
        while legs.end[leg] < state.time:
            leg += 1
        if row == FREE and (status == UNPAID or state.time == goal):
            state.time, pace.settling = goal, pace.settling - 1
        elif status != GOING:
            return leg, status
    return leg, GOING
