"""What became of each customer of a log, and how many were there at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Spells:
    """Lengths in seconds. Those that have not `ended` are censored: the true one is longer.

    A length is NaN where the log shows none.
    """

    lengths: Floats
    ended: Bools

    @property
    def mean(self) -> float:
        """The time at risk for each ending, which is the mean of an exponential law."""
        return float(self.lengths.sum() / self.ended.sum())

    def only(self, rows: Bools | Ints) -> "Spells":
        return Spells(self.lengths[rows], self.ended[rows])

    def known(self) -> "Spells | None":
        """Those with a length, if some have ended and some are above 0."""
        shown = ~np.isnan(self.lengths)
        spells = self if shown.all() else self.only(shown)
        return spells if spells.ended.any() and spells.lengths.any() else None


@dataclass(frozen=True, eq=False)
class Customers:
    """Each customer's `service` and wait; a wait has ended if the customer gave up.

    Either is None if the log has no such column. `served` marks those who reached a server, which
    was `delays` seconds after they came. That may include time outside the queue, as in a menu.
    """

    service: Spells | None
    waits: Spells | None
    served: Bools
    gave_up: Bools
    delays: Floats | None = None

    def only(self, rows: Bools) -> "Customers":
        return Customers(
            self.service and self.service.only(rows),
            self.waits and self.waits.only(rows),
            self.served[rows],
            self.gave_up[rows],
            None if self.delays is None else self.delays[rows],
        )

    @cached_property
    def waiting(self) -> bool:
        """Whether more than one in a thousand waited or gave up."""
        held = self.gave_up if self.waits is None else self.gave_up | (self.waits.lengths > 0)
        return bool(held.mean() > 1e-3)

    @property
    def unknown(self) -> float:
        """The share who were served for an unknown time."""
        assert self.service is not None
        return float((self.served & np.isnan(self.service.lengths)).mean())

    def in_service(self) -> Floats:
        """Each one's seconds in service. One served for an unknown time gets the mean."""
        assert self.service is not None
        lengths = self.service.lengths
        return np.where(np.isnan(lengths), self.served * np.nanmean(lengths), lengths)

    def stays(self) -> Floats:
        """Each one's seconds in the queue and in service."""
        return self.in_service() + (0 if self.waits is None else np.nan_to_num(self.waits.lengths))


class Presence:
    """The number of spans that are under way. One that ends at a time is over by then."""

    def __init__(self, begins: Floats, lengths: Floats) -> None:
        self.begins, self.ends = np.sort(begins), np.sort(begins + lengths)

    def at(self, times: Floats) -> Ints:
        begun = np.searchsorted(self.begins, times, "right")
        return np.asarray(begun - np.searchsorted(self.ends, times, "right"))

    def averages(self, edges: Floats) -> Floats:
        """The mean number between each two `edges`, along their last axis."""
        first, area = self.begins[0], np.zeros(edges.shape)
        for sign, times in ((1, self.begins), (-1, self.ends)):
            passed = np.searchsorted(times, edges)
            area += sign * (passed * (edges - first) - np.r_[0.0, np.cumsum(times - first)][passed])
        return np.maximum(np.diff(area) / np.diff(edges), 0.0)
