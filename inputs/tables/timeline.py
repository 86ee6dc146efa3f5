"""When each row of a table happened, from its columns of dates and times in any usual form."""

from dataclasses import dataclass, replace
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats
from ...models.errors import InputError, quoted
from ...models.scenarios.clock import SECONDS, Clock
from .columns import Column
from .durations import unit_seconds
from .moments import DAY, MONDAY, Moments, date_order, read_moments
from .roles import content
from .spellings import Kind, unit_in, words

_UNIX = float((np.datetime64("1970-01-01") - MONDAY).astype(int)) * DAY
_SERIAL = float((np.datetime64("1899-12-30") - MONDAY).astype(int)) * DAY
_UNITS = {seconds: name for name, seconds in SECONDS.items()}


@dataclass(frozen=True)
class Scale:
    """How a column of plain numbers becomes seconds: `origin` + number * `size`."""

    size: float
    origin: float = 0.0

    def seconds(self, values: Floats) -> Floats:
        """Numbers as seconds. A spreadsheet's fractions of a day are rounded to the second."""
        with np.errstate(over="ignore"):
            seconds = values * self.size
        return self.origin + (np.round(seconds) if self.origin == _SERIAL else seconds)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's time in seconds, NaN where it has none.

    By `kind`, seconds count from moments.MONDAY ("date"), from any Monday ("weekday"), from the
    midnight before a nameless day 0 ("clock"), or from t = 0 ("number"). Numbers without a
    `unit` stand as they are. `runs` holds each row's replication, where times restart with each.
    `own` is the time column alone, and `scale` and `order` say how to read others like it.
    `shift` holds the seconds that each time was moved by, to put it on another clock.
    """

    kind: Kind | Literal["number"]
    seconds: Floats
    own: Moments
    unit: str | None = None
    scale: Scale | None = None
    order: str | None = None
    runs: Floats | None = None
    notes: tuple[str, ...] = ()
    shift: Floats | float = 0.0

    def rows(self, kept: Bools) -> "Timeline":
        """The times and runs of some rows. `own` and `shift` stay whole."""
        runs = None if self.runs is None else self.runs[kept]
        return replace(self, seconds=self.seconds[kept], runs=runs)


def clock_text(seconds: float, weekly: bool) -> str:
    """A time of day, or of the week, as a scenario's `clock` holds it."""
    return Clock("second", seconds, weekly).label(0.0)


def _date_scale(column: Column, values: Floats) -> Scale | None:
    """The scale of numbers that can only be Unix times or spreadsheet dates."""
    if len(values) == 0:
        return None
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    for size in (1.0, 1e-3, 1e-6, 1e-9):
        if low * size >= 6e8 and high * size <= 4e9:
            return Scale(size, _UNIX)
    if 30_000 <= low <= high <= min(60_000, 1.1 * low) and unit_in(column.name) in (None, DAY):
        return Scale(DAY, _SERIAL)
    return None


def _compact_dates(column: Column, values: Floats) -> Moments | None:
    """Dates written as digits alone: 20240331, 202403310730, or 240331 in the order that fits."""
    text = column.as_text()
    digits = set(np.unique(np.strings.str_len(text.cells[~np.isnan(values)])).tolist())
    if digits and digits <= {8, 12, 14} and np.nanmin(values) >= 19e6:
        found = read_moments(text, lenient=True)
        return found if np.isnan(found.seconds[~np.isnan(values)]).mean() < 0.5 else None
    if digits != {6} or (values % 1 > 0).any():
        return None
    kinds, codes = np.unique(np.nan_to_num(values).astype(int), return_inverse=True)
    spelt = [f"{n // 10000:02}/{n // 100 % 100:02}/{n % 100:02}" if n else "" for n in kinds]
    slashed = replace(text, cells=np.array(spelt, "S")[codes])
    orders = [column.reading.dates] if column.reading.dates else ["ymd", "dmy", "mdy"]
    readings = {order: read_moments(slashed, lenient=True, order=order) for order in orders}
    faults = {order: np.isnan(found.seconds).sum() for order, found in readings.items()}
    best = [order for order in orders if faults[order] == min(faults.values())]
    if len(best) > 1:
        options = " or ".join(column.reading.option("dates", order) for order in best)
        raise column.fault(0, f"is an ambiguous date; settle its order with {options}")
    return readings[best[0]]


