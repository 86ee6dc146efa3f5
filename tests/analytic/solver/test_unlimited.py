"""Unlimited servers with any law of service, against closed forms, mpmath and SciPy."""

import math

import mpmath
import mpmath as mp
import numpy as np
import pytest
from flint import arb, ctx
from scipy import stats
from scipy.integrate import quad
from soundness import unlimited as judge
from soundness.tally import Tally, attempt

import queuebounds as qb
from queuebounds.analytic.solver.forward import evolve
from queuebounds.analytic.solver.unlimited import counts
from queuebounds.analytic.solver.unlimited.convolution import gauss
from queuebounds.analytic.solver.unlimited.counts import solve_unlimited
from queuebounds.analytic.solver.unlimited.means import Arrivals
from queuebounds.analytic.solver.unlimited.routes import (
    is_unlimited,
    station_means,
    unlimited_stations,
)
from queuebounds.analytic.solver.unlimited.survival import still_there
from queuebounds.models.arrays import EPS, difference

FIXED = {"law": "fixed", "mean": 0.3}
WIDE = {"law": "lognormal", "mean": 2, "sd": 3}


def gamma(order, scale=1):
    return {"law": "gamma", "mean": order * scale, "sd": f"sqrt({order}) * {scale}"}


def lone(law, arrival=3, **run):
    return qb.Scenario(qb.Multiserver(arrival=arrival, servers="inf", service_time=law), **run)


def network(laws, routes, arrival="3 + 2*sin(t)", **run):
    stations = [
        {"name": name, "servers": "inf", "service_time": law, "routes": routes.get(name, {})}
        for name, law in laws.items()
    ]
    stations[0]["arrival"] = arrival
    return qb.Scenario(qb.Network(stations=stations), **{"times": [0, 0.2, 1.7, 15]} | run)


def test_random_laws_and_rates_are_within_their_stated_errors():
    total = Tally()
    for seed in range(16):
        total.add(attempt(judge.trial, seed))
    assert not total.faults
    assert total.counts["unlimited: l1_error"] >= 50


def test_what_is_taken_on_trust():
    x = np.random.default_rng(1).uniform(-1, 1, 500) * np.geomspace(1e-9, 600, 500)
    with ctx.workprec(120):
        for name, points in {"exp": x, "expm1": x, "log": np.exp(x), "log1p": abs(x)}.items():
            for point, found in zip(points, getattr(np, name)(points), strict=True):
                assert abs(getattr(arb(point), name)() / found - 1) < 4 * EPS


@pytest.mark.parametrize("count", range(1, 14))
def test_gausss_rule_is_right_to_one_rounding(count):
    with mpmath.workdps(40):
        for node, weight in zip(*gauss(count), strict=True):
            root = mpmath.findroot(lambda x: mpmath.legendre(count, x), (node, node + 1e-9))
            share = 2 * (1 - root**2) / (count * mpmath.legendre(count - 1, root)) ** 2
            assert abs(root - node) < EPS and abs(share / weight - 1) < EPS
    assert (np.diff(gauss(count)[0]) > 0).all()


@pytest.mark.parametrize("sd", [1e-3, 0.3, 1.1, 8, 1000])
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_the_chance_of_staying_is_within_its_error(family, sd):
    law = {"law": family, "mean": 0.7, "sd": sd * 0.7}
    times = np.r_[np.geomspace(1e-9, 1e9, 19), 0.7 + min(sd, 0.1) * np.arange(-3, 4)]
    times = times[abs(times - 0.7) < 0.01] if (family, sd) == ("gamma", 1e-3) else times
    found, error = still_there(lone(law, horizon=1).queue.law.laws[0], times)
    with mp.workdps(40):
        gaps = [abs(judge.tail(law, judge.real(t)) - x) for t, x in zip(times, found, strict=True)]
    assert (gaps <= error + 1e-300).all()
    assert error.max() < 1e-10


def test_a_fixed_time_has_ended_at_that_time_and_no_sooner():
    solution = solve_unlimited(lone(FIXED, 0, start=4, times=[math.nextafter(0.3, 0), 0.3, 1]))
    assert (solution.mean.tolist(), solution.l1_error.max()) == ([4, 0, 0], 0)
    ties = lone({"law": "empirical", "quantiles": [0, 0, 1, 1, 2]}, 0, start=4, times=[0, 0.5, 1])
    assert solve_unlimited(ties).mean.tolist() == [3, 2.5, 1]


def test_a_long_horizon_has_the_closed_form_of_a_wave():
    solution = solve_unlimited(lone(gamma(0.5, 40), "3 + 2*sin(t)", times=[5e3, 1e5 + 1]))
    truth = 60 + 2 * (np.exp(1j * solution.times) * (1 - (1 + 40j) ** -0.5) / 1j).imag
    assert (abs(solution.mean - truth) <= solution.mean_error).all()
    np.testing.assert_allclose(solution.mean, truth, atol=1e-9, rtol=0)


def test_a_python_rate_gives_an_estimate():
    solution = solve_unlimited(lone(FIXED, lambda t: t * t, times=[2]))
    assert not solution.guaranteed
    assert solution.mean == pytest.approx((8 - 1.7**3) / 3, abs=1e-10)


