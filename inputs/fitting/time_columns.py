"""Which columns say when each row happened, and whether their times are those of intervals."""

import re
from collections.abc import Mapping

import numpy as np

from ...models.errors import InputError
from ..tables.moments import DAY
from ..tables.roles import absent, content, load_roles, unassigned
from ..tables.table import Table
from ..tables.timeline import Timeline
from .choices import Choices
from .clocks import TIME_ROLES, timeline_of
from .logs import resolution
from .lookalikes import (
    HOUR,
    called,
    fill,
    is_called,
    lookalikes,
)

SERVICE = r"(ser|svc|serv|service|talk|handle|handling|treatment|processing)"


def _is_sorted(table: Table, index: int) -> bool:
    return bool((np.diff(table.sample(index).numbers(lenient=True)) >= 0).all())


def _evident_time(table: Table, found: dict[str, int]) -> int | None:
    """The column of times where no heading names it, taken from another role if need be."""
    if "start" in found:
        rivals = unassigned(table, found, content(table.sample(found["start"])))
        of_service = re.search(f"(?i){SERVICE}|answer|connect", table.names[found["start"]])
        return None if of_service and rivals else found.pop("start")
    lengths = lookalikes(table, found, "service")
    if clocks := [i for i in unassigned(table, found, "clock") if i not in lengths]:
        return clocks[0] if len(clocks) == 1 else None
    if (hour := called(table, found, HOUR)) is not None:
        return hour
    if "date" in found:
        return found.pop("date")
    if dates := unassigned(table, found, "date", "weekday"):
        return dates[0] if len(dates) == 1 else None
    numbers = unassigned(table, found, "number") if len(table.names) <= 2 else []
    return numbers[0] if numbers and _is_sorted(table, numbers[0]) else None


def _splits_days(table: Table, dates: int, days: int) -> bool:
    """Whether several dates share a day, as they do a weekday, and each has only one."""
    date, day = (column.labels()[0] for column in table.load([dates, days]))
    pairs = len(np.unique(date * (day.max() + 1) + day))
    return bool(day.max() < date.max() and pairs <= 1.05 * (date.max() + 1))


def find_time(table: Table, found: dict[str, int], given: Mapping[str, str]) -> None:
    """Fill in the time and the date where no heading names them but their contents do."""
    if "time" not in found:
        if (index := _evident_time(table, found)) is None:
            raise absent(table, "time", "the arrival times or the intervals' starts")
        found["time"] = index
    time = table.sample(found["time"])
    hour = called(table, found, HOUR)
    if hour is not None and content(time) == "date" and not given.keys() & {"time", "date"}:
        texts = time[~time.blank].as_text().cells
        if not any(re.search(rb"(?<!\d)(?!00?:00)\d\d?[:h]\d\d", text) for text in texts):
            found["date"], found["time"], time = found["time"], hour, table.sample(hour)
    if content(time) not in ("clock", "number"):
        return
    if is_called(time.name, HOUR) and content(time) == "number":
        fill(found, "minute", called(table, found, "minute|min|mm"))
    dates = unassigned(table, found, "date") or unassigned(table, found, "weekday")
    if "date" not in found:
        if len(dates) > 1:
            raise absent(table, "date", "the date")
        fill(found, "date", dates[0] if dates else None)
    elif content(day := table.sample(found["date"])) != "date":
        finer = (i for i in dates if "date" not in given and _splits_days(table, i, found["date"]))
        if (index := next(finer, None)) is not None:
            found["date"] = index
        elif is_called(day.name, "day") and content(day) == "number":
            fill(found, "month", called(table, found, "month|mnth|mon"))
            fill(found, "year", called(table, found, "year|yr") if "month" in found else None)


def first_times(table: Table, found: Mapping[str, int], choices: Choices) -> Timeline:
    """The times of the first rows, or of all."""
    timing = {role: found[role] for role in (*TIME_ROLES, "start", "end", "quit") if role in found}
    try:
        return timeline_of({role: table.sample(i) for role, i in timing.items()}, choices)
    except InputError:
        # The first rows may leave the order of day and month open where later ones settle it.
        return timeline_of(load_roles(table, timing), choices)


def is_regular(line: Timeline, roles: int) -> bool:
    """Whether the first times are evenly spaced and distinct, as those of arrivals are not."""
    seconds = line.seconds[~np.isnan(line.seconds)][:2000]
    gaps = np.round(np.diff(np.unique(seconds)), 6)
    if len(gaps) == 0 or line.own.lengths is not None:
        return line.own.lengths is not None
    steps, sizes = np.unique(gaps, return_counts=True)
    repeats = np.unique(seconds, return_counts=True)[1]
    if np.mean(repeats == np.median(repeats)) <= 0.9:
        return False
    spaced = sizes.max() >= max(2, 0.75 * len(gaps))
    if line.kind == "number":
        return bool(spaced)
    on_marks = roles <= 3 and not (seconds % 300).any()
    return bool((spaced and steps[0] >= 60) or on_marks)


def is_tally(table: Table, found: Mapping[str, int], line: Timeline) -> bool:
    """Whether rows often fill neighbouring steps of time but never one twice, as arrivals would.

    With long steps, it is enough that they do so for each value of a column, such as a site.
    """
    size = min(len(line.seconds), len(table.sample(found["time"])))
    known = np.flatnonzero(~np.isnan(line.seconds[:size]))
    seconds = line.seconds[known]
    if len(known) < 20 or (step := resolution(seconds)) < 1:
        return False
    step = max(step, np.diff(np.unique(seconds)).min(initial=DAY))
    keys = unassigned(table, found, "text", "number") if step >= 300 else []
    for key in (np.zeros(size), *(table.sample(i).labels()[0] for i in keys)):
        gaps = np.diff(np.sort(key[known] * 1e9 + np.round((seconds - seconds.min()) / step)))
        if (gaps == 1).sum() >= max(15, 30 * (gaps == 0).sum(), 0.05 * len(gaps)):
            return True
    return False
