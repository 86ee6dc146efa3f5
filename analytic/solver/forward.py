"""The forward equations, solved with a guaranteed error.

Time is cut into cycles: periods of the rates, or equal parts where the rates are constant. Once a
cycle changes the law by so little that all later ones together fit the tolerance, they are skipped.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.formulas.expression import Expression
from ...models.formulas.trees import count
from ...models.patterns.drift_envelopes import Monomial, above, degree
from ...models.patterns.trends import Gauge
from ...models.rates.pieces import Pieces
from ...models.scenarios.scenario import Scenario
from .counts.blocks import merged
from .counts.live import LiveIntegrator
from .counts.moments import Moments, times_error, weighed
from .counts.readings import SUM_ERROR, Formulas, Reading, sum_reading
from .heavy_tails import doubtful_variance, infinite_moment
from .integrator import MAX_KEPT, Integrator
from .joint import Joint
from .march import Errors, carried, legs_between
from .recall import Recall
from .solution import Solution
from .unlimited.counts import solve_unlimited
from .unlimited.routes import is_unlimited

_CONSTANT_CYCLES = 32
_SHORTEST_CYCLE = 20.0  # in events at the fastest rate; a shorter one costs more than it saves
_SKIPPING = 0.3  # the share of the tolerance that skipping cycles may use
_LONG_RUN = 1e5  # events at the fastest rate, from which forgetting is worth proving
_SHORT_CYCLE, _FEW_CYCLES = 100, 30
_ROUNDING = 4e-14  # about what each such event adds to the error
_CHEAP_WORK = 2e7  # until this is spent, more cycles cost little and keep the moments sharp


class Run(NamedTuple):
    """The arguments of `evolve` that say when, and how well."""

    times: Floats
    tolerance: float
    begin: float
    horizon: float
    exact: bool
    power: int = 1  # the highest of n whose mean needs a bound


def _repeated(
    l1: float, mean: float, own: Errors, shrink: float, counts: Floats
) -> tuple[Floats, Floats]:
    """The errors after each of `counts` repeats of a cycle like `carried`'s stretch.

    What a cycle adds to the l1 error, each later one multiplies by at most `shrink`.
    """
    later, gain = l1 + own.l1_error * _series(shrink, counts), own.gain
    fed = _series(gain, counts) * (own.feed * later + own.mean_error)
    return later, gain**counts * mean + np.where(counts > 0, fed, 0.0)


def _series(ratio: float, counts: ArrayLike) -> Floats:
    """An upper bound on 1 + ratio + ratio^2 + ..., with that many terms."""
    most = np.multiply(counts, np.power(max(ratio, 1.0), counts))
    return np.minimum(most, 1 / (1 - ratio)) if ratio < 1 else most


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
        before, whole = solver.snapshot(), start == 0
        solver.run(legs, start, cycle * length if cycle else 0.0)
        own = solver.take_errors()
        l1, mean = carried(*errors, own)
        errors, cycle, start = (float(l1), float(mean)), cycle + 1, 0.0
        left = cycles[-1] - cycle
        if not whole or left < 2:
            continue
        # A cycle never expands l1, so the next moves the law by no more than the last did.
        (change, weighted), shrink = solver.moved(before), shrink or solver.shrink(length)
        moves = min(change, shrink * change + 2 * own.l1_error)
        share = _SKIPPING if solver.state.work > _CHEAP_WORK else _SKIPPING / 30
        if moves * _series(shrink, left) <= share * solver.tolerance:
            own.mean_error = float(carried(change, weighted, own)[1])
            own.l1_error += moves
            rows = np.arange(row, len(times))
            inherited[:, rows] = _repeated(*errors, own, shrink, cycles[rows] - cycle)
            legs = legs_between(edges, 0.0, phases[rows].max(), phases[rows], rows)
            solver.run(legs, 0.0, solver.end - length)
            break
    return inherited[0], inherited[1]


def _solved(solver: Integrator, run: Run) -> tuple[Floats, Floats]:
    """Run the solver to its end, and return the l1 and mean errors at its `times`."""
    times = run.times
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(solver, Recall):
            l1, mean_error = solver.errors()
        else:
            l1, mean_error = carried(*_integrate(solver, times), solver.records)
        l1, mean_error = np.add((l1, mean_error), solver.mistimed(times, run.exact))
    solver.check(l1.max())
    return l1, np.where(np.isnan(mean_error), np.inf, mean_error)


def _recall(plain: Integrator, law: Floats, run: Run, effort: float) -> Recall | None:
    """An integrator that uses how the chain forgets, if the run is long and that can be shown.

    The proof may cost `effort` times as much as explicit steps over the whole run would.
    """
    times, tolerance, begin = run.times, run.tolerance, run.begin
    fastest, length = plain.fastest, times[-1] - begin
    if fastest * length < _LONG_RUN or tolerance < 10 * _ROUNDING or law.min() < 0 or not law.any():
        return None
    from .lookback import Task, look_back  # it is slow to import

    enough = min(tolerance / _ROUNDING, 3 * _LONG_RUN) / fastest / min(effort, 8)
    task, budget = Task(law, begin, times, tolerance, run.power), effort * fastest * length
    memory = look_back(plain.chain, plain.pieces, task, enough, budget)
    if memory.spans.max() > length / 2:
        return None
    return Recall(plain.chain, plain.pieces, law, begin, times, tolerance, memory)


def _solvers(chain: Chain, pieces: Pieces, law: Floats, run: Run) -> Iterator[Integrator]:
    """The ways to solve one count, the most promising first."""
    plain = Integrator(chain, pieces, law, run.begin, run.times, run.tolerance)
    fastest, length = plain.fastest, run.times[-1] - run.begin
    cycle = pieces.period or (length / _CONSTANT_CYCLES if chain.period == 0 else math.inf)
    # Skipping short cycles finds the real memory, which may be far shorter than the proven one.
    skips = fastest * cycle < _SHORT_CYCLE and _ROUNDING * fastest * length < run.tolerance
    recall, tried = None if skips else _recall(plain, law, run, 1), math.inf
    if recall and recall.longest <= _FEW_CYCLES * cycle:
        yield recall
        tried = recall.longest
    yield plain
    if (recall := _recall(plain, law, run, math.inf)) and recall.longest < 0.8 * tried:
        yield recall


def _first_solved(
    chain: Chain, pieces: Pieces, law: Floats, run: Run
) -> tuple[Integrator, Floats, Floats]:
    refusals: list[Exception] = []
    for solver in _solvers(chain, pieces, law, run):
        try:
            return solver, *_solved(solver, run)
        except (GuaranteeError, LimitError) as refusal:
            refusals.insert(0 if isinstance(solver, Recall) else 1, refusal)  # it came nearer
    raise refusals[0]


def _of_one(chain: Chain, law: Floats, run: Run) -> tuple[Solution, Integrator]:
    times, begin, pieces = run.times, run.begin, chain.pieces(run.horizon)
    solver, l1, mean_error = _first_solved(chain, pieces, law, run)
    records, probabilities = solver.records, solver.listed
    states = len(solver.space.law) if records["unlisted"].any() else probabilities.shape[1]
    if chain.top is not None:
        mean_error = np.minimum(mean_error, (l1 + 1e-15 * (times > begin)) * chain.top)
    if np.min(law) >= 0:  # then the truth is not negative, so clipping only helps
        np.maximum(probabilities, 0.0, out=probabilities)
    sd = np.sqrt(np.maximum(records["variance"], 0.0))
    no_mean, no_variance = (
        infinite_moment(chain, pieces, law, begin, times, gauge)
        for gauge in (Gauge.MEAN, Gauge.SQUARE)
    )
    solution = Solution(
        times=times,
        probabilities=probabilities,
        mean=np.where(no_mean, np.inf, records["first_moment"]),
        sd=np.where(no_variance, np.inf, sd),
        l1_error=l1,
        mean_error=mean_error,
        unlisted=records["unlisted"],
        guaranteed=chain.guaranteed,
        states=states,
        work=solver.state.work,
    )
    return solution, solver


def _described(
    chain: Chain, law: Floats, run: Run, of: Expression | None, reached: Expression | None
) -> Solution:
    """One count with some formulas in it. A law too large to keep is solved again, in parts."""
    power = degree(above(("abs", of.tree), (math.inf,))) if of and chain.top is None else 1
    run = run._replace(power=int(power)) if 1 < power < math.inf else run
    solution, solver = _of_one(chain, law, run)
    rows, formulas = np.arange(len(run.times)), Formulas(chain.counts, of, reached, len(run.times))
    parts = math.ceil(2 * len(rows) * solution.states / MAX_KEPT) if solution.unlisted.any() else 1
    l1, mean_error = solution.l1_error.copy(), solution.mean_error.copy()
    part, its, size = solution, solver, len(solver.space.law)
    forgotten = np.zeros(len(rows))  # no defect within the window accounts for this
    for own in np.array_split(rows, min(parts, len(rows))):
        if parts > 1:
            part, its = _of_one(chain, law, run._replace(times=run.times[own]))
        formulas.read(own, np.arange(part.probabilities.shape[1])[:, None], part.probabilities)
        l1[own], size = np.maximum(l1[own], part.law_error), max(size, len(its.space.law))
        mean_error[own] = np.maximum(mean_error[own], part.mean_error + part.unlisted * size)
        forgotten[own] = its.memory.remainders[1] if isinstance(its, Recall) else 0.0
    l1 += SUM_ERROR * np.abs(law).sum() * ((l1 > 0) | (np.count_nonzero(law) > 1))
    merge, starts = merged(chain), np.flatnonzero(np.r_[1.0, law[1:]])[:, None]
    pieces = replace(chain, rates=merge.rates).pieces(run.horizon)
    moments = Moments(chain, merge, pieces, (run.begin, solver.end), starts)
    cuts, [top] = moments.cuts_of_one(solver.batch), moments.tops
    if solution.states <= top + 1 < math.inf:  # a top that `until` makes
        sharper = np.minimum(solution.mean_error, (l1 + SUM_ERROR * (l1 > 0)) * top)
        solution = replace(solution, mean_error=sharper)

    def moment(key: Monomial) -> Floats:
        if len(key) < 2:
            return mean_error + SUM_ERROR * size * (l1 > 0) if key else l1
        box = np.full((1, 1), float(size))
        return times_error(l1, moments.expected(box, cuts, key)) + forgotten

    if of and moments.may_lack_variance(of.tree):
        formulas.doubt_variance(run.times > run.begin)
    solution = replace(solution, l1_error=l1)
    return formulas.added(solution, lambda formula: weighed(formula.tree, moments.tops, moment))


def _of_several(
    chain: Chain, start: Joint, run: Run, of: Expression | None, reached: Expression | None
) -> Solution:
    times, tolerance, begin, horizon, *_ = run
    counts, most = chain.counts, max(MAX_KEPT // len(times), 1)
    sums = [range(len(chain.shown)), *(range(i, i + 1) for i in range(len(counts)))]
    widths = [most, *[most // min(len(counts), 3) + 1] * len(counts)]
    readings = [sum_reading(own, len(times), n) for own, n in zip(sums, widths, strict=True)]
    formulas = Formulas(counts, of, reached, len(times))
    solver = LiveIntegrator(chain, start, begin, times, tolerance, horizon, [*readings, formulas])
    l1 = _solved(solver, run)[0]
    l1 += SUM_ERROR * solver.norm * ((l1 > 0) | (len(solver.starts) > 1))

    def solution(places: range, reading: Reading) -> Solution:
        tree = reduce(lambda x, y: ("+", x, y), map(count, places))
        error = times_error(l1, solver.weight(Expression("", tree))) + reading.rounding
        if solver.may_lack_variance(Expression("", tree)):
            reading.sd[times > begin] = np.nan
        laws = reading.by_number()
        moments = reading.mean, reading.sd, l1, error, reading.unlisted
        return Solution(times, laws, *moments, chain.guaranteed, solver.largest)

    if of and solver.may_lack_variance(of):
        formulas.doubt_variance(times > begin)
    total, *parts = map(solution, sums, readings)
    total = replace(total, parts=dict(zip(counts, parts, strict=True)))
    total = replace(total, joint=solver.ledger.joint(), final=solver.final)
    return formulas.added(total, lambda formula: times_error(l1, solver.weight(formula)))


def _as_joint(chain: Chain, start: int | Floats | tuple[int, ...] | Joint) -> Joint:
    if isinstance(start, Joint):
        return start
    given, size = np.atleast_1d(start), len(chain.counts)
    if given.dtype.kind == "f" or (len(given) < len(chain.shown) and given.any()):
        raise GuaranteeError(f"this needs a chain of one count, not {size}")
    return Joint.of(np.pad(given, (0, size - len(given))))


def evolve(
    chain: Chain,
    start: int | Floats | tuple[int, ...] | Joint,
    times: ArrayLike,
    tolerance: float,
    *,
    begin: float = 0.0,
    horizon: float = 0.0,
    of: Expression | None = None,
    reached: Expression | None = None,
    exact: bool = False,
) -> Solution:
    """Solve from a state, or any vector, that holds at time `begin`, to each of the rising `times`.

    Every l1 error is at most `tolerance`. Raises GuaranteeError where that is out of reach, and
    LimitError past the limits of states or work. Calls that name the same later `horizon` share
    one approximation of the rates. Unless the times are `exact`, each may stand for a time that
    is a rounding away.

    Several counts start from a tuple, in which hidden counts may be left out, or from the last row
    of a Joint. `of` and `reached` are formulas in the counts, for `quantity` and `p_reached`.
    """
    times = np.atleast_1d(np.asarray(times, dtype=float))
    run = Run(times, tolerance, begin, max(horizon, float(times[-1])) or 1e-12, exact)
    if chain.several:
        return _of_several(chain, _as_joint(chain, start), run, of, reached)
    if isinstance(start, Joint):
        start = np.bincount(start.states[:, 0], start.probabilities[-1]).astype(float)
    start = start[0] if isinstance(start, tuple) else start
    law = np.eye(1, start + 1, start)[0] if isinstance(start, int | np.integer) else start
    if of or reached:
        return _described(chain, np.asarray(law, dtype=float), run, of, reached)
    return _of_one(chain, np.asarray(law, dtype=float), run)[0]


def solve_scenario(scenario: Scenario) -> Solution:
    """Solve a scenario on its own times, to its own tolerance. A doubtful `sd` is nan."""
    if is_unlimited(scenario):
        return solve_unlimited(scenario)
    of = None if scenario.counts_all else scenario.quantity
    run = scenario.chain, scenario.origin, scenario.times, scenario.tolerance
    solution = evolve(*run, of=of, reached=scenario.reached, exact=scenario.exact_times)
    if scenario.chain.several or not doubtful_variance(scenario.chain):
        return solution
    doubtful = (solution.times > 0) & np.isfinite(solution.sd)
    return replace(solution, sd=np.where(doubtful, np.nan, solution.sd))
