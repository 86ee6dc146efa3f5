"""For each rate, route and rule of blocking, the mix of a path's features that shows it best.

Pilot runs of the compiled engine, with each fault and without, give Fisher's discriminant. They are
fixed before any path is seen, so they decide the power of a test and never its level.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.errors import QueueboundsError
from ....models.progress import listening, progress
from ....models.queue import Queue
from ....models.queues.network import Network
from ....models.scenarios.scenario import Scenario
from ....sim.runs.replicate import Simulator
from ..finding import percent, sigmas, spread_over
from ..laws.margins import Sight
from ..wording import called, route_name
from .features import Features

MAX_FAULTS, MAX_TIMES = 24, 201
_PATHS = (100, 2_000)  # of each pilot run
_WORK, _MOST_WORK = 3e7, 3e8  # their events and states; the more only to give each the fewest paths
_SEED = 0x9E3779B97F4A7C15
_STEP, _LONGEST_STEP = 0.25, 0.5  # in the log of a rate
_TAUGHT = 0.7  # the share of the pilots that gives a mix; the rest measure it
_SPARE = 1.1  # on a quoted error, for the skew of a mix


class _Fault(NamedTuple):
    """`changed` gives the queue with the log of something raised by that much, up to `most`.

    A rule has no size: any negative change breaks it.
    """

    name: str
    changed: Callable[[float], Queue]
    most: float = math.inf
    is_rule: bool = False


def _rerouted(network: Network, place: int, target: int, change: float) -> Network:
    """The station's other routes, and leaving, make up for the change in proportion."""
    station = network.stations[place]
    old = float(dict(station.routes)[target])
    new = old * math.exp(change)
    rest = (1 - new) / (1 - old) * (1 - 1e-9) if old < 1 else 0.0
    routes = {network.shown[to]: new if to == target else p * rest for to, p in station.routes}
    return network.with_stations({station.name: {"routes": routes}})


def _ruled(network: Network, name: str, rule: str, _: float) -> Network:
    return network.with_stations({name: {"when_full": rule}})


def _faults(queue: Queue) -> Iterator[_Fault]:
    def scaled(key: str, change: float) -> Queue:
        return queue.scaled(key, math.exp(change))

    for key, rate in queue.rates().items():
        if rate.constant != 0 and ", " not in key:  # the parts of a jump are scaled together
            yield _Fault(key, partial(scaled, key))
    if not isinstance(queue, Network):
        return
    fed = set()
    for place, station in enumerate(queue.stations):
        for to, chance in station.routes:
            name = route_name(station.name, queue.shown[to])
            yield _Fault(name, partial(_rerouted, queue, place, to), -0.9 * math.log(chance))
            fed |= {to} - {place}
    for station in (queue.stations[place] for place in sorted(fed)):
        if station.capacity is not None:
            rule, does = ("lose", "lost, not blocked") if station.blocks else ("block", "blocked")
            name = f"those sent to a full {station.name} being {does}"
            name += ", not lost" * (not station.blocks)
            yield _Fault(name, partial(_ruled, queue, station.name, rule), 0.0, True)


class Direction(NamedTuple):
    """A mix of features with variance 1, whose mean has a `slope` in the log of the rate.

    `sure_slope` is the lesser of those on the two sides, less its standard error. `rarity` is the
    change in that log at which the shift matches the spread that it brings, on the worse side.
    """

    name: str
    weights: Floats
    slope: float
    sure_slope: float
    rarity: float
    is_rule: bool

    def described(self, shift: float) -> str:
        """The fault that moves the mix by so much."""
        if self.is_rule:
            return f"{self.name}, fits the paths best"
        error = math.expm1(min(shift / max(self.slope, 1e-9), 9))
        size = f"about {percent(error)}" if abs(error) < 0.25 else "much"
        way = "high" if shift > 0 else "low"
        return f"the {called(self.name)} being {size} too {way} fits the paths best"


