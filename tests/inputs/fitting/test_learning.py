"""From logs with a known truth, `fit` learns the cycle, the laws, the servers and the factor."""

import logs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from queuebounds.commands.fit import fit
from queuebounds.inputs.fitting.customers import Presence, Spells
from queuebounds.inputs.fitting.lengths import Sample, law_of
from queuebounds.inputs.fitting.servers import _abandoning
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.laws import as_law

DAYTIME = (np.arange(24) >= 8) & (np.arange(24) < 18)


@pytest.fixture(autouse=True)
def no_backtest(monkeypatch):
    monkeypatch.setattr("queuebounds.commands.fit.backtest", lambda *_: None)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def said(result):
    return " ".join(result.notes)


def mean_stay(result):
    return result.tables["estimates"].set_index("quantity")["value"]["service_time"] / 60


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("exponential", stats.expon(scale=3)),
        ("lognormal", stats.lognorm(0.8, scale=2)),
        ("gamma", stats.gamma(2.5)),
        ("empirical", stats.beta(0.4, 0.6, scale=9)),
    ],
)
def test_the_law_is_found_despite_censoring(random, family, truth):
    lengths, watched = truth.rvs(30_000, random_state=random), random.exponential(12, 30_000)
    law = as_law(law_of(Sample.of(Spells(np.minimum(lengths, watched), lengths < watched)), 1), {})
    assert law.family == family
    assert (law.mean, law.sd) == pytest.approx((truth.mean(), truth.std()), rel=0.05)


def test_a_plain_log_gets_a_plain_model(random):
    come = logs.arrivals(random, 56, 6)
    scenario = fit(logs.stays(come, random.exponential(3, len(come)))).scenario
    assert scenario.queue.law is None and scenario.queue.servers.constant == np.inf
    assert scenario.period == 1440 and scenario.starts_in_limit and not scenario.demand.factors


def test_stays_follow_the_hour_of_arrival(random, tmp_path):
    come = logs.arrivals(random, 60, 5 * (np.arange(24) >= 6))
    result = fit(logs.stays(come, logs.overnight(random, come)), out=tmp_path / "a.toml")
    scenario, hours = load(tmp_path / "a.toml"), np.arange(6.5, 24)
    assert scenario == result.scenario and scenario.starts_in_limit
    assert (scenario.clock.label(0), scenario.horizon) == ("06:00", 1440)
    means = 1 / scenario.queue.law.rate(60 * (hours - 6)) / 60
    assert means == pytest.approx(np.where(hours > 17, 31.5 - hours, 2), rel=0.1)
    assert len(scenario.queue.law.laws) < 12  # the day's hours are pooled


def test_like_days_share_their_rates(random):
    log = pd.DataFrame({"arrival": logs.stamps(logs.arrivals(random, 42, 30, [1] * 5 + [0.4] * 2))})
    result = fit(log, service_time=1, interval="1h")
    assert "Mon Tue Wed Thu Fri; Sat Sun" in said(result)
    assert result.table["observed"].tolist() == [30] * 120 + [12] * 48
    days = result.table["arrivals"].to_numpy().reshape(7, 24).mean(axis=1)
    assert days == pytest.approx([30] * 5 + [12] * 2, rel=0.05)
    assert fit(log, service_time=1, fold="day").scenario.period == 1440


