"""From a signed measure to weighted pairs, and from those to the ones that are simulated."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Bools, Floats, Ints

_POWER = 0.5  # of its weight, by which a pair is given copies; light pairs often last longer


class Measure(NamedTuple):
    """`masses[run, column]` on the `states`, which fall."""

    states: Ints
    masses: Floats

    def less(self, other: "Measure") -> "Measure":
        states = np.union1d(self.states, other.states)
        masses = np.zeros((len(self.masses), len(states)))
        masses[:, np.searchsorted(states, self.states)] += self.masses
        masses[:, np.searchsorted(states, other.states)] -= other.masses
        return Measure(states[::-1], masses[:, ::-1])


class Pairs(NamedTuple):
    """Each stands, from its time on, for its weight at `state` less the same at `other`."""

    run: Ints
    state: Ints
    other: Ints
    weight: Floats
    time: Floats

    @classmethod
    def joined(cls, parts: "list[Pairs]") -> "Pairs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, kept: Bools) -> "Pairs":
        return Pairs._make(np.compress(kept, part) for part in self)


def single(law: Measure, time: float) -> Pairs:
    """A law as paths, which are pairs whose copies are together."""
    run, column = np.nonzero(law.masses > 0)
    states = law.states[column]
    return Pairs(run, states, states, law.masses[run, column], np.full(len(run), time))


def paired(gap: Measure, time: float) -> Pairs:
    """Match the positive part with the negative one by quantiles, from the top.

    That takes the least weight, and gives ordered pairs if one part lies above the other.
    """
    width = len(gap.states)
    ends = np.hstack([np.maximum(sign * gap.masses, 0).cumsum(axis=1) for sign in (1, -1)])
    order = np.argsort(ends, axis=1, kind="stable")
    weights = np.diff(np.take_along_axis(ends, order, axis=1), axis=1, prepend=0.0)
    first: Ints = np.cumsum(order < width, axis=1) - (order < width)
    second = np.arange(2 * width) - first
    run, place = found = np.nonzero((weights > 0) & (first < width) & (second < width))
    states = gap.states[first[found]], gap.states[second[found]]
    return Pairs(run, *states, weights[run, place], np.full(len(run), time))


class Reserve(NamedTuple):
    """A `share` of the copies goes evenly to all pairs whose weight is above the `floor`.

    That keeps rare states in view: they may be the slow ones.
    """

    share: float
    floor: float


def split(
    pairs: Pairs, size: float, reserve: Reserve, random: np.random.Generator
) -> tuple[Pairs, Ints]:
    """About `size` copies in each run, with their counts. Each pair keeps its mean weight."""
    floors = np.minimum(reserve.floor, 1e-4 * np.bincount(pairs.run, pairs.weight))[pairs.run]
    heavy, seen = pairs.weight**_POWER, np.minimum(pairs.weight / floors, 1)
    wanted = np.zeros(len(pairs.run))
    for share, worth in (1 - reserve.share, heavy), (reserve.share, seen):
        wanted += size * share * worth / np.bincount(pairs.run, worth)[pairs.run]
    kept = random.random(len(wanted)) < wanted
    pairs, wanted = pairs.where(kept), wanted[kept]
    copies = np.where(wanted < 1, wanted, np.rint(wanted))
    return pairs._replace(weight=pairs.weight / copies), np.ceil(copies).astype(np.int64)
