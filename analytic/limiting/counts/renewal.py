"""How long a chain takes to begin afresh: to stand, at a random time, in one fixed law.

If a law x changes by r per unit of time, the limit from x is within twice the sum of |r| times the
mean of that time. See "The limiting regime" in docs/theory-networks.md.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from ....models.arrays import EPS, Bools, Floats, Ints
from ....models.progress import progress
from .cells import Cells
from .drift import Drift
from .generator import Generator, Pinned

LOW = 4.0  # the states from which a chain tries to begin afresh have a V of at most this
_STEP_WORK = 20_000  # what a step costs besides
_MIXED = 0.7  # once the least chance is this much of the most, a longer try gains little
_TAIL = 1e-7  # of the number of ticks in a cell, which is left out


class Renewal(NamedTuple):
    """A try from a low state takes a mean `time` at most, and succeeds with `chance` at least.

    With a chance of `astray` at most, it ends where a new one cannot begin: at a state that is not
    low. Without a `drift`, all are.
    """

    time: float
    chance: float
    astray: float = 0.0
    period: float = 0.0
    drift: Drift | None = None

    def gain(self, height: float = 0.0) -> float:
        """The error of a law, over the l1 norm of its change per unit of time.

        Under the size of that change, log(1 + V) has a mean of at most `height`.
        """
        wait = first = 0.0
        if self.drift:
            rate, astray = self.drift.rate, max(self.astray, EPS)
            slowness = (self.period + 1 / rate) / (1 - 2 / (1 + LOW))

            def descent(height: float) -> float:
                """The mean time to a low state: straight away, or after V's mean is down to 2."""
                return min(height * slowness, height / rate + self.period + math.log(3) * slowness)

            ending = LOW + rate * self.time * (not self.period)  # the mean of V after a try
            first, wait = descent(height), astray * descent(math.log1p(ending / astray))
        return 2 * (first + (self.time + wait) / self.chance) * (1 + 1e-9)


def at_hubs(pinned: Pinned, low: Bools, drift: Drift | None) -> Renewal | None:
    """For constant rates: a try ends at a hub, or fails on leaving the states."""
    time = float(pinned.times[low].max())
    chance = 1 - float(pinned.escapes()[low].max()) if drift and time < math.inf else 1.0
    return (
        Renewal(time, chance, 1 - chance + EPS, 0.0, drift)
        if time < math.inf and chance > 0
        else None
    )


def _ticks(mean: float) -> Floats:
    """Poisson's chances, rounded down, without a slight tail."""
    counts = np.arange(int(mean + 6 * math.sqrt(mean) + 8))
    chances = np.exp(counts * math.log(max(mean, 1e-300)) - mean - gammaln(counts + 1))
    return chances[: np.searchsorted(np.cumsum(chances), 1 - _TAIL) + 1] * (1 - 1e-8)


class Backward:
    """Lower bounds on the chance of ending in given states, from every start at once.

    Jumps come at the ticks of a fast clock, and at each the rates are the worst in their ranges.
    """

    def __init__(self, generator: Generator, period: float) -> None:
        course, size = generator.course, len(generator.states)
        events = float(generator.outflow.max()) * period
        cells = Cells.of(course, float(np.clip(math.sqrt(events), 24, 400)))
        widths = cells.widths * (period / cells.widths.sum())  # constant rates have any period
        stacks, outflows, nothing = {}, {}, sparse.csr_array((size, size))
        for mode, terms in generator.terms.items():
            pairs = (zip(own, terms, strict=True) for own in cells.shares.T)
            sums = [sum((x * matrix for x, matrix in own if x), nothing) for own in pairs]
            stacks[mode] = sparse.vstack(sums, format="csr")
            outflows[mode] = np.transpose([-matrix.diagonal() for matrix in sums])
        speeds = np.maximum(cells.highest(outflows), 1e-300) * (1 + 1e-9)
        low, high = cells.low / speeds[:, None], cells.high / speeds[:, None]
        ticks = [_ticks(mean) for mean in speeds * widths]
        self._cells = list(zip((stacks[k] for k in cells.modes), low, high, ticks, strict=True))[
            ::-1
        ]
        self.period, self.size, self._steps = period, size, sum(map(len, ticks))
        self._entries = max(stack.nnz + 4 * stack.shape[0] for stack in stacks.values())
        slip = float(np.sum(course.timeline.pieces.slip)) + 1e-12 * period
        self._loss = 8 * generator.rounding * self._steps + 2 * slip * float(speeds.max())

    def work(self, columns: int) -> float:
        """That of one period."""
        return self._steps * (self._entries * columns + _STEP_WORK)

    def before(self, chances: Floats) -> Floats:
        """The chances [state, column] from one period earlier."""
        shape, values = chances.shape, chances.ravel()
        for stack, low, high, ticks in self._cells:
            middle, spread, total = (high + low) / 2, (high - low) / 2, ticks[0] * values
            for tick in ticks[1:]:
                moved = (stack @ values.reshape(shape)).reshape(len(low), -1)
                values = values + middle @ moved - spread @ np.abs(moved)
                total += tick * values
            values = total
        return np.maximum(values.reshape(shape) - self._loss, 0.0)

    def tries(
        self, atoms: Ints, labels: Ints, low: Bools, drift: Drift | None, work: float
    ) -> Iterator[Renewal]:
        """Ever more periods. A try succeeds with the mass that the low states of a class share.

        Only the states `atoms[class, column]` are looked at; -1 stands for none.
        """
        chances, columns = np.zeros((self.size, atoms.shape[1])), np.nonzero(atoms >= 0)[1]
        chances[atoms[atoms >= 0], columns] = 1.0
        chances = np.c_[chances, low] if drift else chances
        order = np.flatnonzero(low)[np.argsort(labels[low], kind="stable")]
        firsts = np.searchsorted(labels[order], np.arange(len(atoms)))
        most = int(work // self.work(chances.shape[1]))
        for periods in range(1, most + 1):
            progress("Proving stability", periods, most)
            chances = self.before(chances)
            own = chances[order, : atoms.shape[1]]
            least = np.minimum.reduceat(own, firsts).sum(axis=1) * (1 - 1e-9)
            astray = 1 - float(chances[low, -1].min()) + EPS if drift else 0.0
            if least.min() > 0:
                yield Renewal(periods * self.period, float(least.min()), astray, self.period, drift)
            if (least >= _MIXED * np.maximum.reduceat(own, firsts).sum(axis=1)).all():
                return
