"""`queuebounds check`."""

from typing import Annotated

import typer

from . import options
from .printing import show

_SAMPLES = "CSV or xlsx: replication, t, n (long or wide), or replication, arrival, exit."
_COLUMN = "Name the column of a role: replication, t, n, arrival or exit. Repeatable."
_LAYOUT = "long, customers, paths-in-rows or paths-in-columns, where that is not evident."


def command(
    scenario: options.Scenario,
    samples: Annotated[str, typer.Argument(help=_SAMPLES, metavar="SAMPLES")],
    alpha: options.Alpha = 0.01,
    start: options.Start = None,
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
    from ..commands.check import check
    from ..inputs.tables.reading import as_pairs

    result = check(
        scenario,
        samples,
        alpha=alpha,
        start=start,
        columns=as_pairs(column) or None,
        layout=layout,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    show(result, format, out, export)
