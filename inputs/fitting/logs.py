"""A log with a row for each customer: its arrivals, and what it shows of service and patience."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import InputError, quoted
from ..tables.columns import Column, distinct
from ..tables.moments import DAY
from ..tables.timeline import Timeline, read_timeline
from .choices import Choices
from .customers import Customers, Spells
from .extracts import mistyped, selected_by_exit
from .log_times import after_arrival, check_readable, read_lengths
from .outcomes import ABANDONED, BLOCKED, IGNORE, PRESENT, SERVED, UNKNOWN, read_outcomes


@dataclass(frozen=True, eq=False)
class Log:
    """Arrivals, what became of them, and rows counted by (left out of what, why)."""

    line: Timeline
    customers: Customers
    left_out: dict[tuple[str, str], int]
    notes: list[str]

    @cached_property
    def service(self) -> Spells | None:
        return self.customers.service and self.customers.service.known()

    @cached_property
    def patience(self) -> Spells | None:
        return self.customers.waits and self.customers.waits.known()

    def only(self, rows: Bools) -> "Log":
        return replace(self, line=self.line.rows(rows), customers=self.customers.only(rows))


def resolution(seconds: Floats) -> float:
    """The coarsest usual step to which all these times are rounded, or 0."""
    some = seconds[:: len(seconds) // 5000 + 1]
    steps = (3600, 900, 300, 60, 6, 1, 0.6, 0.1, 0.01, 0.001)
    return next((s for s in steps if (np.abs(some / s - np.round(some / s)) < 1e-3).all()), 0.0)


class _Rows:
    """Which rows still count as arrivals, why the others were left out, and what was assumed."""

    def __init__(self, size: int) -> None:
        self.kept = np.ones(size, bool)
        self.left_out: dict[tuple[str, str], int] = {}
        self.notes: list[str] = []

    def count(self, rows: Bools, part: str, reason: str) -> None:
        if number := int((rows & self.kept).sum()):
            self.left_out[part, reason] = number

    def drop(self, rows: Bools, reason: str) -> None:
        self.count(rows, "everything", reason)
        self.kept &= ~rows


def _repeats(line: Timeline, ids: Ints) -> Bools:
    """Rows with the identifier and the arrival time of an earlier row."""
    keys = pd.DataFrame({"id": ids, "time": line.seconds})
    if line.runs is not None:
        keys["run"] = line.runs
    return keys.duplicated().to_numpy()


def _time_left(line: Timeline, offsets: list[Floats]) -> Floats:
    """Seconds from each arrival to where records stop: the last event of a run of days.

    A day runs on into the next if one of its customers is still there when that begins.
    """
    latest = line.seconds
    for offset in offsets:
        latest = np.fmax(latest, line.seconds + offset)
    if line.kind == "number":
        return np.nanmax(latest) - line.seconds
    days = pd.factorize(np.nan_to_num(line.seconds // DAY), sort=True)[0]
    stops = pd.Series(latest).groupby(days).max().cummax().to_numpy()
    firsts = pd.Series(line.seconds).groupby(days).min().to_numpy()
    last_days = np.flatnonzero(np.r_[~(stops[:-1] >= firsts[1:]), True])
    stops = stops[last_days[np.searchsorted(last_days, np.arange(len(stops)))]]
    return np.asarray(stops[days] - line.seconds)


def _spells(
    lengths: Floats, ended: Bools, used: Bools, so_far: Floats, unfinished: Bools
) -> Spells:
    """The spells of rows `used`, and of `unfinished` ones that the log's end can have cut short."""
    spells = Spells(np.where(used & (lengths >= 0), lengths, np.nan), ended)
    if (known := spells.known()) is None:
        return spells
    longest = max(known.lengths.max(), 15 * known.mean)
    cut = unfinished & np.isnan(lengths) & (so_far >= 0)
    if (cut & (so_far > longest)).sum() > 0.005 * len(known.lengths) + 5:
        longest = float(np.quantile(known.lengths, 0.99))  # ends are often just not recorded
    cut &= so_far <= longest
    return Spells(np.where(cut, so_far, spells.lengths), ended & ~cut)


