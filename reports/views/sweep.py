"""What `sweep` shows: one tidy table, and curves along each axis and over time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...analytic.solver.unlimited.routes import is_solved_as_given
from ...inputs.scenarios.grids import Grid, label
from ...models.scenarios.scenario import Scenario
from ..content import Chart, Line, Section
from ..formats.tables import readable_bound
from ..result import Result
from .common import INFINITE_MEAN, QUANTITIES, confidence, titles_of

ESTIMATED = "estimated"  # a column that marks a point's table whose errors are no guarantee
_MOST_LINES = 6


def _spread(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _MOST_LINES).round().astype(int)).tolist()


def _caption(count: int) -> str:
    return f"{_MOST_LINES} of {count:,} curves; the table has all." if count > _MOST_LINES else ""


def _line(name: str, x: ArrayLike, table: pd.DataFrame, measure: str) -> Line:
    low, high = table.get(f"{measure}_low"), table.get(f"{measure}_high")
    if high is None or not np.isfinite(high).all():
        low = high = None
    return Line(name, x, table[measure], low, high)


def _over_time(grid: Grid, tables: Sequence[pd.DataFrame], measure: str) -> Chart:
    lines = [
        _line(label(grid.point(number)), tables[number]["t"], tables[number], measure)
        for number in _spread(len(grid))
    ]
    title, clock = f"{titles_of(grid.scenario)[measure][0]} over time", grid.scenario.clock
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
    title = f"{titles_of(grid.scenario)[measure][0]} at the horizon, by {name}"
    return Chart(title, name, measure, lines, caption=_caption(len(curves)))


def _sections(grid: Grid, tables: Sequence[pd.DataFrame], last: pd.DataFrame) -> list[Section]:
    """`tables` holds each point's rows, and `last` each point's row at the horizon."""
    varied = [name for name, values in grid.axes.items() if np.isfinite(values).sum() > 1]
    against = [_against(grid, last, name, measure) for name in varied for measure in QUANTITIES]
    return [
        Section("At the horizon", figures=against, tables={"Each point at the horizon": last}),
        Section("Over time", figures=[_over_time(grid, tables, measure) for measure in QUANTITIES]),
    ]


def _tidy(grid: Grid, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The varied names, then each table's columns. A name that a column has gets `parameter_`."""
    points = pd.DataFrame([grid.point(number) for number in range(len(grid))])
    points = points.rename(columns={name: f"parameter_{name}" for name in tables[0]})
    repeated = points.iloc[np.repeat(np.arange(len(grid)), [len(table) for table in tables])]
    return pd.concat(
        [repeated.reset_index(drop=True), pd.concat(tables, ignore_index=True)], axis="columns"
    )


def _notes(
    models: list[Scenario], table: pd.DataFrame, method: Mapping[str, Any], estimated: bool
) -> Iterator[str]:
    alpha = method.get("alpha")
    if method["engine"] != "simpy":
        fitted = (
            m for m in models if (m.queue.stand_ins() if alpha else not is_solved_as_given(m))
        )
        for model in islice(fitted, 1):
            fits = "; ".join(model.queue.stand_ins())
            yield f"The numbers are for a phase-type fit, not the real law: at one point, {fits}."
    if alpha is not None:
        yield (
            f"The limits at all points and times hold together with confidence "
            f"{confidence(alpha)}. Every point uses the same seed. The upper limits of mean "
            "and sd are for values cut off at the first power of two above a point's largest."
        )
    elif not all(model.chain.guaranteed for model in models):
        yield "The errors are estimates: a Python rate could only be sampled."
    elif estimated:
        yield "The errors are estimates: a period or a limiting regime could not be proved."
    if alpha is None and np.isinf(table["mean_error"]).any():
        yield INFINITE_MEAN


def sweep_result(
    grid: Grid,
    models: list[Scenario],
    tables: list[pd.DataFrame],
    resumed: int,
    method: Mapping[str, Any],
    advice: Sequence[str],
) -> Result:
    """Each point has a scenario and a table; `resumed` of them came from a checkpoint.

    `method` holds `engine`, which is None for the solver, and a simulation's other options.
    """
    estimated = any(ESTIMATED in part for part in tables)
    if estimated:
        tables = [part.drop(columns=ESTIMATED, errors="ignore") for part in tables]
    table = _tidy(grid, tables)
    last = table.iloc[np.cumsum([len(part) for part in tables]) - 1].reset_index(drop=True)
    points = f"{len(grid):,} point{'s' * (len(grid) > 1)} of {' and '.join(grid.axes)}"
    if (engine := method["engine"]) is None:
        error = readable_bound(table["l1_error"].max())
        headline = f"Solved {points}. The largest l1 error is {error}."
    else:
        headline = (
            f"Simulated {points}, each on {method['replications']:,} paths ({engine} engine)."
        )
    notes = [*_notes(models, table, method, estimated), *advice]
    if resumed:
        notes.append(f"Resumed: the checkpoint held {resumed:,} of the points.")
    varied = {name: ",".join(map(repr, values)) for name, values in grid.axes.items()}
    return Result(
        "sweep",
        f"Sweep: {grid.scenario.name}",
        headline,
        {"sweep": table},
        _sections(grid, tables, last),
        notes=notes,
        scenarios=[grid.scenario],
        settings={"vary": varied, **method},
        details={"points": len(grid), "resumed": resumed},
    )
