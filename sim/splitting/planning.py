"""The stages and the warm-up. A pilot run decides them, and is then dropped.

Runs that chose their own stages together would no longer be independent.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...models.arrays import Bools, Floats
from ...models.errors import LimitError
from ..engine.driver import engine_of
from .carrier import Leg
from .pilot import Pilot
from .squad import RESOLUTION, Contrast, Plan

MAX_LEGS = 400  # besides those that many output times call for
_FORGOTTEN, _FORGOTTEN_LATE = 0.02, 0.25  # the share of the distance that a warm-up may leave
_DOUBLINGS = 40
# The stages of a warm-up; the second where the start is so near the regime that rare states count.
_WARMING_LEGS, _FINE_WARMING_LEGS, _NEAR = 16, 160, 1e-3
_SUMMED, _ROUGHLY_SUMMED = 1e-8, 0.02  # a last stretch this small beside the sum ends it
_SAFETY = 4.0  # for the noise of the one run that sums


class _WarmUp(NamedTuple):
    """`leaves[l1 or mean, time]` is how far from the regime the law may still be."""

    length: float
    legs: int
    leaves: Floats


def _pilot(
    contrast: Contrast,
    horizon: float,
    warm_up: float,
    legs: int,
    allowed: float,
    seed: np.random.SeedSequence,
) -> tuple[Pilot, list[Leg]]:
    """A pilot that is warmed up, and the stages of that."""
    starts = contrast.start, contrast.other_start
    other = engine_of(contrast.other, max(horizon, warm_up), starts)
    own = other if contrast.chain == contrast.other else engine_of(contrast.chain, horizon, starts)
    pilot = Pilot(contrast, (own, other), allowed, seed)
    return pilot, pilot.warming(warm_up, legs)


class _Descent:
    """E(t), the distance between the laws at t and one warm-up later, as a pilot follows it.

    The law at t + W is then at most E(t + W) + E(t + 2 W) + ... from the regime.
    """

    def __init__(self, pilot: Pilot, warm_up: float) -> None:
        self.pilot, self.warm_up = pilot, warm_up
        self.times, self.sizes = [0.0], [pilot.sizes()]

    def follow(self, end: float) -> None:
        for _ in self.pilot.legs(np.array([end])) if self.pilot.time < end else ():
            self.times.append(self.pilot.time)
            self.sizes.append(self.pilot.sizes())
            if len(self.times) > 2 * MAX_LEGS:
                raise LimitError("the start is forgotten too slowly")
            if self.pilot.faded:
                return

    def _at(self, values: Floats, times: Floats) -> Floats:
        logs = np.log(np.maximum(values, 1e-300))
        return np.exp([np.interp(times, self.times, row, right=-700.0) for row in logs])

    def forgets(self, since: float, share: float) -> bool:
        """Whether one warm-up from this time leaves at most that share of the distance."""
        self.follow(since + self.warm_up)
        before, after = self._at(np.transpose(self.sizes), np.r_[since, since + self.warm_up])[0]
        return bool(after <= max(share * before, RESOLUTION))

    def left(self, times: Floats) -> Floats:
        """The sum at each time. It is inf where the work is spent before its terms are small."""

        def later(since: Floats) -> Floats:
            values, ends = np.transpose(self.sizes), np.array(self.times)
            areas = -cumulative_trapezoid(values[:, ::-1], ends[::-1], initial=0)[:, ::-1]
            terms = self._at(values, since + self.warm_up)
            return terms + self._at(values + areas / self.warm_up, since + 2 * self.warm_up)

        def is_summed(since: Floats, share: float) -> Bools:
            last = np.multiply(self.sizes[-1], self.times[-1] / self.warm_up)
            return np.logical_or(self.pilot.faded, last[:, None] <= share * later(since))

        with suppress(LimitError):
            while not is_summed(times[-1:], _SUMMED).all():
                self.follow(2 * max(self.pilot.time, times[-1]))
        return np.where(is_summed(times, _ROUGHLY_SUMMED), _SAFETY * later(times), np.inf)


def _warm_up(
    contrast: Contrast, times: Floats, allowed: float, seed: np.random.SeedSequence
) -> _WarmUp:
    """Whole periods in which most of the start is forgotten."""
    regime, horizon = replace(contrast, chain=contrast.other), float(times[-1])
    unit = regime.chain.period or horizon / 8
    for length in unit * math.ceil(horizon / 8 / unit) * 2.0 ** np.arange(_DOUBLINGS):
        for legs in _WARMING_LEGS, _FINE_WARMING_LEGS:
            descent = _Descent(_pilot(regime, horizon, length, legs, allowed, seed)[0], length)
            if descent.pilot.sizes()[0] > _NEAR:
                break
        if not descent.forgets(0.0, _FORGOTTEN):
            continue
        with suppress(LimitError):  # the runs will then not reach the horizon either
            if length < horizon and not descent.forgets(horizon, _FORGOTTEN_LATE):
                continue
        return _WarmUp(length, legs, descent.left(times))
    raise LimitError("no warm-up forgets the start")


def plan_of(
    contrast: Contrast, times: Floats, allowed: float, seed: np.random.SeedSequence
) -> Plan:
    """Stages over as many of the times as `allowed` candidates a pair can reach."""
    warm_up, legs = _WarmUp(0.0, 0, np.zeros((2, len(times)))), []
    if contrast.warm:
        warm_up = _warm_up(contrast, times, allowed, seed)
    pilot, warming = _pilot(contrast, float(times[-1]), warm_up.length, warm_up.legs, allowed, seed)
    with suppress(LimitError):
        for leg in islice(pilot.legs(times), MAX_LEGS + len(times) // 16):
            legs.append(leg)
            if pilot.faded:
                break
    if not legs:
        raise LimitError("the pairs make too many jumps")
    engines = pilot.squad.engines
    return Plan(contrast, engines, times, warming, legs, warm_up.leaves, pilot.cost, pilot.cells)
