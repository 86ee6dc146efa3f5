"""A tally of some of a run's replications, which knows which."""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ..tally import Tally
from .checkpoints import Arrays


@dataclass(frozen=True)
class Partial:
    """`tally` counts the paths in `done`, ranges that rise and do not touch."""

    done: tuple[range, ...] = ()
    tally: Tally | None = None

    def plus(self, paths: range, tally: Tally) -> "Partial":
        """With some more paths."""
        done: list[range] = []
        for part in sorted((*self.done, paths), key=lambda part: part.start):
            first = done.pop().start if done and done[-1].stop == part.start else part.start
            done.append(range(first, part.stop))
        return Partial(tuple(done), tally if self.tally is None else self.tally + tally)

    def missing(self, paths: range) -> list[range]:
        """The gaps that are left in `paths`, which must hold all that is done."""
        starts = [paths.start, *(part.stop for part in self.done)]
        stops = [*(part.start for part in self.done), paths.stop]
        return [range(a, b) for a, b in zip(starts, stops, strict=True) if a < b]

    def arrays(self) -> Arrays:
        """As a checkpoint holds it."""
        done = [(part.start, part.stop) for part in self.done]
        names = ("rows", "states", "counts", "events")
        return {"done": done} | {name: getattr(self.tally, name) for name in names}

    @classmethod
    def read(cls, times: Floats, arrays: Arrays) -> "Partial":
        """The inverse of `arrays`."""
        done = tuple(range(*pair) for pair in np.asarray(arrays["done"]).tolist())
        rows, states, counts = arrays["rows"], arrays["states"], arrays["counts"]
        return cls(done, Tally(times, rows, states, counts, int(arrays["events"])))
