"""The commands that lead from data to a schedule of servers."""

from typing import Annotated

import typer

import queuebounds as qb

from ..inputs.tables.reading import as_pairs
from . import options
from .messages import tell
from .printing import show

Within = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="The target time to answer, like 20s. A bare number is in the scenario's unit.",
        show_default="20s, if the scenario has a unit",
    ),
]
Interval = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="The length of the intervals over which arrivals are averaged.",
        show_default="30min, or a twentieth of the horizon",
    ),
]
Day = Annotated[
    str, typer.Option(metavar="quiet|typical|busy", help="The level of demand, as fit found it.")
]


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
            metavar="N", help="A whole number, or inf.", show_default="enough for the peak"
        ),
    ] = None,
    fold: Annotated[
        str | None,
        typer.Option(metavar="day|week|none|LENGTH", help="The cycle.", show_default="day"),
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
    show(result, format, report, export)
    if out is not None:
        tell(f"Scenario: {out}")


def measures(
    scenario: options.Scenario,
    within: Within = None,
    interval: Interval = None,
    day: Day = "typical",
    start: options.Start = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Give waits, service levels, utilisation and quantiles of the queue over time."""
    result = qb.measures(scenario, within=within, interval=interval, day=day, start=start)
    show(result, format, out, export)


def staff(
    scenario: options.Scenario,
    service_level: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="The least share answered in the target time, like 0.8 or 80%.",
            show_default="0.8, if no other target is given",
        ),
    ] = None,
    within: Within = None,
    max_delay: Annotated[
        str | None, typer.Option(metavar="SHARE", help="The largest share not answered at once.")
    ] = None,
    max_wait: Annotated[
        str | None, typer.Option(metavar="TIME", help="The longest mean wait, like 15s.")
    ] = None,
    max_abandonment: Annotated[
        str | None, typer.Option(metavar="SHARE", help="The largest share who give up.")
    ] = None,
    interval: Interval = None,
    day: Day = "typical",
    start: options.Start = None,
    format: options.Format = "table",
    out: options.OutFile = None,
    report: options.Out = None,
    export: options.Export = None,
) -> None:
    """Find servers for each interval that meet a target, and compare with Erlang C and A."""
    result = qb.staff(
        scenario,
        service_level=service_level,
        within=within,
        max_delay=max_delay,
        max_wait=max_wait,
        max_abandonment=max_abandonment,
        interval=interval,
        day=day,
        start=start,
        out=out,
    )
    show(result, format, report, export)
