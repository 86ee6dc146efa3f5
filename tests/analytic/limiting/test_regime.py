import math
from functools import cache

import numpy as np
import pytest
from scipy import stats
from small_queues import WAVE, custom, scenario, steps

import queuebounds as qb
from queuebounds.analytic.limiting.regime import Regime, limiting_regime
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import GuaranteeError, InputError
from support import mostly_long, reference_laws


def assert_within_errors(solution, truth, slack=1e-13):
    size = max(truth.shape[1], solution.probabilities.shape[1])
    one, two = (
        np.pad(p, ((0, 0), (0, size - p.shape[1]))) for p in (solution.probabilities, truth)
    )
    assert (np.abs(one - two).sum(axis=1) <= solution.l1_error + slack).all()
    assert (np.abs(one - two) @ np.arange(size) <= solution.mean_error + slack * size).all()


@pytest.mark.parametrize("load_factor", [0.5, 0.99])
def test_one_server_with_constant_rates_is_geometric(load_factor):
    solution = limiting_regime(scenario(arrival=load_factor, service=1, servers=1))
    assert solution.times.tolist() == [0] and solution.guaranteed and solution.l1_error[0] <= 1e-8
    assert_within_errors(solution, (1 - load_factor) * load_factor ** np.arange(9000)[None])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8])
def test_unlimited_servers_are_poisson_at_every_phase(tolerance):
    case = scenario(arrival="20 + 15*sin(t)", service=0.25, servers="inf", tolerance=tolerance)
    solution = limiting_regime(case)
    np.testing.assert_allclose(solution.times, np.linspace(0, 2 * np.pi, 5))
    means = 80 + 15 * (0.25 * np.sin(solution.times) - np.cos(solution.times)) / (1 + 0.25**2)
    assert (solution.l1_error <= case.tolerance).all()
    assert_within_errors(solution, stats.poisson.pmf(np.arange(400), means[:, None]), 1e-12)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
@pytest.mark.parametrize(
    "build, size, periods",
    [
        (lambda **run: scenario(arrival=WAVE, service=1, servers=1, capacity=4, **run), 5, 80),
        (
            lambda **run: custom(("n + 1", WAVE), ("n - 2", 2, "min(1, max(0, n - 1))"), **run),
            50,
            80,
        ),
        (
            lambda **run: scenario("group-service", arrival=WAVE, service=2, servers=2, **run),
            40,
            30,
        ),
    ],
    ids=["critical load with a capacity", "service in pairs", "group service"],
)
def test_the_regime_is_where_a_long_independent_run_ends(build, size, periods, tolerance):
    case = build(tolerance=tolerance)
    solution = limiting_regime(case)
    assert (solution.l1_error <= tolerance).all() and np.isfinite(solution.mean_error).all()
    assert_within_errors(solution, long_run(case.chain, size, periods), 1e-10)


@cache
def long_run(chain, size, periods):
    return reference_laws(chain, 0, periods + np.linspace(0, 1, 5), size)


@pytest.mark.parametrize("batch, tolerance", [({"geometric": 0.9}, 1e-8), ({"zeta": 3.5}, 1e-4)])
def test_skipping_matches_its_tail_recurrence(batch, tolerance):
    case = scenario("skipping", arrival=0.8, service=1, batch=batch, tolerance=tolerance)
    tails = [0.0]
    for inflow in 0.8 * case.queue.batch.tail(np.arange(100_000, 0, -1)):
        tails.append((inflow + tails[-1]) / (inflow + 1))
    solution = limiting_regime(case)
    assert solution.l1_error[0] <= tolerance
    assert_within_errors(solution, np.diff([*tails, 1.0])[None, ::-1])


def test_a_batch_with_a_mean_but_no_variance_gives_a_regime_without_a_bounded_mean():
    case = scenario("skipping", arrival=WAVE, service=1, batch={"zeta": 2.9}, tolerance=1e-2)
    solution = limiting_regime(case)
    assert solution.l1_error.max() <= 1e-2 and np.isinf([solution.mean_error, solution.sd]).all()


def test_the_fifth_catastrophe_example_settles_at_its_published_mean():
    solution = limiting_regime(load("catastrophe-5"), [23.0, 0.0])
    assert solution.mean == pytest.approx(26.16, abs=0.005) and solution.mean_error.max() < 1e-4


@pytest.mark.parametrize(
    "arrival", mostly_long([lambda t: 1 + math.sin(2 * math.pi * t), f"{WAVE} + 0*t^2"])
)
def test_a_period_that_is_only_declared_gives_an_estimate(arrival):
    proven = limiting_regime(scenario(arrival=WAVE, service=2, servers=1))
    declared = limiting_regime(scenario(arrival=arrival, service=2, servers=1, period=1))
    assert proven.guaranteed and not declared.guaranteed
    np.testing.assert_allclose(declared.mean, proven.mean, atol=1e-7)


