"""Kernels that choose the solver's steps, carry its errors and record its results."""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.compiled import Record, Table, inner, kernel
from ...models.rates.pieces import DEGREE
from .flows import updates
from .local_rates import mean_and_most, restrict, value_at
from .operators import Operators
from .series import ACCEPTED, LARGEST_THETA, NEEDS_ROOM, Step, largest, take_step
from .space import Rates, Space

ANEW = -1  # as the cell of a leg


class Errors(Record):
    """Since the latest reset, an l1 error e and a mean error f have become these.

    They are e + `l1_error`, and `gain` f + `feed` e + `mean_error`.
    """

    l1_error: float
    mean_error: float
    gain: float
    feed: float


class State(Errors):
    """The law lives on `low` <= n < `high`. The last step needed the states up to `reach`."""

    time: float
    low: int
    high: int
    reach: int
    length: float  # of the step that was last tried
    theta: float  # caps the next step
    work: float
    leaked: float  # the part of the whole run's l1 error that truncation made


class Output(Errors):
    first_moment: float
    variance: float
    unlisted: float
    states: int  # up to the last that is listed and occupied


class Cells(NamedTuple):
    """The arrays of a Pieces, and what `Pieces.slipped` gives for each cell's two edges."""

    edges: Floats
    coefficients: Floats
    error: Floats
    first: Floats
    last: Floats


class Legs(NamedTuple):
    """Stretches of time, each within one cell. At its end, row `record` is filled, unless -1.

    A leg in the cell ANEW takes no step: it takes the law at its end out of that row.
    """

    end: Floats
    cell: Ints
    record: Ints


class Rules(NamedTuple):
    """The l1 errors allowed per unit of time, and the states that the window must always cover."""

    stopping: float
    leak: float
    misfit: float
    residual: float  # of implicit steps
    highest_low: int
    lowest_high: int
    step_work: float = (
        2e7  # theta times the states or jumps: keeps a step short enough to interrupt
    )
    theta: float = LARGEST_THETA
    moments: bool = True  # whether a state's place is its number, whose moments are then recorded


def legs_between(edges: Floats, start: float, end: float, phases: Floats, rows: Ints) -> Legs:
    """Legs from `start` to `end` that stop at each edge and record at each phase."""
    inner = edges[np.searchsorted(edges, start, "right") : np.searchsorted(edges, end)]
    ends = np.concatenate([phases, inner, [end]])
    records = np.concatenate([rows, np.full(len(inner) + 1, -1)])
    order = np.argsort(ends, kind="stable")
    cells = np.clip(np.searchsorted(edges, ends[order]) - 1, 0, len(edges) - 2)
    return Legs(ends[order], cells, records[order])


def carried(
    l1: float | Floats, mean: float | Floats, own: Errors | Table[Output] | np.ndarray
) -> tuple[Floats, Floats]:
    """The errors `l1` and `mean` after a stretch of time whose own are `own`."""
    each = np.asarray(own)
    fed = np.where(np.asarray(l1) > 0, each["feed"] * l1, 0.0)
    return l1 + each["l1_error"], each["gain"] * mean + fed + each["mean_error"]


@inner
def exit_rate(
    table: Operators,
    cells: Cells,
    cell: int,
    time: float,
    end: float,
    low: int,
    high: int,
    space: Space,
) -> float:
    """About the largest exit rate in the window. Soundness does not rest on it; speed does."""
    c, half = cells.coefficients[cell], (cells.edges[cell + 1] - cells.edges[cell]) / 2
    start, length = (time - cells.edges[cell]) / half - 1, (end - time) / half
    most, exits = 0.0, space.spare[low:high]
    for sample in range(3):
        for m in range(len(c)):
            rate, outflow = value_at(c[m], start + length * sample / 2), table.outflow[m, low:high]
            for n in range(len(exits)):
                exits[n] = rate * outflow[n] + (exits[n] if m else 0.0)
        most = max(most, largest(exits))
    return most


@inner
def fit_rates(
    table: Operators,
    cells: Cells,
    cell: int,
    time: float,
    end: float,
    rules: Rules,
    low: int,
    high: int,
    rates: Rates,
) -> None:
    """Fill in the rates of the step from `time` to `end`."""
    c, half = cells.coefficients[cell], (cells.edges[cell + 1] - cells.edges[cell]) / 2
    start, length, count = (time - cells.edges[cell]) / half - 1, end - time, len(c)
    for m in range(count):
        allowed = rules.misfit / (2 * count * max(largest(table.outflow[m, low:high]), 1.0))
        rates.degree[m], error = restrict(c[m], start, length / half, allowed, rates.c[m])
        rates.error[m] = length * (error + cells.error[cell, m])
        rates.error[m] += cells.first[cell, m] * (time == cells.edges[cell])
        rates.error[m] += cells.last[cell, m] * (end >= cells.edges[cell + 1])
        for k in range(DEGREE + 1):
            rates.c[m, k] *= length


@inner
def drift_of(table: Operators, rates: Rates) -> tuple[float, float, float]:
    """With the drift below a + b n: bounds on the step's integrals of a and b, and on b's peak.

    The terms are summed first, so that births and deaths cancel.
    """
    level = slope = steepest = 0.0
    for m in range(len(rates.degree)):
        mean, most = mean_and_most(rates.c[m])
        if most + rates.error[m] > 0:
            level += table.terms[m].level * (mean + rates.error[m])
        doubt = abs(table.terms[m].slope) * rates.error[m]
        slope, steepest = slope + doubt, steepest + doubt
    for k in range(DEGREE + 1):
        total = rounding = 0.0
        for m in range(len(rates.degree)):
            total += table.terms[m].slope * rates.c[m, k]
            rounding += (
                EPS * (len(rates.degree) + DEGREE) * abs(table.terms[m].slope * rates.c[m, k])
            )
        slope += total / (k + 1) + rounding
        steepest += (max(total, 0.0) if k else total) + rounding
    return level, slope, steepest