def test_large_counts_keep_their_law_or_say_what_is_unlisted(monkeypatch):
    model = lone({"law": "empirical", "quantiles": [0, 2]}, 4000, start=3000, times=[1])
    solution, states = solve_unlimited(model), np.arange(6000)
    truth = np.convolve(stats.poisson.pmf(states, 3000), stats.binom.pmf(states, 3000, 0.5))
    law = solution.probabilities[0]
    assert abs(law - truth[: len(law)]).sum() < 1e-10
    monkeypatch.setattr(counts, "MAX_KEPT", 4500)
    assert solve_unlimited(model).unlisted == pytest.approx(truth[4500:].sum())


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(qb.GuaranteeError, match="raise it to"):
        solve_unlimited(lone(WIDE, horizon=5, tolerance=1e-15))
    with pytest.raises(qb.LimitError, match="states"):
        solve_unlimited(lone(WIDE, 1e9, horizon=5))


@pytest.mark.parametrize("arrival", [2, {"steps": [[0, 1], [6, 3]], "period": 12}])
def test_the_mean_is_split_by_the_day_of_arrival(arrival):
    queue = lone({"law": "fixed", "mean": 60}, arrival, horizon=1).queue
    arrivals, times = Arrivals(queue.arrival, queue.law, 48), np.array([0.0, 12, 36])
    found = arrivals.by_day(times, 24, 3).value
    np.testing.assert_allclose(found, [[0, 0, 0], [24, 0, 0], [24, 48, 0]], atol=1e-10)
    found = arrivals.by_day(times, 24, 3, in_limit=True).value
    np.testing.assert_allclose(found, [[0, 48, 72], [24, 48, 48], [24, 48, 48]], atol=1e-10)


def test_gamma_times_in_a_row_add_their_orders():
    laws = {"a": gamma(0.3), "b": FIXED, "c": gamma(2.5), "d": 1}
    model = network(laws, {"a": {"b": 0.5, "c": 0.25}, "b": {"c": 1}, "c": {"d": 1}}, 3)
    means = station_means(unlimited_stations(model), model.times, model.horizon)

    def gone(order, time):
        """The mean number of arrivals that have had so much service."""
        law = {"law": "gamma", "mean": order, "stages": mp.mpf(str(order))}
        return 3 * (time - law["stages"] + judge.tail(law, time, 1)) if time > 0 else 0

    with mp.workdps(30):
        for row, time in enumerate(map(judge.real, model.times)):
            late = time - judge.real(0.3)
            passed = [gone(order, late) / 2 + gone(order, time) / 4 for order in (0.3, 2.8, 3.8)]
            truth = [3 * time - gone(0.3, time), (gone(0.3, time) - gone(0.3, late)) / 2]
            for true, mean in zip([*truth, *-np.diff(passed)], means, strict=True):
                assert abs(true - mean.value[row]) <= mean.error[row] < 1e-9


def test_a_lognormal_time_after_another_agrees_with_quadrature():
    model = network({"a": WIDE, "b": WIDE | {"sd": 0.5}}, {"a": {"b": 1}}, 3, times=[4])
    first, second = (stats.lognorm(math.log(v) ** 0.5, 0, 2 / v**0.5) for v in (3.25, 1.0625))
    truth = quad(lambda x: 3 * first.cdf(4 - x) * second.sf(x), 0, 4, epsabs=1e-13, epsrel=0)[0]
    mean = station_means(unlimited_stations(model), model.times, 4)[1]
    assert abs(mean.value - truth) <= mean.error < 1e-10


def test_stations_are_independent_and_agree_with_the_chain_of_their_stages():
    laws = {"a": {"law": "erlang", "mean": 1, "stages": 2}, "b": 0.5}
    for of in ("a * b", "b > 1", "2"):
        model = network(laws, {"a": {"b": 0.6}}, "1 + sin(t)", of=of)
        found = solve_unlimited(model)
        chain = evolve(model.chain, model.origin, model.times, 1e-10, of=model.quantity)
        columns = ["mean", "sd", "p0"]
        np.testing.assert_allclose(found.table()[columns], chain.table()[columns], atol=1e-6)
        gap = abs(found.quantity.mean - chain.quantity.mean)
        assert (gap <= found.quantity.mean_error + chain.quantity.mean_error).all()
        assert found.quantity.mean_error.max() < 1e-8
    for own, its in [(found, chain), *((found.parts[x], chain.parts[x]) for x in laws)]:
        gaps = abs(difference(own.probabilities, its.probabilities)).sum(axis=1)
        assert (gaps <= own.l1_error + its.l1_error).all()


def test_a_formula_of_a_lone_queue():
    table = solve_unlimited(lone(FIXED, 10, start=2, times=[0, 1], of="n^2")).table()
    assert (abs(table["mean"] - [4, 3 + 3**2]) <= table["mean_error"]).all()


def test_only_poisson_counts_are_solved_this_way():
    even, line = {"law": "empirical", "quantiles": [0, 1]}, {"a": {"b": 1}}
    assert is_unlimited(lone(WIDE, horizon=1, start=2))
    assert is_unlimited(network({"a": even, "b": FIXED}, line))
    others = [
        lone(2, horizon=1),
        lone(WIDE, horizon=1, until="n > 3"),
        qb.Scenario(lone(WIDE, horizon=1).queue.replace(capacity=5), horizon=1),
        qb.Scenario(lone(WIDE, horizon=1).queue.replace(servers=[[0, "inf"], [5, 2]]), horizon=1),
        network({"a": even, "b": WIDE}, line),
        network({"a": WIDE, "b": WIDE}, line | {"b": {"a": 0.5}}),
        network({"a": WIDE, "b": "1 + t"}, line),
        network({"a": WIDE, "b": WIDE}, line, start={"a": 1}),
    ]
    assert not any(map(is_unlimited, others))
