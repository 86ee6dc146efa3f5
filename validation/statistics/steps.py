"""The steps that the paths took, each matched with its exact law as far as the budget goes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.progress import progress
from .transitions import SCORES, TILTS, StepLaw, Transitions

# Two more tests bet on the level of a step, with a sign that is known before it is taken.
TESTS = (*SCORES, "pull", "memory")
_LEVEL = SCORES.index("level")
_NOTABLE = 0.5  # a level score below this says too little to follow
_TASK = "Testing the steps between times"


@dataclass(frozen=True, eq=False)
class TakenSteps:
    """What the tested steps between the times of `transitions` add up to.

    `law[i, path]` indexes `laws`, or is -1 for a step left untested; `origins` has the interval
    and the source of each law. For interval i and test k, `sums[i, k]` is the total score and
    `log_mgf[i, k]` bounds its cumulant function at TILTS. `log_chance[path]` bounds the log
    probability of a whole path. `unlikely` lists (interval, path) of some steps to unlisted states.
    """

    transitions: Transitions
    law: Ints
    laws: list[StepLaw]
    origins: list[tuple[int, int]]
    sums: Floats
    log_mgf: Floats
    log_chance: Floats
    unlikely: list[tuple[int, int]]

    @cached_property
    def uses(self) -> Ints:
        """The number of steps that each law was used for."""
        return np.bincount(self.law[self.law >= 0], minlength=len(self.laws))

    @cached_property
    def tested(self) -> Ints:
        """The number of tested steps in each interval."""
        return np.asarray((self.law >= 0).sum(axis=1))


def _choose(
    transitions: Transitions, states: Ints
) -> tuple[Ints, list[StepLaw], list[tuple[int, int]]]:
    """Spend the budget evenly over time, on the states that most paths are about to leave.

    The choice for an interval looks at no later state, so it cannot bias the steps it selects.
    """
    intervals = len(states) - 1
    law = np.empty((intervals, states.shape[1]), dtype=np.int64)
    index: dict[tuple[int, int], int] = {}
    laws: list[StepLaw] = []
    origins: list[tuple[int, int]] = []
    # An interval whose laws later ones share may spend their part of the budget as well.
    shares = np.bincount(transitions.model, minlength=intervals)
    earned = np.cumsum(shares) + np.arange(1, intervals + 1)
    allowed = transitions.budget * earned / (2 * intervals)
    for interval, model in enumerate(transitions.model.tolist()):
        progress(_TASK, interval, intervals)
        before = states[interval]
        sources, place, counts = np.unique(before, return_inverse=True, return_counts=True)
        for source in sources[np.argsort(-counts, kind="stable")].tolist():
            if len(index) + 1 > allowed[interval] + 1e-6:
                break
            if (model, source) not in index:
                step = transitions.step(interval, source)
                index[model, source] = -1 if step is None else len(laws)
                if step is not None:
                    laws.append(step)
                    origins.append((interval, source))
        law[interval] = np.array([index.get((model, n), -1) for n in sources.tolist()])[place]
    progress(_TASK, intervals, intervals)
    return law, laws, origins


@dataclass(frozen=True, eq=False)
class _Table:
    """The outcomes of many laws in one list, sorted by the key law * `width` + state.

    `rest[law]` is the place of the outcome that stands for all of a law's unlisted states.
    """

    width: int
    keys: Ints
    rest: Ints
    scores: Floats
    log_chance: Floats
    log_mgf: Floats

    @classmethod
    def of(cls, laws: list[StepLaw]) -> "_Table":
        width = max(int(step.states.max(initial=0)) for step in laws) + 2
        keys = [k * width + np.append(step.states, width - 1) for k, step in enumerate(laws)]
        return cls(
            width,
            np.concatenate(keys),
            np.cumsum([len(step.chances) for step in laws]) - 1,
            np.concatenate([step.scores for step in laws]),
            np.minimum(np.log(np.concatenate([step.chances + step.error for step in laws])), 0.0),
            np.array([step.log_mgf for step in laws]),
        )

    def outcomes(self, law: Ints, targets: Ints) -> Ints:
        keys = law * self.width + np.minimum(targets, self.width - 1)
        place = np.searchsorted(self.keys, keys)
        return np.where(self.keys[place] == keys, place, self.rest[law])

    def total_log_mgf(self, law: Ints, signs: Floats | None = None) -> Floats:
        """The sum over steps for every score, or for the level score times `signs`."""
        if signs is None:
            counts = np.bincount(law)
            used = np.flatnonzero(counts)
            return np.tensordot(counts[used], self.log_mgf[used], 1)
        level = self.log_mgf[:, _LEVEL].reshape(len(self.rest), -1)
        up, down = (
            (np.bincount(law[signs == sign], minlength=len(level)) @ level).reshape(TILTS.shape)
            for sign in (1, -1)
        )
        return up + down[::-1]


def follow(transitions: Transitions, states: Ints, centres: Floats) -> TakenSteps:
    """Score states [time, path] on the times of `transitions`; `centres` are the true means."""
    law, laws, origins = _choose(transitions, states)
    sums = np.zeros((len(law), len(TESTS)))
    log_mgf = np.zeros(sums.shape + TILTS.shape)
    log_chance, before = np.zeros((2, states.shape[1]))
    unlikely: list[tuple[int, int]] = []
    if not laws:
        return TakenSteps(transitions, law, laws, origins, sums, log_mgf, log_chance, unlikely)
    table = _Table.of(laws)
    for interval, each in enumerate(law):
        paths = np.flatnonzero(each >= 0)
        used = each[paths]
        outcomes = table.outcomes(used, states[interval + 1, paths])
        level = table.scores[outcomes, _LEVEL]
        signs = [np.sign(states[interval, paths] - centres[interval]), before[paths]]
        sums[interval] = [*table.scores[outcomes].sum(axis=0), *(level @ sign for sign in signs)]
        signed = [table.total_log_mgf(used, sign) for sign in signs]
        log_mgf[interval] = [*table.total_log_mgf(used), *signed]
        log_chance[paths] += table.log_chance[outcomes]
        before = np.zeros(len(each))
        before[paths] = np.sign(level) * (np.abs(level) > _NOTABLE)
        unlikely += [(interval, int(path)) for path in paths[outcomes == table.rest[used]][:2]]
    return TakenSteps(transitions, law, laws, origins, sums, log_mgf, log_chance, unlikely)
