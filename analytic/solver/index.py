"""A hash table that numbers states of several counts in the order in which they are first seen."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.arrays import Ints
from ...models.compiled import outer, part

Places = NDArray[np.int32]
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Slots(NamedTuple):
    """The first `used[0]` of `states` are in use. A slot holds a state's number plus 1, or 0."""

    states: Ints
    slots: Places
    used: Ints


@part
def place_in(table: Slots, state: Ints) -> int:
    """The number of the state, which is added if it is new. There must be room for it."""
    states, slots = table.states, table.slots
    code = np.uint64(0)
    for i in range(states.shape[1]):
        code = (code + np.uint64(state[i])) * _MIX
        code ^= code >> np.uint64(32)
    slot = np.int64(code >> np.uint64(1))
    while True:
        slot = (slot + 1) & (len(slots) - 1)
        place = slots[slot] - 1
        if place < 0:
            place = table.used[0]
            table.used[0] = slots[slot] = place + 1
            for i in range(states.shape[1]):
                states[place, i] = state[i]
            return int(place)
        same = True
        for i in range(states.shape[1]):
            same &= states[place, i] == state[i]
        if same:
            return int(place)


@outer
def _place_all(table: Slots, states: Ints, places: Ints) -> None:
    for n in range(len(states)):
        places[n] = place_in(table, states[n])


class Index:
    """States with so many `counts`."""

    def __init__(self, counts: int) -> None:
        self.table = Slots(np.zeros((0, counts), np.int64), np.zeros(1, np.int32), np.zeros(1, int))

    def __len__(self) -> int:
        return int(self.table.used[0])

    @property
    def states(self) -> Ints:
        return self.table.states[: len(self)]

    def reserve(self, more: int) -> None:
        """Make room for so many more states."""
        if len(self) + more > len(self.table.states):
            old, room = self.states, max(3 * (len(self) + more) // 2, 1024)
            slots = np.zeros(2 << room.bit_length(), np.int32)
            self.table = Slots(np.zeros((room, old.shape[1]), np.int64), slots, np.zeros(1, int))
            self.places(old)

    def places(self, states: Ints) -> Ints:
        """The number of each of `states[state, count]`. New ones are added."""
        self.reserve(len(states))
        places = np.empty(len(states), np.int64)
        _place_all(self.table, np.require(states, np.int64, ["C", "W"]), places)
        return places
