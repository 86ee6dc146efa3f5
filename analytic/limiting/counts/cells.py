"""A period cut into cells, on each of which the mode is fixed and each rate has a narrow range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.rates.forms import RELATIVE_ERROR
from ...bounds.timeline import Course


class Cells(NamedTuple):
    """On cell i, the rate of term m is `shares[m, g]` times a number from `low[i, g]` to `high`.

    Terms with one rate share their g, and so do all that are constant.
    """

    widths: Floats
    modes: Ints
    low: Floats
    high: Floats
    shares: Floats

    @classmethod
    def of(cls, course: Course, resolution: float) -> "Cells":
        """Within a cell, no rate changes by much more than its peak over the `resolution`."""
        line, rates = course.timeline, course.chain.rates
        varying = list(dict.fromkeys(rate for rate in rates if rate.constant is None))
        leads = [rates.index(rate) for rate in varying]
        shares = [[rate.constant or 0.0, *(rate == own for own in varying)] for rate in rates]
        ones = np.ones((len(line.widths), 1))
        low = np.c_[ones - RELATIVE_ERROR, np.maximum(line.low[:, leads], 0.0)]
        high = np.c_[ones + RELATIVE_ERROR, np.maximum(line.high[:, leads], 0.0)]
        steps = np.abs(np.diff(high, axis=0, prepend=high[:1])) / np.maximum(
            high.max(axis=0), 1e-300
        )
        bins = np.floor(np.cumsum(steps.max(axis=1)) * resolution)
        firsts = np.flatnonzero(np.r_[True, (np.diff(bins) > 0) | (np.diff(course.modes) != 0)])
        ranges = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
        widths = np.add.reduceat(line.widths, firsts)
        return cls(widths, course.modes[firsts], *ranges, np.array(shares, dtype=float))

    def highest(self, rows: dict[int, Floats]) -> Floats:
        """On each cell, the most that any of its mode's `rows[row, g]` times the rates can be."""
        most = np.full(len(self.widths), -np.inf)
        for mode, own in rows.items():
            cells, own = self.modes == mode, _leading(own)
            values = (
                np.maximum(own, 0) @ self.high[cells].T + np.minimum(own, 0) @ self.low[cells].T
            )
            most[cells] = values.max(axis=0, initial=-np.inf)
        return most

    def mean(self, values: Floats | Sequence[float]) -> float:
        return float(self.widths @ values / self.widths.sum())


def _leading(rows: Floats) -> Floats:
    """Of the rows that differ only in the first column, the highest."""
    rows = rows[np.lexsort(rows.T)]
    return rows[np.r_[(rows[1:, 1:] != rows[:-1, 1:]).any(axis=1), True][: len(rows)]]
