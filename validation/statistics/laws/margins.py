"""What is seen of several counts, and the law of each number that is read off them.

The truth is the solver's, or else that of our own paths, the *peers*. Those are pooled with the
sample. Given the pool, the sample is a draw from it without replacement, and that obeys the bounds
for draws with replacement. So the same tests serve, with the pool's law and no error.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....analytic.solver.counts.reaching import values_at
from ....analytic.solver.index import Index
from ....analytic.solver.solution import Quantity, Solution
from ....models.arrays import Floats, Ints
from ....models.formulas.expression import Expression
from ....models.formulas.trees import count, places_in
from ....models.scenarios.scenario import Scenario
from ....sim.tally import Tally
from ..finding import Finding, rounded
from .counting import tally_of
from .marginals import Naming, binomial_tails, detectable_shift, marginal_findings, mean_departure

TOTAL = "the total"
_MOST_CELLS = 5_000_000  # times by values of a pool
_SAME = 1e-9  # relative: values of a formula that may differ by rounding alone


def formula_at(formula: Expression, states: Ints) -> Floats:
    """The values at `states[sample, count]`. A wrong path may be where there is none."""
    index = Index(states.shape[1])
    places = index.places(states)
    return np.nan_to_num(values_at(formula, index.states), nan=1e100).clip(-1e100, 1e100)[places]


def formulas_of(scenario: Scenario) -> dict[str, Expression]:
    """A scenario's "of" and "until", where it has them."""
    formulas = {} if scenario.counts_all else {"of": scenario.quantity}
    return formulas | ({"until": scenario.reached} if scenario.reached else {})


@dataclass(frozen=True, eq=False)
class Sight:
    """The columns that some data show: `names` are shown counts, and perhaps TOTAL last."""

    scenario: Scenario
    names: tuple[str, ...]

    @property
    def counts(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != TOTAL)

    @property
    def is_whole(self) -> bool:
        return self.counts == self.scenario.chain.shown

    @property
    def has_total(self) -> bool:
        return self.is_whole or TOTAL in self.names

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        """Those of the scenario that need no other count."""
        shown = self.scenario.chain.shown
        return {
            key: formula
            for key, formula in formulas_of(self.scenario).items()
            if all(shown[place] in self.counts for place in places_in(formula.tree))
        }

    def of(self, states: Ints) -> Ints:
        """The columns [column, ...] of `states[count, ...]`, which may have hidden counts too."""
        shown = self.scenario.chain.shown
        if self.is_whole:
            return states[: len(shown)]
        total = states[: len(shown)].sum(axis=0)
        return np.array([total if x == TOTAL else states[shown.index(x)] for x in self.names])

    def values(self, key: str, columns: Ints) -> Floats:
        """One of `formulas` at `columns[column, ...]`."""
        shown = self.scenario.chain.shown
        states = np.zeros((columns[0].size, len(shown)), np.int64)
        for name, column in zip(self.counts, columns, strict=False):
            states[:, shown.index(name)] = column.ravel()
        return formula_at(self.formulas[key], states).reshape(columns.shape[1:])

    def tally(self, columns: Ints) -> Tally:
        """Count `columns[column, path, time]`. Without the total, the sum is of those seen."""
        times, shown = self.scenario.times, self.scenario.chain.shown
        each = [tally_of(times, np.ascontiguousarray(column)) for column in columns]
        alone = len(each) == 1 or TOTAL in self.names
        total = each[-1] if alone else tally_of(times, columns.sum(axis=0))
        parts = dict(zip(self.counts, each, strict=False))
        bare = {count(shown.index(name)): part for name, part in parts.items()}
        formulas = {
            key: bare.get(formula.tree) or Tally.of(times, self.values(key, columns))
            for key, formula in self.formulas.items()
        }
        return replace(total, parts=parts, formulas=formulas)


def _estimated(peers: Tally) -> Solution:
    """What paths show of a law, in the solver's form. Of the probabilities only p0 is listed."""
    none = np.zeros(len(peers.times))
    return Solution(peers.times, peers.p0[:, None], peers.mean, peers.sd, none, none, none, True, 1)


