"""Whether SimPy's events come at the chain's rates, and land where its patterns say.

`sums.py` has the job that runs the paths. Every test averages the capitals of some bets
(`count_bets.py`) with weights that are fixed in advance, and the reciprocal is its p-value.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....models.arrays import Floats
from ....models.chain import Chain
from ....models.patterns.transfers import named
from ....models.scenarios.scenario import Scenario
from .compensators import LEAST_STATES, PARTS, View
from .count_bets import error_caught, log_capitals, log_share_capitals
from .landings import patterns_by_term
from .sums import GRAIN, MAX_RISE, QUANTILES, EventSums

_SHARES = {
    "event counts": 0.7,
    "events by time": 0.06,
    "events by phase": 0.08,
    "events by state": 0.08,
    "jump sizes": 0.08,
    "impossible jump": 0.0,  # a correct story never fails it
}

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 20)  # of the windows of parts that are bet on


class EventFinding(NamedTuple):
    """One test. `text` describes the largest departure, if the test failed."""

    test: str
    p_value: float
    level: float
    passed: bool
    text: str


@dataclass(frozen=True)
class EventCheck:
    """The outcome of all tests of events. A correct story fails with chance at most `alpha`.

    `rate_errors` has, for each rate, the lasting relative error in either direction that would be
    caught on 95% of seeds. It is ready to quote, and inf where no error below 100% would be.
    """

    alpha: float
    paths: int
    events: int
    findings: tuple[EventFinding, ...]
    diagnosis: str
    rate_errors: Mapping[str, float]
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(finding.passed for finding in self.findings)

    @property
    def p_value(self) -> float:
        """The least alpha at which the events would fail."""
        scaled = (f.p_value / f.level * self.alpha for f in self.findings if f.level)
        return min(1.0, *scaled) if all(f.p_value for f in self.findings) else 0.0


class _Subject(NamedTuple):
    """Terms whose events are counted together, with their share of a test's stake."""

    name: str
    terms: list[int]
    share: float
    is_rate: bool


class _Bet(NamedTuple):
    """The log capital of a subject's bets, with its share of the stake; and the best in words."""

    capital: float
    describe: Callable[[], str]


def _subjects(chain: Chain) -> list[_Subject]:
    """Each rate. A custom jump may have several terms, which are tested together and apart."""
    rates, subjects = chain.terms_by_rate, []
    for rate, terms in rates.items():
        share = 1 / len(rates) / min(len(terms), 2)
        subjects.append(_Subject(rate, terms, share, True))
        for part, term in enumerate(terms if len(terms) > 1 else [], 1):
            name = chain.names[term] if chain.several else rate
            name = f"{rate}, part {part}" if name == rate else name
            subjects.append(_Subject(name, [term], share / len(terms), False))
    return subjects


def _windows(view: View | None) -> tuple[list[tuple[int, int]], Floats]:
    """The first part and the width of each window, and whether it holds each part."""
    spans = [(first, width) for width in _WIDTHS for first in range(PARTS)]
    if view is None:
        spans = [(0, PARTS)]
    elif view != View.PHASE:
        spans = list(dict.fromkeys((first, min(width, PARTS - first)) for first, width in spans))
    firsts, widths = np.array(spans).T
    return spans, ((np.arange(PARTS) - firsts[:, None]) % PARTS < widths[:, None]).astype(float)


def _place(view: View | None, first: int, width: int, length: float, n: str) -> str:
    """A window in words. `length` is the time that the view divides, and `n` what is counted."""
    end = first + width
    if view is None:
        return ""
    if view == View.STATE:
        if end == PARTS:
            return f" at {n} = {LEAST_STATES[first]:,} and above"
        low, high = LEAST_STATES[first], LEAST_STATES[end] - 1
        return f" at {n} = {low:,}" + (f" to {high:,}" if high > low else "")
    begins, ends = (length * part / PARTS for part in (first, (end - 1) % PARTS + 1))
    each = f" in each period of {length:g}" if view == View.PHASE else ""
    return f" from t = {begins:.3g} to {ends:.3g}{each}"


def _several(count: float, thing: str) -> str:
    return f"{count:,.0f} {thing}{'' if count == 1 else 's'}"


def _departure(name: str, place: str, count: float, expected: float) -> str:
    size = "far"
    if count < 10 * expected:
        size = f"about {100 * float(f'{abs(count / expected - 1):.2g}'):g}%"
    called = f"{expected:,.0f}" if expected >= 10 else f"{max(expected, 0.0):.2g}"
    return (
        f"the {name} rate is {size} too {'high' if count > expected else 'low'}{place} "
        f"({_several(count, 'event')} against {called} expected)"
    )


