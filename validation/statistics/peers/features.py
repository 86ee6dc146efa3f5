"""Sums along a path, which show how its columns stand and move over the whole run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ..laws.joint import pairs_of

_LEVELS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.95)  # quantiles of a column, at which its time is divided
_MOST_PARTS, _ALL_PARTS = 5, 10  # of the run: for one column, and for all together


class Meaning(NamedTuple):
    """The test that a sum belongs to, and what it says when it is `high` or `low`."""

    test: str
    high: str
    low: str


class Features:
    """The sums for columns with these `names`, centred and clipped as `pilot` paths suggest.

    The first sums have `meanings`. The others serve only to tell the rates apart.
    """

    def __init__(self, names: Sequence[str], pilot: Ints) -> None:
        points, self._pairs = pilot.shape[2], pairs_of(len(names))
        self._centre = pilot.mean(axis=1, keepdims=True)
        self._reach = 6 * pilot.std(axis=1, keepdims=True) + 2
        self._cuts = [np.unique(np.quantile(x[:500], _LEVELS, method="lower")) for x in pilot]
        parts = min(max(_ALL_PARTS // len(names), 1), _MOST_PARTS, points)
        part = np.arange(points) * parts // points
        self._parts = (part[:, None] == np.arange(parts)).astype(np.float32)
        self._ends = np.flatnonzero(np.diff(part, append=parts))
        self.meanings = list(self._meanings(names))

    def _meanings(self, names: Sequence[str]) -> Iterator[Meaning]:
        def both(test: str, text: str, high: str, low: str) -> Meaning:
            return Meaning(test, text.replace("...", high), text.replace("...", low))

        for name in names:
            yield both("step level", f"the mean of {name} is ... over the run", "high", "low")
            yield both("step spread", f"the steps of {name} vary too ...", "much", "little")
            yield both("step rises", f"{name} rises too ...", "often", "seldom")
            yield both("step falls", f"{name} falls too ...", "often", "seldom")
            pulls = (
                "slowly (too much dependence over time)",
                "fast (too little dependence over time)",
            )
            yield both("step pull", f"{name} returns to its mean too ...", *pulls)
            text = f"each step of {name} tends to ... the one before"
            yield both("step memory", text, "repeat", "undo")
        for a, b in ((names[a], names[b]) for a, b in self._pairs):
            texts = f"{a} and {b} are high or low together", f"{a} and {b} move the same way"
            texts_after = f"{a} rises when {b} is high", f"{b} rises when {a} is high"
            for text in (*texts, *texts_after):
                yield both("step coupling", f"{text} too ...", "often", "seldom")

    def centred(self, columns: Ints) -> Floats:
        """The paths [column, path, time] less their means, and clipped far out."""
        return np.asarray((columns - self._centre).clip(-self._reach, self._reach), np.float32)

    def __call__(self, columns: Ints) -> Floats:
        """The sums [path, feature]. A path's own do not depend on the others."""

        def dot(first: Floats, second: Floats) -> Floats:
            return np.asarray(np.einsum("pt,pt->p", first, second))

        levels = self.centred(columns)
        steps, before, named, others = np.diff(levels, axis=2), levels[:, :, :-1], [], []
        for raw, level, step, cuts in zip(columns, levels, steps, self._cuts, strict=True):
            change = np.diff(raw, axis=1)
            named += [level.sum(axis=1), dot(step, step)]
            named += [np.count_nonzero(change > 0, axis=1), np.count_nonzero(change < 0, axis=1)]
            named += [dot(step, level[:, :-1]), dot(step[:, 1:], step[:, :-1])]
            others += [level @ self._parts, level[:, self._ends], level**2 @ self._parts]
            others += [(raw <= cut).astype(np.float32) @ self._parts for cut in cuts]
        for a, b in self._pairs:
            named += [dot(levels[a], levels[b]), dot(steps[a], steps[b])]
            named += [dot(steps[a], before[b]), dot(steps[b], before[a])]
        return np.column_stack([*named, *others]).astype(float)
