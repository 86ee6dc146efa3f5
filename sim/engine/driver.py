"""The compiled engine: exact paths of any chain, and the limits on their length."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NoReturn

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.compiled import Table
from ...models.errors import InputError, LimitError, located
from ...models.patterns import Pattern, Transfer
from ...models.patterns.pattern import Masked
from ...models.patterns.transfers import named
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from ..readings import Readings
from ..tally import Tally, check_entries
from .answers import with_answers
from .jumps import MAX_STATE, Layout, formulas_of, layout_of
from .lanes import Spare, Work, advance, begin
from .machine import bound_to_types
from .outputs import Counter, Outputs, Stay, outputs_at, paint
from .rows import MAX_TOTAL_RATE, RUNAWAY, UNANSWERED, UNLISTED, Cache, new_cache
from .streams import key_of
from .timetable import Survey, Timetable
from .vectors import LANES

MAX_STEPS = 10**9  # candidates on one path
_JUDGED_AFTER = 2**21  # a burst at the start says little of the rest of a path
SLICE = 2**21  # effort between returns to Python
_PILOT_PATHS, _PILOT_TIMES, _TYPICAL_STATES = 32, 16, 16
_HIGHEST_TYPICAL = 2**20

_own = threading.local()


def _refuse(chain: Chain, cache: Cache) -> NoReturn:
    ledger = cache.ledger[0]
    state, term = cache.faulty[: len(chain.counts)], int(ledger.term)
    if ledger.fault == RUNAWAY:
        place = int(cache.faulty[:-1].argmax())
        past = cache.faulty[place] > MAX_STATE
        if past and chain.several and place >= len(chain.shown):
            raise LimitError(
                f"a path's '{chain.counts[place]}', in which the chain notes who is blocked, "
                f"passed the limit of {MAX_STATE:.0e}; use the engine simpy"
            )
        what = f"count '{chain.counts[place]}'" if chain.several else "state"
        what, limit = (what, MAX_STATE) if past else ("rate", MAX_TOTAL_RATE)
        raise LimitError(
            f"a path's {what} passed the limit of {limit:.0e}: the chain explodes, or its "
            "batches are too heavy to simulate; shorten the horizon or tame them"
        )
    with located(chain.names[term]):
        pattern = chain.modes[ledger.mode][term]
        if isinstance(pattern, Transfer):  # the patterns word their faults
            pattern.table(state[None], int(cache.faulty[-1]))
        elif state[0] <= 4 * _HIGHEST_TYPICAL:
            pattern.outflow(int(state[0]) + 1)
        raise InputError(
            f"a path reached {named(chain.counts, state)}, where the weight is not a finite number "
            "of 0 or more or the target is not a state; correct the jump"
        )


class Workspace:
    """A thread's cache, and the layout as far as its paths have needed it."""

    def __init__(self, engine: "Engine") -> None:
        self.engine, self.layout = engine, engine.layout
        self.cache = new_cache(engine.layout, len(engine.starts))
        self.ledger = self.cache.ledger[0]

    def _answer(self, mode: int, term: int, held: Ints) -> None:
        chain, layout = self.engine.chain, self.layout
        formulas = [formula for _, formula in formulas_of(chain.modes[mode][term])]
        first, state = int(layout.rules[mode][term].formula), self.cache.faulty
        state, held = state[: layout.programs.reads.shape[1]], held.reshape(-1, len(chain.counts))
        with located(chain.names[term]):
            programs = with_answers(layout.programs, first, formulas, state, held)
        self.layout = layout._replace(programs=programs)

    def call(self, kernel: Callable[[Cache, Layout], None], held: Callable[[], Ints]) -> None:
        """Run a kernel, and again with a longer layout whenever it stops for want of one.

        `held` gives the states that it stopped in. Raises InputError at a fault of the chain.
        """
        ledger = self.ledger
        ledger.effort = 0
        while True:
            kernel(self.cache, self.layout)
            if not ledger.fault:
                return
            if ledger.fault == UNLISTED:
                longer = layout_of(self.engine.chain, int(held().max()))
                self.layout = longer._replace(programs=self.layout.programs)
            elif ledger.fault == UNANSWERED:
                self._answer(int(ledger.mode), int(ledger.term), held())
            else:
                _refuse(self.engine.chain, self.cache)
            ledger.used, ledger.fault = len(self.cache.rows), 0  # a full cache is made anew


