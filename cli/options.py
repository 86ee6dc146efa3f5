"""The arguments and flags that commands share. Each command gives its own defaults."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ..models.errors import InputError, quoted
from ..reports.storage.files import as_exports, check_file, check_folder

_HAS_FOLDER = "queuebounds.folder"


def _usable_folder(context: typer.Context, folder: Path | None) -> Path | None:
    check_folder(folder)
    context.meta[_HAS_FOLDER] = folder is not None
    return folder


def _usable_file(path: Path | None) -> Path | None:
    check_file(path)
    return path


def _usable_exports(context: typer.Context, formats: str | None) -> str | None:
    if as_exports(formats) and not context.meta.get(_HAS_FOLDER):
        flag = "--report" if "report" in context.params else "--out"
        raise InputError(f"--export needs a folder to write to; add {flag} DIR")
    return formats


_SCENARIO = "A scenario file, or a name from `queuebounds examples`."
_FOLDER = "Write report.html, summary.json and the tables as CSV to this folder."

Scenario = Annotated[str, typer.Argument(help=_SCENARIO, metavar="SCENARIO")]
Scenarios = Annotated[list[str], typer.Argument(help=_SCENARIO, metavar="SCENARIO")]

Format = Annotated[
    Literal["table", "csv", "json"],
    typer.Option(case_sensitive=False, help="csv and json print only data, at full precision."),
]
# The folder of the report, under the parameter's name: --out, or --report. It is eager so that
# the check of --export can see it.
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help=_FOLDER, callback=_usable_folder, is_eager=True)
]
OutFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the scenario to this file.", callback=_usable_file),
]
Export = Annotated[
    str | None,
    typer.Option(
        metavar="svg,pdf,tex",
        help="Also write the report's figures as SVG or PDF, and its tables as LaTeX.",
        callback=_usable_exports,
    ),
]


def as_start(text: str | None) -> int | str | None:
    if text is None or text == "limit" or "=" in text:
        return text
    try:
        return int(text)
    except ValueError:
        raise InputError(
            f"--start {quoted(text)}: give a whole number, counts like first=5,second=2, or limit"
        ) from None


Start = Annotated[
    str | None,
    typer.Option(
        metavar="N|NAME=N,...|limit",
        help="Customers at t = 0, or the limiting regime, in place of the scenario's start.",
        callback=as_start,
    ),
]
Of = Annotated[
    str | None,
    typer.Option(
        metavar="EXPR",
        help="The formula in the counts that mean, sd and p0 describe.",
        show_default="their sum",
    ),
]
Until = Annotated[
    str | None,
    typer.Option(metavar="CONDITION", help="Stop the chain once this holds, and add p_reached."),
]
Engine = Annotated[str, typer.Option(metavar="compiled|simpy", help="The simulator.")]
Replications = Annotated[int | None, typer.Option(help="The number of paths to simulate.")]
Seed = Annotated[int, typer.Option(help="A seed gives the same numbers whatever the workers.")]
Workers = Annotated[int | None, typer.Option(help="Cores to use.", show_default="all")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the work over this Dask scheduler.")
]
Alpha = Annotated[float, typer.Option(help="The chance of a false alarm, over the whole run.")]
Perturbed = Annotated[
    str | None,
    typer.Option(metavar="SCENARIO", help="The perturbed queue.", show_default="first rate 1% up"),
]
