"""Columns of dates, clock times and lengths of time, as seconds."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.rates.schedules import WEEKDAYS
from .columns import Cells, Column, characters, distinct
from .durations import written_seconds
from .spellings import MONTHS, Kind, kind_of, moment

DAY = 86400.0
WEEK = 7 * DAY
MONDAY = np.datetime64("1970-01-05")
"""Dates are counted from here, so that a date's remainder by a week gives its weekday."""

_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class Moments:
    """Times as written, in seconds from MONDAY, from any Monday or from midnight, by `kind`.

    Blank cells are NaN. `lengths` holds the length of a range such as 6AM-7AM, and `offsets`
    the seconds ahead of UTC; each is None if no cell has one. `timed` says that some cell shows
    a time of day.
    """

    kind: Kind
    seconds: Floats
    timed: bool
    lengths: Floats | None = None
    offsets: Floats | None = None


class _Parts:
    """The numbers in cells of one shape, by the names of the groups that the shape matched."""

    def __init__(self, column: Column, positions: Ints, match: re.Match[str]) -> None:
        self.text = {name: text for name, text in match.groupdict().items() if text is not None}
        self._bytes, self._match = characters(column.cells[positions]), match

    def __getitem__(self, name: str) -> Ints:
        value = np.zeros(len(self._bytes), np.int64)
        for position in range(*self._match.span(name)) if name in self.text else ():
            value = 10 * value + (self._bytes[:, position] - ord("0"))
        return value

    def clock(self, n: str = "", half: str | None = None) -> Floats:
        """Seconds after midnight, NaN where there is no such time."""
        hour, minute, second = self["h" + n], self["i" + n], self["s" + n]
        half = self.text.get("half" + n, half)
        sound = (minute < 60) & (second <= 60) & (hour <= (12 if half else 24))
        if half:
            hour = hour % 12 + 12 * (half == "p")
        fraction = self["f" + n] / 10 ** len(self.text.get("f" + n, ""))
        seconds = 3600 * hour + 60 * minute + second + fraction
        return np.where(sound & (seconds <= DAY), seconds, np.nan)

    def span(self) -> tuple[Floats, Floats]:
        """The start and the length of a range. In 11-1pm, the start is the nearer 11 o'clock."""
        start, end = self.clock(), self.clock("2")
        if "half2" in self.text and "half" not in self.text:
            start = (end - (end - self.clock(half="a")) % (DAY / 2)) % DAY
        length = DAY - (start - end) % DAY
        # 07:00-07:29 and 07:00:00-07:29:59 name the last minute or second inside the interval.
        last = np.where(length % 60 == 59, 1, np.where(length % 300 == 240, 60, 0))
        return start, length + np.where(end % 300 == 0, 0, last)

    def days(self, order: str) -> Floats:
        """Days from MONDAY, NaN where there is no such date."""
        names = dict(zip(order, "abc", strict=True)) if "a" in self.text else {}
        year, month, day = (self[names.get(part, part)] for part in "ymd")
        if len(self.text[names.get("y", "y")]) <= 2:
            year = year + np.where(year < 69, 2000, 1900)
        if "month" in self.text:
            month = month + MONTHS.index(self.text["month"][:3]) + 1
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        dates: Cells = months.astype("datetime64[D]") + (day - 1)
        sound = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
        return np.where(sound, (dates - MONDAY).astype(float), np.nan)


def _groups(column: Column) -> list[tuple[Ints, re.Match[str]]]:
    """Blocks of positions whose cells share a shape that spells a moment, with its match."""
    codes, shapes = column.shapes
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(shapes)))
    groups = []
    for shape, begin, end in zip(shapes, np.r_[0, ends[:-1]], ends, strict=True):
        if match := moment(shape):
            groups += [(order[i : min(i + _BLOCK, end)], match) for i in range(begin, end, _BLOCK)]
    return groups


def date_order(column: Column) -> str | None:
    """Whether dates like 03/04/2024 are dmy or mdy, if a day above 12 or a dotted date shows it."""
    if column.reading.dates or not column.is_text:
        return column.reading.dates
    votes = {"dmy": 0, "mdy": 0}
    dotted = False
    for positions, match in _groups(column):
        if "a" in match.groupdict():
            parts = _Parts(column, positions, match)
            votes["dmy"] += int((parts["a"] > 12).sum())
            votes["mdy"] += int((parts["b"] > 12).sum())
            dotted |= match["mark"] == "."
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return "dmy" if dotted else None


def _check_order(column: Column, positions: Ints, parts: _Parts, order: str | None) -> None:
    if "a" not in parts.text or column.reading.dates:
        return
    orders = ["dmy", "mdy"] if order is None else []
    if parts.text["mark"] == "-" and len(parts.text["c"]) == 2:
        orders = ["dmy", "mdy", "ymd"]
    if orders:
        options = " or ".join(column.reading.option("dates", choice) for choice in orders)
        problem = f"is ambiguous, as the day or the month may come first; settle it with {options}"
        raise column.fault(positions[0], problem)


def read_moments(column: Column, *, lenient: bool = False, order: str | None = None) -> Moments:
    """Read a column of dates, weekdays or clock times; `order` is that of its table's dates.

    A cell that is none of these, or of another kind than most, raises InputError or, if
    `lenient`, is NaN. Dates whose order of day and month cannot be told always raise it.
    """
    column = column.as_text()
    groups, order = _groups(column), order or date_order(column)
    sizes: dict[Kind, int] = {"clock": 0, "date": 0, "weekday": 0}
    for positions, match in groups:
        sizes[kind_of(match)] += len(positions)
    kind = max(sizes, key=sizes.__getitem__)
    seconds, timed = np.full(len(column), np.nan), False
    extras: dict[str, Floats] = defaultdict(lambda: np.full(len(column), np.nan))
    for positions, match in groups:
        if kind_of(match) != kind:
            continue
        parts = _Parts(column, positions, match)
        _check_order(column, positions, parts, order)
        timed |= "h" in parts.text
        if "h2" in parts.text:
            clock, extras["lengths"][positions] = parts.span()
            clock[np.isnan(extras["lengths"][positions])] = np.nan
        else:
            clock = parts.clock()
        if "utc" in parts.text or "sign" in parts.text:
            ahead = 3600 * parts["zh"] + 60 * parts["zm"]
            extras["offsets"][positions] = -ahead if parts.text.get("sign") == "-" else ahead
        if kind == "weekday":
            clock += DAY * WEEKDAYS.index(parts.text["weekday"].title())
        seconds[positions] = clock + (DAY * parts.days(order or "dmy") if kind == "date" else 0)
    if not lenient:
        column.refuse(
            np.isnan(seconds) & ~column.blank,
            "is not a date or time like the others; write it like 2024-03-31 07:30 or 07:30",
        )
    return Moments(kind, seconds, timed, extras.get("lengths"), extras.get("offsets"))


def written_lengths(column: Column) -> Floats:
    """The seconds in cells like 0:03:30, 3:30 or 210 s; NaN in all others."""
    codes, first = distinct(column.cells)
    return np.array([written_seconds(column.text(i)) for i in first], float)[codes]


def date_label(seconds: float) -> str:
    """The ISO date of a moment of the kind "date"."""
    return str(MONDAY + int(seconds // DAY))