@pytest.mark.parametrize(
    "case, words",
    [
        (scenario(arrival=2, service=1, servers=1), r"overloaded.* 2 \(arrival\).* 1 \(service\)"),
        (scenario(arrival=WAVE, service=0.5, servers=2), "overloaded"),
        (scenario("group-service", arrival=3, service=1, servers=2), r"2 \(service\)"),
        (custom(("n + 1", 2, "n + 1"), ("n - 1", 1, "n")), "overloaded.*customer present"),
        (scenario(arrival="t", service=1, servers="inf"), "no period"),
        (scenario(arrival="1 + exp(-t)", service=2, servers=1), "only tend to a limit"),
        (custom(("n + 1", "t < 1", "n^2 + 1"), ("n - 1", 1, "n")), "may be explosive before t = 1"),
        (scenario(arrival=0, service=0, servers=1), "no customer ever leaves"),
        (scenario("skipping", arrival=1, service=1, batch={"zeta": 2}), "mean batch is infinite"),
        (scenario("skipping", arrival=1, service=1, batch={"zeta": 3}), "exists.*raise it to"),
        (custom(("n + 2", 1), ("n - 2", 2, "min(1, max(0, n - 1))")), "could not be proved"),
        (custom(("n + 1", WAVE, "1 + 0.1*n"), ("floor(n / 2)", 0.3)), "exists.*limit of"),
    ],
)
def test_refusals_say_why(case, words):
    with pytest.raises(GuaranteeError, match=words):
        limiting_regime(case)


def test_a_rate_that_turns_negative_after_the_horizon_is_bad_input():
    with pytest.raises(InputError, match=r"arrival: the rate is -"):
        limiting_regime(scenario(arrival="sin(t)", service=2, servers=1, horizon=1))


@pytest.mark.parametrize(
    "queue, since",
    [
        ({"arrival": steps((0, 5), (3, 1))}, 3),
        ({"arrival": steps((0, 5), (3, 1), (50, 1))}, 3),
        ({"arrival": 1, "servers": steps((0, 0), (2, 7), (40, 2))}, 40),
        ({"arrival": "max(1, 5 - t)"}, 4),
        ({"arrival": "1 + (t < 7) * t^2"}, 7),
        ({"arrival": "1 + max(0, 1 - abs(t - 50))"}, 51),
        ({"arrival": "max(1, 5 * exp(-t))"}, 1.61),
    ],
)
def test_rates_that_become_constant_end_in_the_stationary_law(queue, since):
    result = qb.solve(scenario(**{"service": 1, "servers": 2} | queue), limiting=True)
    [row] = result.table.itertuples()
    assert abs(row.mean - 4 / 3) <= row.mean_error < 1e-6 and abs(row.p0 - 1 / 3) <= row.l1_error
    assert result.details["guaranteed"] and f"constant from t = {since} on" in result.notes[0]


@pytest.mark.parametrize(
    "queue",
    [
        {"arrival": "if(t < 3, 5, 2 + sin(t))"},
        {"arrival": "min(t, 1) * (2 + sin(t))"},
        {"arrival": "2 + sin(t)", "service": steps((0, 0), (2.5, 1))},
        {"arrival": "2 + sin(t)", "servers": steps((0, 1), (9.1, "inf"))},
    ],
)
def test_rates_that_become_periodic_keep_their_phase(queue):
    case, times = scenario(**{"service": 1, "servers": "inf"} | queue), np.array([0, 4, 1000.5])
    solution = limiting_regime(case, times)
    means = 2 + (np.sin(times) - np.cos(times)) / 2
    assert_within_errors(solution, stats.poisson.pmf(np.arange(60), means[:, None]))
    assert solution.guaranteed and limiting_regime(case).times[-1] == pytest.approx(2 * np.pi)


def test_the_rounding_of_a_late_time_is_in_the_error():
    case = scenario(arrival="20 + 15*sin(t)", service=1, servers="inf", tolerance=1e-2)
    regime, time = Regime(case), 1e11
    solution = regime.at(regime.start(1e-10, 1e-9), np.array([time]), 1e-10)
    mean = 20 + 7.5 * (math.sin(time) - math.cos(time))
    assert_within_errors(solution, stats.poisson.pmf(np.arange(200), mean)[None])


def test_warm_up_waits_for_a_late_surge():
    """The law is Poisson, and its mean is 1 + 2 (1 - 1/e) exp(101 - t) after the surge."""
    case = scenario(arrival=steps((0, 1), (100, 3), (101, 1)), service=1, servers="inf")
    [row] = qb.warmup(case, error=1e-3).table.itertuples()
    truth = 101 + math.log(2 * (1 - 1 / math.e) * (2 / math.e) / 1e-3)
    assert truth - 0.2 <= row.earliest <= truth + 1e-3 and truth <= row.time <= truth + 1


def test_measures_and_bounds_of_rates_that_change_after_the_horizon():
    case = scenario(arrival=steps((0, 0.1), (50, 1)), service=1, servers=2, horizon=30)
    limit = qb.measures(case).tables["little"].iloc[-1]
    assert limit["over"] == "the limiting regime" and limit["mean_sojourn"] == pytest.approx(4 / 3)
    rows = qb.bounds(case).table.query("subject == 'limit'")
    assert set(rows.hypotheses) == {"unmet"} and set(rows.verdict) == {"inconclusive"}


def test_a_regime_says_when_a_higher_start_could_end_elsewhere():
    trapped = custom(("n + 1", 1, "n < 3"), ("n - 1", 1, "n > 0 and n != 4"))
    assert "up to there; a higher start" in qb.solve(trapped, limiting=True).notes[0]
    assert not qb.solve(scenario(arrival=1, service=1, servers=1, capacity=3), limiting=True).notes
