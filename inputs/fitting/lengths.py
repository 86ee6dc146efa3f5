"""The law of a sample of lengths, some of them censored."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, ndtr

from ...models.arrays import Floats
from ...models.rounding import significant
from .customers import Spells
from .logs import resolution

FEWEST = 40  # endings from which more than a mean is learnt
_NEAR = 0.01  # a distance between distribution functions that no plan would feel
_MOST_KNOTS = 24
_CHANCES = np.r_[np.arange(198) / 200, 0.99, 0.993, 0.996, 0.998, 0.999, 0.9995, 1.0]


@dataclass(frozen=True, eq=False)
class Sample:
    """Kaplan and Meier's estimate: rising `lengths` with their `weights`, from `size` endings."""

    lengths: Floats
    weights: Floats
    size: int

    @classmethod
    def of(cls, spells: Spells) -> "Sample":
        """What outlasts the longest spell goes on at the rate at which the longest tenth end."""
        everyone = np.sort(spells.lengths)
        lengths, endings = np.unique(spells.lengths[spells.ended], return_counts=True)
        left = np.cumprod(1 - endings / (len(everyone) - np.searchsorted(everyone, lengths)))
        weights = -np.diff(np.r_[1.0, left])
        if left[-1] > 0:
            late = lengths[int(0.9 * len(lengths))]
            more = (everyone - late).clip(0).sum() / endings[lengths >= late].sum()
            tail = everyone[-1] - more * np.log1p(-(np.arange(20) + 0.5) / 20)
            lengths, weights = np.r_[lengths, tail], np.r_[weights, np.full(20, left[-1] / 20)]
        return cls(lengths, weights, int(endings.sum()))

    @property
    def mean(self) -> float:
        return float(self.weights @ self.lengths)

    @property
    def sd(self) -> float:
        return math.sqrt(self.weights @ (self.lengths - self.mean) ** 2)

    def within(self, ages: Floats) -> Floats:
        """The mean of the length cut off at each age."""
        shorter = np.searchsorted(self.lengths, ages)
        spent = np.r_[0.0, np.cumsum(self.weights * self.lengths)][shorter]
        return np.asarray(spent + ages * (1 - np.r_[0.0, np.cumsum(self.weights)][shorter]))


def _knots(sample: Sample) -> tuple[Floats, Floats]:
    """Quantiles and their chances. Each is added where a straight line misplaces the most time."""
    reached = np.cumsum(sample.weights)
    chances = _CHANCES[((1 - _CHANCES) * sample.size >= 2) | (_CHANCES == 1)]
    times = sample.lengths[np.searchsorted(reached, chances - 1e-12).clip(max=len(reached) - 1)]
    # The last piece ends where it gives the longest stays their mean.
    beyond = (sample.mean - sample.within(times[-2:-1])[0]) / (1 - chances[-2])
    times[-1] = times[-2] + 2 * max(beyond, 0.0)
    chosen, widths = np.array([0, len(times) - 1]), np.gradient(chances)
    enough = sample.mean * max(0.01, 0.3 / math.sqrt(sample.size))
    while len(chosen) < _MOST_KNOTS:
        off = np.abs(times - np.interp(chances, chances[chosen], times[chosen]))
        areas = np.add.reduceat(off * widths, chosen[:-1])
        if areas.sum() <= enough:
            break
        left, right = chosen[areas.argmax() :][:2]
        chosen = np.union1d(chosen, left + off[left:right].argmax())
    times, chances = times[chosen], chances[chosen]
    mean = np.diff(chances) @ (times[1:] + times[:-1]) / 2
    return times * sample.mean / mean, chances


def gamma_law(sample: Sample, size: float) -> dict[str, Any]:
    """The gamma law with the sample's mean and sd, in units of `size` seconds."""
    mean, sd = (significant(length / size, 6) for length in (sample.mean, sample.sd))
    return {"law": "gamma", "mean": mean, "sd": sd}


def law_of(sample: Sample, size: float, exponential: bool = False) -> dict[str, Any]:
    """The simplest law that suits, with the sample's mean, in units of `size` seconds.

    A law suits if its distribution function is within chance, or within `_NEAR`, of the sample's.
    `exponential` says that another test has found nothing against that one.
    """
    mean, step = sample.mean, resolution(sample.lengths)
    plain = {"law": "exponential", "mean": significant(mean / size, 6)}
    if sample.sd <= 1e-3 * mean and not exponential:
        return plain | {"law": "fixed"}
    logs = np.log(np.maximum(sample.lengths, max(step / 4, 1e-6 * mean)))
    spread = math.sqrt(sample.weights @ (logs - sample.weights @ logs) ** 2)
    spread, shape = min(max(spread, 1e-3), 3.0), (mean / max(sample.sd, 1e-3 * mean)) ** 2
    some = slice(None, None, len(logs) // 2000 + 1)
    reached = np.cumsum(sample.weights)[some]
    x = np.maximum(sample.lengths[some] + step / 2, 1e-300) / mean
    distances = {
        "exponential": np.abs(reached + np.expm1(-x)).max(),
        "lognormal": np.abs(reached - ndtr(np.log(x) / spread + spread / 2)).max(),
        "gamma": np.abs(reached - gammainc(shape, shape * x)).max(),
    }
    if exponential or distances.pop("exponential") <= _NEAR:
        return plain
    family = min(distances, key=lambda name: distances[name])
    if distances[family] <= max(1.3 / math.sqrt(sample.size), _NEAR):
        if family == "gamma":
            return gamma_law(sample, size)
        sd = mean * math.sqrt(math.expm1(spread**2))
        return plain | {"law": family, "sd": significant(sd / size, 5)}
    times, chances = _knots(sample)
    quantiles = [significant(time / size, 5) for time in times]
    return {"law": "empirical", "quantiles": quantiles, "chances": chances.round(4).tolist()}
