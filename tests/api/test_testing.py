"""`queuebounds.testing`."""

import os
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

from queuebounds import GuaranteeError, InputError, Multiserver, Scenario, check, simulate
from queuebounds.testing import assert_matches, replications_needed

SCENARIO = Scenario(Multiserver(arrival=0.5, service=1, servers="inf"), horizon=4, points=5)


def customers(seed, arrival=0.5):
    rng = np.random.default_rng(seed)
    came = rng.uniform(0, 4, rng.poisson(4 * arrival))
    return came, came + rng.exponential(1, len(came))


def path(seed, arrival=0.5):
    came, left = customers(seed, arrival)
    return [int(((came <= t) & (t < left)).sum()) for t in SCENARIO.times]


FORMS = {
    "a list": path,
    "a Series": lambda *given: pd.Series(path(*given), SCENARIO.times),
    "t and n": lambda *given: pd.DataFrame({"t": SCENARIO.times, "n": path(*given)}),
    "customers, or none": lambda *given: pd.DataFrame(
        dict(zip(("arrival", "exit"), customers(*given), strict=True))
    ),
    "many paths": lambda seed, arrival: np.array([path(seed + k, arrival) for k in range(50)]),
    "many paths, long": lambda seed, arrival: pd.DataFrame(
        [(k, t, n) for k in range(50) for t, n in enumerate(path(seed + k, arrival))],
        columns=["replication", "t", "n"],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_function_of_a_seed_may_give_any_form(form):
    verdict = assert_matches(SCENARIO, lambda seed: FORMS[form](seed, 0.5), replications=100)
    assert "With 100 paths" in verdict
    with pytest.raises(AssertionError, match=r"mean \d+% high"):
        assert_matches(SCENARIO, lambda seed: FORMS[form](seed, 1.5), replications=50)


def test_a_failure_has_the_diagnosis_of_check():
    samples = [path(seed, 1.0) for seed in range(200)]
    with pytest.raises(AssertionError) as failure:
        assert_matches(SCENARIO, samples)
    assert str(failure.value) == check(SCENARIO, samples).headline


def test_seeds_are_distinct_and_repeatable():
    def seeds(seed):
        seen = []
        assert_matches(SCENARIO, lambda s: seen.append(s) or path(s), replications=20, seed=seed)
        return seen

    assert seeds(0) == seeds(0)
    assert len({*seeds(0), *seeds(1)}) == 40


@pytest.mark.parametrize(
    ("simulator", "options", "words"),
    [
        (lambda seed: path(seed)[:-1], {}, "4 states, and the scenario 5 times"),
        (lambda seed: None, {}, "output for seed"),
        (lambda seed: [0, 1, -1, 0, 0], {}, "negative"),
        (path, {"replications": 0}, "replications"),
        (path, {"seed": -1}, "seed"),
        (path, {"alpha": 2}, "alpha"),
    ],
)
def test_bad_input_is_no_verdict(simulator, options, words):
    with pytest.raises(InputError, match=words):
        assert_matches(SCENARIO, simulator, **options)


def test_the_replications_for_a_precision_reach_it():
    needed = replications_needed(SCENARIO, precision=0.02)
    table = simulate(SCENARIO, replications=needed).table
    assert (table["mean_high"] - table["mean"]).max() == pytest.approx(0.02, rel=0.1)


def test_the_replications_for_a_power_give_it():
    needed = replications_needed(SCENARIO, error=0.4, rate="arrival")

    def caught(paths):
        runs = ([path([seed, k], 0.7) for k in range(paths)] for seed in range(10))
        return sum(not check(SCENARIO, samples).passed for samples in runs)

    assert caught(needed) == 10
    assert caught(needed // 10) < 5
    assert replications_needed(SCENARIO, error=0.4, power=0.5) < needed


@pytest.mark.parametrize(
    "options",
    [{}, {"precision": 1, "error": 0.1}, {"precision": 0}, {"precision": 1e-9}, {"error": 5},
     {"error": 0.1, "rate": "arival"}, {"error": 0.1, "power": 1}],
)  # fmt: skip
def test_a_bad_goal_is_refused(options):
    with pytest.raises(InputError):
        replications_needed(SCENARIO, **options)


def test_a_rate_without_effect_has_no_size():
    idle = SCENARIO.replace(queue=SCENARIO.queue.replace(abandonment=1))
    with pytest.raises(GuaranteeError, match="abandonment"):
        replications_needed(idle, error=0.1, rate="abandonment")


def test_a_closed_standard_output_does_not_fail_a_correct_simulator():
    with open(os.devnull, "w") as closed:
        pass
    with redirect_stdout(closed):
        assert "No disagreement" in assert_matches(SCENARIO, path, replications=20)
