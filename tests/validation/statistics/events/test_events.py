"""SimPy's events against the chain: the sums by quadrature, the level, and faults of each kind."""

import math
import pickle
from dataclasses import dataclass, fields, replace
from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np
import pytest
from own_patterns import Bursts, Survivors
from scipy import stats

import queuebounds as qb
from queuebounds.models.chain import Chain
from queuebounds.models.queue import Queue
from queuebounds.models.queues.kinds import as_queue
from queuebounds.models.rates.forms import Function, Rate, as_rate
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.sim.stories import history, kinds
from queuebounds.sim.stories.catastrophe import CatastropheStory
from queuebounds.sim.stories.multiserver import MultiserverStory
from queuebounds.sim.stories.story import LOST
from queuebounds.validation.statistics.events.comparison import compare_events
from queuebounds.validation.statistics.events.compensators import LEAST_STATES, PARTS, View
from queuebounds.validation.statistics.events.count_bets import (
    error_caught,
    log_capitals,
    log_share_capitals,
)
from queuebounds.validation.statistics.events.sums import EventJob

ALPHA = 0.0025
SHIFTS = {"steps": [[0, 3], [0.25, 0], [0.375, 1]], "period": 1}
WAVES = {"arrival": "3 + 3*sin(2*pi*t)", "service": "2 - cos(2*pi*t)"}
QUEUES = {
    "multiserver": {"servers": SHIFTS, "abandonment": "t/2", "capacity": 6, **WAVES},
    "catastrophe": {
        "servers": SHIFTS,
        "catastrophe": "1 + cos(2*pi*t)",
        "bulk": 2,
        "batch": {"geometric": 0.5},
        **WAVES,
    },
    "skipping": {"batch": {"pmf": [0.3, 0.3, 0, 0.4]}, **WAVES},
    "group-service": {"servers": SHIFTS, **WAVES},
    "custom": {
        "jumps": [
            {"to": "n + k", "rate": WAVES["arrival"], "batch": {"pmf": [0.5, 0.5]}},
            {"to": "max(n - k, 0)", "rate": "n * (2 + sin(t))", "batch": {"geometric": 0.3}},
        ]
    },
}


@dataclass(frozen=True, init=False)
class Storms(Queue):
    kind = "storms"
    arrival: Rate
    storm: Rate

    def __init__(self, *, arrival, storm, parameters=None):
        self._read(parameters, arrival=(as_rate, arrival), storm=(as_rate, storm))

    def chain(self, start=0):
        bursts = Bursts((0.5, 0.0, 0.5))
        return Chain.of({"arrival": (self.arrival, bursts), "storm": (self.storm, Survivors(0.25))})


class Renamed(qb.Catastrophe):
    """The story's rates are not this chain's terms, and two terms lead from 1 to 0."""

    def chain(self, start=0):
        chain = super().chain(start)
        return replace(chain, names=("in", "catastrophe", "out", "batch"))


def scenario_of(kind, period=None, **changes):
    if kind == "storms":
        queue = Storms(**{"arrival": WAVES["arrival"], "storm": 1, **changes})
    elif kind == "renamed":
        queue = Renamed(**QUEUES["catastrophe"] | changes)
    else:
        queue = as_queue({"kind": kind, **QUEUES[kind], **changes})
    return qb.Scenario(queue, start=2, horizon=3, points=4, period=period)


def wave(t):
    return 3 + 3 * math.sin(2 * math.pi * t)


CASES = {kind: scenario_of(kind) for kind in (*QUEUES, "storms", "renamed")} | {
    "python": scenario_of("skipping", 1, arrival=Function(wave, bound=6)),
}


def histories(scenario, paths):
    found = []
    kinds.run_paths(scenario, 0, 0, paths, found.append)
    return found


def checked(model, told=None, paths=400):
    """The events of the scenario `told`, against the chain of `model`."""
    job = EventJob(model, 0)
    return compare_events(model, reduce(add, map(job.sums, histories(told or model, paths))), ALPHA)


def failed(check):
    return {finding.test for finding in check.findings if not finding.passed}


@pytest.mark.parametrize("case", CASES)
def test_correct_stories_pass(case):
    check = checked(CASES[case], paths=150)
    assert check.passed and check.p_value > ALPHA
    assert bool(check.notes) == (case == "python")
    assert sum(finding.level for finding in check.findings) == pytest.approx(ALPHA)
    assert check.events == kinds.run_paths(CASES[case], 0, 0, 150)[1]
    assert all(0.05 < error < 1 for error in check.rate_errors.values())


