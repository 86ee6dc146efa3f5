"""The commands that answer from the equations alone."""

from typing import Annotated

import typer

import queuebounds as qb

from ..models.errors import InputError, quoted
from . import options
from .printing import show


def solve(
    scenario: options.Scenario,
    limiting: Annotated[
        bool, typer.Option("--limiting", help="One period of the limiting regime; t is the phase.")
    ] = False,
    distribution: Annotated[
        bool, typer.Option("--distribution", help="Print t, n, probability instead.")
    ] = False,
    tolerance: Annotated[
        float | None, typer.Option(help="The l1 error allowed, in place of the scenario's.")
    ] = None,
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Solve the equations, with a guaranteed error."""
    result = qb.solve(
        scenario,
        start=start,
        of=of,
        until=until,
        limiting=limiting,
        distribution=distribution,
        tolerance=tolerance,
    )
    show(result, format, out, export)


def _constant(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(
            f"--set {quoted(text)}: write a name and a number, like delta=0.5"
        ) from None


def bounds(
    scenario: options.Scenario,
    constants: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Fix k, rho, delta, epsilon, M, a or top."
        ),
    ] = None,
    perturbed: options.Perturbed = None,
    start: options.Start = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Each bound, its hypotheses, its constants and its distance from the truth."""
    fixed = dict(map(_constant, constants or []))
    show(
        qb.bounds(scenario, start=start, perturbed=perturbed, constants=fixed), format, out, export
    )


def warmup(
    scenario: options.Scenario,
    error: Annotated[
        float, typer.Option(help="The l1 distance to the limiting regime that is close enough.")
    ] = 1e-3,
    start: options.Start = None,
    of: options.Of = None,
    until: options.Until = None,
    format: options.Format = "table",
    out: options.Out = None,
    export: options.Export = None,
) -> None:
    """Find the time from which the queue stays close to its limiting regime."""
    show(qb.warmup(scenario, error=error, start=start, of=of, until=until), format, out, export)
