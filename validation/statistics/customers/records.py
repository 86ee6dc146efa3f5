"""What one row a customer shows beyond the states at the scenario's times."""

import math
from typing import NamedTuple

import numpy as np

from ....inputs.samples.paths import Stays
from ....models.arrays import Floats, Ints
from ....models.chain import Chain
from ....models.rounding import significant
from ....models.scenarios.scenario import Scenario

_SHORT = 0.125  # of a lone customer's stay: a step that can show how its end depends on its age
_FINELY_ROUNDED = 1e-3  # of a step
_ABRUPT = 0.05  # of a rate in the next step; one that smoothly touches 0 keeps a seventh
_NOISE = 1e-9  # relative: times that close differ only by floating point


class Events(NamedTuple):
    """The comings (1) and goings (-1) of customers within the horizon, in order of time."""

    times: Floats
    paths: Ints
    changes: Ints

    @property
    def are_exact(self) -> bool:
        """False if the times look rounded: few digits, a lattice, or one that two paths share."""
        tied = (np.diff(self.times) == 0) & (np.diff(self.paths) != 0)
        sample = self.times[:: 1 + len(self.times) // 100].tolist()
        short = all(significant(t, 12) == t for t in sample)
        return not (tied.any() or short or _on_lattice(self.times))

    def resolve(self, step: float) -> bool:
        """Whether any rounding of the times is far finer than the step.

        Comings and goings may each be rounded in their own way.
        """
        return self._unit < _FINELY_ROUNDED * step

    @property
    def _unit(self) -> float:
        return max(_grain(self.times[self.changes == way]) for way in (1, -1))

    @property
    def tie_chance(self) -> float:
        """About the chance that rounding has given an event the time of another in its path."""
        order = np.argsort(self.paths, kind="stable")
        gaps = np.diff(self.times[order])[np.diff(self.paths[order]) == 0]
        gaps = gaps[gaps > _NOISE * self.times.max(initial=0)]
        if self.are_exact or not len(gaps):
            return 0.0
        return min(self._unit / float(np.median(gaps)), 1.0)


def _on_lattice(times: Floats) -> bool:
    """Whether the gaps between rising times are all multiples of the least, as minutes in hours."""
    gaps = np.diff(times)
    gaps = gaps[gaps > _NOISE * times[1:]]
    multiples = gaps / gaps.min(initial=math.inf)
    return len(gaps) > 3 and bool(np.abs(multiples - np.round(multiples)).max() < 1e-4)


def _grain(times: Floats) -> float:
    """The most that the unit can be to which most of these rising times are rounded.

    Sums of rounded times differ in their last digits, and a few times may not be rounded at all.
    So only instants count that hold as many events as the median event's does.
    """
    if not len(times):
        return 0.0
    firsts = np.flatnonzero(np.r_[True, np.diff(times) > _NOISE * times[-1]])
    crowds = np.diff(firsts, append=len(times))
    usual = firsts[crowds >= np.median(np.repeat(crowds, crowds))]
    return float(np.diff(times[usual]).min(initial=math.inf))


def events_of(stays: Stays, horizon: float) -> Events:
    """The events of all paths together."""
    path, arrival, leaving = (column[stays.exit > stays.arrival] for column in stays[:3])
    times, paths = np.r_[arrival, leaving], np.r_[path, path]
    order = np.lexsort((paths, times))
    order = order[(times[order] > 0) & (times[order] < horizon)]
    return Events(times[order], paths[order], np.repeat([1, -1], len(path))[order])


def parts_wanted(scenario: Scenario, step: float) -> int:
    """Into how many parts to cut a step, so that a lone customer seldom leaves within one."""
    chain = scenario.chain
    rates = chain.pieces(scenario.horizon).integral(scenario.horizon)[0][0] / scenario.horizon
    leaving = [[p.outflow(2)[1] * (p.entering(2)[1] == 0) for p in mode] for mode in chain.modes]
    return max(math.floor(min(float((leaving @ rates).max()) * step / _SHORT, 1e9)), 1)


def is_abrupt(chain: Chain, times: Floats) -> bool:
    """Whether the servers change, or a rate all but starts or stops from one step to the next.

    The finest rounding can then move an event into a step in which it could not have happened.
    """
    counts = np.diff(chain.pieces(float(times[-1])).integral(times)[0], axis=0).clip(0)
    pairs = np.sort([counts[:-1], counts[1:]], axis=0)
    return len(chain.modes) > 1 or bool((pairs[0] < _ABRUPT * pairs[1]).any())


def states_at(stays: Stays, paths: int, times: Floats) -> Ints:
    """The states [path, time]."""
    changes = np.zeros((paths, len(times) + 1), np.int64)
    np.add.at(changes, (stays.path, np.searchsorted(times, stays.arrival)), 1)
    np.add.at(changes, (stays.path, np.searchsorted(times, stays.exit)), -1)
    return np.cumsum(changes[:, :-1], axis=1)