@dataclass(frozen=True, eq=False)
class Margin:
    """One number that is read off the state: its `tally`, and its true law.

    With `peers`, the `solution` is only what those show.
    """

    name: str
    solution: Solution
    tally: Tally
    peers: Tally | None = None

    @cached_property
    def _tested(self) -> tuple[Solution, Tally, Naming]:
        """A law and a tally on whole numbers. These are ranks, unless the solver has a count."""
        solution, tally, peers = self.solution, self.tally, self.peers
        if peers is not None:
            values = np.unique(np.r_[tally.states, peers.states]).astype(float)
            values = values[:: 1 + len(values) * len(tally.times) // _MOST_CELLS]
            cuts, paths = (values[1:] + values[:-1]) / 2, tally.replications + peers.replications
            law = np.zeros((len(tally.times), len(values)))
            for part in tally, peers:
                np.add.at(law, (part.rows, np.searchsorted(cuts, part.states)), part.counts / paths)
            solution = replace(solution, probabilities=law)
            naming = Naming(self.name, values, tally.replications / paths)
        elif (quantity := solution.quantity) is not None:
            values = quantity.values
            apart = np.flatnonzero(np.diff(values) > _SAME * np.abs(values[1:])) + 1
            cuts, firsts = (values[apart] + values[apart - 1]) / 2, np.r_[0, apart]
            law = np.add.reduceat(quantity.probabilities, firsts, axis=1)
            solution = replace(solution, probabilities=law, unlisted=quantity.unlisted)
            naming = Naming(self.name, values[firsts])
        else:
            return solution, tally, Naming(self.name)
        return solution, replace(tally, states=np.searchsorted(cuts, tally.states)), naming

    def findings(self, chosen: Ints) -> list[Finding]:
        """The five tests of `marginals.py`."""
        solution, tally, naming = self._tested
        mean, *others = marginal_findings(solution, tally, chosen, naming)
        if mean.p_value < 1:
            own = self.solution.described
            moments = replace(self.solution, mean=own.mean, sd=own.sd, mean_error=own.mean_error)
            texts = mean_departure(moments, self.tally, chosen, mean.sign, naming)
            mean = replace(mean, text="; ".join(texts) or mean.text)
        return [mean, *others]

    def shift(self, chosen: Ints, level: float) -> float:
        """As `detectable_shift`. A pool takes up part of any shift, and is itself off by chance."""
        solution, tally, naming = self._tested
        shift, values = detectable_shift(solution, tally, chosen, level), naming.values
        gap = 1.0 if values is None or len(values) < 2 else float(np.diff(values).mean())
        return shift * gap / (1 - naming.pooled)


def count_margins(
    sight: Sight, tally: Tally, solution: Solution | None, peers: Tally | None
) -> list[Margin]:
    """Each count that is seen, then the total of several, by the solver or else by the peers."""
    names = [*sight.counts, *[TOTAL] * (sight.has_total and len(sight.scenario.chain.shown) > 1)]
    margins = []
    for name in names:
        own = tally.parts.get(name, tally)
        if solution is not None:
            law = replace(solution.parts.get(name, solution), quantity=None, p_reached=None)
            margins.append(Margin(name, law, own))
        else:
            assert peers is not None
            its = peers.parts.get(name, peers)
            margins.append(Margin(name, _estimated(its), own, its))
    return margins


def formula_margins(
    scenario: Scenario, tallies: Mapping[str, Tally], solution: Solution | None, peers: Tally | None
) -> dict[str, Margin]:
    """The same for the `tallies` of "of" and "until"."""
    margins, formulas = {}, formulas_of(scenario)
    for key, tally in tallies.items():
        if solution is None:
            assert peers is not None
            its = peers.formulas[key]
            margins[key] = Margin(formulas[key].text, _estimated(its), tally, its)
            continue
        quantity, p = solution.quantity, solution.p_reached
        if key == "until" and p is not None:
            moments = p, np.sqrt((p * (1 - p)).clip(0)), 1 - p, solution.law_error
            quantity = Quantity(np.arange(2.0), np.c_[1 - p, p], solution.law_error, *moments)
        law = replace(solution, quantity=quantity, p_reached=None)
        margins[key] = Margin(formulas[key].text, law, tally)
    return margins


def worst_of(test: str, findings: Sequence[Finding]) -> Finding:
    """One finding for several, which share its level equally. Of equals the first is described."""
    worst = min(findings, key=lambda finding: finding.p_value)
    return replace(worst, test=test, p_value=min(1.0, len(findings) * worst.p_value))


def count_findings(margins: Sequence[Margin], chosen: Ints) -> Iterator[Finding]:
    """Each of the five tests over all margins. A count that is plainly off is named first."""
    for findings in zip(*(margin.findings(chosen) for margin in margins), strict=True):
        worst = worst_of(findings[0].test, findings)
        counts = [f for f, margin in zip(findings, margins, strict=True) if margin.name != TOTAL]
        named = min(counts, key=lambda finding: finding.p_value, default=worst)
        yield replace(named, p_value=worst.p_value) if named.p_value < 0.01 else worst


def _reached(margin: Margin, chosen: Ints) -> Finding:
    paths, due = margin.tally.replications, margin.solution.described.mean[chosen]
    seen, others = margin.tally.mean[chosen], margin.peers.replications if margin.peers else 0
    chances = (paths * seen + others * due) / (paths + others) if others else due
    error = margin.solution.law_error[chosen] + 1e-15
    tails = binomial_tails(np.round(seen * paths), paths, chances, error)
    at = int(tails.argmin())
    text = (
        f"p_reached is {rounded(seen[at], 3)} at t = {margin.tally.times[chosen[at]]:g}, where it "
        f"should be {rounded(max(due[at], 0.0), 3)} (paths must stop once {margin.name})"
    )
    return Finding("p_reached", min(1.0, 2 * len(tails) * float(tails[at])), text)


def formula_findings(margins: Mapping[str, Margin], chosen: Ints) -> Iterator[Finding]:
    """The tests `quantity` and `p_reached`, of what `formula_margins` gave."""
    if "of" in margins:
        yield worst_of("quantity", margins["of"].findings(chosen))
    if "until" in margins:
        yield _reached(margins["until"], chosen)
