"""From a table of any kind to the arrivals of one cycle, and whatever else it shows."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.errors import InputError, LimitError, located, quoted
from ..tables.columns import Column
from ..tables.durations import as_duration, is_bare, unit_seconds, written_seconds
from ..tables.moments import DAY, WEEK
from ..tables.rate_tables import per_seconds, rate_steps
from ..tables.roles import content, load_roles
from ..tables.table import Table
from ..tables.timeline import Timeline, read_timeline
from .arrival_columns import Form, find_form
from .cases import first_rows
from .choices import Choices
from .clocks import with_clocks
from .counts import grid_columns, read_counts
from .folding import Folded, coarser, default_interval, fold_counts, fold_log
from .handle_times import mean_handle_time
from .logs import Log, read_log, resolution
from .lookalikes import unused_notes
from .weeks import as_week, kinds_by_stay


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Folded arrivals, with the `kind` of their timeline and the scenario's `unit`.

    `columns` names the column of each role. `log` is there if the data had a row per customer.
    `left_out` counts rows by what they were left out of, and why. `handle_time` is the mean
    service in seconds, where a table of intervals gives it.
    """

    form: str
    folded: Folded
    kind: str
    unit: str | None
    rows: int
    columns: Mapping[str, str]
    log: Log | None = None
    left_out: Mapping[tuple[str, str], int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    handle_time: float | None = None


def seconds_of(given: object, unit: str | None) -> float:
    """A length of time above zero, in seconds; or as it stands, where there is no unit."""
    if unit is None and written_seconds(str(given)) is not None:
        raise InputError(
            f"{quoted(given)} has a unit, but the data's times have none; give theirs with --unit"
        )
    length = as_duration(given, unit) * unit_seconds(unit)
    if not 1e-9 <= length <= 1e15:
        raise InputError(f"{quoted(given)} is outside the limits of 1e-9 to 1e15; check it")
    return length


def _period(line: Timeline, fold: object, unit: str | None) -> float | None:
    """The cycle in seconds. By default a day; a week for weekdays; none for short or bare times."""
    if fold is None:
        if line.kind == "number":
            return DAY if unit and line.runs is None and line.seconds.max() >= 2 * DAY else None
        return WEEK if line.kind == "weekday" else DAY
    if fold == "none":
        return None
    with located("fold"):
        if fold == "week" and line.kind == "clock" and line.seconds.max() <= DAY:
            raise InputError("the data shows no dates or weekdays; fold by day")
        length = f"1{fold}" if fold in ("day", "week") else fold
        if not is_bare(length) and written_seconds(str(length)) is None:
            raise InputError(f"{quoted(fold)} is not known; use day, week, none or a length")
        return seconds_of(length, unit)


def _scenario_unit(line: Timeline, choices: Choices) -> str | None:
    return choices.unit or (line.unit if line.kind == "number" else "minute")


def _width(choices: Choices, unit: str | None) -> float | None:
    with located("interval"):
        return None if choices.interval is None else seconds_of(choices.interval, unit)


def _cycle(
    fold: Callable[[float | None, float | None], Folded],
    line: Timeline,
    choices: Choices,
    log: Log | None = None,
) -> tuple[Folded, tuple[str, ...]]:
    """`fold(period, dawn)` as asked. By default a week may replace the day, with a note."""
    unit = _scenario_unit(line, choices)
    folded = fold(_period(line, choices.fold, unit), None)
    if choices.fold is not None or line.kind != "date" or np.ptp(line.seconds) < 6.25 * DAY:
        return folded, ()
    with suppress(InputError, LimitError):
        lasting = stays_differ = False
        if log is not None and log.service is not None:
            lasting = True
            stays_differ = bool(kinds_by_stay(line.seconds, log.customers.stays()).any())
        elif choices.service_time:
            lasting = seconds_of(choices.service_time, unit) >= DAY / 4
        if week := as_week(fold(WEEK, folded.origins[0] % DAY), lasting, stays_differ):
            return week[0], (week[1],)
    return folded, ()


def _from_log(columns: dict[str, Column], choices: Choices) -> Arrivals:
    rows, names = len(columns["time"]), _names(columns)
    cased = []
    if "case" in columns:
        columns, note = first_rows(columns, choices)
        cased = [note]
    log = read_log(columns, choices)
    line, unit = log.line, _scenario_unit(log.line, choices)
    if line.kind != "number" and not line.own.timed:
        raise InputError("its dates show no time of day; name the times with --column time=NAME")
    step = resolution(line.seconds) if len(line.seconds) >= 20 else 0.0

    def fold(period: float | None, dawn: float | None) -> Folded:
        width = _width(choices, unit) or max(default_interval(line, period), step)
        if width < step:
            raise InputError(f"its times are rounded to {step:g} s; lengthen --interval to match")
        return fold_log(line, period, width, choices.missing, dawn)

    folded, chosen = _cycle(fold, line, choices, log)
    left_out = dict(log.left_out)
    if folded.strays:
        left_out["arrival rates", "in hours that were closed or not recorded"] = folded.strays
    notes = (*line.notes, *cased, *log.notes, *chosen)
    return Arrivals("log", folded, line.kind, unit, rows, names, log, left_out, notes)


def _from_counts(columns: Mapping[str, Column], choices: Choices) -> Arrivals:
    counts = read_counts(columns, choices)
    line, unit = counts.line, _scenario_unit(counts.line, choices)

    def fold(period: float | None, dawn: float | None) -> Folded:
        folded, width = fold_counts(counts, period, choices.missing, dawn), _width(choices, unit)
        return coarser(folded, width) if width else folded

    folded, chosen = _cycle(fold, line, choices)
    blank = 0 if choices.missing == "zero" else int(np.isnan(counts.values).sum())
    left_out = {("everything", "no count"): blank} if blank else {}
    form = "counts" if "count" in columns else "rates"
    notes = (*line.notes, *_rate_note(columns, line.kind), *chosen)
    rows = len(columns["time"])
    arrivals = Arrivals(form, folded, line.kind, unit, rows, _names(columns), None, left_out, notes)
    return _with_handle_time(arrivals, columns, line, choices)


def _with_handle_time(
    arrivals: Arrivals, columns: Mapping[str, Column], line: Timeline, choices: Choices
) -> Arrivals:
    if "service" not in columns or not (found := mean_handle_time(columns, line, choices)):
        return arrivals
    return replace(arrivals, handle_time=found[0], notes=(*arrivals.notes, found[1]))


def _rate_note(columns: Mapping[str, Column], kind: str) -> tuple[str, ...]:
    if "rate" not in columns or kind == "number" or per_seconds(columns["rate"].name):
        return ()
    return (
        f"The rates in {quoted(columns['rate'].name)} were taken to be per hour; a heading such "
        "as 'rate per minute' says otherwise.",
    )


def _from_rates(columns: Mapping[str, Column], line: Timeline, choices: Choices) -> Arrivals:
    """A table of one cycle's rates, which is taken as it stands."""
    per = "hour" if line.kind != "number" and not per_seconds(columns["rate"].name) else None
    table = rate_steps(columns, choices.unit, per=per)
    period = _period(line, choices.fold, table.unit) if choices.fold else None
    size = unit_seconds(table.unit)
    starts, rates = np.array(table.spec["steps"]).T * [[size], [1 / size]]
    if line.kind != "number":
        cycle = WEEK if line.kind == "weekday" else DAY
        if period not in (None, cycle):
            raise InputError("fold: these rates already make up one day or week; leave it out")
        starts, period = np.round(starts), cycle
    if table.end is None and period is None and len(starts) < 2:
        raise InputError("one rate shows no length of time; give it with --fold")
    end = table.end * size if table.end else period or 2 * starts[-1] - starts[-2]
    if period and period <= starts[-1]:
        raise InputError("fold: the cycle ends before the table does; lengthen it")
    inside = starts < end * (1 - 1e-12)
    starts, rates = starts[inside], rates[inside]
    lengths = np.diff(np.r_[starts, end])
    means, origin = (np.minimum(rates, 1e100) * lengths)[None], line.seconds[:1]
    if not 0 < means.sum() < 1e15:
        raise InputError("its rates are all 0, or past the limit of 1e15 arrivals; check them")
    folded = Folded(starts, lengths, means, np.ones_like(means), origin, period, whole=False)
    if width := _width(choices, table.unit):
        folded = coarser(folded, width)
    rows, notes = len(line.seconds), _rate_note(columns, line.kind)
    arrivals = Arrivals("rates", folded, line.kind, table.unit, rows, _names(columns), notes=notes)
    return _with_handle_time(arrivals, columns, line, choices)


def _names(columns: Mapping[str, Column]) -> dict[str, str]:
    return {role: column.name for role, column in columns.items() if column.name}


def _from_columns(form: Form, columns: dict[str, Column], choices: Choices) -> Arrivals:
    if form == "log":
        return _from_log(columns, choices)
    if choices.outcomes:
        raise InputError("--outcome is for a log with a row per customer; leave it out")
    if form == "rates" and "date" not in columns and content(columns["time"]) != "date":
        line = read_timeline(columns["time"], unit=choices.unit, zone=choices.timezone)
        if line.kind != "date":
            return _from_rates(columns, line, choices)
    return _from_counts(columns, choices)


def read_arrivals(table: Table, choices: Choices) -> Arrivals:
    """Read interval counts, a rate table or a log, whichever the table holds, and fold it."""
    form, found = find_form(table, choices)
    if form == "grid":
        columns, taken = grid_columns(table)
        found = {str(index): index for index in taken}
    else:
        columns = load_roles(table, found)
    columns, notes = with_clocks(columns, choices)
    arrivals = _from_columns(form, columns, choices)
    remedies = "" if form == "grid" or "case" in found else "log" if form == "log" else "counts"
    return replace(arrivals, notes=(*notes, *arrivals.notes, *unused_notes(table, found, remedies)))
