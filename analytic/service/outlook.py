"""What lies ahead of a waiting customer: servers, service and patience, also past the horizon.

Steps and periodic rates go on for ever. Any other formula goes on for as many of `_FOLLOWED`
horizons as it stays a valid rate, and a Python function for one; then the last value is held.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError, LimitError
from ...models.queues.multiserver import Multiserver
from ...models.rates.admissible import check_rate
from ...models.rates.forms import MAX_CELLS, Rate, Steps, constant
from ...models.rates.pieces import DEGREE, Pieces, piecewise

_FOLLOWED = (8, 2)


class Agenda(NamedTuple):
    """Cells of time between `edges`. On each, the servers are fixed, and rate m (service, then
    abandonment) is within `error` of a polynomial in (t - centre) / half."""

    edges: Floats
    servers: Floats
    coefficients: Floats
    centre: Floats
    half: Floats
    error: Floats


def edges_within(pieces: Pieces, begin: float, end: float) -> Floats:
    """The edges of cells strictly between two times, through as many periods as lie there."""
    edges = pieces.edges
    if pieces.period:
        first, last = begin // pieces.period, end // pieces.period
        if (last - first + 1) * (len(edges) - 1) > 2 * MAX_CELLS:
            raise LimitError(
                f"the rates change past the limit of {2 * MAX_CELLS:,} cells of time for "
                "measures; shorten the horizon"
            )
        edges = (pieces.period * np.arange(first, last + 1)[:, None] + edges[:-1]).ravel()
    return edges[(edges > begin) & (edges < end)]


def _settles(steps: Steps) -> float:
    return math.inf if steps.period else 0.0 if steps.period == 0 else steps.times[-1]


@dataclass(frozen=True, eq=False)
class _Track:
    """A rate that follows `pieces` and, from the time `settles` on, is `held`."""

    pieces: Pieces
    settles: float
    held: float
    assumed: bool

    @classmethod
    def of(cls, rate: Rate, horizon: float) -> "_Track":
        if isinstance(rate, Steps):
            pieces = piecewise([rate], rate.period or rate.times[-1] or horizon)
            return cls(pieces, _settles(rate), rate.values[-1], False)
        for factor in _FOLLOWED if rate.guaranteed else ():
            with suppress(InputError):
                check_rate(rate, factor * horizon)
                return cls._until(rate, factor * horizon)
        return cls._until(rate, horizon)

    @classmethod
    def _until(cls, rate: Rate, end: float) -> "_Track":
        pieces = piecewise([rate], end)
        if pieces.period:
            return cls(pieces, math.inf, 0.0, False)
        return cls(pieces, end, max(float(rate(end)), 0.0), True)

    def at(self, times: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Coefficients, centre, half width and error of the polynomial that holds at each time."""
        pieces, held = self.pieces, times >= self.settles
        origin = times // pieces.period * pieces.period if pieces.period else 0.0
        cell = np.searchsorted(pieces.edges[1:-1], times - origin, side="right")
        half = (pieces.edges[cell + 1] - pieces.edges[cell]) / 2
        level = self.held * np.eye(1, DEGREE + 1)
        coefficients = np.where(held[:, None], level, pieces.coefficients[cell, 0])
        centre = origin + pieces.edges[cell] + half
        return coefficients, centre, half, np.where(held, 0.0, pieces.error[cell, 0])


@dataclass(frozen=True, eq=False)
class Outlook:
    """The servers, and the tracks of the service and abandonment rates. Waits stop at `cut`."""

    servers: Steps
    tracks: tuple[_Track, _Track]
    horizon: float
    cut: float = math.inf

    @classmethod
    def of(cls, queue: Multiserver, horizon: float) -> "Outlook":
        """The outlook of a queue whose rates were checked up to `horizon`."""
        patience = _Track.of(queue.abandonment or constant(0.0), horizon)
        return cls(queue.servers, (_Track.of(queue.service, horizon), patience), horizon)

    @property
    def settles(self) -> float:
        """The time from which nothing changes."""
        return max(_settles(self.servers), *(track.settles for track in self.tracks))

    @property
    def longest(self) -> float:
        """The longest of the periods, and of the times before a rate or the schedule settles."""
        shifts = self.servers.period or self.servers.times[-1]
        return max(shifts, *(float(track.pieces.edges[-1]) for track in self.tracks))

    @property
    def assumed_from(self) -> float:
        """The time from which a rate is held at its last value for want of a better one."""
        return min(track.settles if track.assumed else math.inf for track in self.tracks)

    def rates_at(self, time: float) -> tuple[float, float]:
        """The service and abandonment rates at a time."""
        values = []
        for track in self.tracks:
            [coefficients], [centre], [half], _ = track.at(np.array([time]))
            x = min(max((time - centre) / half, -1.0), 1.0)
            values.append(max(float(np.polyval(coefficients[::-1], x)), 0.0))
        return values[0], values[1]

    def agenda(self, begin: float, end: float) -> Agenda:
        """Cells that cover [begin, end]."""
        shifts = self.servers.breaks(end)
        inner = [edges_within(track.pieces, begin, end) for track in self.tracks]
        edges = np.unique(np.concatenate([[begin, end], shifts[shifts > begin], *inner]))
        middles = (edges[:-1] + edges[1:]) / 2
        both = zip(*(track.at(middles) for track in self.tracks), strict=True)
        return Agenda(
            edges,
            self.servers.on(edges[:-1], edges[1:]),
            *(np.stack(pair, axis=1) for pair in both),
        )
