"""A table of rates, or of servers, as the steps of a scenario."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError, LimitError, check_keys, located, quoted
from ...models.formulas.spellings import UNIT_WORDS
from ...models.rates.forms import MAX_CELLS
from ...models.scenarios.clock import Clock, as_unit
from .columns import Column
from .durations import as_duration, unit_seconds, written_seconds
from .moments import DAY, WEEK, read_moments
from .reading import Reading
from .roles import TIMES, Role, absent, assign, content, load_roles, unassigned
from .spellings import words
from .table import Table, open_table
from .timeline import Timeline, clock_text, read_timeline

KEYS = ("file", "column", "time", "period", "per", "sheet", "decimal", "dates", "encoding")

COUNTED = r"calls|counts?|arrivals|volume|offered|contacts|customers|patients|visits|tickets"
DATE = Role(
    (r"(call |arrival |start )?(date|datum)", r"day|day (no|number|index)", r"weekday|day of week"),
    (*TIMES, "text"),
)
_TIME = Role(
    (
        r"t|time|date ?time|time ?stamp",
        r"start|from|(start|begin) (time|hour)|(interval|period) start",
        r"period|interval|slot|hour|hr|minute|second|clock|(time|hour) of day|(time )?(slot|band)",
    ),
    TIMES,
)
_END = Role((r"end|to|until|end (time|hour)|(interval|period) end",), TIMES)
RATE = Role(
    (r"((mean|average|avg) )?(arrivals? )?(rate|lambda|intensity)( per)?", r".* (rate|per)")
)
_SERVERS = Role((r"(.* )?(servers|agents|staff|staffing|capacity)",))


@dataclass(frozen=True)
class RateTable:
    """`spec` holds `steps` and perhaps `period`, in `unit`, with t = 0 at `clock`.

    `end` is where the table's last row stops, if the table shows that.
    """

    spec: dict[str, object]
    unit: str | None
    clock: str | None
    end: float | None = None


def per_seconds(heading: str) -> float | None:
    """The length of time in a heading like "calls per hour", "rate (1/min)" or "per 15 min"."""
    found = words(heading)
    if "hourly" in found:
        return 3600.0
    if not found or not ("per" in found or "/" in heading or "rate" in found):
        return None
    if "per" in found and (length := written_seconds(" ".join(found[found.index("per") + 1 :]))):
        return length
    return UNIT_WORDS.get(found[-1])


def interval_lengths(starts: Floats, line: Timeline, end: Column | None) -> Floats | None:
    """Each row's length where the table writes it, as a range or in a column of ends."""
    if end is None:
        lengths = line.own.lengths
        return None if lengths is None or np.isnan(lengths).any() else lengths
    if content(end) == "number" and line.scale:
        lengths = line.scale.origin + end.filled() * line.scale.size - starts
    else:
        ends = read_moments(end, order=line.order)
        if ends.offsets is not None and line.own.offsets is not None:
            starts = starts + np.nan_to_num(ends.offsets - line.own.offsets)
        lengths = DAY - (starts - ends.seconds) % DAY
    end.refuse(~(lengths > 0), "is not a time after the row's start; fix it")
    return lengths


def _phases(line: Timeline, time: Column, cycle: float | None) -> Floats:
    """Seconds from the first row, which must rise."""
    phases = line.seconds - (0 if line.kind == "number" else line.seconds[0])
    if cycle:
        phases = phases % cycle
    time.refuse(
        np.r_[False, np.diff(phases) <= 0],
        "does not follow the row above; times must rise, and stay within one cycle",
    )
    if phases[0] != 0:
        raise time.fault(0, "is the first time; add a row for t = 0")
    return phases


