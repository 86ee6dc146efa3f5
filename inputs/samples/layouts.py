"""Another simulator's output, in any usual layout, as states on a grid of times."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...models.arrays import Floats, Ints
from ...models.errors import InputError, located, quoted
from ...models.scenarios.scenario import Scenario
from ..tables.columns import Column, stacked
from ..tables.reading import Reading, check_choice
from ..tables.roles import Role, absent, assign, load_roles, unassigned
from ..tables.spellings import cell_text
from ..tables.table import Table, TableLike, open_table, source_name
from .paths import Samples, Stays, check_size, read_grid, read_states
from .wide import COLUMNS, ROWS, on_scenario_grid, read_wide

SamplesLike = TableLike | np.ndarray | Sequence[Sequence[float]]

LAYOUTS = ("long", "customers", ROWS, COLUMNS)
_NUMBERED = r"( (id|no|nr|number|index))?"
REPLICATION = Role(
    (
        rf"(replication|replicate|rep|repetition){_NUMBERED}",
        rf"(run|path|trial|sample|sim|simulation|iteration){_NUMBERED}",
        "seed",
    ),
    ("number", "text", "date"),
)
_ROLES = {
    "replication": REPLICATION,
    "t": Role((r"t", r"time|(sim|simulation) time|time ?stamp|clock|now")),
    "n": Role(
        (
            r"n",
            r"state|((n|num|number|customers) )?in system|system size|customers|count|population",
        )
    ),
    "arrival": Role(
        (
            r"(t |time )?(arrival|arrive|arrived)( (time|date|at))?",
            r"(entry|enter|entered)( (time|at))?",
        )
    ),
    "exit": Role(
        (
            r"(t |time )?(exit|exited|departure|depart|departed|leave|left)( (time|date|at))?",
            r"(end|finish|finished|completion|service end)( (time|date|at))?",
        )
    ),
    "customer": Role((r"(customer|job|entity)( id)?", r"id( number)?"), ("number", "text")),
}


def _replications(column: Column) -> tuple[Ints, list[str]]:
    """Each row's path, and the paths' labels, in an order that does not depend on their events.

    Rows of different paths that are mixed may be sorted by time, so those paths go by label.
    """
    column.refuse(column.blank, "stands where the replication is needed; fill it in")
    values = column.numbers(lenient=True)
    if np.isnan(values).any() or np.abs(values).max() >= 2**53:
        codes, labels = column.labels()
        order = np.argsort(labels)
    else:
        codes, numbers = pd.factorize(values)
        labels, order = [cell_text(number) for number in numbers], np.argsort(numbers)
    if np.count_nonzero(np.diff(codes)) < len(labels):
        return codes, labels
    return np.argsort(order)[codes], [labels[k] for k in order]


def _check_complete(
    time: Column, paths: Ints, labels: list[str], times: Floats, places: Ints
) -> None:
    """Raise InputError, naming a row, unless each replication has each time once."""
    keys = pd.Series(paths * len(times) + places)
    repeated = keys.duplicated().to_numpy()
    if repeated.any():
        row = int(repeated.argmax())
        earlier = time.rows[(keys == keys[row]).argmax()]
        raise InputError(
            f"row {time.rows[row]} is a duplicate of row {earlier}: both give replication "
            f"{labels[paths[row]][:60]} at t = {time.text(row)}; remove one"
        )
    holders = np.bincount(places)
    time.refuse(
        2 * holders[places] < len(labels),
        "is a time that most replications are missing; record every path at the same times",
    )
    if holders.min() < len(labels):
        path = int((np.bincount(paths) < len(times)).argmax())
        own = np.flatnonzero(paths == path)
        lacking = int(np.setdiff1d(np.arange(len(times)), places[own])[0])
        later = own[places[own] > lacking]
        near = later[places[later].argmin()] if len(later) else own[places[own].argmax()]
        raise InputError(
            f"row {time.rows[near]}: replication {labels[path][:60]} is missing t = "
            f"{times[lacking]:.12g}, which belongs {'before' if len(later) else 'after'} this "
            "row; every replication needs every time"
        )


def _long(columns: Mapping[str, Column], scenario: Scenario) -> Samples:
    paths, labels = _replications(columns["replication"])
    times, places = read_grid(columns["t"], scenario.times)
    values = read_states(columns["n"])
    _check_complete(columns["t"], paths, labels, times, places)
    states = np.empty((len(labels), len(times)), np.int64)
    states[paths, places] = values
    return Samples(times, states)


def _places(labels: list[str], sizes: Ints, start: int) -> Ints:
    """Each replication's place among all, where gaps in the numbering are paths with no customer.

    Those keep their places: gathered at the end, they would look like dependence between paths.
    """
    plain = np.arange(len(labels))
    if start > 0 or sizes.min() > 3 or not all(s.isascii() and s.isdigit() for s in labels):
        return plain
    given = np.array([float(label) for label in labels])
    numbers = np.sort(given)
    if not (np.diff(numbers) == 1).any():
        return plain
    spacing = np.ptp(numbers) / len(numbers)
    first = min(numbers[0], 1) if numbers[0] <= 5 * spacing else numbers[0]
    gaps = numbers[-1] - first + 1 - len(numbers)
    return (given - first).astype(np.int64) if 0 < gaps <= 100 * len(numbers) else plain


def _stays(arriving: Column, leaving: Column) -> tuple[Floats, Floats]:
    """Arrivals, and exits that are inf where there is none. A row with neither has NaN, inf."""
    arrival, exits = arriving.numbers(), leaving.numbers(lenient=True)
    endless = np.isin(leaving.cells, [b"inf", b"Inf"] if leaving.is_text else np.inf)
    leaving.refuse(np.isnan(exits) & ~leaving.blank & ~endless, "is not a number; fix it")
    exits[np.isnan(exits)] = np.inf
    remedy = "write 0 for a customer who is there at the start"
    arriving.refuse(np.isnan(arrival) & np.isfinite(exits), f"is no arrival time; {remedy}")
    arriving.refuse(arrival < 0, f"is before time 0; {remedy}")
    leaving.refuse(exits < arrival, "is before the arrival; leave it empty if there was no exit")
    return arrival, exits


def _customers(columns: Mapping[str, Column], scenario: Scenario) -> Samples:
    paths, labels = _replications(columns["replication"])
    arrival, exits = _stays(columns["arrival"], columns["exit"])
    if "customer" in columns:
        keys = pd.DataFrame({"path": paths, "who": columns["customer"].labels()[0], "t": arrival})
        columns["customer"].refuse(
            keys.duplicated().to_numpy() & ~columns["customer"].blank,
            "is a duplicate of an earlier row's customer and arrival; remove one",
        )
    times, real = scenario.times, ~np.isnan(arrival)
    if real.all():
        paths = _places(labels, np.bincount(paths), scenario.start)[paths]
    count, paths, arrival, exits = int(paths.max()) + 1, paths[real], arrival[real], exits[real]
    empty = count - len(labels)
    check_size(count, len(times))
    changes = np.zeros((count, len(times) + 1), np.int64)
    np.add.at(changes, (paths, np.searchsorted(times, arrival)), 1)
    np.add.at(changes, (paths, np.searchsorted(times, exits)), -1)
    states = np.cumsum(changes, axis=1, out=changes)[:, :-1]
    notes = []
    if empty:
        notes.append(f"{empty:,} replication numbers have no row; they were read as empty paths.")
    if states[:, :-1].any() and not states[:, -1].any() and count > 1:
        notes.append(
            "No customer is present at the horizon. If the file lists only those who had left, "
            "add the others with an empty exit."
        )
    return Samples(times, states, tuple(notes), Stays(paths, arrival, exits))


def _from_table(
    table: Table, scenario: Scenario, given: Mapping[str, str] | None, layout: str | None
) -> Samples:
    found = assign(table, _ROLES, given)
    if layout is None and {"replication", "t"} <= found.keys():
        layout = "long"
    elif layout is None and found.keys() & {"arrival", "exit"}:
        layout = "customers"
    if layout not in ("long", "customers"):
        kept = {role: index for role, index in found.items() if role in ("replication", "t")}
        return read_wide(table, kept, scenario.times, layout)
    if layout == "customers":
        read, needed = _customers, {"arrival": "the arrival times", "exit": "the exit times"}
    else:
        read, needed = _long, {"t": "the times", "n": "the states"}
        if "n" not in found and len(rest := unassigned(table, found, "number")) == 1:
            found["n"] = rest[0]
    needed["replication"] = "the replications"
    for role, meaning in needed.items():
        if role not in found:
            raise absent(table, role, meaning)
    used = [*needed, "customer"] if layout == "customers" else needed
    return read(load_roles(table, {role: found[role] for role in used if role in found}), scenario)


def _from_array(source: object, scenario: Scenario, layout: str | None) -> Samples:
    try:
        values = np.asarray(source, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.ndim != 2 or values.size == 0:
        raise InputError(
            f"{quoted(source)} is not samples; give a path, a DataFrame, or numbers "
            "[replication, time] with a state at each of the scenario's times"
        )
    check_size(*values.shape)
    rows = np.arange(len(values))
    column = stacked([Column("", cells, rows, Reading()) for cells in values.T])
    states = read_states(column).reshape(values.shape)
    if layout is None and values.shape[1] == len(scenario.times):
        return Samples(scenario.times, states)
    return on_scenario_grid(states, scenario.times, layout)


def read_samples(
    source: SamplesLike,
    scenario: Scenario,
    *,
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Samples:
    """Read states by replication and time, or one row per customer, from a table or an array.

    Times come from the table; for customers and arrays, they are the scenario's. Raises
    InputError naming the file's own row, or the position from 0 in a DataFrame or an array.
    """
    check_choice("layout", layout, LAYOUTS)
    reading = Reading(sheet, encoding, decimal)
    with located(source_name(source)):
        if isinstance(source, str | os.PathLike | pd.DataFrame):
            return _from_table(open_table(source, reading), scenario, columns, layout)
        return _from_array(source, scenario, layout)
