"""A queue as a Markov chain: a sum of terms, each a rate times a jump pattern."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints
from .formulas.expression import Expression
from .formulas.periods import common_period
from .patterns import Pattern
from .rates.forms import Rate, Steps, constant
from .rates.pieces import Pieces, period_of_all, remembered_pieces
from .rates.rosters import joined

Terms = Mapping[str, tuple[Rate, Pattern]]


@dataclass(frozen=True)
class Chain:
    """At time t the generator is the sum over m of `rates[m](t)` times `modes[schedule(t)][m]`.

    A mode is one level of a server schedule; most chains have a single one. `top`, if set, is a
    state that the chain never passes from the start it was built for, nor from any lower one.

    A state has a whole number for each of `counts`. Where these are several, every pattern is a
    `Transfer`, and `tops` stands in place of `top`: it gives what is known of each count's highest.
    The last `hidden` counts are the chain's own bookkeeping, such as stages of service.
    """

    names: tuple[str, ...]
    rates: tuple[Rate, ...]
    modes: tuple[tuple[Pattern, ...], ...]
    schedule: Steps = field(default_factory=lambda: constant(0))
    top: int | None = None
    counts: tuple[str, ...] = ("n",)
    hidden: int = 0
    tops: tuple[int | None, ...] = ()

    @classmethod
    def of(cls, terms: Terms, top: int | None = None) -> "Chain":
        """A chain with one mode."""
        return cls.staffed([constant(0)], lambda _: terms, top)

    @classmethod
    def staffed(
        cls, servers: Sequence[Steps], terms: Callable[..., Terms], top: int | None = None
    ) -> "Chain":
        """A chain whose patterns depend on the level of each schedule; its rates must not."""
        schedule, levels = joined(servers)
        tables = [terms(*level) for level in levels]
        return cls(
            names=tuple(tables[0]),
            rates=tuple(rate for rate, _ in tables[0].values()),
            modes=tuple(tuple(pattern for _, pattern in table.values()) for table in tables),
            schedule=schedule,
            top=top,
        )

    def where(self, running: Expression) -> "Chain":
        """The chain that stops for good in a state where `running` is 0. Elsewhere that is 1."""
        modes = tuple(tuple(pattern.where(running) for pattern in mode) for mode in self.modes)
        return replace(self, modes=modes)

    @property
    def several(self) -> bool:
        """Whether a state is several counts."""
        return len(self.counts) > 1

    @property
    def shown(self) -> tuple[str, ...]:
        """The counts that users name and observe."""
        return self.counts[: len(self.counts) - self.hidden]

    @property
    def terms_by_rate(self) -> dict[str, list[int]]:
        """The terms that each rate drives. A term is named "rate" or "rate, way"."""
        rates: dict[str, list[int]] = {}
        for term, name in enumerate(self.names):
            rates.setdefault(name.partition(", ")[0], []).append(term)
        return rates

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
