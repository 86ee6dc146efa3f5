"""Many starts carried over one short stretch of time, without a call from Python for each."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...models.arrays import Floats, padded
from ...models.chain import Chain
from ...models.errors import LimitError
from ...models.rates.pieces import TIME_ERROR
from .integrator import Integrator
from .march import ANEW, Cells, Legs, Output, legs_between, march
from .operators import GROUP, REPLACE, SCATTER, operators

_MOST_CYCLES = 64
_MOST_WORK = 1e8  # on one start; `evolve` is better at anything longer, as it can skip cycles


class _Bundle(Integrator):
    """An integrator of many vectors, each of which ends in the row of an array where it began."""

    def _stretches(self) -> list[tuple[float, Legs]]:
        """The phase at which each stretch of one mode begins, and its legs."""
        length = self.pieces.period or np.inf
        (cycle, phase), (last_cycle, end) = divmod(self.begin, length), divmod(self.end, length)
        if last_cycle - cycle > _MOST_CYCLES:
            raise LimitError("too many cycles for a bundle")
        stretches, nothing = [], np.zeros(0, np.int64)
        for stop in [length] * int(last_cycle - cycle) + [end]:
            legs = legs_between(self.pieces.edges, phase, stop, np.zeros(0), nothing)
            cuts = [0, *(np.flatnonzero(np.diff(self.modes[legs.cell])) + 1), len(legs.end)]
            for first, last in pairwise(cuts):
                part = slice(first, last)
                stretches.append((phase, Legs(legs.end[part], legs.cell[part], legs.record[part])))
                phase = float(legs.end[last - 1])
            phase = 0.0
        return stretches

    def _through(self, mode: int, cells: Cells, legs: Legs, laws: Floats) -> tuple[Floats, Floats]:
        """Carry each row of `laws` through the legs. Returns the rows, and their l1 errors."""
        records, count = Output.zeros(len(laws)), len(legs.end)
        leg, last = 0, count * len(laws)
        while leg < last:
            table, row = self._table(mode), leg // count
            rules = self._rules_for(table)._replace(moments=False)
            memory = self.space, self.state, laws, records
            leg, cramped = march(table, cells, legs, leg, last, rules, *memory, _MOST_WORK)
            if cramped:
                self._resize(self.law, len(self.space.law) + 1)
                laws = padded(laws, len(self.space.law))
            elif leg // count == row:
                raise LimitError("too much work for a bundle")
        return laws, records["l1_error"]

    def carry(self, starts: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """The vectors [variant, start, state] at the end, and their l1 errors [variant, start]."""
        laws = np.repeat(padded(starts, len(self.space.law))[None], len(factors), axis=0)
        errors, modes = np.zeros(laws.shape[:2]), set()
        for phase, legs in self._stretches():
            mode, used = int(self.modes[legs.cell[0]]), slice(legs.cell[0], legs.cell[-1] + 2)
            modes.add(mode)
            edges, *parts = (column[used] for column in self.cells)
            ends, places = np.append(phase, legs.end), np.append(ANEW, legs.cell - legs.cell[0])
            own = Legs(ends, places, np.concatenate([[0], legs.record[:-1], [0]]))
            for variant, scale in enumerate(factors):
                cells = Cells(edges, parts[0] * scale[:, None], *(x * scale for x in parts[1:]))
                rows, made = self._through(mode, cells, own, laws[variant])
                if rows.shape[1] > laws.shape[2]:
                    laws = padded(laws, rows.shape[1])
                    laws[variant] = rows
                errors[variant] += made
        # As in `mistimed`, with the most that each rate and weight ever is.
        around = self.chain.mode_at(self.end * np.array([1 - 4 * TIME_ERROR, 1])).tolist()
        outflow = np.max([self._table(mode).outflow for mode in modes.union(around)], axis=0)
        exits = factors * self.pieces.high.max(axis=0) @ outflow
        errors += 2 * TIME_ERROR * self.end * np.einsum("vsn,vn->vs", np.abs(laws), exits)
        return np.maximum(laws, 0.0), errors


def round_work(chain: Chain, states: int) -> float:
    """About the work of one term of the series, for a law that keeps within so many states."""
    size = min(states, 256)
    table = operators(chain.modes[-1], size, size - 1)
    kind, number = table.terms["kind"], table.terms["number"]
    each = np.select(
        [kind == GROUP, kind == SCATTER, kind == REPLACE], [1 + number / 16, 1 + number, 4], 0.4
    )
    # A term that acts on only a few states costs next to nothing.
    return float(np.where(2 * table.terms["last"] < size, 0, each).sum() * states + 100 * len(each))


def evolve_each(
    chain: Chain,
    starts: Floats,
    span: Sequence[float],
    tolerance: float,
    horizon: float,
    factors: Floats,
    states: int,
) -> tuple[Floats, Floats]:
    """Solve from each law `starts[start, state]` over the `span`, from its first time to its last.

    Each row of `factors` is a variant of the chain, with the rates multiplied by it. Returns the
    laws [variant, start, state] and bounds on their l1 errors, which may pass the `tolerance`.
    Room is made for so many `states` at first, and for more if need be.
    Raises LimitError where the span is too long for this, and otherwise as `evolve` does.
    """
    begin, end = span
    pieces, room = chain.pieces(max(horizon, end)), np.ones(max(states, starts.shape[1]))
    bundle = _Bundle(chain, pieces, room, begin, np.array([end]), tolerance)
    with np.errstate(over="ignore", invalid="ignore"):
        return bundle.carry(starts, factors)
