"""Units, clock times, mean times and pandas, in files and in Python."""

import datetime as dt
import math
import pickle
import tomllib
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import queuebounds as qb
from queuebounds.models.formulas.exact import exact_of
from queuebounds.sim.runs.checkpoints import fingerprint
from queuebounds.validation.bounds.checks import perturbation_of

SHIFTS = [["08:00", 1], ["12:00", 2], ["17:00", 3]]
DAILY = {"steps": SHIFTS, "period": "24h"}
DATES = pd.date_range("2025-01-06 08:00", periods=3, freq="30min")


def desk(run=(), **keys):
    """A scenario in minutes, which must come back from its own text."""
    keys = {"arrival": 1, "servers": 3} | ({} if "service_time" in keys else {"service": 1}) | keys
    scenario = qb.Scenario(qb.Multiserver(**keys), **{"horizon": 9, "unit": "minute"} | dict(run))
    assert qb.load(tomllib.loads(qb.dumps(scenario))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    return scenario


@pytest.mark.parametrize(
    ("keys", "name", "value"),
    [
        ({"arrival": "100/h"}, "arrival", "5/3"),
        ({"arrival": "100 per hour"}, "arrival", "5/3"),
        ({"arrival": "10 / 15 min"}, "arrival", "2/3"),
        ({"arrival": "2*(a + 1)/s", "parameters": {"a": 0.1}}, "arrival", "132"),
        ({"arrival": "100/h", "parameters": {"h": 8}}, "arrival", "25/2"),
        ({"arrival": "e/round/if", "parameters": {"e": 6, "round": 2, "if": 9}}, "arrival", "1/3"),
        ({"service_time": 0.7}, "service", "10/7"),
        ({"service_time": "1h 30min"}, "service", "1/90"),
        ({"service_time": "1/2 h"}, "service", "1/30"),
        ({"service_time": "x sec", "parameters": {"x": 7}}, "service", "60/7"),
        ({"service_time": dt.timedelta(seconds=200)}, "service", "3/10"),
        ({"patience": "20s"}, "abandonment", "3"),
        ({"patience": math.inf}, "abandonment", "0"),
    ],
)
def test_units_and_mean_times_are_exact(keys, name, value):
    assert exact_of(desk(**keys).queue.rates()[name].constant).rational == Fraction(value)


def test_formulas_and_steps_take_units_and_mean_times():
    queue = desk(
        arrival="(60 + t)/h", service_time="(1 + t) h", patience=[(0, 2), (5, "15s")]
    ).queue
    assert [rate(6.0) for rate in queue.rates().values()] == pytest.approx([1.1, 1 / 420, 4])
    run = desk({"horizon": "2h", "period": "20s"})
    assert (run.horizon, run.period) == (120, 1 / 3)
    assert run.replace(times=["30s", 2, "1d"]).times.tolist() == [0.5, 2, 1440]


@pytest.mark.parametrize(
    ("given", "clock", "times", "values"),
    [
        (SHIFTS, "08:00", [0, 240, 540], [1, 2, 3]),
        (SHIFTS, "Tue 13:00", [0, 240], [2, 3]),
        (DAILY, "07:00", [0, 60, 300, 600], [3, 1, 2, 3]),
        (DAILY, "12:00", [0, 300, 1200], [2, 3, 1]),
        ([["22:00", 1], ["02:00", 2]], "23:00", [0, 180], [1, 2]),
        ([["00:00", 1], ["08:00", 2], ["24:00", 0]], None, [0, 480, 1440], [1, 2, 0]),
        ([[0, 1], ["08:00", 2]], "07:30", [0, 30], [1, 2]),
        ([["Mon 08:00", 1], ["Tue 08:00", 2]], "Mon 08:00", [0, 1440], [1, 2]),
        ([(0, 1), ("1h", 2)], None, [0, 60], [1, 2]),
        (pd.Series([1, 2], [0, 2.5]), None, [0, 2.5], [1, 2]),
        (pd.Series([1, 2, 3], DATES - DATES[0]), None, [0, 30, 60], [1, 2, 3]),
        (pd.Series([1, 2, 3], DATES.time), "08:00", [0, 30, 60], [1, 2, 3]),
        (pd.Series([1, 2, 3], DATES.tz_localize("UTC")), None, [0, 30, 60], [1, 2, 3]),
        (pd.Series([1, 2, 3], DATES), "08:40", [0, 20], [2, 3]),
    ],
)
def test_steps_fall_at_their_times(given, clock, times, values):
    queue = desk({"clock": clock}, arrival=given, servers=given).queue
    for steps in (queue.arrival, queue.servers):
        assert (list(steps.times), list(steps.values)) == (times, values)


@pytest.mark.parametrize(
    ("keys", "run", "message"),
    [
        ({"arrival": "100/h"}, {"unit": None}, 'arrival: .*unit = "minute"'),
        ({}, {"unit": None, "horizon": "5min"}, 'horizon: .*unit = "minute"'),
        ({}, {"horizon": "08:00"}, "time of day"),
        ({"arrival": "1 + t/h"}, {}, "in brackets"),
        ({"arrival": "6/h + 1"}, {}, "only at the end"),
        ({"service": "5min"}, {}, "is a length of time"),
        ({"service_time": "5/h"}, {}, "is a rate"),
        ({"service_time": "2h", "parameters": {"h": 1}}, {}, "the parameter or a unit"),
        ({"service_time": 0}, {}, "not above zero"),
        ({"service_time": "t"}, {}, "1 / service_time"),
        ({"patience": 1, "abandonment": 1}, {}, "one or the other"),
        ({"service": None}, {}, "service_time"),
        ({"arrival": SHIFTS}, {}, 'clock = "08:00"'),
        ({"arrival": SHIFTS}, {"clock": "07:00"}, 'period = "24h"'),
        ({"arrival": SHIFTS[::-1]}, {"clock": "17:00"}, "put them in order"),
        ({"arrival": pd.Series(1, DATES), "servers": pd.Series(1, DATES[1:])}, {}, "together"),
        ({"arrival": pd.Series([1, None], [0, 1])}, {}, "t = 1: nan"),
    ],
)
def test_what_is_unclear_is_refused(keys, run, message):
    with pytest.raises(qb.InputError, match=message):
        desk(run, **keys)


def test_copies_read_their_units_again():
    scenario = desk({"clock": "08:00"}, arrival="30/h", service_time="2min", servers=SHIFTS)
    hourly = scenario.replace(unit="hour")
    assert (hourly.queue.arrival.constant, hourly.queue.service.constant) == (30, 30)
    assert fingerprint(hourly) != fingerprint(scenario)
    assert scenario.queue.replace(service="6/h").service.constant == 0.1
    assert perturbation_of(scenario, None).queue.arrival.constant == 0.505


def test_a_sweep_varies_mean_times_and_the_parameters_that_follow():
    queue = {"kind": "multiserver", "arrival": "b/h", "service": 1, "servers": "inf"}
    run = {"times": ["10h"], "unit": "minute"}
    document = {"parameters": {"a": 1, "b": "60*a"}, "queue": queue, "run": run}
    table = qb.sweep(document, vary=["a=1,2", "service_time=20s:1min:2"], workers=1).table
    assert table["mean"].tolist() == pytest.approx([1 / 3, 1, 2 / 3, 2])


def test_a_mean_service_time_gives_erlangs_wait():
    scenario = desk({"horizon": 6000, "points": 2}, arrival=0.25, service_time=10)
    assert qb.measures(scenario).table["mean_wait"].iloc[-1] == pytest.approx(14.045, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "value"), [("t²", 9), ("sign(t - 1)", 1), ("log10(t + 997)", 3), ("t % 2", 1)]
)
def test_formulas_are_read_as_written(text, value):
    assert desk({"times": [1], "horizon": None}, arrival=f"1 + {text}").queue.arrival(
        3.0
    ) == pytest.approx(1 + value)


