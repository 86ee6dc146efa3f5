"""Simulation alone judges distances down to 1e-10. The truth is SciPy's, or a closed form."""

import numpy as np
import pytest
from small_distances import SUBJECTS, chains, simulated, true_distances

from queuebounds import Custom, Multiserver, Scenario, load, validate

CHAINS = chains()


def assert_covers(check, true):
    for limits in check.simulated.distance, check.rigorous.distance:
        assert (limits.low <= true * (1 + 1e-6)).all() and (limits.high >= true * (1 - 1e-6)).all()


@pytest.mark.parametrize("name", ["group-service", "slow state, entered at 1e-7"])
def test_the_limits_hold_the_truth_closely_for_every_subject(name):
    scenario, top = CHAINS[name]
    checks = simulated(scenario, SUBJECTS, 0.2, top=top)
    for subject in SUBJECTS:
        for measure, true in true_distances(scenario, subject, top).items():
            assert_covers(checks[subject, measure], true)
            high = checks[subject, measure].simulated.distance.high
            assert np.median(high[true > 1e-11] / true[true > 1e-11]) < 4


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


def too_fast(name, rate, factor, horizon):
    claim = {"name": "mine", "bound": f"{factor} * exp(-1.1 * {rate} * t)", "starts": [10]}
    return load(name).replace(horizon=horizon, points=horizon + 1, claims=[claim])


@pytest.mark.parametrize(
    "scenario", [too_fast("group-service", 3, 70, 8), too_fast("catastrophe-1", 2.37, 340, 10)]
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
