"""Tests of the joint law of what is seen: at one time, and by the solver at two.

None takes the columns for a Markov chain. The law after a step is solved from the states, hidden
counts and all, that agree with what was seen before it, each with its own probability.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....analytic.solver.forward import evolve
from ....analytic.solver.index import Index
from ....analytic.solver.joint import Joint
from ....analytic.solver.solution import Solution
from ....models.arrays import EPS, Floats, Ints
from ....models.errors import GuaranteeError, LimitError
from ....models.patterns.transfers import named
from ....models.progress import listening
from ..finding import Finding, rounded, spread_over
from .chernoff import Score, standardised
from .marginals import binomial_tails
from .margins import Sight, worst_of

MAX_PAIRS = 28
_BINS = 8  # of each column's ranks
_NEVER = 1e-13  # states that are no likelier are counted together, as impossible
_WORK, _POOLED_TIMES = 3e7, 25  # states by times by columns and pairs; times at which to pool
_SOLVED, _LARGE, _SOLVED_IF_LARGE = 6, 20_000, 2  # steps for each test, by the number of states
_FINE, _COARSE = 1e-10, 1e-6


def pairs_of(columns: int) -> list[tuple[int, int]]:
    """Pairs of columns, near ones first, as far as MAX_PAIRS or all neighbours."""
    pairs = ((a, a + gap) for gap in range(1, columns) for a in range(columns - gap))
    return list(islice(pairs, max(MAX_PAIRS, columns - 1)))


class Moment(NamedTuple):
    """At one `time`: the `law` of `states[state, column]` within `error`, and the paths in each."""

    time: float
    states: Ints
    law: Floats
    error: float
    counts: Ints


def pooled_moments(times: Floats, columns: Ints, peers: Ints) -> Iterator[Moment]:
    """The law of the pool of two sets of paths [column, path, time], with the first as sample."""
    for row in spread_over(len(times), _POOLED_TIMES):
        index = Index(len(columns))
        places = index.places(np.hstack([columns[:, :, row], peers[:, :, row]]).T)
        counts = np.bincount(places[: columns.shape[1]], minlength=len(index))
        yield Moment(times[row], index.states, np.bincount(places) / len(places), 1e-12, counts)


def _common_states(names: Sequence[str], moment: Moment, pooled: float) -> tuple[float, int, str]:
    """The least tail among the states that a path is expected in, and the rest; and how many."""
    paths = int(moment.counts.sum())
    common = np.flatnonzero(moment.law * paths >= 1)
    counts, law = moment.counts[common], moment.law[common]
    counts, law = np.r_[counts, paths - counts.sum()], np.r_[law, max(1 - law.sum(), 0.0)]
    tails = binomial_tails(counts, paths, law, moment.error)
    at = int(tails.argmin())
    event = named(names, moment.states[common[at]]) if at < len(common) else "a rare state"
    seen = counts[at] / paths
    due = max(law[at] - pooled * seen, 0.0) / (1 - pooled)
    text = (
        f"P({event}) is {rounded(seen, 3)} at t = {moment.time:g}, where it should be "
        f"{rounded(due, 3)}"
    )
    return float(tails[at]), 2 * len(tails), text


def _impossible_state(names: Sequence[str], moment: Moment) -> Finding:
    never = moment.law <= _NEVER
    count, paths = moment.counts[never].sum(keepdims=True), int(moment.counts.sum())
    if not count:
        return Finding("", 1.0, "")
    tail = binomial_tails(count, paths, moment.law[never].sum(), moment.error, lower=False)[0]
    state = named(names, moment.states[(moment.counts * never).argmax()])
    text = f"a path has {state} at t = {moment.time:g}, which is impossible, or nearly so"
    return Finding("", float(tail), text)


def _coupling(names: Sequence[str], moment: Moment) -> Finding:
    """For each pair of columns, the average product of their centred ranks."""
    held = (moment.law > 0) | (moment.counts > 0)
    law, counts, bins, ranks = moment.law[held], moment.counts[held], [], []
    for column in moment.states[held].T:
        codes = column if column.max() < 10**6 else np.unique(column, return_inverse=True)[1]
        chances = np.bincount(codes, law)
        own = ((np.cumsum(chances) - chances / 2) * _BINS).astype(np.int64).clip(0, _BINS - 1)
        bins.append(own[codes])
        ranks.append(np.arange(_BINS) - own @ chances)
    pairs, paths = pairs_of(len(names)), int(counts.sum())
    cells = [bins[a] * _BINS + bins[b] for a, b in pairs]
    laws, seen = (np.array([np.bincount(x, w, _BINS**2) for x in cells]) for w in (law, counts))
    products = np.array([np.outer(ranks[a], ranks[b]).ravel() for a, b in pairs])
    values = standardised(laws, products)[0]
    average = (seen * values).sum(axis=1) / paths
    sign = np.where(average < 0, -1, 1)
    score = Score(laws, sign[:, None] * values, np.full(len(pairs), moment.error))
    tails = score.log_tail(np.abs(average) - 64 * EPS, paths)
    at = int(tails.argmin())
    text = (
        f"{names[pairs[at][0]]} and {names[pairs[at][1]]} are high or low together too "
        f"{'often' if sign[at] > 0 else 'seldom'} at t = {moment.time:g}"
    )
    return Finding("", min(1.0, 2 * len(pairs) * math.exp(tails[at])), text)


def joint_findings(names: Sequence[str], moments: Iterable[Moment], pooled: float) -> list[Finding]:
    """Test two columns or more. `pooled` is the sample's share of a pool, or 0 for the solver."""
    states, couplings, strays = [], [], []
    for moment in moments:
        states.append(_common_states(names, moment, pooled))
        couplings.append(_coupling(names, moment))
        strays.append(_impossible_state(names, moment))
    (tail, _, text), looks = min(states), sum(looks for _, looks, _ in states)
    findings = [Finding("joint states", min(1.0, looks * tail), text)]
    findings.append(worst_of("coupling", couplings))
    return findings if pooled else [*findings, worst_of("impossible state", strays)]


