"""The command that makes a scenario from data."""

from typing import Annotated

import typer

import queuebounds as qb

from ..inputs.tables.reading import as_pairs
from . import options
from .messages import end_progress, tell
from .printing import show, write


def _reading(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Reading the data")


def _length(help: str) -> object:
    return typer.Option(metavar="LENGTH", help=help)


_ROLES = "time, date, count, rate, start, end, quit, service, wait, outcome, id, case"
_MEANINGS = "served, abandoned, blocked, present or ignore"


def fit(
    data: Annotated[
        str,
        typer.Argument(
            help="Counts, rates or a log: text, xlsx, Parquet, gz or zip.",
            metavar="DATA",
        ),
    ],
    out: options.OutFile = None,
    service_time: Annotated[str | None, _length("Mean service time, like 3min or 210s.")] = None,
    patience: Annotated[str | None, _length("Mean wait before giving up, or inf.")] = None,
    servers: Annotated[
        str | None,
        typer.Option(
            metavar="N", help="A whole number, or inf.", show_default="from a log, or for the peak"
        ),
    ] = None,
    fold: Annotated[
        str | None,
        typer.Option(metavar="day|week|none|LENGTH", help="The cycle.", show_default="day or week"),
    ] = None,
    interval: Annotated[str | None, _length("The length of each step of the rate.")] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            metavar="second|minute|hour|day",
            help="The unit of the scenario, and of plain-number times.",
        ),
    ] = None,
    alpha: Annotated[
        float, typer.Option(help="1 - confidence, and the level of the tests.")
    ] = 0.01,
    column: Annotated[list[str] | None, _reading("ROLE=NAME", f"Roles: {_ROLES}.")] = None,
    outcome: Annotated[list[str] | None, _reading("VALUE=MEANING", f"One of {_MEANINGS}.")] = None,
    duration_unit: Annotated[str | None, _reading("UNIT", "The unit of lengths of time.")] = None,
    missing: Annotated[str | None, _reading("zero|unobserved", "What an absent count is.")] = None,
    repeats: Annotated[str | None, _reading("sum", "Add up the rows of one interval.")] = None,
    timezone: Annotated[str | None, _reading("ZONE", "Convert UTC times to this zone.")] = None,
    times: Annotated[str | None, _reading("clock|number", "Whether 850 is 08:50.")] = None,
    dates: Annotated[str | None, _reading("dmy|mdy|ymd", "The order in 03/04/2024.")] = None,
    decimal: Annotated[str | None, _reading(".|,", "The decimal mark.")] = None,
    sheet: Annotated[str | None, _reading("NAME", "A workbook's sheet, or a zip's file.")] = None,
    encoding: Annotated[str | None, _reading("NAME", "The text's encoding, like cp1250.")] = None,
    format: options.Format = "table",
    report: options.Out = None,
    export: options.Export = None,
) -> None:
    """Make a scenario from counts of arrivals, a table of rates or a log of customers."""
    result = qb.fit(
        data,
        out=out,
        service_time=service_time,
        patience=patience,
        servers=servers,
        fold=fold,
        interval=interval,
        unit=unit,
        alpha=alpha,
        columns=as_pairs(column) or None,
        outcomes=as_pairs(outcome) or None,
        duration_unit=duration_unit,
        missing=missing,
        repeats=repeats,
        timezone=timezone,
        times=times,
        dates=dates,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )
    if format == "table" and "backtest" in result.details:
        end_progress()
        write(f"{result.details['backtest']['verdict']}\n\n")  # it follows the long table too
    show(result, format, report, export)
    if out is not None:
        tell(f"Scenario: {out}")
