"""A fitted model is held against days that it has not seen, as a user would do it by hand."""

import logs
import numpy as np
import pandas as pd
import pytest

from queuebounds.cli.main import run
from queuebounds.commands.fit import fit
from queuebounds.commands.measures import measures
from queuebounds.inputs.scenarios.files import load
from support import shared

HOURLY = 2 + 1.6 * np.sin((np.arange(24) - 8) * np.pi / 12)
WEEK = [1.2, 1, 1, 1, 0.9, 0.4, 0.3]


def chargers(days):
    random = np.random.default_rng(0)
    come = logs.arrivals(random, days, 2 * HOURLY, WEEK, spread=0.3, memory=0.6)
    return logs.stays(come, logs.overnight(random, come), 24 * days)


def ward(days):
    """Stays of days, which end about noon on a weekday. The ward is full when the log begins."""
    random = np.random.default_rng(0)
    come = logs.arrivals(random, days + 35, HOURLY / 2, WEEK, spread=0.2, memory=0.5) - 35 * 24
    last = np.ceil((come + random.lognormal(4, 0.7, len(come))) / 24)
    last += np.where(last % 7 >= 5, 7 - last % 7, 0)
    log = logs.stays(come, 24 * last + random.normal(13, 1.5, len(come)) - come, 24 * days)
    return log[~(log["exit"] < logs.MONDAY)]


def any_day(log):
    return measures(fit(log).scenario, day="any")


@pytest.mark.parametrize(("make", "first"), [(chargers, 0), (chargers, 72), (ward, 0)])
def test_alternate_weeks_predict_the_others(make, first):
    miss, own, cover = logs.by_hand(make(367), 52, any_day, first)
    assert miss <= own + 0.05 and 0.82 <= cover <= 0.97


def test_the_emergency_department():
    log = pd.read_csv(shared("data/ed_stays.csv"), parse_dates=["arrival", "exit"])
    log += logs.MONDAY - pd.Timestamp("2004-03-29")
    miss, own, cover = logs.by_hand(log, 4, any_day, 72)
    assert miss <= own + 0.05 and 0.82 <= cover <= 0.97


def test_the_backtest_is_what_one_finds_by_hand():
    log = chargers(84)
    result, odd = fit(log, fold="week"), (log["arrival"] - logs.MONDAY).dt.days // 7 % 2 == 1
    table = result.tables["backtest"]
    assert result.headline.startswith("Backtest: on 42 days in alternate weeks")
    minutes = logs.present(log, np.arange(0.5, 84 * 1440) / 60).reshape(12, 168, 60)[1::2]
    observed = minutes.mean(axis=(0, 2))[:160]  # the last hours are past the last record
    assert table["observed"][:160].to_numpy() == pytest.approx(observed, abs=0.05)
    alone = measures(fit(log[~odd], fold="week").scenario, day="any").table
    assert table[["n_q05", "n_q95"]].equals(alone[["n_q05", "n_q95"]][:-1])
    miss = (table["mean"] - table["observed"]).abs().sum() / table["observed"].sum()
    assert result.details["backtest"]["miss"] == pytest.approx(miss)
    assert result.table["observed"].min() == 12  # the scenario has seen every week


def test_a_model_that_misses_is_unfit_in_its_file_too(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    chargers(14).to_csv("a.csv", index=False)
    assert run(["fit", "a.csv", "--service-time", "1h", "--out", "a.toml"]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert first.startswith("Unfit for planning") and load("a.toml").demand.warnings[0] == first


def test_waits_and_abandonment_are_judged():
    random = np.random.default_rng(0)
    come = logs.arrivals(random, 40, 50 * (np.arange(24) // 3 == 3))
    log = logs.calls(random, come, [3] * 24, random.exponential(0.05, len(come)), 0.1)
    result = fit(log)
    test = result.details["backtest"]
    assert not test["unfit"]
    for name in ("mean_wait", "p_abandon"):
        assert test[name] == pytest.approx(test[f"observed_{name}"], rel=0.25)
    titles = [figure.title.split()[0] for figure in result.figures[:3]]
    assert titles == ["Occupancy", "Waits", "Abandonment"]
    assert "the waits and the abandonment badly" in fit(log, servers=6).headline


@pytest.mark.parametrize("days", [4, 7, 10])
def test_a_short_log_is_split_by_days(days):
    assert "days that it was not fitted to" in fit(chargers(days)).headline


def test_no_backtest_is_said_and_is_no_error(monkeypatch):
    for result, why in ((fit(chargers(3)), "4 days"), (fit(chargers(9), fold="none"), "cycle")):
        assert result.headline.startswith("No backtest") and why in result.headline.split(". ")[0]
        assert "backtest" not in result.tables
    monkeypatch.setattr("queuebounds.validation.backtest._MOST_CELLS", 0)
    assert "would take too long" in fit(chargers(9)).headline


def test_a_centre_that_never_closes_is_predicted_in_its_limit():
    random = np.random.default_rng(0)
    come = logs.arrivals(random, 4, 40)
    log = logs.calls(random, come, [3] * 24, random.exponential(0.05, len(come)), 0.1)
    even = fit(log[(log["arrival"] - logs.MONDAY).dt.days % 2 == 0]).scenario
    assert even.starts_in_limit
    alone = measures(even.replace(times=np.arange(7.5, 1440, 15)), day="any").table
    waits = alone["mean_wait"].to_numpy().reshape(24, 4).mean(axis=1)
    assert fit(log).tables["backtest"]["mean_wait"].to_numpy() == pytest.approx(waits, rel=1e-4)