def _read_days(column: Column, lenient: bool) -> Moments | Floats:
    """A column of dates or weekdays; or else a number for each day or replication."""
    held = content(column)
    if held in ("date", "weekday"):
        return read_moments(column, lenient=lenient)
    if held == "number":
        values = column.numbers(lenient=lenient)
        if {"date", "day", "datum", "dt"} & set(words(column.name)):
            if dates := _compact_dates(column, values):
                return dates
            if scale := _date_scale(column, values[~np.isnan(values)]):
                return Moments("date", scale.seconds(values), timed=False)
    return np.where(column.blank, np.nan, column.labels()[0])


def _day_scale(column: Column, values: Floats, unit: str | None) -> Floats:
    """Numbers beside a date as seconds after midnight."""
    size, top = unit_in(column.name), np.nanmax(values, initial=0)
    whole = not (values % 1 > 0).any()
    if size is None and whole and 100 <= top <= 2400 and not (values % 100 >= 60).any():
        return values // 100 * 3600 + values % 100 * 60
    if size is None and unit is None and top < 1:
        return np.round(values * DAY)
    size = size or SECONDS.get(unit or "")
    if size is None:
        raise column.fault(
            0, "is not a clock time; write it like 07:30, or end its heading in its unit, as in (h)"
        )
    column.refuse((values < 0) | (values * size > DAY), "is not a time of day; check its unit")
    return values * size


def _numeric(column: Column, unit: str | None, lenient: bool, dated: bool) -> Timeline:
    values = column.numbers(lenient=lenient)
    known = values[~np.isnan(values)]
    if dated:
        own = Moments("clock", _day_scale(column, values, unit), timed=True)
        size = unit_in(column.name) or SECONDS.get(unit or "")
        return Timeline("clock", own.seconds, own, scale=Scale(size) if size else None)
    if len(known) and known.min() > 1e11 and (dates := _compact_dates(column, values)):
        return Timeline("date", dates.seconds, dates)
    if scale := _date_scale(column, known):
        own = Moments("date", scale.seconds(values), timed=True)
        meaning = "Unix times, in UTC" if scale.origin == _UNIX else "spreadsheet dates"
        note = f"The numbers in {quoted(column.name)} were read as {meaning}."
        return Timeline("date", own.seconds, own, scale=scale, notes=(note,))
    if not lenient:
        column.refuse(values < 0, "is before time 0; times count from 0")
    size = unit_in(column.name) or unit_seconds(unit)
    if unit is None and unit_in(column.name):
        unit = _UNITS.get(size, "second" if size < 1 else "day")
    own = Moments("clock", Scale(size).seconds(np.where(values < 0, np.nan, values)), timed=True)
    column.refuse(own.seconds > 1e15, "is past the limit of 1e15 for a time; check it")
    hours = set(words(column.name)) <= {"hour", "hr", "of", "day", "start"} and size == 3600
    of_day = hours and len(known) >= 6 and known.max() <= 24 and not (known % 1 > 0).any()
    return Timeline("clock" if of_day else "number", own.seconds, own, unit, Scale(size))


