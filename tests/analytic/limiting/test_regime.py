import math
from functools import cache

import numpy as np
import pytest
from scipy import linalg, stats

from queuebounds.analytic.limiting.floquet import asymptotic_rate
from queuebounds.analytic.limiting.regime import limiting_regime
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import GuaranteeError, InputError
from support import reference_laws

WAVE = "1 + sin(2*pi*t)"


def scenario(kind="multiserver", tolerance=1e-8, period=None, horizon=3, **queue):
    run = {"horizon": horizon, "points": 5, "tolerance": tolerance}
    return load(
        {"queue": {"kind": kind, **queue}, "run": run | ({"period": period} if period else {})}
    )


def custom(*jumps, **run):
    rows = [dict(zip(("to", "rate", "weight"), jump, strict=False)) for jump in jumps]
    return scenario("custom", jumps=rows, **run)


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


@pytest.mark.parametrize("arrival", [lambda t: 1 + math.sin(2 * math.pi * t), f"{WAVE} + 0*t^2"])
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
    "queue, rate",
    [
        ({"arrival": 0.5, "service": 1, "servers": 1}, (1 - 0.5**0.5) ** 2),
        ({"arrival": WAVE, "service": 2, "servers": 1}, (2**0.5 - 1) ** 2),
        ({"arrival": "30 + 20*sin(t)", "service": "0.5 + 0.3*cos(t)", "servers": "inf"}, 0.5),
        ({"arrival": WAVE, "service": "2 + cos(2*pi*t)", "servers": 1, "capacity": 1}, 3),
        ({"kind": "skipping", "arrival": WAVE, "service": 2, "batch": {"geometric": 0.5}}, 2),
    ],
)
def test_the_floquet_estimate_meets_closed_forms(queue, rate):
    assert asymptotic_rate(scenario(**queue)) == pytest.approx(rate, rel=0.005)


def test_the_floquet_estimate_is_the_second_multiplier_of_a_finite_chain():
    case = scenario(arrival=f"3 * ({WAVE})", service="1 + cos(2*pi*t)", servers=2, capacity=6)
    matrix = np.array([reference_laws(case.chain, state, [1.0], 7)[0] for state in range(7)])
    second = np.sort(np.abs(linalg.eigvals(matrix)))[-2]
    assert asymptotic_rate(case) == pytest.approx(-math.log(second), rel=1e-3)


def test_an_unstable_or_aperiodic_queue_has_no_floquet_estimate():
    assert asymptotic_rate(scenario(arrival=2, service=1, servers=1)) is None
    assert asymptotic_rate(scenario(arrival="t", service=1, servers="inf")) is None
