"""Whether simulated paths agree with the equations, at one false-alarm level for the whole run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...analytic.solver.forward import solve_scenario
from ...analytic.solver.solution import Solution
from ...inputs.samples.paths import Stays
from ...models.arrays import Floats, Ints
from ...models.errors import GuaranteeError, InputError
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from .customers.records import events_of, is_abrupt, parts_wanted, states_at
from .finding import POWER, Finding, spread_over
from .laws.counting import tally_of
from .laws.marginals import detectable_shift, marginal_findings, mean_departure
from .laws.margins import Margin, formula_findings, formula_margins, formulas_of
from .levels import as_chance, divided
from .moves.anomalies import impossible_step, repeated_paths, swapped_customers
from .moves.cells import Cells
from .moves.dependence import cued_findings, score_findings
from .moves.outcomes import Index, look_up
from .moves.rates import RateBets
from .moves.steps import follow
from .moves.transitions import Transitions
from .peers.directions import Reach
from .wording import EQUATIONS, diagnosis, sensitivity

MAX_TESTED_TIMES = 1_001
MAX_RATES_NAMED = 6
LOOSE_TOLERANCE = 1e-4
_REFINED_STATES, _REFINED_EFFORT = 10_000_000, 4  # the second in budgets of `Transitions`
_CHEAP_STATES, _HEAVY_TOLERANCES = 10_000, (2e-3, 1e-2)


@dataclass(frozen=True, eq=False)
class Agreement:
    """The outcome of all tests on one set of paths.

    A correct simulator fails with chance at most `alpha`, and has `p_value` x or less with chance
    at most x. `tests` has a row a test: test, p_value, level, passed, finding. `notes` name what
    was left untested. `sensitivity` is worked out when it is first asked for.

    With several counts, `margins` has each that was seen and their total, and `solution` is that of
    the last. `formulas` has those of "of" and "until". The paths were held `against` something.
    """

    alpha: float
    findings: Sequence[Finding]
    notes: tuple[str, ...]
    solution: Solution = field(repr=False)
    tally: Tally = field(repr=False)
    _bets: RateBets | Reach | None = field(default=None, repr=False)
    margins: Sequence[Margin] = field(default=(), repr=False)
    formulas: Mapping[str, Margin] = field(default_factory=dict, repr=False)
    against: str = EQUATIONS

    @cached_property
    def _levels(self) -> Mapping[str, float]:
        return divided(self.alpha, (finding.test for finding in self.findings))

    @property
    def _failures(self) -> list[Finding]:
        return [f for f in self.findings if not f.p_value > self._levels[f.test]]

    @property
    def passed(self) -> bool:
        return not self._failures

    @property
    def p_value(self) -> float:
        """The least alpha at which the paths would fail."""
        scaled = (f.p_value / max(self._levels[f.test], 1e-300) for f in self.findings)
        return min(1.0, self.alpha * min(scaled))

    @property
    def tests(self) -> pd.DataFrame:
        texts = {finding.test: self._described(finding) for finding in self._failures}
        rows = [
            (f.test, f.p_value, self._levels[f.test], f.test not in texts, texts.get(f.test, ""))
            for f in self.findings
        ]
        return pd.DataFrame(rows, columns=["test", "p_value", "level", "passed", "finding"])

    def _departure(self, sign: int) -> list[str]:
        if self.margins:  # their findings say it already
            return []
        return mean_departure(self.solution, self.tally, tested_times(self.solution.times), sign)

    def _described(self, finding: Finding) -> str:
        departures = self._departure(finding.sign) if finding.test == "mean" else []
        return "; ".join(departures) or finding.text

    @cached_property
    def diagnosis(self) -> str:
        """One sentence: that the paths agree, or where and which way they do not."""
        return diagnosis(
            self._failures, self._departure, self.tally.replications, self.alpha, self.against
        )

    @cached_property
    def mean_shift(self) -> float:
        """The shift in the mean, at any one time, that would be caught with POWER."""
        chosen = tested_times(self.solution.times)
        if self.margins:
            level = self._levels["mean"] / len(self.margins)
            return max(margin.shift(chosen, level) for margin in self.margins)
        return detectable_shift(self.solution, self.tally, chosen, self._levels["mean"])

    @cached_property
    def rate_errors(self) -> Mapping[str, float]:
        """The lasting relative error in each rate that would be caught with POWER.

        Empty for counts, which do not show the steps of a path.
        """
        count = 0 if self._bets is None else len(self._bets.names)
        most = MAX_RATES_NAMED * (2 if self.margins else 1)
        return self.errors_caught(range(min(count, most)), POWER)

    def errors_caught(self, terms: Sequence[int], power: float) -> Mapping[str, float]:
        """Like `rate_errors`, for chosen terms of the chain and any power."""
        if (bets := self._bets) is None or not terms:
            return {}
        paths, level = self.tally.replications, self._levels["rates"]
        return {bets.names[m]: bets.caught(bets.names[m], paths, level, power) for m in terms}

    @property
    def sensitivity(self) -> str:
        """One sentence: what size of error this many paths would show."""
        solutions = [margin.solution for margin in self.margins] or [self.solution]
        peak = max(float((each.mean + each.mean_error).max()) for each in solutions)
        return sensitivity(self.tally.replications, self.rate_errors, self.mean_shift, peak)


def tested_times(times: Floats) -> Ints:
    """The indices of the times to test: all, or an even selection that ends with the last."""
    return spread_over(len(times), MAX_TESTED_TIMES)


def caveats(solution: Solution) -> list[str]:
    """Notes on the times that are tested, and on the solver's error."""
    notes, tested = [], len(tested_times(solution.times))
    if tested < len(solution.times):
        notes.append(f"{tested:,} of the {len(solution.times):,} times were tested, evenly spread.")
    if not solution.guaranteed:
        notes.append("A rate is a Python function, so the solver's error is only an estimate.")
    error = float(solution.law_error.max())
    if error > 1e-5:
        notes.append(
            f"The solver's l1 error of up to {error:.1g} is allowed for, at a cost in power."
        )
    return notes


