"""The solver's working state: it finds room for the kernels and holds them to the limits."""

import math
from collections.abc import Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np

from ...models.arrays import Floats, difference
from ...models.chain import Chain
from ...models.compiled import Table
from ...models.errors import GuaranteeError, LimitError
from ...models.patterns.batches import Batch
from ...models.progress import progress
from ...models.rates.pieces import Pieces
from .implicit.leaper import Leaper
from .implicit.marks import NO_MARKS
from .march import Cells, Errors, Legs, Output, Rules, State, march
from .operators import SHIFT, Operators, cut_law, operators
from .series import LARGEST_THETA
from .slips import Slips
from .space import ROWS, space_for

MAX_STATES = 4_000_000
MAX_KEPT = 30_000_000  # times by states
MAX_WORK = 1e12  # a unit is one term applied to one state, or one listed jump
MAX_EXPLOSIVE_WORK = 1e9
_MAX_TABLE_CELLS = 100_000_000
_CALL_WORK = 3e7
_WORK_BEFORE_FORECAST = 5e8
_PYTHON_WORK = 1e5  # what a call costs, in the same unit

# Shares of the tolerance. Light tails are cheap to follow, which also keeps the moments sharp.
_STOPPING, _LEAK, _MISFIT, _RESIDUAL = 0.01, 0.002, 0.1, 0.1
_LIGHT_BATCHES, _HEAVY_BATCHES = 0.001, 0.5
# In events at the fastest rate. With fewer, implicit steps are not worth compiling or trying.
_STIFF_RUN, _STIFF_CELL = 2e4, 300.0
_CHEAP_STATES = 5_000
_RESET_STATES = 256


@lru_cache(maxsize=16)
def _tails(laws: tuple[Batch, ...], most: int) -> tuple[Floats, Floats]:
    """Sizes below `most` to choose from, and [law, size] the chance of a larger batch."""
    largest = [law.largest for law in laws if law.largest and law.largest < most]
    sizes = np.union1d(np.geomspace(1, most - 1, 400).round(), largest)
    return sizes, np.array([law.tail(sizes + 1) for law in laws])


def largest_batch(
    laws: Sequence[Batch], counts: Floats, tolerance: float, most: int, cheap: int = _CHEAP_STATES
) -> int:
    """The size past which `counts` batches of each law leak only a share of the tolerance."""
    sizes, tails = _tails(tuple(laws), most)
    leak = counts @ tails
    fits = leak <= tolerance * np.where(sizes < cheap, _LIGHT_BATCHES, _HEAVY_BATCHES)
    if not fits.any():
        raise GuaranteeError(
            f"the batch law's tail is too heavy for a tolerance of {tolerance:g} within the limit "
            f"of {most:,} states; raise the tolerance to {2 * leak[-1] / _HEAVY_BATCHES:.1g}"
        )
    return int(sizes[fits.argmax()])


def _largest_batch(chain: Chain, totals: Floats, tolerance: float, most: int) -> int:
    laws = {(m, law) for mode in chain.modes for m, law in enumerate(map(cut_law, mode)) if law}
    if not laws:
        return 0
    counts = totals[[m for m, _ in laws]]
    size = largest_batch([law for _, law in laws], counts, tolerance, most)
    return size if chain.top is None else min(size, chain.top)


