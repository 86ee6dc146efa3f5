"""The starts from which bounds and claims are tried, and the laws from them."""

from contextlib import suppress

import numpy as np

from ...analytic.limiting.regime import limiting_regime
from ...analytic.solver.counts.matrices import reachable
from ...analytic.solver.forward import evolve, solve_scenario
from ...analytic.solver.solution import Solution
from ...analytic.solver.unlimited.routes import is_solved_as_given, is_unlimited
from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError, InputError
from ...models.scenarios.claims import Counts, Start, start_of, values_of, written_start
from ...models.scenarios.scenario import Scenario

_SEARCHED = 20_000


def own_start(scenario: Scenario) -> Start:
    return start_of(scenario.chain.shown, scenario.origin)


def empty_start(scenario: Scenario) -> Start:
    return start_of(scenario.chain.shown, [0] * len(scenario.origin))


def highest_allowed(scenario: Scenario, size: int) -> Start:
    """A start with `size` present, or the most if the queue cannot hold that many.

    Of several counts it is a state that can be reached, with the earlier counts as high as may be.
    """
    chain = scenario.chain
    if len(chain.shown) == 1:
        try:
            scenario.chain_from(size)
        except InputError:
            return (chain.tops[0] if chain.several else chain.top) or scenario.start
        return size
    shown, empty = len(chain.shown), np.zeros(len(chain.counts), np.int64)
    begin, seen = np.array([scenario.origin]), 0

    def within(states: np.ndarray) -> np.ndarray:
        nonlocal seen
        seen += len(states)
        return np.asarray((states[:, :shown].sum(axis=1) <= size) & (seen <= _SEARCHED))

    with suppress(InputError):  # a state that the solver never meets may be unsound
        states = reachable(chain, np.vstack([empty, begin]), 2 * _SEARCHED, within)
        assert states is not None
        fit = states[~states[:, shown:].any(axis=1) & (states[:, :shown].sum(axis=1) <= size)]
        best = max(fit.tolist(), key=lambda state: (sum(state), state))
        return start_of(chain.shown, best) if any(best) else own_start(scenario)
    return own_start(scenario)


def chain_for(scenario: Scenario, start: Start) -> Chain:
    """A chain that serves both that start and the empty one."""
    if isinstance(start, Counts):
        return scenario.chain_from(*start.values)
    return scenario.chain_from(max(start, scenario.start))


def _started(scenario: Scenario, start: Start) -> Scenario:
    """Raises GuaranteeError where a fit would be compared with the real laws of service."""
    moved = scenario.replace(start=written_start(start))
    if is_solved_as_given(moved) != is_solved_as_given(scenario):
        raise GuaranteeError(
            "a network of unlimited servers is solved with its real laws of service from the "
            "empty start, but with their fits from any other, and the two cannot be compared"
        )
    return moved


def law_from(scenario: Scenario, start: Start, times: Floats) -> Solution:
    """The law at any times up to the horizon, with the scenario's quantity."""
    if is_unlimited(scenario):
        return solve_scenario(_started(scenario, start).replace(times=times))
    chain, of = chain_for(scenario, start), None if scenario.counts_all else scenario.quantity
    tolerance, horizon = scenario.tolerance, scenario.horizon
    return evolve(chain, values_of(start), times, tolerance, horizon=horizon, of=of)


def limit_depends_on_start(scenario: Scenario) -> bool:
    """Whether it may. The regime of one count that never stops is proven for all starts."""
    return scenario.chain.several or scenario.reached is not None


def limit_from(scenario: Scenario, start: Start, times: Floats) -> Solution:
    """The limiting regime that the queue approaches from that start."""
    if limit_depends_on_start(scenario):
        scenario = _started(scenario, start)
    return limiting_regime(scenario, times)
