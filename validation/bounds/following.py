"""A user's claim, followed over every time from 0 to the horizon.

Time is cut into cells at the output times. On each, a proven upper limit of the distance is held
against a proven lower limit of the claim. Cells that this leaves open are split and solved anew,
the worst first, until a violation shows at some end of a cell or the work is spent.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analytic.bounds.bound import Measure
from ...analytic.limiting.regime import late_rates
from ...analytic.solver.counts.reaching import values_at
from ...analytic.solver.solution import Solution
from ...analytic.solver.unlimited.routes import is_unlimited
from ...models.arrays import EPS, OFF_CENTRE, Bools, Floats, Ints, difference
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.formulas.expression import Expression
from ...models.formulas.taylor import fit_tree
from ...models.formulas.trees import Tree
from ...models.scenarios.claims import Start
from ...models.scenarios.scenario import Scenario
from .distances import TRIVIAL, Distance, basis_of, true_distance
from .starts import chain_for, empty_start, law_from, limit_from
from .straying import Stretches, stray, stray_of
from .verdict import AGREEMENT, ESTIMATE, HOLDS, INCONCLUSIVE, VIOLATED, Judgement, judge, verdicts

# The limit of work, for one claim from one start.
_ROUNDS = 14
_CELLS = 4096  # in a round
_ENTRIES = 2_000_000  # cells times states, in a round
_FEWEST_PARTS, _MOST_PARTS = 4, 32
_FINER = (1e-12, 1e-11, 1e-10)  # the tolerances to try where the solver's error hides a claim
_FINER_STATES = 2000

NEAR = 1e-6  # a claim that the distance may pass by this share of it, and no more, is attained
_EVALUATION = 2e-8  # the relative error of an expression's value
_MOST_OF = 0.9  # report what is shown at every time, if it is this much of what the outputs show
_DEGREE = 3
_SAMPLES = 1024

Laws = tuple[Solution, Solution]


class Violation(NamedTuple):
    """A time at which the distance passes a claim, and what is claimed there."""

    time: float
    claimed: float
    distance: Distance


class Followed(NamedTuple):
    """The distance at the output times, and the verdict. A `vacuous` claim holds for any queue."""

    distance: Distance
    judgement: Judgement
    violation: Violation | None = None
    vacuous: bool = False


def _errors(law: Solution) -> Floats:
    """The errors of the listed probabilities, as `Stretches` takes them."""
    if law.joint:
        lost = law.joint.unlisted
        return np.c_[law.l1_error + lost, np.where(lost > 0, np.inf, law.described.mean_error)]
    return np.c_[law.l1_error + law.unlisted, law.mean_error + law.unlisted * law.states]


def _listed(law: Solution) -> int:
    return max(law.states, len(law.joint.states) if law.joint else 0)


def _slack(values: Floats) -> Floats:
    return values * (1 + AGREEMENT * np.sign(values))


def _may_jump(tree: Tree, left: Floats, right: Floats) -> Bools:
    """The cells on which some condition or `floor` in a formula is not shown to stay as it is."""
    found = np.zeros(len(left), dtype=bool)
    if not isinstance(tree, tuple):
        return found
    if tree[0] in ("if", "floor"):
        low, high = Expression("", tree[1]).ranges(left, right)
        found = (low < 0) & (high >= 0) if tree[0] == "if" else np.floor(low) != np.floor(high)
    return np.any([found, *(_may_jump(operand, left, right) for operand in tree[1:])], axis=0)


def _undefined(claim: Expression, horizon: float) -> Floats:
    """Some times at which the claim has no value. Its ranges pass over such times."""
    times: Floats = (np.arange(_SAMPLES, dtype=np.float64) + OFF_CENTRE) * (horizon / _SAMPLES)
    return times[np.isnan(claim(times))]


def allowed(claim: Expression, times: Floats) -> Floats:
    """The most that the claim allows at each time; only a distance above it is a violation."""
    values = claim(times)
    most = np.fmin(claim.ranges(times, times)[1], values * (1 + _EVALUATION * np.sign(values)))
    return np.where(np.isnan(values), np.nan, _slack(np.fmax(most, values)))


@dataclass(frozen=True, eq=False)
class Claimed:
    """A claim on the distance from `start` to the empty start or, if `to_limit`, to the regime."""

    scenario: Scenario
    claim: Expression
    measure: Measure
    to_limit: bool
    start: Start
    finer: Sequence[float] = ()  # tolerances to try before the scenario's own

    def laws(self, times: Floats) -> Laws:
        """The two laws, to the first tolerance that can be met."""
        for tolerance in self.finer:
            with suppress(GuaranteeError, LimitError):
                return self._laws(self.scenario.replace(tolerance=tolerance), times)
        return self._laws(self.scenario, times)

    def _laws(self, scenario: Scenario, times: Floats) -> Laws:
        if self.to_limit:
            other = limit_from(scenario, self.start, times)
        else:
            other = law_from(scenario, empty_start(scenario), times)
        return law_from(scenario, self.start, times), other

    @cached_property
    def _chain(self) -> Chain:
        return chain_for(self.scenario, self.start)

    @cached_property
    def _other(self) -> tuple[Chain, float]:
        """The chain of the other law, and the time from which its rates are the queue's own."""
        if not self.to_limit or self.scenario.chain.period is not None:
            return self._chain, 0.0
        late = late_rates(self.scenario)
        return late.chain, late.since

    def _ceilings(self, left: Floats, right: Floats, first: Solution, second: Solution) -> Floats:
        """A line above the distance on each cell, as [end, cell].

        The laws have a row for each left end, and then for each right end.
        """
        scenario, count, laws = self.scenario, len(left), (first, second)
        if first.joint and second.joint:
            states = (first.joint - second.joint).states
            vectors = [first.joint.on(states), second.joint.on(states)]
        else:
            states, vectors = None, [first.probabilities, second.probabilities]

        def strays(chain: Chain, vectors: Floats, *laws: Solution) -> Floats:
            errors = sum(map(_errors, laws), np.zeros(2))[:count]
            stretches = Stretches(left, right, vectors[:count], vectors[count:], errors, states)
            if self.measure == "l1":
                return stray(chain, scenario.horizon, stretches, "l1")
            return stray_of(scenario.quantity, chain, scenario.horizon, stretches)

        gaps = difference(*vectors)
        found = strays(self._chain, gaps, *laws)
        other, since = self._other
        if (left < since).any():  # until then the difference solves no forward equations
            apart = strays(self._chain, vectors[0], first) + strays(other, vectors[1], second)
            found = np.where(left < since, apart, found)
        if self.measure == "l1":
            return np.abs(gaps).sum(axis=1).reshape(2, -1) + found
        listed = np.arange(gaps.shape[1])[:, None] if states is None else states
        values = np.nan_to_num(values_at(scenario.quantity, listed), posinf=0.0, neginf=0.0)
        return np.abs(gaps @ values).reshape(2, -1) + found

    def _floors(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """The least that the claim allows on each cell, and a line [end, cell] below it."""
        fit = fit_tree(self.claim.tree, left, right, _DEGREE)
        middle, slope, *bends = fit.coefficients
        rounding = 8 * EPS * np.abs(fit.coefficients).sum(axis=0)
        below = middle - np.abs(bends).sum(axis=0) - fit.error - rounding
        smooth = ~_may_jump(self.claim.tree, left, right)  # the model overlooks isolated times
        least = np.fmax(self.claim.ranges(left, right)[0], np.where(smooth, fit.low, -np.inf))
        return _slack(least), _slack(np.where(smooth, [below - slope, below + slope], -np.inf))

    def shortfalls(self, cells: Ints, times: Floats, laws: Laws, high: Floats) -> Floats:
        """By how much the distance may pass the claim, on the cells that begin at these rows."""
        if is_unlimited(self.scenario):  # its law solves no forward equations
            return np.full(len(cells), np.inf)
        left, right, rows = times[cells], times[cells + 1], np.r_[cells, cells + 1]
        first, second = (law.rows(rows, times[rows]) for law in laws)
        with np.errstate(invalid="ignore", over="ignore"):
            least, line = self._floors(left, right)
            ceilings = self._ceilings(left, right, first, second)
            most = ceilings.max(axis=0)
            if self.measure == "l1":  # it never grows between solutions of the same equations
                most = np.minimum(most, np.where(left < self._other[1], 2.0, high[cells]))
            found = np.fmin(most - least, (ceilings - line).max(axis=0))
        return np.where(least == np.inf, 0.0, np.where(np.isnan(found), np.inf, found))


class _Search:
    """The cells that are left `open`, as rows of (left, right, shortfall as a share).

    Those that no splitting can settle are put aside as `lost`.
    """

    def __init__(self, course: Claimed, first: Solution, second: Solution) -> None:
        self.course, self.basis = course, basis_of(first, second)
        afforded = _ENTRIES // max(map(_listed, (first, second)))
        self.room, self.rounds = max(min(_CELLS, afforded), _FEWEST_PARTS), min(_ROUNDS, afforded)
        self.open, self.lost = np.zeros((2, 0, 3))
        self.vacuous = True

    def examine(self, times: Floats, cells: Ints, laws: Laws) -> Violation | None:
        """Look for a violation at the times, and sort the cells that begin at the rows `cells`."""
        course, trivial = self.course, TRIVIAL[self.course.measure]
        distance, most = true_distance(*laws, course.measure), allowed(course.claim, times)
        judgement = judge(times, most, distance.low, distance.high, trivial)
        self.vacuous &= not (most < trivial).any()
        if judgement.verdict == VIOLATED:
            row = times == judgement.time
            time, there = times[row][0], Distance(*(part[row] for part in distance))
            return Violation(float(time), float(course.claim(time)), there)
        confirmed, error = distance.high <= most, distance.high - distance.low
        for block in np.array_split(cells, len(cells) // self.room + 1) if len(cells) else ():
            short, ends = course.shortfalls(block, times, laws, distance.high), [block, block + 1]
            settled = confirmed[ends].all(axis=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.nan_to_num(short / distance.high[ends].min(axis=0), nan=np.inf)
            found = np.c_[times[ends].T, share]
            # With an end lost in the error, splitting helps only if a violation could still show.
            hopeless = ~settled & (short <= 2 * error[ends].max(axis=0))
            hopeless |= found[:, 1] - found[:, 0] < 2 * _MOST_PARTS * np.spacing(found[:, 1])
            self.lost = np.r_[self.lost, found[(short > 0) & hopeless]]
            self.open = np.r_[self.open, found[(short > 0) & ~hopeless]]
        return None

    def worth_splitting(self) -> bool:
        """False once the claim is as good as attained, on more cells than the rounds can take."""
        crowded = len(self.open) * _FEWEST_PARTS**2 > self.rounds * self.room
        attained = crowded and self.open[:, 2].max(initial=0.0) <= NEAR
        return self.rounds > 0 and len(self.open) > 0 and not attained

    def split(self) -> Violation | None:
        """Split the worst cells, and examine their parts."""
        order = np.argsort(-self.open[:, 2], kind="stable")
        taken, rest = np.split(self.open[order], [self.room // _FEWEST_PARTS])
        parts = min(self.room // len(taken), _MOST_PARTS)
        edges = np.linspace(taken[:, 0], taken[:, 1], parts + 1, axis=1)
        times = np.unique(edges)
        laws = self.course.laws(times)
        self.open, self.rounds = rest, self.rounds - 1
        return self.examine(times, np.searchsorted(times, edges[:, :-1].ravel()), laws)

    def conclusion(self, at_outputs: Judgement) -> Judgement:
        """The verdict where no violation was found. It holds only if it reaches the horizon."""
        unshown, horizon = np.r_[self.open, self.lost], self.course.scenario.horizon
        if len(gaps := _undefined(self.course.claim, horizon)):
            begin = max(gaps[0] - horizon / _SAMPLES, 0.0)
            unshown = np.r_[unshown, [[begin, gaps[0], np.inf]]]
        shown = float(unshown[:, 0].min(initial=horizon))
        if self.vacuous:
            self.vacuous = not len(unshown)
            return Judgement(basis=self.basis)
        if not len(unshown):
            return Judgement(HOLDS, horizon, self.basis, whole=True, between=True)
        if at_outputs.whole and unshown[:, 2].max() <= NEAR:
            return at_outputs
        if not at_outputs.whole and shown > _MOST_OF * at_outputs.confirmed:
            return Judgement(INCONCLUSIVE, shown, self.basis, between=True)
        return replace(at_outputs, verdict=INCONCLUSIVE)


def _sharpened(course: Claimed, laws: Laws) -> tuple[Claimed, Laws]:
    """Solve more finely if the error hides the answer at an output time, and that is cheap."""
    scenario, (_, low, high) = course.scenario, true_distance(*laws, course.measure)
    each = set(verdicts(allowed(course.claim, scenario.times), low, high))
    batches = [pattern.size_law for pattern in scenario.chain.modes[0] if pattern.size_law]
    cheap = _listed(laws[0]) <= _FINER_STATES and all(law.tail_index == np.inf for law in batches)
    finer = [tolerance for tolerance in _FINER if tolerance < scenario.tolerance]
    if INCONCLUSIVE not in each or VIOLATED in each or not (cheap and finer):
        return course, laws
    course = replace(course, finer=finer)
    return course, course.laws(scenario.times)


def follow(course: Claimed, first: Solution, second: Solution) -> Followed:
    """Judge a claim, given its two laws at the scenario's times.

    An estimate that passes the claim gives a violation too, but leaves the claim inconclusive.
    """
    course, laws = _sharpened(course, (first, second))
    search, times = _Search(course, *laws), course.scenario.times
    violation = search.examine(times, np.arange(len(times) - 1), laws)
    if times[0] > 0:
        search.open = np.r_[search.open, [[0.0, times[0], np.inf]]]
    with suppress(GuaranteeError, LimitError):  # more times bring more rounding
        while not violation and search.worth_splitting():
            violation = search.split()
    distance = true_distance(*laws, course.measure)
    if violation and search.basis == ESTIMATE:
        return Followed(distance, Judgement(basis=ESTIMATE), violation)
    if violation:
        return Followed(distance, Judgement(VIOLATED, violation.time), violation)
    limits = distance.low, distance.high, TRIVIAL[course.measure], search.basis
    judgement = search.conclusion(judge(times, allowed(course.claim, times), *limits))
    return Followed(distance, judgement, vacuous=search.vacuous)
