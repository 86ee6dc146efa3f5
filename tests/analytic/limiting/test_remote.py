"""Overload and infinite moments are stated only with a proof."""

import math

import numpy as np
import pytest
from small_queues import WAVE, custom, scenario, steps

import queuebounds as qb
from queuebounds.analytic.bounds.timeline import Course
from queuebounds.analytic.limiting.regime import limiting_regime
from queuebounds.analytic.limiting.remote import Remote
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.models.errors import GuaranteeError
from queuebounds.models.patterns.trends import Gauge

PAIRS = {"geometric": 0.5}  # of mean 2
SERVER = ("n - 1", 1, "min(n, 1)")


def refusal(case):
    with pytest.raises(GuaranteeError) as error:
        limiting_regime(case)
    return str(error.value)


def bulk(s, **changes):
    keys = dict.fromkeys(("arrival", "service", "servers", "catastrophe", "bulk"), 1)
    return scenario("catastrophe", batch={"zeta": s}, **keys | {"tolerance": 1e-2} | changes)


@pytest.mark.parametrize(
    "case",
    [
        scenario(arrival=0.3, service=0.1, servers=3),
        scenario(arrival="2 * sin(t)^2", service="1 + cos(t) / 2", servers=1),
        scenario(arrival=2, service=1, servers=steps((0, 1), (0.1, 3), period=0.2)),
        scenario(arrival=steps((0, 0.5), (3, 3)), service=1, servers=2),
        scenario("group-service", arrival=2, service=1, servers=2),
        custom(("n + 1", 1, "n + 1"), ("floor(n / 2)", 1.4)),  # 1.4 log 2 < 1
        custom(("n + k", 0.51, "1", PAIRS), SERVER),
        custom(("n + 1", 2.1), ("max(n - k, 0)", 1, "1", PAIRS)),
        custom(("n + k", 1, "n + 1", PAIRS), ("n - 1", 1.9, "n")),
    ],
)
def test_overload_and_exactly_critical_load_are_proven(case):
    assert "overloaded, and so unstable" in refusal(case)


@pytest.mark.parametrize(
    "case",
    [
        custom(("n + 1", 1, "(n + 1) / (n + 6)"), ("n - 1", 1, "min(n, 1)")),  # p_n ~ n^-5
        custom(("n + 1", 1, "n + 1"), ("floor(n / 2)", 1.9)),  # 1.9 log 2 > 1
        custom(("n + 1", 1, "n"), ("n - 1", 1, "n")).replace(start=1),  # dies out
        custom(("n + 1", 1, "n^2 + 1"), ("n - 1", 1, "n^2")),  # drifts up, but p_n ~ n^-2
        custom(("n + 1", 2, "n"), ("n - 1", 1, "n")).replace(start=1),  # may die out
        scenario(arrival="1 - 1e-13", service=1, servers=1),
        custom(("n + k", "0.5 - 1e-13", "1", PAIRS), SERVER),
        custom(("n + 1", "2 - 1e-13"), ("max(n - k, 0)", 1, "1", PAIRS)),
        scenario(arrival=lambda t: 2.0, service=1, servers=1, period=1),  # only sampled
    ],
)
def test_a_chain_that_may_be_stable_is_not_called_unstable(case):
    words = refusal(case)
    assert "could not be proved" in words and "unstable" not in words and "overloaded" not in words


@pytest.mark.parametrize(
    "case, moments",
    [
        (bulk(2), 0),
        (bulk(2.5, tolerance=1e-4), 1),
        (bulk(3, catastrophe=WAVE), 1),
        (bulk(3.5), 2),
        (bulk(2, bulk=0), 2),
        (bulk(2.5, bulk=steps((0, 1), (2, 0))), 2),
        *(
            (scenario("skipping", arrival=1, service=1, batch={"zeta": s}, tolerance=1e-2), moments)
            for s, moments in ((3, 0), (4, 1), (4.5, 2))
        ),
        # The tail of births against halving at the rate r has the index a = r (1 - 2^-a).
        (custom(("n + 1", 1, "n + 1"), ("floor(n / 2)", 2.5), tolerance=1e-2), 1),
        (custom(("n + 1", 1, "n + 1"), ("floor(n / 2)", 3), tolerance=1e-2), 2),
    ],
)
def test_the_regime_has_just_the_moments_that_its_tail_allows(case, moments):
    regime = limiting_regime(case, [0.0, 0.5])
    for order, values in enumerate((regime.mean, regime.sd), 1):
        assert (np.isfinite(values) if order <= moments else values == np.inf).all()
    assert moments or np.isinf(regime.mean_error).all()


@pytest.mark.parametrize("rate, mean", [(1, math.inf), (2, 1), (4, 1 / 3)])
def test_linear_births_against_catastrophes_have_a_yule_law(rate, mean):
    regime = limiting_regime(custom(("n + 1", 1, "n + 1"), ("0", rate), tolerance=1e-2))
    assert abs(regime.probabilities[0, 0] - rate / (rate + 1)) <= regime.l1_error[0]
    assert regime.mean[0] == mean or abs(regime.mean[0] - mean) <= regime.mean_error[0] < 0.1
    assert regime.sd[0] == pytest.approx(math.sqrt(8 / 9) if rate > 2 else math.inf, rel=0.02)


@pytest.mark.parametrize("rate, finite", [(1.9, False), (2.1, True)])
def test_births_in_batches_count_at_their_mean_size(rate, finite):
    """Between catastrophes the mean grows at the rate 2."""
    chain = custom(("n + k", 1, "n + 1", PAIRS), ("0", rate)).chain
    assert Remote(Course.repeating(chain)).has_moment(Gauge.MEAN) is finite


def test_a_variance_that_is_not_decided_is_left_out():
    """At the rate 8/3 the tail's index is exactly 2."""
    case = custom(("n + 1", 1, "n + 1"), ("floor(n / 2)", "8 / 3"), tolerance=1e-2)
    result = qb.solve(case, limiting=True)
    assert result.table.sd.isna().all() and "No sd is given" in result.notes[0]


def test_measures_carry_an_infinite_mean():
    tables = qb.measures(bulk(1.9)).tables
    assert np.isinf(tables["little"]["mean"]).all()
    assert np.isinf(tables["measures"][["mean", "queue_mean"]].iloc[1:]).all(axis=None)


@pytest.mark.parametrize(
    "changes, start, since",
    [
        ({}, 0, 0),
        ({"bulk": "max(0, t - 1.5)"}, 0, 1.5),
        ({"service": 0, "catastrophe": 0}, 2, math.inf),
        ({"servers": steps((0, 0), (1.5, 1)), "catastrophe": 0}, 2, 1.5),
        ({"service": "t > 2", "catastrophe": 0, "bulk": "t < 1"}, 2, math.inf),
    ],
)
def test_a_moment_is_infinite_once_a_heavy_batch_can_have_come(changes, start, since):
    for s in (2, 3):
        solution = solve_scenario(bulk(s, **changes).replace(start=start))
        assert (np.isinf(solution.sd) == (solution.times > since)).all()
        assert (np.isinf(solution.mean) == ((solution.times > since) & (s == 2))).all()
