"""A fitted model is held against days that it has not seen, as a user would do it by hand."""

import sys

import logs
import numpy as np
import pandas as pd
import pytest

from queuebounds.cli.main import run
from queuebounds.commands.fit import fit
from queuebounds.commands.measures import measures
from queuebounds.inputs.fitting.arrivals import read_arrivals
from queuebounds.inputs.fitting.choices import Choices
from queuebounds.inputs.scenarios.files import load
from queuebounds.inputs.tables.reading import Reading
from queuebounds.inputs.tables.table import open_table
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


@pytest.mark.parametrize(
    ("first", "begin", "end"),
    [(3, 3, 33), (3, 3, 31), (0, 3, 33), (0, 7, 28)],
    ids=["from 1 April", "its whole weeks", "from Monday", "whole weeks from Monday"],
)
def test_the_emergency_department(first, begin, end, monkeypatch):
    """Weeks count from the day `first`, and days from Monday 29 March.

    One half of this month varies far more than the other, so a single half's cover is up to 99%,
    past the 97% that longer logs keep to. Each is the other's mirror, and together they must hold.
    """
    monkeypatch.setattr(sys.modules[fit.__module__], "backtest", lambda *_: None)
    log = pd.read_csv(shared("data/ed_stays.csv"), parse_dates=["arrival", "exit"])
    log += logs.MONDAY - pd.Timestamp("2004-03-29")
    days, covered = (log["arrival"] - logs.MONDAY).dt.days, []
    hours = np.arange(max(24 * begin, 84), 24 * end)  # the log begins empty, at the hour 72
    counts = pd.Series(logs.present(log, hours))
    for half in (0, 1):
        result = any_day(log[((days - first) // 7 % 2 == half) & days.between(begin, end - 1)])
        phases = (60 * hours - result.scenario.clock.origin / 60) % result.scenario.period
        model = result.table.set_index("t").loc[phases].reset_index()
        held = (hours // 24 - first) // 7 % 2 != half
        seen, own, mean = (
            x[rows].groupby(hours[rows] % 168).mean()
            for x, rows in ((counts, held), (counts, ~held), (model["mean"], held))
        )
        assert abs(mean - seen).sum() <= abs(own - seen).sum() + 0.05 * seen.sum()
        covered.append(counts.between(model["n_q05"], model["n_q95"])[held])
        assert covered[-1].mean() >= 0.82
    assert pd.concat(covered).mean() <= 0.97


def short_stays():
    """Four weeks with 5 arrivals an hour who stay 2 hours on average, and a third of its rows."""
    random = np.random.default_rng(0)
    come = logs.arrivals(random, 28, np.full(24, 5.0))
    return logs.stays(come, random.gamma(4, 0.5, len(come))), random.random(len(come)) < 1 / 3


def test_stays_of_no_length_occupy_nothing():
    log, some = short_stays()
    log.loc[some, "exit"] = log["arrival"]
    result = fit(log)
    assert result.table["arrivals"].sum() == pytest.approx(len(log) / 28, rel=0.01)
    for column in ("observed", "mean"):
        assert result.tables["backtest"][column].mean() == pytest.approx(5 * 2 * 2 / 3, rel=0.1)


def test_the_verdict_says_what_it_did_not_observe():
    log, some = short_stays()
    log.loc[some, "exit"] = pd.NaT
    assert f"the {some.mean():.0%} of stays of unknown length" in fit(log).headline


@pytest.mark.parametrize("weekend", [0, 48])
def test_stays_that_end_by_the_clock_are_no_sign_of_an_extract(weekend):
    """All come between 13:00 and midnight, and leave next morning; Friday's may stay to Monday."""
    random = np.random.default_rng(0)
    come = logs.arrivals(random, 21, 20.0 * (np.arange(24) >= 13))
    ends = come // 24 * 24 + random.normal(31, 0.3, len(come)) + weekend * (come // 24 % 7 == 4)
    log = logs.stays(come, ends - come)
    assert len(read_arrivals(open_table(log, Reading()), Choices()).log.line.seconds) == len(log)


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
