"""Independent runs that estimate the difference between two laws, a stage at a time.

Each run holds a signed measure. In a stage that is split into coupled pairs, which the engine
follows until they meet. Those still apart, with any new sources, are the next measure. So there
are as many pairs at a distance of 1e-10 as at the start.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ..engine.driver import Engine
from .carrier import Carried, Carrier, Leg
from .pairing import Measure, Pairs, Reserve, paired, single, split
from .sources import Terms, sources

RESOLUTION = 1e-14  # lighter states are not kept in view
_RESERVE, _DEEP_RESERVE = Reserve(0.35, RESOLUTION), Reserve(0.8, 1e-18)


@dataclass(frozen=True)
class Contrast:
    """The law of `chain` from `start`, less that of `other` from `other_start`.

    With `warm`, the other chain repeats itself and has already run for a long time. The two differ
    only `until` some time.
    """

    chain: Chain
    start: int
    other: Chain
    other_start: int
    warm: bool = False
    until: float = np.inf

    @cached_property
    def terms(self) -> Terms:
        return Terms.between(self.chain, self.other)

    def has_sources(self, time: float) -> bool:
        return time < self.until and len(self.terms.own) > 0


class Plan(NamedTuple):
    """The stages, fixed before any run: first those of the warm-up, then those of the distance.

    They may end before the `times` do. `left[l1 or mean, time]` is how far the warm-up may leave
    the other law from its limiting regime.
    """

    contrast: Contrast
    engines: tuple[Engine, Engine]
    times: Floats
    warming: list[Leg]
    legs: list[Leg]
    left: Floats
    cost: float  # in candidates, of one pair through all stages
    cells: int  # of the sheets of one run


class Step(NamedTuple):
    """A stage of the pairs that were `launched`, and of the other law if that was needed."""

    launched: Pairs
    weight: float  # of them all
    gap: Carried
    base: Carried | None
    breadth: float  # of the sources


class Squad:
    """Some runs of `size` pairs each. They share no random number, and no run steers another."""

    def __init__(
        self,
        contrast: Contrast,
        engines: tuple[Engine, Engine],
        runs: int,
        size: int,
        seed: np.random.SeedSequence,
    ) -> None:
        self.contrast, self.engines, self.size = contrast, engines, size
        self._random = np.random.default_rng(seed)
        self._own, self._other = (Carrier(engine, runs, self._random) for engine in engines)
        self._begin(Measure(np.array([contrast.other_start]), np.ones((runs, 1))))

    def _begin(self, base: Measure) -> None:
        """A run's law has the mass 1 only in the mean, and the start must balance it."""
        start = Measure(np.array([self.contrast.start]), base.masses.sum(axis=1, keepdims=True))
        self.base, self.gap = base, start.less(base)

    def follow_base(self, leg: Leg) -> Carried:
        """The other law at the end of a leg."""
        reserve = _DEEP_RESERVE if leg.deep else _RESERVE
        paths = split(single(self.base, leg.begin), self.size, reserve, self._random)
        return self._other.carry(*paths, leg._replace(times=leg.times[-1:]), alone=True)

    def warmed(self, base: Carried) -> None:
        """Take up a leg of the warm-up."""
        self._begin(base.end)

    def step(self, leg: Leg) -> Step:
        """Try a leg. The squad stays where it is until it has `taken` the step."""
        pairs, base, breadth = paired(self.gap, leg.begin), None, 0.0
        if self.contrast.has_sources(leg.begin):
            base, carriers = self.follow_base(leg), (self._own, self._other)
            born, breadth = sources(base.sightings, self.contrast.terms, *carriers, self._random)
            pairs = Pairs.joined([pairs, born])
        pairs, counts = split(pairs, self.size * leg.strength, _RESERVE, self._random)
        return Step(
            pairs, float(pairs.weight @ counts), self._own.carry(pairs, counts, leg), base, breadth
        )

    def taken(self, step: Step) -> None:
        self.gap, self.base = step.gap.end, self.base if step.base is None else step.base.end


class Readings(NamedTuple):
    """What runs found, as [run, time].

    `signed` sums a run's measure with the signs that the earlier runs of its squad found, and
    `tail` is twice its mass from the state where their tails differ most. So the means of both are
    at most the l1 distance, given those runs. `pooled` is the l1 norm of the squad's average, whose
    mean is at least that distance. The grains are the most that one pair weighed of late.
    """

    signed: Floats
    tail: Floats
    pooled: Floats
    mean: Floats
    l1_grain: Floats
    mean_grain: Floats


_GRAINS, _DEEP_GRAIN = slice(-2, None), 25.0


def _read(step: Step) -> Floats:
    """The fields of `Readings` for one stage, without the first run, which has none before it."""
    states, masses, pairs = step.gap.states, step.gap.masses, step.launched
    found = np.zeros((len(Readings._fields), masses.shape[1] - 1, masses.shape[2]))
    if len(states):
        sums, later = masses.cumsum(axis=1), masses[:, 1:]
        tails = sums[:, :-1].cumsum(axis=0)
        best = np.abs(tails).argmax(axis=0)[None]
        own, side = (np.take_along_axis(x, best, axis=0)[0] for x in (later.cumsum(axis=0), tails))
        found[0], found[1] = (np.sign(sums[:, :-1]) * later).sum(axis=0), 2 * np.sign(side) * own
        found[2] = np.abs(sums[:, -1]).sum(axis=0) / masses.shape[1]
        found[3] = ((states - states[-1])[:, None, None] * later).sum(axis=0)
        found[4] = 2 * pairs.weight.max()
        found[5] = (pairs.weight * np.abs(pairs.state - pairs.other)).max()
    return found


def run_squad(plan: Plan, runs: int, size: int, seed: np.random.SeedSequence) -> Readings:
    """The readings at those of the plan's times that its legs reach, and then at their end."""
    squad, parts = Squad(plan.contrast, plan.engines, runs, size, seed), list[Floats]()
    for leg in plan.warming:
        squad.warmed(squad.follow_base(leg))
    for leg in plan.legs:
        squad.taken(step := squad.step(leg))
        found = _read(step)
        if step.base is not None:  # a stage may see none of the sources, above all of rare ones
            found[_GRAINS] *= _DEEP_GRAIN if leg.deep else 1.0
            found[_GRAINS] = np.maximum(
                found[_GRAINS], 0.7 * parts[-1][_GRAINS, :, -1:] if parts else 0
            )
        parts.append(found)
    wanted = np.isin(np.concatenate([leg.times for leg in plan.legs]), plan.times)
    return Readings(*np.concatenate(parts, axis=2)[:, :, np.r_[np.flatnonzero(wanted), -1]])
