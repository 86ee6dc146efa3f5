"""A staffing plan beside Erlang's, each judged on the time-varying model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.arrays import Floats, Ints
from ...models.queues.multiserver import Multiserver
from ...models.rounding import significant
from ...models.scenarios.clock import SECONDS
from ...models.scenarios.scenario import Scenario
from ..limiting.starting import cycle_of
from .cycles import CyclePlanner
from .days import Days
from .desk import Desk, service_over, shares
from .erlang import erlang_plan
from .factors import Mix, with_demand
from .memoryless import memoryless
from .staffing import Planner, Target, schedule, staffed
from .study import DAYS, Study, edges_to, interval_table, optional, whole_run


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule on the time-varying model: by interval, with the column `met`, and as a whole."""

    table: pd.DataFrame
    whole: dict[str, float]


class Calendar(NamedTuple):
    """The intervals that are planned lie between `edges`, and repeat with `period`, if any.

    Those that are shown lie between `shown`, and each is the planned one at its place in `rows`.
    """

    edges: Floats
    period: float | None
    shown: Floats
    rows: Ints

    @classmethod
    def of(cls, study: Study) -> "Calendar":
        """In the limiting regime, whole intervals to the horizon, and for at least one cycle."""
        horizon, length, count = study.scenario.horizon, study.interval, len(study.edges) - 1
        if not study.scenario.starts_in_limit:
            return cls(study.edges, None, study.edges, np.arange(count))
        period = cycle_of(study.model)
        if not period:
            return cls(study.edges[:2], float(study.edges[1]), study.edges, np.zeros(count, int))
        edges = edges_to(period, length)
        repeats = max(round(min(length, horizon) / period), 1)  # an interval may hold many cycles
        cycles = np.arange(0, max(horizon / period - 1e-6, 1), repeats)
        starts = (period * cycles[:, None] + edges[:-1]).ravel()
        shown = np.r_[starts, period * (cycles[-1] + repeats)]
        count = max(int((starts < horizon * (1 - 1e-9)).sum()), len(edges) - 1)
        shown = np.array([significant(time, 15) for time in shown[: count + 1]])
        return cls(edges, period, shown, np.arange(count) % (len(edges) - 1))


@dataclass(frozen=True, eq=False)
class Plans:
    """`ours` is the schedule that `staffed` has, and `days` judges it under other demand.

    `erlang` holds those of Erlang's formulas by name: None where a formula has no answer.
    `solved` is the days that were planned for, with the plan and with exponential service.
    """

    staffed: Scenario
    calendar: Calendar
    solved: Days
    ours: Outcome
    erlang: dict[str, Outcome | None]
    days: dict[str, Outcome]
    notes: list[str]


def _with_plan(days: Days, calendar: Calendar, levels: list[int]) -> Days:
    return replace(days, scenario=staffed(days.scenario, calendar.edges, levels, calendar.period))


def _judged(
    study: Study, days: Days, calendar: Calendar, levels: list[int], target: Target
) -> Outcome:
    days, (edges, _, shown, rows) = _with_plan(days, calendar, levels), calendar
    sums = service_over(Desk.on(days, study.within), days.starts, edges).sums
    stretch = np.diff(shown) / np.diff(edges)[rows]
    sums, levels = {k: x[rows] * stretch for k, x in sums.items()}, [levels[i] for i in rows]
    servers = schedule(shown, levels)
    table = interval_table(sums, study, servers, shown).assign(servers=levels)
    table["met"] = target.met(shares(sums))
    hours = SECONDS[study.scenario.unit] / 3600 if study.scenario.unit else 1.0
    whole = {"server_hours": hours * float(np.diff(shown) @ levels), "missed": (~table.met).sum()}
    return Outcome(table, whole | whole_run(sums, study, servers, shown))


def plan(study: Study, target: Target) -> Plans:
    """Staff the study's day. Then try that on each kind of day, and with the fit's upper rates.

    The study's scenario has unlimited servers.
    """
    own, calendar, demand = study.mix(study.day), Calendar.of(study), study.scenario.demand
    (edges, period, *_), model = calendar, study.model
    if period:
        model = model.replace(horizon=float(edges[-1]), points=2)
    queue, days = with_demand(model, own.mean).queue, Days(memoryless(model), own)
    assert isinstance(queue, Multiserver)
    erlang = {"Erlang C": erlang_plan(queue, study.within, edges, target, patient=True)}
    if queue.abandonment is not None:
        erlang["Erlang A"] = erlang_plan(queue, study.within, edges, target, patient=False)
    guesses = list(erlang.values())[-1] or [0] * (len(edges) - 1)
    if period:
        levels = CyclePlanner(days, study.within, edges, target, period).plan(guesses)
    else:
        levels = Planner(days, study.within, edges, target).plan(guesses)
    ours, notes = _judged(study, days, calendar, levels, target), list[str]()
    theirs: dict[str, Outcome | None] = {}
    for name, rival in erlang.items():
        with optional(f"{name} is", notes):
            aside = replace(days, aside=True)
            theirs[name] = _judged(study, aside, calendar, rival, target) if rival else None
    others = {}
    if demand is not None:
        mixes = {name: study.mix(name) for name in (*DAYS, study.day)}
        mixes["high rates"] = Mix(own.factors * demand.high, own.weights)
        for name, mix in mixes.items():
            with optional(f"The day '{name}' is", notes):
                aside, same = (
                    Days(days.scenario, mix, True),
                    np.array_equal(mix.factors, own.factors),
                )
                others[name] = ours if same else _judged(study, aside, calendar, levels, target)
    planned, solved = (
        staffed(study.scenario, edges, levels, period),
        _with_plan(days, calendar, levels),
    )
    return Plans(planned, calendar, solved, ours, theirs, others, notes)
