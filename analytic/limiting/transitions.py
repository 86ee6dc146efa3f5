"""The chances of going from each low state to each other, over ever longer times."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats
from ...models.chain import Chain
from ...models.progress import progress
from ..bounds.timeline import Course
from ..solver.accuracy import closest_run

_TOLERANCE = 1e-13  # for each event in a period
_USELESS_ERROR = 0.1
_MOST_KEPT = 8_000_000  # entries of the matrices within the first period


class Transition(NamedTuple):
    """A `matrix` [from, to] for the time from 0 to `time`, with no negative entry.

    Each row is within `error`, in l1, of one that is nowhere above the true chances: paths that
    leave the matrix's states may be dropped. It `repeats` if the time is whole periods.
    """

    time: float
    matrix: Floats
    error: float
    repeats: bool = True

    def then(self, later: "Transition") -> "Transition":
        """This one, which `repeats`, followed by another."""
        matrix = self.matrix @ later.matrix
        matrix[matrix < 1e-100] = 0.0  # products of such numbers are slow
        error = self.error + later.error * (1 + self.error) + 2 * EPS * len(matrix)
        return Transition(self.time + later.time, matrix, error, later.repeats)


def _stopped(chain: Chain, size: int) -> Chain:
    """The chain stopped for good once it reaches `size`, if all its patterns offer that."""
    mode = tuple(filter(None, (pattern.stopped(size) for pattern in chain.modes[0])))
    if len(chain.modes) > 1 or len(mode) < len(chain.rates) or size == (chain.top or 0) + 1:
        return chain
    return replace(chain, modes=(mode,), top=size)


class Transitions:
    """Those among the states below `size`. Any time is a period of constant rates."""

    def __init__(self, course: Course, size: int) -> None:
        self.chain, self.size = course.chain, size
        flows = (rate * pattern.outflow(size) for pattern, rate in course.mean_rates.items())
        speed = float(np.max(sum(flows)))
        self.period = self.chain.period or 1 / (speed or 1.0)
        self.events = speed * self.period

    @property
    def work(self) -> float:
        """About how many updates of a state it takes to solve a period from each state."""
        return self.size**2 * self.events

    def _solved(self, times: Floats) -> list[Transition]:
        """The last of the `times` is the period."""
        chain, size = _stopped(self.chain, self.size), self.size
        matrices, errors = np.zeros((len(times), size, size)), np.full(len(times), EPS)
        tolerance = _TOLERANCE * (100 + self.events)
        for state in range(size):
            progress("Proving stability", state, size)
            run, tolerance = closest_run(chain, state, times, tolerance)
            rows = run.probabilities[:, :size]
            matrices[:, state, : rows.shape[1]] = rows
            errors = np.maximum(errors, run.l1_error)
        matrices[matrices < 1e-100] = 0.0
        each = zip(times.tolist(), matrices, errors.tolist(), strict=True)
        return [Transition(t, matrix, error, t == times[-1]) for t, matrix, error in each]

    def lengthening(self, fineness: int = 1) -> Iterator[Transition]:
        """`fineness` times in each doubling, until the error is too large to be of use.

        They begin at one period, or within it if `fineness` is above 1.
        """
        inside = fineness * math.log2(max(self.events, 1.0)) if fineness > 1 else 0
        count = int(min(inside, _MOST_KEPT // self.size**2))
        *first, stride = self._solved(self.period / 2 ** (np.arange(count, -1, -1) / fineness))
        yield from first
        del first
        current, strides = stride, 1
        while current.error < _USELESS_ERROR:
            yield current
            current, strides = current.then(stride), strides + 1
            if strides == 2 * fineness:
                stride, strides = current if fineness == 1 else stride.then(stride), fineness
