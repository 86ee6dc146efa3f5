"""A scenario: a queue, its start, and the times to look at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..chain import Chain
from ..errors import InputError, LimitError, check_keys, located, quoted
from ..formulas.exact import error_of
from ..formulas.expression import Expression
from ..formulas.numbers import as_positive, as_whole
from ..formulas.parser import Parameters, choice, tree_of
from ..formulas.trees import variables_of
from ..queue import Queue, faithful, plain
from ..rates.admissible import check_period, check_rate
from ..rates.schedules import written
from ..rates.units import Scope, Timing, as_length
from .claims import Claim, as_claim
from .clock import SECONDS, Clock, as_unit
from .demand import Demand, as_demand
from .starts import StartLike, as_start, in_limit

FORMAT = 1
MAX_POINTS = 1_000_000
HORIZONS = (1e-12, 1e12)
RUN_KEYS = (
    "start",
    "horizon",
    "points",
    "times",
    "period",
    "tolerance",
    "unit",
    "clock",
    "of",
    "until",
)


def _grid(
    horizon: object, points: object, times: object, parameters: Parameters
) -> tuple[Floats, bool]:
    """The output times, and whether each float is known to be exactly the time that is meant."""
    if times is None:
        if horizon is None:
            raise InputError("give a horizon (and perhaps points), or a list of times")
        with located("horizon"):
            end = as_positive(meant := as_length(horizon, parameters))
        with located("points"):
            count = as_whole(101 if points is None else points, 2, MAX_POINTS, parameters)
        with np.errstate(over="ignore"):
            grid = np.r_[end * np.arange(count - 1) / (count - 1), end]
        exact = end < 1e9 and not error_of(meant) and 1024 * end % (count - 1) == 0
    elif horizon is not None or points is not None:
        raise InputError("times stands in place of horizon and points; give one or the other")
    else:
        with located("times"):
            if not isinstance(times, list | tuple | range | np.ndarray) or len(times) == 0:
                raise InputError("give a list of numbers, like [1, 2.5, 16]")
            if len(times) > MAX_POINTS:
                raise LimitError(f"{len(times):,} are past the limit of {MAX_POINTS:,}")
            listed = [as_length(time, parameters) for time in times]
            grid, exact = np.array(listed), not any(map(error_of, listed))
            if grid[0] < 0 or grid[-1] <= 0 or (np.diff(grid) <= 0).any():
                raise InputError("they must rise, from 0 or later, and end after 0")
    if not HORIZONS[0] <= grid[-1] <= HORIZONS[1]:
        raise LimitError(
            f"horizon: {grid[-1]:g} is outside the limits of {HORIZONS[0]:g} to {HORIZONS[1]:g}; "
            "change the unit of time"
        )
    grid.flags.writeable = False
    return grid, exact


def _timing(unit: str | None, clock: Clock | None) -> Timing | None:
    if clock is not None:
        return Timing(SECONDS[clock.unit], clock.origin, clock.weekly)
    return None if unit is None else Timing(SECONDS[unit])


def _in_counts(text: object, queue: Queue) -> Expression:
    if not isinstance(text, str):
        raise InputError(f'give a formula in quotes, like "{queue.shown[0]} >= 5"')
    return Expression(text, tree_of(text, variables_of(queue.shown), queue.parameters))


def _truth(condition: Expression) -> Expression:
    return Expression(condition.text, choice(condition.tree, 1.0, 0.0))


def _stopped(chain: Chain, reached: Expression | None) -> Chain:
    if reached is None:
        return chain
    return chain.where(Expression(f"not ({reached.text})", choice(reached.tree, 0.0, 1.0)))


def _one_infinity(spec: object) -> object:
    """With inf as the text "inf", which means the same and is all that JSON can hold."""
    if isinstance(spec, dict):
        return {key: _one_infinity(item) for key, item in spec.items()}
    if isinstance(spec, list):
        return [_one_infinity(item) for item in spec]
    return "inf" if spec == np.inf else spec


@dataclass(frozen=True, init=False, eq=False)
class Scenario:
    """A queue with the settings of `[run]` in a scenario file. Raises InputError if unsound.

    Give `horizon` (and `points`, 101 by default), or else `times`. The attribute `period` is the
    given or the proven period: 0.0 for constant rates, None if there is none.

    `origin` has the start of each of the chain's counts, and `start` is the sum of those shown.
    If the scenario `starts_in_limit`, both are 0 and stand for no time of its own.
    `quantity` is what results describe: the formula `of`, or else the sum of the shown counts.
    `reached` is 1 where the condition `until` holds and else 0; `chain` stops there.
    """

    queue: Queue
    name: str
    description: str
    start: int
    origin: tuple[int, ...] = field(repr=False)
    starts_in_limit: bool = field(repr=False)
    quantity: Expression = field(repr=False)
    reached: Expression | None = field(repr=False)
    times: Floats = field(repr=False)
    exact_times: bool = field(repr=False)
    period: float | None
    tolerance: float
    unit: str | None
    clock: Clock | None
    claims: tuple[Claim, ...]
    demand: Demand | None
    chain: Chain = field(repr=False)
    scope: Scope = field(repr=False)
    _given: Mapping[str, Any] = field(repr=False)

    def __init__(
        self,
        queue: Queue,
        *,
        name: str = "",
        description: str = "",
        start: StartLike = 0,
        horizon: float | str | None = None,
        points: int | None = None,
        times: Sequence[float | str] | Floats | Ints | None = None,
        period: float | str | None = None,
        tolerance: float = 1e-8,
        unit: str | None = None,
        clock: str | None = None,
        claims: Sequence[Claim | Mapping[str, Any]] = (),
        demand: Demand | Mapping[str, Any] | None = None,
        of: str | None = None,
        until: str | None = None,
    ) -> None:
        if not isinstance(queue, Queue):
            raise InputError(f"{quoted(queue)} is not a queue; build one, such as Multiserver(...)")
        values: dict[str, Any] = {}
        with located("unit"):
            values["unit"] = None if unit is None else as_unit(unit)
        with located("clock"):
            if clock is not None and unit is None:
                raise InputError('a clock needs a unit of time; add, say, unit = "minute"')
            values["clock"] = None if clock is None else Clock.read(clock, values["unit"])
        numbers = Scope(queue.parameters, _timing(values["unit"], values["clock"]))
        with located("[queue]"):
            queue = queue.timed(numbers.timing)
        horizon, times, period = written([horizon, times, period])
        grid, values["exact_times"] = _grid(horizon, points, times, numbers)
        values |= {"queue": queue, "times": grid, "scope": numbers}
        values |= {"name": str(name) or queue.kind, "description": str(description)}
        with located("start"):
            starts = as_start(start, queue.shown, numbers)
            values |= {"start": sum(starts), "starts_in_limit": in_limit(start, numbers)}
        with located("of"):
            values["quantity"] = _in_counts(" + ".join(queue.shown) if of is None else of, queue)
        with located("until"):
            values["reached"] = None if until is None else _truth(_in_counts(until, queue))
        with located("tolerance"):
            values["tolerance"] = as_positive(tolerance)
            if values["tolerance"] > 1:
                raise InputError("an l1 error above 1 says next to nothing; lower it")
        with located("claims"):
            values["claims"] = tuple(as_claim(claim, numbers, queue.shown) for claim in claims)
        with located("demand"):
            values["demand"] = None if demand is None else as_demand(demand)
        for key, rate in queue.rates().items():
            with located(queue.source(key)):
                check_rate(rate, float(grid[-1]))
        chain = values["chain"] = _stopped(queue.chain(*starts), values["reached"])
        values["origin"] = starts + (0,) * chain.hidden
        found = chain.rough_period if chain.period is None else chain.period
        values["period"] = found and float(found)
        if period is not None:
            with located("period"):
                values["period"] = float(as_positive(as_length(period, numbers)))
                servers = getattr(queue, "servers", chain.schedule)
                for key, rate in {**queue.rates(), "servers": servers}.items():
                    with located(f"{key} does not repeat"):
                        check_period(rate, values["period"], float(grid[-1]))
        if times is not None:
            times = grid if isinstance(times, np.ndarray | range) else tuple(times)
        run = (start, horizon, points, times, period, tolerance, unit, clock, of, until)
        values["_given"] = dict(zip(RUN_KEYS, run, strict=True)) | {
            key: values[key] for key in ("queue", "name", "description", "claims", "demand")
        }
        for key, value in values.items():
            object.__setattr__(self, key, value)

    @property
    def horizon(self) -> float:
        """The last time."""
        return float(self.times[-1])

    @property
    def counts_all(self) -> bool:
        """Whether `quantity` is the sum of the shown counts."""
        return self.quantity.tree == _in_counts(" + ".join(self.queue.shown), self.queue).tree

    def chain_from(self, *start: int) -> Chain:
        """The chain as it would be from another start."""
        return _stopped(self.queue.chain(*start), self.reached)

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other arguments. A new `times` displaces `horizon` and `points`, and back."""
        check_keys(changes, self._given)
        given = dict(self._given)
        if "times" in changes:
            given |= {"horizon": None, "points": None}
        elif given["times"] is not None and changes.keys() & {"horizon", "points"}:
            given |= {"times": None, "horizon": self.horizon}
        return Scenario(**given | changes)

    def spec(self) -> dict[str, Any]:
        """The whole scenario as a file holds it. A Python function appears by its name alone."""
        document = {
            "format": FORMAT,
            "name": self.name,
            "description": self.description or None,
            "parameters": faithful(self.queue.written_parameters, {}) or None,
            "queue": self.queue,
            "run": {key: faithful(self._given[key], {}) for key in RUN_KEYS},
            "demand": self.demand,
            "claims": self.claims or None,
        }
        return dict(plain(document))

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Scenario) and self.queue == other.queue):
            return False
        return _one_infinity(self.spec()) == _one_infinity(other.spec())

    def __hash__(self) -> int:
        return hash((self.queue, self.start, self.horizon))
