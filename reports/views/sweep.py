"""The figures of a sweep."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...inputs.scenarios.grids import Grid, label
from ..content import Chart, Line, Section

_MOST_LINES = 6
_MEASURES = {"mean": "Mean number in the system", "p0": "Probability of an empty system"}


def _spread(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _MOST_LINES).round().astype(int)).tolist()


def _caption(count: int) -> str:
    return f"{_MOST_LINES} of {count:,} curves; the table has all." if count > _MOST_LINES else ""


def _line(name: str, x: object, table: pd.DataFrame, measure: str) -> Line:
    low, high = table.get(f"{measure}_low"), table.get(f"{measure}_high")
    if high is None or not np.isfinite(high).all():
        low = high = None
    return Line(name, np.asarray(x), table[measure], low, high)


def _over_time(grid: Grid, tables: Sequence[pd.DataFrame], measure: str) -> Chart:
    lines = [
        _line(label(grid.point(number)), tables[number]["t"], tables[number], measure)
        for number in _spread(len(grid))
    ]
    title, clock = f"{_MEASURES[measure]} over time", grid.scenario.clock
    return Chart(title, "t", measure, lines, clock=clock, caption=_caption(len(grid)))


def _against(grid: Grid, last: pd.DataFrame, name: str, measure: str) -> Chart:
    """One curve along an axis for each setting of the other axes."""
    values = np.array(grid.axes[name], dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    numbers = np.arange(len(grid)).reshape([len(axis) for axis in grid.axes.values()])
    curves = np.moveaxis(numbers, list(grid.axes).index(name), -1).reshape(-1, len(values))
    lines = []
    for curve in curves[_spread(len(curves))]:
        others = {key: value for key, value in grid.point(curve[0]).items() if key != name}
        lines.append(
            _line(label(others) or measure, values[order], last.iloc[curve[order]], measure)
        )
    title = f"{_MEASURES[measure]} at the horizon, by {name}"
    return Chart(title, name, measure, lines, caption=_caption(len(curves)))


def sweep_sections(grid: Grid, tables: Sequence[pd.DataFrame], last: pd.DataFrame) -> list[Section]:
    """`tables` holds each point's rows, and `last` each point's row at the horizon."""
    varied = [name for name, values in grid.axes.items() if np.isfinite(values).sum() > 1]
    against = [_against(grid, last, name, measure) for name in varied for measure in _MEASURES]
    return [
        Section("At the horizon", figures=against, tables={"Each point at the horizon": last}),
        Section("Over time", figures=[_over_time(grid, tables, measure) for measure in _MEASURES]),
    ]