def _zeros_are_rounded(lengths: Floats) -> bool:
    """Whether lengths of 0 are short ones rounded down: no commoner than those of one step."""
    step = resolution(lengths[lengths > 0])
    shortest = np.count_nonzero(np.isclose(lengths, step)) if step else 0
    return bool(step) and (lengths == 0).sum() <= shortest + 3 * np.sqrt(shortest + 1)


def _service(
    lengths: Floats,
    outcomes: Ints,
    so_far: Floats,
    unstarted: Bools,
    endless: Bools,
    plain: bool,
    rows: _Rows,
) -> tuple[Spells, Bools]:
    """The services, and who reached a server. A `plain` log has only arrivals and their stays."""
    begun = ~np.isnan(np.fmax(lengths, so_far))
    served = rows.kept & ((outcomes == SERVED) | ((outcomes == PRESENT) & begun))
    zero = served & (lengths == 0)
    # A log that gives a length of 0 to a service that never started uses 0 to mean "none".
    if not (zero & unstarted).any() and _zeros_are_rounded(lengths[served]):
        zero &= outcomes == PRESENT
    elif plain and zero.any() and (lengths[served] > 0).any():
        rows.notes.append(
            f"{zero.sum():,} stays have the length 0, and were taken to occupy nothing. If that "
            "means that the end is unknown, leave those cells empty."
        )
        zero &= outcomes == PRESENT
    spells = _spells(lengths, outcomes == SERVED, served & ~zero, so_far, served)
    used = ~np.isnan(spells.lengths)
    rows.count(served & (lengths < 0), "service time", "service ends before it starts")
    rows.count(
        served & ~used & ~(lengths < 0) & ~endless,
        "service time",
        "served, but with no service time",
    )
    return spells, served


def _patience(waits: Floats, outcomes: Ints, so_far: Floats, rows: _Rows) -> Spells:
    gave_up = outcomes == ABANDONED
    waited = rows.kept & (waits > 0) & (outcomes != BLOCKED)
    at_once = rows.kept & gave_up & (waits == 0)
    if (waited & gave_up).any():
        hazard = 1 / Spells(waits[waited], gave_up[waited]).mean
        rounded_to_zero = (waited | at_once).sum() * resolution(waits[waited]) * hazard
        if at_once.sum() > 2 * rounded_to_zero + 3 * np.sqrt(rounded_to_zero):
            rows.drop(at_once, "gave up before joining the queue")
    used = rows.kept & (outcomes != BLOCKED)
    spells = _spells(waits, gave_up, used, so_far, used & (outcomes == PRESENT))
    if spells.known():
        rows.count(used & np.isnan(spells.lengths), "patience", "a missing or negative wait")
    return spells


def _settled(outcomes: Ints, started: Bools | None, left: Bools, waits: Floats | None) -> Ints:
    """Outcomes, with those that the log does not name taken from its times."""
    if started is None:
        return outcomes
    implied = np.where(started, SERVED, np.where(left, ABANDONED, PRESENT))
    outcomes = np.where(outcomes == UNKNOWN, implied, outcomes)
    if waits is None:
        return outcomes
    return np.where((outcomes == BLOCKED) & (waits > 0), ABANDONED, outcomes)


