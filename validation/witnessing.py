"""What the solver and the engine were told of each formula, against the witness's own values.

Both read rates through one enclosure and weights through one table, so their agreement says nothing
of those. A fault is reported only once high precision confirms it, so there are no false alarms.
The points are fixed, and their number rests on the sizes of the formulas, never on the clock.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..models.arrays import EPS, Floats, Ints
from ..models.chain import Chain
from ..models.errors import InputError, quoted
from ..models.formulas.expression import TINY, Expression
from ..models.formulas.witness.brackets import Bracket, Point
from ..models.formulas.witness.values import WINDOW, Witness
from ..models.patterns import Move, Transfer
from ..models.patterns.transfers import named
from ..models.rates.forms import Formula, Rate, Steps
from ..models.rates.pieces import Pieces
from ..models.scenarios.scenario import Scenario

MAX_CELLS = 2_000  # in each of which a rate is looked at; of more, a sample
_SPREAD, _STATES = 400, 256  # times across the horizon, and states of a move
_ROUGH_WORK, _PRECISE_WORK = 150_000, 4_000  # nodes evaluated, for all rates or all moves
_MOVES = 256  # of more, as a long schedule of servers has, a sample
_SIZES = (1, 2, 5, 40)  # of a batch
_WALK, _WALK_TABLES = 32, 500  # steps of a walk from the start, and tables that it may ask for
_SUSPECTS = 4  # the worst points of a formula, which are looked at closely
_CLOSE = 1e-11  # a larger relative error of floating point calls for high precision
_GOLDEN = 0.6180339887498949


class Testimony(NamedTuple):
    """Whether the witness agrees, and a sentence that says where not."""

    passed: bool
    finding: str


def _scattered(count: int) -> Floats:
    """Numbers in (0, 1), of which any first few are spread evenly."""
    return np.mod(np.arange(1.0, count + 1) * _GOLDEN, 1.0, dtype=np.float64)


def _values(witness: Witness, points: Sequence[Point], share: float) -> tuple[Floats, Floats]:
    """Limits at as many of the first points as a `share` of the work pays for; inf at the rest."""
    low, high = np.full(len(points), -np.inf), np.full(len(points), np.inf)
    precise = max(share * _PRECISE_WORK / len(witness), 2)
    for k, x in enumerate(points[: max(int(share * _ROUGH_WORK / len(witness)), 8)]):
        value, error = witness.rough(x)
        if error < np.inf:
            low[k], high[k] = value - error, value + error
        if precise > 0 and not error <= _CLOSE * abs(value):
            for tried, bracket in enumerate(witness.brackets(x)):
                low[k], high[k] = bracket
                precise -= 2**tried
    return low, high


def _suspects(found: tuple[Floats, Floats], least: Floats, most: Floats) -> list[int]:
    """The places where what was found lies furthest outside the limits."""
    gaps = np.nan_to_num(np.maximum(found[0] - most, least - found[1]), nan=np.inf)
    return [k for k in np.argsort(-gaps, kind="stable")[:_SUSPECTS].tolist() if gaps[k] > 0]


def _sample(pieces: Pieces, end: float) -> tuple[Floats, Ints, Floats]:
    """Times, with their cells and places in them: near both ends of each cell, inside, and beyond.

    A time within rounding of an edge might belong to either cell, and is left out.
    """
    edges, count = pieces.edges, len(pieces.edges) - 1
    cells = np.linspace(0, count - 1, min(count, MAX_CELLS)).round().astype(np.int64)
    places = np.array([0 * cells + 1e-3, _scattered(len(cells)), 0 * cells + 1 - 1e-3])
    own = edges[cells] + places * np.diff(edges)[cells]
    times = np.r_[own.ravel(), end * _scattered(_SPREAD), end * (1 - 1e-9)]
    times = times[np.argsort(_scattered(len(times)))]
    phases = times % pieces.period if pieces.period else times
    cells, x = pieces.placed(phases)
    clear = np.minimum(phases - edges[cells], edges[cells + 1] - phases) > WINDOW * times
    return times[clear], cells[clear], x[clear]


def _seen(
    rate: Rate, times: Floats, share: float
) -> tuple[tuple[Floats, Floats], Callable[[float], Bracket]]:
    """Limits on a rate at the times, and a closer look at any one."""
    if isinstance(rate, Formula):
        witness = Witness(rate.expression.tree)
        return _values(witness, times.tolist(), share), witness.near
    step = rate.scalar()
    values = np.array([step(time) for time in times.tolist()])
    return (values, values), lambda time: Witness(step(time)).bracket(0.0)


def _rate_faults(chain: Chain, horizon: float) -> Iterator[str]:
    pieces = chain.pieces(horizon)
    # Beside a Python function, a period is only an estimate.
    times, cells, x = _sample(pieces, horizon if chain.guaranteed else pieces.edges[-1])
    curves = pieces.at(cells, x)
    slacks = (pieces.error + 64 * EPS * np.abs(pieces.coefficients).sum(axis=2) + TINY)[cells]
    for m, (name, rate) in enumerate(zip(chain.names, chain.rates, strict=True)):
        if not isinstance(rate, Formula | Steps):
            continue
        found, closely = _seen(rate, times, 1 / len(chain.rates))
        curve, low, high = curves[:, m], pieces.low[cells, m], pieces.high[cells, m]
        # A range is cut off at 0, below which a rate may dip by a rounding.
        least = np.where(low > 0, low * (1 - 8 * EPS) - TINY, -np.inf)
        least = np.maximum(least, curve - slacks[:, m])
        most = np.minimum(high * (1 + 8 * EPS) + TINY, curve + slacks[:, m])
        for k in _suspects(found, least, most):
            if (bracket := closely(times[k])).misses(least[k], most[k]):
                yield (
                    f"{name}: the rate is {_middle(bracket)} at t = {times[k]:.15g}, but "
                    f"its enclosure gives {curve[k]:.15g} with an error of "
                    f"{pieces.error[cells[k], m]:.2g}, in a range from {low[k]:.15g} to "
                    f"{high[k]:.15g}"
                )


def _middle(bracket: Bracket) -> str:
    low, high = bracket
    return f"{(low + high) / 2:.15g}" if high - low <= 1e-9 * abs(low) else str(bracket)


def _constant_faults(chain: Chain) -> Iterator[str]:
    """The numbers of steps that were worked out from an expression."""
    for name, rate in zip(chain.names, chain.rates, strict=True):
        if not isinstance(rate, Steps):
            continue
        numbers = [
            (f"the rate from t = {t:.15g}", x) for t, x in zip(rate.times, rate.values, strict=True)
        ]
        numbers += [("the time of a step", time) for time in rate.times]
        numbers += [("the period", rate.repeat or 0.0)]
        for what, number in [pair for pair in numbers if hasattr(pair[1], "source")][:MAX_CELLS]:
            bracket, slack = Witness(number).bracket(0.0), 8 * EPS * abs(number) + TINY
            if bracket.misses(number - slack, number + slack):
                yield f"{name}: {what} is {bracket}, but was taken for {number:.15g}"


def _table_faults(
    what: str,
    formula: Expression,
    counts: Sequence[str],
    states: list[tuple[int, ...]],
    used: Floats,
    share: float,
    idle: Callable[[tuple[int, ...]], bool] | None = None,
) -> Iterator[str]:
    """A formula against the values `used` for it. A weight may be 0 where the jump is `idle`."""
    witness, slack = Witness(formula.tree), 2 * TINY if idle else 2e-9
    least, most = used * (1 - 8 * EPS) - slack, used * (1 + 8 * EPS) + slack
    low, high = _values(witness, states, share)
    for k in np.flatnonzero((used == 0) & (low > most)).tolist():
        if idle and idle(states[k]):
            most[k] = np.inf
    for k in _suspects((low, high), least, most):
        if (bracket := witness.bracket(states[k])).misses(least[k], most[k]):
            yield (
                f"the {what} {quoted(formula.text)} is {bracket} at {named(counts, states[k])}, "
                f"but was taken for {used[k]:.15g}"
            )


def _jump_faults(
    counts: Sequence[str],
    to: Sequence[tuple[int, Expression]],
    weight: Expression,
    states: Ints,
    table: tuple[Ints, Floats],
    share: float,
) -> Iterator[str]:
    """A jump's targets [state, count] and weights at `states`, which may end in a batch's size."""
    (targets, weights), points = table, [tuple(state) for state in states.tolist()]
    witnesses = [(place, Witness(formula.tree)) for place, formula in to]

    def idle(state: tuple[int, ...]) -> bool:
        """Whether the jump may lead nowhere."""
        gaps = ((state[place], *witness.rough(state)) for place, witness in witnesses)
        return not any(abs(value - own) > error + 2e-9 for own, value, error in gaps)

    yield from _table_faults("weight", weight, counts, points, weights, share / 2, idle)
    jumping = np.flatnonzero((weights > 0) & (targets < 2**62).all(axis=1))
    sources = [points[k] for k in jumping]
    for place, formula in to:
        used = targets[jumping, place].astype(float)
        yield from _table_faults("target", formula, counts, sources, used, share / 2 / len(to))


def _shuffled(states: Ints) -> Ints:
    return states[np.argsort(_scattered(len(states)))]


def _move_faults(move: Move, scenario: Scenario, size: int, share: float) -> Iterator[str]:
    size = size if move.top is None else min(size, move.top + 1)
    targets, weights = move.table(size)
    around = scenario.start + np.arange(-_STATES // 8, _STATES // 8)
    states = np.r_[np.arange(_STATES // 2), around, size - 1, size * _scattered(_STATES // 4)]
    states = _shuffled(np.unique(states.astype(np.int64).clip(0, size - 1)))
    table, counts = (targets[states, None], weights[states]), scenario.chain.counts
    return _jump_faults(counts, [(0, move.to)], move.weight, states[:, None], table, share)


def _tables(transfer: Transfer, states: Ints) -> Iterator[tuple[int, tuple[Ints, Floats]]]:
    """The table for a few sizes of batch. A refusal is left to whoever really comes there."""
    batch, sizes = transfer.batch, [1]
    if batch is not None:
        sizes = [size for size in _SIZES if batch.pmf(size) > 0] or [batch.largest or 1]
    for size in sizes:
        with suppress(InputError):
            yield size, transfer.table(states, size)


def _transfer_faults(transfer: Transfer, states: Ints, share: float) -> Iterator[str]:
    tables = list(_tables(transfer, states))
    for size, table in tables:
        counts, points = transfer.counts, states
        if transfer.batch is not None:
            counts, points = (*counts, "k"), np.c_[states, np.full(len(states), size)]
        own = share / len(tables)
        yield from _jump_faults(counts, transfer.to, transfer.weight, points, table, own)


def _near(origin: tuple[int, ...], transfers: Sequence[Transfer]) -> Ints:
    """States [state, count] that a walk from the start meets, a few new ones at each step."""
    steps = min(max(_WALK_TABLES // len(transfers), 2), _WALK)
    met, fresh = {origin}, np.array([origin])
    for _ in range(steps):
        tables = (table for transfer in transfers for _, table in _tables(transfer, fresh))
        new = {tuple(target) for targets, _ in tables for target in targets.tolist()} - met
        if not new:
            break
        fresh = _shuffled(np.array(sorted(new)))[: _STATES // steps]
        met.update(map(tuple, fresh.tolist()))
    return np.array(sorted(met))


def _faults(scenario: Scenario, size: int, states: Ints | None) -> Iterator[str]:
    chain = scenario.chain
    yield from _constant_faults(chain)
    yield from _rate_faults(chain, scenario.horizon)
    terms = (term for mode in chain.modes for term in zip(mode, chain.names, strict=True))
    jumps = {pattern: name for pattern, name in terms if type(pattern) in (Move, Transfer)}
    chosen = list(jumps.items())[:: len(jumps) // _MOVES + 1]
    if transfers := [pattern for pattern, _ in chosen if isinstance(pattern, Transfer)]:
        states = _shuffled(_near(scenario.origin, transfers) if states is None else states)
    for pattern, name in chosen:
        if isinstance(pattern, Move):
            faults = _move_faults(pattern, scenario, size, 1 / len(chosen))
        else:
            assert isinstance(pattern, Transfer) and states is not None
            faults = _transfer_faults(pattern, states[:_STATES], 1 / len(chosen))
        yield from (f"{name}: {fault}" for fault in faults)


def contradicted(fault: str) -> Testimony:
    """The testimony of a fault, which is ours and not the scenario's."""
    return Testimony(False, f"{fault}. So no stated error can be trusted; please report this.")


def testimony(scenario: Scenario, size: int = 1, states: Ints | None = None) -> Testimony:
    """Look at the rates across the horizon, and at the jumps from the states below `size`.

    For several counts, those are some of `states[state, count]`, or else some near the start.
    """
    if fault := next(_faults(scenario, size, states), None):
        return contradicted(fault)
    functions = "" if scenario.chain.guaranteed else " Python functions have no such check."
    return Testimony(True, f"Rates, weights and targets match a separate evaluation.{functions}")