class Integrator:
    """Carries a vector through time. `records` and `probabilities` get a row per output time.

    Errors are to stay within the tolerance over any stretch of time as long as `memory`.
    """

    rules: Rules
    state: State
    leaper: Leaper | None = None
    marks = NO_MARKS

    def __init__(
        self,
        chain: Chain,
        pieces: Pieces,
        law: Floats,
        begin: float,
        times: Floats,
        tolerance: float,
        memory: float = math.inf,
    ) -> None:
        self._prepare(chain, pieces, begin, times, tolerance, memory)
        self.most = min(MAX_STATES, _MAX_TABLE_CELLS // (5 * len(chain.rates) + ROWS + 3))
        totals = np.diff(pieces.integral([begin, self.end])[0], axis=0)[0]
        totals = np.minimum(totals, pieces.high.max(axis=0) * min(memory, self.end))
        self.batch = _largest_batch(chain, totals, tolerance, self.most)
        self.rules = self.rules._replace(lowest_high=self.batch + 1)
        occupied = np.flatnonzero(law) if law.any() else np.zeros(1, np.int64)
        high = max(int(occupied[-1]), self.batch) + 1
        self.state.low, self.state.high = occupied[0], high
        self.probabilities = np.zeros((len(times), 1))
        self._resize(law[:high], high)

    def _prepare(
        self,
        chain: Chain,
        pieces: Pieces,
        begin: float,
        times: Floats,
        tolerance: float,
        memory: float = math.inf,
    ) -> None:
        """All that does not depend on how the states are laid out."""
        pieces.check_cycles(times[-1])
        self.chain, self.tolerance, self.begin, self.end = chain, tolerance, begin, float(times[-1])
        self.pieces, self.modes = pieces, chain.modes_between(pieces.edges)
        slipped = pieces.slipped(self.modes)
        self.cells = Cells(pieces.edges, pieces.coefficients, pieces.error, *slipped)
        rate = tolerance / (min(self.end - begin, memory) or 1.0)
        self.rules = Rules(_STOPPING * rate, _LEAK * rate, _MISFIT * rate, _RESIDUAL * rate, 0, 1)
        self.state = State.zeros(1)[0]
        self.state.theta, self.state.gain = LARGEST_THETA, 1.0
        self.records = Output.zeros(len(times))
        self.earlier_error, self.explosive = 0.0, False

    @property
    def law(self) -> Floats:
        """The vector now, up to its last occupied state."""
        return self.space.law[: self.state.high]

    @property
    def listed(self) -> Floats:
        """The `probabilities`, up to the highest state that any of them occupies."""
        return self.probabilities[:, : max(self.records["states"].max(), 1)]

    def _resize(self, law: Floats, needed: int) -> None:
        if needed > self.most:
            raise LimitError(
                f"the queue reaches past the solver's limit of {self.most:,} states; "
                "shorten the horizon or lower the rates"
            )
        bits = needed.bit_length()  # small tables cost the same whatever their size
        size = max(64, 1 << bits + bits % 2 * (bits < 10)) if needed < 2**16 else int(1.25 * needed)
        size = min(size, self.most, self.most if self.chain.top is None else self.chain.top + 1)
        size = max(size, needed)
        self.space = space_for(size, len(self.chain.rates))
        self.space.law[: len(law)] = law
        self.tables: dict[int, Operators] = {}
        old = self.probabilities
        columns = min(max(size, 2 * old.shape[1]), max(1, MAX_KEPT // len(old)))
        if old.shape[1] < min(size, columns):
            rows, listed = np.flatnonzero(self.records["states"]), self.listed
            self.probabilities = np.zeros((len(old), columns))
            self.probabilities[rows, : listed.shape[1]] = listed[rows]

    def _table(self, mode: int) -> Operators:
        if mode not in self.tables:
            held = sum(table.outflow.size + len(table.jumps) for table in self.tables.values())
            if 8 * held > _MAX_TABLE_CELLS:
                self.tables.clear()
            self.tables[mode] = operators(self.chain.modes[mode], len(self.space.law), self.batch)
        return self.tables[mode]

    def _rules_for(self, table: Operators) -> Rules:
        """The window may leave the lowest states only if every term is a shift."""
        sliding = (table.terms["kind"] == SHIFT).all()
        return self.rules._replace(highest_low=self.most if sliding else 0)

    @property
    def fastest(self) -> float:
        """About the highest rate of events, on the states that have room so far."""
        table = self._table(next(iter(self.tables), int(self.chain.mode_at(self.begin))))
        return float((self.pieces.high.max(axis=0) @ table.outflow).max())

    def _is_stiff(self) -> bool:
        """Whether implicit steps may pay."""
        fastest, cell = self.fastest, np.diff(self.pieces.edges).max()
        return bool(fastest * (self.end - self.begin) > _STIFF_RUN and fastest * cell > _STIFF_CELL)

    def mistimed(self, times: Floats, exact: bool) -> tuple[Floats, Floats]:
        """The l1 and mean errors at the output times, from those being floats."""
        slips = Slips(self.chain, self.pieces, self._table, times, self.begin)
        errors = slips.by_outflow(self.listed, self.records["unlisted"])
        size = len(self.space.law)
        if not self.leaper or errors[0].max() <= _STOPPING * self.tolerance:
            return errors[0], errors[1]
        if exact:
            errors[:, self.pieces.is_sure(times)] = 0.0
        if errors.any() and self.probabilities.shape[1] >= size:
            sharper = slips.by_change(self.probabilities[:, :size], self.space, self.tolerance)
            errors = np.fmin(errors, sharper)
        return errors[0], errors[1]

    def snapshot(self) -> Any:
        """A copy of the vector, for `moved`."""
        return self.law.copy()

    def moved(self, before: Any) -> tuple[float, float]:
        """How far the vector is from a snapshot: in l1, and with each state weighted by n."""
        gap = np.abs(difference(self.law, before))
        return float(gap.sum()), float(gap @ np.arange(len(gap)))

    def shrink(self, length: float) -> float:
        """The factor by which catastrophes, if there are any, draw two laws together in a cycle."""
        chain = self.chain
        finite = chain.top is not None and chain.top <= _RESET_STATES
        last = chain.top if chain.top is not None and finite else _RESET_STATES
        resets = [[pattern.reset_weight(last, finite) for pattern in mode] for mode in chain.modes]
        if self.explosive or not np.any(least := np.min(resets, axis=0)):
            return 1.0
        total, error = self.pieces.integral(length)
        return float(np.exp(-np.maximum(total[0] - error[0], 0.0) @ least))

    def take_errors(self) -> Errors:
        """Return the errors since the last call, and count from zero again."""
        errors, state = copy(self.state), self.state
        state.l1_error, state.mean_error, state.gain, state.feed = 0.0, 0.0, 1.0, 0.0
        self.earlier_error += errors.l1_error
        return errors

    def run(self, legs: Legs, phase: float, origin: float) -> None:
        """March from `phase` through the legs. Model time is `origin` plus the phase."""
        self.state.time = phase
        leg, modes = 0, self.modes[legs.cell]
        for last in [*(np.flatnonzero(modes[1:] != modes[:-1]) + 1).tolist(), len(modes)]:
            while leg < last:
                leg = self._advance(int(modes[leg]), legs, leg, last, origin)

    def _advance(self, mode: int, legs: Legs, leg: int, last: int, origin: float) -> int:
        """Do some of the legs before `last`, or make room for that. Returns the next leg."""
        table = self._table(mode)
        rules = self._rules_for(table)
        self.state.low = min(self.state.low, rules.highest_low)
        outputs, work = (self.probabilities, self.records), _CALL_WORK
        if self.leaper is None and self._is_stiff():
            self.leaper = Leaper()
        plain = last
        if self.leaper:
            plain = self.leaper.plain_until(legs, leg, last, len(self.probabilities))
            work = min(work, self.leaper.due - self.state.work)
        if self.leaper and (plain == leg or work <= 0):
            route = table, self.cells, legs, leg, last, rules
            memory = self.space, self.marks, self.state, outputs
            leg, cramped = self.leaper.advance(route, *memory, _CALL_WORK)
        else:
            before = leg, self.state.time
            leg, cramped = self._march(table, legs, leg, plain, rules, *outputs, work)
            if before == (leg, self.state.time) and not (cramped or self.state.length):
                raise LimitError(
                    f"by t = {origin + self.state.time:.3g} the time between events is past the "
                    "limit of what a float can tell; shorten the horizon or lower the rates"
                )
        self.explosive = self.chain.top is None and any(
            math.isinf(level) and pattern.size_law is None
            for level, pattern in zip(table.terms["level"], self.chain.modes[0], strict=True)
        )
        self._supervise(origin + self.state.time)
        if cramped:
            self._resize(self.law, len(self.space.law) + 1)
        return leg

    def _march(
        self,
        table: Operators,
        legs: Legs,
        leg: int,
        last: int,
        rules: Rules,
        laws: Floats,
        records: Table[Output],
        work: float,
    ) -> tuple[int, bool]:
        memory = self.space, self.state, laws, records
        leg, cramped = march(table, self.cells, legs, leg, last, rules, *memory, work)
        self.state.work += _PYTHON_WORK
        return leg, cramped

    def _check_work(self, work: float) -> None:
        if work > MAX_WORK:
            raise LimitError(
                f"solving would take about {work:.0e} updates of a state, past the limit "
                f"of {MAX_WORK:.0e}; shorten the horizon or lower the rates"
            )

    def _share(self, time: float) -> float:
        """How much of the run is done."""
        return (time - self.begin) / (self.end - self.begin) if self.end > self.begin else 1.0

    def _supervise(self, time: float) -> None:
        work, share = self.state.work, max(self._share(time), 1e-30)
        if work > _CALL_WORK:
            progress("Solving", share, 1.0)
        error = self.earlier_error + self.state.l1_error
        if self.explosive and (work > MAX_EXPLOSIVE_WORK or not error <= self.tolerance):
            raise GuaranteeError(
                f"the chain may be explosive: its upward drift grows faster than n, and by "
                f"t = {time:.3g} it outruns the solver's limit of work; shorten the horizon or "
                "cap the weights"
            )
        if work > _WORK_BEFORE_FORECAST:
            self._check_work(work / share)
        self._watch(error, share)

    def _watch(self, error: float, share: float) -> None:
        """Give up as soon as the errors so far pass the tolerance.

        While long steps make it cheap, go on: the end tells better which tolerance would do.
        """
        if not (self.leaper and self.leaper.pace.taken > 10 and self.state.work < 3 * _CALL_WORK):
            self.check(error, share)

    def check(self, error: float, share: float = 1.0) -> None:
        """Raise GuaranteeError if `error`, made in a `share` of the run, passes the tolerance."""
        if not error <= self.tolerance:
            leak, needed = self.state.leaked > error / 2, 3 * error / share
            remedy = f"raise it to about {needed:.0e} or " if needed < 1 else ""
            raise GuaranteeError(
                f"a tolerance of {self.tolerance:g} is past the limit that "
                f"{'truncation' if leak else 'rounding'} sets for these rates and this horizon; "
                f"{remedy}shorten the horizon"
            )
