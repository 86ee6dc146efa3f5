"""What size of error a pass would have caught, as a small table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from ...models.rounding import rounded_up
from ...validation.statistics.finding import POWER, percent, rounded
from ...validation.statistics.wording import LARGEST_RATE_ERROR, called, stated_error

_SHIFT = "mean"
MEANING = (
    f"An error of the size in the table would be caught on about {POWER:.0%} of seeds or more: one "
    "in a rate that lasts the whole run, or a shift in the mean at any one time. Smaller errors, "
    "and errors in rare events, may pass."
)


class Power(NamedTuple):
    """An engine's paths, and the errors that they would show: see `Agreement`."""

    paths: int
    rate_errors: Mapping[str, float]
    mean_shift: float


def power_table(engines: Mapping[str, Power]) -> pd.DataFrame:
    """The table `power`. `caught` is a share of a rate, or customers; nan if no size is known."""
    rows = []
    for engine, (paths, errors, shift) in engines.items():
        sizes = {called(name): stated_error(error) or math.nan for name, error in errors.items()}
        sizes[_SHIFT] = rounded_up(shift, 2) if math.isfinite(shift) else math.nan
        rows += [(engine, paths, name, size) for name, size in sizes.items()]
    return pd.DataFrame(rows, columns=["engine", "paths", "error_in", "caught"])


def _size(name: str, size: float) -> str:
    if name == _SHIFT:
        return "not known" if math.isnan(size) else f"{rounded(size)} customers"
    return f"none up to {LARGEST_RATE_ERROR:.0%}" if math.isnan(size) else percent(size)


def power_for_reading(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """A row for each kind of error and a column for each engine, under its name in `names`."""
    rows: dict[str, dict[str, str]] = {}
    for engine, paths, name, size in table.itertuples(index=False):
        row = rows.setdefault(name, {"error in": name})
        row[f"{names[engine]}, {paths:,} paths"] = _size(name, size)
    return pd.DataFrame(rows.values()).fillna("not known")
