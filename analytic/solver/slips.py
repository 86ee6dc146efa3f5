"""The errors that come of an output time being a float, for a chain of one count."""

from collections.abc import Callable

import numpy as np

from ...models.arrays import EPS, Bools, Floats
from ...models.chain import Chain
from ...models.rates.pieces import TIME_ERROR, Pieces
from .implicit.residual import speeds
from .operators import Operators
from .space import Space


class Slips:
    """Each answer is [l1 or mean, time]. `table` gives the operators of a mode."""

    def __init__(
        self,
        chain: Chain,
        pieces: Pieces,
        table: Callable[[int], Operators],
        times: Floats,
        begin: float,
    ) -> None:
        self.pieces, self.table, self.times = pieces, table, times
        self.slips = (TIME_ERROR * times * (times > begin))[:, None]
        self.rates = self.slips * pieces.highest_near(times)  # so each is a rate's integral
        modes = chain.mode_at(np.outer(1 + 4 * TIME_ERROR * np.array([-1, 0, 1]), times))
        self.near: dict[int, Bools] = {
            mode: np.logical_or.reduce(modes == mode) for mode in np.unique(modes).tolist()
        }

    def by_outflow(self, laws: Floats, unlisted: Floats, rates: Floats | None = None) -> Floats:
        """In a short time d, a law changes by at most d times twice the flow out of its states."""
        rates, sizes = self.rates if rates is None else rates, np.abs(laws)
        errors = np.zeros((2, len(laws)))
        for mode, rows in self.near.items():
            table, own = self.table(mode), rates[rows]
            outflow, size = table.outflow[:, : laws.shape[1]].T, table.outflow.shape[1]
            flows = (sizes if rows.all() else sizes[rows]) @ outflow
            flows += unlisted[rows, None] * table.outflow.max(axis=1)
            moved = (2 * flows + table.terms["slope"].clip(0)) * size + table.terms["level"]
            errors[0, rows] += 2 * (own * flows).sum(axis=1)
            errors[1, rows] += np.where(own > 0, own * moved, 0.0).sum(axis=1)
        return errors

    def by_change(self, laws: Floats, space: Space, tolerance: float) -> Floats:
        """In a stiff queue the flows nearly cancel, so this works out their sum: d times |A q|.

        That is doubled, as a break beside the time may be off by as much.
        """
        (sides, doubt), size = self.pieces.beside(self.times), laws.shape[1]
        speed, rounding = np.zeros((len(laws), 2)), 0.0
        for mode, rows in self.near.items():
            table, found = self.table(mode), np.zeros((rows.sum(), 2))
            for side in sides:
                speeds(table, space, side[rows], laws[rows], found)
                speed[rows] = np.maximum(speed[rows], found)
            # As `additions` has it at the most.
            operations = 2 * len(table.terms) + 100 + 4 * size + np.abs(table.terms["number"]).max()
            rounding = max(rounding, EPS * operations + 2 * table.terms["rounding"].max())
        known = np.isfinite(doubt.sum(axis=1))
        unsure = self.slips * np.where(known[:, None], doubt, 0.0) + rounding * self.rates
        anywhere, nothing = np.ones(len(laws)), np.zeros((len(laws), 0))
        mass = np.abs(laws).sum(axis=1)
        first = (2 * self.slips * speed).T + mass * self.by_outflow(nothing, anywhere, unsure)
        # Meanwhile the vector moves by that and by its residual, and A acts on this as well.
        echo = self.by_outflow(nothing, anywhere)
        return np.where(known & (echo[0] < 0.5), first + 2 * (first[0] + tolerance) * echo, np.inf)
