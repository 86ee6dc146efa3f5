"""Simulation alone judges distances down to 1e-10. The truth is SciPy's, or a closed form."""

import numpy as np
import pytest
from small_distances import SUBJECTS, chains, simulated, true_distances

from queuebounds import Custom, Multiserver, Scenario, load, validate
from support import mostly_long

CHAINS = chains()


def assert_covers(check, true):
    for limits in check.simulated.distance, check.rigorous.distance:
        assert (limits.low <= true * (1 + 1e-6)).all() and (limits.high >= true * (1 - 1e-6)).all()


@pytest.mark.parametrize("name", mostly_long(["group-service", "slow state, entered at 1e-7"]))
def test_the_limits_hold_the_truth_closely_for_every_subject(name):
    scenario, top = CHAINS[name]
    checks = simulated(scenario, SUBJECTS[:-1], 0.2, top=top)
    checks |= simulated(scenario, ["truncation"], 0.4, top=top)
    for subject in SUBJECTS:
        for measure, true in true_distances(scenario, subject, top).items():
            assert_covers(checks[subject, measure], true)
            high = checks[subject, measure].simulated.distance.high
            ratio = np.median(high[true > 1e-11] / true[true > 1e-11])
            assert ratio < (10 if subject == "truncation" else 4)  # rare sources get wide limits


@pytest.mark.long
def test_convergence_is_known_to_a_factor_of_two_down_to_1e_10():
    scenario, _ = CHAINS["skipping-1"]
    value, low, high = simulated(scenario, ["convergence"], 1)[
        "convergence", "l1"
    ].simulated.distance
    assert value[-1] < 1e-10 and (high < 2 * low).all()


def test_the_limit_of_rates_that_settle_late():
    queue = Multiserver(arrival=[(0, 5), (1, 1)], service=2, servers="inf")
    scenario = Scenario(queue, horizon=10, points=21)
    t = scenario.times
    mean = 2.5 * -np.expm1(-2 * np.minimum(t, 1))
    true = np.abs(mean - 0.5) * np.exp(-2 * np.maximum(t - 1, 0))
    check = simulated(scenario, ["limit"], 0.2)["limit", "mean"]
    assert_covers(check, true)
    assert check.simulated.distance.high[-1] < 2 * true[-1]


def test_a_warm_up_that_cannot_forget_gives_no_upper_limit():
    jumps = [
        {"to": "1 - n", "rate": 3, "weight": "n < 2"},
        {"to": "2", "rate": 1e-7, "weight": "n < 2"},
    ]
    check = simulated(Scenario(Custom(jumps=jumps), horizon=8, points=9), ["limit"], 0.1)[
        "limit", "l1"
    ]
    assert (check.simulated.distance.high == 2).all()  # in the end all the mass is in the state 2


def test_a_pulse_in_one_chain_alone_is_not_missed():
    queue = Multiserver(arrival="1 + 1e4 * (50 <= t < 50.0001)", service=1, servers="inf")
    check = simulated(Scenario(queue, times=[51, 61, 100]), ["limit"], 0.1)["limit", "mean"]
    assert_covers(check, 1e4 * np.expm1(1e-4) * np.exp(50 - check.times))
    assert check.simulated.distance.high[1] < 1e-3


def test_queues_that_differ_only_in_rare_states():
    small, large = (
        Scenario(Multiserver(arrival=1, service=2, servers=1, capacity=room), times=[0, 30, 60])
        for room in (20, 25)
    )
    for (_, measure), check in simulated(small, ["perturbation"], 0.2, perturbed=large).items():
        assert_covers(check, true_distances(small, "perturbation", perturbed=large)[measure])


def test_a_start_that_is_all_but_the_regime():
    queue = Multiserver(arrival={"steps": [[0, 1], [8, 0]], "period": 24}, service=1, servers="inf")
    check = simulated(Scenario(queue, times=[0, 2, 1440]), ["limit"], 0.1)["limit", "mean"]
    assert_covers(check, -np.expm1(-8) / -np.expm1(-24) * np.exp(-16 - check.times))
    assert check.simulated.distance.high[1] < 1e-6


def test_a_slow_part_that_outlasts_the_horizon_is_allowed_for():
    jumps = [
        {"to": "0", "rate": 1, "weight": "n == 1"},
        {"to": "0", "rate": 0.01, "weight": "n == 2"},
    ]
    jumps += [
        {"to": "1", "rate": 1, "weight": "n == 0"},
        {"to": "2", "rate": 1e-3, "weight": "n == 0"},
    ]
    check = simulated(Scenario(Custom(jumps=jumps), times=[0, 4]), ["limit"], 0.2)["limit", "l1"]
    # The regime has 1/21 of its mass in the state 2, which gains at most 1e-3 in a unit of time.
    assert 2 * (1 / 21 - 4e-3) < check.simulated.distance.high[-1] < 2


def too_fast(name, rate, factor, horizon):
    claim = {"name": "mine", "bound": f"{factor} * exp(-1.1 * {rate} * t)", "starts": [10]}
    return load(name).replace(horizon=horizon, points=horizon + 1, claims=[claim])


@pytest.mark.parametrize(
    "scenario",
    mostly_long([too_fast("group-service", 3, 70, 8), too_fast("catastrophe-1", 2.37, 25, 11)]),
)
def test_paths_alone_refute_a_decay_that_is_a_tenth_too_fast(scenario):
    result = validate(scenario, replications=20_000, workers=1)
    row = result.tables["bounds"].query("bound == 'mine'").iloc[0]
    assert (row.by_simulation, row.simulation_rests_on) == ("violated", "simulation")
    curve = result.tables["distances"].query("bound == 'mine'")
    assert curve.query("verdict == 'violated'").distance.max() < 1e-6
    decay = result.tables["decay"].query("bound == 'mine'").iloc[0]
    assert (
        decay.simulated_rate_low < decay.solver_rate < decay.simulated_rate_high < decay.bound_rate
    )


def test_a_bound_too_sharp_for_the_paths_is_inconclusive():
    claim = {"name": "mine", "bound": "1.001 * exp(-t)", "measure": "mean"}
    queue = Multiserver(arrival=1, service=1, servers="inf")
    result = validate(
        Scenario(queue, start=1, horizon=20, points=5, claims=[claim]), replications=50
    )
    curve = result.tables["distances"].query("bound == 'mine' and t > 0")
    assert set(curve.simulated_verdict) == {"inconclusive"}
