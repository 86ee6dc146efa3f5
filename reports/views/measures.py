"""What `measures` shows, and the words for waits that `staff` borrows."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from ...analytic.service.days import nobody_waits
from ...analytic.service.measures import Measures
from ...analytic.service.occupancy import LOW_QUANTILE, QUANTILES
from ...analytic.service.study import ANY, DAYS, Study
from ...inputs.tables.durations import spoken, unit_seconds
from ...models.errors import QueueboundsError
from ...models.scenarios.scenario import Scenario
from ..content import Line, Section, Settings
from ..result import Result
from .assumed import assumptions, law_notes
from .common import time_chart

_KINDS = (*DAYS, ANY)
_NAMED_COUNTS = 6
_WAITS = (
    "A wait runs from arrival until the customer first reaches a server or abandons, under the "
    "rates and staffing of each moment, also past the horizon. Shares are of all arrivals; the "
    "mean wait is that of the admitted, those who do not wait included. At each time the shares "
    "and the utilisation are within p_error of the truth. Mean waits and averages are estimates."
)


def share_names(study: Study) -> dict[str, str]:
    """Each share's column and its name in a legend."""
    names = {"p_wait": "wait", "p_abandon": "abandon", "p_blocked": "blocked"}
    if study.within is None:
        return names
    return {
        "service_level": f"answered within {length_in_words(study.within, study.scenario)}"
    } | names


def wait_label(scenario: Scenario) -> str:
    """The label of an axis of waits."""
    return f"mean wait ({scenario.unit}s)" if scenario.unit else "mean wait"


def _service_section(study: Study, table: pd.DataFrame, intervals: pd.DataFrame | None) -> Section:
    """What an arrival at each time meets."""
    lines = [
        Line(label, table.t, table[name])
        for name, label in share_names(study).items()
        if name in ("service_level", "p_wait") or table[name].any()
    ]
    scenario, wait = study.scenario, [Line("mean wait", table.t, table.mean_wait)]
    return Section(
        "Waiting",
        [_WAITS],
        [
            time_chart(scenario, "What becomes of an arrival", "share of arrivals", lines),
            time_chart(scenario, "Mean wait", wait_label(scenario), wait),
        ],
        {} if intervals is None else {"Averages over the arrivals of each interval": intervals},
    )


def _days_section(study: Study, days: pd.DataFrame, curves: Mapping[str, pd.DataFrame]) -> Section:
    """The same staffing under less and more demand."""
    name, label = next(iter(share_names(study).items()))
    name, label = (
        ("mean", "mean present") if nobody_waits(study.model) else (name, f"share: {label}")
    )
    lines = [Line(f"{day} day", c.t, c[name]) for day, c in curves.items() if day in _KINDS]
    limits = [curve[name] for day, curve in curves.items() if day not in _KINDS]
    if len(limits) == 2:
        both = pd.concat(limits, axis=1)
        lines.append(
            Line(
                "limits of the fit", study.scenario.times, None, both.min(axis=1), both.max(axis=1)
            )
        )
    return Section(
        "Quiet, typical and busy days",
        [
            "A quiet and a busy day scale all arrivals to the 10th and the 90th percentile of "
            "daily demand. Low and high rates are the confidence limits of the fitted level; "
            "they leave out the uncertainty of single intervals, of service and of patience."
        ],
        [time_chart(study.scenario, "By kind of day", label, lines)],
        {"The whole run": days},
    )


def _occupancy_section(scenario: Scenario, table: pd.DataFrame, name: str = "") -> Section:
    """The number waiting if anybody does, or else the number present; and the use of servers."""
    queued = "queue_mean" in table and table.queue_mean.any()
    mean, prefix, title = ("queue_mean", "queue", "waiting") if queued else ("mean", "n", "present")
    lines, at = [Line("mean", table.t, table[mean])], f" at {name}" if name else ""
    lines += [
        Line(f"{q}% quantile", table.t, table[f"{prefix}_q{q:02}"], style="steps")
        for q in (QUANTILES if queued else (LOW_QUANTILE, *QUANTILES))
    ]
    figures = [time_chart(scenario, f"Customers {title}{at}", "customers", lines)]
    if "count" in table:
        return Section(name, figures=[time_chart(scenario, name, "count", lines)])
    if "utilisation" in table and table.utilisation.notna().any():
        use = [Line("utilisation", table.t, table.utilisation)]
        figures.append(time_chart(scenario, f"Utilisation{at}", "share of servers busy", use))
    return Section(name or "The queue and the servers", figures=figures)


def _parts_section(scenario: Scenario, table: pd.DataFrame) -> Section:
    """The same for each station or count."""
    key = str(table.columns[0])
    parts = [
        _occupancy_section(scenario, own, str(name)) for name, own in table.groupby(key, sort=False)
    ]
    text = ["A blocked customer keeps a server busy, and is not waiting."]
    blocks = any(station.blocks for station in scenario.queue.stations)
    return Section(
        f"Each {key}", text if blocks else [], [x for part in parts for x in part.figures]
    )