@pytest.mark.parametrize("case", ["multiserver", "catastrophe", "custom", "python"])
def test_compensators_match_quadrature_within_their_errors(case):
    scenario = CASES[case]
    chain, [told] = scenario.chain, histories(scenario, 3)
    sums = EventJob(scenario, 0).sums(told)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    outflows = np.array([[pattern.outflow(64) for pattern in mode] for mode in chain.modes])
    expected = np.zeros(sums.expected.shape)
    for path in range(3):
        ends, states = told.end[told.path == path], told.state[told.path == path]
        for left, right in pairwise(np.union1d(ends, np.arange(73) / 24)):
            middle, half = (left + right) / 2, (right - left) / 2
            state = states[np.searchsorted(ends, middle)]
            areas = [half * weights @ rate(middle + half * nodes) for rate in chain.rates]
            areas *= outflows[chain.mode_at(middle), :, state]
            expected[:, View.TIME, int(middle / 3 * PARTS)] += areas
            expected[:, View.STATE, (state >= LEAST_STATES).sum() - 1] += areas
            for term, period in enumerate(sums.periods):
                if period:
                    expected[term, View.PHASE, int(middle / period % 1 * PARTS)] += areas[term]
    assert sums.periods[0] == 1
    assert (abs(sums.expected - expected).sum(axis=2) <= sums.errors).all()
    assert sums.errors.max() < 1e-4


@pytest.mark.parametrize("case", ["catastrophe", "custom", "renamed"])
def test_chunks_change_neither_the_states_nor_a_bit_of_the_sums(case, monkeypatch):
    job = EventJob(CASES[case], 7)
    states, whole = job(0, range(60))
    assert (states == sample_paths(CASES[case], Run.of("simpy", 60, 7, workers=1))).all()
    monkeypatch.setattr(history, "_ROWS", 100)
    parts = [job(0, paths)[1] for paths in (range(17, 60), range(1), range(1, 17))]
    for item in fields(whole):
        assert np.array_equal(getattr(reduce(add, parts), item.name), getattr(whole, item.name))


def test_the_job_travels_and_its_sums_do_not_grow():
    job = pickle.loads(pickle.dumps(EventJob(CASES["skipping"], 0)))
    few, many = (len(pickle.dumps(job(0, range(paths))[1])) for paths in (1, 200))
    assert few == many


@pytest.mark.parametrize("mean", [0.01, 3, 2000])
def test_a_bet_on_a_poisson_count_is_fair(mean):
    counts = np.arange(20_000.0)
    capitals = log_capitals(counts, np.full(len(counts), mean), 0.0)
    average = np.exp(capitals + stats.poisson.logpmf(counts, mean)).sum()
    assert 0.9 < average <= 1 + 1e-9


def test_a_bet_on_a_binomial_count_is_fair():
    counts = np.arange(51.0)
    capitals = log_share_capitals(counts, 50, np.full(51, 0.3), 0.0)
    assert np.exp(capitals) @ stats.binom.pmf(counts, 50, 0.3) == pytest.approx(1)


def test_an_error_in_the_compensator_is_no_evidence():
    counts, wrong = np.array([1e6, 1e6]), np.array([0.99e6, 1.01e6])
    assert (log_capitals(counts, wrong, 0.0) > 30).all()
    assert (log_capitals(counts, wrong, 1e4) < 0).all()


@pytest.mark.parametrize("mean", [100, 2000, 50_000])
def test_the_quoted_error_is_the_one_caught_in_poisson_counts(mean):
    counts = np.unique(np.linspace(0, 3 * mean, 6000).round())
    passing = counts[log_capitals(counts, np.full(len(counts), mean), 0.0) < -math.log(1e-3)]

    def power(error):
        chances = (stats.poisson.cdf(passing[[0, -1]], mean * (1 + x)) for x in (error, -error))
        return min(1 - np.diff(ends).item() for ends in chances)

    quoted = error_caught(mean, 0.0, 0.0, 1e-3)
    assert power(quoted / 1.15) < 0.95 < power(quoted)


@pytest.mark.parametrize(
    ("kind", "rate", "factor"),
    [
        ("multiserver", "abandonment", 1.5),
        ("catastrophe", "service", 0.7),
        ("catastrophe", "bulk", 1.4),
        ("skipping", "arrival", 0.75),
        ("group-service", "service", 1.25),
        ("custom", "jump 1", 0.85),
        ("storms", "storm", 1.3),
    ],
)
def test_a_wrong_rate_is_named_with_its_direction(kind, rate, factor):
    model = CASES[kind]
    check = checked(model, model.replace(queue=model.queue.scaled(rate, factor)))
    assert "event counts" in failed(check) and check.p_value < ALPHA
    assert f"the {rate} rate is about" in check.diagnosis
    assert f"too {'high' if factor > 1 else 'low'}" in check.diagnosis