class _Crossing(NamedTuple):
    """A `column` is at most `cuts[0]` at the time `row`, and above `cuts[1]` at the next."""

    column: int
    row: int
    cuts: tuple[int, int]
    chance: float
    error: float


@dataclass(frozen=True, eq=False)
class JointLaw:
    """A `solution` with its `joint` law, as far as a `sight` shows it."""

    sight: Sight
    solution: Solution
    joint: Joint

    @cached_property
    def _seen(self) -> Ints:
        return self.sight.of(self.joint.states.T)

    @cached_property
    def _errors(self) -> Floats:
        return self.solution.l1_error + self.joint.unlisted + EPS * self._seen.shape[1]

    @property
    def _budget(self) -> int:
        return _SOLVED if self.solution.states < _LARGE else _SOLVED_IF_LARGE

    @cached_property
    def rows(self) -> Ints:
        """The times at which the joint law is tested."""
        each = self._seen.size + self._seen.shape[1] * len(pairs_of(len(self._seen)))
        return spread_over(len(self.solution.times), int(np.clip(_WORK / each, 5, 201)))

    def moments(self, columns: Ints) -> Iterator[Moment]:
        """The law beside some paths [column, path, time]."""
        index = Index(len(columns))
        listed = index.places(self._seen.T)
        for row in self.rows:
            places = index.places(columns[:, :, row].T)
            law = np.bincount(listed, self.joint.probabilities[row], len(index)).astype(float)
            counts, time = np.bincount(places, minlength=len(index)), self.solution.times[row]
            yield Moment(time, index.states, law, self._errors[row], counts)

    def _after(self, row: int, law: Floats, tolerance: float) -> tuple[Ints, Floats, float] | None:
        """Where a `law` at one time is at the next: columns, their chances, and the error added."""
        scenario, start = self.sight.scenario, Joint.of(self.joint.states, law)
        (begin, end), horizon = scenario.times[row : row + 2], scenario.horizon
        for allowed in sorted({tolerance, max(tolerance, scenario.tolerance)}):
            with suppress(GuaranteeError, LimitError), listening(None):
                solved = evolve(scenario.chain, start, end, allowed, begin=begin, horizon=horizon)
                assert solved.final is not None
                seen, chances = self.sight.of(solved.final.states.T), solved.final.probabilities[0]
                return seen, chances, float(solved.l1_error[0]) + EPS * len(chances)
        return None

    def _middle(self, column: int, row: int) -> int:
        """The value that cuts a column's law most nearly in half."""
        values, codes = np.unique(self._seen[column], return_inverse=True)
        below = np.cumsum(np.bincount(codes, self.joint.probabilities[row]))
        return int(values[np.abs(below - 0.5).argmin()])

    @cached_property
    def _crossings(self) -> list[_Crossing]:
        times, crossings = self.solution.times, []
        rows = np.flatnonzero(times[:-1] > 0)
        count = min(self._budget, len(rows))
        for k in range(count):
            row, column = int(rows[(2 * k + 1) * len(rows) // (2 * count)]), k % len(self._seen)
            cuts = self._middle(column, row), self._middle(column, row + 1)
            law = self.joint.probabilities[row] * (self._seen[column] <= cuts[0])
            if law.any() and (after := self._after(row, law, _COARSE)):
                chance = float(after[1] @ (after[0][column] > cuts[1]))
                crossings.append(_Crossing(column, row, cuts, chance, after[2] + self._errors[row]))
        return crossings

    def two_times(self, columns: Ints) -> Finding:
        """How many paths cross a column's median upwards, in a few steps fixed in advance."""
        findings, times, paths = [], self.solution.times, columns.shape[1]
        for column, row, (first, second), chance, error in self._crossings:
            before, after = columns[column, :, row : row + 2].T
            count = ((before <= first) & (after > second)).sum(keepdims=True)
            text = (
                f"{self.sight.names[column]} goes from at most {first} at t = {times[row]:g} to "
                f"above {second} at t = {times[row + 1]:g} in a share {rounded(count[0] / paths)} "
                f"of the paths, where it should be {rounded(chance)}"
            )
            tail = float(binomial_tails(count, paths, chance, error)[0])
            findings.append(Finding("", min(1.0, 2 * tail), text))
        return worst_of("two times", findings or [Finding("", 1.0, "")])

    def _suspects(self, columns: Ints) -> list[tuple[int, int]]:
        """(path, row) of each column's greatest rise and fall, the rarest kind of move first."""
        changes = np.diff(columns, axis=2)
        moves = [way * change for change in (*changes, changes.sum(axis=0)) for way in (1, -1)]
        moves = sorted((move for move in moves if move.max() > 0), key=lambda x: (x > 0).sum())
        if "until" in self.sight.formulas:
            late = (self.sight.values("until", columns[:, :, :-1]) > 0) & changes.any(axis=0)
            moves = [late, *moves] if late.any() else moves
        steps = (divmod(int(move.argmax()), move.shape[1]) for move in moves)
        return list(dict.fromkeys(steps))[: self._budget]

    def impossible_step(self, columns: Ints) -> Finding:
        """As `anomalies.impossible_step`, with the law of a step given only what is seen before it.

        Over all that might be seen, the errors of those laws add up to that of the solution.
        """
        names, times, (_, paths, points) = self.sight.names, self.solution.times, columns.shape
        is_state = self.sight.is_whole and not self.sight.scenario.chain.hidden
        least, text = 1.0, ""
        for path, row in self._suspects(columns) if points > 1 else ():
            source, target = columns[:, path, row], columns[:, path, row + 1]
            law = (self._seen == source[:, None]).all(axis=0) * self.joint.probabilities[row]
            if not law.any() or not (after := self._after(row, law / law.sum(), _FINE)):
                continue
            index, error = Index(len(names)), after[2] + (0.0 if is_state else self._errors[row])
            places = index.places(np.c_[target, after[0]].T)
            chances = np.bincount(places, np.r_[0.0, after[1]])
            if (rarity := float(chances[chances <= chances[0]].sum() + error)) < least:
                least, verdict = rarity, "is impossible, or nearly so"
                if chances[0] > error:
                    verdict = f"has a chance of {rounded(chances[0])}"
                text = (
                    f"path {path + 1} goes from {named(names, source)} at t = {times[row]:g} to "
                    f"{named(names, target)} at t = {times[row + 1]:g}, which {verdict}"
                )
        return Finding("impossible step", min(1.0, paths * max(points - 1, 1) * least), text)
