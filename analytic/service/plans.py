"""A staffing plan beside Erlang's, each judged on the time-varying model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.scenarios.clock import SECONDS
from ...models.scenarios.scenario import Scenario
from .desk import Desk, service_over, shares
from .erlang import erlang_plan
from .staffing import Planner, Target, schedule
from .study import DAYS, Study, interval_table, whole_run


@dataclass(frozen=True, eq=False)
class Outcome:
    """A schedule on the time-varying model: by interval, with the column `met`, and as a whole."""

    table: pd.DataFrame
    whole: dict[str, float]


@dataclass(frozen=True, eq=False)
class Plans:
    """`ours` is the schedule that `staffed` has, and `days` judges it under other demand.

    `erlang` holds those of Erlang's formulas by name: None where a formula has no answer.
    """

    staffed: Scenario
    ours: Outcome
    erlang: dict[str, Outcome | None]
    days: dict[str, Outcome]


def _staffed(model: Scenario, edges: Floats, levels: list[int]) -> Scenario:
    """The scenario with a schedule, which need not share the period of the rates."""
    queue = model.queue.replace(servers=schedule(edges, levels).spec())
    return model.replace(queue=queue, period=None)


def _judged(study: Study, factor: float, levels: list[int], target: Target) -> Outcome:
    model, edges = study.with_demand(factor), study.edges
    desk = Desk.of(_staffed(model, edges, levels), study.within)
    totals = service_over(desk, model.start, edges)
    table = interval_table(totals, desk, edges).assign(servers=levels)
    table["met"] = target.met(shares(totals.sums))
    hours = SECONDS[model.unit] / 3600 if model.unit else 1.0
    whole = {"server_hours": hours * float(np.diff(edges) @ levels), "missed": (~table.met).sum()}
    whole |= whole_run(totals, desk, edges)
    return Outcome(table, whole)


def plan(study: Study, target: Target) -> Plans:
    """Staff the study's day. Then try that on each kind of day, and with the fit's upper rates."""
    own, edges, demand = study.factor(study.day), study.edges, study.scenario.demand
    desk = Desk.of(study.with_demand(own), study.within)
    erlang = {"Erlang C": erlang_plan(desk, edges, target, patient=True)}
    if desk.queue.abandonment is not None:
        erlang["Erlang A"] = erlang_plan(desk, edges, target, patient=False)
    guesses = list(erlang.values())[-1] or [0] * (len(edges) - 1)
    levels = Planner(desk, study.scenario.start, edges, target).plan(guesses)
    ours = _judged(study, own, levels, target)
    theirs = {name: _judged(study, own, x, target) if x else None for name, x in erlang.items()}
    days = {}
    if demand is not None:
        factors = {name: study.factor(name) for name in DAYS} | {"high rates": own * demand.high}
        for name, factor in factors.items():
            days[name] = ours if factor == own else _judged(study, factor, levels, target)
    return Plans(_staffed(study.scenario, edges, levels), ours, theirs, days)
