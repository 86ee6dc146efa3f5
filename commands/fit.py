"""A scenario from interval counts, a rate table or a log."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..inputs.fitting.arrivals import read_arrivals
from ..inputs.fitting.choices import Choices
from ..inputs.fitting.model import fit_scenario
from ..inputs.scenarios.files import dumps
from ..inputs.tables.reading import Reading, check_choice
from ..inputs.tables.table import TableLike, open_table, source_name
from ..models.errors import InputError, located, quoted
from ..models.queue import ServersLike
from ..models.scenarios.clock import as_unit
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_apart, check_file, check_folder, write_atomic
from ..reports.views.fit import fit_result
from ..validation.backtest import backtest, warned
from ..validation.statistics.levels import as_chance


def _unit(name: str, given: str | None) -> str | None:
    with located(name):
        return None if given is None else as_unit(given)


def fit(
    data: TableLike,
    *,
    out: PathLike | None = None,
    report: PathLike | None = None,
    service_time: str | float | None = None,
    patience: str | float | None = None,
    servers: ServersLike | None = None,
    fold: str | float | None = None,
    interval: str | float | None = None,
    unit: str | None = None,
    alpha: float = 0.01,
    columns: Mapping[str, str] | None = None,
    outcomes: Mapping[str, str] | None = None,
    duration_unit: str | None = None,
    missing: str | None = None,
    repeats: str | None = None,
    timezone: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    times: str | None = None,
) -> Result:
    """Fit a multiserver scenario to a file or a DataFrame; the result holds it as `.scenario`.

    `out` is the scenario file to write and `report` the folder for a report. The main table has
    a row for each interval: `t`, `length`, `rate`, `rate_low` and `rate_high` (with confidence
    1 - `alpha`), `arrivals`, `observed` and `dispersion`. Lengths of time are like "3min", or
    numbers in `unit`. A log with exits is also tested on days that were not fitted: the headline
    begins with the result, and the table "backtest" has it by hour.
    """
    check_file(out)
    check_apart(out, data, "this is the data; write the scenario to another file")
    check_folder(report)
    alpha = as_chance("alpha", alpha)
    check_choice("missing", missing, ("zero", "unobserved"))
    check_choice("repeats", repeats, ("sum",))
    check_choice("times", times, ("clock", "number"))
    if not isinstance(outcomes or {}, Mapping):
        raise InputError(f"outcomes: {quoted(outcomes)} is not a mapping from values to meanings")
    unit, duration_unit = _unit("unit", unit), _unit("duration unit", duration_unit)
    choices = Choices(
        columns,
        outcomes,
        unit,
        duration_unit,
        timezone,
        fold,
        interval,
        missing,
        repeats,
        times,
        service_time,
    )
    reading, source = Reading(sheet, encoding, decimal, dates), source_name(data)
    with located(source):
        fit_to = partial(
            fit_scenario,
            name=Path(source).stem if isinstance(data, str | os.PathLike) else "fitted",
            service_time=service_time,
            patience=patience,
            servers=servers,
            alpha=alpha,
        )
        fitted = fit_to(read_arrivals(open_table(data, reading), choices))
    test = backtest(fitted, fit_to)
    fitted = replace(fitted, scenario=warned(fitted.scenario, test))
    settings = {"data": source, "service_time": service_time, "patience": patience}
    options = vars(choices) | vars(reading) | {"servers": servers, "alpha": alpha, "keys": None}
    options |= {"column": options.pop("columns"), "outcome": options.pop("outcomes")}
    result = fit_result(fitted, test, alpha, settings | options)
    if out is not None:
        remark = "# The number of servers is assumed, not fitted.\n" * (
            fitted.staffing == "assumed"
        )
        write_atomic(out, remark + dumps(fitted.scenario))
    return result.saved(report)