@pytest.mark.parametrize(
    "key",
    ["arrival_time", "interarrival", "mean_service", "abandon_time", "capacity", "patience_rate"],
)
def test_no_hint_leads_to_another_model(key):
    queue = {"kind": "group-service", "arrival": 1, "service": 1, "servers": 1, key: 1}
    with pytest.raises(qb.InputError, match="has only arrival, service, servers, service_time"):
        qb.load({"queue": queue, "run": {"horizon": 1}})


@pytest.mark.parametrize(("typed", "known"), [("mu2", "mu1"), ("nu", "mu"), ("rate_b", "rate_a")])
def test_no_hint_leads_to_another_parameter(typed, known):
    with pytest.raises(qb.InputError, match=f"use one of: {known}"):
        desk(parameters={known: 1}).queue.replace(parameters={typed: 2})


@pytest.mark.parametrize(
    ("first", "shifts", "clock", "servers"),
    [
        ("2025-01-31 09:00", [["00:00", 1], ["08:00", 5]], "09:00", 5),
        ("2025-01-31 00:00", [["Mon 00:00", 1], ["Thu 00:00", 5]], "Fri 00:00", 5),
    ],
)
def test_dates_and_times_of_day_share_their_beginning(first, shifts, clock, servers):
    period = "7d" if " " in clock else "24h"
    keys = {"arrival": [[first, 1]], "servers": {"steps": shifts, "period": period}}
    with pytest.raises(qb.InputError, match=f'clock = "{clock}"'):
        desk(**keys)
    assert desk({"clock": clock}, **keys).queue.servers(0.0) == servers
    assert desk(**keys | {"arrival": [["2025-01-27 00:00", 1]]}).queue.servers(0.0) == 1