def compare_counts(solution: Solution, tally: Tally, *, alpha: float = 0.01) -> Agreement:
    """Test the law at each time. Counts cannot show how a path moves between times."""
    alpha = as_chance("alpha", alpha)
    if not np.array_equal(solution.times, tally.times):
        raise InputError("the counts and the solution are on different times; use the same")
    findings = marginal_findings(solution, tally, tested_times(solution.times))
    return Agreement(alpha, findings, tuple(caveats(solution)), solution, tally)


def _tolerances(scenario: Scenario) -> list[float]:
    """The tolerances to try. No test can use the precision that a heavy tail makes so costly."""
    chain, tail = scenario.chain, 0.0
    counts = chain.pieces(scenario.horizon).integral(scenario.horizon)[0][0]
    for count, pattern in zip(counts, chain.modes[0], strict=True):
        if (law := pattern.size_law) and law.largest is None:
            tail += float(count * law.tail(np.array([_CHEAP_STATES]))[0])
    first = max(scenario.tolerance, min(2 * tail, _HEAVY_TOLERANCES[0]))
    last = _HEAVY_TOLERANCES[1] if first > LOOSE_TOLERANCE else LOOSE_TOLERANCE
    return [first, last] if last > first else [first]


def solved(scenario: Scenario) -> tuple[Scenario, Solution]:
    """Solve, more loosely than the scenario asks if need be. Also returns the scenario solved."""

    def at(tolerance: float) -> tuple[Scenario, Solution]:
        same = tolerance == scenario.tolerance
        model = scenario if same else scenario.replace(tolerance=tolerance)
        return model, solve_scenario(model)

    *fine, loose = _tolerances(scenario)
    for tolerance in fine:
        with suppress(GuaranteeError):
            return at(tolerance)
    return at(loose)


def _recounted(tally: Tally, values: Floats) -> Tally:
    """The tally of a formula that has these `values` at the entries, and perhaps none at some."""
    entries = replace(tally, states=np.nan_to_num(values, nan=1e100).clip(-1e100, 1e100))
    return entries + replace(entries, counts=0 * tally.counts)  # adding sorts and merges


class Counts(NamedTuple):
    """All that most tests need of some paths: their states by time, and their steps by outcome."""

    states: Tally
    steps: Ints

    def plus(self, other: "Counts") -> "Counts":
        """The counts of both sets of paths. They are whole numbers, so order does not matter."""
        return Counts(self.states + other.states, self.steps + other.steps)


class Counter(NamedTuple):
    """Counts paths for a `Reference`. It is small enough to send to other machines."""

    times: Floats
    start: int
    columns: Ints
    cells: Index

    def __call__(self, states: Ints) -> Counts:
        steps = look_up(self.cells, states, self.start, self.columns)[1]
        return Counts(tally_of(self.times, states), steps)