def _ends(starts: Floats, lengths: Floats | None, line: Timeline, cycle: float | None) -> Floats:
    """Where each row stops. The last of rows an hour or less apart lasts as long as the others."""
    if lengths is not None:
        return starts + lengths
    gaps = np.diff(starts)
    regular = len(gaps) > 0 and np.mean(gaps == gaps[-1]) > 0.5
    if line.kind != "number" and regular and (gaps[-1] <= 3600 or line.kind == "date"):
        return np.r_[starts[1:], min(starts[-1] + gaps[-1], cycle or np.inf)]
    return np.r_[starts[1:], cycle or np.inf]


def _per(
    per: object, values: Column, line: Timeline, lengths: Floats, size: float, unit: str | None
) -> Floats | float:
    """The seconds that each value is a count for; `size` is the seconds in the scenario's unit."""
    if per == "interval":
        if len(lengths) == 1 and np.isinf(lengths[0]):
            raise InputError("one row shows no interval; add the time at which it ends")
        return np.where(np.isinf(lengths), np.r_[np.inf, lengths[:-1]], lengths)
    if per is not None:
        with located("per"):
            length = as_duration(f"1{per}" if str(per) in UNIT_WORDS else per, unit) * size
            if length == 0:
                raise InputError("give a length of time above zero")
            return length
    if shown := per_seconds(values.name):
        return shown if unit else 1.0
    name = " ".join(words(values.name))
    is_rate = any(re.fullmatch(pattern, name) for pattern in RATE.patterns)
    is_count = not is_rate and re.search(rf"\b({COUNTED})\b", name) is not None
    if is_count and line.kind != "number":
        return _per("interval", values, line, lengths, size, unit)
    if line.kind == "number":
        evident = line.scale is not None and line.scale.size == size and not is_count
    else:
        evident = is_rate and unit == "hour"
    if evident or np.allclose(lengths[np.isfinite(lengths)], size):
        return size
    remedy = "end that heading in, say, 'per hour'"
    if values.reading.keys:
        example = "1" if unit is None else '"hour"'
        remedy = f'give it as in per = {example}, or per = "interval" for counts in each row'
    raise InputError(
        f"it is ambiguous what length of time the values under {quoted(values.name)} are for; "
        + remedy
    )


def _rotated(steps: list[list[float]], shift: float, cycle: float) -> list[list[float]]:
    """Steps on a cycle, with the time `shift` as the new 0."""
    holding = [value for time, value in steps if time <= shift][-1]
    moved = {0.0: holding} | {(time - shift) % cycle: value for time, value in steps}
    return [list(step) for step in sorted(moved.items())]


def _steps(
    time: Column, starts: Floats, ends: Floats, values: Floats, last: float
) -> list[list[float]]:
    """The rows as steps, with 0 wherever no row holds before `last`."""
    following = np.r_[starts[1:], last]
    slack = 1e-9 * np.maximum(1.0, starts)
    time.refuse(ends > following + slack, "runs into the next row or cycle; make them meet")
    gaps = ends < following - slack
    pairs = [*zip(starts, values, strict=True), *((end, 0.0) for end in ends[gaps])]
    return [[float(time), float(value)] for time, value in sorted(pairs)]


