"""What `staff` shows: the schedule, and how it fares beside Erlang's and on other days."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from ...analytic.limiting.starting import cycle_of
from ...analytic.service.plans import Calendar, Outcome, Plans
from ...analytic.service.staffing import Target, scheduled
from ...analytic.service.study import ANY, DAYS, Study
from ...models.scenarios.scenario import Scenario
from ..content import Line, Role, Section, Settings
from ..result import Result
from .assumed import assumptions, exponential_in_words
from .common import time_chart
from .measures import length_in_words, service_in_words, share_names, wait_label

_PLAN = "time-varying"
_NAMED_MISSES = 6
_DAY_WORDS = {name: f"a {name} day" for name in DAYS} | {
    "high rates": "the day planned for, but with rates at the fit's upper limit,"
}


def _in_words(target: Target, within: float | None, model: Scenario) -> str:
    parts = []
    if target.service_level is not None:
        limit = length_in_words(within or 0.0, model)
        parts.append(f"{100 * target.service_level:g}% answered within {limit}")
    if target.max_delay is not None:
        parts.append(f"at most {100 * target.max_delay:g}% delayed")
    if target.max_wait is not None:
        parts.append(f"a mean wait of at most {length_in_words(target.max_wait, model)}")
    if target.max_abandonment is not None:
        parts.append(f"at most {100 * target.max_abandonment:g}% abandoning")
    return " and ".join(parts)


def _span(levels: pd.Series) -> str:
    return " to ".join(map(str, sorted({levels.min(), levels.max()})))


def _cost(outcome: Outcome, model: Scenario) -> str:
    unit = "server hours" if model.unit else "units of server time"
    return f"{outcome.whole['server_hours']:,.6g} {unit}"


def _misses(outcome: Outcome, model: Scenario) -> str:
    missed = outcome.table.t[~outcome.table.met]
    starts = [model.clock.label(t) if model.clock else f"t = {t:g}" for t in missed]
    if not starts:
        return "meets the target in every interval"
    more = ", ..." if len(starts) > _NAMED_MISSES else ""
    return (
        f"misses the target in {len(starts)} of {len(outcome.table)} intervals "
        f"(from {', '.join(starts[:_NAMED_MISSES])}{more})"
    )


def _summary(key: str, outcomes: dict[str, Outcome]) -> pd.DataFrame:
    return pd.DataFrame([{key: name, **outcome.whole} for name, outcome in outcomes.items()])


def _section(study: Study, outcomes: dict[str, Outcome], target: Target) -> Section:
    model, ours = study.scenario, outcomes[_PLAN].table
    edges = np.r_[ours.t, ours.end.iloc[-1]]

    def line(name: str, values: pd.Series) -> Line:
        role: Role | None = "chosen" if name == _PLAN else None
        label = "our plan" if name == _PLAN else name
        return Line(label, edges, np.r_[values, values.iloc[-1]], style="steps", role=role)

    def steps(column: str) -> list[Line]:
        return [line(name, outcome.table[column]) for name, outcome in outcomes.items()]

    figures = [time_chart(model, "Servers", "servers", steps("servers"))]
    labels = {name: f"share: {label}" for name, label in share_names(study).items()}
    for column, title, limit in (
        ("service_level", "Service level", target.service_level),
        ("p_wait", "Delay", target.max_delay),
        ("mean_wait", "Mean wait", target.max_wait),
        ("p_abandon", "Abandonment", target.max_abandonment),
    ):
        if limit is not None:
            lines = [*steps(column), Line("target", edges[[0, -1]], [limit] * 2, style="dashed")]
            figures.append(time_chart(model, title, labels.get(column, wait_label(model)), lines))
    text = (
        "The target is met on average over the arrivals of each interval. Erlang's formulas treat "
        "each interval as if its mean rates had held for ever, with unlimited room. All the "
        "schedules are judged here on the time-varying model. That no single server can be taken "
        "from the plan does not prove that no other plan is cheaper."
    )
    return Section(
        "The plan beside Erlang's", [text], figures, {"Plans": _summary("plan", outcomes)}
    )


def _schedule(table: pd.DataFrame, calendar: Calendar) -> Section:
    after = "The plan repeats" if calendar.period else "After the horizon the last servers stay"
    text = f"Each row is an interval, from t to end. {after}."
    return Section("The schedule", [text], tables={"Servers and service by interval": table})


def _cycle_notes(study: Study, calendar: Calendar) -> list[str]:
    if not calendar.period:
        return []
    model, cycle = study.scenario, length_in_words(calendar.period, study.scenario)
    if len(calendar.edges) == 2:
        why = (
            "The rates are constant"
            if not cycle_of(study.model)
            else "An interval holds a whole cycle"
        )
        note = f"{why}, so the same servers stay throughout, in their limiting regime."
    else:
        note = (
            f"The plan repeats every {cycle} and is judged in its own limiting regime, so the last "
            "interval feeds the first."
        )
        if not math.isclose(*np.diff(calendar.edges)[[0, -1]], rel_tol=1e-5):
            note += " The intervals begin anew with each cycle, whose last is shorter."
    if calendar.shown[-1] > model.horizon * (1 + 1e-6):
        note += " The table goes past the horizon, to show whole intervals and a whole cycle."
    return [note]


def _table(outcomes: dict[str, Outcome], shrinkage: Fraction | None) -> pd.DataFrame:
    table = outcomes[_PLAN].table.drop(columns="met")
    if shrinkage is not None:
        table.insert(3, "scheduled", [scheduled(level, shrinkage) for level in table.servers])
    for name, outcome in outcomes.items():
        if name != _PLAN:
            column = name.lower().replace(" ", "_")
            table[column], table[f"{column}_met"] = outcome.table.servers, outcome.table.met
    return table


def staff_result(
    study: Study,
    target: Target,
    plans: Plans,
    shrinkage: Fraction | None,
    settings: Settings,
    advice: Sequence[str],
) -> Result:
    """The result's scenario has the schedule as its servers."""
    model, ours, levels = study.scenario, plans.ours, plans.ours.table.servers
    outcomes = {_PLAN: ours} | {name: found for name, found in plans.erlang.items() if found}
    tables = {"staff": _table(outcomes, shrinkage), "plans": _summary("plan", outcomes)}
    notes = [*advice, *_cycle_notes(study, plans.calendar), *assumptions(study, plans.solved)]
    if getattr(model.queue, "law", None) is not None:
        notes.append(
            f"The plan and all its measures are for {exponential_in_words(study)}, in place of the "
            "scenario's law. The written scenario keeps the law, and `simulate` can draw it."
        )
    notes += plans.notes
    notes += [
        f"{name} takes {_cost(outcome, model)} and {_misses(outcome, model)}."
        if outcome
        else f"{name} has no answer, since an interval has arrivals but no service."
        for name, outcome in plans.erlang.items()
    ]
    if levels.min() == 0:
        notes.append("Customers still in service when the servers drop to 0 wait for their return.")
    endless = any(x.whole["mean_wait"] == math.inf for x in (ours, *plans.days.values()))
    if endless and plans.calendar.period is None and levels.iloc[-1] == 0:
        notes.append(
            "The plan ends without servers, so the slightest chance of being left waiting makes "
            "the mean wait infinite. If the cycle repeats, give --start limit."
        )
    if model.demand is not None:
        tables["days"] = _summary("day", plans.days).drop(columns="server_hours")
        notes += [
            f"On {_DAY_WORDS[name]} the plan {_misses(outcome, model)}: "
            f"{service_in_words(outcome.whole, study)}."
            for name, outcome in plans.days.items()
            if outcome is not ours
        ]
        notes += model.demand.warnings
    days = ", over all days together" if study.day == ANY else f" of a {study.day} day"
    headline = (
        f"{_cost(ours, model)}, with {_span(levels)} servers, give "
        f"{_in_words(target, study.within, model)} in every interval"
        f"{days if model.demand else ''}. No single server can be taken "
        f"away{' from the repeating plan' if plans.calendar.period else ''}."
    )
    if shrinkage is not None:
        people = tables["staff"].scheduled
        headline += f" With {100 * float(shrinkage):g}% shrinkage, schedule {_span(people)}."
    return Result(
        "staff",
        f"{model.name}: staffing",
        headline,
        tables,
        sections=[_section(study, outcomes, target), _schedule(tables["staff"], plans.calendar)],
        notes=notes,
        scenarios=[plans.staffed],
        settings=settings,
    )
