"""Records are cut into shorter steps only where their rounding allows it."""

import numpy as np
import pandas as pd
import pytest

from queuebounds import Multiserver, Scenario, check
from queuebounds.inputs.samples.paths import Stays
from queuebounds.validation.statistics.customers.records import events_of

MINUTE = 1 / 60
# Times are rounded up to minutes, which leaves the states at these times, to 1e-9, as they were.
HOURS = Scenario(Multiserver(arrival=60, service=12, servers="inf"), times=[0.5 + 1e-9, 1 + 1e-9])


def stays(paths=200):
    """Poisson arrivals with exponential stays, for two hours."""
    rng = np.random.default_rng(0)
    path = np.repeat(np.arange(paths), rng.poisson(120, paths))
    arrival = rng.uniform(0, 2, len(path))
    return Stays(path, arrival, arrival + rng.exponential(1 / 12, len(path)))


def rounded(times, unit=MINUTE):
    return np.ceil(times / unit) * unit


@pytest.mark.parametrize("exits", ["sums", "a few exact", "exact"])
def test_one_small_gap_does_not_make_rounded_times_look_fine(exits):
    path, arrival, exact = stays()[:3]
    arrival, leaving = rounded(arrival), rounded(exact)
    if exits == "sums":
        leaving = arrival + np.round((leaving - arrival) / MINUTE) * MINUTE
    else:
        chosen = slice(None, None, 1 if exits == "exact" else 50)
        leaving[chosen] = np.maximum(exact, arrival)[chosen]
    records = pd.DataFrame({"replication": path, "arrival": arrival, "exit": leaving})
    assert check(HOURS, records).passed


def test_times_that_are_finely_rounded_still_allow_short_steps():
    path, arrival, leaving = stays()[:3]
    events = events_of(Stays(path, rounded(arrival, 1e-6), rounded(leaving, 1e-6)), 2.0)
    assert not events.are_exact
    assert events.resolve(0.01)
    assert not events.resolve(0.0009)


def test_minutes_written_in_hours_look_rounded_in_a_single_path():
    path, arrival, leaving = stays(1)[:3]
    assert events_of(Stays(path, arrival, leaving), 2.0).are_exact
    events = events_of(Stays(path, rounded(arrival), rounded(leaving)), 2.0)
    assert not events.are_exact
    assert not events.resolve(0.01)


def test_an_arrival_that_is_rounded_down_to_the_opening_is_not_impossible():
    queue = HOURS.queue.replace(arrival={"steps": [[0, 0], [0.5, 60]]})
    path, arrival, leaving = stays()[:3]
    arrival[0] = 0.0  # a few milliseconds after the doors open
    records = pd.DataFrame({"replication": path, "arrival": arrival + 0.5, "exit": leaving + 0.5})
    assert check(Scenario(queue, horizon=1, points=2), records.round(6)).passed


@pytest.mark.parametrize(("rate", "order"), [(2, "arrival"), (2, "exit"), (0.5, "replication")])
def test_neither_sorted_rows_nor_empty_paths_look_like_dependence(rate, order):
    rng = np.random.default_rng(0)
    path = np.repeat(np.arange(1000), rng.poisson(5 * rate, 1000))
    arrival = rng.uniform(0, 5, len(path))
    leaving = arrival + rng.exponential(1, len(path))
    records = pd.DataFrame({"replication": path, "arrival": arrival, "exit": leaving})
    scenario = Scenario(Multiserver(arrival=rate, service=1, servers="inf"), horizon=5, points=11)
    assert check(scenario, records.sort_values(order)).passed
