"""Starts in the limiting regime, against the Poisson law of unlimited servers."""

import math

import numpy as np
import pytest

from queuebounds.analytic.limiting.starting import empty_start_notes, solve_from_start
from queuebounds.analytic.service.run_up import run_up
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.models.errors import GuaranteeError, LimitError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records


def ward(run=None, **changes):
    queue = Multiserver(**{"arrival": "5 + 4*sin(t)", "service": 1, "servers": math.inf} | changes)
    return Scenario(queue, **{"start": "limit", "horizon": 3, "points": 7} | (run or {}))


def test_a_run_up_of_whole_periods_reaches_the_closed_form():
    scenario = ward({"claims": [{"name": "any", "bound": "2"}]})
    means, up = 5 + 2 * (np.sin(scenario.times) - np.cos(scenario.times)), run_up(scenario)
    solution = solve_scenario(up.scenario)
    assert up.shift / (2 * math.pi) == pytest.approx(2) and not up.scenario.claims
    missing = 3 * np.exp(-up.shift - scenario.times)  # who would have been there from before
    assert solution.mean == pytest.approx(means - missing, abs=1e-7)
    assert "at most 1e-05" in up.notes()[0]
    assert solve_from_start(scenario).mean == pytest.approx(means, abs=1e-7)


def test_decimal_times_stay_on_their_steps():
    servers = {"steps": [[0, 9], [0.1, 8], [0.3, 7]], "period": 0.7}
    scenario = ward({"horizon": 1.4, "points": 15}, arrival=5, servers=servers)
    shifted, steps = run_up(scenario).scenario, scenario.queue.servers
    assert steps(shifted.times).tolist() == [9, 8, 8, 7, 7, 7, 7] * 2 + [9]


def test_records_keep_those_who_are_there_at_time_0():
    up = run_up(ward(arrival=5))
    records = up.records(customer_records(up.scenario, replications=100, seed=0))
    assert (records.arrival < 0).sum() == pytest.approx(500, abs=4 * 500**0.5)
    assert records.exit.min() > 0 and records.arrival.max() <= 3
    assert (records.customer == records.groupby("replication").cumcount()).all()


def test_a_real_law_runs_up_past_its_longest_stay_and_is_proven_only_without_a_queue():
    keys = {"arrival": 0.1, "service": None, "service_time": {"law": "fixed", "mean": 7}}
    free, limited = run_up(ward(**keys)), run_up(ward(**keys, servers=5))
    assert free.shift == pytest.approx(7, rel=0.01) and free.guaranteed
    assert limited.shift > 7 and not limited.guaranteed


def test_an_ordinary_start_needs_no_run_up():
    scenario = ward({"start": 3})
    assert run_up(scenario).scenario is scenario and not run_up(scenario).notes()


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (ward(servers=4), "overloaded.*--start 0"),
        (ward(arrival="t"), "none is shown for arrival"),
        (ward(servers=[[0, 20], [1, 30]]), "none is shown for servers"),
        (ward({"until": "n > 9"}), "until"),
    ],
)
def test_without_a_regime_the_cause_is_named(scenario, message):
    for use in (run_up, solve_from_start):
        with pytest.raises(GuaranteeError, match=message):
            use(scenario)


def test_a_run_up_that_would_merge_the_times_is_refused():
    with pytest.raises(LimitError, match="forget an empty start"):
        run_up(ward({"horizon": 1e-11}))


def test_an_empty_start_is_questioned_only_if_a_cycle_leaves_customers():
    empty = {"start": 0}
    assert "about 3 remain" in empty_start_notes(ward(empty))[0]
    closing = {"steps": [[0, 5], [8, 0]], "period": 24}
    for scenario in (
        ward(),
        ward({"start": 3}),
        ward(empty, arrival=closing),
        ward(empty, arrival="t"),
    ):
        assert not empty_start_notes(scenario)
