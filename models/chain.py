"""A queue as a Markov chain: a sum of terms, each a rate times a jump pattern."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints
from .formulas.periods import common_period
from .patterns import Pattern
from .rates.forms import Rate, Steps, constant
from .rates.pieces import Pieces, period_of_all, remembered_pieces

Terms = Mapping[str, tuple[Rate, Pattern]]


@dataclass(frozen=True)
class Chain:
    """At time t the generator is the sum over m of `rates[m](t)` times `modes[schedule(t)][m]`.

    A mode is one level of a server schedule; most chains have a single one. `top`, if set, is a
    state that the chain never passes from the start it was built for, nor from any lower one.
    """

    names: tuple[str, ...]
    rates: tuple[Rate, ...]
    modes: tuple[tuple[Pattern, ...], ...]
    schedule: Steps = field(default_factory=lambda: constant(0))
    top: int | None = None

    @classmethod
    def of(cls, terms: Terms, top: int | None = None) -> "Chain":
        """A chain with one mode."""
        return cls.staffed(constant(0), lambda _: terms, top)

    @classmethod
    def staffed(
        cls, servers: Steps, terms: Callable[[float], Terms], top: int | None = None
    ) -> "Chain":
        """A chain whose patterns depend on the number of servers; its rates must not."""
        levels = {level: mode for mode, level in enumerate(sorted(set(servers.values)))}
        tables = [terms(level) for level in levels]
        return cls(
            names=tuple(tables[0]),
            rates=tuple(rate for rate, _ in tables[0].values()),
            modes=tuple(tuple(pattern for _, pattern in table.values()) for table in tables),
            schedule=Steps(servers.times, tuple(levels[s] for s in servers.values), servers.repeat),
            top=top,
        )

    @property
    def period(self) -> float | None:
        """A proven period of the generator: 0.0 if it is constant, None if there is none."""
        return period_of_all([*self.rates, self.schedule])

    @property
    def rough_period(self) -> float | None:
        """The same up to rounding, as for sin(0.2617993877991494 t) beside steps of period 24."""
        rates = (*self.rates, self.schedule)
        return common_period((rate.rough_period for rate in rates), rough=True)

    @property
    def guaranteed(self) -> bool:
        """False if a rate is a Python function, whose errors can only be estimated."""
        return all(rate.guaranteed for rate in self.rates)

    def mode_at(self, times: ArrayLike) -> Ints:
        """The index into `modes` at each time."""
        return self.schedule(times).astype(np.int64)

    def modes_between(self, edges: Floats) -> Ints:
        """The mode on each cell, where no cell spans a change."""
        return self.schedule.on(edges[:-1], edges[1:]).astype(np.int64)

    def pieces(self, end: float) -> Pieces:
        """The rates on [0, end] as polynomials, on cells within which the mode is fixed."""
        return remembered_pieces(self.rates, min(end, self.period or end), (self.schedule,))

    def generator(self, time: float, size: int) -> Floats:
        """The dense generator [from, to] on the states below `size`; jumps past them leak."""
        matrix = np.zeros((size, size))
        for rate, pattern in zip(self.rates, self.modes[self.mode_at(time)], strict=True):
            matrix += rate(time) * (pattern.dense(size) - np.diag(pattern.outflow(size)))
        return matrix
