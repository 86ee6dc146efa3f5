"""The command that lists the bundled scenarios."""

from typing import Annotated

import typer

import queuebounds as qb

from . import options
from .printing import show, write


def examples(
    name: Annotated[
        str | None, typer.Argument(help="Print this scenario's file.", metavar="[NAME]")
    ] = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """List the bundled scenarios, or print one to start your own from."""
    result = qb.examples(name)
    if name is None or format != "table" or out is not None:
        show(result, format, out, export)
    else:
        write(result.details["toml"], data=True)
