"""`fit` reads each time, length and rate in the unit that the table shows."""

import pandas as pd
import pytest

from queuebounds.commands.fit import fit
from queuebounds.models.errors import InputError

# From a Monday until just before the next, so that the last stay runs into a new week.
ARRIVALS = pd.Timestamp("2024-01-07 23:58:07") - pd.to_timedelta(range(0, 10_000, 97), "min")


def service_time(data, **options):
    return 1 / fit(data, **options).scenario.queue.service.constant


@pytest.mark.parametrize("form", ["%a %H:%M:%S", "%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_an_exit_may_name_its_weekday(form):
    exits = (ARRIVALS + pd.Timedelta("5min")).strftime("%a %H:%M:%S")
    log = pd.DataFrame({"arrival": ARRIVALS.strftime(form), "exit": exits})
    assert service_time(log) == pytest.approx(5)


def test_bare_times_are_in_the_unit_of_the_rates_in_one_run_or_several():
    one = pd.DataFrame({"t": [0, 2, 4], "rate per minute": [1, 3, 2]})
    for table in one, pd.concat([one.assign(run=1), one.assign(run=2)]):
        arrival = fit(table, service_time=1).scenario.queue.arrival
        assert arrival([1, 3, 5]) == pytest.approx([1, 3, 2])


@pytest.mark.parametrize("heading", ["talk (mm:ss)", "talk (min)"])
def test_a_heading_in_minutes_wins_over_the_duration_unit(heading):
    log = pd.DataFrame({"arrival": ARRIVALS, heading: "1:30"})
    options = {"columns": {"service": heading}, "duration_unit": "hour"}
    assert service_time(log, **options) == pytest.approx(1.5)


def test_a_day_of_rates_folds_by_day_and_by_nothing_else():
    rates = pd.DataFrame({"time": ["07:00", "08:00", "09:00"], "rate": [10, 20, 5]})
    scenario = fit(rates, service_time="3min", fold="day").scenario
    assert scenario.queue.arrival([0.5, 1.5, 2.5, 3.5, 24.5]) == pytest.approx([10, 20, 5, 0, 10])
    with pytest.raises(InputError, match="already make up one day"):
        fit(rates, service_time="3min", fold="3h", unit="hour")