def rate_steps(
    columns: Mapping[str, Column],
    unit: str | None,
    clock: str | None = None,
    *,
    period: object = None,
    per: object = None,
    servers: bool = False,
) -> RateTable:
    """Turn the columns `time`, `rate` and perhaps `date` and `end` into steps."""
    time, column = columns["time"], columns["rate"]
    if len(time) > MAX_CELLS:
        raise LimitError(f"it is past the limit of {MAX_CELLS:,} steps; use longer intervals")
    line = read_timeline(time, columns.get("date"), unit=unit)
    if line.runs is not None:
        raise InputError("it holds several days or runs; `queuebounds fit` makes one rate of them")
    if line.kind != "number":
        line = replace(line, seconds=np.round(line.seconds))
    values = column.filled()
    column.refuse(values < 0, "is negative; it must be 0 or more")
    if servers:
        column.refuse(values % 1 != 0, "is not a whole number of servers; round it")
    unit = unit or (line.unit if line.kind == "number" else "hour")
    size = unit_seconds(unit)
    cycle = {"clock": DAY, "weekday": WEEK}.get(line.kind)
    starts = _phases(line, time, cycle)
    if period is not None:
        with located("period"):
            cycle = None if period == "none" else as_duration(period, unit) * size
            if cycle is not None and cycle <= starts[-1]:
                raise InputError(f"it must be later than the last row, t = {starts[-1] / size:g}")
    ends = _ends(starts, interval_lengths(line.seconds, line, columns.get("end")), line, cycle)
    if not servers:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            values = values * (size / _per(per, column, line, ends - starts, size, unit))
    steps = _steps(time, starts, ends, values, cycle or np.inf)
    if line.kind != "number":
        weekly = line.kind == "weekday" or (line.kind == "date" and starts[-1] >= DAY)
        origin = line.seconds[0] % (WEEK if weekly else DAY)
        clock = clock or clock_text(origin, weekly)
        steps = _aligned(steps, origin, Clock.read(clock, unit or "hour"), weekly, cycle)
    spec: dict[str, object] = {"steps": [[start / size, value] for start, value in steps]}
    spec |= {"period": cycle / size} if cycle else {}
    return RateTable(spec, unit, clock, float(ends[-1] / size) if np.isfinite(ends[-1]) else None)


def _aligned(
    steps: list[list[float]], origin: float, clock: Clock, weekly: bool, cycle: float | None
) -> list[list[float]]:
    """Steps that start at `origin`, moved to start at the scenario's clock time."""
    shift = (clock.origin - origin) % (WEEK if weekly and clock.weekly else DAY)
    if shift and cycle not in (DAY, WEEK):
        raise InputError(
            f"it starts at {clock_text(origin, weekly)} and does not repeat daily, but the "
            f"scenario's clock starts at {clock.label(0)}; make the two agree"
        )
    return _rotated(steps, shift, cycle) if shift and cycle else steps


def _find_columns(table: Table, spec: Mapping[str, object], servers: bool) -> dict[str, int]:
    given = {role: spec[key] for role, key in (("time", "time"), ("rate", "column")) if key in spec}
    roles = {"time": _TIME, "date": DATE, "end": _END, "rate": _SERVERS if servers else RATE}
    found = assign(table, roles, given)
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    if "time" not in found:
        times = unassigned(table, found, "date", "weekday", "clock")
        numbers = unassigned(table, found, "number")
        if len(times) != 1 and (times or len(numbers) != 2 - ("rate" in found)):
            raise absent(table, "time", "the times")
        found["time"] = (times or numbers)[0]
    if "rate" not in found:
        numbers = unassigned(table, found, "number")
        if len(numbers) != 1:
            raise absent(table, "rate", "the servers" if servers else "the rates")
        found["rate"] = numbers[0]
    return found


def read_rate_table(
    spec: Mapping[str, Any],
    folder: Path,
    unit: str | None,
    clock: str | None = None,
    *,
    servers: bool = False,
) -> RateTable:
    """Read the table that `{ file = ... }` names, relative to `folder`.

    `unit` and `clock` are the scenario's; where it has none, a table of clock times counts in
    hours from its first row. With `servers`, values are levels, which no unit changes.
    """
    check_keys(spec, KEYS, ("file",))
    if not isinstance(spec["file"], str | os.PathLike):
        raise InputError(f"file: {quoted(spec['file'])} is not a path; put it in quotation marks")
    with located("unit"):
        unit = None if unit is None else as_unit(unit)
    options = {key: spec.get(key) for key in ("sheet", "encoding", "decimal", "dates")}
    with located(os.fspath(spec["file"])):
        table = open_table(folder / spec["file"], Reading(**options, keys=True))
        columns = load_roles(table, _find_columns(table, spec, servers))
        period, per = spec.get("period"), spec.get("per")
        return rate_steps(columns, unit, clock, period=period, per=per, servers=servers)
