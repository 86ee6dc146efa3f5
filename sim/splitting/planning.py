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
from .squad import RESOLUTION, Contrast, Plan, Squad

MAX_LEGS = 400  # besides those that many output times call for
_PILOT = 256
_LEG_TIMES = 64
_LOSS = 1.0  # the log of the factor by which a stage should thin the pairs
_DEEP_CANDIDATES = 4.0  # in a stage, for each path that is to climb
_FEWEST_LEGS, _WARMING_LEGS = 12, 16
_OVERRUN = 10  # how much more than the pilot was allowed a stage of the runs may cost
_DOUBLINGS = 40
_FORGOTTEN = 0.02  # the share of the distance that a warm-up may leave
_CELL = 0.25  # the cost of a cell of the sheet, in candidates


def _l1(gap: Measure) -> float:
    return float(np.abs(gap.masses).sum())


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

    def _spend(self, part: Carried) -> float:
        """The candidates that each pair met, but for the last."""
        self.cost += (part.candidates + _CELL * part.masses.size) / _PILOT
        return max(part.candidates / _PILOT - 1, 0.0)

    def warming(self, length: float) -> list[Leg]:
        legs = []
        for begin, end in pairwise(np.linspace(0, length, _WARMING_LEGS + 1)):
            leg = Leg(begin, np.array([end]), 0.0, self.allowed - self.cost)
            self.squad.warmed(base := self.squad.follow_base(leg))
            self._spend(base)
            legs.append(leg._replace(most=_OVERRUN * self.allowed))
        return legs

    def legs(self, times: Floats) -> Iterator[Leg]:
        """Raises LimitError where the allowed work is spent."""
        squad, begin, done, sighting = self.squad, 0.0, 0, 1.0
        longest = times[-1] / _FEWEST_LEGS
        length = longest / 16
        while done < len(times):
            ahead = times[done : done + _LEG_TIMES]
            end = min(begin + length, ahead[-1] if len(ahead) == _LEG_TIMES else times[-1])
            within = ahead[ahead <= end]
            leg = Leg(begin, np.union1d(within, end), sighting, self.allowed - self.cost)
            step, before = squad.step(leg), self.cost
            self._spend(step.gap)
            kept = 1 - step.gap.met / step.weight if step.weight else 1.0
            kept = min(kept, _l1(step.gap.end) / (_l1(squad.gap) or math.inf) or kept)
            strain = -math.log(max(kept, 1e-3)) / _LOSS
            if step.base is not None:
                candidates = self._spend(step.base)
                sighting = 1 / max(candidates, 1.0)
                strain = max(strain, squad.contrast.deep * candidates / _DEEP_CANDIDATES)
            length = min(leg.length / max(strain, 0.5), longest)
            if strain > 1.6 and length > 1e-9 * end:
                self.allowed, self.cost = self.allowed - (self.cost - before), before
                continue
            squad.taken(step)
            begin, done = end, done + len(within)
            yield leg._replace(sighting=sighting, most=_OVERRUN * self.allowed)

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
    first = _l1(pilot.squad.gap)
    with suppress(LimitError):
        for leg in pilot.legs(wanted):
            legs.append(leg)
            if (
                alike
                and leg.begin < warm_up <= leg.end
                and _l1(pilot.squad.gap) > _FORGOTTEN * first
            ):
                return None
            faded = pilot.has_faded(leg.end)
            if faded or len(legs) > MAX_LEGS + len(wanted) / _LEG_TIMES:
                break
    reached = legs[-1].end if legs else 0.0
    if not faded and reached <= (warm_up if alike else 0.0):
        raise LimitError("the pairs take too long to follow")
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
