"""The measures of a scenario: at each time, by interval, on other days, and by Little's law."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, LimitError
from ...models.queues.multiserver import Multiserver
from ...models.queues.network import Network
from ...models.rates.pieces import piecewise
from ..bounds.repetition import repetition
from ..solver.integrator import MAX_KEPT
from ..solver.unlimited.routes import is_unlimited
from .days import Days, nobody_waits, too_many_states
from .desk import TOTALS, Desk, service_at, service_over, shares
from .factors import Mix
from .little import little, little_in_the_limit
from .memoryless import memoryless
from .occupancy import occupancy, servers_of
from .quadrature import MAX_NODES
from .stations import by_station
from .study import ANY, DAYS, Study, asked, interval_table, optional, whole_run

_STAGED_WORK = 2e8
_UNASKED_STATES = 20_000
_LITTLE = ["over", "entry_rate", "mean", "mean_sojourn", "utilisation"]
_ESTIMATED = "p_error is only an estimate, as with a Python function or a regime that is unproved."


@dataclass(frozen=True, eq=False)
class Sheet:
    """One kind of day: by time, and where waits are followed, by interval and as a whole."""

    table: pd.DataFrame
    notes: list[str]
    intervals: pd.DataFrame | None = None
    whole: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Measures:
    """The `main` day of a study, its sojourn times by Little's law, and what qualifies them.

    `solved` is what the main day's waits rest on. `days` has a row for the whole run of each
    kind of day, and `curves` their tables by time.
    """

    main: Sheet
    solved: Days
    little: pd.DataFrame
    notes: list[str]
    days: pd.DataFrame | None = None
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)


def _unhindered(arrivals: Floats) -> dict[str, Floats]:
    """`TOTALS` where nobody waits. Utilisation means nothing there, so `busy` is left at 0."""
    return dict.fromkeys(TOTALS, 0 * arrivals) | {"arrivals": arrivals, "answered": arrivals}


def _sheet(study: Study, days: Days) -> Sheet:
    scenario, edges, notes = days.average, study.edges, []
    queue, times, servers = scenario.queue, scenario.times, servers_of(scenario)
    if isinstance(queue, Network) or len(queue.shown) > 1:
        table, guaranteed = by_station(days)
        return Sheet(table, [] if guaranteed else [_ESTIMATED])
    laws, mean, error, guaranteed = days.mixture()
    notes += [] if guaranteed else [_ESTIMATED]
    head = {"t": times} | ({} if servers is None else {"servers": servers(times)})
    present = occupancy(laws, mean, head.get("servers"))
    if not isinstance(queue, Multiserver):
        return Sheet(pd.DataFrame(head | present | {"p_error": error}), notes)
    desk = None if nobody_waits(scenario) else Desk.on(days, study.within)
    service = shares(_unhindered(np.ones(len(times))))
    if desk is not None:
        service, added, reach = service_at(desk, times, laws)
        error = error + added
        if reach >= desk.outlook.assumed_from:
            notes.append(
                f"Waits that last past t = {desk.outlook.assumed_from:g} are worked out with the "
                "rates held at their values there."
            )
    table = pd.DataFrame(head | asked(service, study.within) | present | {"p_error": error})
    if (table.mean_wait == math.inf).any() and not laws.swamped:
        notes.append("The mean wait is infinite where a customer may never reach a server.")
    if not study.averaged:
        return Sheet(table, notes)
    with optional("Averages over intervals are", notes):
        if desk is None:
            come = piecewise([queue.arrival], edges[-1]).integral(edges)[0][:, 0]
            sums = _unhindered(np.maximum(np.diff(come), 0.0))
        else:
            sums = service_over(desk, days.starts, edges).sums
        both = sums, study, queue.servers, edges
        return Sheet(table, notes, interval_table(*both), whole_run(*both))
    return Sheet(table, notes)


def _staged_work(days: Days) -> float:
    """About the states times the events of a `multiserver` queue's chain of stages."""
    scenario = days.average
    assert isinstance(scenario.queue, Multiserver)
    [station], end = scenario.queue.stations, max(scenario.horizon, scenario.period or 0.0)
    pieces = piecewise([scenario.queue.arrival, station.service], end)
    busy = min(pieces.high[:, 0].max() / pieces.low[:, 1].min(), station.busiest)
    stages, spread = len(station.stages), 10 * math.sqrt(busy) + 10
    mixes = math.comb(int(min(2 * busy + 10, station.busiest)) + stages - 1, stages - 1)
    states = 2 * spread * min(mixes, (spread / math.sqrt(stages)) ** (stages - 1))
    return states * stages * pieces.integral(end)[0][0, 0] * len(days.each)


