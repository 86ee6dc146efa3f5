"""One step of the solver: a power series with a proven residual (docs/theory.md derives it).

With y in [0, 1] along the step and theta the step's length times the fastest exit rate, the law
is exp(theta (1 - y)) times the sum of u[k] y^k. The forward equations give

    (k + 1) u[k + 1] = theta u[k] + sum over terms m and degrees j of c[m, j] A[m] u[k - j],

where c[m, j] are the rate's coefficients times the step's length. For constant rates this is
uniformization. A defect r in equation k adds |r| reach[k] to the l1 error, where reach[k] is the
integral of y^k exp(theta (1 - y)). That covers stopping, truncation and rounding alike.
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.compiled import inner
from ...models.rates.pieces import DEGREE
from .equation import NEGLIGIBLE, next_term
from .flows import additions, folded_sum
from .mixing import scale
from .neighbours import MARGIN, Neighbours, copy_weights, neighbours_of
from .operators import BLOCKS, Operators
from .space import MOST_TERMS, Space
from .vectors import LANES, filled, load, plus, plus_size, store, times, zero_below

ACCEPTED, TOO_LONG, NEEDS_ROOM = range(3)
LARGEST_THETA, LARGEST_BLOCKS_THETA = 250.0, 520.0


class Step(NamedTuple):
    """The outcome of a step, whose result fills `total` from `low` to `high`."""

    status: int
    low: int
    high: int
    work: float
    inside: float  # the l1 error within the window
    leaked: float  # the l1 error from flow that left it
    leaked_mean: float  # the same, weighted by the state where it landed


@inner
def _keep(new: Floats, factor: float, total: Floats, spare: Floats) -> float:
    """Scale the new term, add it to the total, and return its l1 norm."""
    whole, sizes = len(new) // LANES * LANES, filled(0.0)
    for n in range(0, whole, LANES):
        values = zero_below(times(filled(factor), load(new, n)), filled(NEGLIGIBLE))
        store(new, n, values)
        store(total, n, plus(load(total, n), values))
        sizes = plus_size(sizes, values)
    store(spare, 0, sizes)
    norm = folded_sum(spare[:LANES])
    for n in range(whole, len(new)):
        value = factor * new[n]
        new[n] = value = 0.0 if abs(value) < NEGLIGIBLE else value
        total[n] += value
        norm += abs(value)
    return norm


@inner
def _open(
    table: Operators, space: Space, own: Neighbours, rows: int, first: int, last: int
) -> None:
    """Make these states ready for the window or its margin."""
    first = max(first, 0)
    for n in range(first, last):
        space.total[n] = 0.0
    for row in range(rows):
        for n in range(first, last):
            space.ring[row, n] = 0.0
    copy_weights(table.outflow, own, space.flows, first, last)


@inner
def _point_back(order: Ints, k: int, rows: int) -> None:
    """Let `order[j]` be the row of the ring that holds u[k - j]."""
    newest = k % rows
    for j in range(len(order)):
        order[j] = newest if j >= rows - 1 else newest - j + (rows if j > newest else 0)


@inner
def _fill_reach(reach: Floats, theta: float, count: int) -> None:
    """Upper bounds on reach[k], from the top down: (k + 1) reach[k] = 1 + theta reach[k + 1]."""
    reach[count] = 1 / (count + 1 - theta)
    for k in range(count - 1, -1, -1):
        reach[k] = (1 + theta * reach[k + 1]) / (k + 1)


@inner
def largest(values: Floats) -> float:
    """Or 0 if that is more. Four at a time, as each comparison must wait for the last."""
    a = b = c = d = 0.0
    for n in range(len(values) // 4):
        a, b = max(a, values[4 * n]), max(b, values[4 * n + 1])
        c, d = max(c, values[4 * n + 2]), max(d, values[4 * n + 3])
    for value in values[len(values) // 4 * 4 :]:
        a = max(a, value)
    return max(a, b, c, d)


@inner
def _bound_gains(table: Operators, space: Space, theta: float, low: int, high: int) -> float:
    """Fill `gains` and `roundings`, using that a term's norm is twice its heaviest outflow.

    Returns a bound on the norm of the generator's error times the step's length.
    """
    rates, count, misfit = space.rates, len(table.terms), 0.0
    for j in range(DEGREE + 1):
        space.gains[j] = theta if j == 0 else 0.0
        space.roundings[j] = EPS * (count + 12) * space.gains[j]
    if table.terms[0].kind == BLOCKS:  # each inflow is added to theta u[k] on its own
        space.roundings[0] += EPS / 2 * table.terms[0].number * theta
    for m in range(count):
        most, degree = largest(table.outflow[m, low:high]), rates.degree[m]
        misfit += 2 * most * rates.error[m]
        operations = degree + 2 * count + 4 + additions(table.terms[m], high - low, max(most, 1.0))
        share = EPS * operations + 2 * table.terms[m].rounding
        for j in range(degree + 1):
            space.gains[j] += 2 * most * abs(rates.c[m, j])
            space.roundings[j] += share * most * abs(rates.c[m, j])
    return misfit


@inner
def _overshoot(table: Operators, space: Space, high: int, k: int, mass: float) -> float:
    """What the misfit and the stopping add to the mean error by jumps that land past the window.

    From a state below `high`, the sum of weight times target passes `high` times the outflow by
    at most the drift. This overwrites `gains`.
    """
    rates, total = space.rates, 0.0
    for j in range(DEGREE + 1):
        space.gains[j] = 0.0
    for m in range(len(table.terms)):
        drift = table.terms[m].level + max(table.terms[m].slope, 0.0) * high
        total += drift * rates.error[m] * mass if rates.error[m] > 0 else 0.0
        for j in range(rates.degree[m] + 1):
            space.gains[j] += drift * abs(rates.c[m, j]) if rates.c[m, j] != 0 else 0.0
    return total + _unfinished(space.gains, space.norms, space.reach, k)


@inner
def _unfinished(gains: Floats, norms: Floats, reach: Floats, k: int) -> float:
    """The error of stopping at u[k]: equations k and later are left without their left side."""
    error = 0.0
    for j in range(DEGREE + 1):
        if gains[j] > 0:
            for i in range(max(k - j, 0), k + 1):
                error += gains[j] * norms[i] * reach[i + j]
    return error


@inner
def take_step(
    table: Operators, theta: float, space: Space, low: int, high: int, stop: float, leak: float
) -> Step:
    """Sum the series from `law` into `total`, until stopping costs an l1 error of at most `stop`.

    The window widens whenever an equation spills more than its share of the l1 error `leak`.
    """
    rates, reach, norms = space.rates, space.reach, space.norms
    gains, spill, size, rows = space.gains, space.spill, len(space.law), np.int64(2)
    for degree in rates.degree:
        rows = max(rows, degree + 2)
    most = min(int(theta + 12 * math.sqrt(theta)) + 60, MOST_TERMS)
    _fill_reach(reach, theta, most + DEGREE)
    own = neighbours_of(table)
    _open(table, space, own, rows, low - MARGIN, high + MARGIN)
    scale(space.ring[0, low:high], math.exp(-theta), space.law[low:high])
    norms[0] = _keep(space.ring[0, low:high], 1.0, space.total[low:high], space.spare)
    misfit = _bound_gains(table, space, theta, low, high)
    leaked = leaked_mean = work = uncounted = 0.0
    k, growth, widened, blocked = np.int64(0), 0, False, table.terms[0].kind == BLOCKS
    while True:
        if k > theta and theta * norms[k] * reach[k] <= stop and not (blocked and k % 2 == 1):
            if widened:
                misfit, widened = _bound_gains(table, space, theta, low, high), False
            if _unfinished(gains, norms, reach, k) <= stop:
                break
        if k == most or not norms[k] * reach[k] < 1e6 * norms[0] * reach[0] + 1e-300:
            return Step(TOO_LONG, low, high, work, 0.0, 0.0, 0.0)
        new = space.ring[(k + 1) % rows]
        spill.above = spill.below = spill.unkept = spill.weighted = 0.0
        _point_back(space.order, k, rows)
        counted = k % 2 == 1 and (k > theta or norms[k] * theta > 1e-6 * stop)
        work += next_term(table, space, own, theta, k, low, high, new, counted)
        if blocked and k % 2 == 1 and not counted:
            uncounted += norms[k] + norms[k + 1]
        allowed = leak / (most * reach[k])
        if max(spill.above, spill.below) > allowed:
            growth, widened = max(2 * growth, 4 + (high - low) // 64), True
            if spill.below > allowed:
                _open(table, space, own, rows, low - growth - MARGIN, low)
                low = max(low - growth, 0)
            elif high == size:
                return Step(NEEDS_ROOM, low, high, work, 0.0, 0.0, 0.0)
            else:
                _open(table, space, own, rows, high, min(high + growth, size) + MARGIN)
                high = min(high + growth, size)
            continue
        leaked += reach[k] * (spill.above + spill.below + spill.unkept)
        leaked_mean += reach[k] * spill.weighted
        k, growth = k + 1, 0
        if not blocked:
            norms[k] = _keep(new[low:high], 1 / k, space.total[low:high], space.spare)
    mass = summed = rounding = 0.0
    for i in range(k + 1):
        mass += norms[i] * reach[i]
        summed += norms[i]
        for j in range(DEGREE + 1):
            rounding += space.roundings[j] * norms[i] * reach[i + j]
    # Terms that cancel heavily are a sign of a step too long for the change in the rates.
    status = TOO_LONG if mass > 2 * norms[0] * math.exp(theta) else ACCEPTED
    inside = _unfinished(gains, norms, reach, k) + misfit * mass + rounding + uncounted
    inside += EPS * (k / 2 + 2) * summed + NEGLIGIBLE * (high - low) * (k + 1) * reach[0]
    leaked_mean = leaked_mean * (1 + 1e-9) + _overshoot(table, space, high, k, mass)
    return Step(status, low, high, work, inside, leaked, leaked_mean)
