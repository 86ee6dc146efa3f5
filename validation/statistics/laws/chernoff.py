"""Chernoff bounds on the average of a bounded score, from the solver's law and its error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....models.arrays import Bools, Floats

_HALVINGS = 12
_TILTS = (1e-7, 60.0)  # the range searched, for scores scaled into [-1, 1]


@dataclass(frozen=True, eq=False)
class Score:
    """Values [time, state] in [-1, 1], whose mean under `law` is zero.

    The true law of each time is within `error` of `law` in l1, and states that are not listed
    score within the same range.
    """

    law: Floats
    values: Floats
    error: Floats

    def log_mgf(self, tilt: Floats) -> Floats:
        """An upper bound on log E exp(tilt * score) under the true law, for tilts >= 0."""
        known = (self.law * np.expm1(tilt[:, None] * self.values)).sum(axis=1)
        return np.log(np.maximum(1 + known + self.error * np.expm1(tilt), 1e-300))

    def tilted(self, tilt: Floats) -> tuple[Floats, Floats]:
        """The mean and the sd of the score, once the law is weighted by exp(tilt * score)."""
        weights = self.law * np.exp(tilt[:, None] * self.values)
        total = np.maximum(weights.sum(axis=1), 1e-300)
        first = weights * self.values
        mean = first.sum(axis=1) / total
        return mean, np.sqrt(np.maximum((first * self.values).sum(axis=1) / total - mean**2, 0))

    def slope(self, tilt: Floats) -> Floats:
        """The derivative of `log_mgf`."""
        weights = self.law * np.exp(tilt[:, None] * self.values)
        unknown = self.error * np.exp(tilt)
        total = np.maximum(weights.sum(axis=1) + unknown, 1e-300)
        return ((weights * self.values).sum(axis=1) + unknown) / total

    def least_tilt(self, enough: Callable[[Floats], Bools]) -> Floats:
        """For each time, about the least tilt that is `enough`; the largest if none is."""
        low, high = (np.full(len(self.law), end) for end in _TILTS)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            done = enough(middle)
            low, high = np.where(done, low, middle), np.where(done, middle, high)
        return high

    def log_tail(self, average: Floats, paths: int) -> Floats:
        """A bound on log P(the average of `paths` scores is `average` or more).

        Any tilt gives a true bound, so the search for the best one need not be exact.
        """
        tilt = self.least_tilt(lambda tilt: self.slope(tilt) >= average)
        return np.minimum(paths * (self.log_mgf(tilt) - tilt * average), 0.0)

    def detectable(self, paths: int, log_level: float, sigmas: float) -> Floats:
        """The rise in the mean score that `log_tail` flags unless chance hides `sigmas` sd of it.

        The wrong law is taken to be the tilted one: of all with that mean, the nearest to the law.
        """

        def flagged(tilt: Floats) -> Bools:
            return paths * (self.log_mgf(tilt) - tilt * self.slope(tilt)) <= log_level

        def caught(tilt: Floats) -> Bools:
            mean, sd = self.tilted(tilt)
            return mean - sigmas * sd / np.sqrt(paths) >= critical

        critical = self.slope(self.least_tilt(flagged))
        return np.maximum(self.tilted(self.least_tilt(caught))[0], critical)


def standardised(law: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Centre values [time, state] under the law and scale them into [-1, 1]; also the scale."""
    centre = (law * values).sum(axis=1) / np.maximum(law.sum(axis=1), 1e-300)
    centred = values - centre[:, None]
    scale = np.maximum(np.abs(centred).max(axis=1), 1e-9)
    return centred / scale[:, None], scale
