"""What the stories tell of their events: when, why, and how many were present."""

from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints

UNNAMED, NO_EVENT = -1, -2
_ROWS, _PATHS = 2**15, 2**11  # that are held before they are handed on

Diary = list[float | str | None]  # time, cause and state of each event, laid end to end


class History(NamedTuple):
    """Whole paths from the replication `first` on, with a row for each stay in a state.

    The stay in `counts`, whose sum is `state`, lasts until `end`, when an event leads to the next
    row. `cause` is a place in `rates`, or UNNAMED. A path's last stay ends at the horizon, with
    NO_EVENT, also where `until` stopped it.

    In a network an event is an entry from outside, an abandonment or the end of a service, with
    all the moves that it sets off. It may leave the counts as they were, as when the customer is
    `blocked`. A lost arrival, a return to the same station and the end of a stage are not told.
    So while the rates are exponential, a station's services are told at its rate, times the chance
    of not returning, times max(0, min(counts, servers) - blocked).
    """

    first: int
    rates: tuple[str, ...]
    path: Ints  # counted from `first`
    state: Ints
    end: Floats
    cause: Ints
    counts: Ints  # [shown count, row]
    blocked: Ints  # [shown count, row]: those of the count who are served and cannot move on


class Historian:
    """Keeps the diary in which stories write, one path after another.

    A state there is the `shown` counts, and in a network as many numbers of the blocked.
    """

    def __init__(self, first: int, horizon: float, rates: tuple[str, ...], shown: int) -> None:
        self.diary: Diary = []
        self._first, self._horizon, self._rates, self._shown = first, horizon, rates, shown
        self._ends: list[int] = []

    @property
    def full(self) -> bool:
        """Whether it is time to `take` what has been written."""
        return self._ends[-1] * self._shown >= _ROWS or len(self._ends) >= _PATHS

    def end_path(self, state: tuple[int, ...]) -> None:
        """Close the path that is being written."""
        self.diary += (self._horizon, None, *state)
        self._ends.append(len(self.diary) // (2 + len(state)))

    def take(self) -> History:
        """The paths that were closed since the last call, which are then forgotten."""
        diary, ends = self.diary, np.array(self._ends)
        rows, width = ends[-1], len(diary) // ends[-1]
        places: dict[object, int] = {name: place for place, name in enumerate(self._rates)}
        cause = np.fromiter(map(places.get, diary[1::width], repeat(UNNAMED)), np.int64, rows)
        cause[ends - 1] = NO_EVENT
        path = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        end = np.fromiter(diary[::width], float, rows)
        numbers = np.zeros((2 * self._shown, rows), np.int64)
        for k in range(2, width):
            numbers[k - 2] = np.fromiter(diary[k::width], np.int64, rows)
        counts, blocked = np.split(numbers, 2)
        state = counts.sum(axis=0)
        history = History(self._first, self._rates, path, state, end, cause, counts, blocked)
        self._first += len(ends)
        diary.clear()
        self._ends.clear()
        return history
