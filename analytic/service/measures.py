"""The measures of a scenario: at each time, by interval, on other days, and by Little's law."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import pandas as pd

from ...models.arrays import Floats
from ...models.errors import LimitError, QueueboundsError
from ...models.queues.multiserver import Multiserver
from ...models.scenarios.scenario import Scenario
from ..bounds.repetition import repetition
from ..solver.forward import solve_scenario
from ..solver.integrator import MAX_KEPT
from ..solver.solution import Solution
from .desk import Desk, service_at, service_over
from .occupancy import listed, little, little_in_the_limit, occupancy, servers_of, too_many_states
from .quadrature import MAX_NODES
from .study import DAYS, Study, asked, interval_table, whole_run


@dataclass(frozen=True, eq=False)
class Day:
    """One level of demand: by time, and where waits are followed, by interval and as a whole."""

    table: pd.DataFrame
    notes: list[str]
    intervals: pd.DataFrame | None = None
    whole: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Measures:
    """The `main` day of a study, its sojourn times by Little's law, and what qualifies them.

    `days` has a row for the whole run of each kind of day, and `curves` their tables by time.
    """

    main: Day
    little: pd.DataFrame
    notes: list[str]
    days: pd.DataFrame | None = None
    curves: dict[str, pd.DataFrame] = field(default_factory=dict)


@contextmanager
def _optional(what: str, notes: list[str]) -> Iterator[None]:
    """A refusal inside costs only that part of the answer."""
    try:
        yield
    except QueueboundsError as error:
        notes.append(f"{what} left out: {error}.")


def _by_time(scenario: Scenario, solution: Solution, service: dict[str, Floats]) -> pd.DataFrame:
    servers, columns = servers_of(scenario), {"t": scenario.times}
    if servers is not None:
        columns["servers"] = servers(scenario.times)
    return pd.DataFrame(columns | service | occupancy(solution, servers))


def _day(scenario: Scenario, within: float | None, edges: Floats) -> Day:
    if len(scenario.times) > MAX_NODES:
        raise LimitError(f"points: measures has a limit of {MAX_NODES:,}; use fewer")
    if len(scenario.times) * scenario.start > MAX_KEPT:
        raise too_many_states()
    solution, notes = solve_scenario(scenario), []
    if not solution.guaranteed:
        notes.append("A rate is a Python function, so p_error is only an estimate.")
    if not isinstance(scenario.queue, Multiserver):
        return Day(_by_time(scenario, solution, {}).assign(p_error=solution.l1_error), notes)
    desk = Desk.of(scenario, within)
    service, error, reach = service_at(desk, scenario.times, listed(solution))
    table = _by_time(scenario, solution, asked(service, within))
    table["p_error"] = solution.l1_error + error
    if reach >= desk.outlook.assumed_from:
        notes.append(
            f"Waits that last past t = {desk.outlook.assumed_from:g} are worked out with the rates "
            "held at their values there."
        )
    if (table.mean_wait == math.inf).any():
        notes.append("The mean wait is infinite where a customer may never reach a server.")
    with _optional("Averages over intervals are", notes):
        totals = service_over(desk, scenario.start, edges)
        intervals = interval_table(totals, desk, edges)
        return Day(table, notes, intervals, whole_run(totals, desk, edges))
    return Day(table, notes)


def _little(scenario: Scenario, notes: list[str], limiting: bool) -> pd.DataFrame:
    rows = []
    with _optional("Little's law is", notes):
        rows.append({"over": "the horizon", **little(scenario)})
    late = repetition(scenario.chain, scenario.period) if limiting else None
    if late is not None and (late.chain.period or 0.0) <= scenario.horizon:
        with _optional("The limiting regime is", notes):
            rows.append({"over": "the limiting regime", **little_in_the_limit(scenario)})
    return pd.DataFrame(rows, columns=["over", "entry_rate", "mean", "mean_sojourn", "utilisation"])


def measure(study: Study, in_full: bool) -> Measures:
    """The study's day. `in_full` adds the limiting regime, the other days and the fit's limits."""
    at = cache(lambda factor: _day(study.with_demand(factor), study.within, study.edges))
    own, demand = study.factor(study.day), study.scenario.demand
    main = at(own)
    notes = list(main.notes)
    stays = _little(study.with_demand(own), notes, in_full)
    if not in_full or demand is None or "p_wait" not in main.table:
        return Measures(main, stays, notes)
    factors = {name: study.factor(name) for name in DAYS}
    factors[f"{study.day}, low rates"] = own * demand.low
    factors[f"{study.day}, high rates"] = own * demand.high
    rows, curves = [], {}
    for name, factor in factors.items():
        with _optional(f"The day '{name}' is", notes):
            curves[name] = at(factor).table
            rows.append({"day": name, "factor": factor, **at(factor).whole})
    return Measures(main, stays, notes, pd.DataFrame(rows), curves)