def _main(study: Study) -> tuple[Days, Sheet]:
    """With a law and a queue: by the chain of stages if that suits, or else `memoryless`."""
    days, queue = Days(study.model, study.mix(study.day)), study.model.queue
    if isinstance(queue, Multiserver) and queue.law and not nobody_waits(study.model):
        if len(queue.law.laws) == 1 and _staged_work(days) <= _STAGED_WORK:
            with suppress(GuaranteeError, LimitError):
                return days, _sheet(study, days)
        days = replace(days, scenario=memoryless(study.model))
    return days, _sheet(study, days)


def _too_wide(days: Days) -> bool:
    """Whether a chain of several counts has too many states to seek its regime unasked."""
    if not days.scenario.chain.several or is_unlimited(days.scenario):
        return False
    return any(x.states > _UNASKED_STATES for x in days.solutions if x)


def _little(days: Days, notes: list[str], limiting: bool) -> pd.DataFrame:
    """In the limiting regime every stay counts in full, so the horizon has no row of its own."""
    scenario, rows = days.scenario, list[dict[str, object]]()
    if scenario.chain.several and not isinstance(scenario.queue, Multiserver | Network):
        return pd.DataFrame(rows, columns=_LITTLE)  # its jumps do not say who enters
    if not scenario.starts_in_limit:
        with optional("Little's law is", notes):
            rows.append({"over": "the horizon", **little(days)})
        late = repetition(scenario.chain, scenario.period) if limiting else None
        limiting = late is not None and (late.chain.period or 0.0) <= scenario.horizon
        if limiting and days.several and not days.poisson:
            limiting = False  # the busiest days may have no regime, or take long to find it
        if limiting and _too_wide(days):
            limiting = False
            notes.append(
                "The limiting regime is left out, as it may take minutes with so many states. "
                "--start limit asks for it."
            )
    if (limiting or scenario.starts_in_limit) and not any(days.endless):
        with optional("The limiting regime is", notes):
            rows.append({"over": "the limiting regime", **little_in_the_limit(days)})
    return pd.DataFrame(rows, columns=_LITTLE)


def measure(study: Study, in_full: bool) -> Measures:
    """The study's day. `in_full` adds the limiting regime, the other days and the fit's limits."""
    model, demand = study.model, study.scenario.demand
    if len(model.times) > MAX_NODES:
        raise LimitError(f"points: measures has a limit of {MAX_NODES:,}; use fewer")
    if len(model.times) * model.start > MAX_KEPT:
        raise too_many_states()
    own, main = _main(study)
    notes = list(main.notes)
    stays = _little(own, notes, in_full)
    if not in_full or demand is None or "p_wait" not in main.table:
        return Measures(main, own, stays, notes)
    at = cache(lambda factor: _sheet(study, Days(own.scenario, Mix.of(factor), aside=True)))
    factors = {name: study.mix(name).mean for name in (*DAYS, study.day)}
    level = "typical" if study.day == ANY else study.day
    factors[f"{level}, low rates"] = factors[level] * demand.low
    factors[f"{level}, high rates"] = factors[level] * demand.high
    rows, curves = [], {}
    for name, factor in factors.items():
        with optional(f"The day '{name}' is", notes):
            same = name == study.day or (factor == own.given.mean and not own.several)
            sheet = main if same else at(factor)
            curves[name] = sheet.table
            rows.append({"day": name, "factor": factor, **sheet.whole})
    return Measures(main, own, stays, notes, pd.DataFrame(rows), curves)