def _peaks_in_words(table: pd.DataFrame) -> str:
    """Where queues and the use of servers are highest, or else each count's highest mean."""
    if "count" in table:
        peaks = table.groupby("count", sort=False)["mean"].max().head(_NAMED_COUNTS)
        return f"The highest means are {', '.join(f'{x:.4g} for {k}' for k, x in peaks.items())}."
    if not table.queue_mean.any():
        return "Nobody waits."
    queue = table.iloc[table.queue_mean.argmax()]
    text = f"The mean queue is longest at {queue.station}, with {queue.queue_mean:.3g} waiting"
    if table.utilisation.notna().any():
        use = table.iloc[table.utilisation.argmax()]
        text += f"; utilisation peaks at {use.station}, with {use.utilisation:.1%}"
    return text + "."


def _little_section(table: pd.DataFrame) -> Section:
    """Little's law."""
    text = (
        "By Little's law the mean sojourn time is the mean number present over the rate of entry. "
        "It counts all who enter, however they leave. Over the horizon, a stay counts only up to "
        "the horizon, and those there at the start count as entering. These are estimates."
    )
    return Section("Time in the system", [text], tables={"Little's law": table})


def length_in_words(length: float, scenario: Scenario) -> str:
    """A length of time, with its unit if there is one."""
    if math.isinf(length):
        return "infinite"
    return spoken(length * unit_seconds(scenario.unit), scenario.unit)


def service_in_words(row: Mapping[str, float], study: Study) -> str:
    """The measures of a whole run as a clause."""
    scenario, within = study.scenario, study.within
    if math.isnan(row["p_wait"]):
        return "nobody arrives"
    parts = [f"{row['p_wait']:.1%} wait"]
    if within is not None:
        limit = length_in_words(within, scenario)
        parts.insert(0, f"{row['service_level']:.1%} are answered within {limit}")
    for name, verb in (("p_abandon", "abandon"), ("p_blocked", "are blocked")):
        if row[name] > 0:
            parts.append(f"{row[name]:.1%} {verb}")
    if not math.isnan(row["mean_wait"]):
        parts.append(f"the mean wait is {length_in_words(row['mean_wait'], scenario)}")
    return ", ".join(parts)


def _demand_notes(study: Study, days: pd.DataFrame) -> list[str]:
    if "p_wait" not in days or nobody_waits(study.model):
        return []
    rows = days.dropna(subset="arrivals").set_index("day")
    notes = [
        f"On a {name} day (demand times {row.factor:.3g}): {service_in_words(dict(row), study)}."
        for name, row in rows.iterrows()
        if name in DAYS and name != study.day and row.factor != rows.factor.get(study.day)
    ]
    name, words = (
        ("p_wait", "who wait") if study.within is None else ("service_level", "answered in time")
    )
    limits = rows.loc[~rows.index.isin(_KINDS), name].dropna()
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
    stay = length_in_words(row.mean_sojourn, scenario)
    if row.over == "the horizon":
        return f"Counted up to the horizon, the mean time in the system is {stay}{use}."
    return f"In the limiting regime the mean sojourn time is {stay}{use}."


def measures_result(
    study: Study, found: Measures, settings: Settings, advice: Sequence[str] = ()
) -> Result:
    """Waits are shown where they were followed, and other days where they were measured."""
    scenario, main = study.scenario, found.main
    notes, tables, sections = [*advice, *found.notes], {"measures": main.table}, []
    notes += [*law_notes(study, found.solved), *assumptions(study, found.solved)]
    headline = _little_in_words(found.little, scenario)
    if "p_wait" in main.table and not nobody_waits(scenario):
        sections.append(_service_section(study, main.table, main.intervals))
    if main.intervals is not None:
        tables["intervals"] = main.intervals
        when = "Over the horizon" if scenario.demand is None else f"On a {study.day} day"
        when = "Over all days together" if study.day == ANY else when
        service = service_in_words(main.whole, study)
        if nobody_waits(scenario):
            mean, high = main.table["mean"].max(), main.table.n_q95.max()
            service = (
                "nobody waits, as the servers are unlimited; the mean number present peaks at "
                f"{mean:,.4g} and its 95% quantile at {high:,.0f}"
            )
        headline = f"{when}, {service}. {headline}"
    if found.days is not None:
        tables["days"] = found.days
        tables["days_by_time"] = (
            pd.concat(found.curves, names=["day"]).reset_index("day").reset_index(drop=True)
        )
        notes += _demand_notes(study, found.days)
        sections.append(_days_section(study, found.days, found.curves))
    if main.table.columns[0] == "t":
        sections.append(_occupancy_section(scenario, main.table))
    else:
        sections.append(_parts_section(scenario, main.table))
        headline = _peaks_in_words(main.table) + f" {headline}" * ("station" in main.table)
    if "count" not in main.table:
        tables["little"] = found.little
        sections.append(_little_section(found.little))
    return Result(
        "measures",
        scenario.name,
        headline,
        tables,
        sections,
        notes=[*notes, *(scenario.demand.warnings if scenario.demand else ())],
        scenarios=[scenario],
        settings=settings,
        details={"within": study.within},
    )


def measures_section(found: Result | QueueboundsError) -> Section:
    """The measures as part of another command's report, or why they were refused."""
    if isinstance(found, QueueboundsError):
        return Section("Measures", [f"The measures are left out: {found}."])
    return Section("Measures", [found.headline, *found.notes], sections=found.sections)
