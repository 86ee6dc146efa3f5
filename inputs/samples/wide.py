"""Sample paths laid out as a grid: a row for each path, or a column for each."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import InputError
from ..tables.columns import Cells, Column, distinct, stacked
from ..tables.roles import content, is_row_number, listing
from ..tables.spellings import is_number
from ..tables.table import Table
from .paths import Samples, check_size, read_grid, read_states

ROWS, COLUMNS = "paths-in-rows", "paths-in-columns"
_PREFIX = re.compile(r"(?i)^(?:time|state|n|t|x)(?: ?[=_( ] ?|(?=\d))(?:t ?= ?)?|\)$")
_SUMMARY = re.compile(
    r"(?i)mean|average|avg|sd|std|stdev|var|variance|total|sum|min|max|median|seed"
)
_ON_GRID = "The data shows no times, so its states were taken to stand at the scenario's times."


def _is_grid(values: Floats, expected: Floats) -> bool:
    return len(values) == len(expected) and np.allclose(values, expected)


def _are_positions(values: Floats, expected: Floats) -> bool:
    """Whether numbers run 0, 1, 2, ... or 1, 2, 3, ..., and are not the scenario's times."""
    counting = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    return counting and not _is_grid(values, expected)


def _header_times(table: Table, indices: list[int]) -> Column | None:
    """The header as times, if every name is one: 0.5, t=0.5, t_0.5 or n(0.5)."""
    texts = [_PREFIX.sub("", table.names[index]).lower() for index in indices]
    if not texts or not all(map(is_number, texts)):
        return None
    return replace(table.header(indices), cells=np.array([t.encode() for t in texts], "S"))


def _state_columns(table: Table, found: Mapping[str, int]) -> list[int]:
    """The columns of states: those without a role, less labels, summaries and empty ones."""
    others = [i for i in range(len(table.names)) if i not in found.values()]
    edges = set(others[:3] + others[-3:])
    return [
        index
        for index in others
        if index not in edges
        or not (
            is_row_number(table, index)
            or _SUMMARY.fullmatch(table.names[index])
            or content(table.sample(index)) == "text"
            or (not table.names[index] and content(table.sample(index)) == "empty")
        )
    ]


def _grid_of(columns: list[Column]) -> Ints:
    """The states [row, column]. A fault is reported with its column."""
    check_size(len(columns[0]), len(columns))
    try:
        return read_states(stacked(columns)).reshape(-1, len(columns))
    except InputError:
        for column in columns:
            read_states(column)
        raise


def _at_times(times: Column, states: Ints, expected: Floats) -> Samples:
    """Put `states[path, k]`, which stand at the kth cell of `times`, in order of time."""
    grid, places = read_grid(times, expected)
    times.refuse(_repeats(places), "repeats an earlier time; give each time once")
    return Samples(grid, states[:, np.argsort(places)])


def _repeats(cells: Cells) -> Bools:
    codes, first = distinct(cells)
    return np.asarray(first[codes] != np.arange(len(codes)))


def _looks_like_times(values: Floats, expected: Floats) -> bool:
    """Whether the first row or column of a bare grid can hardly be states."""
    gaps = np.diff(values)
    if len(values) < 2 or not (gaps > 0).all():
        return False
    counting = len(values) > 2 and values[0] == 0 and (gaps == 1).all()
    even = counting or (len(values) > 5 and np.ptp(gaps) == 0)
    return bool(even or _is_grid(values, expected) or (values % 1 > 0).any())


def on_scenario_grid(states: Ints, expected: Floats, layout: str | None) -> Samples:
    """States without times, turned so that they fit the scenario's."""
    times_held = {COLUMNS: states.shape[0], ROWS: states.shape[1]}
    fits = [name for name, size in times_held.items() if size == len(expected)]
    if layout is None and len(fits) == 2:
        raise InputError(
            f"it is square, so paths may run either way; say which with --layout {ROWS} or "
            f"--layout {COLUMNS}"
        )
    if not fits or (layout and layout not in fits):
        raise InputError(
            f"it shows no times, and its {states.shape[0]:,} rows of {states.shape[1]:,} states do "
            f"not fit the scenario's {len(expected):,} times; give the columns replication, t and "
            "n, or name them with --column ROLE=NAME"
        )
    return Samples(expected, states if (layout or fits[0]) == ROWS else states.T, (_ON_GRID,))


def _bare(table: Table, columns: list[Column], expected: Floats, layout: str | None) -> Samples:
    """A grid without a header of names: its first row or column may still hold the times."""
    top, side = stacked([column[:1] for column in columns]), columns[0]
    across = layout != COLUMNS and _looks_like_times(top.numbers(lenient=True), expected)
    down = layout != ROWS and _looks_like_times(side.numbers(lenient=True), expected)
    if across and not down and not any(table.names) and len(side) > 1:
        times, where, states = top, "row", _grid_of([column[1:] for column in columns])
    elif down and not across and len(columns) > 1:
        times, where, states = side, "column", _grid_of(columns[1:])
    else:
        return on_scenario_grid(_grid_of(columns), expected, layout)
    if _are_positions(times.numbers(), expected) and len(expected) in states.shape:
        return on_scenario_grid(states, expected, layout)
    samples = _at_times(times, states if across else states.T, expected)
    return replace(samples, notes=(f"The first {where} holds the times.",))


def read_wide(
    table: Table, found: Mapping[str, int], expected: Floats, layout: str | None
) -> Samples:
    """Read a grid, given any column `found` for replications or times."""
    indices = _state_columns(table, found)
    if not indices:
        raise InputError(
            f"none of the columns {listing(table)} evidently holds states; give the columns "
            "replication, t and n, or name them with --column ROLE=NAME"
        )
    if "t" in found and layout != ROWS:
        times, *columns = table.load([found["t"], *indices])
        if _repeats(times.cells).mean() > 0.4:
            raise InputError(
                f"its times repeat, as in a long table, but of the columns {listing(table)} it is "
                "not evident which hold the replication and the state; name them with "
                "--column replication=NAME and --column n=NAME"
            )
        return _at_times(times, _grid_of(columns).T, expected)
    label = found.get("replication", 0)
    side, *columns = table.load([label, *indices])
    if "replication" in found:
        side.refuse(_repeats(side.cells), "repeats an earlier replication; give each one row")
        layout = layout or ROWS
    header = _header_times(table, indices) if layout != COLUMNS else None
    if header is not None:
        positions = _are_positions(header.numbers(), expected)
        if not positions or (layout == ROWS and len(header) != len(expected)):
            return _at_times(header, _grid_of(columns), expected)
    if label not in indices and layout != ROWS and content(side) == "number":
        values = side.numbers(lenient=True)
        if _looks_like_times(values, expected) and not _are_positions(values, expected):
            return _at_times(side, _grid_of(columns).T, expected)
    if label in indices and header is None:
        return _bare(table, columns, expected, layout)
    return on_scenario_grid(_grid_of(columns), expected, layout)