@pytest.mark.parametrize("day", ["2025-03-30", "2025-10-26"])
def test_the_clock_is_local_time_after_the_clocks_change(day):
    hours = pd.date_range(day, periods=8, freq="h", tz="Europe/London")
    arrival = pd.Series(hours.hour, hours)
    for clock in ("04:00", "04:30"):
        assert desk({"clock": clock}, arrival=arrival).queue.arrival(0.0) == 4
    with pytest.raises(qb.InputError, match="the clocks change"):
        desk({"clock": "04:00"}, arrival=arrival.iloc[[0, -1]])


def test_a_date_is_never_arithmetic():
    assert desk(arrival=[["2025-10-10", 1], ["2025-10-11", 2]]).queue.arrival.times == (0, 1440)
    for date in ("2025-10-10", "2025/10/10", "10/10/2025"):
        with pytest.raises(qb.InputError):
            desk(arrival=[[0, 1], [date, 2]])
        with pytest.raises(qb.InputError, match="looks like a date"):
            desk({"horizon": date})


def test_arrays_of_timedeltas_are_lengths():
    minutes = pd.to_timedelta([1, 2], unit="min")
    for times in (minutes, np.array(minutes, "m8[ns]"), np.array(minutes, "m8[m]")):
        assert desk({"horizon": None, "times": times}).times.tolist() == [1, 2]
    assert desk(service_time=np.timedelta64(1500, "ns")).queue.service(0.0) == 4e7
    for keys in (
        {"patience": np.timedelta64("NaT", "s")},
        {"parameters": {"a": minutes.values[0]}},
    ):
        with pytest.raises(qb.InputError):
            desk(**keys)


@pytest.mark.parametrize("parameters", [{}, {"a": 5, "e": 1}])
@pytest.mark.parametrize("a", ["2", "1/3", "sqrt(2) + pi/e", "log(3) * sin(1)", "2^pi"])
def test_a_rate_from_another_queue_keeps_its_meaning(a, parameters):
    lender = desk(arrival="a * (2 + sin(t)) + (t % 2 < a)", service="a", parameters={"a": a}).queue
    keys = {"arrival": lender.arrival, "abandonment": lender.service, "parameters": parameters}
    queue = desk(service_time=lender.arrival, **keys).queue
    assert queue.service(1.0) * lender.arrival(1.0) == pytest.approx(1, rel=1e-14)


def test_parameters_from_another_queue_stay_exact():
    lender = desk(parameters={"a": "1/3"}).queue
    assert desk(arrival="floor(3*a)", parameters=lender.parameters).queue.arrival(0.0) == 1
