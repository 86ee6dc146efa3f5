"""Another simulator's output, in any usual layout, as states on a grid of times."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.errors import InputError, check_keys, located
from ...models.scenarios.scenario import Scenario
from ..tables.reading import Reading, check_choice
from ..tables.roles import Content, Role, absent, assign, load_roles, unassigned
from ..tables.spellings import words
from ..tables.table import Table, TableLike, open_table, source_name
from .arrays import read_arrays
from .customers import read_customers
from .long import read_long
from .paths import Samples, completed
from .wide import COLUMNS, ROWS, read_wide

SamplesLike = TableLike | np.ndarray | Sequence[Any] | Mapping[str, ArrayLike]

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
_STATION = Role((rf"(station|node|resource){_NUMBERED}( name)?",), get_args(Content))
_ENDINGS = {
    "reason": Role(("record type", "reason"), ("text",)),
    "destination": Role(("destination",), ("number", "text", "empty")),
}
_TOTAL = Role(("n", r"total|((n|num|number|customers) )?in system|system size"))
_MEANINGS = {
    "replication": "the replications",
    "t": "the times",
    "n": "the states",
    "arrival": "the arrival times",
    "exit": "the exit times",
}


def _count_role(name: str, shown: Sequence[str]) -> Role:
    """A count's column, if none has its very name: "First", "n_first" or "first count"."""
    if [words(other) for other in shown].count(words(name)) > 1 or not words(name):
        return Role(())
    own = re.escape(" ".join(words(name)))
    return Role((own, rf"(n|num|number|count)( at| in| of)? {own}|{own} (n|count)"))


def _state_roles(table: Table, shown: Sequence[str], given: Mapping[str, str]) -> dict[str, int]:
    """The columns of a table of states. One with a count's very name is that count's."""
    roles = {role: _ROLES[role] for role in ("replication", "t")}
    if shown != ("n",):
        roles |= {name: _count_role(name, shown) for name in shown}
        named = {name: name for name in shown if name in table.names and name not in given.values()}
        given = named | dict(given)
    if len(shown) == 1:
        roles |= {k: role for k, role in _ROLES.items() if k not in roles}
    else:
        roles |= {k: role for k, role in (("n", _TOTAL), ("station", _STATION)) if k not in shown}
    return assign(table, roles, {role: given[role] for role in given if role in roles})


def _require(table: Table, found: Mapping[str, int], *roles: str) -> None:
    for role in roles:
        if role not in found:
            raise absent(table, role, _MEANINGS[role])


def _long(table: Table, found: Mapping[str, int], scenario: Scenario) -> Samples:
    """The only other column of numbers will do for a lone count, or for that of a row's station."""
    shown, found = scenario.queue.shown, dict(found)
    counts = [name for name in shown if name in found]
    others = [role for role in ("n", "station") if role in found and role not in shown]
    if len(counts) == len(shown):
        others = []
    elif counts and "station" in others:
        others.remove("station")
    elif not counts and "n" not in others and (len(shown) == 1 or others):
        if len(rest := unassigned(table, found, "number")) == 1:
            found["n"] = rest[0]
        _require(table, found, "t", "n")
        others.append("n")
    elif not counts and not others:
        raise absent(table, shown[0], f"the count '{shown[0]}'")
    _require(table, found, "t", "replication")
    columns = load_roles(table, {k: found[k] for k in ["replication", "t", *counts, *others]})
    total, station = (columns[role] if role in others else None for role in ("n", "station"))
    own = {name: columns[name] for name in counts}
    return read_long(columns["replication"], columns["t"], own, total, station, scenario)


def _from_table(
    table: Table, scenario: Scenario, given: Mapping[str, str], layout: str | None
) -> Samples:
    shown = scenario.queue.shown
    several = len(shown) > 1
    roles = _ROLES | _ENDINGS | ({"station": _STATION} if several else {})
    with located("columns"):
        check_keys(given, dict.fromkeys([*roles, *shown]))
    found = {} if layout == "customers" else _state_roles(table, shown, given)
    if layout is None and {"replication", "t"} <= found.keys():
        layout = "long"
    if layout in (None, "customers"):
        visits = assign(table, roles, {role: given[role] for role in given if role in roles})
        if layout or visits.keys() & {"arrival", "exit"}:
            _require(table, visits, "arrival", "exit", "replication")
            used = {role: index for role, index in visits.items() if role not in ("t", "n")}
            return read_customers(load_roles(table, used), scenario)
    if layout == "long" or (layout is None and several and found.keys() & {*shown, "station"}):
        return _long(table, found, scenario)
    kept = {role: index for role, index in found.items() if role in ("replication", "t")}
    return read_wide(table, kept, scenario.times, layout)


def as_frame(source: object) -> object:
    """A list of named tuples (as Ciw's records are) or of dicts as a table; all else as it is."""
    rows = source if isinstance(source, list) else []
    if rows and all(hasattr(row, "_fields") or isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(rows)
    return source


def read_part(
    source: object,
    scenario: Scenario,
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    reading: Reading | None = None,
) -> Samples:
    """`read_samples`, less the notes that only the whole of the data can give."""
    with located(source_name(source)):
        if not isinstance(columns or {}, Mapping):
            raise InputError("columns: give a mapping from roles to names of columns")
        if isinstance(source := as_frame(source), str | os.PathLike | pd.DataFrame):
            table = open_table(source, reading or Reading())
            return _from_table(table, scenario, columns or {}, layout)
        return read_arrays(source, scenario, layout)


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
    """Read states or counts by replication and time, or one row a visit, from a table or arrays.

    Times come from the table; for customers and arrays, they are the scenario's. Raises
    InputError naming the file's own row, or the position from 0 in a DataFrame or an array.
    """
    check_choice("layout", layout, LAYOUTS)
    samples = read_part(source, scenario, columns, layout, Reading(sheet, encoding, decimal))
    return completed(samples, scenario.queue.shown)
