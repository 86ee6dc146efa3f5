"""The number of paths in each state at each time."""

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.compiled import kernel
from ....sim.tally import Tally


@kernel(_nrt=False)
def _count(states: Ints, counts: Ints) -> None:
    for path in range(len(states)):
        for time in range(len(counts)):
            counts[time, np.uint64(states[path, time])] += 1


def tally_of(times: Floats, states: Ints) -> Tally:
    """`Tally.of`, without sorting where the states are few."""
    if not 0 <= states.min() <= (top := int(states.max())) < len(states):
        return Tally.of(times, states)
    counts = np.zeros((len(times), top + 1), dtype=np.int64)
    _count(states, counts)
    rows, seen = np.nonzero(counts)
    return Tally(times, rows, seen, counts[rows, seen])
