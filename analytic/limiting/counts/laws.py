"""The search for a law that the rates leave unchanged. It is a heuristic; residuals are proven."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints, padded
from ....models.errors import LimitError
from ....models.progress import progress
from ...bounds.timeline import Course
from ...solver.accuracy import closest_run
from ...solver.index import Index
from ...solver.joint import Joint
from ..fixed_point import MAX_PERIODS, mixed
from .following import last_law
from .generator import MAX_STATES, Generator, Pinned, balanced, in_force, widened

MAX_WORK = 2e10  # states times events
_FIRST_STATES, _FORECAST_FROM = 400, 30_000
_DEPTH, _MOST_REMEMBERED = 24, 8_000_000
_SLOW = 0.25  # a period that leaves more of the change than this calls for the mean rates


class Classes(NamedTuple):
    """Closed classes: `states` with their `labels`, and the `weights` that the limit gives each.

    Those are within `error` of the truth, in l1. A lone class may have more states than are listed.
    """

    states: Ints
    labels: Ints
    weights: Floats
    error: float = 0.0

    def labelled(self, size: int) -> Ints:
        return np.r_[self.labels, np.zeros(size - len(self.labels), np.int64)]

    def weighted(self, vector: Floats) -> Floats:
        """The vector without negative entries, scaled to the weight of each class."""
        law, labels = np.maximum(vector, 0.0), self.labelled(len(vector))
        return law * (self.weights / np.maximum(self.masses(law), 1e-300))[labels]

    def masses(self, law: Floats) -> Floats:
        labels = self.labelled(len(law))
        order = np.argsort(labels, kind="stable")
        firsts = np.searchsorted(labels[order], np.arange(len(self.weights)))
        return np.add.reduceat(law[order], firsts, dtype=np.longdouble).astype(float)


class Stationary(NamedTuple):
    """The law of the mean rates on the states of `pinned`."""

    pinned: Pinned
    law: Floats

    @property
    def joint(self) -> Joint:
        return Joint.of(self.pinned.generator.states, self.law)


def _forecast(generator: Generator, law: Floats, leak: float) -> float:
    """A low guess at the states that it takes to leak so little, if tails are geometric."""
    size, flow = len(law), law @ generator.outflow
    if size < _FORECAST_FROM or (depth := np.log(flow / (law @ generator.exits))) < 1:
        return size
    wide = int(np.count_nonzero(np.ptp(generator.states, axis=0) > 8))
    return float(size * (np.log(flow / leak) / depth) ** max(wide - 2, 0))


def stationary(course: Course, classes: Classes, leak: float, guess: Floats) -> Stationary:
    """On more and more states, until at most `leak` flows out of them or they reach their limit."""
    states, chain = classes.states, in_force(course)
    while True:
        generator = Generator(course, states)
        pinned, visits = balanced(
            generator, classes.labelled(len(states)), padded(guess, len(states))
        )
        guess = classes.weighted(visits)
        leaks = guess * generator.exits
        if leaks.sum() <= leak or _forecast(generator, guess, leak) >= MAX_STATES:
            return Stationary(pinned, guess)
        edge = leaks >= max(leak / 4 / np.count_nonzero(leaks), 1e-3 * leaks.max())
        more = max(len(states) * (1 if leaks.sum() < 1e4 * leak else 3) // 2, _FIRST_STATES)
        wider = widened(chain, states, edge, min(more, MAX_STATES - len(states)))
        if len(wider) == len(states):
            return Stationary(pinned, guess)
        states = wider


class Attempt(NamedTuple):
    """A law, the l1 norm of its computed `change` over a period, and the solver's error in that."""

    law: Joint
    change: float
    noise: float


def periodic(
    course: Course, classes: Classes, seed: Joint, accuracy: float, events: float
) -> Iterator[Attempt]:
    """Ever better laws, by Anderson's mixing of the last few periods of so many `events`."""
    chain, index, period = course.chain, Index(seed.states.shape[1]), course.chain.period or 0.0
    index.places(classes.states)
    places = index.places(seed.states)
    law = np.bincount(places, seed.probabilities[0], len(index)).astype(float)
    pinned, before, history = None, np.inf, list[tuple[Floats, Floats]]()
    work = 0.0
    for count in range(MAX_PERIODS):
        progress("Seeking the limiting regime", count, MAX_PERIODS)
        law = classes.weighted(np.where(law > 1e-4 * accuracy / len(law), law, 0.0))
        joint = Joint.of(index.states[: len(law)][law > 0], law[law > 0])
        if work > MAX_WORK:
            raise LimitError(
                f"the limiting regime is too large to find: periods on {len(law):,} states pass "
                f"the limit of {MAX_WORK:.0e} updates; raise the tolerance, or use `simulate`"
            )
        run, accuracy = closest_run(chain, joint, [period], accuracy)
        after, noise = last_law(run)
        places = index.places(after.states)
        law, work = padded(law, len(index)), work + len(places) * events
        step = np.bincount(places, after.probabilities[0], len(index)) - law
        size = float(np.abs(step).sum())
        yield Attempt(joint, size, noise)
        labels = classes.labelled(len(law))
        if pinned is None and count > 1 and size > _SLOW * before and len(law) <= MAX_STATES:
            generator = Generator(course, index.states.copy())
            (pinned, _), history = balanced(generator, labels, law), []
        if pinned is not None:
            push = padded(pinned.correction(step[: len(pinned.rest)] / period), len(law))
            step += push - law * (classes.masses(push) / classes.weights)[labels]
        depth = int(np.clip(_MOST_REMEMBERED // len(law), 2, _DEPTH))
        history = [*history[-depth:], (law, step)]
        law, before = mixed(history), size
