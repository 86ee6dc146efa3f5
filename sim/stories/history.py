"""What the stories tell of their events: when, why, and how many were present."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints

UNNAMED, NO_EVENT = -1, -2
_ROWS, _PATHS = 2**15, 2**11  # that are held before they are handed on

Diary = list[float | str | None]  # time, cause and number present of each event, laid end to end


class History(NamedTuple):
    """Whole paths from the replication `first` on, with a row for each stay in a state.

    The stay in `state` lasts until `end`, when an event leads to the state of the next row. `cause`
    is a place in `rates`, or UNNAMED. A path's last stay ends at the horizon, with NO_EVENT.
    """

    first: int
    rates: tuple[str, ...]
    path: Ints  # counted from `first`
    state: Ints
    end: Floats
    cause: Ints


class Historian:
    """Keeps the diary in which stories write, one path after another."""

    def __init__(self, first: int, horizon: float, rates: tuple[str, ...]) -> None:
        self.diary: Diary = []
        self._first, self._horizon, self._rates = first, horizon, rates
        self._ends: list[int] = []

    @property
    def full(self) -> bool:
        """Whether it is time to `take` what has been written."""
        return self._ends[-1] >= _ROWS or len(self._ends) >= _PATHS

    def end_path(self, present: int) -> None:
        """Close the path that is being written."""
        self.diary += (self._horizon, None, present)
        self._ends.append(len(self.diary) // 3)

    def take(self) -> History:
        """The paths that were closed since the last call, which are then forgotten."""
        diary, ends = self.diary, np.array(self._ends)
        places: dict[object, int] = {name: place for place, name in enumerate(self._rates)}
        cause = np.fromiter(map(places.get, diary[1::3], repeat(UNNAMED)), np.int64, ends[-1])
        cause[ends - 1] = NO_EVENT
        path = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        state = np.fromiter(diary[2::3], np.int64, ends[-1])
        end = np.fromiter(diary[::3], float, ends[-1])
        history = History(self._first, self._rates, path, state, end, cause)
        self._first += len(ends)
        diary.clear()
        self._ends.clear()
        return history
