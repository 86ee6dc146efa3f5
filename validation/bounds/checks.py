"""Every bound of a scenario, set against the distance that it bounds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analytic.bounds.bound import Bound
from ...analytic.bounds.own import own_bounds
from ...analytic.limiting.approach import Approach
from ...analytic.limiting.joint_bounds import joint_bounds
from ...analytic.papers.kinds import paper_bounds
from ...analytic.solver.forward import evolve
from ...analytic.solver.solution import Solution
from ...analytic.solver.truncated import truncated_chain
from ...analytic.solver.unlimited.routes import is_one_count, is_unlimited, stand_in_notes
from ...models.arrays import Floats
from ...models.errors import GuaranteeError, InputError, LimitError
from ...models.formulas.expression import Expression
from ...models.progress import progress
from ...models.scenarios.claims import Start, values_of, written_start
from ...models.scenarios.scenario import Scenario
from .distances import TRIVIAL, Distance, basis_of, exclude, true_distance
from .following import Claimed, Violation, allowed, follow
from .starts import (
    empty_start,
    highest_allowed,
    law_from,
    limit_depends_on_start,
    limit_from,
    own_start,
)
from .user_claims import claim_bound, starts_of
from .verdict import ESTIMATE, VIOLATED, Judgement, judge

OTHER_START = 10
PERTURBATION = 0.01


class Method(NamedTuple):
    """Limits on a distance, and the verdict that they give."""

    distance: Distance | None = None
    judgement: Judgement = Judgement()


@dataclass(frozen=True, eq=False)
class BoundCheck:
    """A bound from one start, its `values` at the `times`, and what each method finds.

    `simulated` has the closest limits that paths give, and `rigorous` those of them that rest on no
    approximation. The distance passes a user's `claim` at the `violation`, at any time.
    """

    bound: Bound
    start: Start
    times: Floats
    values: Floats | None
    solved: Method = field(default_factory=Method)
    simulated: Method = field(default_factory=Method)
    rigorous: Method = field(default_factory=Method)
    claim: Expression | None = None
    violation: Violation | None = None

    @cached_property
    def allowed(self) -> Floats:
        """The most that the bound allows at each time."""
        assert self.values is not None
        return self.values if self.claim is None else allowed(self.claim, self.times)

    def by(self, distance: Distance, basis: str) -> Method:
        """What these limits say at the output times."""
        limits = distance.low, distance.high, TRIVIAL[self.bound.measure]
        return Method(distance, judge(self.times, self.allowed, *limits, basis))

    @cached_property
    def conflict(self) -> float | None:
        """The first time at which the limits of the two methods, both rigorous, are disjoint."""
        (solved, proof), simulated = self.solved, self.rigorous.distance
        if solved is None or simulated is None or proof.basis == ESTIMATE:
            return None
        return next(map(float, self.times[exclude(solved, simulated)]), None)

    @property
    def judgement(self) -> Judgement:
        """A violation by either method, or else the longer confirmation; none in a conflict.

        Approximate limits have no say, and paths cannot confirm a claim on every time.
        """
        proof, sample = self.solved.judgement, self.rigorous.judgement
        if self.conflict is not None:
            return Judgement()
        if proof.verdict == VIOLATED:
            return proof
        longer = self.claim is None and sample.confirmed > proof.confirmed
        return sample if longer or sample.verdict == VIOLATED else proof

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
    unit, clock = scenario.unit, scenario.clock
    if named is not None and named.queue.timing:  # bare numbers are compared as they stand
        if unit not in (None, named.unit):
            raise InputError(f"perturbed: its unit is the {named.unit}, not the {unit}; use one")
        unit, clock = named.unit, clock or named.clock
    label = clock.label(0) if clock else None
    if queue.shown != scenario.queue.shown:
        raise InputError(
            f"perturbed: its counts are {', '.join(queue.shown)}, not "
            f"{', '.join(scenario.queue.shown)}; give both queues the same, in the same order"
        )
    given = scenario.spec()["run"]
    run = {"of": given.get("of"), "until": given.get("until"), "unit": unit, "clock": label}
    start, times, tolerance = written_start(own_start(scenario)), scenario.times, scenario.tolerance
    return Scenario(queue, name=name, start=start, times=times, tolerance=tolerance, **run)


def _bounds(
    scenario: Scenario, perturbed: Scenario, constants: Mapping[str, float]
) -> list[tuple[Bound, Start]]:
    """Convergence needs two starts, so a queue that starts empty is also started elsewhere."""

    def offered(start: int, changed: Scenario | None) -> list[Bound]:
        papers = paper_bounds(scenario, start, perturbed=changed, constants=constants)
        return [*papers, *own_bounds(scenario, start, perturbed=changed)]

    own = own_start(scenario)
    other = own if scenario.start else highest_allowed(scenario, OTHER_START)
    if not (is_one_count(scenario) and is_one_count(perturbed)):
        paper_bounds(scenario, 0, constants=constants)  # none apply, so a constant is refused
        joint = joint_bounds(scenario, values_of(other), perturbed)
        return [(bound, other if bound.subject == "convergence" else own) for bound in joint]
    own, other = int(own), int(other)
    at_own = offered(own, perturbed)
    at_other = at_own if other == own else offered(other, None)
    approach = Approach(scenario)
    at_other = [*at_other, *approach.bounds("convergence", other, at_other)]
    at_own = [*at_own, *approach.bounds("limit", own, at_own)]
    found: list[tuple[Bound, Start]] = [
        (bound, other) for bound in at_other if bound.subject == "convergence"
    ]
    found += [(bound, own) for bound in at_own if bound.subject != "convergence"]
    return found


class _Laws:
    """The solutions that the distances need, each found once."""

    def __init__(self, scenario: Scenario, solution: Solution | None, perturbed: Scenario) -> None:
        self.scenario, self.perturbed = scenario, perturbed
        self.known: dict[object, Solution | None] = {}
        if solution and not scenario.starts_in_limit:
            self.known[own_start(scenario)] = solution
        self.notes: list[str] = []

    def _solved(self, key: object, what: str, solve: Callable[[], Solution]) -> Solution | None:
        if key not in self.known:
            try:
                self.known[key] = solve()
            except (GuaranteeError, LimitError) as error:
                self.known[key] = None
                note = f"Bounds that need {what} are inconclusive: {error}."
                self.notes += [note] * (note not in self.notes)
        return self.known[key]

    def pair(self, bound: Bound, start: Start) -> tuple[Solution | None, Solution | None]:
        """The law from `start` and the one that the bound compares it with; None if unsolved."""
        scenario, times = self.scenario, self.scenario.times

        def started(n: Start) -> Solution | None:
            return self._solved(n, f"the start {n}", lambda: law_from(scenario, n, times))

        if bound.subject == "convergence":
            other = started(empty_start(scenario))
        elif bound.subject == "limit":
            key = "limit", start if limit_depends_on_start(scenario) else None
            other = self._solved(
                key, "the limiting regime", lambda: limit_from(scenario, start, times)
            )
        elif bound.subject == "perturbation":
            other = self._solved(
                "other", "the perturbed queue", lambda: law_from(self.perturbed, start, times)
            )
        else:
            top = int(bound.constants["top"])
            run = truncated_chain(scenario.chain, top), int(start), times, scenario.tolerance
            other = self._solved(("top", top), "the truncation", lambda: evolve(*run))
        return started(start), other


def _checked(laws: _Laws, bound: Bound, start: Start, claim: Expression | None) -> BoundCheck:
    scenario = laws.scenario
    if bound.curve is None:
        return BoundCheck(bound, start, scenario.times, None)
    values = np.asarray(bound.curve(scenario.times), dtype=float)
    check = BoundCheck(bound, start, scenario.times, values, claim=claim)
    first, second = laws.pair(bound, start)
    if first is None or second is None:
        return check
    if claim is None:
        if is_one_count(scenario) and is_one_count(laws.perturbed):  # theorems speak of n
            first, second = replace(first, quantity=None), replace(second, quantity=None)
        distance = true_distance(first, second, bound.measure)
        return replace(check, solved=check.by(distance, basis_of(first, second)))
    course = Claimed(scenario, claim, bound.measure, bound.subject == "limit", start)
    found = follow(course, first, second)
    return replace(check, solved=Method(found.distance, found.judgement), violation=found.violation)


def _scope(scenario: Scenario) -> list[str]:
    """Which bounds are not offered, and what the distances are between."""
    notes, chain = [], scenario.chain
    if is_unlimited(scenario):
        notes.append(
            "The papers' bounds, and ours by logarithmic norms, need exponential service, so they "
            "do not apply. Distances in l1 are between the laws of the number in the system, and "
            "claims are confirmed at the output times only."
        )
    elif chain.several:
        notes.append(
            "The papers' bounds, and ours by logarithmic norms, need the states of one count in a "
            "line, so they do not apply. Distances in l1 are between the joint laws of "
            f"{', '.join(chain.counts)}, and means are those of {scenario.quantity.text}."
        )
    elif scenario.reached:
        notes.append("The papers' bounds do not apply: their queues never stop.")
    if not chain.several and not scenario.counts_all:
        notes.append(
            f"The scenario's claims on the mean are on that of {scenario.quantity.text}. All other "
            "bounds are on the number in the system."
        )
    if scenario.starts_in_limit:
        notes.append("The scenario starts in its limit, so bounds are tried from the empty start.")
    return notes + stand_in_notes(scenario)


def check_bounds(
    scenario: Scenario,
    perturbed: Scenario,
    constants: Mapping[str, float],
    solution: Solution | None = None,
) -> tuple[list[BoundCheck], list[str]]:
    """The papers' bounds, ours and the scenario's claims against the solver; and notes."""
    laws, checks = _Laws(scenario, solution, perturbed), []
    theorems = [(bound, n, None) for bound, n in _bounds(scenario, perturbed, constants)]
    claims = [
        (claim_bound(claim, scenario, n), n, claim.expression(n, scenario.queue.parameters))
        for claim in scenario.claims
        for n in starts_of(claim, scenario)
    ]
    for done, item in enumerate([*theorems, *claims]):
        progress("Checking bounds", done, len(theorems) + len(claims))
        checks.append(_checked(laws, *item))
    progress("Checking bounds", 1, 1)
    fitted = [] if scenario.queue.stand_ins() else stand_in_notes(perturbed)
    return checks, [*_scope(scenario), *(f"Perturbed queue: {x}" for x in fitted), *laws.notes]
