"""What the kernel writes, and how it becomes paths or counts.

The kernel logs *stays*: a path was in one state at the output times from `first` up to, but not
including, `last`. So a quiet path costs little, however many the output times.
"""

from typing import Annotated, NamedTuple, cast

import numpy as np

from ...models.arrays import Floats, Ints, runs
from ...models.compiled import Record, Table, outer
from ..tally import Tally, Values, check_entries

_LOGGED = 2**15
_MOST_CELLS, _CELLS_PER_STAY = 2**22, 64


class Stay(Record):
    path: int
    first: Annotated[int, np.uint32]
    last: Annotated[int, np.uint32]


class Outputs(NamedTuple):
    """The output `times`, then inf. At least `guide[int(t * density)]` of them are before t.

    `states[stay, place]` has the first numbers of the state of each stay in the `log`.
    """

    times: Floats
    horizon: float
    density: float
    guide: Ints
    log: Table[Stay]
    states: Ints


def outputs_at(times: Floats, width: int) -> Outputs:
    """An empty log for these times, and for so many numbers of each state."""
    density = 2 * len(times) / times[-1]
    guide = np.searchsorted((times * density).astype(np.int64), np.arange(2 * len(times) + 1))
    room = _LOGGED * max(4 // width, 1)
    log = cast(Table[Stay], np.empty(room, Stay.DTYPE))
    states = np.empty((room, width), np.int64)
    return Outputs(np.r_[np.abs(times), np.inf], float(times[-1]), density, guide, log, states)


@outer
def paint(stays: Table[Stay], states: Ints, paths: Ints) -> None:
    """Write stays in these `states` into `paths[path, time]`."""
    for index in range(len(stays)):
        stay = stays[index]
        path = paths[stay.path]
        for point in range(stay.first, stay.last):
            path[point] = states[index]


@outer
def _mark(stays: Table[Stay], states: Ints, changes: Ints) -> int:
    """Add stays in these `states` to `changes[state, time]`, and count those it has no row for."""
    left = 0
    for index in range(len(stays)):
        stay, state = stays[index], np.uint64(states[index])
        if state < np.uint64(len(changes)):
            changes[state, stay.first] += 1
            changes[state, stay.last] -= 1
        else:
            left += 1
    return left


def _counted(times: Floats, first: Ints, last: Ints, values: Values) -> Tally:
    """Count stays in any states, by running through the comings and goings of each state."""
    states, points = np.tile(values, 2), np.r_[first, last].astype(int)
    order = np.lexsort((points, states))
    present = np.cumsum(np.where(order < len(values), 1, -1))[:-1]
    lengths = np.where(present > 0, np.diff(points[order]), 0)
    check_entries(lengths.sum())
    owners, places = runs(lengths)
    rows = points[order][owners] + places
    by_row = np.argsort(rows, kind="stable")
    return Tally(times, rows[by_row], states[order][owners[by_row]], present[owners[by_row]])


class Counter:
    """Turns stays into a tally: low states through a table of changes, the rest by sorting."""

    def __init__(self, times: Floats, among: int = 1) -> None:
        """`among` so many counters, it takes its share of the memory."""
        self._times, self._most = times, min(_MOST_CELLS, 4 * _MOST_CELLS // among)
        self._changes = np.zeros((0, len(times) + 1), dtype=np.int64)
        self._affordable, self._kind = 0, np.dtype(np.int64)
        self._high: list[Tally] = []

    @property
    def entries(self) -> int:
        """At least so many will the tally have."""
        return len(self._high[0].rows) if self._high else 0

    def add(self, stays: Table[Stay], values: Values) -> None:
        """Count some more stays, each with its state or its value of a formula."""
        self._affordable, self._kind = self._affordable + _CELLS_PER_STAY * len(stays), values.dtype
        states = values
        if values.dtype != np.int64:  # only whole numbers have rows
            whole = (values == np.floor(values)) & (np.abs(values) < _MOST_CELLS)
            states = np.where(whole, values, -1).astype(np.int64)
        if not _mark(stays, states, self._changes):
            return
        left = (states < 0) | (states >= len(self._changes))
        most = min(self._affordable, self._most) // (len(self._times) + 1)
        if (fitting := left & (states >= 0) & (states < most)).any():
            more = min(2 * int(states[fitting].max()) + 1, most) - len(self._changes)
            self._changes = np.pad(self._changes, ((0, more), (0, 0)))
            _mark(stays, np.where(fitting, states, -1), self._changes)
        if (left := left & ~fitting).any():
            self._high.append(
                _counted(self._times, stays["first"][left], stays["last"][left], values[left])
            )
            while len(self._high) > 1 and 2 * len(self._high[-1].rows) > len(self._high[-2].rows):
                self._high[-2:] = [Tally.total(self._high[-2:])]

    def tally(self) -> Tally:
        """Everything added so far."""
        counts = np.cumsum(self._changes, axis=1).T
        rows, states = np.nonzero(counts)
        low = Tally(self._times, rows, states.astype(self._kind), counts[rows, states])
        return Tally.total([low, *self._high])
