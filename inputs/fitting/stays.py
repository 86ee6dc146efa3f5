"""How long customers are served, by their time of arrival where that matters."""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats, Ints
from ..tables.moments import DAY, WEEK
from .customers import Spells
from .folding import Folded
from .lengths import FEWEST, Sample
from .logs import Log
from .weeks import kinds_by_stay

HOURS = 24
_LEVELS = np.r_[np.arange(1, 20) / 20, 0.98]
# Anderson and Darling's statistic, at which two runs of hours differ, and at which any do.
_DIFFERENT, _BEYOND_SELECTION = 4.0, 9.0
_NEAR = 0.02  # between distribution functions


@dataclass(frozen=True, eq=False)
class Stays:
    """Whoever comes in hour k of the cycle is served as in `samples[places[k]]`.

    Hours are `step` seconds long, and count from the timeline's 0. `overall` is of everyone.
    """

    overall: Sample
    samples: list[Sample]
    places: Ints
    step: float = np.inf

    def places_at(self, times: Floats) -> Ints:
        hours = (times / self.step + 1e-9) // 1
        return self.places[hours.astype(np.int64) % len(self.places)]


def _runs_of_hours(below: Floats, sizes: Floats) -> Ints:
    """Join neighbouring hours, round the clock, while their laws are alike or their data thin.

    `below[hour, level]` counts the lengths up to each level, of the hour's `sizes`.
    """
    overall = below.sum(axis=0) / sizes.sum()
    weights = 1 / np.maximum(overall * (1 - overall), 0.01)
    runs, below, sizes = np.arange(HOURS), below.copy(), sizes.copy()
    found, strongest = None, 0.0
    while len(heads := np.unique(runs)) > 1:
        after = np.roll(heads, -1)
        shares = below / np.maximum(sizes, 1)[:, None]
        gaps = shares[heads] - shares[after]
        harmonic = sizes[heads] * sizes[after] / np.maximum(sizes[heads] + sizes[after], 1)
        costs = harmonic * (gaps**2 * weights).mean(axis=1) * (np.abs(gaps).max(axis=1) > _NEAR)
        thin = np.minimum(sizes[heads], sizes[after]) < FEWEST / 2
        k = int(np.where(thin | (costs < _DIFFERENT) | ~thin.any(), costs, np.inf).argmin())
        if not thin.any() and costs[k] >= _DIFFERENT:
            found = runs.copy() if found is None else found
            strongest = max(strongest, costs[k])
        below[heads[k]] += below[after[k]]
        sizes[heads[k]] += sizes[after[k]]
        runs[runs == after[k]] = heads[k]
    return found if found is not None and strongest >= _BEYOND_SELECTION else 0 * runs


def stays_of(log: Log, folded: Folded) -> Stays:
    """The services of a log, pooled over the weekdays and the hours that do not differ."""
    spells = log.service
    assert spells is not None and log.customers.service is not None
    overall = Sample.of(spells)
    single = Stays(overall, [overall], np.zeros(1, np.int64))
    if not folded.period or overall.size < 2 * FEWEST:
        return single
    arrivals = log.line.seconds[~np.isnan(log.customers.service.lengths)]
    kinds = np.zeros(round(folded.period / folded.day), np.int64)
    if folded.period == WEEK:
        kinds = kinds_by_stay(arrivals, spells.lengths)
        endings = np.bincount(kinds[(arrivals // DAY % 7).astype(int)], spells.ended, 7)
        kinds = np.where(endings[kinds] < FEWEST, endings.argmax(), kinds)
    by_hour = Stays(overall, [], np.arange(HOURS * len(kinds)), folded.day / HOURS)
    hours = by_hour.places_at(arrivals)
    levels = np.atleast_1d(np.quantile(spells.lengths[:: len(hours) // 50_000 + 1], _LEVELS))
    cells = hours * (len(levels) + 1) + np.searchsorted(levels, spells.lengths)
    counts = np.bincount(cells, minlength=len(by_hour.places) * (len(levels) + 1))
    below = counts.reshape(len(kinds), HOURS, -1).cumsum(axis=2).astype(float)
    labels = np.zeros((len(kinds), HOURS), np.int64)
    for kind in np.unique(kinds):
        own = below[kinds == kind].sum(axis=0)
        labels[kinds == kind] = HOURS * kind + _runs_of_hours(own[:, :-1], own[:, -1])
    places = np.unique(labels.ravel(), return_inverse=True)[1]
    if not places.any():
        return single
    owners = places[hours]
    parts = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    samples = [_sample(spells.only(rows), overall) for rows in parts]
    return Stays(overall, samples, places, by_hour.step)


def _sample(spells: Spells, otherwise: Sample) -> Sample:
    return Sample.of(spells) if spells.known() and spells.ended.sum() >= 5 else otherwise