class Reference:
    """A scenario's exact laws, kept so that many sets of paths can be compared with them."""

    def __init__(self, scenario: Scenario, solution: Solution | None = None) -> None:
        if solution is None:
            scenario, solution = solved(scenario)
        self.scenario, self.solution = scenario, solution
        chosen = tested_times(scenario.times)
        # Every path leaves the start at t = 0, whether or not it was observed there.
        self._later = chosen[scenario.times[chosen] > 0]
        times = np.r_[0.0, scenario.times[self._later]]
        self._transitions = Transitions.of(scenario, times, self.solution)
        self._finer: dict[int, Reference] = {}

    @cached_property
    def bets(self) -> RateBets:
        """The bets on the rates, with the laws of all steps."""
        start, laws = self.scenario.start, self.solution.probabilities[self._later]
        return RateBets(Cells.of(self._transitions, start, laws), start)

    @property
    def counter(self) -> Counter:
        """What counts the paths that are too many to keep."""
        index = self.bets.cells.table.index
        return Counter(self.scenario.times, self.scenario.start, self._later, index)

    def compare(
        self, states: Ints, alpha: float, stays: Stays | None = None, more: Counts | None = None
    ) -> Agreement:
        """Test states [replication, time], and the customers' `stays` behind them if known.

        In place of stays there may be `more` paths, of which `counter` has kept only the counts.
        """
        states = np.ascontiguousarray(states, dtype=np.int64)
        if states.ndim != 2 or states.shape[1] != len(self.scenario.times) or not len(states):
            raise InputError(f"give one row a path, each of {len(self.scenario.times):,} states")
        own = tally_of(self.scenario.times, states)
        marginals = compare_counts(self.solution, own + more.states if more else own, alpha=alpha)
        finer = self if stays is None else self._for_records(stays, len(states))
        if stays is not None and finer is not self:
            states = states_at(stays, len(states), finer.scenario.times)
            own = tally_of(finer.scenario.times, states)
        findings, notes = finer._test_steps(states, own, more)
        findings, notes = [*marginals.findings, *findings], [*marginals.notes, *notes]
        if stays is not None and self._replaces_customers():
            swaps = swapped_customers(stays, self.scenario.horizon)
            if swaps is None:
                notes.append("The times look rounded, so ties between batches were not tested.")
            else:
                findings.append(swaps)
        formulas = self._formulas(marginals.tally)
        findings += formula_findings(formulas, tested_times(self.scenario.times))
        tally = replace(marginals.tally, formulas={key: x.tally for key, x in formulas.items()})
        return Agreement(
            marginals.alpha, findings, tuple(notes), self.solution, tally, finer.bets, (), formulas
        )

    def _formulas(self, tally: Tally) -> dict[str, Margin]:
        states, places = np.unique(tally.states, return_inverse=True)
        tallies = {
            key: _recounted(tally, formula.at_states(states[:, None])[places])
            for key, formula in formulas_of(self.scenario).items()
        }
        return formula_margins(self.scenario, tallies, self.solution, None)

    def _for_records(self, stays: Stays, paths: int) -> "Reference":
        """Records give the states at all times, so take shorter steps where that can show more."""
        times, chain = self._transitions.times, self.scenario.chain
        steps, step = len(times) - 1, float(np.diff(times).mean())
        laws = len(self._transitions.models) * self._transitions.reach * (len(chain.rates) + 2)
        parts = min(
            parts_wanted(self.scenario, step),
            (MAX_TESTED_TIMES - 1) // steps,
            _REFINED_STATES // (paths * steps),
            _REFINED_EFFORT * self._transitions.budget // laws,
        )
        if parts < 2:
            return self
        events = events_of(stays, self.scenario.horizon)
        finer = np.interp(np.arange(steps * parts + 1) / parts, np.arange(steps + 1), times)
        if not events.are_exact and (is_abrupt(chain, finer) or not events.resolve(step / parts)):
            return self
        if parts not in self._finer:
            self._finer[parts] = Reference(self.scenario.replace(times=finer))
        return self._finer[parts]

    def _test_steps(
        self, states: Ints, tally: Tally, more: Counts | None
    ) -> tuple[list[Finding], list[str]]:
        """The findings on how the paths move, and notes on what was left out."""
        start, later, cells = self.scenario.start, self._later, self.bets.cells
        taken, counts = look_up(cells.table.index, states, start, later)
        whole = Counts(tally, counts).plus(more) if more else Counts(tally, counts)
        table, paths = (
            cells.mixed(whole.steps, whole.states, start, later),
            whole.states.replications,
        )
        steps = follow(self._transitions, states, start, later, tally)
        centres = np.r_[start, self.solution.mean[later[:-1]]]
        findings = [
            *score_findings(steps, table, whole.steps, paths),
            *cued_findings(steps, cells.table, taken, centres),
            impossible_step(steps, self._chances(steps.walks[:, 1:])),
            repeated_paths(steps),
            self.bets.finding(table, whole.steps, taken, paths),
        ]
        notes = []
        if more:
            notes.append(
                f"All {paths:,} paths were tested at each time and step by step; the first "
                f"{len(states):,} were also kept whole, for the tests of dependence."
            )
        if steps.tested.sum() < 0.99 * taken.size:
            notes.append(
                f"Dependence was tested on {steps.tested.sum():,} of the {taken.size:,} steps, "
                "those from the commonest states, to limit the work."
            )
        if cells.coarse > 0.1:
            notes.append(
                "The chain is large, so neighbouring states share the law of a step, at some cost "
                "in power that the errors quoted allow for."
            )
        return findings, notes

    def _chances(self, walks: Ints) -> Floats:
        """The probability of each state [path, time] after t = 0."""
        law = np.pad(self.solution.probabilities[self._later], ((0, 0), (0, 1)))
        return np.asarray(law[np.arange(len(law)), np.minimum(walks, law.shape[1] - 1)])

    def _replaces_customers(self) -> bool:
        return any(p.replaces_customers for p in self.scenario.chain.modes[0])


def compare(
    scenario: Scenario, states: Ints, *, alpha: float = 0.01, solution: Solution | None = None
) -> Agreement:
    """Test states [replication, time] on the scenario's times: laws, steps and independence."""
    alpha = as_chance("alpha", alpha)
    return Reference(scenario, solution).compare(states, alpha)
