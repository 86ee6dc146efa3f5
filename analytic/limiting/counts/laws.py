"""The search for a law that the rates leave unchanged. It is a heuristic; residuals are proven."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints, padded
from ....models.progress import progress
from ...bounds.timeline import Course
from ...solver.accuracy import closest_run
from ...solver.index import Index
from ...solver.joint import Joint
from ..fixed_point import MAX_PERIODS, mixed
from .following import last_law
from .generator import MAX_STATES, Generator, Pinned, balanced, in_force, widened

_FIRST_STATES = 400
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
        if leaks.sum() <= leak or len(states) >= MAX_STATES:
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


def periodic(course: Course, classes: Classes, seed: Joint, accuracy: float) -> Iterator[Attempt]:
    """Ever better laws, by Anderson's mixing of the last few periods."""
    chain, index, period = course.chain, Index(seed.states.shape[1]), course.chain.period or 0.0
    index.places(classes.states)
    places = index.places(seed.states)
    law = np.bincount(places, seed.probabilities[0], len(index)).astype(float)
    pinned, before, history = None, np.inf, list[tuple[Floats, Floats]]()
    for count in range(MAX_PERIODS):
        progress("Seeking the limiting regime", count, MAX_PERIODS)
        law = classes.weighted(np.where(law > 1e-4 * accuracy / len(law), law, 0.0))
        joint = Joint.of(index.states[: len(law)][law > 0], law[law > 0])
        run, accuracy = closest_run(chain, joint, [period], accuracy)
        after, noise = last_law(run)
        places = index.places(after.states)
        law = padded(law, len(index))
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