def _is_foreign(seconds: Floats, offsets: Floats, shown: Floats) -> bool:
    """Whether offsets differ by over an hour, or the opening hours keep to UTC and not to them."""
    if np.ptp(shown) > 3600:
        return True
    known = ~np.isnan(seconds)
    hours = [set(np.unique((seconds[known & (offsets == s)] - s) % DAY // 3600)) for s in shown]
    return 3 < len(hours[0]) < 24 and all(found == hours[0] for found in hours)


def _in_zone(line: Timeline, zone: str | None, in_utc: bool) -> Timeline:
    """Times on the local clock: as they are written, or moved from their offsets to `zone`."""
    offsets = line.own.offsets
    if (line.scale and line.scale.origin == _UNIX) or (in_utc and offsets is None):
        offsets = np.zeros(len(line.seconds))
    if zone is None:
        shown = np.unique(offsets[~np.isnan(offsets)]) if offsets is not None else np.empty(0)
        if offsets is not None and len(shown) > 1 and _is_foreign(line.seconds, offsets, shown):
            raise InputError(
                "its times are ambiguous, as their offsets from UTC do not seem to follow one "
                "local clock; name that clock with --timezone, as in Europe/Paris or UTC"
            )
        note = (
            "Times were taken as written for local clock time, whatever their Z or offset from "
            "UTC; --timezone ZONE converts them instead."
        )
        return replace(line, notes=(*line.notes, note)) if len(shown) else line
    if offsets is None or line.kind != "date":
        raise InputError(
            "its times show no date and offset from UTC to convert; leave out --timezone if they "
            "are local, or else add UTC to their heading"
        )
    try:
        local = ZoneInfo(zone)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(f"unknown timezone {quoted(zone)}; write it like Europe/Paris") from None
    instants = line.seconds - offsets
    quarters, codes = np.unique(np.nan_to_num(instants) // 900, return_inverse=True)
    stamps = pd.to_datetime(np.clip(quarters * 900 - _UNIX, -9e9, 9e9), unit="s", utc=True)
    ahead = (stamps.tz_convert(local).tz_localize(None) - stamps.tz_localize(None)).total_seconds()
    moved = np.where(np.isnan(offsets), line.seconds, instants + np.asarray(ahead)[codes])
    return replace(line, seconds=moved, shift=moved - line.seconds)


def _check_half_days(column: Column, seconds: Floats) -> None:
    """Refuse a 12-hour clock without AM and PM, where 12:30 is followed by 1:00."""
    hours = seconds // 3600
    if np.nanmin(hours, initial=1) >= 1 and np.nanmax(hours, initial=0) == 12:
        column.refuse(
            np.r_[False, (hours[:-1] == 12) & (hours[1:] == 1)],
            "is ambiguous after 12 o'clock; add AM and PM, or use the 24-hour clock",
        )


def read_timeline(
    time: Column,
    date: Column | None = None,
    *,
    unit: str | None = None,
    zone: str | None = None,
    lenient: bool = False,
) -> Timeline:
    """Join a column of times with its column of dates, weekdays or replications, if it has one.

    `unit` is that of plain numbers whose heading shows none. Unless `lenient`, a row without a
    readable time raises InputError.
    """
    if not lenient:
        time.refuse(time.blank, "stands where a time is needed; fill it in or remove the row")
    days = None if date is None else _read_days(date, lenient)
    if content(time) == "number":
        line = _numeric(time, unit, lenient, isinstance(days, Moments) and not _is_stamp(time))
    else:
        order = date_order(time)
        own = read_moments(time, lenient=lenient, order=order)
        line = Timeline(own.kind, own.seconds, own, order=order)
    if line.kind == "clock":
        _check_half_days(time, line.seconds)
    if date is not None and days is not None and line.kind in ("clock", "number"):
        starts = days.seconds if isinstance(days, Moments) else days
        if not lenient:
            # A spreadsheet's merged cell shows a date only in the first of its rows.
            date[:1].refuse(np.isnan(starts[:1]), "stands where a date is needed; fill it in")
            starts = np.asarray(pd.Series(starts).ffill(), np.float64)
        if isinstance(days, Moments):
            line = replace(line, kind=days.kind, seconds=starts // DAY * DAY + line.seconds)
        elif line.kind == "clock":
            line = replace(line, seconds=starts * DAY + line.seconds)
        else:
            seconds = np.where(np.isnan(starts), np.nan, line.seconds)
            line = replace(line, seconds=seconds, runs=starts)
    return _in_zone(line, zone, bool({"utc", "gmt"} & set(words(time.name))))


def _is_stamp(column: Column) -> bool:
    """Whether plain numbers are too large for a time of day, and so hold the date as well."""
    return bool(np.nanmin(column[:1000].numbers(lenient=True), initial=np.inf) > DAY)
