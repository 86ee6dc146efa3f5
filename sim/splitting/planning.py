"""Where the stages end, and how long the warm-up is. A pilot run decides, and is then dropped.

Runs that chose their own stages together would no longer be independent.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...models.arrays import Floats
from ...models.errors import LimitError
from ..engine.driver import Engine, engine_of
from .carrier import Carried, Leg
from .pairing import Measure
from .squad import RESOLUTION, Contrast, Plan, Squad, Step

MAX_LEGS = 400  # besides those that many output times call for
_FEWEST_LEGS, _MANY_LEGS, _WARMING_LEGS = 12, 80, 16
_LEG_TIMES = 64
_PILOT = 256  # pairs
_CELL = 0.25  # the cost of a cell of the sheet, in candidates
_OVERRUN = 10  # how much more than the pilot was allowed a stage of the runs may cost

# What a stage should not pass, unless the stages would be many
_LOSS = 1.0  # the log of the factor by which it thins the pairs; this one holds regardless
_MOVES = 2.0  # candidates for a pair
_CLIMB, _LONG_CLIMB = 4.0, 12.0  # candidates for a path that is to climb, and the most in any case

_FAINT, _FAINT_STRENGTH = 1e-11, 0.25  # a distance that is worth only this share of the pairs
_FORGOTTEN, _FORGOTTEN_LATE = 0.02, 0.25  # the share of the distance that a warm-up may leave
_DOUBLINGS = 40


def _l1(gap: Measure) -> float:
    return float(np.abs(gap.masses).sum())


def _cost(part: Carried) -> float:
    """The work for each of the pilot's pairs, in candidates."""
    return (part.candidates + _CELL * part.masses.size) / _PILOT


def _moves(part: Carried) -> float:
    """The candidates that each of the pilot's pairs met, but for the one that ended its stage."""
    return max(part.candidates / _PILOT - 1, 0.0)


class _Pilot:
    """One run that repeats a stage until its length is right. It may cost `allowed` a pair."""

    def __init__(
        self,
        contrast: Contrast,
        engines: tuple[Engine, Engine],
        allowed: float,
        seed: np.random.SeedSequence,
    ) -> None:
        self.squad = Squad(contrast, engines, 1, _PILOT, seed)
        self.allowed, self.cost = allowed, 0.0

    def warming(self, length: float) -> list[Leg]:
        legs = []
        for begin, end in pairwise(np.linspace(0, length, _WARMING_LEGS + 1)):
            leg = Leg(begin, np.array([end]), 0.0, self.allowed - self.cost)
            self.squad.warmed(base := self.squad.follow_base(leg))
            self.cost += _cost(base)
            legs.append(leg._replace(most=_OVERRUN * self.allowed))
        return legs

    def _strain(self, step: Step, crowding: float) -> float:
        """How many times too long a stage is. `crowding` is that for _MANY_LEGS equal ones."""
        squad = self.squad
        kept = 1 - step.gap.met / step.weight if step.weight else 1.0
        if before := _l1(squad.gap):
            kept = min(kept, _l1(step.gap.end) / before)
        strain = -math.log(max(kept, 1e-3)) / _LOSS
        if step.base is None:
            return max(strain, min(_moves(step.gap) / _MOVES, crowding))
        if squad.contrast.deep:
            moves = _moves(step.base)
            return max(strain, min(moves / _CLIMB, crowding), moves / _LONG_CLIMB)
        return strain

    def legs(self, times: Floats) -> Iterator[Leg]:
        """Raises LimitError where the allowed work is spent."""
        squad, begin, done, sighting = self.squad, 0.0, 0, 1.0
        length = times[-1] / _MANY_LEGS / 2
        while done < len(times):
            ahead = times[done : done + _LEG_TIMES]
            end = min(begin + length, ahead[-1] if len(ahead) == _LEG_TIMES else times[-1])
            within = ahead[ahead <= end]
            leg = Leg(begin, np.union1d(within, end), sighting, self.allowed - self.cost)
            step = squad.step(leg)
            strain = self._strain(step, leg.length * _MANY_LEGS / times[-1])
            length = min(leg.length / max(strain, 0.5), times[-1] / _FEWEST_LEGS)
            strength, base_cost = 1.0, 0.0
            if step.base is not None:
                sighting, base_cost = 1 / max(_moves(step.base), 1.0), _cost(step.base)
            elif _l1(squad.gap) < _FAINT:
                strength = _FAINT_STRENGTH
            if strain > 1.6 and length > 1e-9 * end:
                continue
            squad.taken(step)
            self.cost += strength * _cost(step.gap) + base_cost
            begin, done = end, done + len(within)
            yield Leg(leg.begin, leg.times, sighting, _OVERRUN * self.allowed, strength)

    def has_faded(self, time: float) -> bool:
        gap = self.squad.gap
        spread = np.abs(gap.masses) @ (1 + gap.states - gap.states[-1:].sum())
        return not self.squad.contrast.has_sources(time) and spread.sum() < RESOLUTION / 100


def _attempt(
    contrast: Contrast, times: Floats, warm_up: float, allowed: float, seed: np.random.SeedSequence
) -> Plan | None:
    """None if the warm-up proves too short."""
    alike = not len(contrast.terms.own)
    wanted = np.union1d(times, times + warm_up) if alike else times
    starts, horizon = (contrast.start, contrast.other_start), float(times[-1])
    own = engine_of(contrast.chain, float(wanted[-1]), starts)
    engines = own, own if alike else engine_of(contrast.other, max(horizon, warm_up), starts)
    pilot, legs, faded = _Pilot(contrast, engines, allowed, seed), list[Leg](), False
    warming = pilot.warming(warm_up) if warm_up else []
    ends, sizes = [0.0], [_l1(pilot.squad.gap)]
    with suppress(LimitError):
        for leg in pilot.legs(wanted):
            legs.append(leg)
            ends.append(leg.end)
            sizes.append(_l1(pilot.squad.gap))
            if alike and leg.begin < warm_up <= leg.end and sizes[-1] > _FORGOTTEN * sizes[0]:
                return None
            faded = pilot.has_faded(leg.end)
            if faded or len(legs) > MAX_LEGS + len(wanted) / _LEG_TIMES:
                break
    if not faded and ends[-1] <= (warm_up if alike else 0.0):
        raise LimitError("the pairs take too long to follow")
    slow = sizes[-1] > _FORGOTTEN_LATE * np.interp(ends[-1] - warm_up, ends, sizes)
    if alike and 0 < warm_up < horizon and slow and not faded:
        return None
    return Plan(contrast, engines, wanted, warming, legs, faded, pilot.cost)


def plan_of(
    contrast: Contrast,
    times: Floats,
    allowed: float,
    seed: np.random.SeedSequence,
    warm_up: float,
) -> Plan:
    """Stages over as many of the times as `allowed` candidates a pair can reach.

    A warm contrast is given a `warm_up` if its chains differ. If they do not, a whole number of
    periods is found in which most of the start is forgotten, and the plan's times gain their own
    sums with it, at which the distance shows what the warm-up leaves.
    """
    if contrast.warm and not warm_up:
        unit = contrast.other.period or times[-1] / 8
        warm_up = unit * math.ceil(times[-1] / 8 / unit)
    for doublings in range(_DOUBLINGS):
        if plan := _attempt(contrast, times, warm_up * 2**doublings, allowed, seed):
            return plan
    raise LimitError("no warm-up forgets the start")
