"""Ordinary files that are easy to misread give the right model, or a question that names a flag."""

import numpy as np
import pandas as pd
import pytest

from queuebounds.commands.fit import fit
from queuebounds.commands.staff import staff
from queuebounds.models.errors import InputError

MONDAY = pd.Timestamp("2024-03-04")
HOURS = pd.date_range(MONDAY, periods=40 * 24, freq="h")
# 30 calls on each of 20 days, between 08:00 and 18:00.
CALLS = MONDAY + pd.to_timedelta(
    np.repeat(1440 * np.arange(20), 30)
    + np.sort(np.random.default_rng(0).integers(480, 1080, (20, 30))).ravel(),
    "min",
)
GAVE_UP = np.arange(600) % 5 == 0


def daily(result):
    return result.table["arrivals"].sum()


def mean(result, name="service_time"):
    return result.tables["estimates"].set_index("quantity")["value"][name]


def said(result):
    return " ".join(result.notes)


def quarters(days, hours):
    """The quarter hours from 09:00 on each day, for its number of hours."""
    ends = 36 + 4 * np.broadcast_to(hours, days)
    slots = np.concatenate([96 * day + np.arange(36, end) for day, end in enumerate(ends)])
    return MONDAY + pd.to_timedelta(15 * slots, "min")


def test_a_place_that_never_empties_starts_in_its_limiting_regime():
    counts = pd.DataFrame({"time": HOURS, "calls": 10})
    scenario = fit(counts, service_time="4h").scenario
    assert scenario.starts_in_limit
    assert staff(scenario, max_delay=0.1, interval="1h").table["servers"].tolist() == [50] * 24
    assert not fit(counts[HOURS.hour < 12], service_time="10min").scenario.starts_in_limit
    swamped = fit(counts, service_time="4h", servers=30)
    assert not swamped.scenario.starts_in_limit and "cannot keep up" in said(swamped)


