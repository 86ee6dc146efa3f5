"""What was found on a run-up, on the times of the scenario that starts in the limit."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..analytic.limiting.starting import solve_from_start
from ..analytic.service.run_up import RunUp, run_up
from ..analytic.solver.solution import Solution
from ..models.errors import GuaranteeError
from ..models.scenarios.scenario import Scenario
from .statistics.agreement import Agreement
from .statistics.laws.margins import Margin

_CLOSE = 1e-9
_TIME = r"[0-9.]+(?:e[-+]\d+)?(?<!\.)"


def close_run_up(scenario: Scenario) -> RunUp:
    """One for paths that are truly in the limit, where its error would add to the false alarms."""
    with suppress(GuaranteeError):
        return run_up(scenario, _CLOSE)
    return run_up(scenario)


def retimed(agreement: Agreement, up: RunUp) -> Agreement:
    """The agreement with the given times, in its findings too."""
    if not up.shift:
        return agreement
    times, rows = up.given.times, np.arange(len(up.given.times))
    names = {f"{late:g}": f"{time:g}" for late, time in zip(up.scenario.times, times, strict=True)}

    def renamed(span: re.Match[str]) -> str:
        return re.sub(_TIME, lambda time: names.get(time[0], "the run-up's start"), span[0])

    def moved(margin: Margin) -> Margin:
        solution, tally = margin.solution.rows(rows, times), margin.tally.retimed(times)
        return Margin(margin.name, solution, tally, margin.peers and margin.peers.retimed(times))

    spans = re.compile(rf"\bt = {_TIME}( to {_TIME})?")
    return replace(
        agreement,
        findings=[replace(f, text=spans.sub(renamed, f.text)) for f in agreement.findings],
        solution=agreement.solution.rows(rows, times),
        tally=agreement.tally.retimed(times),
        margins=[moved(margin) for margin in agreement.margins],
        formulas={key: moved(margin) for key, margin in agreement.formulas.items()},
    )


def regime_behind(solution: Solution, up: RunUp) -> Solution:
    """The limiting regime itself. Raises GuaranteeError if the run-up's `solution` belies it."""
    if not up.given.starts_in_limit:
        return solution
    regime = solve_from_start(up.given)
    size = max(each.probabilities.shape[1] for each in (regime, solution))
    first, second = (
        np.pad(each.probabilities, ((0, 0), (0, size - each.probabilities.shape[1])))
        for each in (regime, solution)
    )
    excess = np.abs(first - second).sum(axis=1) - regime.law_error - solution.law_error
    if up.guaranteed and regime.guaranteed and excess.max() > up.error * (1 + 1e-9):
        raise GuaranteeError(
            f"the limiting regime is {excess.max():.2g} in l1 from the law after a run-up, which "
            f"was proven to be within {up.error:g}; this is a fault of queuebounds"
        )
    return regime