def _arrivals(columns: Mapping[str, Column], choices: Choices) -> tuple[Timeline, _Rows]:
    time, date = columns["time"], columns.get("date")
    line = read_timeline(time, date, unit=choices.unit, zone=choices.timezone, lenient=True)
    check_readable(time, line.own.seconds, "a time")
    if date is not None:
        check_readable(date, np.where(np.isnan(line.own.seconds), 0, line.seconds), "a date")
        if date.blank.mean() > 0.5 and line.own.kind != "date":
            date.refuse(date.blank, "stands for a date; give each row its own")
    rows = _Rows(len(time))
    rows.drop(time.blank, "no arrival time")
    if (bad := np.isnan(line.seconds) & rows.kept).any():
        rows.drop(bad, f"no readable date or time (first in row {time.rows[bad.argmax()]})")
    if "id" in columns:
        ids, codes = columns["id"], distinct(columns["id"].cells)[0]
        rows.drop(
            _repeats(line, codes) & ~ids.blank, "repeats an earlier row's identifier and time"
        )
        days = replace(line, seconds=line.seconds // DAY)
        if (_repeats(days, codes) & rows.kept & ~ids.blank).mean() > 0.05:
            rows.notes.append(
                f"Values of {quoted(ids.name)} repeat within a day, and each row was taken for "
                "an arrival; if rows that share one are one customer, give --column case=NAME."
            )
    return line, rows


def read_log(columns: dict[str, Column], choices: Choices) -> Log:
    """Read the columns of a log, by their roles. They are taken out of `columns` to free memory."""
    line, rows = _arrivals(columns, choices)
    fates: Ints = np.full(len(rows.kept), UNKNOWN, np.int64)
    if "outcome" in columns:
        fates, ignored, unknown = read_outcomes(columns.pop("outcome"), choices.outcomes)
        rows.drop(fates == IGNORE, f"not a customer (outcome {', '.join(ignored)})")
        if unknown:
            rows.notes.append(
                f"The outcomes {', '.join(map(quoted, unknown[:8]))} were judged by their rows' "
                "times; --outcome VALUE=served|abandoned|blocked|present|ignore says otherwise."
            )
    elif choices.outcomes:
        raise InputError("it has no column of outcomes; name it with --column outcome=NAME")
    if not rows.kept.any():
        raise InputError("none of its rows is an arrival with a time; check the columns")
    for role in ("time", "date", "id"):
        columns.pop(role, None)
    customers = _customers(columns, line, fates, rows, choices.duration_unit)
    if line.kind == "date" and customers.service and customers.service.known():
        early, late = selected_by_exit(line.seconds, customers, rows.kept)
        rows.drop(early, "already there when the records begin")
        rows.drop(late, "came so near the end that only short stays are listed")
    return Log(line, customers, rows.left_out, rows.notes).only(rows.kept)


def _customers(
    columns: dict[str, Column], line: Timeline, fates: Ints, rows: _Rows, unit: str | None
) -> Customers:
    """Service and patience, from the columns of times after arrival and those of lengths."""
    roles = [role for role in ("start", "end", "quit") if role in columns]
    later = {role: after_arrival(columns.pop(role), line) for role in roles}
    nothing = np.full(len(fates), np.nan)
    start, end = later.get("start"), later.get("end")
    leaving = later.get("quit", nothing)
    leaving = leaving if end is None else np.where(np.isnan(leaving), end, leaving)
    implied = {
        "service": None if start is None or end is None else end - start,
        "wait": None if start is None else np.where(np.isnan(start), leaving, start),
    }
    lengths = read_lengths(columns, implied, line, unit)
    service, waits = lengths["service"], lengths["wait"]
    if service is None and end is not None:
        service = np.where(fates == ABANDONED, np.nan, end if waits is None else end - waits)
        if waits is None:
            rows.notes.append(
                "The log shows no start of service, so the whole time from arrival to end was "
                "taken for service. Any waiting in it makes the service time too long."
            )
    if waits is None and service is not None and end is not None and "service" in columns:
        waits = np.round(end - np.nan_to_num(service), 6)
    started = ~np.isnan(start) if start is not None else None if service is None else service > 0
    plain = start is None and waits is None and bool((fates == UNKNOWN).all())
    if start is None and waits is None and service is not None:
        started = np.ones(len(fates), bool)
    fates = _settled(fates, started, ~np.isnan(nothing if waits is None else waits), waits)
    remaining = _time_left(line, list(later.values()))
    began = start if start is not None else waits if waits is not None else 0.0
    in_service = remaining - began if end is not None else nothing
    patience = None if waits is None else _patience(waits, fates, remaining, rows)
    gave_up = fates == ABANDONED
    if not (patience and patience.known()) and (count := (rows.kept & gave_up).sum()):
        rows.notes.append(
            f"The log has {count:,} abandonments but not how long they waited, so it gives no "
            "patience; name the waits with --column wait=NAME, or give --patience."
        )
    if service is None:
        return Customers(None, patience, fates == SERVED, gave_up)
    unstarted = np.zeros(len(fates), bool) if start is None else np.isnan(start)
    if (endless := mistyped(line.seconds, service)).any():
        rows.count(endless, "service time", "far longer than the others, and than the whole log")
        service, in_service = (np.where(endless, np.nan, x) for x in (service, in_service))
    spells, served = _service(service, fates, in_service, unstarted, endless, plain, rows)
    delays = (
        waits if start is None else np.where(start >= 0, start, nothing if waits is None else waits)
    )
    return Customers(spells, patience, served, gave_up, delays)
