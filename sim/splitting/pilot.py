"""One run that finds stages of the right length, by trying each until it fits."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...models.arrays import Floats
from ...models.rates.pieces import Pieces
from ..engine.driver import Engine
from .carrier import Carried, Leg
from .pairing import paired
from .squad import RESOLUTION, Contrast, Squad, Step

_PAIRS = 256
_FEWEST_LEGS, _MANY_LEGS = 12, 80
_LEG_CELLS = 2**14  # states times output times, in one stage of one run
_OVERRUN = 10  # how much more than the pilot was allowed a stage of the runs may cost

# What a stage should not pass. The candidates may be more where the stages would be many.
_LOSS = 1.0  # the log of the factor by which it thins the pairs
_MOVES = 2.0  # candidates for a pair
# At first all pairs are alike, and only short stages catch the few that climb: these have so many
# candidates, until the time that has passed would hold so many of them.
_FIRST_MOVES, _EARLY_LEGS = 0.4, 4.0
_CLIMB, _LONG_CLIMB = 4.0, 12.0  # candidates for a path that is to climb, and the most in any case
_UNEVEN = 8.0  # the variance that a pulse may add to the sources

_NARROW = 0.01  # sources of less breadth lie in rare states
_FAINT, _FAINT_STRENGTH = 1e-11, 0.25  # a distance that is worth only this share of the pairs


def _moves(part: Carried) -> float:
    """The candidates that each pair met, but for the one that ended its stage."""
    return max(part.candidates / _PAIRS - 1, 0.0)


def _edges(pieces: Pieces, begin: float, end: float) -> Floats:
    """Those within a stage, or within its first two cycles."""
    period = pieces.period or 0.0
    edges = np.add.outer((begin // period + np.arange(3)) * period if period else 0.0, pieces.edges)
    return edges[(begin < edges) & (edges < end)]


class Pilot:
    """It may spend `allowed` candidates a pair. `cost` and `cells` are what a run would spend."""

    def __init__(
        self,
        contrast: Contrast,
        engines: tuple[Engine, Engine],
        allowed: float,
        seed: np.random.SeedSequence,
    ) -> None:
        self.squad = Squad(contrast, engines, 1, _PAIRS, seed)
        self.allowed, self.cost, self.cells, self.time = allowed, 0.0, 0, 0.0
        self._pieces = [engine.chain.pieces(engine.timetable.cycle) for engine in engines]
        self._length, self._sighting, self._breadth = math.inf, 1.0, 0.0

    def sizes(self) -> tuple[float, float]:
        """The l1 distance now, and the most that the means can differ by."""
        pairs = paired(self.squad.gap, self.time)
        return 2 * pairs.weight.sum(), pairs.weight @ np.abs(pairs.state - pairs.other)

    @property
    def faded(self) -> bool:
        """Whether the distance is too small to follow, and nothing will add to it."""
        return (
            not self.squad.contrast.has_sources(self.time) and sum(self.sizes()) < RESOLUTION / 100
        )

    def warming(self, length: float, count: int) -> list[Leg]:
        """Warm up in so many equal stages."""
        legs = []
        for begin, end in pairwise(np.linspace(0, length, count + 1)):
            leg = Leg(begin, np.array([end]), self.allowed - self.cost)
            self.squad.warmed(base := self.squad.follow_base(leg))
            self.cost += base.candidates / _PAIRS
            legs.append(leg._replace(most=_OVERRUN * self.allowed))
        return legs

    def _unevenness(self, leg: Leg) -> float:
        """Paths are sighted as often as their own rates bid, so a pulse in the first chain alone
        could pass unseen. This is the mean square of such an excess, over the squared mean rate.
        """
        terms, inner = (
            self.squad.contrast.terms,
            (_edges(p, leg.begin, leg.end) for p in self._pieces),
        )
        edges = np.unique(np.concatenate([*inner, [leg.begin, leg.end]]))
        own, other = (
            np.diff(pieces.integral(edges)[0], axis=0)[:, places] * (places >= 0)
            for pieces, places in zip(self._pieces, terms[:2], strict=True)
        )
        excess = np.maximum(own - 2 * other, 0.0) / np.maximum(own.sum(axis=0), 1e-9)
        return float((leg.length / np.diff(edges) @ excess**2).max())

    def _strain(self, leg: Leg, step: Step, before: float, crowding: float) -> float:
        """How many times too long a stage is. `crowding` is that for _MANY_LEGS equal ones."""
        kept = 1 - step.gap.met / step.weight if step.weight else 1.0
        if before:
            kept = min(kept, np.abs(step.gap.end.masses).sum() / before)
        strain = -math.log(max(kept, 1e-3)) / _LOSS
        if step.base is None:
            moves, age = _moves(step.gap), leg.begin / leg.length
            early = min(moves / _FIRST_MOVES, _EARLY_LEGS / age if age else math.inf)
            return max(strain, early, min(moves / _MOVES, crowding))
        pulse, moves = min(self._unevenness(leg) / _UNEVEN, 4.0), _moves(step.base)
        if not leg.deep:  # new pairs take the place of those that meet
            return max(min(strain, 2 * crowding), pulse)
        return max(strain, pulse, min(moves / _CLIMB, crowding), moves / _LONG_CLIMB)

    def legs(self, times: Floats) -> Iterator[Leg]:
        """Go on through some later times. Raises LimitError where the allowed work is spent."""
        squad, span, done = self.squad, times[-1], 0
        self._length = min(self._length, span / _MANY_LEGS / 2 if not self.time else span)
        while done < len(times):
            states = len(squad.gap.states) + len(squad.base.states)
            ahead, before = times[done : done + 16 + _LEG_CELLS // states], self.sizes()[0]
            end = min(self.time + self._length, ahead[-1])
            within, most = ahead[ahead <= end], self.allowed - self.cost
            leg = Leg(
                self.time, np.union1d(within, end), most, self._sighting, self._breadth < _NARROW
            )
            step = squad.step(leg)
            strain = self._strain(leg, step, before, leg.length * _MANY_LEGS / span)
            self._length = min(leg.length / max(strain, 0.5), span / _FEWEST_LEGS)
            if step.base is not None:
                self._breadth = max(step.breadth, self._breadth / 2)
                self._sighting = 1 / max(_moves(step.base), 1.0)
            if strain > 1.6 and self._length > 1e-12 * span:
                continue
            squad.taken(step)
            strength = _FAINT_STRENGTH if step.base is None and before < _FAINT else 1.0
            candidates = strength * step.gap.candidates + (step.base.candidates if step.base else 0)
            self.cost, self.cells = (
                self.cost + candidates / _PAIRS,
                self.cells + step.gap.masses.size,
            )
            self.time, done = end, done + len(within)
            yield leg._replace(
                most=_OVERRUN * self.allowed, sighting=self._sighting, strength=strength
            )
