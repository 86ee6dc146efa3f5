"""The limiting regime and the warm-up under unlimited servers."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from soundness import unlimited as judge

import queuebounds as qb
from queuebounds.analytic.limiting.unlimited import solve_from_limit, unlimited_regime
from queuebounds.analytic.limiting.unlimited_warmup import unlimited_warmup

FIXED = {"law": "fixed", "mean": 2}
SHIFTS = {"steps": [[0, 5], [0.4, 1]], "period": 1}


def lone(law, arrival, **run):
    queue = qb.Multiserver(arrival=arrival, servers="inf", service_time=law)
    return qb.Scenario(queue, **{"horizon": 1, "points": 4} | run)


def test_a_constant_rate_minds_only_the_mean():
    regime = unlimited_regime(lone({"law": "lognormal", "mean": 2, "sd": 200}, 3))
    [law] = regime.probabilities
    assert abs(law - stats.poisson.pmf(np.arange(len(law)), 6)).sum() <= regime.l1_error < 1e-11


def test_a_heavy_tail_is_summed_over_all_earlier_cycles():
    law = {"law": "lognormal", "mean": 3, "sd": 30}
    regime = unlimited_regime(lone(law, SHIFTS), [0.0])
    with mp.workdps(25):

        def busy(k):
            return judge.tail(law, k + mp.mpf("0.6"), 1) - judge.tail(law, k + 1, 1)

        rest = mp.quad(busy, [40, 1e3, 1e5, 1e7, 1e9, 1e11, 1e13])
        truth = 3 + 4 * (sum(map(busy, range(40))) + mp.sumem(busy, [40, mp.inf], integral=rest))
    assert abs(regime.mean[0] - truth) <= regime.mean_error[0] < 1e-9


def test_laws_with_one_mean_still_make_a_period():
    even = {"law": "empirical", "quantiles": [0, 4]}
    regime = unlimited_regime(lone({"steps": [[0, FIXED], [5, even]], "period": 10}, 1, points=6))
    assert regime.times.tolist() == [0, 2, 4, 6, 8, 10]
    assert regime.mean == pytest.approx([2, 2.5, 2, 1.875, 1.875, 2])


def test_rates_that_repeat_only_later():
    model = lone(FIXED, [[0, 9], [1, 2]], horizon=3)
    assert unlimited_regime(model).mean == pytest.approx([4])
    assert solve_from_limit(model).mean == pytest.approx([4, 11, 11, 4])
    assert unlimited_warmup(model, 1e-3).time == pytest.approx(3, abs=0.011)
    with pytest.raises(qb.GuaranteeError, match="no period"):
        unlimited_regime(lone(FIXED, "1 + t"))


def test_the_warm_up_outlasts_a_distance_that_grows_again():
    """The few long stays show only when the short ones have left, in the hours without arrivals."""
    law = {"law": "empirical", "quantiles": [0, 1, 95], "chances": [0, 0.9999, 1]}
    found = unlimited_warmup(lone(law, {"steps": [[0, 50], [5, 0]], "period": 10}), 0.02)
    times, starts = np.arange(0, 120, 0.01)[:, None], 10 * np.arange(-10, 12)

    def tail(x):
        x = np.maximum(x, 0)
        short = np.maximum(1 - x, 0)
        return 0.9999 * short**2 / 2 + 1e-4 * (short + (95 - x.clip(1, 95)) ** 2 / 188)

    each = 50 * (tail(times - starts - 5) - tail(times - starts))
    laws = [stats.poisson.pmf(np.arange(80), x.sum(axis=1)[:, None]) for x in (each, each[:, 10:])]
    large = abs(laws[0] - laws[1]).sum(axis=1) > 0.02
    true = times[large].max()
    assert not large[: int(100 * true)].all()
    assert found.earliest <= true + 0.01
    assert true <= found.time <= 1.01 * true


def test_the_warm_up_counts_those_who_were_there_at_the_start():
    found = unlimited_warmup(lone({"law": "erlang", "mean": 2, "stages": 2}, 3, start=20), 1e-3)
    times, states = np.arange(5, 20, 0.01), np.arange(60)

    def distance(t):
        new = stats.poisson.pmf(states, 6 - 3 * (2 + t) * np.exp(-t))
        law = np.convolve(new, stats.binom.pmf(states, 20, (1 + t) * np.exp(-t)))[:60]
        return abs(law - stats.poisson.pmf(states, 6)).sum()

    true = max(t for t in times if distance(t) > 1e-3)
    assert found.earliest <= true + 0.01
    assert true <= found.time <= 1.02 * true
