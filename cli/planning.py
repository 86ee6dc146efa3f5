"""The commands that lead from a scenario to a schedule of servers."""

from typing import Annotated

import typer

import queuebounds as qb

from . import options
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
    str,
    typer.Option(
        metavar="quiet|typical|busy|any",
        help="The level of demand, as fit found it. any mixes all days.",
    ),
]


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
    shrinkage: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="The share of scheduled staff who are away, like 30%. Adds the column scheduled.",
        ),
    ] = None,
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
        shrinkage=shrinkage,
        start=start,
        out=out,
    )
    show(result, format, report, export)
