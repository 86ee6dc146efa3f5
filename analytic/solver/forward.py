"""The forward equations, solved with a guaranteed error.

Time is cut into cycles: periods of the rates, or equal parts where the rates are constant. Once a
cycle changes the law by so little that all later ones together fit the tolerance, they are skipped.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Floats, Ints, difference
from ...models.chain import Chain
from ...models.compiled import Table
from ...models.patterns.trends import Gauge
from ...models.scenarios.scenario import Scenario
from .heavy_tails import doubtful_variance, infinite_moment
from .integrator import Integrator
from .march import Errors, Legs, Output
from .solution import Solution

_CONSTANT_CYCLES = 32
_SHORTEST_CYCLE = 20.0  # in events at the fastest rate; a shorter one costs more than it saves
_SKIPPING = 0.3  # the share of the tolerance that skipping cycles may use
_CHEAP_WORK = 2e7  # until this is spent, more cycles cost little and keep the moments sharp
_RESET_STATES = 256


def legs_between(edges: Floats, start: float, end: float, phases: Floats, rows: Ints) -> Legs:
    """Legs from `start` to `end` that stop at each edge and record at each phase."""
    inner = edges[np.searchsorted(edges, start, "right") : np.searchsorted(edges, end)]
    ends = np.concatenate([phases, inner, [end]])
    records = np.concatenate([rows, np.full(len(inner) + 1, -1)])
    order = np.argsort(ends, kind="stable")
    cells = np.clip(np.searchsorted(edges, ends[order]) - 1, 0, len(edges) - 2)
    return Legs(ends[order], cells, records[order])


def _carried(
    l1: float | Floats, mean: float | Floats, own: Errors | Table[Output]
) -> tuple[Floats, Floats]:
    """The errors `l1` and `mean` after a stretch of time whose own are `own`."""
    each = np.asarray(own)
    fed = np.where(np.asarray(l1) > 0, each["feed"] * l1, 0.0)
    return l1 + each["l1_error"], each["gain"] * mean + fed + each["mean_error"]


def _repeated(
    l1: float, mean: float, own: Errors, shrink: float, counts: Floats
) -> tuple[Floats, Floats]:
    """The errors after each of `counts` repeats of a cycle like `_carried`'s stretch.

    What a cycle adds to the l1 error, each later one multiplies by at most `shrink`.
    """
    later, gain = l1 + own.l1_error * _series(shrink, counts), own.gain
    fed = _series(gain, counts) * (own.feed * later + own.mean_error)
    return later, gain**counts * mean + np.where(counts > 0, fed, 0.0)


def _series(ratio: float, counts: ArrayLike) -> Floats:
    """An upper bound on 1 + ratio + ratio^2 + ..., with that many terms."""
    most = np.multiply(counts, np.power(max(ratio, 1.0), counts))
    return np.minimum(most, 1 / (1 - ratio)) if ratio < 1 else most


def _shrink(solver: Integrator, length: float) -> float:
    """The factor by which catastrophes, if there are any, draw two laws together in a cycle."""
    chain = solver.chain
    finite = chain.top is not None and chain.top <= _RESET_STATES
    last = chain.top if chain.top is not None and finite else _RESET_STATES
    resets = [[pattern.reset_weight(last, finite) for pattern in mode] for mode in chain.modes]
    if solver.explosive or not np.any(least := np.min(resets, axis=0)):
        return 1.0
    total, error = solver.pieces.integral(length)
    return float(np.exp(-np.maximum(total[0] - error[0], 0.0) @ least))


def _integrate(solver: Integrator, times: Floats) -> tuple[Floats, Floats]:
    """Fill the solver's records, and return the l1 and mean errors that each inherits."""
    chain, edges = solver.chain, solver.pieces.edges
    length = solver.pieces.period or np.inf
    if chain.period == 0 and solver.end > 0:
        length = max((solver.end - solver.begin) / _CONSTANT_CYCLES, 1e-9 * solver.end)
        length = min(
            max(length, _SHORTEST_CYCLE / max(solver.pieces.high.max(), 1e-300)), solver.end
        )
    cycles, phases = np.divmod(times, length)
    cycle, start = divmod(solver.begin, length)
    inherited, errors, row = np.zeros((2, len(times))), (0.0, 0.0), 0
    shrink = 0.0  # not yet known
    while row < len(times):
        rows = np.arange(row, np.searchsorted(cycles, cycle, "right"))
        inherited[:, rows] = np.array(errors)[:, None]
        row += len(rows)
        legs = legs_between(
            edges, start, length if row < len(times) else phases[-1], phases[rows], rows
        )
        before, whole = solver.law.copy(), start == 0
        solver.run(legs, start, cycle * length if cycle else 0.0)
        own = solver.take_errors()
        l1, mean = _carried(*errors, own)
        errors, cycle, start = (float(l1), float(mean)), cycle + 1, 0.0
        left = cycles[-1] - cycle
        if not whole or left < 2:
            continue
        # A cycle never expands l1, so the next moves the law by no more than the last did.
        gap, shrink = np.abs(difference(solver.law, before)), shrink or _shrink(solver, length)
        change = gap.sum()
        moves = min(change, shrink * change + 2 * own.l1_error)
        share = _SKIPPING if solver.state.work > _CHEAP_WORK else _SKIPPING / 30
        if moves * _series(shrink, left) <= share * solver.tolerance:
            own.mean_error = float(_carried(change, gap @ np.arange(len(gap)), own)[1])
            own.l1_error += moves
            rows = np.arange(row, len(times))
            inherited[:, rows] = _repeated(*errors, own, shrink, cycles[rows] - cycle)
            legs = legs_between(edges, 0.0, phases[rows].max(), phases[rows], rows)
            solver.run(legs, 0.0, solver.end - length)
            break
    return inherited[0], inherited[1]


