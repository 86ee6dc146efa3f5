"""The commands that simulate."""

from pathlib import Path
from typing import Annotated

import typer

import queuebounds as qb

from . import options
from .printing import show

_Alpha = Annotated[float, typer.Option(help="The chance that any limit is wrong.")]
_ENGINE = "The simulator. Compiled, unless --records asks for customers or a law needs a fit."
_PRECISION = "Run until the mean's limits are within this of it; --replications is then the most."
_CHECKPOINT = "Keep finished work in this file, and resume from it."
_PATHS = "Write the paths to this CSV file, as replication, t and each count."
_RECORDS = "Write one row a customer to this CSV file."
_VARY = (
    "NAME=1,2,3 or NAME=start:stop:count, where NAME is a parameter, a key of the queue, start or "
    "STATION.KEY. Repeat it for a grid."
)
_SWEEP_ENGINE = "Simulate with this engine, rather than solve."
_REPLICATIONS = "Simulate this many paths at each point, rather than solve."
_SWEEP_CHECKPOINT = f"{_CHECKPOINT} --out does so by itself."


def simulate(
    scenario: options.Scenario,
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    engine: Annotated[str | None, typer.Option(metavar="compiled|simpy", help=_ENGINE)] = None,
    replications: options.Replications = None,
    precision: Annotated[float | None, typer.Option(help=_PRECISION)] = None,
    seed: options.Seed = 0,
    alpha: _Alpha = 0.01,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    checkpoint: Annotated[Path | None, typer.Option(metavar="FILE", help=_CHECKPOINT)] = None,
    paths: Annotated[Path | None, typer.Option(metavar="FILE", help=_PATHS)] = None,
    records: Annotated[Path | None, typer.Option(metavar="FILE", help=_RECORDS)] = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Simulate, and estimate the mean, sd and p0 with confidence limits."""
    result = qb.simulate(
        scenario,
        start=start,
        of=of,
        until=until,
        engine=engine,
        replications=replications,
        precision=precision,
        seed=seed,
        alpha=alpha,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        paths=paths,
        records=records or False,
    )
    show(result, format, out, export)


def series(
    scenario: options.Scenario,
    stations: Annotated[int, typer.Option(help="The number of stations in the line.")] = 3,
    start: options.Start = None,
    replications: options.Replications = 1000,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    alpha: options.Alpha = 0.01,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Simulate skipping queues in series, and check the first against the solver."""
    result = qb.series(
        scenario,
        stations=stations,
        start=start,
        replications=replications,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        alpha=alpha,
    )
    show(result, format, out, export)


def sweep(
    scenario: options.Scenario,
    vary: Annotated[list[str], typer.Option(metavar="NAME=VALUES", help=_VARY)],
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    engine: Annotated[
        str | None, typer.Option(metavar="compiled|simpy", help=_SWEEP_ENGINE)
    ] = None,
    replications: Annotated[int | None, typer.Option(help=_REPLICATIONS)] = None,
    seed: options.Seed = 0,
    alpha: _Alpha = 0.01,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    checkpoint: Annotated[Path | None, typer.Option(metavar="FILE", help=_SWEEP_CHECKPOINT)] = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Solve or simulate over a grid of parameters, into one table."""
    from ..commands.sweep import resumable

    with resumable(checkpoint, out) as path:
        result = qb.sweep(
            scenario,
            vary=vary,
            start=start,
            of=of,
            until=until,
            engine=engine,
            replications=replications,
            seed=seed,
            alpha=alpha,
            workers=workers,
            scheduler=scheduler,
            checkpoint=path,
        )
        show(result, format, out, export)
