import json

import numpy as np
import pandas as pd
import pytest

from queuebounds.cli.main import run
from queuebounds.commands.fit import fit
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError, LimitError
from support import shared

HOURLY = [40, 90, 60]
COUNTS = pd.DataFrame(
    [
        (f"2024-03-{day}", f"{8 + k:02}:00", n + day - 15)
        for day in (13, 14, 16, 17)
        for k, n in enumerate(HOURLY)
    ],
    columns=["date", "time", "calls"],
)
STAMPS = pd.to_datetime(COUNTS["date"] + " " + COUNTS["time"])
FORMS = {
    "two columns": COUNTS,
    "like a log's": COUNTS.set_axis(["arrival_date", "arrival_time", "freq"], axis=1),
    "start date": COUNTS.set_axis(["Start Date", "Start Time", "Offered"], axis=1),
    "shuffled": COUNTS.sample(frac=1, random_state=0),
    "stamps": pd.DataFrame({"x": STAMPS, "y": COUNTS["calls"]}),
    "American": pd.DataFrame(
        {"When": STAMPS.dt.strftime("%m/%d/%Y %I:%M %p"), "N": COUNTS["calls"]}
    ),
    "Unix": pd.DataFrame(
        {"time": (STAMPS - pd.Timestamp(0)).dt.total_seconds(), "n": COUNTS["calls"]}
    ),
    "digits": COUNTS.assign(date=COUNTS["date"].str.replace("-", ""), time=[800, 900, 1000] * 4),
    "merged dates": COUNTS.assign(date=COUNTS["date"].mask(COUNTS["date"].duplicated())),
    "times across": COUNTS.pivot(index="date", columns="time", values="calls").reset_index(),
    "days across": COUNTS.pivot(index="time", columns="date", values="calls").reset_index(),
    "rates": COUNTS.assign(calls=COUNTS["calls"] / 60).rename(columns={"calls": "rate per minute"}),
    "holiday": pd.concat([COUNTS, COUNTS[:3].assign(date="2024-03-15", calls=0)]),
}


def estimates(result):
    return result.tables["estimates"].set_index("quantity")


def rejected(result):
    return result.tables["assumptions"].query("verdict == 'rejected'")["assumption"].tolist()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_counts_gives_one_scenario(tmp_path, form):
    FORMS[form].to_csv(tmp_path / "a.csv", index=False)
    FORMS[form].to_excel(tmp_path / "a.xlsx", index=False)
    for source in (FORMS[form], *tmp_path.iterdir()):
        scenario = fit(source, service_time="2min", unit="hour").scenario
        assert scenario.queue.arrival([0.5, 1.5, 2.5, 3.5, 24.5]) == pytest.approx([*HOURLY, 0, 40])
        assert (scenario.clock.label(0), scenario.horizon, scenario.period) == ("08:00", 3, 24)


def test_the_banks_counts(tmp_path):
    result = fit(shared("data/bank_calls.csv"), service_time="3:30", out=tmp_path / "bank.toml")
    scenario, rates = load(tmp_path / "bank.toml"), result.table
    assert scenario == result.scenario
    assert round(5 * scenario.queue.arrival(np.arange(2.5, 1440, 5)).sum()) == 32461
    busiest = rates.loc[rates["arrivals"].idxmax()]
    assert (scenario.clock.label(busiest["t"]), round(busiest["arrivals"], 1)) == ("10:20", 285.2)
    assert set(rates["observed"]) == {164}
    assert "overdispersed" in scenario.demand.warnings[0] and "3.1 times" in result.notes[0]
    totals = pd.read_csv(shared("data/bank_calls.csv"))["Calls"].to_numpy().reshape(164, -1).sum(1)
    spread = np.quantile(totals, [0.1, 0.9]) / totals.mean()
    assert [scenario.demand.quiet, scenario.demand.busy] == pytest.approx(spread, abs=0.002)
    bundled = load("call-centre").queue.arrival(rates["t"].to_numpy())
    assert bundled == pytest.approx(rates["rate"], abs=1e-3)


