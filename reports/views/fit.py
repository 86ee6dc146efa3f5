"""What `fit` shows: the rates and means, the tests of the model, and the rows left out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...inputs.fitting.assumptions import hazards
from ...inputs.fitting.customers import Spells
from ...inputs.fitting.estimates import slot_limits, slot_variances
from ...inputs.fitting.model import Fit, cycle_word
from ...inputs.tables.durations import unit_seconds
from ...inputs.tables.moments import DAY, date_label
from ...models.errors import quoted
from ...models.scenarios.demand import Demand
from ...validation.backtest import Backtest
from ..content import Chart, Line, Section, Settings
from ..result import Result
from .backtest import backtest_details, backtest_section

_FORMS = {"log": "a log of customers", "counts": "counts by interval", "rates": "a table of rates"}


def _day_word(fit: Fit) -> str:
    """What demand varies by: a week is still judged day by day."""
    return cycle_word(fit.arrivals).replace("week", "day")


def _rates(fit: Fit, alpha: float) -> pd.DataFrame:
    folded, size = fit.arrivals.folded, unit_seconds(fit.scenario.unit)
    lengths, (low, high) = folded.lengths / size, slot_limits(folded, alpha)
    variances, freedom = slot_variances(folded)
    passes = np.ceil(folded.exposure.round(9)).clip(folded.exposure > 0)
    shown = folded.whole & (freedom > 0) & (folded.means > 0)
    return pd.DataFrame(
        {
            "t": folded.starts / size,
            "length": lengths,
            "rate": folded.means / lengths,
            "rate_low": low / lengths,
            "rate_high": high / lengths,
            "arrivals": folded.means,
            "observed": folded.total(passes).astype(int),
            "dispersion": variances / np.where(shown, folded.means, np.nan),
        }
    )


def _estimates(fit: Fit) -> pd.DataFrame:
    folded, demand = fit.arrivals.folded, fit.scenario.demand or Demand()
    total, size = folded.means.sum(), unit_seconds(fit.scenario.unit)
    limits = total * np.array([demand.low, demand.high]) if demand.low < 1 else [np.nan] * 2
    rows: list[tuple[object, ...]] = [("arrivals", total, *limits, len(folded.counts), 0)]
    for name, mean in (("service_time", fit.service), ("patience", fit.patience)):
        if mean is not None:
            lengths = (mean.value / size, mean.low / size, mean.high / size)
            rows.append((name, *lengths, mean.events, mean.censored))
    return pd.DataFrame(rows, columns=["quantity", "value", "low", "high", "observed", "censored"])


def _assumptions(fit: Fit) -> pd.DataFrame:
    verdicts = {True: "rejected", False: "not rejected"}
    rows = [
        (f.assumption, verdicts[f.p_value < fit.level], f.measure, f.value, f.p_value)
        for f in fit.findings
    ]
    return pd.DataFrame(rows, columns=["assumption", "verdict", "measure", "value", "p_value"])


def _days(fit: Fit) -> pd.DataFrame:
    days = fit.days
    dated = fit.arrivals.kind == "date"
    labels = (
        [date_label(start) for start in days.starts] if dated else 1 + np.arange(len(days.starts))
    )
    return pd.DataFrame({"day": labels, "arrivals": days.arrivals, "expected": days.expected})


def _left_out(fit: Fit) -> pd.DataFrame:
    rows = [(reason, count, part) for (part, reason), count in fit.arrivals.left_out.items()]
    return pd.DataFrame(rows, columns=["reason", "rows", "left_out_of"])


def _volume(fit: Fit) -> str:
    """The customers that were counted, for each day that shows any time as observed."""
    arrivals, folded = fit.arrivals, fit.arrivals.folded
    count, word = len(folded.counts), cycle_word(arrivals)
    span = folded.period or folded.starts[-1] + folded.lengths[-1]
    if arrivals.unit and (arrivals.kind != "number" or folded.period or span >= DAY):
        days = (folded.origins[:, None] - folded.origins[0] + folded.starts) // DAY
        runs = 1 if folded.period else count
        count, word = runs * len(np.unique(days[folded.exposure > 0])), "day"
    mean = folded.counts.sum() / count
    number = f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"
    return f"{number} customers a {word}, over {count:,} {word}{'s' * (count > 1)}"


def _reading_notes(fit: Fit) -> list[str]:
    arrivals = fit.arrivals
    named = ", ".join(f"{role} = {quoted(name)}" for role, name in arrivals.columns.items())
    form = "a log of events" if "case" in arrivals.columns else _FORMS[arrivals.form]
    notes = [f"Read {arrivals.rows:,} rows as {form}, with {named}: {_volume(fit)}."]
    for part in dict.fromkeys(part for part, _ in arrivals.left_out):
        reasons = [f"{n:,} {why}" for (own, why), n in arrivals.left_out.items() if own == part]
        where = "" if part == "everything" else f" of the {part}"
        notes.append(f"Rows left out{where}: {'; '.join(reasons)}.")
    return notes


def _rate_chart(fit: Fit, rates: pd.DataFrame, alpha: float) -> Chart:
    """The rates as steps, broken where it is closed."""
    starts, ends = rates["t"].to_numpy(), (rates["t"] + rates["length"]).to_numpy()
    x = np.c_[starts, ends, ends].ravel()
    joined = np.where(np.isclose(ends, np.r_[starts[1:], ends[-1]]), 1.0, np.nan)
    rate, low, high = (
        (rates[name].to_numpy()[:, None] * np.c_[np.ones((len(ends), 2)), joined]).ravel()
        for name in ("rate", "rate_low", "rate_high")
    )
    limited, unit = not np.isnan(low).all(), fit.scenario.unit
    line = Line("fitted rate", x, rate, low, high) if limited else Line("rate", x, rate)
    return Chart(
        "Arrival rate",
        "time",
        f"arrivals per {unit or 'unit of time'}",
        [line],
        clock=fit.scenario.clock,
        caption=f"The band holds each interval's {100 * (1 - alpha):g}% confidence limits."
        * limited,
    )


def _day_chart(fit: Fit) -> Chart:
    days, word = fit.days, _day_word(fit)
    x, noise = 1 + np.arange(len(days.arrivals)), 1.96 / np.sqrt(days.expected)
    lines = [Line("observed", x, days.arrivals / days.expected, style="points")]
    if fit.arrivals.folded.whole:
        lines.insert(0, Line("where 95% would lie if Poisson", x, None, 1 - noise, 1 + noise))
    return Chart(
        f"Arrivals by {word}", f"{word}s with data, in order", "observed / expected", lines
    )


def _hazard_chart(fit: Fit, spells: Spells | None, title: str, label: str) -> list[Chart]:
    if spells is None or (bands := hazards(spells)) is None:
        return []
    (edges, events, at_risk), size = bands, unit_seconds(fit.scenario.unit)
    edges[-1] = min(edges[-1], 2 * edges[-2]) or edges[-1]
    x, rates = np.repeat(edges, 2)[1:-1] / size, np.repeat(events / at_risk * size, 2)
    noise = 1.96 / np.sqrt(np.maximum(np.repeat(events, 2), 1))
    lines = [
        Line("observed, with 95% limits", x, rates, rates * (1 - noise), rates * (1 + noise)),
        Line("exponential", x, np.full(len(x), size / spells.mean), style="dashed"),
    ]
    unit = fit.scenario.unit or "time unit"
    top = 1.1 * float((rates * (1 + noise)).max())
    return [Chart(title, f"{label} ({unit}s)", f"rate per {unit}", lines, y_range=(0, top))]


def _sections(fit: Fit, tables: Mapping[str, pd.DataFrame], alpha: float) -> list[Section]:
    log, warnings = fit.arrivals.log, (fit.scenario.demand or Demand()).warnings
    figures = [_day_chart(fit)] if fit.days.freedom else []
    if log is not None:
        figures += _hazard_chart(fit, log.service, "Rate of finishing service", "time in service")
        figures += _hazard_chart(fit, log.patience, "Rate of giving up", "time waited")
    tested = "Each test allows for the others, so that a false alarm among them has a chance of "
    text = [f"{tested}at most {alpha:g}." if fit.findings else "This data allows no test."]
    sections = [
        Section(
            "Estimates",
            [f"Times are in {fit.scenario.unit}s."] if fit.scenario.unit else [],
            [_rate_chart(fit, tables["rates"], alpha)],
            {"Totals and means": tables["estimates"]},
        ),
        Section(
            "Do its assumptions hold?",
            text,
            figures,
            {"Tests": tables["assumptions"]} if fit.findings else {},
            passed=not any(f.failure in warnings for f in fit.findings) if fit.findings else None,
        ),
    ]
    if len(tables["left_out"]):
        sections.append(Section("Rows left out", tables={"By reason": tables["left_out"]}))
    return sections


def _headline(fit: Fit) -> str:
    scenario, demand = fit.scenario, fit.scenario.demand or Demand()
    parts = [scenario.description]
    if scenario.clock is not None:
        first, last = scenario.clock.label(0), scenario.clock.label(scenario.horizon)
        parts.append(f"The scenario runs from {first} to {last}, in {scenario.unit}s.")
    if demand.busy - demand.quiet >= 0.01:
        word = _day_word(fit)
        parts.append(
            f"A quiet {word} has {1 - demand.quiet:.0%} fewer arrivals, and a busy one "
            f"{demand.busy - 1:.0%} more."
        )
    return " ".join(parts)


def fit_result(fit: Fit, test: Backtest | str | None, alpha: float, settings: Settings) -> Result:
    """Lay out a fit. It has no verdict of its own, so a model that misses is still written."""
    tables = {
        "rates": _rates(fit, alpha),
        "estimates": _estimates(fit),
        "assumptions": _assumptions(fit),
        "days": _days(fit),
        "left_out": _left_out(fit),
    }
    headline, sections, details = _headline(fit), _sections(fit, tables, alpha), {}
    if isinstance(test, Backtest):
        tables["backtest"] = test.table
        headline, details = f"{test.verdict} {headline}", {"backtest": backtest_details(test)}
        sections.insert(0, backtest_section(test, fit.scenario))
    elif test is not None:
        headline = f"{test} {headline}"
    return Result(
        "fit",
        f"Fit to {fit.scenario.name}" if fit.scenario.name != "fitted" else "Fit to the data",
        headline,
        tables,
        sections=sections,
        notes=[*fit.notes, *_reading_notes(fit)],
        scenarios=[fit.scenario],
        settings=settings,
        details={
            "form": fit.arrivals.form,
            "rows": fit.arrivals.rows,
            "columns": fit.arrivals.columns,
            **details,
        },
    )
