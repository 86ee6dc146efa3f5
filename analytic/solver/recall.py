"""Solving only the stretches of time that the outputs remember.

Each stretch runs from a mark to an output. Where the rates repeat, it is moved by whole periods,
so that all of them lie within about one. Errors are counted from mark to mark.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...models.arrays import Bools, Floats, Ints
from ...models.chain import Chain
from ...models.rates.pieces import Pieces
from ...models.rounding import exp_above
from .implicit.leaper import Leaper
from .implicit.marks import FREE, MASS_ERROR, Marks
from .integrator import Integrator
from .march import Legs, Output, carried, legs_between

if TYPE_CHECKING:
    from .lookback import Lookback

_OPENING = 25.0  # after a free leg the cap is so much lower, so that later marks need cut nothing


class _Stops(NamedTuple):
    """In order of time. `free` tells whether no output remembers the time since the last stop."""

    cycles: Floats
    phases: Floats
    records: Ints
    free: Bools


class Recall(Integrator):
    """An integrator whose records have a row for each output, and then for each mark."""

    def __init__(
        self,
        chain: Chain,
        pieces: Pieces,
        law: Floats,
        begin: float,
        times: Floats,
        tolerance: float,
        memory: "Lookback",
    ) -> None:
        self.memory, self.longest = memory, float(memory.spans.max())
        super().__init__(chain, pieces, law, begin, times, tolerance, self.longest)
        self.leaper, self.length = Leaper(), pieces.period or np.inf
        self.looking = np.flatnonzero(memory.chosen >= 0)
        outputs, own_marks = self._folded(times)
        marks, self.firsts = np.unique(own_marks, return_inverse=True)
        self.stops, self.lasts = self._stops(outputs, marks)
        self.records = Output.zeros(len(times) + len(marks))
        caps = np.full((len(marks), len(memory.norms)), np.inf)
        np.minimum.at(caps, (self.firsts, memory.chosen[self.looking]), memory.caps[self.looking])
        after_free = self.stops.records[1:][self.stops.free[:-1]]
        caps[after_free - len(times)] /= _OPENING
        self.marks = Marks(self._sums(), caps, math.fsum(law))

    def _folded(self, times: Floats) -> tuple[np.ndarray, np.ndarray]:
        """When each output, and the mark of each that has one, is solved: cycle + phase * 1j.

        Complex numbers sort by cycle and then by phase.
        """
        memory, rows = self.memory, self.looking
        cycles, phases = np.divmod(times, self.length)
        marks = memory.marks.cycles[rows] + 1j * memory.marks.phases[rows]
        early = np.max(np.delete(times, rows), initial=self.begin)  # these remember the start
        if self.pieces.period:
            shifts = early // self.length + 1 - marks.real
            cycles[rows], marks = cycles[rows] + shifts, marks + shifts
        elif self.chain.period == 0:
            span = memory.spans[rows].max()
            phases[rows], marks = np.nextafter(early + span, np.inf), np.full(len(rows), 1j * early)
        return cycles + 1j * phases, marks

    def _stops(self, outputs: np.ndarray, marks: np.ndarray) -> tuple[_Stops, Ints]:
        """Also returns how many marks come before each output. A mark has a stop to arrive by."""
        count, numbers = len(outputs), len(outputs) + np.arange(len(marks))
        moments = np.concatenate([outputs, marks, marks])
        order = np.argsort(moments, kind="stable")
        records, places = np.r_[:count, np.full(len(marks), -1), numbers][order], np.argsort(order)
        opens = np.zeros(count, np.int64)
        opens[self.looking] = places[count + len(marks) + self.firsts] + 1
        reach = np.full(len(order), -1)
        np.maximum.at(reach, opens, places[:count])
        free = (np.maximum.accumulate(reach) < np.arange(len(order))) & (records < 0)
        stops = _Stops(
            moments.real[order], moments.imag[order], np.where(free, FREE, records), free
        )
        return stops, np.cumsum(records >= count)[places[:count]]

    def _sums(self) -> Floats:
        states = np.arange(len(self.space.law))
        return 1 + np.array([exp_above(norm.weights.log_sum(states)) for norm in self.memory.norms])

    def _resize(self, law: Floats, needed: int) -> None:
        super()._resize(law, needed)
        self.marks = self.marks._replace(sums=self._sums())

    def _share(self, time: float) -> float:
        """Of the time that is remembered."""
        times, remembered = self._course
        return float(np.interp(time, times, remembered) / remembered[-1]) if remembered[-1] else 1.0

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        """When the stops are solved, and how much remembered time has passed by each."""
        stops = self.stops
        times = np.r_[self.begin, stops.cycles * (self.pieces.period or 0.0) + stops.phases]
        return times, np.cumsum(np.r_[0.0, np.diff(times) * ~stops.free])

    def _watch(self, error: float, share: float) -> None:
        """Errors do not pile up here, so only the end can tell which tolerance would do."""

    def errors(self) -> tuple[Floats, Floats]:
        """Fill the records, and return the l1 and mean errors at each output."""
        stops, (cycle, start), stop = self.stops, divmod(self.begin, self.length), 0
        while stop < len(stops.free):
            if stops.free[stop] and stops.cycles[stop] > cycle:
                cycle, start = stops.cycles[stop], 0.0
            own = slice(stop, stop := int(np.searchsorted(stops.cycles, cycle, "right")))
            goes_on = stop < len(stops.free) and not stops.free[stop]
            end = self.length if goes_on else stops.phases[stop - 1]
            phases, free = stops.phases[own], np.append(stops.free[own], False)
            legs = legs_between(self.pieces.edges, start, end, phases, stops.records[own])
            kept = (legs.record != -1) | ~free[np.searchsorted(phases, legs.end)]
            self.run(
                Legs(*(part[kept] for part in legs)), start, cycle * self.length if cycle else 0.0
            )
            cycle, start = cycle + 1, 0.0
        count, rows = len(self.probabilities), self.looking
        l1, mean, marks = np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
        l1[rows], marks[rows] = MASS_ERROR * self.marks.mass, self.firsts + 1
        while len(rows := np.flatnonzero(marks < self.lasts)):
            passed = np.asarray(self.records)[count + marks[rows]]
            l1[rows], mean[rows] = carried(l1[rows], mean[rows], passed)
            marks[rows] += 1
        l1, mean = carried(l1, mean, self.records[:count])
        self.records = self.records[:count]
        return l1 + self.memory.remainders[0], mean + self.memory.remainders[1]
