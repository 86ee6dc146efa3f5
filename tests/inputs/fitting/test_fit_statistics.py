"""On simulated data, `fit` finds the truth as often as it says, and notices a wrong model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from queuebounds.commands.fit import fit
from queuebounds.inputs.fitting.estimates import total_limits
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records
from support import mostly_long

HOURLY = np.array([6.0, 20, 50, 35, 15])


@pytest.fixture(autouse=True)
def no_backtest(monkeypatch):
    """It takes most of the time, and bears on nothing here."""
    monkeypatch.setattr("queuebounds.commands.fit.backtest", lambda *_: None)


def simulated(seed, days=15, spread=0.0, service=None, patience=None):
    """Calls from 09:00, with a mean service of 4 minutes and a mean patience of 6."""
    random = np.random.default_rng(seed)
    levels = random.gamma(spread**-2, spread**2, days) if spread else np.ones(days)
    counts = random.poisson(np.outer(levels, HOURLY)).ravel()
    hours = np.repeat(24 * np.arange(days)[:, None] + 9 + np.arange(len(HOURLY)), counts)
    laws = (stats.expon(scale=3), patience or stats.expon(scale=6), service or stats.expon(scale=4))
    offered, limit, length = (law.rvs(len(hours), random_state=random) for law in laws)
    return pd.DataFrame(
        {
            "arrival": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(hours + random.random(len(hours)), "h"),
            "wait (min)": np.minimum(offered, limit),
            "service (min)": np.where(offered < limit, length, np.nan),
            "abandoned": offered >= limit,
        }
    )


def holds(result, **truths):
    means = result.tables["estimates"].set_index("quantity")
    return [means["low"][name] <= truth <= means["high"][name] for name, truth in truths.items()]


def rejected(result):
    return result.tables["assumptions"].query("verdict == 'rejected'")["assumption"].tolist()


@pytest.mark.parametrize("spread", mostly_long([0, 0.3]))
def test_limits_have_their_stated_coverage(spread):
    alpha, seeds = 0.2, 100
    rates, means, alarms = [], [], 0
    for seed in range(seeds):
        log = simulated(seed, spread=spread)
        result = fit(log, interval="1h", unit="hour", alpha=alpha, fold="day")
        rates.append((result.table["rate_low"] <= HOURLY) & (result.table["rate_high"] >= HOURLY))
        means.append(holds(result, arrivals=HOURLY.sum(), service_time=4 / 60, patience=6 / 60))
        alarms += bool(rejected(result))
    least, most = stats.binom.ppf([1e-4, 1 - 1e-4], seeds, 1 - alpha)
    covered = np.r_[np.sum(rates, axis=0), np.sum(means, axis=0)]
    assert covered.min() >= least and covered.mean() <= most
    assert alarms == seeds if spread else alarms <= seeds - least


def test_one_count_has_the_exact_poisson_limits():
    assert total_limits(10, 0, 0, 0.05, True) == pytest.approx((4.7954, 18.3904), abs=1e-4)


def test_a_simulated_queue_is_recovered_despite_censoring():
    arrival = {"steps": [[0, 2], [2, 6]]}
    queue = Multiserver(arrival=arrival, service=0.5, servers=4, abandonment=0.4)
    records = customer_records(Scenario(queue, horizon=4), replications=400, seed=0)
    assert (records["exit"] - records["service_start"]).mean() < 1.3
    for log in (records, records.drop(columns="reason")):
        result = fit(log, interval=2)
        assert all(holds(result, service_time=2, patience=2.5, arrivals=16))
        assert (result.table["rate_low"] < [2, 6]).all() and (
            result.table["rate_high"] > [2, 6]
        ).all()
        assert not rejected(result)


def test_times_rounded_to_the_minute_bias_nothing():
    log = simulated(0, days=150).dropna()
    end = log["arrival"] + pd.to_timedelta(log["service (min)"], "min")
    result = fit(
        pd.DataFrame({"start": log["arrival"].dt.floor("min"), "end": end.dt.floor("min")})
    )
    assert all(holds(result, service_time=4)) and not rejected(result)


def test_closed_days_and_hours_are_not_zero_demand():
    log = simulated(0, days=28)
    day, hour = log["arrival"].dt.day_of_week, log["arrival"].dt.hour
    log = log[(day < 5) | ((day == 5) & (hour < 11))]
    result = fit(log, interval="1h", unit="hour", fold="day")
    assert result.table["observed"].tolist() == [24, 24, 20, 20, 20]
    assert all(holds(result, arrivals=HOURLY.sum()))


def test_days_that_chance_left_empty_are_zero_demand():
    days = np.random.default_rng(0).uniform(0, 400, 300)
    log = pd.DataFrame({"arrival": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")})
    assert fit(log, service_time=1).table["arrivals"].sum() == pytest.approx(0.75, rel=0.02)


def test_quiet_and_busy_days_exclude_poisson_noise():
    demand = fit(simulated(0, days=600, spread=0.1)).scenario.demand
    truth = stats.gamma(100, scale=0.01).ppf([0.1, 0.9])
    assert [demand.quiet, demand.busy] == pytest.approx(truth, abs=0.025)


def test_each_wrong_assumption_is_named():
    assert rejected(fit(simulated(0, service=stats.lognorm(1)))) == ["exponential service"]
    assert rejected(fit(simulated(0, patience=stats.gamma(3)))) == ["exponential patience"]
    log = simulated(0)
    pairs = pd.concat([log, log.assign(arrival=log["arrival"] + pd.Timedelta("1s"))])
    assert "Poisson arrivals within intervals" in rejected(fit(pairs))
    booked = pd.DataFrame({"arrival": pd.date_range("2024-01-01", periods=2000, freq="7min")})
    assert "more regular" in fit(booked, service_time=1).notes[0]
