"""Kernels that choose the solver's steps, carry its errors and record its results."""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.compiled import inner, kernel
from ...models.rates.pieces import DEGREE
from .local_rates import mean_and_most, restrict, value_at
from .operators import Operators
from .series import ACCEPTED, LARGEST_THETA, NEEDS_ROOM, Rates, Space, Step, heaviest, take_step

# Places in the marching state. The law lives on LOW <= n < HIGH; the last step needed the
# states up to REACH, and THETA caps the next. Errors count from the latest reset: an l1 error e
# and a mean error f at that time have become e + L1 and GAIN f + FEED e + MEAN.
TIME, LOW, HIGH, REACH, THETA, WORK, LEAKED, L1, MEAN, GAIN, FEED = range(11)
# Columns of the record of a time; the four errors from L1 on follow.
FIRST_MOMENT, VARIANCE, UNLISTED, ERRORS = range(4)
_STEP_WORK = 2e7  # theta times the window: keeps a step short enough to interrupt


class Cells(NamedTuple):
    """The arrays of a Pieces."""

    edges: Floats
    coefficients: Floats
    error: Floats


class Legs(NamedTuple):
    """Stretches of time, each within one cell. At its end, row `record` is filled, unless -1."""

    end: Floats
    cell: Ints
    record: Ints


class Rules(NamedTuple):
    """Errors allowed per unit of time, and the limits within which the window must stay open."""

    stopping: float
    leak: float
    misfit: float
    highest_low: int
    lowest_high: int


@inner
def _fastest(
    table: Operators, c: Floats, start: float, length: float, low: int, high: int, exits: Floats
) -> float:
    """About the largest exit rate in the window. Soundness does not rest on it; speed does."""
    most, exits = 0.0, exits[low:high]
    for sample in range(3):
        for m in range(len(c)):
            rate, outflow = value_at(c[m], start + length * sample / 2), table.outflow[m, low:high]
            for n in range(len(exits)):
                exits[n] = rate * outflow[n] + (exits[n] if m else 0.0)
        for total in exits:
            most = max(most, total)
    return most


@inner
def _carry(table: Operators, rates: Rates, step: Step, state: Floats) -> None:
    """Add a step's errors. With the drift below a + b n, the mean error f obeys f' <= b f + a e."""
    level = slope = steepest = 0.0
    for m in range(len(rates.degree)):
        mean, most = mean_and_most(rates.c[m])
        a, b, error = table.drift[m, 0], table.drift[m, 1], rates.error[m]
        if most + error > 0:
            level += a * (mean + error)
            slope += b * mean + abs(b) * error
            steepest += b * rates.c[m, 0] + abs(b) * error
            for k in range(1, DEGREE + 1):
                steepest += max(b * rates.c[m, k], 0.0)
    gain, within = math.exp(slope), math.exp(max(steepest, 0.0))
    state[L1] += step.inside + step.leaked
    state[LEAKED] += step.leaked
    made = step.inside * step.high + step.leaked_mean
    state[MEAN] = gain * state[MEAN] + within * (made + level * state[L1])
    state[FEED] = gain * state[FEED] + within * level
    state[GAIN] *= gain


@inner
def _trim(space: Space, step: Step, rules: Rules, budget: float, state: Floats) -> None:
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
    state[LOW], state[HIGH] = low, high
    state[L1] += mass
    state[LEAKED] += mass
    state[MEAN] += mass * step.high


@inner
def _record(law: Floats, state: Floats, probabilities: Floats, record: Floats) -> None:
    low, high = int(state[LOW]), int(state[HIGH])
    mean = size = variance = unlisted = 0.0
    for n in range(low, high):
        mean += n * law[n]
        size += n * abs(law[n])
        if n < len(probabilities):
            probabilities[n] = law[n]
        else:
            unlisted += abs(law[n])
    for n in range(low, high):
        variance += (n - mean) ** 2 * law[n]
    record[FIRST_MOMENT], record[VARIANCE], record[UNLISTED] = mean, variance, unlisted
    for place in range(4):
        record[ERRORS + place] = state[L1 + place]
    record[ERRORS + 1] += EPS * (high - low - 1) * size


@inner(inline="always")
def _try_step(
    table: Operators, cells: Cells, cell: int, end: float, rules: Rules, space: Space, state: Floats
) -> int:
    """Step towards `end` as far as THETA allows, or else learn why that failed."""
    low, high, time = int(state[LOW]), int(state[HIGH]), state[TIME]
    reach, c = max(high, int(state[REACH])), cells.coefficients[cell]
    half = (cells.edges[cell + 1] - cells.edges[cell]) / 2
    start = (time - cells.edges[cell]) / half - 1
    fastest = _fastest(table, c, start, (end - time) / half, low, reach, space.spare)
    parts = np.ceil(fastest * (end - time) / min(state[THETA], _STEP_WORK / (reach - low)))
    if parts > 1:
        end = time + (end - time) / parts
        fastest = _fastest(table, c, start, (end - time) / half, low, reach, space.spare)
    length, count, rates = end - time, len(c), space.rates
    for m in range(count):
        allowed = rules.misfit / (2 * count * max(heaviest(table, m, low, reach), 1.0))
        rates.degree[m], error = restrict(c[m], start, length / half, allowed, rates.c[m])
        rates.error[m] = length * (error + cells.error[cell, m])
        for k in range(DEGREE + 1):
            rates.c[m, k] *= length
    theta, leak = min(fastest * length, LARGEST_THETA), rules.leak * length
    step = take_step(table, theta, space, low, high, rules.stopping * length, leak)
    state[WORK] += step.work + 2000
    state[REACH] = step.high
    if step.status == ACCEPTED:
        _carry(table, rates, step, state)
        _trim(space, step, rules, leak / 1000, state)
        state[TIME], state[THETA] = end, min(1.05 * state[THETA], LARGEST_THETA)
    elif step.status != NEEDS_ROOM:
        state[THETA] = max(min(state[THETA], theta) / 2, state[THETA] / 16)
    return step.status


@kernel(_nrt=False)
def march(
    table: Operators,
    cells: Cells,
    legs: Legs,
    leg: int,
    last: int,
    rules: Rules,
    space: Space,
    state: Floats,
    probabilities: Floats,
    records: Floats,
    work: float,
) -> tuple[int, bool]:
    """Go through the legs before `last` until `work` is spent.

    Returns the first unfinished leg, and whether more states are needed to go on.
    """
    work += state[WORK]
    while leg < last and state[WORK] < work:
        if state[TIME] < legs.end[leg]:
            status = _try_step(table, cells, legs.cell[leg], legs.end[leg], rules, space, state)
            if status == NEEDS_ROOM:
                return leg, True
            continue
        row = legs.record[leg]
        if row >= 0:
            _record(space.law, state, probabilities[row], records[row])
        leg += 1
    return leg, False
