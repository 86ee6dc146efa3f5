"""What the kernel writes, and how it becomes paths or counts.

The kernel logs *stays*: a path was in `state` at the output times from `first` up to, but not
including, `last`. So a quiet path costs little, however many the output times.
"""

from typing import Annotated, NamedTuple, cast

import numpy as np

from ...models.arrays import Floats, Ints, runs
from ...models.compiled import Record, Table, outer
from ..tally import Tally, check_entries

_LOGGED = 2**15
_MOST_CELLS, _CELLS_PER_STAY = 2**22, 64


class Stay(Record):
    path: int
    state: int
    other: int  # the state of the second copy of a coupled pair
    first: Annotated[int, np.uint32]
    last: Annotated[int, np.uint32]


class Outputs(NamedTuple):
    """The output `times`, then inf. At least `guide[int(t * density)]` of them are before t."""

    times: Floats
    horizon: float
    density: float
    guide: Ints
    log: Table[Stay]


def outputs_at(times: Floats) -> Outputs:
    """An empty log for these times."""
    density = 2 * len(times) / times[-1]
    guide = np.searchsorted((times * density).astype(np.int64), np.arange(2 * len(times) + 1))
    log = cast(Table[Stay], np.empty(_LOGGED, Stay.DTYPE))
    return Outputs(np.r_[times, np.inf], float(times[-1]), density, guide, log)


@outer
def paint(stays: Table[Stay], states: Ints) -> None:
    """Write stays into `states[copy, path, time]`."""
    for copy in range(len(states)):
        for index in range(len(stays)):
            stay = stays[index]
            path, state = states[copy, stay.path], stay.other if copy else stay.state
            for point in range(stay.first, stay.last):
                path[point] = state


@outer
def _mark(stays: Table[Stay], changes: Ints) -> int:
    """Add stays to `changes[state, time]`. Those it has no row for move to the front: how many?"""
    left = 0
    for index in range(len(stays)):
        stay = stays[index]
        state = np.uint64(stay.state)
        if state < np.uint64(len(changes)):
            changes[state, stay.first] += 1
            changes[state, stay.last] -= 1
        else:
            stays[left] = stay
            left += 1
    return left


def _counted(times: Floats, stays: Table[Stay]) -> Tally:
    """Count stays in any states, by running through the comings and goings of each state."""
    states, points = np.tile(stays["state"], 2), np.r_[stays["first"], stays["last"]].astype(int)
    order = np.lexsort((points, states))
    present = np.cumsum(np.where(order < len(stays), 1, -1))[:-1]
    lengths = np.where(present > 0, np.diff(points[order]), 0)
    check_entries(lengths.sum())
    owners, places = runs(lengths)
    rows = points[order][owners] + places
    by_row = np.argsort(rows, kind="stable")
    return Tally(times, rows[by_row], states[order][owners[by_row]], present[owners[by_row]])


class Counter:
    """Turns stays into a tally: low states through a table of changes, the rest by sorting."""

    def __init__(self, times: Floats) -> None:
        self._times = times
        self._changes = np.zeros((0, len(times) + 1), dtype=np.int64)
        self._affordable = 0
        self._high: list[Tally] = []

    def add(self, stays: Table[Stay]) -> None:
        """Count some more stays, which may be overwritten."""
        self._affordable += _CELLS_PER_STAY * len(stays)
        stays = stays[: _mark(stays, self._changes)]
        most = min(self._affordable, _MOST_CELLS) // (len(self._times) + 1)
        fitting = stays["state"][stays["state"] < most]
        if len(fitting):
            more = min(2 * int(fitting.max()) + 1, most) - len(self._changes)
            self._changes = np.pad(self._changes, ((0, more), (0, 0)))
            stays = stays[: _mark(stays, self._changes)]
        if len(stays):
            self._high.append(_counted(self._times, stays))
            while len(self._high) > 1 and 2 * len(self._high[-1].rows) > len(self._high[-2].rows):
                self._high[-2:] = [Tally.total(self._high[-2:])]

    def tally(self, events: int) -> Tally:
        """Everything added so far."""
        counts = np.cumsum(self._changes, axis=1).T
        rows, states = np.nonzero(counts)
        low = Tally(self._times, rows, states, counts[rows, states], events)
        return Tally.total([low, *self._high])
