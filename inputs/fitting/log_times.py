"""The later times and the lengths in a log, as seconds after each row's arrival."""

from collections.abc import Mapping

import numpy as np

from ...models.arrays import Floats
from ...models.errors import quoted
from ...models.scenarios.clock import SECONDS
from ..tables.columns import Column
from ..tables.moments import DAY, WEEK, read_moments, written_lengths
from ..tables.roles import content
from ..tables.spellings import unit_in
from ..tables.timeline import Timeline

MAX_UNREADABLE = 0.02
"""The share of a log's cells in one column that may be unreadable before the log is refused."""


def check_readable(column: Column, values: Floats, kind: str) -> None:
    """Raise InputError if too many filled cells gave no value."""
    bad = np.isnan(values) & ~column.blank
    if bad.sum() > max(1, MAX_UNREADABLE * len(column)):
        column.refuse(
            bad, f"is not {kind} like the others, nor are {bad.sum() - 1:,} more; fix them"
        )


def _without_placeholders(seconds: Floats, arrival: Floats) -> Floats:
    """Drop times of 0 if far more rows have one than could: they mean "did not happen"."""
    zero = seconds == 0
    near = np.mean((arrival % DAY > DAY - 3600) | (arrival == 0)) * len(arrival)
    early = zero & (arrival > 0) & (arrival % DAY < DAY - 3600)
    too_many = early.sum() > max(0, zero.sum() - near) / 2
    return np.where(zero, np.nan, seconds) if too_many else seconds


def after_arrival(column: Column, line: Timeline) -> Floats:
    """A column of later times as seconds after arrival, NaN where there is none."""
    lengths = _since_arrival(column, line)
    if (lengths < 0).sum() > max(1, (lengths >= 0).sum()):
        column.refuse(
            lengths < 0,
            "is before the arrival, as most are; if it is a length of time, name it with "
            "--column service=NAME or --column wait=NAME",
        )
    return lengths


def _since_arrival(column: Column, line: Timeline) -> Floats:
    """A clock time before the arrival is in the next day or week, if that is a plausible length."""
    held = content(column)
    if held == "empty":
        return np.full(len(column), np.nan)
    if held == "number":
        if line.scale is None:
            raise column.fault(
                int((~column.blank).argmax()),
                "is a plain number, unlike the arrival times; if it is a length of time, name it "
                f"with --column service={quoted(column.name)} or --column wait=...",
            )
        values = column.numbers(lenient=True)
        check_readable(column, values, "a number")
        values = np.where(values < 0, np.nan, _without_placeholders(values, line.own.seconds))
        lengths = line.scale.seconds(values) - line.own.seconds
        return np.where(lengths > 1e15, np.nan, lengths)
    later = read_moments(column, lenient=True, order=line.order)
    check_readable(column, later.seconds, "a time")
    if later.kind == "date":
        if line.kind != "date":
            raise column.fault(
                int((~column.blank).argmax()),
                "has a date, but the arrivals have none; name theirs with --column date=NAME",
            )
        lengths = later.seconds - (line.own.seconds if line.own.kind == "date" else line.seconds)
        if later.offsets is not None and line.own.offsets is not None:
            lengths -= np.nan_to_num(later.offsets - line.own.offsets)
        return np.where(np.abs(lengths) > 3650 * DAY, np.nan, lengths)
    cycle, arrival, seconds = DAY, line.own.seconds % DAY, later.seconds
    if later.kind == "weekday" and line.kind in ("date", "weekday"):
        cycle, arrival = WEEK, line.seconds % WEEK
    elif later.kind == "weekday":
        seconds = seconds % DAY
    lengths = _without_placeholders(seconds, arrival) - arrival
    longest = max(cycle / 2, np.nanmax(lengths, initial=0))
    return np.where((lengths < 0) & (lengths + cycle <= longest), lengths + cycle, lengths)


def _evident_size(values: Floats, seconds: Floats | None) -> float | None:
    """The unit, in seconds, in which numbers agree with the lengths that the log's times give."""
    if seconds is None or not (both := (values > 0) & (seconds > 0)).any():
        return None
    ratio = np.median(seconds[both][:10_000] / values[both][:10_000])
    return next((size for size in (0.001, *SECONDS.values()) if 0.5 < ratio / size < 2), None)


def _written(column: Column, unit: str | None) -> Floats | None:
    """Lengths like 0:03:30 or 210 s. In 3:30, the heading or else `unit` says what the 3 is."""
    seconds = written_lengths(column)
    check_readable(column, seconds, "a length of time")
    two_parts = np.strings.count(column.cells, b":") == 1
    if not two_parts.any():
        return seconds
    heading = column.name.lower()
    in_minutes = "m:ss" in heading or unit_in(heading) == 60
    if "h:mm" in heading or (unit == "hour" and not in_minutes):
        return np.where(two_parts, 60 * seconds, seconds)
    mixed = (np.strings.count(column.cells, b":") == 2).any()
    return seconds if in_minutes or unit or mixed else None


def read_lengths(
    columns: Mapping[str, Column],
    implied: Mapping[str, Floats | None],
    line: Timeline,
    unit: str | None,
) -> dict[str, Floats | None]:
    """The seconds in each column of lengths, or else those `implied` by the log's times.

    A plain number's unit is in its heading, or is `unit`, or is the one that agrees with the
    implied lengths, or is that of arrival times that are plain numbers too.
    """
    present = {role: columns[role] for role in implied if role in columns}
    present = {role: column for role, column in present.items() if content(column) != "empty"}
    numbers = {r: c.numbers(lenient=True) for r, c in present.items() if content(c) == "number"}
    sizes = [_evident_size(values, implied[role]) for role, values in numbers.items()]
    plain = line.scale.size if line.scale and line.kind == "number" else None
    usual = SECONDS[unit] if unit else plain or next(filter(None, sizes), None)
    found = dict(implied)
    for role, column in present.items():
        if role in numbers:
            check_readable(column, numbers[role], "a number")
            size = unit_in(column.name) or usual
            seconds = None if size is None else np.minimum(numbers[role], 1e15) * size
        else:
            seconds = _written(column, unit)
        if seconds is None and implied[role] is None:
            raise column.fault(
                int((~column.blank).argmax()),
                "is ambiguous, as it shows no unit; give it with --duration-unit second, minute "
                "or hour (for 3:30, the unit of the 3)",
            )
        found[role] = implied[role] if seconds is None else seconds
    return found