class _Lanes(Workspace):
    """A workspace for whole paths."""

    def __init__(self, engine: "Engine") -> None:
        super().__init__(engine)
        self.work, self.spare = Work.zeros(1)[0], Spare.of(engine.starts)
        self._advance: Callable[..., None] | None = None

    def states(self) -> Ints:
        """The states [lane, place] of the paths under way."""
        return self.cache.states[self.work.row[self.work.row > 0]]

    def advance(self, outputs: Outputs) -> None:
        """Do one slice of work."""
        work, spare, timetable = self.work, self.spare, self.engine.timetable
        released, work.logged = self.engine.released or None, 0

        def kernel(cache: Cache, layout: Layout) -> None:
            arguments = work, spare, cache, layout, timetable, outputs, released, SLICE
            self._advance = self._advance or bound_to_types(advance, arguments)
            self._advance(*arguments)

        self.call(kernel, self.states)


@dataclass(frozen=True, eq=False)
class Engine:
    """A chain laid out for the kernel. A path depends only on this, its seed and its number.

    `starts` has the start of each of several counts, or of each copy of a pair. If `released`, the
    paths are those that release 1.0 drew.
    """

    chain: Chain = field(repr=False)
    starts: tuple[int, ...]
    layout: Layout = field(repr=False)
    timetable: Timetable = field(repr=False)
    released: bool = False

    def slices(
        self, times: Floats, paths: range, seed: int, width: int = 1
    ) -> Iterator[tuple[Work, Table[Stay], Ints]]:
        """Run the paths. After each short stretch of work, show the lanes and the new stays.

        With those come the first `width` numbers of their states, as [place, stay].
        """
        space: _Lanes | None = getattr(_own, "space", None)
        # After a fault, the next run would find the faulty row ready, and use it.
        if space is None or space.engine is not self or space.ledger.fault:
            space = _own.space = _Lanes(self)
        work, outputs = space.work, outputs_at(times, width)
        begin(work, key_of(seed), paths, outputs)
        while work.alive:
            space.advance(outputs)
            states = np.ascontiguousarray(outputs.states[: work.logged].T)
            yield work, outputs.log[: work.logged], states

    def run(
        self,
        times: Floats,
        paths: range,
        seed: int,
        width: int,
        read: Callable[[Table[Stay], Ints], None],
    ) -> int:
        """Hand the stays of the paths to `read`, some at a time, and return the changes of state.

        Raises LimitError as soon as a long path's pace shows that it would pass MAX_STEPS.
        """
        events, rounds, clock = 0, 0, np.zeros(LANES)
        for work, stays, states in self.slices(times, paths, seed, width):
            read(stays, states)
            progress("Simulating", work.begun - int(np.count_nonzero(work.row)), len(paths))
            if work.rounds > _JUDGED_AFTER:
                steps = steps_needed(work, rounds, clock, float(times[-1]))
                long = (work.rounds - work.born > _JUDGED_AFTER) & (steps > MAX_STEPS)
                if long.any():
                    raise LimitError(
                        f"at its pace near t = {work.time[long][0]:.6g}, a path would pass the "
                        f"limit of {MAX_STEPS:.0e} events: the rates are too high for the horizon, "
                        "or the chain explodes; lower them or shorten it"
                    )
            events, rounds, clock = int(work.events), int(work.rounds), work.time.copy()
        return events

    def paths(self, times: Floats, paths: range, seed: int, copies: int = 1) -> Ints:
        """The states [shown count, path, time], or for two `copies` [copy, path, time]."""
        width = copies * len(self.chain.shown)
        painted = np.empty((width, len(paths), len(times)), dtype=np.int64)

        def read(stays: Table[Stay], states: Ints) -> None:
            for own, canvas in zip(states, painted, strict=True):
                paint(stays, own, canvas)

        self.run(times, paths, seed, width, read)
        return painted

    def tally(self, times: Floats, paths: range, seed: int, readings: Readings) -> Tally:
        """The same paths, counted."""
        counters = [Counter(times, len(readings)) for _ in range(len(readings))]

        def read(stays: Table[Stay], states: Ints) -> None:
            for counter, values in zip(counters, readings.at(states), strict=True):
                counter.add(stays, values)
            check_entries(sum(counter.entries for counter in counters))

        events = self.run(times, paths, seed, len(self.chain.shown), read)
        return readings.joined([counter.tally() for counter in counters], events)