def evolve(
    chain: Chain,
    start: int | Floats,
    times: ArrayLike,
    tolerance: float,
    *,
    begin: float = 0.0,
    horizon: float = 0.0,
) -> Solution:
    """Solve from a state, or any vector, that holds at time `begin`, to each of the rising `times`.

    Every l1 error is at most `tolerance`. Raises GuaranteeError where that is out of reach, and
    LimitError past the limits of states or work. Calls that name the same later `horizon` share
    one approximation of the rates.
    """
    times = np.atleast_1d(np.asarray(times, dtype=float))
    law = np.eye(1, start + 1, start)[0] if isinstance(start, int | np.integer) else start
    pieces = chain.pieces(max(horizon, float(times[-1])) or 1e-12)
    pieces.check_cycles(times[-1])
    solver = Integrator(chain, pieces, np.asarray(law, dtype=float), begin, times, tolerance)
    with np.errstate(over="ignore", invalid="ignore"):
        l1, mean_error = _carried(*_integrate(solver, times), solver.records)
        l1, mean_error = np.add((l1, mean_error), solver.mistimed(times))
    records, used = solver.records, np.flatnonzero(solver.probabilities.any(axis=0))
    probabilities = solver.probabilities[:, : used[-1] + 1 if len(used) else 1]
    states = len(solver.space.law) if records["unlisted"].any() else probabilities.shape[1]
    solver.check(l1.max())
    mean_error = np.where(np.isnan(mean_error), np.inf, mean_error)
    if chain.top is not None:
        mean_error = np.minimum(mean_error, (l1 + 1e-15 * (times > begin)) * chain.top)
    if np.min(law) >= 0:  # then the truth is not negative, so clipping only helps
        np.maximum(probabilities, 0.0, out=probabilities)
    sd = np.sqrt(np.maximum(records["variance"], 0.0))
    no_mean, no_variance = (
        infinite_moment(chain, pieces, np.asarray(law), begin, times, gauge)
        for gauge in (Gauge.MEAN, Gauge.SQUARE)
    )
    return Solution(
        times=times,
        probabilities=probabilities,
        mean=np.where(no_mean, np.inf, records["first_moment"]),
        sd=np.where(no_variance, np.inf, sd),
        l1_error=l1,
        mean_error=mean_error,
        unlisted=records["unlisted"],
        guaranteed=chain.guaranteed,
        states=states,
    )


def solve_scenario(scenario: Scenario) -> Solution:
    """Solve a scenario on its own times, to its own tolerance. A doubtful `sd` is nan."""
    solution = evolve(scenario.chain, scenario.start, scenario.times, scenario.tolerance)
    if not doubtful_variance(scenario.chain):
        return solution
    doubtful = (solution.times > 0) & np.isfinite(solution.sd)
    return replace(solution, sd=np.where(doubtful, np.nan, solution.sd))
