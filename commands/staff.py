"""A schedule of servers that meets a target."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..analytic.service.desk import Desk, service_over, shares
from ..analytic.service.erlang import erlang_plan
from ..analytic.service.staffing import Planner, Target, schedule
from ..inputs.scenarios.files import ScenarioLike, dumps, load
from ..inputs.tables.durations import as_duration
from ..models.arrays import Floats
from ..models.errors import InputError, located
from ..models.formulas.numbers import as_number
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.clock import SECONDS
from ..models.scenarios.scenario import Scenario
from ..reports.content import Line, Section
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_file, check_folder, write_atomic
from . import planning
from .measure_report import chart, share_names, wait_label
from .planning import DAYS, Duration

LEAST_SHARE = 1e-6
_PLAN = "time-varying"
_NAMED_MISSES = 6


@dataclass(frozen=True, eq=False)
class _Outcome:
    """A schedule on the time-varying model: by interval, with the column `met`, and as a whole."""

    table: pd.DataFrame
    whole: dict[str, float]


def _as_share(name: str, given: float | str | None) -> float | None:
    if given is None:
        return None
    with located(name):
        percent = isinstance(given, str) and given.strip().endswith("%")
        share = as_number(str(given).strip()[:-1]) / 100 if percent else as_number(given)
        if not LEAST_SHARE <= share <= 1 - LEAST_SHARE:
            raise InputError(
                f"{share:g} is not a share from {LEAST_SHARE:g} to {1 - LEAST_SHARE:g}; write it "
                "like 0.8 or 80%"
            )
    return share


def _as_target(
    model: Scenario,
    within: float | None,
    wait: Duration | None,
    **limits_of_shares: float | str | None,
) -> Target:
    limits = {
        name: _as_share(name.replace("_", "-"), given) for name, given in limits_of_shares.items()
    }
    if wait is not None:
        with located("max-wait"):
            limits["max_wait"] = as_duration(wait, model.unit)
            if not limits["max_wait"]:
                raise InputError("no number of servers makes the mean wait 0; raise it")
    target = Target(**limits)
    if target == Target():
        target = Target(service_level=0.8)
    if target.service_level is not None and within is None:
        raise InputError(
            "the scenario has no unit of time, so 20 seconds means nothing; give --within in its "
            "own time, or a target such as --max-delay 0.2"
        )
    if target.max_abandonment is not None and "abandonment" not in model.queue.rates():
        raise InputError("max-abandonment: nobody abandons in this scenario; add 'abandonment'")
    return target


def _in_words(target: Target, within: float | None, model: Scenario) -> str:
    parts = []
    if target.service_level is not None:
        limit = planning.length_in_words(within or 0.0, model)
        parts.append(f"{100 * target.service_level:g}% answered within {limit}")
    if target.max_delay is not None:
        parts.append(f"at most {100 * target.max_delay:g}% delayed")
    if target.max_wait is not None:
        parts.append(f"a mean wait of at most {planning.length_in_words(target.max_wait, model)}")
    if target.max_abandonment is not None:
        parts.append(f"at most {100 * target.max_abandonment:g}% abandoning")
    return " and ".join(parts)


def _staffed(model: Scenario, edges: Floats, levels: list[int]) -> Scenario:
    """The scenario with a schedule, which need not share the period of the rates."""
    queue = model.queue.replace(servers=schedule(edges, levels).spec())
    return model.replace(queue=queue, period=None)


def _judged(
    model: Scenario, edges: Floats, levels: list[int], within: float | None, target: Target
) -> _Outcome:
    desk = Desk.of(_staffed(model, edges, levels), within)
    totals = service_over(desk, model.start, edges)
    table = planning.interval_table(totals, desk, edges).assign(servers=levels)
    table["met"] = target.met(shares(totals.sums))
    hours = SECONDS[model.unit] / 3600 if model.unit else 1.0
    whole = {"server_hours": hours * float(np.diff(edges) @ levels), "missed": (~table.met).sum()}
    whole |= planning.whole_run(totals, desk, edges)
    return _Outcome(table, whole)


def _cost(outcome: _Outcome, model: Scenario) -> str:
    unit = "server hours" if model.unit else "units of server time"
    return f"{outcome.whole['server_hours']:,.6g} {unit}"


def _misses(outcome: _Outcome, model: Scenario) -> str:
    starts = [planning.moment(t, model) for t in outcome.table.t[~outcome.table.met]]
    if not starts:
        return "meets the target in every interval"
    more = ", ..." if len(starts) > _NAMED_MISSES else ""
    return (
        f"misses the target in {len(starts)} of {len(outcome.table)} intervals "
        f"(from {', '.join(starts[:_NAMED_MISSES])}{more})"
    )


def _summary(key: str, outcomes: dict[str, _Outcome]) -> pd.DataFrame:
    return pd.DataFrame([{key: name, **outcome.whole} for name, outcome in outcomes.items()])


def _section(
    model: Scenario,
    edges: Floats,
    outcomes: dict[str, _Outcome],
    target: Target,
    within: float | None,
) -> Section:
    def steps(column: str) -> list[Line]:
        return [
            Line(name, edges, np.r_[o.table[column], o.table[column].iloc[-1]], style="steps")
            for name, o in outcomes.items()
        ]

    figures = [chart(model, "Servers", "servers", steps("servers"))]
    labels = {name: f"share: {label}" for name, label in share_names(model, within).items()}
    for column, title, limit in (
        ("service_level", "Service level", target.service_level),
        ("p_wait", "Delay", target.max_delay),
        ("mean_wait", "Mean wait", target.max_wait),
        ("p_abandon", "Abandonment", target.max_abandonment),
    ):
        if limit is not None:
            lines = [*steps(column), Line("target", edges[[0, -1]], [limit] * 2, style="dashed")]
            figures.append(chart(model, title, labels.get(column, wait_label(model)), lines))
    text = (
        "The target is met on average over the arrivals of each interval. Erlang's formulas treat "
        "each interval as if its mean rates had held for ever, with unlimited room. All the "
        "schedules are judged here on the time-varying model. That no single server can be taken "
        "from the plan does not prove that no other plan is cheaper."
    )
    return Section(
        "The plan beside Erlang's", [text], figures, {"Plans": _summary("plan", outcomes)}
    )


def _schedule(table: pd.DataFrame) -> Section:
    text = "Each row is an interval, from t to end. After the horizon the last servers stay."
    return Section("The schedule", [text], tables={"Servers and service by interval": table})


def _table(outcomes: dict[str, _Outcome]) -> pd.DataFrame:
    table = outcomes[_PLAN].table.drop(columns="met")
    for name, outcome in outcomes.items():
        if name != _PLAN:
            column = name.lower().replace(" ", "_")
            table[column], table[f"{column}_met"] = outcome.table.servers, outcome.table.met
    return table


def staff(
    scenario: ScenarioLike,
    *,
    service_level: float | str | None = None,
    within: Duration | None = None,
    max_delay: float | str | None = None,
    max_wait: Duration | None = None,
    max_abandonment: float | str | None = None,
    interval: Duration | None = None,
    day: str = "typical",
    start: int | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
) -> Result:
    """Find servers for each `interval` that meet the target, and of whom no single one can go.

    Every limit given must hold on average over the arrivals of each interval; with none, 80% are
    answered `within` 20 seconds. The scenario's own servers are ignored. `.scenario` is the
    scenario with the plan, which is written to `out`. Raises GuaranteeError if the capacity rules
    the target out.
    """
    check_file(out)
    check_folder(report)
    given = load(scenario, start)
    if not isinstance(given.queue, Multiserver):
        raise InputError(f"staff needs a queue of kind 'multiserver', not '{given.queue.kind}'")
    limit, edges = planning.as_within(within, given), planning.interval_edges(interval, given)
    asked = {
        "service_level": service_level,
        "max_delay": max_delay,
        "max_abandonment": max_abandonment,
    }
    target = _as_target(given, limit, max_wait, **asked)
    model = planning.with_demand(given, planning.day_factor(day, given))
    desk = Desk.of(model, limit)
    erlang = {"Erlang C": erlang_plan(desk, edges, target, patient=True)}
    if desk.queue.abandonment is not None:
        erlang["Erlang A"] = erlang_plan(desk, edges, target, patient=False)
    guesses = list(erlang.values())[-1] or [0] * (len(edges) - 1)
    levels = Planner(desk, model.start, edges, target).plan(guesses)
    plans = {_PLAN: levels} | {name: plan for name, plan in erlang.items() if plan}
    outcomes = {name: _judged(model, edges, plan, limit, target) for name, plan in plans.items()}
    tables = {"staff": _table(outcomes), "plans": _summary("plan", outcomes)}
    notes = [
        f"{name} takes {_cost(outcomes[name], model)} and {_misses(outcomes[name], model)}."
        if plan
        else f"{name} has no answer, since an interval has arrivals but no service."
        for name, plan in erlang.items()
    ]
    if 0 in levels:
        notes.append("Customers still in service when the servers drop to 0 wait for their return.")
    if given.demand is not None:
        days = _on_other_days(given, day, outcomes[_PLAN], edges, limit, target)
        tables["days"] = _summary("day", days).drop(columns="server_hours")
        notes += [
            f"On {_DAY_WORDS[name]} the plan {_misses(outcome, model)}: "
            f"{planning.service_in_words(outcome.whole, limit, model)}."
            for name, outcome in days.items()
            if outcome is not outcomes[_PLAN]
        ]
        notes += given.demand.warnings
    staffed = _staffed(given, edges, levels)
    result = Result(
        "staff",
        f"{given.name}: staffing",
        f"{_cost(outcomes[_PLAN], model)}, with {min(levels)} to {max(levels)} servers, give "
        f"{_in_words(target, limit, model)} in every interval"
        f"{f' of a {day} day' if given.demand else ''}. No single server can be taken away.",
        tables,
        sections=[_section(model, edges, outcomes, target, limit), _schedule(tables["staff"])],
        notes=notes,
        scenarios=[staffed],
        settings={"scenario": given, **asked, "within": within, "max_wait": max_wait}
        | {"interval": interval, "day": day},
    ).saved(report)
    if out is not None:
        write_atomic(out, dumps(staffed))
    return result


_DAY_WORDS = {name: f"a {name} day" for name in DAYS} | {
    "high rates": "the day planned for, but with rates at the fit's upper limit,"
}


def _on_other_days(
    given: Scenario,
    day: str,
    planned: _Outcome,
    edges: Floats,
    within: float | None,
    target: Target,
) -> dict[str, _Outcome]:
    """The plan on each kind of day, and on its own if the fitted rates are too low."""
    assert given.demand is not None
    factors = {name: planning.day_factor(name, given) for name in DAYS}
    factors["high rates"] = factors[day] * given.demand.high
    levels = planned.table.servers.tolist()
    return {
        name: planned
        if factor == factors[day]
        else _judged(planning.with_demand(given, factor), edges, levels, within, target)
        for name, factor in factors.items()
    }
