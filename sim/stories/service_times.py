"""Service times with a law, drawn from the law itself and not from the stages that fit it."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from ...models.laws import Law, Stage
from ...models.stations import Station
from .thinning import Chance


def draw(law: Law, chance: Chance) -> float:
    """One time from a law."""
    mean, variation = law.mean, (law.sd / law.mean) ** 2
    match law.family:
        case "fixed":
            return mean
        case "lognormal":
            spread = math.log1p(variation)
            return mean * chance.lognormvariate(-spread / 2, math.sqrt(spread))
        case "hyperexponential":
            often = (1 + math.sqrt(max(variation - 1, 0) / (variation + 1))) / 2
            branch = often if chance.random() < often else 1 - often
            return chance.expovariate(2 * branch / mean)
        case "empirical":
            gap = bisect_right(law.chances, chance.random()) - 1
            return chance.uniform(*law.quantiles[gap : gap + 2])
    return chance.gammavariate(1 / variation, mean * variation)  # exponential and Erlang too


@dataclass(slots=True)
class Work:
    """One service: its `length`, of which so much was `done` when it was last taken up, at `since`.

    `stages`, if they are followed, has the work done at the end of each.
    """

    length: float
    stages: list[float] | None = None
    done: float = 0.0
    since: float = 0.0

    def resume(self, now: float) -> float:
        """Take it up, and return how long it has yet to run."""
        self.since = now
        return max(self.length - self.done, 0.0)

    def progress(self, now: float) -> float:
        """Bring a running service up to date, and say how far it is: by stage, or else by time."""
        self.done += now - self.since
        self.since = now
        return self.done if self.stages is None else bisect_right(self.stages, self.done)


class ServiceTimes:
    """The services of a station that has a law.

    Stages matter only to the choice of whom to pause, so they are drawn only where servers leave.
    """

    def __init__(self, station: Station) -> None:
        assert station.law is not None
        self._laws, self._place = station.law.laws, station.law.schedule.scalar()
        levels = station.servers.values * (2 if station.servers.period else 1)
        falls = any(later < level for level, later in pairwise(levels))
        staged = falls and not station.stand_ins()
        self._stages: tuple[Stage, ...] = station.stages if staged else ()

    def draw(self, arrival: float, chance: Chance) -> Work:
        """The service of a customer who came to the station at that time."""
        chance.spend()
        law = self._laws[int(self._place(arrival))]
        if not self._stages:
            return Work(draw(law, chance))
        length, ends = 0.0, []
        for speed, onward in self._stages:
            length += chance.expovariate(speed / law.mean)
            ends.append(length)
            if chance.random() >= onward:
                break
        return Work(length, ends)