@inner
def carry(table: Operators, rates: Rates, step: Step, state: State) -> None:
    """Add a step's errors to the l1 error e and the mean error f.

    With the drift below a + b n, f' <= b f + a e + the residual weighted by n (Gronwall).
    """
    level, slope, steepest = drift_of(table, rates)
    gain, within = math.exp(slope), math.exp(max(steepest, 0.0))
    state.l1_error = l1 = state.l1_error + (step.inside + step.leaked)
    state.leaked += step.leaked
    made = step.inside * step.high + step.leaked_mean
    state.mean_error = gain * state.mean_error + within * (made + level * l1)
    state.feed = gain * state.feed + within * level
    state.gain *= gain


@inner
def trim(space: Space, step: Step, rules: Rules, budget: float, state: State) -> None:
    """Make the step's result the law, less the ends of the window that hold at most `budget`."""
    low, high, mass = step.low, step.high, 0.0
    while high > max(low + 1, rules.lowest_high) and mass + abs(space.total[high - 1]) <= budget:
        high -= 1
        mass += abs(space.total[high])
    while low < min(high - 1, rules.highest_low) and mass + abs(space.total[low]) <= 2 * budget:
        mass += abs(space.total[low])
        low += 1
    for n in range(step.low, step.high):
        space.law[n] = space.total[n] if low <= n < high else 0.0
    state.low, state.high = low, high
    state.l1_error += mass
    state.leaked += mass
    state.mean_error += mass * step.high


@inner
def record(law: Floats, state: State, rules: Rules, probabilities: Floats, output: Output) -> None:
    low, high = state.low, state.high
    output.l1_error, output.gain, output.feed = state.l1_error, state.gain, state.feed
    if not rules.moments:
        for n in range(high):
            probabilities[n] = law[n]
        return
    mean = lost = size = variance = unlisted = 0.0
    for n in range(low, high):
        addend = n * law[n] - lost  # Kahan's sum, whose error does not grow with the states
        larger = mean + addend
        mean, lost = larger, (larger - mean) - addend
        size += n * abs(law[n])
        if n < len(probabilities):
            probabilities[n] = law[n]
            output.states = n + 1 if law[n] != 0 else output.states
        else:
            unlisted += abs(law[n])
    for n in range(low, high):
        variance += (n - mean) ** 2 * law[n]
    output.first_moment, output.variance, output.unlisted = mean, variance, unlisted
    exact = high - low == 1 and law[low] == 1
    output.mean_error = state.mean_error + (0.0 if exact else 2 * EPS * size)


@inner
def _take_out(row: Floats, time: float, rules: Rules, law: Floats, state: State) -> None:
    """Begin anew from the vector in `row`, which is left empty."""
    low, high = 0, len(row)
    while high > max(rules.lowest_high, 1) and row[high - 1] == 0:
        high -= 1
    while low < min(high - 1, rules.highest_low) and row[low] == 0:
        low += 1
    for n in range(len(row)):
        law[n], row[n] = row[n], 0.0
    state.time, state.low, state.high, state.reach = time, low, high, 0
    state.theta, state.l1_error = LARGEST_THETA, 0.0


@inner
def _try_step(
    table: Operators, cells: Cells, cell: int, end: float, rules: Rules, space: Space, state: State
) -> int:
    """Step towards `end` as far as `theta` allows, or else learn why that failed."""
    low, high, time = state.low, state.high, state.time
    reach = max(high, state.reach)
    fastest, width = exit_rate(table, cells, cell, time, end, low, reach, space), reach - low
    for m in range(len(table.terms)):
        width = max(width, updates(table, m, low, reach))
    parts = np.ceil(fastest * (end - time) / min(state.theta, rules.step_work / width))
    if parts > 1:
        end = time + (end - time) / parts
        fastest = exit_rate(table, cells, cell, time, end, low, reach, space)
    length, rates = end - time, space.rates
    fit_rates(table, cells, cell, time, end, rules, low, reach, rates)
    theta, leak = min(fastest * length, rules.theta), rules.leak * length
    step = take_step(table, theta, space, low, high, rules.stopping * length, leak)
    state.work += step.work + 2000
    state.reach, state.length = step.high, length
    if step.status == ACCEPTED:
        carry(table, rates, step, state)
        trim(space, step, rules, leak / 1000, state)
        state.time, state.theta = end, min(1.05 * state.theta, rules.theta)
    elif step.status != NEEDS_ROOM:
        state.theta = max(min(state.theta, theta) / 2, state.theta / 16)
    return step.status


@kernel(_nrt=False, unroll=False)
def march(
    table: Operators,
    cells: Cells,
    legs: Legs,
    leg: int,
    last: int,
    rules: Rules,
    space: Space,
    state: State,
    probabilities: Floats,
    records: Table[Output],
    work: float,
) -> tuple[int, bool]:
    """Go through the legs before `last` until `work` is spent.

    Past their end the legs repeat, each time a row further down. Returns the first unfinished
    leg, and whether more states are needed to go on.
    """
    work += state.work
    while leg < last and state.work < work:
        own, row = leg % len(legs.end), leg // len(legs.end)
        cell, end, row = legs.cell[own], legs.end[own], row + legs.record[own]
        if cell == ANEW:
            _take_out(probabilities[row], end, rules, space.law, state)
        elif state.time < end:
            if _try_step(table, cells, cell, end, rules, space, state) == NEEDS_ROOM:
                return leg, True
            continue
        elif legs.record[own] >= 0:
            record(space.law, state, rules, probabilities[row], records[row])
        leg += 1
    return leg, False
