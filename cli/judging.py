"""The commands that give verdicts."""

from typing import Annotated

import typer

import queuebounds as qb

from ..inputs.tables.reading import as_pairs
from . import options
from .printing import show

_SAMPLES = "CSV or xlsx: replication, t, n (long or wide), or replication, arrival, exit."
_COLUMN = "Name the column of a role: replication, t, n, arrival or exit. Repeatable."
_LAYOUT = "long, customers, paths-in-rows or paths-in-columns, where that is not evident."


def validate(
    scenarios: options.Scenarios,
    out: options.Out = None,
    engine: options.Engine = "compiled",
    replications: options.Replications = None,
    seed: options.Seed = 0,
    alpha: options.Alpha = 0.01,
    perturbed: options.Perturbed = None,
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    format: options.Format = "table",
    export: options.Export = None,
) -> None:
    """Simulate, solve and bound, and say whether all three agree."""
    result = qb.validate(
        scenarios,
        start=start,
        of=of,
        until=until,
        engine=engine,
        replications=replications,
        seed=seed,
        alpha=alpha,
        perturbed=perturbed,
        workers=workers,
        scheduler=scheduler,
    )
    show(result, format, out, export)


def check(
    scenario: options.Scenario,
    samples: Annotated[str, typer.Argument(help=_SAMPLES, metavar="SAMPLES")],
    alpha: options.Alpha = 0.01,
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    column: Annotated[list[str] | None, typer.Option(metavar="ROLE=NAME", help=_COLUMN)] = None,
    layout: Annotated[str | None, typer.Option(metavar="NAME", help=_LAYOUT)] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's encoding, such as cp1252.")
    ] = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Test another simulator's output against the equations."""
    result = qb.check(
        scenario,
        samples,
        alpha=alpha,
        start=start,
        of=of,
        until=until,
        columns=as_pairs(column) or None,
        layout=layout,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    show(result, format, out, export)


def audit(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            help="Judge the claims in these scenarios, in place of the papers'.",
            metavar="[SCENARIO]...",
        ),
    ] = None,
    claim: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this claim, or all under it; may be repeated."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="N|NAME=N,...",
            help="Try a scenario's claims from this start alone.",
            callback=options.as_start,
        ),
    ] = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Judge the papers' printed claims, or your own, by computation.

    The exit status is 0 once the audit has run, whatever its verdicts.
    """
    show(qb.audit(scenarios, claim=claim, start=start), format, out, export)
