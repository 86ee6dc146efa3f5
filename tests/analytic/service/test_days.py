"""The law over all days, against mixtures of closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from queuebounds.analytic.service.days import Days
from queuebounds.analytic.service.erlang import erlang_c
from queuebounds.analytic.service.factors import Mix
from queuebounds.commands.measures import measures
from queuebounds.commands.staff import staff
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.demand import Demand
from queuebounds.models.scenarios.scenario import Scenario

FACTORS = np.array([0.6, 0.9, 0.9, 1.6])


def centre(demand=None, **changes):
    queue = Multiserver(**{"arrival": 10, "service": 1, "servers": 18} | changes)
    demand = demand or {"factors": FACTORS}
    return Scenario(queue, start="limit", horizon=1, points=2, demand=demand)


def mixed_erlang_c(servers, name):
    endless = {"p_wait": 1, "service_level": 0, "mean_wait": math.inf}
    each = [(erlang_c(10 * factor, 1, servers, 0.1) or endless)[name] for factor in FACTORS]
    return np.average(each, weights=FACTORS)


@pytest.mark.parametrize("servers", [18, 14])
def test_shares_are_weighted_by_arrivals_and_a_swamped_day_waits_for_ever(servers):
    result = measures(centre(servers=servers), day="any", within=0.1, interval=1)
    for table in result.table, result.tables["intervals"]:
        for name in ("p_wait", "service_level", "mean_wait"):
            assert table[name][0] == pytest.approx(mixed_erlang_c(servers, name), rel=1e-4)
        assert table.utilisation[0] == pytest.approx(np.minimum(10 * FACTORS / servers, 1).mean())
    swamped = any("On 25.0% of the days" in note for note in result.notes)
    assert swamped == (result.table.n_q95[0] == math.inf) == (servers == 14)


@pytest.mark.parametrize("changes", [{"servers": math.inf}, {"servers": 9, "abandonment": 1}])
def test_quantiles_are_those_of_the_mixed_law(changes):
    """With patience equal to service the number present is Poisson, as with unlimited servers."""
    scenario = centre({"quiet": 0.7, "busy": 1.4}, **changes)
    means = 10 * scenario.demand.days()
    below = stats.poisson.cdf(np.arange(60)[:, None], means).mean(axis=1)
    row = measures(scenario, day="any", interval=1).table.iloc[0]
    assert [row.n_q05, row.n_q50, row.n_q95] == below.searchsorted([0.05, 0.5, 0.95]).tolist()
    waits = np.average(stats.poisson.sf(changes["servers"] - 1, means), weights=means)
    assert (row["mean"], row.p_wait) == pytest.approx((means.mean(), waits), abs=1e-4)


def test_staff_meets_the_target_over_all_days_although_one_is_swamped():
    share = 0.5
    least = next(n for n in range(30) if mixed_erlang_c(n, "service_level") >= share)
    result = staff(centre(), day="any", service_level=share, within=0.1, interval=1)
    assert result.table.servers.tolist() == [least]


def test_condensed_factors_keep_the_moments():
    mix = Mix.of(Demand(0.6, 1.5).days())
    few = mix.condensed(5)
    for power in range(10):
        assert few.factors**power @ few.weights == pytest.approx(mix.factors**power @ mix.weights)


@pytest.mark.parametrize("load", [300, 50_000])
def test_a_large_load_resolves_each_day_however_little_work_is_allowed(load, monkeypatch):
    monkeypatch.setattr("queuebounds.analytic.service.days._POISSON_WORK", 0)
    factors, law = np.random.default_rng(1).lognormal(0, 0.3, 365), {"law": "fixed", "mean": 1}
    queue = Multiserver(arrival=load, service_time=law, servers=math.inf)
    scenario = Scenario(queue, start="limit", horizon=1, points=2)
    laws, _, error, _ = Days(scenario, Mix.of(factors)).mixture()
    states = np.linspace(0.5 * load, 2 * load, 31).astype(int)
    below = stats.poisson.cdf(states[:, None], load * factors).mean(axis=1)
    assert np.abs(laws.present[0].cumsum()[states] - below).max() <= error[0] < 1e-5
