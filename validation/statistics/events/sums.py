"""SimPy's paths with their events, reduced to the sums that `comparison.py` tests."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ....models.arrays import Bools, Floats, Ints, runs
from ....models.scenarios.scenario import Scenario
from ....sim.stories import kinds
from ....sim.stories.history import NO_EVENT, UNNAMED, History
from .compensators import PARTS, Changes, Compensator, View, blur_of, state_parts
from .landings import Landings, patterns_by_term

_TAILS = 0.5 ** np.arange(5, 13)
QUANTILES = np.r_[_TAILS[::-1], np.arange(1, 16) / 16, 1 - _TAILS]
MAX_RISE = 2**17  # above the start; weights are listed state by state, so higher stays are untested
# A path's sums are rounded to multiples of this, which floats add exactly, in any order, up to
# 2^29 events.
GRAIN = 2.0**-24
_COARSE_GRAIN = 2.0**-12  # for products, which are larger and serve only to estimate power


class Stray(NamedTuple):
    """A change of state that the chain cannot make. `cause` is empty if it has no rate's name."""

    path: int
    time: float
    cause: str
    source: int | tuple[int, ...]
    target: int | tuple[int, ...]


@dataclass(eq=False)
class EventSums:
    """All that is kept of the events of some paths. Add two to join them.

    `counts` and their compensators, `expected`, are [term, view, part]. Any sum of the latter over
    parts is within `errors[term, view]` of the truth. Of the `ranked[term]` jumps that had a choice
    of targets, `under[term, k]` landed in the lowest QUANTILES[k] of their law; a target that
    straddles the quantile counts in proportion. `feedback[term]` is the sum over paths of the
    compensator times the surplus of events of the term's rate.
    """

    paths: int
    counts: Ints
    expected: Floats
    errors: Floats
    ranked: Ints
    under: Floats
    feedback: Floats
    untested: int = 0  # stays above MAX_RISE
    strays: int = 0
    first_stray: Stray | None = None
    periods: tuple[float | None, ...] = ()  # of each term's View.PHASE

    def __add__(self, other: "EventSums") -> "EventSums":
        names = [item.name for item in fields(self) if item.name not in ("first_stray", "periods")]
        sums = {name: getattr(self, name) + getattr(other, name) for name in names}
        first = min(filter(None, (self.first_stray, other.first_stray)), default=None)
        return EventSums(**sums, first_stray=first, periods=self.periods)


class _Stays(NamedTuple):
    """A History in which no stay spans a change of mode, and whose causes are terms.

    With several counts, a state is a row of them.
    """

    path: Ints
    state: Ints
    end: Floats
    term: Ints
    mode: Ints
    target: Ints  # the next row's state
    tested: Bools


def _grained(values: Floats, grain: float = GRAIN) -> Floats:
    return np.rint(values / grain) * grain


def _totals(states: Ints) -> Ints:
    return states if states.ndim == 1 else np.asarray(states.sum(axis=1))


def _differ(states: Ints, others: Ints) -> Bools:
    return np.asarray((states != others).reshape(len(states), -1).any(axis=1))


def _plain(state: Ints) -> int | tuple[int, ...]:
    return tuple(state.tolist()) if state.ndim else int(state)


def shows_its_state(scenario: Scenario) -> bool:
    """Whether SimPy's events can be held against the chain: they must tell its state and jumps."""
    chain = scenario.chain
    batches = chain.several and any(pattern.size_law for pattern in chain.modes[0])
    return not (chain.hidden or batches or scenario.queue.stand_ins())