def steps_needed(work: Work, rounds: int, clock: Floats, horizon: float) -> Floats:
    """Each lane's candidates in all, at its pace since the round `rounds`, when it read `clock`."""
    pace = (work.rounds - rounds) / np.maximum(work.time - clock, 1e-100)
    steps = work.rounds - work.born + pace * (horizon - work.time)
    return np.where(work.row > 0, steps, 0.0)


def _rough_weights(pattern: Pattern, states: Ints) -> Floats:
    if isinstance(pattern, Transfer):
        return np.fmax(pattern.weight.at_states(states), 0.0)
    if isinstance(pattern, Masked):
        return _rough_weights(pattern.pattern, states) * pattern.running.at_states(states)
    return pattern.outflow(states.max() + 1)[states[:, 0]]


def _weights(chain: Chain, states: Ints) -> Floats:
    """Roughly the weights [state, term] of `states[state, count]`, which need not be reachable."""
    states = np.minimum(states, _HIGHEST_TYPICAL)
    with np.errstate(all="ignore"):
        try:
            table = [_rough_weights(pattern, states) for pattern in chain.modes[-1]]
        except InputError:  # at a state that paths may never reach; the kernel will tell
            return np.ones((1, len(chain.rates)))
    return np.minimum(np.nan_to_num(np.transpose(table)), 1e100)


def _build(chain: Chain, horizon: float, starts: tuple[int, ...], released: bool = False) -> Engine:
    """A short pilot run, the same for every seed, shows which states the spans should suit."""
    survey, layout = Survey(chain, horizon, released), layout_of(chain, max(starts))
    width = len(chain.counts)
    seen = np.array([starts[:width], starts[-width:]]) + np.c_[[0, 1]]
    engine = Engine(chain, starts, layout, survey.timetable(_weights(chain, seen)), released)
    if chain.period == 0:
        return engine
    # Times at golden-ratio steps fall on no one phase of a period.
    times = np.r_[np.sort(np.arange(1, _PILOT_TIMES) * 0.618034 % 1), 1.0] * horizon
    try:
        _, stays, logged = next(engine.slices(times, range(_PILOT_PATHS), 0, width))
    except InputError:
        return engine
    unfinished = _own.space.states()[:, :width]
    states = np.r_[np.repeat(logged.T, stays["last"] - stays["first"], axis=0), unfinished]
    groups = np.array_split(states[np.argsort(states.sum(axis=1), kind="stable")], _TYPICAL_STATES)
    # A mean of several counts need not be a state: a stage may hold more than its station.
    middles = [part[len(part) // 2] if chain.several else part.mean(axis=0) for part in groups]
    typical = _weights(chain, np.ceil(middles).astype(np.int64))
    return Engine(chain, starts, layout, survey.timetable(typical), released)


_remembered = lru_cache(maxsize=4)(_build)


def engine_of(
    chain: Chain, horizon: float, starts: tuple[int, ...], released: bool = False
) -> Engine:
    """The engine of a chain, from the starts of its counts, or of a pair."""
    # A Python function may answer differently next time, so its engine is never kept.
    return (_remembered if chain.guaranteed else _build)(chain, horizon, starts, released)


def engine_for(scenario: Scenario, chain: Chain | None = None, released: bool = False) -> Engine:
    """The engine of a scenario's own paths. `chain` stands in for the queue's."""
    chain = chain or scenario.chain
    return engine_of(
        chain, scenario.horizon, scenario.origin * (1 if chain.several else 2), released
    )
