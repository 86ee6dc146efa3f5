"""What customers and servers experience over time."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

import pandas as pd

from ..analytic.service.desk import Desk, service_at, service_over
from ..analytic.service.occupancy import (
    listed,
    little,
    little_in_the_limit,
    occupancy,
    servers_of,
    too_many_states,
)
from ..analytic.service.quadrature import MAX_NODES
from ..analytic.solver.forward import solve_scenario
from ..analytic.solver.integrator import MAX_KEPT
from ..analytic.solver.solution import Solution
from ..inputs.scenarios.files import ScenarioLike, load
from ..models.arrays import Floats
from ..models.errors import InputError, LimitError, QueueboundsError
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario
from ..reports.content import Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from . import planning
from .measure_report import days_section, little_section, occupancy_section, service_section
from .planning import DAYS, Duration


@dataclass(frozen=True, eq=False)
class _Day:
    """The measures at one level of demand. Averages are absent where waits are not followed."""

    table: pd.DataFrame
    notes: list[str]
    intervals: pd.DataFrame | None = None
    whole: dict[str, float] = field(default_factory=dict)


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


def _day(scenario: Scenario, within: float | None, edges: Floats) -> _Day:
    if len(scenario.times) > MAX_NODES:
        raise LimitError(f"points: measures has a limit of {MAX_NODES:,}; use fewer")
    if len(scenario.times) * scenario.start > MAX_KEPT:
        raise too_many_states()
    solution, notes = solve_scenario(scenario), []
    if not solution.guaranteed:
        notes.append("A rate is a Python function, so p_error is only an estimate.")
    if not isinstance(scenario.queue, Multiserver):
        return _Day(_by_time(scenario, solution, {}).assign(p_error=solution.l1_error), notes)
    desk = Desk.of(scenario, within)
    service, error, reach = service_at(desk, scenario.times, listed(solution))
    table = _by_time(scenario, solution, planning.asked(service, within))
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
        intervals = planning.interval_table(totals, desk, edges)
        return _Day(table, notes, intervals, planning.whole_run(totals, desk, edges))
    return _Day(table, notes)


def _little(scenario: Scenario, notes: list[str], limiting: bool) -> pd.DataFrame:
    rows = []
    with _optional("Little's law is", notes):
        rows.append({"over": "the horizon", **little(scenario)})
    if limiting and scenario.period is not None and scenario.period <= scenario.horizon:
        with _optional("The limiting regime is", notes):
            rows.append({"over": "the limiting regime", **little_in_the_limit(scenario)})
    return pd.DataFrame(rows, columns=["over", "entry_rate", "mean", "mean_sojourn", "utilisation"])


def _demand(
    scenario: Scenario, day: str, at: Callable[[float], _Day], notes: list[str]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The whole run and the curves of each kind of day, and of `day` at the fit's limits."""
    assert scenario.demand is not None
    factors = {name: planning.day_factor(name, scenario) for name in DAYS}
    for side in ("low", "high"):
        factors[f"{day}, {side} rates"] = factors[day] * getattr(scenario.demand, side)
    rows, curves = [], {}
    for name, factor in factors.items():
        with _optional(f"The day '{name}' is", notes):
            curves[name] = at(factor).table
            rows.append({"day": name, "factor": factor, **at(factor).whole})
    return pd.DataFrame(rows), curves


def _demand_notes(
    scenario: Scenario, day: str, days: pd.DataFrame, within: float | None
) -> list[str]:
    if "p_wait" not in days:
        return []
    rows = days.dropna(subset="arrivals").set_index("day")
    notes = [
        f"On a {name} day (demand times {row.factor:.3g}): "
        f"{planning.service_in_words(row.to_dict(), within, scenario)}."
        for name, row in rows.iterrows()
        if name in DAYS and name != day and row.factor != rows.factor.get(day)
    ]
    name, words = (
        ("p_wait", "who wait") if within is None else ("service_level", "answered in time")
    )
    limits = rows.loc[~rows.index.isin(DAYS), name].dropna()
    if len(limits) == 2 and limits.min() < limits.max():
        notes.append(
            f"Within the confidence limits of the fitted level of demand, the share {words} runs "
            f"from {limits.min():.1%} to {limits.max():.1%}."
        )
    return notes


