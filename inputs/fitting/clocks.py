"""Dates and times of day that a table splits over columns, or writes as bare digits."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from ...models.arrays import Bools, Floats
from ...models.errors import InputError, quoted
from ..tables.columns import Cells, Column, distinct
from ..tables.roles import content
from ..tables.spellings import unit_in
from ..tables.timeline import Timeline, read_timeline
from .choices import Choices
from .lookalikes import HOUR, is_called, says

TIME_ROLES = ("time", "date", "year", "month", "minute")
_TIMES = ("time", "start", "end", "quit")
_ENOUGH = 16
"""So many plain numbers would all end in 00 to 59 with a chance of 0.6^16, or 3 in 10,000."""


def _joined(parts: list[Column], mark: bytes) -> Column:
    texts = [part.as_text().cells for part in parts]
    cells: list[Cells] = [  # NumPy 2.0's zfill would cut a year down to two digits
        np.where(np.strings.str_len(x) == 1, np.strings.add(b"0", x), x) for x in texts
    ]
    text = reduce(lambda left, right: left + mark + right, cells)
    blank = np.any([part.blank for part in parts], axis=0)
    name = ", ".join(part.name for part in parts)
    return replace(parts[0], name=name, cells=np.where(blank, b"", text))


def _is_clock(digits: Floats) -> Bools:
    """Which numbers spell a time as hhmmss."""
    parts = (digits % 1 == 0) & (digits % 100 < 60) & (digits // 100 % 100 < 60)
    return parts & (digits >= 0) & (digits <= 240_000)


def _spelt(column: Column, factor: int) -> Column:
    """Numbers that `factor` makes hhmmss, written as clock times."""
    codes, first = distinct(column.cells)
    digits = np.round(column[first].numbers(lenient=True).clip(-1, 1e9) * factor, 6)
    texts = [
        f"{n // 10_000:02.0f}:{n // 100 % 100:02.0f}:{n % 100:02.0f}" if good else column.text(i)
        for i, n, good in zip(first, digits, _is_clock(digits), strict=True)
    ]
    return replace(column, cells=np.array([text.encode() for text in texts])[codes])


def _clock_factor(times: list[Column], dated: bool, choices: Choices) -> int | None:
    """What makes hhmmss of times like 8 or 8.50, 850 or 85000; None if they are plain numbers."""
    time, step = times[0], len(times[0]) // 5000 + 1
    values = np.concatenate([column[::step].numbers(lenient=True) for column in times])
    values = values[~np.isnan(values)].clip(-1, 1e9)
    if len(values) == 0:
        return None
    top = np.quantile(values, 0.99, method="higher")
    factor = 10_000 if top <= 24 else 100 if top <= 2400 else 1
    sound = _is_clock(np.round(values * factor, 6))
    told = choices.times == "clock" or says(time.name, "hhmm|hhmmss|hmm")
    hourly = is_called(time.name, HOUR)
    if told and top <= 240_000:
        return factor
    labelled = is_called(time.name, "date|day") or unit_in(time.name)
    if sound.mean() < 0.98 or (labelled and not (hourly and factor == 100)):
        return None
    # Beside a date, 850 can only be a time of day, and so can 8 under the heading "Stunde".
    if dated and top >= 100 and factor == 100:
        return factor
    if hourly and factor == 10_000 and not (values % 1).any():
        return factor
    # Round numbers and those within one hour (or run of spreadsheet dates) show nothing.
    kinds = np.unique(values[sound])
    telling = kinds[np.round(kinds * factor) // 100 % 25 > 0]
    hours = np.unique(telling * factor // 10_000, return_counts=True)[1]
    padded = any(re.fullmatch(r"0\d\d\d(\d\d)?", time.text(i)) for i in range(min(len(time), 2000)))
    if hours.sum() - hours.max(initial=0) >= _ENOUGH or padded:
        return factor
    even = len(times) == 1 and len(np.unique(np.diff(kinds))) <= 1
    early = (time[::step].numbers(lenient=True) < 100).any()
    small = factor == 100 and len(telling) > 0 and not even and not early
    if small or (dated and factor != 100 and top > 1 and not choices.unit):
        raise time.fault(
            int((~time.blank).argmax()),
            "is ambiguous, as times may be written like 850 for 08:50; settle it with "
            "--times clock, or --times number and their --unit",
        )
    return None


def with_clocks(
    columns: Mapping[str, Column], choices: Choices
) -> tuple[dict[str, Column], list[str]]:
    """The columns with dates and times spelt out, and a note if digits were read as a clock."""
    found = dict(columns)
    if "month" in found:
        parts = [found.pop(role) for role in ("year", "month", "date") if role in found]
        # Without a full year they only tell the days apart.
        dated = len(parts) == 3 and len(parts[0].text(0)) == 4
        found["date"] = _joined(parts, b"-" if dated else b"|")
    if "minute" in found:
        found["time"] = _joined([found["time"], found.pop("minute")], b":")
    roles = [role for role in _TIMES if role in found and content(found[role]) == "number"]
    if "time" not in roles or choices.times == "number":
        return found, []
    date = found.get("date")
    dated = date is not None and (content(date) in ("date", "weekday") or says(date.name, "date"))
    factor = _clock_factor([found[role] for role in roles], dated, choices)
    if factor is None:
        if choices.times == "clock":
            raise InputError("its times are too large for clock times; leave out --times")
        return found, []
    time, row = found["time"], int((~found["time"].blank).argmax())
    found |= {role: _spelt(found[role], factor) for role in roles}
    note = (
        f"The numbers in {quoted(time.name)} were read as clock times, {time.text(row)} as "
        f"{found['time'].text(row).removesuffix(':00')}"
    )
    return found, [note + ("." if dated or choices.times else "; --times number says otherwise.")]


def timeline_of(columns: Mapping[str, Column], choices: Choices) -> Timeline:
    """When each row happened, NaN where that cannot be read."""
    found, _ = with_clocks(columns, choices)
    time, date = found["time"], found.get("date")
    return read_timeline(time, date, unit=choices.unit, zone=choices.timezone, lenient=True)
