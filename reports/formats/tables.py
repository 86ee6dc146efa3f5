"""Tables as text: rounded for reading, or exact as CSV and JSON."""

import dataclasses
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...models.rounding import rounded_up
from ...models.scenarios.clock import Clock
from ...models.scenarios.scenario import Scenario
from .digits import MOST_DIGITS, between, within
from .text import one_line, printable, readable

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[-+]?(inf|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)")
# A column x has its error in x_error, or its limits in x_low and x_high, but for these.
_ERRORS = {"p0": "l1_error", "distance_at_horizon": "distance_error"}
_ESTIMATES = {"": "value", "simulated_": "simulated_distance"}
_DIGITS = {"t": 12}  # times that differ must look different
_DIGITS |= dict.fromkeys(["p_value", "level", "sharpness", "bound_rate", "solver_rate"], 3)


@dataclasses.dataclass(frozen=True)
class Column:
    """A column as it is read."""

    name: str
    cells: list[str]
    numeric: bool


def common_clock(scenarios: Sequence[Scenario]) -> Clock | None:
    """The clock of the scenarios, if they all have the same one."""
    clocks = {scenario.clock for scenario in scenarios}
    return clocks.pop() if len(clocks) == 1 else None


def columns(table: pd.DataFrame, clock: Clock | None = None) -> list[Column]:
    """The columns, rounded for reading. With `clock`, clock times follow a column `t`."""
    shown, supported = [], _supported(table)
    for name, values in table.items():
        numeric = values.dtype.kind in "iuf"
        cells = supported.get(str(name)) or [_cell(str(name), x) for x in values]
        shown.append(Column(one_line(name), cells, numeric))
        if clock is not None and numeric and name == "t" and "clock" not in table:
            labels = [clock.label(t) if math.isfinite(t) else "" for t in values.astype(float)]
            shown.append(Column("clock", labels, True))
    return shown


def readable_bound(value: float) -> str:
    """An error bound in few digits, rounded up so that it stays a bound."""
    return readable(rounded_up(value, 3))


def _supported(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that have limits or an error in the table, to the digits that those support."""
    floats = {str(name): x.to_numpy() for name, x in table.items() if x.dtype == np.float64}
    cells = {}
    for name, values in floats.items():
        if (error := _ERRORS.get(name, f"{name}_error")) in floats:
            cells[name] = list(map(within, values.tolist(), floats[error].tolist()))
    for low in (name for name in floats if name.split("_")[-1] == "low"):
        stem = low.removesuffix("low")
        name, high = _ESTIMATES.get(stem, stem[:-1]), f"{stem}high"
        if high in floats and len(table):
            values = floats.get(name, np.full(len(table), np.nan))
            rows = map(between, values.tolist(), floats[low].tolist(), floats[high].tolist())
            cells |= dict(zip((name, low, high), map(list, zip(*rows, strict=True)), strict=True))
    return {name: column for name, column in cells.items() if name in floats}


def _cell(column: str, value: object) -> str:
    if not isinstance(value, float) or not math.isfinite(value):
        return readable(value)
    if column.endswith("_error") or column == "bound_at_horizon":
        return readable_bound(value)
    if column == "sharpness" and abs(value - 1) < 0.01:  # which side of 1 it is on matters
        return readable(value)
    return readable(value, _DIGITS.get(column, MOST_DIGITS))


def _inert(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def as_csv(table: pd.DataFrame) -> str:
    """CSV at full precision."""
    safe = table.rename(columns=_inert)
    for index, dtype in enumerate(table.dtypes):
        if dtype.kind not in "iufb":
            cells = [_inert(value) for value in table.iloc[:, index]]
            safe.isetitem(index, np.fromiter(cells, object, len(cells)))
    return safe.to_csv(index=False, lineterminator="\n")


def from_csv(
    path: os.PathLike[str], names: list[str], text: Sequence[str], types: Mapping[str, str]
) -> pd.DataFrame:
    """Read what `as_csv` wrote. The columns in `text` stay text, and lose its apostrophes."""

    def read(kinds: Mapping[str, str]) -> pd.DataFrame:
        missing: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
        return pd.read_csv(
            path, header=0, names=names, dtype=dict(kinds), skip_blank_lines=False, **missing
        )

    table = read({**types, **dict.fromkeys(text, "str")})
    # pandas 2 errs in the last digits of a float, and pandas 3 deprecates the option that cures it.
    spelt = read(dict.fromkeys(names, "object"))
    for name in table.select_dtypes("float64"):
        table[name] = spelt[name].to_numpy().astype(float)
    for name in table.columns.intersection(list(text)):
        table[name] = (
            table[name].fillna("").str.replace(f"^'(?={_FORMULA.pattern})", "", regex=True)
        )
    return table


def records(table: pd.DataFrame) -> list[dict[str, object]]:
    """The rows as objects for JSON."""
    names = [str(name) for name in table.columns]
    rows = table.itertuples(index=False, name=None)
    return [dict(zip(names, map(jsonable, row), strict=True)) for row in rows]


def as_json(table: pd.DataFrame) -> str:
    """A JSON list of row objects at full precision, one to a line."""
    rows = ",\n".join(json.dumps(row, allow_nan=False) for row in records(table))
    return f"[\n{rows}\n]\n" if rows else "[]\n"


def jsonable(value: object) -> object:
    """A value in strict JSON's terms: a missing number is null, an infinite one "inf" or "-inf"."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return jsonable(value.tolist())
    if isinstance(value, pd.DataFrame):
        return records(value)
    if hasattr(value, "spec"):
        return jsonable(value.spec())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return jsonable({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | pd.Series):
        return [jsonable(item) for item in value]
    if value is pd.NA or value is pd.NaT:
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
