"""A tally of some of a run's replications, which knows which."""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ..tally import Tally
from .checkpoints import Arrays

_COLUMNS, _GROUPS = ("rows", "states", "counts"), ("parts", "formulas")


def _stored(tally: Tally, prefix: str = "") -> dict[str, object]:
    """A tally within a tally has names like "parts.first.rows"."""
    arrays = {prefix + name: getattr(tally, name) for name in (*_COLUMNS, "events")}
    for group in _GROUPS:
        for name, inner in getattr(tally, group).items():
            arrays |= _stored(inner, f"{group}.{name}.")
    return arrays


def _restored(times: Floats, arrays: Arrays, prefix: str = "") -> Tally:
    inner: dict[str, dict[str, Tally]] = {group: {} for group in _GROUPS}
    for key in arrays:
        if not prefix and key.endswith(".rows"):
            group, name, _ = key.split(".")
            inner[group][name] = _restored(times, arrays, f"{group}.{name}.")
    rows, states, counts = (arrays[prefix + name] for name in _COLUMNS)
    events = int(arrays[prefix + "events"])
    return Tally(times, rows, states, counts, events, inner["parts"], inner["formulas"])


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
        assert self.tally is not None
        return {"done": done} | _stored(self.tally)

    @classmethod
    def read(cls, times: Floats, arrays: Arrays) -> "Partial":
        """The inverse of `arrays`."""
        done = tuple(range(*pair) for pair in np.asarray(arrays["done"]).tolist())
        return cls(done, _restored(times, arrays))
