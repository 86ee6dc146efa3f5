"""Paths of several counts, and of laws of service, against the solver and our own paths."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from networks import epidemic, line
from scipy.stats import hypergeom

from queuebounds import Multiserver, Network, Scenario, check
from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.sim.runs.replicate import Run, sample_counts
from queuebounds.sim.stories.kinds import customer_records
from queuebounds.validation.statistics.customers.routes import route_finding
from queuebounds.validation.statistics.laws.margins import TOTAL
from queuebounds.validation.statistics.peers.comparison import _compared, repeated_paths
from queuebounds.validation.statistics.several import JointReference

LINE = Scenario(
    line({"arrival": 3, "service": 2}, {"capacity": 2, "when_full": "block"}), horizon=5, points=11
)


@cache
def reference(solved=True):
    return JointReference.of(LINE) if solved else JointReference(LINE, None, "compiled")


def drawn(scenario, paths=500, engine="compiled"):
    return sample_counts(scenario, Run.of(engine, paths, workers=1))


def changed(station, **keys):
    return LINE.replace(queue=LINE.queue.with_stations({station: keys}))


def failed(agreement):
    return set(agreement.tests.query("not passed").test)


@pytest.mark.parametrize("solved", [True, False])
def test_right_paths_pass_and_a_wrong_rate_is_named(solved):
    agreement = reference(solved).compare(drawn(LINE), 0.01)
    assert agreement.passed and agreement.tests.level.sum() == pytest.approx(0.01)
    error = agreement.rate_errors["b service"]
    wrong = reference(solved).compare(drawn(changed("b", service=1 + 1.5 * error)), 0.01)
    assert "the b service rate being" in wrong.diagnosis and "too high" in wrong.diagnosis


@pytest.mark.parametrize("solved", [True, False])
def test_stations_that_are_each_right_but_from_different_paths_fail(solved):
    first, second = drawn(LINE)
    agreement = reference(solved).compare(np.array([first, second[::-1]]), 0.01)
    assert {"coupling", "step coupling"} <= failed(agreement)


def test_times_from_different_paths_fail_by_the_solver_alone_too():
    counts, rng = drawn(LINE), np.random.default_rng(0)
    counts = np.stack([rng.permutation(x, axis=1) for x in counts.transpose(2, 0, 1)], axis=2)
    assert "too little dependence" in reference().compare(counts, 0.01).diagnosis
    alone = JointReference(LINE, reference().solution, None).compare(counts, 0.01)
    assert "two times" in failed(alone) and not {"mean", "coupling"} & failed(alone)


def test_the_leak_that_a_pass_quotes_for_a_closed_network_is_caught():
    def ring(chance):
        first = {"name": "a", "servers": 2, "service": 1, "routes": {"b": chance}}
        second = {"name": "b", "servers": 1, "service": 2, "routes": {"a": 1}}
        return Scenario(Network(stations=[first, second]), start={"a": 4}, horizon=5, points=6)

    closed = JointReference.of(ring(1))
    error = closed.compare(drawn(ring(1), 300), 0.01).rate_errors["chance of going from a to b"]
    # There are at most 10 services at a in a path, and no leak at all has the chance exp(-leaks).
    assert 3 / (300 * 10) < error < 0.05
    assert not closed.compare(drawn(ring(1 - error), 300), 0.01).passed


def test_a_few_copies_fail():
    counts = drawn(LINE)
    counts[:, -4:] = counts[:, :4]
    assert "repeated paths" in failed(reference().compare(counts, 0.01))


def test_one_impossible_state_or_step_fails():
    counts = drawn(LINE, 100)
    counts[1, 7, 5] = 3
    assert "b = 3 at t = 2.5, which is impossible" in reference().compare(counts, 0.01).diagnosis
    scenario = Scenario(epidemic(), start={"S": 99, "I": 1}, times=[10, 11, 12])
    counts = drawn(scenario, 100)
    counts[0, np.flatnonzero(counts[0, :, 1] < 95)[0], 1:] += np.array([0, 9])
    alone = JointReference(scenario, JointReference.of(scenario).solution, None)
    counts[0] = counts[0].clip(max=99)
    assert "impossible step" in failed(alone.compare(counts, 0.01))


@pytest.mark.parametrize("names", [["b"], [TOTAL], ["a", TOTAL]])
def test_data_are_tested_on_what_they_show(names):
    exact = JointReference(LINE, reference().solution, "compiled", names)
    assert exact.compare(exact.sight.of(drawn(LINE)), 0.01).passed
    assert not exact.compare(exact.sight.of(drawn(changed("b", service=1.5))), 0.01).passed


def test_check_does_not_take_one_station_for_the_total():
    scenario = LINE.replace(of="a - b")
    result = check(scenario, {"a": drawn(scenario, 200)[0]})
    assert result.passed and "'a - b' was not tested" in " ".join(result.notes)
    assert list(result.tables["counts"]["count"].unique()) == ["a"]


@pytest.mark.parametrize(
    ("queue", "n"), [(line(), "a"), (Multiserver(arrival=1.5, service=1, servers=2), "n")]
)
def test_of_and_until_are_tested(queue, n):
    free = Scenario(queue, times=[20, 21, 22], of=f"0.1 * {n} - 0.3")
    stopped = free.replace(until=f"{n} >= 7")
    result = check(stopped, dict(zip(queue.shown, drawn(stopped), strict=True)))
    assert result.passed
    last = result.tables["estimates"].iloc[-1]
    assert last.mean_low < last.mean_solver < last.mean_high < 0.4
    result = check(stopped, dict(zip(queue.shown, drawn(free), strict=True)))
    assert {"quantity", "p_reached"} <= set(result.table.query("not passed").test)


@pytest.mark.parametrize(("servers", "judge"), [(2, "of our SimPy model"), ("inf", "equations")])
def test_a_real_law_passes_and_its_fit_does_not(servers, judge):
    queue = Multiserver(arrival=4, servers=servers, service_time={"law": "fixed", "mean": 0.5})
    scenario = Scenario(queue, horizon=1, points=9)
    paths = np.random.default_rng(1).poisson(0.5, (300, 4)).cumsum(axis=1)  # nobody has left yet
    early = check(scenario.replace(times=np.arange(1, 5) / 8 - 1e-9), paths)
    assert early.passed and judge in early.headline
    assert not check(
        scenario, drawn(scenario.replace(queue=queue.replace(service_time=0.5)))[0]
    ).passed


@pytest.mark.parametrize("when_full", ["block", "lose"])
def test_routes_are_counted_without_bias_where_a_station_is_often_full(when_full):
    scenario = changed("b", when_full=when_full)
    records = customer_records(scenario, replications=400)
    records = records[records.reason != "lost"]  # as a simulator might that keeps no such rows
    stays = read_samples(records, scenario).stays
    assert route_finding(scenario, stays)[0].p_value > 0.01
    told = scenario.replace(queue=scenario.queue.with_stations({"a": {"routes": {"b": 0.4}}}))
    finding = route_finding(told, stays)[0]
    assert finding.p_value < 1e-6 and "from a to b is too high" in finding.text


def test_rounding_that_hides_who_took_the_last_place_is_no_wrong_route():
    first = {"name": "a", "servers": "inf", "arrival": 40, "service": 1, "routes": {"b": 1}}
    second = {"name": "b", "servers": 1, "service": 40, "capacity": 1}
    scenario = Scenario(Network(stations=[first, second]), times=[10])
    records = customer_records(scenario, replications=15).query("reason != 'lost'").round(4)
    finding, notes = route_finding(scenario, read_samples(records, scenario).stays)
    assert "too low" in finding.text and finding.p_value > 0.01 and not notes


def test_a_failure_says_when_rounding_may_have_moved_an_arrival_to_the_start():
    records = customer_records(LINE, replications=100).round(2)
    moved = records.query("arrival == 0 and exit != 0").replication.nunique()
    result = check(LINE, records)
    assert not result.passed and f"to t = 0 in {moved} of the paths" in " ".join(result.notes)


def test_a_failure_says_when_fixed_services_may_end_at_a_tested_time():
    queue = Multiserver(arrival=0, servers=1, service_time={"law": "fixed", "mean": 0.1})
    visits = [(path, 0, end) for path in range(30) for end in (0.1, 0.2, 0.3)]  # not 0.1 + 0.2
    records = pd.DataFrame(visits, columns=["replication", "arrival", "exit"])
    assert "rounding then decides" in " ".join(
        check(Scenario(queue, start=3, times=[0.3, 0.4]), records).notes
    )
    assert check(Scenario(queue, start=3, times=[0.25, 0.35]), records).passed


@pytest.mark.parametrize("within", [["replication"], ["replication", "station"]])
def test_numbers_of_rows_are_not_taken_for_customers(within):
    records = customer_records(LINE, replications=30)
    records["customer"] = records.groupby(within, observed=True).cumcount()
    finding, [note] = route_finding(LINE, read_samples(records, LINE).stays)
    assert finding.p_value == 1 and "not one by one" in note


@pytest.mark.parametrize("hits", [8, 12, 20])
def test_the_pooled_bound_is_above_the_exact_tail(hits):
    own, peers = (np.arange(20) < hits) * 1.0, (np.arange(60) < 22 - hits) * 1.0
    exact = hypergeom.sf(hits - 1, 80, 22, 20)
    assert exact <= _compared("", own[:, None], peers[:, None])[0].p_value <= 2 * exact**0.3


def test_copies_have_the_hypergeometric_chance():
    own, peers = np.array([0, 0, 1, 1, 2]), np.arange(2, 12)
    found = repeated_paths(own[None, :, None], peers[None, :, None]).p_value
    assert found == pytest.approx(hypergeom.sf(4, 15, 6, 5))
