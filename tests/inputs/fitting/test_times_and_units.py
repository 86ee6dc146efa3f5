"""`fit` reads each time, length and rate in the unit that the table shows."""

import pandas as pd
import pytest

from queuebounds.commands.fit import fit

# From a Monday until just before the next, so that the last stay runs into a new week.
ARRIVALS = pd.Timestamp("2024-01-07 23:58:07") - pd.to_timedelta(range(0, 10_000, 97), "min")


def service_time(data, **options):
    return 1 / fit(data, **options).scenario.queue.service.constant


@pytest.mark.parametrize("form", ["%a %H:%M:%S", "%Y-%m-%d %H:%M:%S", "%H:%M:%S"])
def test_an_exit_may_name_its_weekday(form):
    exits = (ARRIVALS + pd.Timedelta("5min")).strftime("%a %H:%M:%S")
    log = pd.DataFrame({"arrival": ARRIVALS.strftime(form), "exit": exits})
    assert service_time(log) == pytest.approx(5)
