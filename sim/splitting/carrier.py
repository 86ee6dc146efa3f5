"""Weighted pairs through one stage of time: the driver of `engine/branching.py`."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.compiled import Table
from ...models.errors import LimitError
from ...models.progress import progress
from ...models.rounding import log_of
from ..engine.branching import Bunch, Probes, Sheet, Stage, Windows, carry, open_streams, probe
from ..engine.driver import SLICE, Engine, Workspace
from .pairing import Measure, Pairs

MAX_CELLS = 2**24  # runs times states times output times, in one stage
_BRANCHES = 0.5  # the candidates in slots that a pair meets in a stage
_MOST_HEIGHTS = 2**14
_SPARE = 32  # copies that a stage may make, for each path that it begins with
_FIRST_SIZES = 64, 64, 1024  # columns, room for branches, and sightings; each grows as needed
_DEEPEST, _FAR_SIZE = 36.0, 256


class Leg(NamedTuple):
    """A stage from `begin` to the last of the `times`, at each of which the measure is wanted."""

    begin: float
    times: Floats
    most: float  # candidates for each pair, past which the work is given up
    sighting: float = 0.0  # the share of a single path's candidates at which it is sighted
    deep: bool = False  # whether single paths are to reach states that are very rare
    strength: float = 1.0  # the share of a run's pairs that it is worth

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def length(self) -> float:
        return self.end - self.begin


class Carried(NamedTuple):
    """`masses[column, run, time]` on the `states`, which fall; and what else the stage showed."""

    states: Ints
    masses: Floats
    sightings: Pairs
    candidates: int
    met: float

    @property
    def end(self) -> Measure:
        return Measure(self.states, self.masses[:, :, -1].T)


def _depth(chain: Chain) -> float:
    """How far to look into the tails of sizes. In a heavy tail that would be too far to follow."""
    laws = [law for mode in chain.modes for pattern in mode if (law := pattern.size_law)]
    beyond = max((float(law.tail(_FAR_SIZE)) for law in laws if law.largest is None), default=0.0)
    return float(np.clip(-log_of(beyond), 1.0, _DEEPEST))


class Carrier:
    """One engine with a stream for each of some runs."""

    def __init__(self, engine: Engine, runs: int, random: np.random.Generator) -> None:
        self.engine, self.depth, self._space = engine, _depth(engine.chain), Workspace(engine)
        self._words = np.zeros((4, runs), np.uint64)
        open_streams(self._words, random.integers(2**64, size=4, dtype=np.uint64), 0)
        self._columns, self._room, sightings = _FIRST_SIZES
        self._sightings = Bunch.zeros(sightings)

    def _bunches(self, pairs: Pairs, counts: Ints | int, room: int = 0) -> Table[Bunch]:
        bunches = Bunch.zeros(len(pairs.run) + room)
        cycles, span = self.engine.timetable.spans_at(pairs.time)
        fields = pairs._asdict() | {"count": counts, "cycles": cycles, "span": span}
        for name, values in fields.items():
            bunches[name][: len(pairs.run)] = values
        return bunches

    def _call(self, kernel: Callable[..., None], stage: Stage, stack: Table[Bunch]) -> None:
        def held() -> Ints:
            return np.array([stack[stage.waiting - 1].state, stack[stage.waiting - 1].other])

        self._space.call(lambda *tables: kernel(*tables, self.engine.timetable), held)

    def _sheet(self, times: Floats) -> Sheet:
        shape = self._columns, self._words.shape[1], len(times)
        if math.prod(shape) > MAX_CELLS:
            raise LimitError(f"the pairs spread over more than {self._columns // 2:,} states")
        states, slots = np.zeros(self._columns, np.int64), np.full(4 * self._columns, -1)
        return Sheet(times, np.zeros(shape), states, slots)

    def _windows(self, paths: Pairs, counts: Ints, heights: int) -> Windows:
        """Each state below `heights` keeps the weight that its paths begin with."""
        runs, low = self._words.shape[1], paths.where(paths.state < heights)
        weights = np.zeros((runs, heights))
        weights[low.run, low.state] = low.weight
        return Windows(weights, _SPARE * np.bincount(paths.run, counts, runs).astype(np.int64))

    def _filled(
        self, stage: Stage, stack: Table[Bunch], sheet: Sheet, windows: Windows, most: float
    ) -> bool:
        """False if a table proves too small; the next will then be larger."""
        while stage.waiting:
            if stage.candidates > most:
                raise LimitError("the pairs make too many jumps")
            if stage.columns + 2 > self._columns:
                self._columns *= 2
            elif stage.waiting == len(stack):
                self._room *= 2
            elif stage.sighted == len(self._sightings):
                self._sightings = Bunch.zeros(4 * len(self._sightings))
            else:
                tables = stage, stack, sheet, self._sightings, windows, self._words, SLICE
                self._call(partial(carry, *tables), stage, stack)
                progress("Splitting", 0, 1)
                continue
            return False
        return True

    def carry(self, pairs: Pairs, counts: Ints, leg: Leg, *, alone: bool = False) -> Carried:
        """Follow `counts` copies of the pairs, or of single paths, to the end of the leg."""
        heights = min(2 * pairs.state.max() + 16, _MOST_HEIGHTS) if alone and leg.deep else 0
        before = self._words.copy()
        while True:
            stage, stack = Stage.zeros(1)[0], self._bunches(pairs, counts, self._room)
            stage.alone, stage.waiting, stage.depth = alone, len(pairs.run), self.depth
            windows = self._windows(pairs, counts, heights)
            stage.boost = _BRANCHES / (leg.length * len(self.engine.chain.rates))
            stage.sighting, sheet = leg.sighting * alone, self._sheet(leg.times)
            if self._filled(stage, stack, sheet, windows, leg.most * max(counts.sum(), 1)):
                break
            self._words[:] = before  # the same numbers again, so that no outcome is favoured
        order = np.argsort(-sheet.states[: stage.columns])
        sightings = Pairs(
            *(self._sightings[name][: stage.sighted].copy() for name in Pairs._fields)
        )
        masses = sheet.changes[order].cumsum(axis=2)
        return Carried(sheet.states[order], masses, sightings, int(stage.candidates), stage.met)

    def probe(self, paths: Pairs, terms: Ints, shares: Floats) -> Probes:
        """What some terms would do to single paths, each with its own random share."""
        shape = len(terms), len(shares)
        probes = Probes(terms, shares, np.zeros(shape), np.zeros(shape, np.int64))
        stage, stack = Stage.zeros(1)[0], self._bunches(paths, 1)
        stage.waiting = len(shares)
        self._call(partial(probe, stage, stack, probes, self._words), stage, stack)
        return probes
