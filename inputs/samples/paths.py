"""Sample paths from other simulators, and the checks that every layout of them shares."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.errors import LimitError
from ..tables.columns import Column

MAX_STATES = 50_000_000
MAX_STATE = 10**15


class Stays(NamedTuple):
    """For each customer: the path, the arrival, and the exit, which is inf if still there."""

    path: Ints
    arrival: Floats
    exit: Floats


@dataclass(frozen=True, eq=False)
class Samples:
    """`states[replication, time]` at rising `times`, and what was assumed in reading them.

    `stays` is there if the table had a row per customer; its paths are the rows of `states`.
    """

    times: Floats
    states: Ints
    notes: tuple[str, ...] = ()
    stays: Stays | None = None


def check_size(replications: int, times: int) -> None:
    """Raise LimitError for more states than memory should hold."""
    if replications * times > MAX_STATES:
        raise LimitError(
            f"{replications:,} replications at {times:,} times are past the limit of "
            f"{MAX_STATES:,} states; use fewer of either"
        )


def read_states(column: Column) -> Ints:
    """A column of numbers in the system."""
    values = column.filled()
    column.refuse(values < 0, "is negative; a state is a number of customers, 0 or more")
    column.refuse(values % 1 != 0, "is fractional; give each path's own whole number, not a mean")
    column.refuse(values > MAX_STATE, f"is past the limit of {MAX_STATE:.0e} for a state; check it")
    return values.astype(np.int64)


def read_grid(column: Column, expected: Floats) -> tuple[Floats, Ints]:
    """The distinct times of a column, and each cell's place among them.

    Times that differ only by rounding are one, and those of the `expected` grid win.
    """
    values = column.filled()
    column.refuse(values < 0, "is before time 0; times count from the start of the run")
    times, places = np.unique(values, return_inverse=True)
    new = np.r_[True, np.diff(times) > 1e-11 * times[1:]]
    times, places = times[new], (np.cumsum(new) - 1)[places]
    if len(times) == len(expected) and np.allclose(times, expected, rtol=1e-6, atol=0):
        times = expected
    if times[-1] == 0:
        raise column.fault(0, "is the only time; add the states at later times")
    return times, places
