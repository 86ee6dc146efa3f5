"""Level, power and wording of the comparison. Correct paths come from closed forms."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, poisson

from queuebounds import Custom, InputError, Multiserver, Scenario, Skipping, load
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.sim.tally import Tally
from queuebounds.validation.statistics import agreement
from queuebounds.validation.statistics.agreement import Reference, compare, compare_counts
from queuebounds.validation.statistics.moves.scores import TILTS
from queuebounds.validation.statistics.moves.transitions import Transitions
from queuebounds.validation.statistics.wording import stated_error
from support import mostly_long, reference_laws

UNLIMITED = Scenario(Multiserver(arrival=10, service=1, servers="inf"), horizon=100)
BRANCHING = Scenario(
    Custom(
        jumps=[
            {"to": "n + 1", "rate": 1.0, "weight": "n"},
            {"to": "n - 1", "rate": 1.1, "weight": "n"},
        ]
    ),
    start=100,
    horizon=50,
    points=11,
)


def unlimited(paths, seed, arrival=10.0, service=1.0, times=UNLIMITED.times):
    """Survivors are binomial and newcomers Poisson. `arrival` may be one rate for each step."""
    rng, states = np.random.default_rng(seed), [np.zeros(paths, dtype=int)]
    steps = np.diff(times, prepend=0)
    for step, rate in zip(steps, np.broadcast_to(arrival, len(steps)), strict=True):
        stay = np.exp(-service * step)
        states.append(
            rng.binomial(states[-1], stay) + rng.poisson(rate * (1 - stay) / service, paths)
        )
    return np.transpose(states[1:])


def branching(paths, seed):
    """Each family dies out within a step, or else has a geometric size."""
    rng, states = np.random.default_rng(seed), [np.full(paths, 100)]
    growth = np.exp(-0.1 * 5)
    extinct, more = np.array([1.1, 1.0]) * (growth - 1) / (growth - 1.1)
    for _ in range(10):
        alive = rng.binomial(states[-1], 1 - extinct)
        states.append(alive + (alive > 0) * rng.negative_binomial(np.maximum(alive, 1), 1 - more))
    return np.transpose(states)


def counts_from(laws, times, paths, seed):
    table = np.random.default_rng(seed).multinomial(paths, laws / laws.sum(axis=1, keepdims=True))
    rows, states = np.nonzero(table)
    return Tally(times, rows, states, table[rows, states])


def shuffled(states):
    return np.random.default_rng(0).permuted(states, axis=0)


@pytest.fixture(scope="module")
def exact():
    return Reference(UNLIMITED)


@pytest.mark.parametrize("paths", mostly_long([1, 30, 1000], 2))
def test_false_alarms_are_rare_under_heavy_skew(paths):
    exact = Reference(BRANCHING)
    found = np.array([exact.compare(branching(paths, seed), 0.01).p_value for seed in range(60)])
    for alpha in 0.01, 0.5:
        assert (found <= alpha).sum() <= binom.ppf(0.99, len(found), alpha)


def test_one_percent_in_the_arrival_rate_is_caught(exact):
    outcomes = [exact.compare(unlimited(1000, seed, 10.1), 0.01) for seed in range(20)]
    assert sum(not outcome.passed for outcome in outcomes) >= 19
    assert re.search(r"mean (0\.[7-9]\d?|1(\.[0-3])?)% high", outcomes[0].diagnosis)


def test_a_failure_says_where_and_which_way(exact):
    states = unlimited(2000, 0, np.where(UNLIMITED.times < 60, 10, 9.6))
    found = re.search(
        r"mean ([\d.]+)% low from t = (\d+)[;.]", exact.compare(states, 0.01).diagnosis
    )
    assert float(found[1]) == pytest.approx(4, abs=0.5)
    assert int(found[2]) in (60, 61, 62)


@pytest.mark.parametrize(("rate", "sign"), [("arrival", -1), ("service", 1)])
def test_the_error_that_a_pass_quotes_is_caught_and_a_quarter_of_it_is_not(exact, rate, sign):
    passed = exact.compare(unlimited(30, 0), 0.01)
    error = stated_error(passed.rate_errors[rate])
    assert f"{100 * error:.2g}% in the {rate} rate" in passed.sensitivity

    def caught(size):
        wrong = {rate: {"arrival": 10, "service": 1}[rate] * (1 + sign * size)}
        return sum(not exact.compare(unlimited(30, k, **wrong), 0.01).passed for k in range(20))

    assert caught(error) >= 19
    assert caught(error / 4) <= 4


@pytest.mark.parametrize("sign", [1, -1])
def test_the_shift_that_counts_quote_is_caught_at_a_single_time(exact, sign):
    times, means = UNLIMITED.times, 10 * (1 - np.exp(-UNLIMITED.times))

    def outcome(shift, seed):
        laws = poisson.pmf(np.arange(60), (means + shift * (times == 70))[:, None])
        return compare_counts(exact.solution, counts_from(laws, times, 500, seed))

    shift = outcome(0, 0).mean_shift
    assert sum(not outcome(sign * shift, seed).passed for seed in range(100)) >= 90
    assert sum(not outcome(sign * shift / 3, seed).passed for seed in range(20)) <= 2
    assert "at t = 70" in outcome(2 * sign * shift, 0).diagnosis


def test_the_solvers_error_is_allowed_for_in_ten_million_paths(exact):
    laws = poisson.pmf(np.arange(60), 10 * (1 - np.exp(-UNLIMITED.times))[:, None])
    counts = counts_from(laws, UNLIMITED.times, 10**7, 0)
    assert compare_counts(exact.solution, counts).passed
    right = exact.solution.probabilities
    rough = replace(exact.solution, probabilities=0.998 * right + 0.002 * np.roll(right, 7, axis=1))
    assert not compare_counts(rough, counts).passed
    admitted = compare_counts(replace(rough, l1_error=rough.l1_error + 0.004), counts)
    assert admitted.passed
    assert "0.004" in admitted.notes[0]


def test_a_law_that_is_too_rough_quotes_no_size(exact):
    unknown = replace(exact.solution, unlisted=np.ones(101))
    outcome = compare_counts(unknown, Tally.of(UNLIMITED.times, unlimited(30, 0)))
    assert "proves nothing" in outcome.sensitivity


@pytest.mark.parametrize("interval", [0, 7, 23])
def test_no_bet_is_favourable_under_the_true_law_of_a_step(interval):
    scenario = load("catastrophe-1").replace(horizon=3, points=31)
    transitions = Transitions.of(scenario, scenario.times, solve_scenario(scenario))
    assert transitions.model[interval] == interval % 10
    begin = float(scenario.times[interval])
    rates = {
        k: v.spec().replace("*t", f"*(t + {begin})") for k, v in scenario.queue.rates().items()
    }
    true = reference_laws(scenario.queue.replace(**rates).chain(), 4, [0.1], 40)[0]
    step = transitions.step(interval, 4)
    chances = np.r_[true[step.states[:-1]], np.delete(true, step.states[:-1]).sum()]
    payoff = np.tensordot(chances, np.exp(step.scores[:, :, None, None] * TILTS - step.log_mgf), 1)
    assert payoff.max() <= 1 + 1e-10
    assert payoff[:, :, :12].min() >= 1 - 1e-7


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(
            Multiserver(arrival="2000 + 900*sin(t)", service=1, servers="inf"), horizon=2, points=9
        ),
        Scenario(Skipping(arrival=1, service=1, batch={"zeta": 2.5}), horizon=4, points=9),
    ],
    ids=["thousands of states", "zeta"],
)
def test_dependence_is_tested_on_wide_laws(scenario, monkeypatch):
    monkeypatch.setattr("queuebounds.validation.statistics.moves.transitions.MAX_STEP_WORK", 2e8)
    exact, states = Reference(scenario), sample_paths(scenario, Run.of(replications=300))
    assert exact.compare(states, 0.01).passed
    wrong = exact.compare(shuffled(states), 0.01)
    assert "too little dependence" in wrong.diagnosis
    assert "mean " not in wrong.diagnosis.replace("to the mean", "")
    assert wrong.tests["passed"][:5].all()


def test_steps_left_out_are_reported_and_bias_nothing(monkeypatch):
    monkeypatch.setattr("queuebounds.validation.statistics.moves.transitions.MAX_STEP_WORK", 0)
    outcome = compare(UNLIMITED, unlimited(2000, 0))
    assert outcome.passed
    assert "of the 200,000 steps" in outcome.notes[0]


def test_any_grid_will_do_even_without_time_zero():
    times = np.array([0.3, 1, 2.5, 2.6, 7])
    scenario = UNLIMITED.replace(times=times)
    assert compare(scenario, unlimited(2000, 0, times=times)).passed
    assert not compare(scenario, shuffled(unlimited(2000, 0, times=times))).passed


def test_times_that_drift_as_sums_do_keep_the_laws_of_their_own_phase():
    times = np.cumsum(np.full(300, 1 / 3))
    queue = Multiserver(arrival={"steps": [[0, 6], [1, 0]], "period": 2}, service=3, servers="inf")
    reference = Reference(Scenario(queue, times=times))
    arrival = 6.0 * (np.arange(300) % 6 < 3)
    for seed in range(3):
        outcome = reference.compare(unlimited(100, seed, arrival, 3.0, times), 0.01)
        assert outcome.passed
        assert not outcome.notes  # every step has its law


def test_a_long_grid_is_thinned_and_keeps_its_end(monkeypatch):
    monkeypatch.setattr(agreement, "MAX_TESTED_TIMES", 16)
    states = unlimited(200, 0)
    assert "16 of the 101 times" in compare(UNLIMITED, states).notes[0]
    states[:, -1] += 3
    assert "high at t = 100" in compare(UNLIMITED, states).diagnosis


def test_one_impossible_step_fails():
    counting = Scenario(Multiserver(arrival=2, service=0, servers=1), horizon=50, points=51)
    states = np.cumsum(
        np.random.default_rng(0).poisson(2 * (counting.times > 0), (1000, 51)), axis=1
    )
    assert compare(counting, states).passed
    states[3, 25] = states[3, 24] - 1
    assert re.search(
        r"path 4 goes .* at t = 25, which is impossible", compare(counting, states).diagnosis
    )


@pytest.mark.parametrize(
    ("place", "state", "words"), [(0, 1, "at t = 0"), (7, 10**15, "impossible")]
)
def test_one_impossible_state_fails(exact, place, state, words):
    states = unlimited(1000, 0)
    states[5, place] = state
    outcome = exact.compare(states, 0.01)
    assert not outcome.passed
    assert words in outcome.diagnosis


def test_one_repeated_path_fails_unless_repeats_are_natural(exact):
    states = unlimited(1000, 0)
    states[9] = states[5]
    assert "paths 6 and 10 are identical" in exact.compare(states, 0.01).diagnosis
    times = np.array([0.1, 0.2])
    assert compare(UNLIMITED.replace(times=times), unlimited(1000, 0, times=times)).passed


def test_several_copies_fail_where_one_could_be_chance():
    """Each of these paths has a probability of about 1e-7, and there are 500,000 pairs."""
    times = np.arange(1, 7) * 3.0
    exact, states = Reference(UNLIMITED.replace(times=times)), unlimited(1000, 0, times=times)
    assert exact.compare(states, 0.01).passed
    states[-10:] = states[:10]
    assert "990 of 1,000 are distinct" in exact.compare(states, 0.01).diagnosis


@pytest.mark.parametrize(
    ("order", "words"),
    [(np.arange(40), "neighbouring paths"), (np.arange(40).reshape(-1, 2).T.ravel(), "20 apart")],
)
def test_paths_that_share_their_newcomers_fail(exact, order, words):
    rng, states = np.random.default_rng(0), np.zeros((40, 101), dtype=int)
    for time in range(100):
        shared = rng.poisson(10 * (1 - np.exp(-1)), 20).repeat(2)
        states[:, time + 1] = rng.binomial(states[:, time], np.exp(-1)) + shared
    assert f"{words} move together" in exact.compare(states[order], 0.01).diagnosis


def test_the_levels_sum_to_alpha_and_the_p_value_decides(exact):
    states = unlimited(300, 0, 10.1)
    outcome = exact.compare(states, 0.05)
    assert outcome.tests["level"].sum() == pytest.approx(0.05)
    assert compare_counts(exact.solution, outcome.tally, alpha=0.05).tests[
        "level"
    ].sum() == pytest.approx(0.05)
    assert not exact.compare(states, 1.01 * outcome.p_value).passed
    assert exact.compare(states, 0.99 * outcome.p_value).passed


@pytest.mark.parametrize("alpha", [0, 1, 2, -0.1, float("nan"), None])
def test_a_bad_alpha_is_refused(alpha):
    with pytest.raises(InputError, match="alpha"):
        compare(UNLIMITED, unlimited(2, 0), alpha=alpha)