def test_closed_days_or_longer_stays_call_for_a_week(random):
    come = logs.arrivals(random, 28, 8 * DAYTIME, [1] * 5 + [0] * 2)
    arrival = fit(logs.stays(come, random.gamma(3, 1, len(come)))).scenario.queue.arrival
    assert (arrival(1440 * np.arange(7) + 60) > 0).tolist() == [True] * 5 + [False] * 2
    come = logs.arrivals(random, 56, 3)
    lengths = random.gamma(4, 2, len(come)) + 48 * (come // 24 % 7 == 4)
    means = 1 / fit(logs.stays(come, lengths)).scenario.queue.law.rate(1440 * np.arange(7) + 600)
    assert means / 60 == pytest.approx([8, 8, 8, 8, 56, 8, 8], rel=0.05)


def test_both_ends_of_a_log_leave_the_stays_unbiased(random):
    come = logs.arrivals(random, 120, 4) - 24 * 60
    lengths = random.gamma(2, 60, len(come))
    everyone, end = logs.stays(come, lengths), logs.MONDAY + pd.Timedelta("60D")
    censored = logs.stays(come[come > 0], lengths[come > 0], 24 * 60)
    mistyped = everyone[come > 0].copy()
    mistyped.iloc[0, 1] += pd.Timedelta("3000D")
    for log in (censored, everyone[everyone["exit"].between(logs.MONDAY, end)], mistyped):
        result = fit(log)
        assert mean_stay(result) == pytest.approx(120, rel=0.04)
        assert result.table["arrivals"].sum() == pytest.approx(96, rel=0.04)


def test_the_factor_has_the_spread_of_the_days(random):
    come = logs.arrivals(random, 300, 10 * DAYTIME, spread=0.25)
    for lengths in (random.gamma(2, 1, len(come)), None):
        log = logs.stays(come, 0 if lengths is None else lengths)
        options = {"service_time": 3} if lengths is None else {}
        factors = fit(log[["arrival"]] if options else log, **options).scenario.demand.factors
        assert np.mean(factors) == pytest.approx(1, abs=1e-3)
        assert np.log(factors).std() == pytest.approx(0.25, rel=0.2)


def test_a_drift_is_among_the_warnings(random):
    come = logs.arrivals(random, 56, 5, level=np.linspace(0.6, 1.4, 56))
    warnings = fit(
        pd.DataFrame({"arrival": logs.stamps(come)}), service_time=1
    ).scenario.demand.warnings
    assert "the last 14 days" in warnings[-1] and "more arrivals" in warnings[-1]


def test_the_servers_on_duty_and_their_wrap_up_are_found(random):
    come, servers = logs.arrivals(random, 10, 70 * DAYTIME), [3] * 11 + [5] * 4 + [4] * 9
    service = random.exponential(0.05, len(come))
    result = fit(logs.calls(random, come, servers, service, 0.1))
    assert result.scenario.queue.servers(60 * np.arange(0.6, 10)).tolist() == servers[8:18]
    assert "between customers" not in said(result)
    notes = said(fit(logs.calls(random, come, servers, service, 0.1, wrap_up=1 / 120)))
    assert float(notes.split("takes about ")[1].split()[0]) == pytest.approx(30, abs=3)


def test_limited_servers_get_a_law_only_if_it_is_affordable(random):
    for hourly, servers in ((10, 2), (900, 80)):
        come = logs.arrivals(random, 3, hourly * DAYTIME)
        result = fit(logs.stays(come, random.gamma(3, 0.02, len(come))), servers=servers)
        assert (
            (result.scenario.queue.law is None) == ("was left out" in said(result)) == (servers > 2)
        )


def test_palms_formula_agrees_with_the_birth_and_death_chain():
    n = np.arange(1, 400)
    law = np.cumprod(np.r_[1, 4 / (np.minimum(n, 7) / 2 + np.maximum(n - 7, 0) / 3)])
    share = law[1:] @ np.maximum(n - 7, 0) / law.sum() / 3 / 4
    assert _abandoning(np.array([4.0, 0.0]), np.array([7, 7]), 2, 3) == pytest.approx([share, 0])


def test_presence_by_hand():
    presence = Presence(np.array([1.0, 2.0]), np.array([3.0, 1.0]))
    assert presence.at(np.arange(5.0)).tolist() == [0, 1, 2, 1, 0]
    assert presence.averages(np.array([0.0, 2.0, 6.0])).tolist() == [0.5, 0.75]
