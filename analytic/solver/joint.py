"""Laws, and other vectors, on listed states of several counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Bools, Floats, Ints
from .index import Index


@dataclass(frozen=True, eq=False)
class Joint:
    """`probabilities[time, state]` on distinct `states[state, count]`, in no set order.

    Any other state has 0, but for the mass `unlisted[time]`, which was solved for and not kept.
    """

    states: Ints
    probabilities: Floats
    unlisted: Floats

    @classmethod
    def of(cls, states: ArrayLike, vectors: ArrayLike = 1.0) -> "Joint":
        """One vector or several, which may be signed. By default, all mass is in the one state."""
        rows = np.atleast_2d(np.asarray(vectors, dtype=float))
        return cls(np.atleast_2d(np.asarray(states, dtype=np.int64)), rows, np.zeros(len(rows)))

    def rows(self, rows: Ints | Bools | slice | list[int]) -> "Joint":
        """Some of the times."""
        return Joint(self.states, self.probabilities[rows], self.unlisted[rows])

    def on(self, states: Ints) -> Floats:
        """The probabilities [time, state] of any states."""
        index = Index(self.states.shape[1])
        index.places(self.states)
        places = index.places(states)
        listed, found = places < len(self.states), np.zeros((len(self.unlisted), len(states)))
        found[:, listed] = self.probabilities[:, places[listed]]
        return found

    def __sub__(self, other: "Joint") -> "Joint":
        """The difference at each time, on the states of both. One time stands for all."""
        index, unlisted = Index(self.states.shape[1]), self.unlisted + other.unlisted
        own, its = index.places(self.states), index.places(other.states)
        gaps = np.zeros((len(unlisted), len(index)))
        gaps[:, own] = self.probabilities
        gaps[:, its] -= other.probabilities
        return Joint(index.states, gaps, unlisted)

    def distance(self, other: "Joint") -> Floats:
        """The l1 distance at each time. What is unlisted is added, to make it a bound."""
        gap = self - other
        return np.abs(gap.probabilities).sum(axis=1) + gap.unlisted
