"""The integrator for several counts, whose window is the set of states that hold mass.

When a step spills too much, the set grows along the jumps and drops what has emptied, and the step
is taken again. What spills or is dropped counts in the error, so no choice here affects soundness.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ....models.arrays import Bools, Floats, Ints, padded
from ....models.chain import Chain
from ....models.errors import InputError, LimitError
from ....models.formulas.expression import Expression
from ....models.formulas.trees import count
from ....models.patterns import Transfer
from ....models.patterns.drift_envelopes import Monomial, Tops, greatest, ranges
from ....models.patterns.ramps import has
from ....models.rates.pieces import TIME_ERROR
from ....models.rounding import UPWARD
from ..integrator import MAX_KEPT, MAX_WORK, Integrator, largest_batch
from ..joint import Joint
from ..march import Legs, Output
from ..operators import Operators
from ..series import LARGEST_BLOCKS_THETA
from ..space import ROWS, space_for
from .blocks import block_operators, in_order, merged
from .forecast import Forecast, too_large
from .matrices import reachable
from .moments import Moments, weighed
from .reaching import MAX_SIZES, Cut, Reached, transfers, values_at
from .readings import Formulas, Ledger, Reading, held_part
from .scouts import Scouts

MAX_LIVE = 3_000_000
_MOST_BYTES = 1.5e9  # for the live states, by the estimate in `__init__`
_LEAK = 0.1  # a share of the tolerance; more than for one count, as a wider margin costs more
_GROWTH, _LEAST_GROWTH = 0.4, 2000
_EMPTIED = 0.4  # the share of the states that is worth a new layout to drop
_DROPPED = 0.03  # of what may spill in the time of one jump
_LOOK = 1500  # the work for each state between two looks for emptied ones
_FEW_KNOWN = 100_000  # states in the index, which are not worth forgetting
_SEARCHED, _DEEPEST = 20_000, 2000  # states, and jumps from the start
_TYPICAL_WEIGHT, _CHEAP_SIZES = 1e4, 64  # of a batch whose weight has no bound
_LOOSE = 1e4  # a bound this far above the values seen is worth a search for all the states
_BUFFER = 2_000_000  # times by states that wait to be read
_STEP_WORK = 1e9
_NARROW, _WIDE = 1e-12, 1e-40  # the least score in a margin, as a share of what may spill
_SMALL = 5000  # states, below which a wide margin would mostly bring faster rates
_LARGE = 20_000  # states, from which a failed step costs more than shorter ones do
_MOST_TABLE_BYTES = 3e8


def _settled_size(pattern: Transfer, tops: Tops) -> int | None:
    """A size from which all batches lead to the same state, as with min(n + k, 20)."""
    sizes, size = np.arange(1.0, MAX_SIZES + 1), count(len(tops))
    box, settled = [*((0.0, top) for top in tops), (sizes, np.inf)], sizes > 0
    for _, to in pattern.to:
        if has(to.tree, size):
            settled &= np.equal(*ranges(to.tree, box))
    return int(sizes[settled][0]) if settled.any() else None


class LiveIntegrator(Integrator):
    """The vector is on `states`, whose places in the index of `reached` are `live`.

    At each output time the `readings` and the `ledger` take it, and `boxes` notes the highest
    that each count has been in any state seen.
    """

    def __init__(
        self,
        chain: Chain,
        start: Joint,
        begin: float,
        times: Floats,
        tolerance: float,
        horizon: float,
        readings: Sequence[Reading | Formulas],
    ) -> None:
        self.merge, counts = merged(chain), len(chain.counts)
        pieces = replace(chain, rates=self.merge.rates).pieces(horizon)
        self._prepare(chain, pieces, begin, times, tolerance)
        leak = _LEAK * tolerance / ((self.end - begin) or 1.0)
        self.rules = self.rules._replace(
            leak=leak, step_work=_STEP_WORK, theta=LARGEST_BLOCKS_THETA, moments=False
        )
        self.state.theta = self.rules.theta
        self.starts, [law] = held_part(start.states, start.probabilities[-1:])
        self.signed, self.norm = bool((law < 0).any()), float(np.abs(law).sum())
        self.moments = Moments(chain, self.merge, pieces, (begin, self.end), self.starts)
        self.reached = Reached(chain, self._cuts())
        moves = len(self.reached.book(int(chain.mode_at(begin))).moves)
        each = 8 * (ROWS + 8 + 2 * len(self.merge.rates)) + 32 * counts + 28 * moves
        self.most = min(MAX_LIVE, int(_MOST_BYTES / each))
        self.forecast = Forecast(self.end - begin, self.most, self._possible)
        self.times, self.readings, self.final, self.largest = times, readings, start, 0
        self.ledger = Ledger(len(times), counts, max(MAX_KEPT // len(times), 1))
        self.slips, self.boxes = np.zeros(len(times)), np.zeros((len(times), counts))
        self._highest, self._noted = np.zeros(counts, np.int64), 0  # of so many in the index
        self._renewed = 0  # the states in the index once it was begun anew; -1 until that is known
        self._failed, self._dropped = -math.inf, begin  # the latest times of each
        self._known: dict[Monomial, Floats] = {}
        self._fastest, self._next_look = 0.0, 0.0
        rows = self.reached.index.places(self.starts)
        self._lay_out(np.arange(rows.max() + 1), np.bincount(rows, law).astype(float))

    def _possible(self) -> float:
        return math.prod(top + 1 for top in self.moments.tops)

    def _cuts(self) -> dict[int, Cut]:
        """For each term with a batch, the sizes to list."""
        laws = {m: (p, p.batch) for m, p in transfers(self.chain, 0).items() if p.batch}
        cuts = {}
        for m, (pattern, batch) in laws.items():
            tops, totals = self.moments.tops, self.pieces.integral([self.begin, self.end])[0]
            events = np.diff(totals[:, self.merge.groups[m]]) * float(self.merge.factors[m])
            weight = greatest(pattern.weight.tree, tops)
            events *= len(laws) * self.norm * (weight if weight < math.inf else _TYPICAL_WEIGHT)
            settled = _settled_size(pattern, tops) if len(self.chain.modes) == 1 else None
            if settled and events * batch.tail(settled) > 1e-6 * self.tolerance:
                cuts[m] = Cut(settled, True)
            else:
                last = largest_batch([batch], events, self.tolerance, MAX_SIZES, _CHEAP_SIZES)
                cuts[m] = Cut(last, False)
        return cuts

    def _lay_out(self, rows: Ints, law: Floats) -> None:
        """Make `rows` the live states. The vector is `law` on the first of them, and else 0."""
        self.forecast.check(len(rows))
        index = self.reached.index
        states = index.states[rows]
        order = in_order(states)
        self.live, self.states, self.tables = rows[order], states[order], {}
        if len(index) > max(_FEW_KNOWN, 3 * len(rows), 2 * self._renewed):
            self._note_highest()  # and forget the states that were left behind
            self.reached, self._noted = Reached(self.chain, self.reached.cuts), 0
            self.live, self._renewed = self.reached.index.places(self.states), -1
        self.space = space_for(len(rows), len(self.merge.rates))
        self.space.law[:] = padded(law, len(rows))[order]
        self.state.low, self.state.high, self.state.reach = 0, len(rows), 0
        self.rules = self.rules._replace(lowest_high=len(rows))
        self.largest = max(self.largest, len(rows))
        self._next_look = self.state.work + _LOOK * len(rows)

    def _note_highest(self) -> None:
        states = self.reached.index.states
        self._highest = np.maximum(self._highest, states[self._noted :].max(axis=0, initial=0))
        self._noted = len(states)
        if self._renewed < 0:
            self._renewed = len(states)

    @cached_property
    def _closure(self) -> Ints | None:
        """All states that can be reached, if they are few and quick to find."""
        if self.reached.doubted:
            return None
        with suppress(InputError):  # a state that the run did not reach may be unsound
            most = min(max(2 * self.largest, _SEARCHED), self.most)
            return reachable(self.chain, self.starts, most, cuts=self.reached.cuts, depth=_DEEPEST)
        return None

    def _expected(self, key: Monomial) -> Floats:
        if key not in self._known:
            cuts = {m: cut.last for m, cut in self.reached.cuts.items() if not cut.alike}
            self._known[key] = self.moments.expected(self.boxes, cuts, key)
        return self._known[key]

    def weight(self, formula: Expression) -> Floats:
        """After the run: by time, the most that a unit of l1 error weighs in the formula's mean."""
        most, states = np.full(len(self.times), np.inf), self.reached.index.states
        if self._renewed or not self.reached.is_closed():
            most = weighed(formula.tree, self.moments.tops, self._expected)
            box = self.boxes.max(axis=0) + 1
            seen = weighed(formula.tree, self.moments.tops, lambda key: box[list(key)].prod())
            if most.max() <= _LOOSE * seen < np.inf or self._closure is None:
                return most
            states = self._closure
        return np.fmin(most, np.abs(values_at(formula, states)).max() * UPWARD)

    def may_lack_variance(self, formula: Expression) -> bool:
        """After the run: whether the formula's variance may be infinite."""
        if not self.moments.may_lack_variance(formula.tree):
            return False
        closed = not self._renewed and self.reached.is_closed()
        states = self.reached.index.states if closed else self._closure
        return states is None or not np.isfinite(values_at(formula, states)).all()

    def _table(self, mode: int) -> Operators:
        if mode not in self.tables:
            held = sum(np.asarray(x).nbytes for table in self.tables.values() for x in table)
            if held > _MOST_TABLE_BYTES:
                self.tables.clear()
            self.reached.work_out(mode, self.live)
            laws = (p.batch.rounding for p in transfers(self.chain, mode).values() if p.batch)
            book = self.reached.book(mode)
            self.tables[mode] = block_operators(book, self.live, self.merge, max(laws, default=0.0))
            self._note_highest()
        return self.tables[mode]

    def snapshot(self) -> tuple[Reached, Ints, Floats]:
        return self.reached, self.live, self.law.copy()

    def moved(self, before: tuple[Reached, Ints, Floats]) -> tuple[float, float]:
        reached, live, law = before
        if reached is not self.reached:  # most of the states have changed
            return math.inf, 0.0
        gap = np.zeros(len(reached.index))
        gap[self.live] = self.law
        gap[live] -= law
        return float(np.abs(gap).sum()), 0.0

    def shrink(self, length: float) -> float:
        return 1.0

    def mistimed(self, times: Floats, exact: bool) -> tuple[Floats, Floats]:
        return self.slips, np.zeros(len(times))

    def _advance(self, mode: int, legs: Legs, leg: int, last: int, origin: float) -> int:
        size, table = len(self.live), self._table(mode)
        last = min(last, leg + max(_BUFFER // size, 1), leg + 4096)
        rows = legs.record[leg:last]
        slots = np.where(rows >= 0, np.cumsum(rows >= 0) - 1, -1)
        laws, records = np.empty((slots.max() + 1, size)), Output.zeros(len(rows))
        own = Legs(legs.end[leg:last], legs.cell[leg:last], slots)
        work = max(3e6, 300.0 * size)
        done, cramped = self._march(table, own, 0, len(rows), self.rules, laws, records, work)
        rows = rows[:done][rows[:done] >= 0]
        if len(rows):
            np.asarray(self.records)[rows] = np.asarray(records)[: len(rows)]
            self._read(mode, rows, laws[: len(rows)])
        time = origin + self.state.time
        self._supervise(time)
        if cramped:
            self._grow(mode, table, time)
        else:
            if self.rules.theta <= self.state.theta < LARGEST_BLOCKS_THETA:  # as `_grow` left it
                self.state.theta = min(2 * self.state.theta, LARGEST_BLOCKS_THETA)
                self.rules = self.rules._replace(theta=self.state.theta)
            if size > _LEAST_GROWTH and self.state.work > self._next_look:
                self._next_look = self.state.work + _LOOK * size
                kept = self._holding(np.abs(self.law), time)
                if kept.mean() < 1 - _EMPTIED:
                    self._lay_out(*self._without(~kept, time))
        return leg + done

    def _read(self, mode: int, rows: Ints, laws: Floats) -> None:
        """Take the readings of some output times, and the error from those being floats."""
        times, sizes = self.times[rows], np.abs(laws)
        slips = TIME_ERROR * times * (times > self.begin)
        rates = slips[:, None] * self.pieces.highest_near(times)
        modes = self.chain.mode_at(np.outer([1 - 4 * TIME_ERROR, 1], times))
        for near in np.unique(modes).tolist():
            own = (modes == near).any(axis=0)
            flows = np.einsum("tn,gn->tg", sizes, self._table(near).outflow)
            self.slips[rows] += 2 * own * (rates * flows).sum(axis=1)
        self.boxes[rows] = self._highest
        if not self.signed:  # then the truth is not negative, so clipping only helps
            np.maximum(laws, 0.0, out=laws)
        states, laws = held_part(self.states, laws)
        for reading in self.readings:
            reading.read(rows, states, laws)
        self.ledger.enter(rows, states, laws)
        for row in np.flatnonzero(rows == len(self.times) - 1):
            self.final = Joint.of(states, laws[row].copy())

    def _holding(self, masses: Floats, time: float) -> Bools:
        """All states but the lightest, whose masses together are too little to spill much."""
        length = min(abs(time - self._dropped), 1 / max(self._fastest, 1e-300))
        powers = masses.view(np.int64) >> 52
        light = np.cumsum(np.bincount(powers, masses)) <= _DROPPED * self.rules.leak * length
        return powers >= min(light.sum(), powers.max())

    def _without(self, dropped: Bools, time: float) -> tuple[Ints, Floats]:
        """The other states and the vector on them. What is dropped counts as an error."""
        mass = float(np.abs(self.law[dropped]).sum()) * (1 + 1e-9)
        self.state.l1_error += mass
        self.state.leaked += mass
        self._dropped = time
        return self.live[~dropped], self.law[~dropped]

    def _ahead(self) -> Floats:
        """Where the mass is, and where the latest terms of the failed step show it going."""
        ahead = np.abs(self.law)
        norm = ahead.sum()
        for row in self.space.order[: self.space.rates.degree.max() + 1]:
            sizes = np.abs(self.space.ring[row, : len(ahead)])
            if (total := sizes.sum()) > 0:
                ahead = np.maximum(ahead, sizes / total * norm)
        return ahead

    def _grow(self, mode: int, table: Operators, time: float) -> None:
        """Lay out more states, for a step that has spilled too much."""
        size, rates = len(self.live), np.abs(self.space.rates.c).sum(axis=1)
        theta = float(np.einsum("g,gn->n", rates, table.outflow).max())
        self._fastest = theta / self.state.length
        rows, law, ahead = self.live, self.law, self._ahead()
        scouts = Scouts(self.reached, self.merge, self.pieces, self.states, law, time)
        self.forecast.glance(time - self.begin, size, partial(scouts.bulk, self.end))
        if time != self._failed:
            held = int((np.abs(law) > 1e-6 * self.tolerance * self.norm).sum())
            kept = self._holding(ahead, time)
            (rows, law), ahead = self._without(~kept, time), ahead[kept]
            spreading = partial(scouts.spreading, self.begin)
            self.forecast.note(time - self.begin, held, len(rows), spreading)
        elif size > _LARGE:
            self.state.theta = max(min(self.state.theta, theta) / 2, 0.25)
            self.rules = self.rules._replace(theta=self.state.theta)
        self._failed = time
        more = min(max(int(_GROWTH * len(rows)), _LEAST_GROWTH), self.most - len(rows))
        speeds = 2 * rates[self.merge.groups] * np.array(self.merge.factors, dtype=float)
        grown = partial(self.reached.grown, mode, rows, ahead, speeds, max(more, size // 20 + 1))
        spill = self.rules.leak * self.state.length
        try:
            wider = grown(spill * (_NARROW if size < _SMALL else _WIDE))
        except LimitError:  # a count may pass its limit only in the margin
            wider = grown(1e-3 * spill / size)
        self._lay_out(wider if len(wider) > len(rows) else grown(0.0), law)

    def _check_work(self, work: float) -> None:
        work *= max(self.forecast.growth / 2, 1.0)
        if work > MAX_WORK:
            raise too_large(
                f"its {len(self.live):,} live states would take about {work:.0e} updates, past the "
                f"limit of {MAX_WORK:.0e}"
            )
