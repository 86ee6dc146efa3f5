"""Arrivals counted by interval, from a long table or from a grid of days and times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats
from ...models.errors import InputError, quoted
from ...models.rounding import significant
from ..tables.columns import Column, stacked
from ..tables.moments import DAY, MONDAY, WEEK
from ..tables.rate_tables import interval_lengths, per_seconds
from ..tables.roles import content, unassigned
from ..tables.table import Table
from ..tables.timeline import Timeline, read_timeline
from .arrival_columns import across
from .choices import Choices


@dataclass(frozen=True, eq=False)
class Counts:
    """The arrivals in the intervals that start at `line.seconds`; NaN where a cell is blank.

    `whole` is False for means or rates, which say nothing of Poisson variation.
    """

    line: Timeline
    lengths: Floats
    values: Floats
    whole: bool
    time: Column


def grid_columns(table: Table) -> tuple[dict[str, Column], list[int]]:
    """A grid of days and times as the columns of a long table, and the columns that it took."""
    indices = across(table)
    taken = {str(index): index for index in indices}
    top = table.header(indices)
    if content(top) == "clock":
        sides = unassigned(table, taken, "date")
        sides = sides or unassigned(table, taken, "weekday", "text", "number")
    else:
        sides = unassigned(table, taken, "clock") or unassigned(table, taken, "number")
    if not sides:
        raise InputError("its header holds times or days, but no column holds the other; add it")
    side, *cells = table.load([sides[0], *indices])
    down = side[np.repeat(np.arange(len(side)), len(top))]
    along = top[np.tile(np.arange(len(top)), len(side))]
    time, date = (along, down) if content(top) == "clock" else (down, along)
    return {"time": time, "date": date, "count": stacked(cells)}, [sides[0], *indices]


def _even_length(line: Timeline, time: Column) -> float:
    """The spacing of the starts, all of which must lie on one grid."""
    starts = np.unique(line.seconds)
    if len(starts) < 2:
        raise InputError("one time shows no interval; add rows, or write it like 07:00-07:30")
    gaps = np.diff(starts)
    steps, sizes = np.unique([significant(gap, 9) for gap in gaps[:100_000]], return_counts=True)
    # Where most intervals are absent, many gaps are about as common as a single step.
    usual = float(steps[np.argmax(sizes >= sizes.max() / 10 if len(steps) > 5 else sizes)])
    offsets = line.seconds - starts[np.abs(gaps - usual).argmin()]
    time.refuse(
        np.abs(offsets / usual - np.round(offsets / usual)) > 1e-3,
        "is off the even spacing of the other times; fix it, add a column of ends, or say "
        "--column count= if each row is one arrival",
    )
    return usual


def _clocks_went_back(line: Timeline) -> Bools:
    """The second pass through an hour that local times repeat, early on a Sunday of autumn."""
    again = pd.Series(line.seconds).duplicated().to_numpy()
    seconds = line.seconds[again]
    months = (MONDAY + (seconds // DAY).astype(int)).astype("datetime64[M]").astype(int) % 12 + 1
    early = np.isin(seconds % WEEK // 3600 - 6 * 24, (1, 2, 3)) & np.isin(months, (4, 10, 11))
    return again & early.all()


def _keys(line: Timeline) -> pd.MultiIndex:
    """What tells intervals apart: the run, the local time, and which clock that is on."""
    runs = np.zeros(len(line.seconds)) if line.runs is None else line.runs
    ahead = line.shift + (runs if line.own.offsets is None else np.nan_to_num(line.own.offsets))
    if line.kind == "date" and line.own.offsets is None and not ahead.any():
        ahead = _clocks_went_back(line).astype(float)
    return pd.MultiIndex.from_arrays([runs, line.seconds, ahead])


def read_counts(columns: Mapping[str, Column], choices: Choices) -> Counts:
    """Read `time`, `count` or `rate`, and perhaps `date` and `end`."""
    time, column = columns["time"], columns.get("count") or columns["rate"]
    line = read_timeline(time, columns.get("date"), unit=choices.unit, zone=choices.timezone)
    if line.kind != "number":
        line = replace(line, seconds=np.round(line.seconds))
    values = replace(column, counts="count" in columns).numbers()
    column.refuse(values < 0, "is negative; it must be 0 or more, or empty if unobserved")
    column.refuse(values > 1e12, "is past the limit of 1e12 for a count; check it")
    if np.isnan(values).all():
        raise InputError(f"the column {quoted(column.name)} is empty; fill it, or name another")
    lengths = interval_lengths(line.seconds - line.shift, line, columns.get("end"))
    if lengths is None:
        lengths = np.full(len(time), _even_length(line, time))
    whole = "count" in columns and not (values % 1 > 0).any()
    if "count" not in columns:
        values = values * lengths / _rate_unit(column, line)
    elif 0 < np.mean(values % 1 > 0) < 0.5 and np.ptp(line.seconds) >= DAY:
        column.refuse(values % 1 > 0, "is not a whole count, as most are; round it")
    keys = _keys(line)
    if choices.repeats == "sum":
        sums = pd.Series(values).groupby(keys.factorize()[0]).sum(min_count=1)
        first = ~keys.duplicated()
        return Counts(line.rows(first), lengths[first], np.asarray(sums), whole, time[first])
    lacking = "dates with --column date" if line.own.timed else "times with --column time"
    time.refuse(
        keys.duplicated(),
        f"repeats an earlier row's interval; remove it, name the {lacking}=NAME, "
        "or add such rows up with --repeats sum",
    )
    return Counts(line, lengths, values, whole, time)


def _rate_unit(rates: Column, line: Timeline) -> float:
    """The seconds that a rate is for: as its heading says, or else an hour or the times' unit."""
    if line.kind != "number" or line.scale is None:
        return per_seconds(rates.name) or 3600.0
    # Times without a unit are not seconds, so they are taken to be in the unit of the rates.
    return (per_seconds(rates.name) if line.unit else None) or line.scale.size
