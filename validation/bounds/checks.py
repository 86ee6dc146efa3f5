"""Every bound of a scenario, set against the distance that it bounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...analytic.bounds.bound import Bound, Measure
from ...analytic.bounds.own import own_bounds
from ...analytic.limiting.regime import limiting_regime
from ...analytic.papers.kinds import paper_bounds
from ...analytic.solver.forward import evolve
from ...analytic.solver.solution import Solution
from ...analytic.solver.truncated import truncated_chain
from ...models.arrays import Floats, Ints
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from .distances import Distance, true_distance
from .sampled_distances import sampled_distance
from .user_claims import claim_bound, highest_allowed, starts_of
from .verdict import HOLDS, INCONCLUSIVE, VIOLATED, Judgement, judge

OTHER_START = 10
PERTURBATION = 0.01


@dataclass(frozen=True, eq=False)
class BoundCheck:
    """A bound from one start, its `values` at the `times`, and the distance by each method."""

    bound: Bound
    start: int
    times: Floats
    values: Floats | None
    solved: Distance | None
    simulated: Distance | None = None

    def by(self, distance: Distance | None) -> Judgement:
        """The verdict of one method."""
        if self.values is None or distance is None:
            return Judgement(INCONCLUSIVE, None)
        trivial = 2.0 if self.bound.measure == "l1" else np.inf
        return judge(self.times, self.values, distance.low, distance.high, trivial)

    @property
    def judgement(self) -> Judgement:
        """A violation by either method, or else the longer confirmation."""
        both = self.by(self.solved), self.by(self.simulated)
        ranks = {VIOLATED: 2, HOLDS: 1, INCONCLUSIVE: 0}
        return max(both, key=lambda j: (ranks[j.verdict], j.time if j.verdict == HOLDS else 0))

    @property
    def passed(self) -> bool:
        """A bound whose hypotheses are not met promises nothing, so it cannot fail."""
        return not (self.bound.applies and self.judgement.verdict == VIOLATED)


def perturbation_of(scenario: Scenario, named: Scenario | None) -> Scenario:
    """The `named` queue, or else one with its first rate 1% higher, on the scenario's run."""
    if named is not None:
        queue, name = named.queue, named.name
    else:
        rates = scenario.queue.rates()
        key = next((key for key, rate in rates.items() if rate.constant != 0), next(iter(rates)))
        queue, name = scenario.queue.scaled(key, 1 + PERTURBATION), f"{key} {PERTURBATION:.0%} up"
    start, times, tolerance = scenario.start, scenario.times, scenario.tolerance
    return Scenario(queue, name=name, start=start, times=times, tolerance=tolerance)


def _bounds(
    scenario: Scenario, perturbed: Scenario, constants: Mapping[str, float]
) -> list[tuple[Bound, int]]:
    """Convergence needs two starts, so a queue that starts empty is also started elsewhere."""

    def offered(start: int, changed: Scenario | None) -> list[Bound]:
        papers = paper_bounds(scenario, start, perturbed=changed, constants=constants)
        return [*papers, *own_bounds(scenario, start, perturbed=changed)]

    own = scenario.start
    other = own or highest_allowed(scenario, OTHER_START)
    at_own = offered(own, perturbed)
    at_other = at_own if other == own else offered(other, None)
    found = [(bound, other) for bound in at_other if bound.subject == "convergence"]
    found += [(bound, own) for bound in at_own if bound.subject != "convergence"]
    for claim in scenario.claims:
        found += [(claim_bound(claim, scenario, n), n) for n in starts_of(claim, scenario)]
    return found


class _Laws:
    """The solutions that the distances need, each found once."""

    def __init__(self, scenario: Scenario, solution: Solution | None, perturbed: Scenario) -> None:
        self.scenario, self.perturbed = scenario, perturbed
        self.known: dict[object, Solution | None] = {scenario.start: solution} if solution else {}
        self.notes: list[str] = []

    def _solved(self, key: object, what: str, solve: Callable[[], Solution]) -> Solution | None:
        if key not in self.known:
            try:
                self.known[key] = solve()
            except (GuaranteeError, LimitError) as error:
                self.known[key] = None
                self.notes.append(f"Bounds that need {what} are inconclusive: {error}.")
        return self.known[key]

    def pair(self, bound: Bound, start: int) -> tuple[Solution | None, Solution | None]:
        """The law from `start` and the one that the bound compares it with; None if unsolved."""
        scenario = self.scenario
        run = scenario.times, scenario.tolerance

        def started(n: int) -> Solution | None:
            chain = scenario.queue.chain(max(n, scenario.start))
            return self._solved(n, f"the start {n}", lambda: evolve(chain, n, *run))

        if bound.subject == "convergence":
            other = started(0)
        elif bound.subject == "limit":
            phases = np.mod(scenario.times, scenario.period or np.inf)
            other = self._solved(
                "limit", "the limiting regime", lambda: limiting_regime(scenario, phases)
            )
        elif bound.subject == "perturbation":
            chain = self.perturbed.chain
            other = self._solved("other", "the perturbed queue", lambda: evolve(chain, start, *run))
        else:
            top = int(bound.constants["top"])
            chain = truncated_chain(scenario.chain, top)
            other = self._solved(("top", top), "the truncation", lambda: evolve(chain, start, *run))
        return started(start), other


def check_bounds(
    scenario: Scenario,
    perturbed: Scenario,
    constants: Mapping[str, float],
    solution: Solution | None = None,
) -> tuple[list[BoundCheck], list[str]]:
    """The papers' bounds, ours and the scenario's claims against the solver; and notes."""
    laws, checks = _Laws(scenario, solution, perturbed), []
    bounds = _bounds(scenario, perturbed, constants)
    for done, (bound, start) in enumerate(bounds):
        progress("Checking bounds", done, len(bounds))
        values = solved = None
        if bound.curve is not None:
            values = np.asarray(bound.curve(scenario.times), dtype=float)
            first, second = laws.pair(bound, start)
            if first is not None and second is not None:
                solved = true_distance(first, second, bound.measure)
        checks.append(BoundCheck(bound, start, scenario.times, values, solved))
    progress("Checking bounds", 1, 1)
    return checks, laws.notes


def with_simulation(
    checks: list[BoundCheck], pairs: Callable[[str, int], tuple[Ints, Ints]], alpha: float
) -> list[BoundCheck]:
    """Add the simulated distances; `pairs(subject, start)` gives the paths of the two laws.

    A limiting regime cannot be simulated exactly, and truncation is the solver's own concern.
    """
    wanted = {
        check: (check.bound.subject, check.start, check.bound.measure)
        for check in checks
        if check.values is not None and check.bound.subject in ("convergence", "perturbation")
    }
    level = alpha / max(len(set(wanted.values())), 1)
    paths = cache(pairs)

    @cache
    def distance(subject: str, start: int, measure: Measure) -> Distance:
        first, second = paths(subject, start)
        return sampled_distance(checks[0].times, first, second, measure, level)

    return [replace(c, simulated=distance(*wanted[c])) if c in wanted else c for c in checks]