def test_the_banks_week_in_half_hours():
    result = fit(shared("data/bank_calls.csv"), service_time=3, fold="week", interval="30min")
    calls = pd.read_csv(shared("data/bank_calls.csv"), parse_dates=["DateTime"])
    by_weekday = calls.groupby(calls["DateTime"].dt.day_of_week)["Calls"].mean() * 169
    days = result.table.groupby(result.table["t"] // 1440)["arrivals"].sum()
    assert days.tolist() == pytest.approx(by_weekday.tolist())
    assert result.scenario.clock.label(result.scenario.horizon) == "Fri 21:05"


def test_the_anonymous_banks_log():
    result = fit(shared("data/anonymous_bank_calls.tsv"))
    service = estimates(result).loc["service_time"]
    assert (round(60 * service["value"], 1), service["observed"]) == (167.3, 14364)
    left_out = result.tables["left_out"].set_index("reason")["rows"]
    assert left_out["not a customer (outcome PHANTOM)"] == 143
    assert "exponential service" in rejected(result)
    assert f"{205.1 / 167.3:.2f} times their mean" in " ".join(result.notes)
    assert "Mon Tue Wed Thu Sun; Fri; Sat" in " ".join(result.notes)  # the Israeli week
    test = result.details["backtest"]
    assert not test["unfit"] and 60 * test["observed_mean_wait"] == pytest.approx(33, abs=1)
    assert test["mean_wait"] == pytest.approx(test["observed_mean_wait"], rel=0.5)
    assert test["p_abandon"] == pytest.approx(test["observed_p_abandon"], rel=0.5)


def test_a_log_with_clock_times_and_quirks(tmp_path):
    (tmp_path / "log.csv").write_text(
        "call_id,date,arrival,start,end,abandon_time,result\n"
        "1,990213,23:58:00,23:59:00,0:02:00,0:00:00,answered\n"
        "2,990213,9:00:00,0:00:00,0:00:00,9:00:30,hang up\n"
        "2,990213,9:00:00,0:00:00,0:00:00,9:00:30,hang up\n"
        "3,990214,9:10:00,9:10:00,9:11:00,0:00:00,answered\n"
        "4,990214,9:20:00,9:20:00,9:50:00,0:00:00,test\n"
        "5,990214,,9:30:00,9:31:00,0:00:00,answered\n"
        "6,990214,9:40:10,9:40:10,9:39:00,0:00:00,answered\n"
    )
    result = fit(tmp_path / "log.csv", unit="second")
    assert estimates(result)["value"].tolist() == [2, 120, 90]
    assert result.tables["left_out"]["rows"].tolist() == [1, 1, 1, 1]


def test_offsets_are_local_time_unless_a_zone_is_named():
    frame = pd.DataFrame({"time": STAMPS.dt.strftime("%Y-%m-%dT%H:%MZ"), "n": COUNTS["calls"]})
    assert fit(frame, service_time=1).scenario.clock.label(0) == "08:00"
    assert fit(frame, service_time=1, timezone="Asia/Kolkata").scenario.clock.label(0) == "13:30"


def test_a_night_shift_starts_at_its_opening():
    frame = pd.DataFrame({"time": STAMPS + pd.Timedelta("15h"), "n": COUNTS["calls"]})
    result = fit(frame, service_time=1)
    assert result.scenario.clock.label(0) == "23:00"
    assert result.table["arrivals"].tolist() == HOURLY


def test_intervals_that_a_table_omits_may_be_zeros():
    hours = pd.date_range("2024-01-01", periods=24 * 30, freq="h")
    counts = pd.DataFrame({"time": hours, "n": np.random.default_rng(0).poisson(1, len(hours))})
    with pytest.raises(InputError, match="--missing zero"):
        fit(counts[counts["n"] > 0], service_time=1)
    result = fit(counts[counts["n"] > 0], service_time=1, missing="zero")
    assert result.table["arrivals"].sum() == pytest.approx(counts["n"].sum() / 30)


LOG = pd.DataFrame({"arrival": STAMPS + pd.to_timedelta(COUNTS["calls"], "s"), "duration": 200})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"service_time": None}, "--service-time"),
        (COUNTS, {"service_time": "0s"}, "service time"),
        (COUNTS, {"servers": -1}, "servers"),
        (COUNTS, {"alpha": 2}, "alpha"),
        (COUNTS, {"fold": "month"}, "day, week"),
        (COUNTS, {"interval": "90min"}, "whole number"),
        (COUNTS, {"columns": {"count": "cals"}}, "did you mean 'calls'"),
        (COUNTS.assign(calls=-COUNTS["calls"]), {}, "row 0.*negative"),
        (COUNTS.assign(calls="1.250"), {}, "--decimal"),
        (COUNTS.assign(calls=0), {}, "no arrivals"),
        (COUNTS.assign(date="010224"), {}, "--dates"),
        (COUNTS.rename(columns={"calls": "a"}).assign(b=1), {}, "--column count=NAME"),
        (pd.concat([COUNTS, COUNTS]), {}, "--repeats sum"),
        (LOG, {}, "--duration-unit"),
        (pd.DataFrame({"arrival": [0.3, 1.9, 2.2]}), {}, "--unit"),
        (pd.DataFrame({"gap": [0.3, 1.9, 0.2]}), {}, "--column time=NAME"),
        (pd.DataFrame({"x": STAMPS, "service_start": STAMPS}), {}, "--column time=NAME"),
        ([1, 2], {}, "not a table"),
    ],
)
def test_what_cannot_be_fitted_names_the_remedy(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        fit(data, out=tmp_path / "out.toml", **{"service_time": "1min"} | options)
    assert not list(tmp_path.iterdir())


def test_the_remedies_work():
    assert estimates(fit(LOG, duration_unit="second"))["value"]["service_time"] == 200 / 60
    doubled = fit(pd.concat([COUNTS, COUNTS]), service_time=1, repeats="sum")
    assert doubled.table["arrivals"].tolist() == [2 * n for n in HOURLY]
    with pytest.raises(LimitError, match="intervals"):
        fit(LOG, duration_unit="second", interval="0.001s")


def test_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COUNTS.rename(columns={"calls": "<script>"}).assign(other=1).to_csv("a.csv", index=False)
    command = ["fit", "a.csv", "--service-time", "2min", "--column", "count=<script>"]
    options = ["--patience", "30s", "--servers", "4", "--report", "report", "--format", "json"]
    assert run([*command, *options, "--out", "a.toml"]) == 0
    assert [row["arrivals"] for row in json.loads(capsys.readouterr().out)] == HOURLY
    queue = load("a.toml").queue
    assert (queue.service.constant, queue.abandonment.constant, queue.servers.constant) == (
        0.5,
        2,
        4,
    )
    assert "&lt;script&gt;" in (tmp_path / "report" / "report.html").read_text()
    assert run([*command, "--out", "a.csv"]) == 2
    assert (tmp_path / "a.csv").read_text().startswith("date,")