def _little_in_words(table: pd.DataFrame, scenario: Scenario) -> str:
    """The limiting regime if it was found, since there every stay counts in full."""
    if table.empty or math.isnan(table.mean_sojourn.iloc[-1]):
        return "No mean sojourn time is given."
    row = table.iloc[-1]
    use = "" if math.isnan(row.utilisation) else f", and utilisation is {row.utilisation:.1%}"
    stay = planning.length_in_words(row.mean_sojourn, scenario)
    if row.over == "the horizon":
        return f"Counted up to the horizon, the mean time in the system is {stay}{use}."
    return f"In the limiting regime the mean sojourn time is {stay}{use}."


def _measured(
    given: Scenario, within: float | None, edges: Floats, day: str, in_full: bool
) -> tuple[str, dict[str, pd.DataFrame], list[Section], list[str]]:
    """The headline, the tables, the sections and the notes."""
    at = cache(lambda factor: _day(planning.with_demand(given, factor), within, edges))
    factor = planning.day_factor(day, given)
    main, scenario = at(factor), planning.with_demand(given, factor)
    notes, tables, sections = list(main.notes), {"measures": main.table}, []
    stays = _little(scenario, notes, in_full)
    headline = _little_in_words(stays, given)
    if "p_wait" in main.table:
        sections.append(service_section(given, within, main.table, main.intervals))
    if main.intervals is not None:
        tables["intervals"] = main.intervals
        when = "Over the horizon" if given.demand is None else f"On a {day} day"
        headline = f"{when}, {planning.service_in_words(main.whole, within, given)}. {headline}"
    if in_full and given.demand is not None and "p_wait" in main.table:
        tables["days"], curves = _demand(given, day, at, notes)
        tables["days_by_time"] = pd.concat(curves, names=["day"]).reset_index("day")
        notes += _demand_notes(given, day, tables["days"], within)
        sections.append(days_section(given, within, tables["days"], curves))
    tables["little"] = stays
    sections += [occupancy_section(given, main.table), little_section(stays)]
    return headline, tables, sections, [*notes, *(given.demand.warnings if given.demand else ())]


def measure_sections(scenario: Scenario) -> list[Section]:
    """The measures of a typical day, for another command's report. A refusal becomes a sentence."""
    notes: list[str] = []
    with _optional("The measures are", notes):
        within, edges = planning.as_within(None, scenario), planning.interval_edges(None, scenario)
        headline, _, sections, notes = _measured(scenario, within, edges, "typical", False)
        return [Section("Measures", [headline, *notes], sections=sections)]
    return [Section("Measures", notes)]


def measures(
    scenario: ScenarioLike,
    *,
    within: Duration | None = None,
    interval: Duration | None = None,
    day: str = "typical",
    start: int | None = None,
    out: PathLike | None = None,
) -> Result:
    """Waits, utilisation, quantiles of the queue and Little's law, from the solver.

    The main table is for a customer who arrives at each of the scenario's times. Waits are given
    for `multiserver` queues, with the share answered `within` a target time (20s by default, if
    the scenario has a unit), and averaged over each `interval` in the table "intervals".
    `day` is quiet, typical or busy, for a scenario with `[demand]`.
    """
    check_folder(out)
    model = load(scenario, start)
    if not isinstance(model.queue, Multiserver) and (within, interval) != (None, None):
        raise InputError(
            f"within and interval are about waits, which are followed only in a queue of kind "
            f"'multiserver', not '{model.queue.kind}'; leave them out"
        )
    limit, edges = planning.as_within(within, model), planning.interval_edges(interval, model)
    headline, tables, sections, notes = _measured(model, limit, edges, day, True)
    return Result(
        "measures",
        model.name,
        headline,
        tables,
        sections=sections,
        notes=notes,
        scenarios=[model],
        settings={"within": within, "interval": interval, "day": day, "start": start},
        details={"within": limit},
    ).saved(out)