def _count_bets(scenario: Scenario, sums: EventSums, view: View | None) -> Iterator[_Bet]:
    """Bets on the events in windows of a view, or without one on all events."""
    spans, windows = _windows(view)
    for name, terms, share, _ in _subjects(scenario.chain):
        period = sums.periods[terms[0]]
        if view == View.PHASE and (not period or any(sums.periods[k] != period for k in terms)):
            continue
        own = terms, view or View.TIME
        counts, expected = (windows @ x[own].sum(axis=0) for x in (sums.counts, sums.expected))
        capitals = log_capitals(counts, expected, sums.errors[own].sum())
        best = int(capitals.argmax())
        length = (view == View.PHASE and period) or scenario.horizon
        place = _place(view, *spans[best], length, "total" if scenario.chain.several else "n")
        describe = partial(_departure, name, place, counts[best], expected[best])
        yield _Bet(logsumexp(capitals) + math.log(share / len(spans)), describe)


def _wrong_sizes(name: str, share: float, quantile: float) -> str:
    side, seen, due = "lowest", share, quantile
    if quantile > 0.5:
        side, seen, due = "highest", 1 - share, 1 - quantile
    return (
        f"the {name} jumps land too {'low' if share > quantile else 'high'} "
        f"({100 * seen:.3g}% are in what should be the {side} {100 * due:.3g}% of their law)"
    )


def _size_bets(scenario: Scenario, sums: EventSums) -> Iterator[_Bet]:
    """Bets on the ranks of the targets, for each term that has a choice of them."""
    chain = scenario.chain
    terms = [term for term, patterns in enumerate(patterns_by_term(chain)) if patterns.has_choice]
    for term in terms:
        count, under = sums.ranked[term], sums.under[term]
        capitals = log_share_capitals(under, count, QUANTILES, GRAIN)
        best = int(capitals.argmax())
        share = under[best] / max(count, 1)
        describe = partial(_wrong_sizes, chain.names[term], share, QUANTILES[best])
        yield _Bet(logsumexp(capitals) - math.log(len(terms) * len(QUANTILES)), describe)


def _stray_bets(chain: Chain, sums: EventSums) -> Iterator[_Bet]:
    if sums.first_stray is not None:
        path, time, cause, source, target = sums.first_stray
        what = f"{cause} takes path {path + 1:,}" if cause else f"path {path + 1:,} goes"
        when = f"at t = {time:g}" if time else "before its first event"
        more = f" ({sums.strays:,} such jumps)" if sums.strays > 1 else ""
        if isinstance(source, tuple) and isinstance(target, tuple):
            jump = f"{named(chain.counts, source)} to {named(chain.counts, target)}"
        else:
            jump = f"n = {source:,} to {target:,}"
        text = f"{what} from {jump} {when}, which the chain cannot do{more}"
        yield _Bet(math.inf, lambda: text)


def _rate_errors(chain: Chain, sums: EventSums, level: float) -> Iterator[tuple[str, float]]:
    """A wrong rate also moves the states, and so its own compensator A.

    The score of a factor on the rate is the surplus of events, so dA / dlog(factor) is the
    covariance of the two. Over few paths that is noisy, which more often raises the quote.
    """
    for name, terms, share, is_rate in _subjects(chain):
        own = terms, View.TIME
        count, expected, error = (x[own].sum() for x in (sums.counts, sums.expected, sums.errors))
        if is_rate:
            slope = sums.feedback[terms].sum() - expected * (count - expected) / sums.paths
            slope *= sums.paths / max(sums.paths - 1, 1)
            yield name, error_caught(expected, slope, error, level * share)


def compare_events(scenario: Scenario, sums: EventSums, alpha: float) -> EventCheck:
    """Test the sums that an `EventJob` of the scenario gave."""
    tests = {
        "event counts": _count_bets(scenario, sums, None),
        "events by time": _count_bets(scenario, sums, View.TIME),
        "events by phase": _count_bets(scenario, sums, View.PHASE),
        "events by state": _count_bets(scenario, sums, View.STATE),
        "jump sizes": _size_bets(scenario, sums),
        "impossible jump": _stray_bets(scenario.chain, sums),
    }
    findings, failures = [], []
    for test, each in tests.items():
        bets, level = list(each), alpha * _SHARES[test]
        capital = float(logsumexp([-math.inf, *(bet.capital for bet in bets)]))
        p_value = math.exp(-max(capital, 0.0))
        text = "" if p_value > level else max(bets, key=lambda bet: bet.capital).describe()
        findings.append(EventFinding(test, p_value, level, p_value > level, text))
        failures += [(capital + math.log(_SHARES[test] or 1), text)] if text else []
    events = int(sums.counts[:, View.TIME].sum())
    scope = f"{_several(events, 'event')} of {_several(sums.paths, 'path')}, at alpha = {alpha:g}"
    diagnosis = f"No disagreement with the chain in {scope}."
    if failures:
        diagnosis = f"Disagreement with the chain in {scope}: {max(failures)[1]}."
    notes = []
    if not scenario.chain.guaranteed:
        notes.append("The tests of events rest on estimated integrals of the Python rates.")
    if sums.untested:
        notes.append(f"Events from states above {scenario.start + MAX_RISE:,} were not tested.")
    errors = dict(_rate_errors(scenario.chain, sums, alpha * _SHARES["event counts"]))
    return EventCheck(alpha, sums.paths, events, tuple(findings), diagnosis, errors, tuple(notes))