DATES, WEATHER = HOURS.strftime("%Y-%m-%d"), np.random.default_rng(0).integers(30, size=len(HOURS))
HOURLY = {
    "bikes": {"dteday": DATES, "hr": HOURS.hour, "weekday": HOURS.day_of_week, "temp": WEATHER / 7},
    "day names": {"on": DATES, "day": HOURS.day_name(), "hour": HOURS.hour, "wind": WEATHER},
    "German": {"Temp": WEATHER, "Stunde": HOURS.hour, "Datum": HOURS.strftime("%d.%m.%Y")},
    "in parts": {"year": 2024, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
    "no year": {"month": HOURS.month_name(), "day": HOURS.day, "hour": HOURS.hour},
    "hundreds": {"date": DATES, "hour": 100 * HOURS.hour},
    "a stamp without its hour": {"timestamp": HOURS.normalize(), "hour": HOURS.hour},
}


@pytest.mark.parametrize("form", HOURLY)
def test_counts_among_other_columns(form):
    table = pd.DataFrame(HOURLY[form]).assign(**{"Anzahl" if form == "German" else "cnt": 100})
    result = fit(table, service_time=1)
    assert result.table["arrivals"].tolist() == [100] * 24
    assert "2,400 customers a day, over 40 days" in said(result)


def test_counts_under_an_unknown_heading_are_asked_for():
    one = pd.DataFrame(HOURLY["bikes"]).assign(wind=WEATHER, footfall=100)
    sites = pd.concat([one.assign(site=1), one.assign(site=2).sample(frac=0.5, random_state=0)])
    seconds = pd.DataFrame({"time": pd.date_range(MONDAY, periods=99, freq="s"), "footfall": 7})
    parts = pd.DataFrame({"time": HOURS, "answered": 9, "abandoned": 2})
    for table in one, sites, seconds, parts:
        with pytest.raises(InputError, match="--column count=NAME"):
            fit(table, service_time=1)
    assert daily(fit(one, service_time=1, columns={"count": "footfall"})) == 2400


def test_a_log_rounded_to_the_hour_stays_a_log_and_names_what_it_leaves():
    log = pd.DataFrame({"time": CALLS.floor("h"), "age": WEATHER[:600], "party size": 2})
    log = log.assign(resolved=np.where(GAVE_UP, "N", "Y"), ref=range(600), **{"hold (s)": 5})
    result = fit(log, service_time=1)
    assert daily(result) == 30
    notes = {note.split("'")[1]: note for note in result.notes if note.startswith("Not used")}
    flags = {"party size": "count=", "resolved": "outcome=", "ref": "case=", "hold (s)": "wait="}
    assert notes.keys() == {"age", *flags}
    assert all(flag in notes[name] for name, flag in flags.items())


@pytest.mark.parametrize(("share", "calls"), [(1 / 3, 12), (0.12, 40), (0.85, 12), (0.5, 300)])
def test_scattered_gaps_are_asked_about(share, calls):
    slots = quarters(6, 15)
    there = np.random.default_rng(0).random(len(slots)) < share
    table = pd.DataFrame({"time": slots, "calls": np.where(there, calls, np.nan)})
    for form in table, table.dropna():
        with pytest.raises(InputError, match="--missing zero"):
            fit(form, service_time=1)
        assert daily(fit(form, service_time=1, missing="zero")) == pytest.approx(
            calls * there.sum() / 6, rel=0.02
        )


def test_an_outage_or_a_few_lost_rows_are_unobserved():
    table = pd.DataFrame({"time": quarters(20, 10), "calls": 50})
    lost = table.drop(range(130, 150)).drop(range(205, 800, 37))
    assert daily(fit(lost, service_time=1)) == 2000


@pytest.mark.parametrize("late", [0, 3, 5])
def test_a_rare_late_opening_is_not_the_typical_day(late):
    slots = quarters(6, np.where(np.arange(6) == late, 10, 5))
    counts = pd.DataFrame({"time": slots, "calls": 10})
    zeros = counts.set_index("time").reindex(quarters(6, 10), fill_value=0)
    for table in counts, zeros:
        result = fit(table, service_time=1)
        assert (daily(result), result.scenario.horizon) == (200, 300)
        assert "not typical: 200 arrivals" in said(result)
    assert daily(fit(counts, service_time=1, missing="unobserved")) == 400


def test_a_rare_early_opening_does_not_move_the_start():
    times = quarters(6, 5).union(pd.date_range("2024-03-06 06:00", periods=12, freq="15min"))
    result = fit(pd.DataFrame({"time": times, "calls": 10}), service_time=1)
    assert (daily(result), result.scenario.clock.label(0)) == (200, "09:00")


def events(names, steps=("register", "treat", "leave"), ids=range(600)):
    parts = [
        pd.DataFrame(dict(zip(names, (ids, step, CALLS + pd.Timedelta(minutes=m)), strict=True)))
        for step, m in zip(steps, (0, 4, 12), strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


PLAIN = ("case", "activity", "timestamp")
EVENTS = {
    "by step": events(PLAIN),
    "by time": events(PLAIN).sort_values("timestamp"),
    "shuffled": events(("ticket_id", "status", "time")).sample(frac=1, random_state=0),
    "XES": events(("case:concept:name", "concept:name", "time:timestamp")),
    "Finnish": events(("tapaus", "vaihe", "aika"), ("saapui", "hoito", "lähti")),
    "ids used again each day": events(PLAIN, ids=[f"A{k % 30}" for k in range(600)]),
}


@pytest.mark.parametrize("form", EVENTS)
def test_a_case_is_one_arrival_from_its_first_row_to_its_last(form):
    result = fit(EVENTS[form])
    assert (daily(result), mean(result)) == pytest.approx((30, 12))


def test_a_long_log_may_list_its_first_step_first(monkeypatch):
    monkeypatch.setattr("queuebounds.inputs.tables.table.SAMPLE_ROWS", 500)
    monkeypatch.setattr("queuebounds.inputs.fitting.cases.SAMPLE_ROWS", 500)
    assert mean(fit(EVENTS["Finnish"])) == pytest.approx(12)
    ends = EVENTS["by step"]["timestamp"] + pd.Timedelta("3min")
    assert mean(fit(EVENTS["by step"].assign(end=ends))) == pytest.approx(15)


def test_rows_that_share_an_id_may_or_may_not_be_one_customer():
    table = events(("call_id", "step", "time")).drop(columns="step")
    with pytest.raises(InputError, match="--column case=call_id"):
        fit(table, service_time=1)
    assert mean(fit(table, columns={"case": "call_id"})) == pytest.approx(12)
    assert fit(table, service_time=1, columns={"case": ""}).tables["days"]["arrivals"].sum() == 1800
    callers = np.random.default_rng(0).integers(100, size=600)
    visits = pd.DataFrame({"customer_id": callers, "type": GAVE_UP, "time": CALLS})
    result = fit(visits, service_time=1)
    assert daily(result) == 30 and "--column case=NAME" in said(result)


@pytest.mark.parametrize("form", ["%H%M", "%H%M%S", "%H.%M"])
@pytest.mark.parametrize("dated", [True, False])
def test_clock_times_in_bare_digits(form, dated):
    times = {"arrival": CALLS, "exit": CALLS + pd.Timedelta("15min")}
    log = pd.DataFrame({name: at.strftime(form).astype(float) for name, at in times.items()})
    result = fit(log.assign(date=CALLS.date) if dated else log, unit="minute")
    assert (mean(result), daily(result)) == pytest.approx((15, 30 if dated else 600))
    assert result.scenario.clock.label(0) == "08:00"


def test_a_few_such_times_are_asked_about():
    log = pd.DataFrame({"arrival": [850, 950, 1150], "exit": [905, 1005, 1205]})
    with pytest.raises(InputError, match="--times clock"):
        fit(log, unit="minute")
    assert mean(fit(log, times="clock")) == pytest.approx(15)
    assert mean(fit(log, times="number", unit="minute")) == pytest.approx(55)
    assert mean(fit(log.assign(date="2024-03-04"))) == pytest.approx(15)
    assert mean(fit(log.assign(exit=log["arrival"] + 15))) == pytest.approx(15)
    assert daily(fit(pd.DataFrame({"t": [0, 120, 240], "rate": [1, 2, 3]}), service_time=1)) == 720


@pytest.mark.parametrize(
    ("heading", "gave_up", "served"),
    [
        ("Answered (Y/N)", "N", "Y"),
        ("Call abandoned?", "Yes", "No"),
        ("answered_flag", 0, 1),
        ("Angenommen (J/N)", "nein", "ja"),
        ("Répondu", "Non", "Oui"),
        ("How it ended", "Hung up", "Answered"),
    ],
)
def test_a_column_that_says_who_gave_up(heading, gave_up, served):
    log = pd.DataFrame({"time": CALLS, heading: np.where(GAVE_UP, gave_up, served), "status": "x"})
    log["Speed of answer in seconds"] = 60
    log["AvgTalkDuration"] = np.where(GAVE_UP, "00:00:09", "00:03:00")
    result = fit(log)
    assert (mean(result), mean(result, "patience")) == pytest.approx((3, 5))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("AHT (s)", [120, 240, 0]),
        ("Avg handle time", ["00:02:00", "00:04:00", ""]),
        ("AHT (mm:ss)", ["2:00", "4:00", "-"]),
        ("Mittlere Bearbeitungszeit [min]", [2, 4, None]),
        ("Total handle time (s)", [3600, 2400, 0]),
    ],
)
def test_handle_times_are_weighted_by_calls(heading, cells):
    table = pd.DataFrame({"time": HOURS, "calls": [30, 10, 0] * 320, heading: cells * 320})
    assert mean(fit(table.assign(**{"Avg wait (s)": 20}))) == pytest.approx(2.5)
    given = fit(table, service_time="7min")
    assert mean(given) == 7 and f"Not used: '{heading}'" in said(given)


def test_doubtful_handle_times_are_asked_about():
    table = pd.DataFrame({"time": HOURS, "calls": 1 + WEATHER})
    with pytest.raises(InputError, match="--duration-unit"):
        fit(table.assign(AHT=180))
    assert mean(fit(table.assign(AHT=180), duration_unit="second")) == pytest.approx(3)
    with pytest.raises(InputError, match="total or its mean"):
        fit(table.assign(talk_s=180 * table["calls"]))


UTC = pd.date_range("2024-10-23 22:00", "2024-10-30 22:00", freq="h", tz="UTC")
PARIS, ZONE = UTC.tz_convert("Europe/Paris"), {"timezone": "Europe/Paris"}
AUTUMN = {
    "Z": ({"time": UTC.strftime("%Y-%m-%dT%H:%MZ")}, ZONE),
    "Unix": ({"time": [stamp.timestamp() for stamp in UTC]}, ZONE),
    "heading": ({"time (UTC)": UTC.tz_localize(None)}, ZONE),
    "with ends": ({"start": UTC, "end": UTC + pd.Timedelta("1h")}, ZONE),
    "offsets": ({"start": PARIS, "end": PARIS + pd.Timedelta("1h")}, {}),
    "local": ({"time": PARIS.tz_localize(None)}, {}),
}


@pytest.mark.parametrize("form", AUTUMN)
def test_the_hour_that_repeats_is_two_observations(form):
    (times, options), calls = AUTUMN[form], pd.Series(100 + WEATHER[: len(UTC)])
    rates = fit(pd.DataFrame(times).assign(calls=calls), service_time=1, **options).table
    assert rates["arrivals"].tolist() == pytest.approx(calls.groupby(PARIS.hour).mean().tolist())
    assert rates["observed"].tolist() == [7, 7, 8] + [7] * 21


@pytest.mark.parametrize("fold", ["day", "week", "none"])
def test_the_customers_a_day_are_said_whatever_the_fold(fold):
    result = fit(pd.DataFrame({"time": HOURS, "calls": 10}), service_time=1, fold=fold)
    assert "count = 'calls': 240 customers a day, over 40 days." in said(result)
