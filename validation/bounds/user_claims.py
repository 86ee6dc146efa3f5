"""The claims in a user's scenario, as bounds."""

from collections.abc import Callable

import numpy as np

from ...analytic.bounds.bound import Bound
from ...models.arrays import Floats
from ...models.errors import InputError, located, quoted
from ...models.scenarios.claims import Claim, Counts, Start, in_order
from ...models.scenarios.scenario import Scenario
from .starts import highest_allowed, own_start

DEFAULT_STARTS = (1, 5, 20)


def starts_of(claim: Claim, scenario: Scenario) -> list[Start]:
    """The starts to try: those of the claim, or else the scenario's.

    `DEFAULT_STARTS` are added if the bound names `start`, and stand in where the queue started
    empty would be compared with itself.
    """
    if claim.starts:
        return list(claim.starts)
    own = {own_start(scenario)} if scenario.start or claim.against == "limit" else set()
    if own and not claim.names_start:
        return in_order(own)
    return in_order(own | {highest_allowed(scenario, start) for start in DEFAULT_STARTS})


def claim_curve(claim: Claim, scenario: Scenario, start: Start) -> Callable[[Floats], Floats]:
    """The claimed bound from `start`. Raises InputError where it is undefined."""
    place = f"claim {quoted(claim.name)}, from start {start}"
    with located(place):
        expression = claim.expression(start, scenario.queue.parameters)

    def curve(times: Floats) -> Floats:
        values = expression(times)
        if np.isnan(values).any():
            time = np.asarray(times)[np.isnan(values)][0]
            raise InputError(f"{place}: the bound is undefined at t = {time:g}; rewrite it")
        return values

    return curve


def claim_bound(claim: Claim, scenario: Scenario, start: Start) -> Bound:
    """One of the scenario's claims, from `start`."""
    return Bound(
        claim.name,
        f"a claim of the scenario: {claim.bound}" + f", from {start}" * isinstance(start, Counts),
        "limit" if claim.against == "limit" else "convergence",
        "mean" if claim.measure == "mean" else "l1",
        claim_curve(claim, scenario, start),
    )