def test_unnamed_events_still_show_a_wrong_rate():
    check = checked(CASES["renamed"], scenario_of("renamed", bulk=3))
    assert "the batch rate is about" in check.diagnosis


def test_catastrophe_1_shows_15_percent_in_every_rate():
    errors = checked(qb.load("catastrophe-1"), paths=1000).rate_errors
    assert list(errors) == ["arrival", "service", "catastrophe", "bulk"]
    assert max(errors.values()) <= 0.15


FLAT = {"arrival": 3, "service": 2, "servers": 3, "abandonment": None, "capacity": None}


@pytest.mark.parametrize(
    ("change", "test", "words"),
    [
        ({"arrival": "3 * (1 + (t % 1 < 0.125) - (t % 1 >= 0.125) / 7)"}, "phase", "0 to 0.125 in"),
        ({"arrival": "3 * (1 + (t >= 2.75) - (t < 2.75) / 11)"}, "time", "t = 2.75 to 3 "),
        ({"capacity": 5}, "state", "arrival rate is about 100% too low at n = 5"),
    ],
)
def test_a_rate_that_is_wrong_in_one_part_is_placed(change, test, words):
    check = checked(
        scenario_of("multiserver", 1, **FLAT), scenario_of("multiserver", **FLAT | change)
    )
    assert f"events by {test}" in failed(check)
    assert words in check.diagnosis


@pytest.mark.parametrize(("q", "way"), [(0.65, "high"), (0.3, "low")])
def test_a_wrong_law_of_sizes_fails(q, way):
    check = checked(CASES["catastrophe"], scenario_of("catastrophe", batch={"geometric": q}))
    assert failed(check) == {"jump sizes"}
    assert f"the bulk jumps land too {way}" in check.diagnosis


def test_a_wrong_law_of_few_sizes_is_a_wrong_part_of_a_custom_jump():
    first, second = QUEUES["custom"]["jumps"]
    told = scenario_of("custom", jumps=[first | {"batch": {"pmf": [0.6, 0.4]}}, second])
    assert "the jump 1, part " in checked(CASES["custom"], told).diagnosis


@pytest.mark.parametrize(
    ("kind", "right", "wrong", "words"),
    [
        ("multiserver", {}, {"capacity": 7}, "from n = 6 to 7"),
        ("skipping", {}, {"batch": {"pmf": [0.3, 0.29, 0.02, 0.39]}}, "to 3 at t = "),
        ("group-service", {}, {"servers": SHIFTS | {"period": 0.99}}, "service takes path"),
        ("skipping", {"service": "max(0, 2 - t)"}, {"service": "max(0.1, 2 - t)"}, "service"),
    ],
)
def test_an_impossible_jump_fails(kind, right, wrong, words):
    check = checked(scenario_of(kind, **right), scenario_of(kind, **wrong), paths=200)
    assert "impossible jump" in failed(check) and check.p_value == 0
    assert words in check.diagnosis


def test_a_catastrophe_that_spares_a_customer_is_impossible(monkeypatch):
    class Sparing(CatastropheStory):
        def clear(self, reason):
            many = self.present > 4
            super().clear(reason)
            if many:
                self.join(self.newcomers())

    monkeypatch.setitem(kinds.STORIES, "catastrophe", Sparing)
    assert "catastrophe takes path" in checked(CASES["catastrophe"], paths=50).diagnosis


def test_a_change_that_is_not_announced_is_impossible(monkeypatch):
    class Silent(MultiserverStory):
        def restaff(self, servers):
            super().restaff(servers)
            if not servers:
                self.clear(LOST)

    monkeypatch.setitem(kinds.STORIES, "multiserver", Silent)
    assert "impossible jump" in failed(checked(CASES["multiserver"], paths=20))


@pytest.mark.parametrize(
    "scenario",
    [
        scenario_of("catastrophe", catastrophe=1e12),
        scenario_of(
            "custom", jumps=[{"to": "1", "rate": 2}, {"to": "0", "rate": 1e9, "weight": 1e9}]
        ),
        scenario_of("skipping", service={"steps": [[0, 1e12], [1, 1]]}),
        scenario_of("multiserver", arrival=0, service=0, abandonment=0),
        scenario_of("skipping", arrival="3 + 3*sin(1e8*t)", service=1),
    ],
)
def test_rates_that_rounding_blurs_raise_no_alarm(scenario):
    assert checked(scenario, paths=50).passed


def test_a_rate_without_events_promises_nothing():
    errors = checked(scenario_of("multiserver", servers="inf"), paths=5).rate_errors
    assert errors["abandonment"] == math.inf


def test_huge_states_are_left_out_with_a_note():
    check = checked(scenario_of("skipping", batch={"zeta": 1.1}), paths=30)
    assert check.passed
    assert check.notes == ("Events from states above 131,074 were not tested.",)
