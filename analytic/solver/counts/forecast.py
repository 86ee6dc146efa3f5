"""Refusing early a chain of several counts whose states will not fit."""

import math
from collections.abc import Callable

from ....models.errors import LimitError

_EARLIEST = 1 / 30  # of the limit; fewer states are found so quickly that nothing need be foreseen
_FURTHEST = math.log(10)  # the growth is followed for at most ten times as long again
_DOUBT = 1.5  # a forecast must pass the limit by this factor
_APART = 2.5  # the factor in size between the samples that give an exponent


def too_large(size: str) -> LimitError:
    """The refusal, with its remedy."""
    return LimitError(
        f"the chain is too large to solve: {size}; use `simulate`, or else a looser tolerance, "
        "a shorter horizon or fewer stages"
    )


class Forecast:
    """For a run of some `length`, with room for `most` states of the `possible()` ones."""

    def __init__(self, length: float, most: int, possible: Callable[[], float]) -> None:
        self.length, self.most, self.possible = length, most, possible
        self._samples: list[tuple[float, float]] = []  # the logs of a time and a size
        self._asked, self._answer = 0, math.inf  # the size when `spreading` was asked, and its own
        self._glanced = False
        self.growth = 1.0  # the factor by which the states are still expected to grow

    def note(self, time: float, held: int, live: int, spreading: Callable[[float], float]) -> None:
        """So many of the `live` states `held` some fixed mass, at that time since the start.

        They grow as a power of the time, whose exponent falls as the law settles. But it
        may settle without warning, so `spreading` is asked too: for their growth up to some time.
        Raises LimitError if they are on course to pass the limit by far.
        """
        self.growth = 1.0
        if time <= 0 or not held:
            return
        self._samples.append((math.log(time), math.log(held)))
        chosen = self._samples[-1:]
        for sample in reversed(self._samples):
            if sample[1] < chosen[-1][1] - math.log(_APART) and sample[0] < chosen[-1][0]:
                chosen.append(sample)
        if live < _EARLIEST * self.most or len(chosen) < 3:
            return
        (x2, y2), (x1, y1), (x0, y0) = chosen[:3]
        late, early = (y2 - y1) / (x2 - x1), (y1 - y0) / (x1 - x0)
        bend = min(2 * (late - early) / (x2 - x0), -1e-9)
        exponent = max(late + bend * (x2 - x1) / 2, 0.0)
        ahead = min(math.log(self.length / time), _FURTHEST, -exponent / bend)
        size = live * math.exp(min(exponent * ahead + bend * ahead**2 / 2, 100))
        size = min(size, self.possible())
        if size > _DOUBT * self.most:
            if live > _APART * self._asked:
                self._asked, self._answer = live, live * spreading(time * math.exp(ahead))
            size = min(size, self._answer)
        self.growth = max(size / live, 1.0)
        self._refuse_past_limit(time, live, size)

    def glance(self, time: float, live: int, bulk: Callable[[], float]) -> None:
        """Once the states are many, ask for a low guess at their final number.

        With many counts, they pass the limit within the first steps, before any growth is seen.
        """
        if live >= _EARLIEST * self.most and not self._glanced:
            self._glanced = True
            if self.possible() > self.most:  # the guess takes most of a second
                self._refuse_past_limit(time, live, min(bulk(), self.possible()))

    def _refuse_past_limit(self, time: float, live: int, size: float) -> None:
        if size > _DOUBT * self.most:
            when = f"after a time of {time:.3g}" if time else "in its first step"
            raise too_large(
                f"it has {live:,} live states {when}, on course for about {size:.0e}, past the "
                f"limit of {self.most:,}"
            )

    def check(self, live: int) -> None:
        """Raise LimitError if the states are too many now."""
        if live > self.most:
            raise too_large(f"it has {live:,} live states, past the limit of {self.most:,}")