class Pilots:
    """The `features` of what a `sight` shows at the times `rows`, and their `directions`.

    `events` is about the number in one path.
    """

    def __init__(self, sight: Sight, events: float) -> None:
        scenario, self._sight = sight.scenario, sight
        self.rows = spread_over(len(scenario.times), MAX_TIMES)
        each = 2 * (events + 2 * len(self.rows) * len(sight.names))  # a path on either side
        most = min(int(_MOST_WORK / each / _PATHS[0]), MAX_FAULTS)
        faults = list(islice(_faults(scenario.queue), most + 1))
        self.is_complete, faults = len(faults) <= most, faults[:most]
        self._paths = int(np.clip(_WORK / each / (len(faults) + 1), *_PATHS))
        plain = self._run(scenario, 2 * self._paths)
        self.features = Features(sight.names, plain)
        self._plain = self._split(self.features(plain))
        taught = self._plain[0]
        covariance = np.cov(taught.T)
        ridge = 1e-3 + (taught.shape[1] / len(taught)) ** 2
        self.precision = np.linalg.inv(covariance + np.diag(ridge * np.diag(covariance) + 0.01))
        self.directions = []
        for done, fault in enumerate(faults):
            progress("Trying faults", done, len(faults))
            with suppress(QueueboundsError):  # such as a deadlock that the change brings
                self.directions.append(self._direction(fault))
        progress("Trying faults", 1, 1)

    def _run(self, scenario: Scenario, paths: int) -> Ints:
        if len(self.rows) < len(scenario.times):
            scenario = scenario.replace(times=scenario.times[self.rows])
        with listening(None):
            return self._sight.of(Simulator(scenario, "compiled", _SEED).states(0, range(paths)))

    @staticmethod
    def _split(sums: Floats) -> list[Floats]:
        held = np.arange(len(sums)) % 10 >= 10 * _TAUGHT
        return [sums[~held], sums[held]]

    def _sums(self, fault: _Fault, change: float) -> list[Floats]:
        """The features [path, feature] under a fault: those taught, and those held back."""
        if not change:
            return self._plain
        scenario = self._sight.scenario.replace(queue=fault.changed(change))
        return self._split(self.features(self._run(scenario, self._paths)))

    def _direction(self, fault: _Fault) -> Direction:
        step = _STEP
        low = self._sums(fault, -step)
        gap = low[0].mean(axis=0) - self._plain[0].mean(axis=0)
        noise = 1.5 * len(gap) / (_TAUGHT * self._paths)
        distance = math.sqrt(max(gap @ self.precision @ gap - noise, 1e-9))
        if not fault.is_rule and not 0.4 < distance < 2.5:  # lost in the noise, or far from linear
            step = min(step * 1.5 / distance, _LONGEST_STEP)
            low = self._sums(fault, -step)
        up = min(step, fault.most)
        high = self._sums(fault, up)
        weights = self.precision @ (high[0].mean(axis=0) - low[0].mean(axis=0))
        mixes = [sums[1] @ weights for sums in (low, self._plain, high)]
        unit = max(float(mixes[1].std()), 1e-6 * max(float(x.std()) for x in mixes), 1e-100)
        below, plain, above = (mix / unit for mix in mixes)
        error = math.sqrt(1.5 / ((1 - _TAUGHT) * self._paths))
        sides = [(plain.mean() - below.mean(), below.var(), step)]
        sides += [(above.mean() - plain.mean(), above.var(), up)] if up > step / 2 else []
        slope = float(above.mean() - below.mean()) / (step + up)
        sure = min(float(shift - error) / size for shift, _, size in sides)
        rarity = max(float((var - 1) * size / max(shift, error) ** 2) for shift, var, size in sides)
        return Direction(fault.name, weights / unit, slope, sure, rarity, fault.is_rule)


@dataclass(frozen=True, eq=False)
class Reach:
    """What the `directions` catch in so many `paths` against so many `peers`."""

    directions: list[Direction]
    paths: int
    peers: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(direction.name for direction in self.directions if not direction.is_rule)

    def caught(self, name: str, _: float, level: float, power: float) -> float:
        """As `RateBets.caught`, by normal theory.

        A fault may show only through events that are otherwise rare or impossible, as a leak from a
        closed network does. Then the shift must also stand out from the variance that it brings.
        """
        direction = next(x for x in self.directions if x.name == name)
        if direction.sure_slope <= 0:
            return math.inf
        dilution = 1 + self.paths / self.peers
        hurdle = math.sqrt(2 * math.log(2 * len(self.directions) / level))
        shift = (hurdle * dilution + sigmas(power) * math.sqrt(dilution)) / math.sqrt(self.paths)
        shift *= _SPARE
        return math.expm1(min(max(shift / direction.sure_slope, direction.rarity * shift**2), 9))
