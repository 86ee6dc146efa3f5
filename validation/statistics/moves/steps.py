"""The steps of whole paths, each matched with the exact law from its own state if budget allows."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....models.arrays import Floats, Ints
from ....models.compiled import kernel
from ....models.progress import progress
from ....sim.tally import Tally
from .outcomes import Outcomes, Taken, look_up
from .scores import SCORES, TILTS, StepLaw
from .transitions import Transitions

Signal = NDArray[np.int8]  # [path, interval]: 1, -1 or 0, known before the step is looked at
_TASK = "Testing the steps between times"


class Totals(NamedTuple):
    """Over the steps at which a signal is 1 (context 0), and those at which it is -1 (context 1).

    `sums[interval, context, k]` is the total of score k, and `log_mgf[group, context, k]` bounds
    its cumulant function at TILTS, for groups of intervals.
    """

    sums: Floats
    log_mgf: Floats


@kernel(_nrt=False)
def _add_up(
    taken: Taken,
    signal: Signal,
    groups: Ints,
    owners: Ints,
    scores: Floats,
    sums: Floats,
    uses: Floats,
) -> None:
    for path in range(len(taken)):
        for interval in range(len(groups)):
            if signal[path, interval] != 0 and taken[path, interval] >= 0:
                outcome, context = taken[path, interval], int(signal[path, interval] < 0)
                uses[groups[interval], context, owners[outcome]] += 1
                for k in range(scores.shape[1]):
                    sums[interval, context, k] += scores[outcome, k]


@dataclass(frozen=True, eq=False)
class TakenSteps:
    """Paths `walks[path, time]` on the times of `transitions`, and their outcomes in `table`."""

    transitions: Transitions
    walks: Ints
    table: Outcomes
    taken: Taken

    @cached_property
    def tested(self) -> Ints:
        """The number of tested steps in each interval."""
        return np.asarray(np.count_nonzero(self.taken >= 0, axis=0))

    def totals(self, signal: Signal, groups: Ints | None = None) -> Totals:
        """Add up the scores by the signal. `groups` numbers the intervals; by default all are 0."""
        table, intervals = self.table, self.taken.shape[1]
        groups = np.zeros(intervals, np.int64) if groups is None else groups
        sums = np.zeros((intervals, 2, len(SCORES)))
        uses = np.zeros((groups.max() + 1, 2, len(table.models)))
        _add_up(self.taken, signal, groups, table.owners, table.scores, sums, uses)
        bounds = uses @ table.log_mgf.reshape(len(table.models), len(SCORES) * TILTS.size)
        return Totals(sums, bounds.reshape(-1, 2, len(SCORES), *TILTS.shape))

    def log_chances(self, paths: Ints) -> Floats:
        """Upper bounds [path, interval] on the log chances of these paths' steps; 0 if untested."""
        table = self.table
        bounds = np.log(np.minimum(table.chances + table.errors[table.owners], 1.0))
        return np.append(bounds, 0.0)[self.taken[paths]]


def _choose(
    transitions: Transitions, start: int, columns: Ints, tally: Tally
) -> dict[tuple[int, int], int]:
    """Spend the budget evenly over time, on the states that most paths are about to leave.

    Returns the first interval for which each (model, state) is chosen. The choice for an interval
    looks at no later state, so it cannot bias the steps it selects.
    """
    intervals = len(transitions.model)
    since: dict[tuple[int, int], int] = {}
    # An interval whose laws later ones share may spend their part of the budget as well.
    shares = np.bincount(transitions.model, minlength=intervals)
    earned = np.cumsum(shares) + np.arange(1, intervals + 1)
    allowed = (transitions.budget * earned / (2 * intervals) + 1e-6).tolist()
    for interval, model in enumerate(transitions.model.tolist()):
        sources, counts = tally.at(columns[interval - 1]) if interval else np.array([[start], [1]])
        for source in sources[np.argsort(-counts, kind="stable")].tolist():
            if len(since) + 1 > allowed[interval]:
                break
            if source < transitions.reach:
                since.setdefault((model, source), interval)
    return since


def follow(
    transitions: Transitions, states: Ints, start: int, columns: Ints, tally: Tally
) -> TakenSteps:
    """Find laws for the steps from `start` through `states[path, columns]`, counted in `tally`."""
    since = dict(sorted(_choose(transitions, start, columns, tally).items()))
    laws: list[StepLaw] = []
    for model, chosen in groupby(since, lambda key: key[0]):
        progress(_TASK, len(laws), len(since))
        laws += transitions.steps(model, [source for _, source in chosen])
    progress(_TASK, 1, 1)
    table = Outcomes.of(laws, transitions.model, list(since.values()))
    walks = states.take(np.insert(columns, 0, 0), axis=1)
    walks[:, 0] = start
    return TakenSteps(transitions, walks, table, look_up(table.index, states, start, columns)[0])