class EventJob:
    """A job for `Run.spread`: the SimPy states of some paths, and their EventSums.

    The states are [path, time], or of several counts [count, path, time]. The sums come out the
    same however paths are divided. The scenario must be one that `shows_its_state`.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        chain, horizon = scenario.chain, scenario.horizon
        self._pieces = pieces = chain.pieces(horizon)
        self._compensators = [Compensator(scenario, pieces, k) for k in range(len(chain.rates))]
        self._patterns = patterns_by_term(chain)
        self._shifts = np.r_[chain.schedule.breaks(horizon), horizon]
        self._modes = chain.modes_between(np.r_[0.0, self._shifts])

    def __call__(self, _: int, paths: range) -> tuple[Ints, EventSums]:
        total = self._empty(0)

        def report(history: History) -> None:
            nonlocal total
            total += self.sums(history)

        states = kinds.run_paths(self._scenario, self._seed, paths.start, len(paths), report)[0]
        return (states if self._scenario.chain.several else states[0]), total

    def _empty(self, paths: int) -> EventSums:
        terms = len(self._compensators)
        return EventSums(
            paths,
            counts=np.zeros((terms, len(View), PARTS), np.int64),
            expected=np.zeros((terms, len(View), PARTS)),
            errors=np.zeros((terms, len(View))),
            ranked=np.zeros(terms, np.int64),
            under=np.zeros((terms, len(QUANTILES))),
            feedback=np.zeros(terms),
            periods=tuple(compensator.period for compensator in self._compensators),
        )

    def sums(self, history: History) -> EventSums:
        """Hold a history against the chain."""
        stays, sums = self._stays(history), self._empty(int(history.path[-1]) + 1)
        self._draw_terms(stays, history.first)
        self._add_feedback(sums, stays, self._add_compensators(sums, stays))
        sums.untested = int((_totals(stays.state) > self._scenario.start + MAX_RISE).sum())
        strays = [np.flatnonzero(stays.term == UNNAMED)]
        for term, compensator in enumerate(self._compensators):
            rows = np.flatnonzero(stays.term == term)
            sums.counts[term] = compensator.counted(stays.end[rows], _totals(stays.state[rows]))
            strays.append(self._add_landings(sums, stays, term, rows))
        self._add_strays(sums, stays, np.concatenate(strays), history.first)
        return sums

    def _stays(self, history: History) -> _Stays:
        chain, path, end = self._scenario.chain, history.path, history.end
        state = history.counts.T if chain.several else history.state
        # Unless the story's rates are the chain's terms, a shared name need not mean the same.
        alike = set(history.rates) == set(chain.names)
        terms = [chain.names.index(name) if alike else UNNAMED for name in history.rates]
        term = np.array([*terms, NO_EVENT, UNNAMED])[history.cause]  # those two are -2 and -1
        shift = np.searchsorted(self._shifts[:-1], end)
        if len(self._shifts) > 1:
            begins = np.r_[0, np.where(term == NO_EVENT, 0, shift)[:-1]]
            row, place = runs(shift - begins + 1)
            path, state, term, end = path[row], state[row], term[row], end[row]
            shift, cut = begins[row] + place, np.flatnonzero(place[1:])
            term[cut], end[cut] = NO_EVENT, self._shifts[shift[cut]]
        highest = min(self._scenario.start + MAX_RISE, np.inf if chain.top is None else chain.top)
        target, total = np.roll(state, -1, axis=0), _totals(state)
        tested = (total >= 0) & (total <= highest)
        term[~_differ(target, state) | ~tested] = NO_EVENT
        return _Stays(path, state, end, term, self._modes[shift], target, tested)

    def _landings(self, stays: _Stays, term: int, rows: Ints) -> Landings:
        jumps = stays.mode[rows], stays.state[rows], stays.target[rows]
        return self._patterns[term].landings(*jumps)

    def _placed(self, times: Floats) -> tuple[Ints, Floats]:
        period = self._pieces.period
        return self._pieces.placed(times - np.floor(times / period) * period if period else times)

    def _draw_terms(self, stays: _Stays, first: int) -> None:
        """Give each unnamed event to a term that could make it, by lot in proportion to its rate.

        The chain's own events then have the law that they would have if they had been named.
        """
        rows = np.flatnonzero(stays.term == UNNAMED)
        if not len(rows):
            return
        rates = np.maximum(self._pieces.at(*self._placed(stays.end[rows])), 1e-150).T
        flows = [rate * self._landings(stays, k, rows).weight for k, rate in enumerate(rates)]
        sums = np.cumsum(flows, axis=0)
        lots = [
            np.random.default_rng([self._seed, first + int(path)]).random(count)
            for path, count in zip(*np.unique(stays.path[rows], return_counts=True), strict=True)
        ]
        drawn = (sums <= np.concatenate(lots) * sums[-1]).sum(axis=0)
        stays.term[rows] = np.where(drawn < len(sums), drawn, UNNAMED)

    def _add_compensators(self, sums: EventSums, stays: _Stays) -> Floats:
        """Also returns the whole compensators [term, path]."""
        totals = np.empty((len(self._compensators), sums.paths))
        states = stays.state.copy()
        states[~stays.tested] = self._scenario.origin if states.ndim > 1 else 0
        goes_on = np.r_[stays.path[1:] == stays.path[:-1], False]
        part = state_parts(_totals(states))
        next_part = np.roll(part, -1)
        for term, compensator in enumerate(self._compensators):
            weight = self._patterns[term].outflow(stays.mode, states) * stays.tested
            after = np.roll(weight, -1) * goes_on
            rows = np.flatnonzero((weight != after) | ((part != next_part) & (weight > 0)))
            when, parts = (stays.path[rows], stays.end[rows]), (part[rows], next_part[rows])
            changes = Changes(sums.paths, *when, weight[rows], after[rows], *parts)
            expected, errors = compensator.along(changes)
            expected = _grained(expected)
            sums.expected[term], totals[term] = expected.sum(axis=0), expected[:, View.TIME].sum(1)
            sums.errors[term] = (_grained(errors) + PARTS * GRAIN).sum(axis=0)
        return totals

    def _add_feedback(self, sums: EventSums, stays: _Stays, totals: Floats) -> None:
        events = np.flatnonzero(stays.term >= 0)
        places = stays.term[events] * sums.paths + stays.path[events]
        surplus = np.bincount(places, minlength=totals.size).reshape(totals.shape) - totals
        for terms in self._scenario.chain.terms_by_rate.values():
            products = totals[terms] * surplus[terms].sum(axis=0)
            sums.feedback[terms] = _grained(products, _COARSE_GRAIN).sum(axis=1)

    def _add_landings(self, sums: EventSums, stays: _Stays, term: int, rows: Ints) -> Ints:
        """Rank a term's events among their targets, and return those that it cannot make."""
        found = self._landings(stays, term, rows)
        choice = np.flatnonzero((found.chance > 0) & (found.chance < 1))
        choice = choice[self._is_clear(stays.end[rows[choice]])]
        pairs = found.below[choice] + 1j * found.chance[choice]
        spans, counts = np.unique(pairs, return_counts=True)
        with np.errstate(over="ignore"):
            shares = np.clip((QUANTILES - spans.real[:, None]) / spans.imag[:, None], 0, 1)
        sums.ranked[term], sums.under[term] = len(choice), counts @ _grained(shares)
        possible, running = found.weight > 0, self._pieces.high[:, term] > 0
        if self._scenario.chain.rates[term].guaranteed and not running.all():
            possible &= running[self._placed(stays.end[rows])[0]]
        return rows[~possible]

    def _is_clear(self, times: Floats) -> Bools:
        """Whether each time is so far from any step or shift that rounding has not crossed one."""
        cells, x = self._placed(times)
        return (1 - np.abs(x)) * np.diff(self._pieces.edges)[cells] / 2 > blur_of(self._scenario)

    def _add_strays(self, sums: EventSums, stays: _Stays, rows: Ints, first: int) -> None:
        """Count the impossible events, and the paths that left their start without any event."""
        rows = rows[self._is_clear(stays.end[rows])]
        start = np.reshape(self._scenario.origin, stays.state.shape[1:])
        openings = stays.state[np.searchsorted(stays.path, np.arange(sums.paths))]
        moved = np.flatnonzero(_differ(openings, start))
        strays = [
            Stray(first + int(k), 0.0, "", _plain(start), _plain(openings[k])) for k in moved[:1]
        ]
        for row in np.sort(rows)[:1]:
            path, time = first + int(stays.path[row]), float(stays.end[row])
            cause = self._scenario.chain.names[stays.term[row]] if stays.term[row] >= 0 else ""
            strays.append(
                Stray(path, time, cause, _plain(stays.state[row]), _plain(stays.target[row]))
            )
        sums.strays, sums.first_stray = len(rows) + len(moved), min(strays, default=None)
