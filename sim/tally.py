"""Counts of simulated paths by time and state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.arrays import Bools, Floats, Ints
from ..models.errors import LimitError

MAX_ENTRIES = 10_000_000

Values = NDArray[Any]  # whole numbers, or the values of a formula as floats


def check_entries(count: int) -> None:
    """Raise LimitError if a tally of so many entries would take too much memory."""
    if count > MAX_ENTRIES:
        raise LimitError(
            f"the paths' distinct pairs of a time and a state pass the limit of {MAX_ENTRIES:,}; "
            "use fewer points"
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """`counts[j]` of the paths were in `states[j]` at `times[rows[j]]`.

    Entries are sorted by row, then by state, and only states that occurred are listed, so the size
    follows the spread of the queue and not the number of paths. Everything is a whole number, so
    tallies add up to the same result in any order. `events` counts changes of state.

    With several counts the states are their sums, and `parts` has a tally for each that is shown.
    `formulas` has those of a scenario's "of" and "until", if it has them; their states are floats.
    Paths that are `under_way` at t = 0 have no given state there.
    """

    times: Floats
    rows: Ints
    states: Values
    counts: Ints
    events: int = 0
    parts: Mapping[str, "Tally"] = field(default_factory=dict)
    formulas: Mapping[str, "Tally"] = field(default_factory=dict)
    under_way: bool = False

    @classmethod
    def of(cls, times: Floats, paths: Values, events: int = 0) -> "Tally":
        """Count `paths[replication, time]`."""
        paths = np.asarray(paths)
        ordered = np.sort(paths.astype(float if paths.dtype.kind == "f" else np.int64).T, axis=1)
        new = np.ones(ordered.shape, dtype=bool)
        new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        counts = np.diff(np.flatnonzero(new), append=new.size)
        return cls(times, np.nonzero(new)[0], ordered[new], counts, events)

    @classmethod
    def total(cls, parts: Sequence["Tally"]) -> "Tally":
        """The sum of one tally or more, on the same times."""
        times = parts[0].times
        if len(parts) == 1:
            return parts[0]
        if any(not np.array_equal(part.times, times) for part in parts):
            raise ValueError("tallies on different times cannot be added")
        rows = np.concatenate([part.rows for part in parts])
        states = np.concatenate([part.states for part in parts])
        width = int(states.max(initial=0)) + 1
        if states.dtype.kind == "i" and width * len(times) < 2**63:
            order = np.argsort(rows * width + states, kind="stable")
        else:
            order = np.lexsort((states, rows))
        rows, states = rows[order], states[order]
        first = np.flatnonzero(
            (np.diff(rows, prepend=-1) != 0) | (np.diff(states, prepend=states[:1]) != 0)
        )
        check_entries(len(first))
        counts = np.add.reduceat(np.concatenate([part.counts for part in parts])[order], first)
        events = sum(part.events for part in parts)
        each = {name: cls.total([part.parts[name] for part in parts]) for name in parts[0].parts}
        formulas = {
            key: cls.total([part.formulas[key] for part in parts]) for key in parts[0].formulas
        }
        check_entries(
            len(first) + sum(len(one.rows) for one in (*each.values(), *formulas.values()))
        )
        return cls(times, rows[first], states[first], counts, events, each, formulas)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally.total([self, other])

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Tally)
            and (self.parts, self.formulas) == (other.parts, other.formulas)
            and all(
                np.array_equal(getattr(self, name), getattr(other, name))
                for name in ("times", "rows", "states", "counts", "events")
            )
        )

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.rows, np.arange(len(self.times) + 1))

    @property
    def uncertain(self) -> Bools:
        """The times at which the state is not given."""
        return (self.times > 0) | self.under_way

    @property
    def replications(self) -> int:
        """The number of paths."""
        return int(self.at(0)[1].sum())

    @property
    def quantity(self) -> "Tally":
        """The tally of what results describe."""
        return self.formulas.get("of", self)

    @property
    def largest(self) -> int:
        """The highest state seen."""
        return int(self.states.max(initial=0))

    def at(self, row: int) -> tuple[Ints, Ints]:
        """The states seen at `times[row]`, rising, and their counts."""
        row = range(len(self.times))[row]
        entries = slice(self._starts[row], self._starts[row + 1])
        return self.states[entries], self.counts[entries]

    def dense(self, size: int) -> Ints:
        """Counts as [time, size + 1]. The last column holds all states from `size` up."""
        table = np.zeros((len(self.times), size + 1), dtype=np.int64)
        np.add.at(table, (self.rows, np.minimum(self.states, size)), self.counts)
        return table

    def retimed(self, times: Floats) -> "Tally":
        """The same counts, at the times that they stand for after a run-up."""
        parts, formulas = (
            {name: inner.retimed(times) for name, inner in group.items()}
            for group in (self.parts, self.formulas)
        )
        return replace(self, times=times, parts=parts, formulas=formulas, under_way=True)

    def sums(self, power: int = 1) -> list[int]:
        """The exact sum of state**power over the paths, at each time, for whole states."""
        kind = np.int64 if self.largest**power * self.replications < 2**63 else object
        terms = self.states.astype(kind) ** power * self.counts.astype(kind)
        return list(np.add.reduceat(terms, self._starts[:-1]).tolist())

    def _average(self, values: Values) -> Floats:
        return np.add.reduceat(values * self.counts, self._starts[:-1]) / self.replications

    @property
    def mean(self) -> Floats:
        """The sample mean at each time."""
        if self.states.dtype.kind == "f":
            lowest = self.states[self._starts[:-1]]  # so that a value which all share is exact
            return lowest + self._average(self.states - lowest[self.rows])
        paths = self.replications
        return np.array([total / paths for total in self.sums()])

    @property
    def sd(self) -> Floats:
        """The sample standard deviation at each time; nan for a single path."""
        paths = self.replications
        if paths < 2:
            return np.full(len(self.times), np.nan)
        if self.states.dtype.kind == "f":
            squares = (self.states - self.mean[self.rows]) ** 2
            return np.sqrt(self._average(squares) * paths / (paths - 1))
        pairs = zip(self.sums(), self.sums(2), strict=True)
        return np.sqrt([(paths * two - one * one) / (paths * (paths - 1)) for one, two in pairs])

    @property
    def p0(self) -> Floats:
        """The share of paths that are at 0 at each time."""
        return self._average(self.states == 0)
