"""Sample paths from other simulators, and the checks that every layout of them shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import LimitError, quoted
from ..tables.columns import Column, distinct
from ..tables.spellings import cell_text, words

MAX_STATES = 50_000_000
MAX_STATE = 10**15


class Stays(NamedTuple):
    """For each visit of a customer: the path, the arrival, and the exit, inf if still there.

    The rest are None where the records do not say. `station` is a place among the shown counts.
    `customer` is a code that tells apart those of one path, or -1 for an empty cell. `served` is
    whether the visit ended after a service, and not by loss, abandonment or the horizon.
    """

    path: Ints
    arrival: Floats
    exit: Floats
    station: Ints | None = None
    customer: Ints | None = None
    served: Bools | None = None


@dataclass(frozen=True, eq=False)
class Samples:
    """`states[replication, time]` at rising `times`, and what was assumed in reading them.

    `observed` has such an array for each count that the data show, by name and in the scenario's
    order. `states` is the sum of all counts, or if not `has_total`, only of those observed.
    `stays` is there if the table had a row per visit; its paths are the rows of `states`.
    `numbered_from` is 0 or 1 if the stations were numbers that showed where they begin.
    """

    times: Floats
    states: Ints
    notes: tuple[str, ...] = ()
    stays: Stays | None = None
    observed: Mapping[str, Ints] = field(default_factory=dict)
    has_total: bool = True
    numbered_from: int | None = None

    @classmethod
    def of(cls, times: Floats, observed: Mapping[str, Ints], shown: Sequence[str]) -> "Samples":
        """From one or more of the `shown` counts."""
        observed = {name: observed[name] for name in shown if name in observed}
        total = reduce(np.add, observed.values())
        return cls(times, total, observed=observed, has_total=len(observed) == len(shown))

    @property
    def counts(self) -> Ints:
        """The observed counts [count, replication, time]."""
        return np.array([*self.observed.values()], np.int64).reshape(-1, *self.states.shape)


def completed(samples: Samples, shown: Sequence[str]) -> Samples:
    """The samples with notes on what they lack as a whole. A lone count is its own total."""
    notes, stays = list(samples.notes), samples.stays
    if len(shown) == 1:
        samples = replace(samples, observed={shown[0]: samples.states})
    if lacking := [name for name in shown if name not in samples.observed]:
        seen = [*map(quoted, samples.observed), *["the total"] * samples.has_total]
        remedy = f"a column for each, or name it with --column {lacking[0]}=NAME"
        if stays is not None:
            remedy = "a column of stations, or name it with --column station=NAME"
        notes.append(
            f"The data show only {', '.join(seen)}, and not {', '.join(map(quoted, lacking))}. "
            f"To test those too, give {remedy}."
        )
    if stays is not None and stays.station is not None:
        unvisited = [shown[k] for k in np.setdiff1d(np.arange(len(shown)), stays.station)]
        if unvisited:
            notes.append(
                f"No record is at {', '.join(map(quoted, unvisited))}, so nobody was taken to "
                "come there. Stations with numbers count from 1, unless one is 0."
            )
    states = samples.states
    if stays is not None and len(states) > 1 and states[:, :-1].any() and not states[:, -1].any():
        notes.append(
            "No customer is present at the horizon. If the file lists only those who had left, "
            "add the others with an empty exit (in Ciw, by include_incomplete=True)."
        )
    return replace(samples, notes=tuple(notes))


def check_size(replications: int, times: int, counts: int = 1) -> None:
    """Raise LimitError for more states than memory should hold."""
    if replications * times * counts > MAX_STATES:
        each = f" of {counts} counts" * (counts > 1)
        raise LimitError(
            f"{replications:,} replications{each} at {times:,} times are past the limit of "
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


def read_replications(column: Column) -> tuple[Ints, list[str]]:
    """Each row's path, and the paths' labels, in an order that does not depend on their events.

    Rows of different paths that are mixed may be sorted by time, so those paths go by label.
    """
    column.refuse(column.blank, "stands where the replication is needed; fill it in")
    values = column.numbers(lenient=True)
    if np.isnan(values).any() or np.abs(values).max() >= 2**53:
        codes, labels = column.labels()
        order = np.argsort(labels)
    else:
        codes, numbers = pd.factorize(values)
        labels, order = [cell_text(number) for number in numbers], np.argsort(numbers)
    if np.count_nonzero(np.diff(codes)) < len(labels):
        return codes, labels
    return np.argsort(order)[codes], [labels[k] for k in order]


def read_stations(column: Column, shown: Sequence[str]) -> tuple[Ints, int | None]:
    """Each row's place among the `shown` counts, and the first number, where the cells show it.

    A cell is a name, or else all are numbers: from 0 if one is 0, and otherwise from 1.
    """
    listed, numbers = ", ".join(shown[:16]), column.numbers(lenient=True)
    if not (np.isnan(numbers) & ~column.blank).any() and not np.isnan(numbers).all():
        first = int(not (numbers == 0).any())
        last = first + len(shown) - 1
        column.refuse(
            ~np.isin(numbers, np.arange(first, last + 1)),
            f"is no station's number; they run from {first} to {last}, for {listed}",
        )
        is_shown = not first or (numbers == last).any()
        return numbers.astype(np.int64) - first, first if is_shown else None

    def place(text: str) -> int:
        alike = [k for k, name in enumerate(shown) if words(name) == words(text)]
        return shown.index(text) if text in shown else alike[0] if len(alike) == 1 else -1

    if not len(column):
        return np.zeros(0, np.int64), None
    codes, firsts = distinct(column.cells)
    places = np.array([place(column.text(row)) for row in firsts], np.int64)[codes]
    problem = f"is none of the stations {listed}; use their names, or numbers throughout"
    column.refuse((places < 0) & np.isnan(numbers), problem)
    column.refuse(places < 0, problem)
    return places, None
