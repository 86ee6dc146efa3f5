"""Measures of networks and of laws of service, against closed forms and SimPy's records."""

import math

import numpy as np
import pytest
from scipy import stats

from queuebounds.analytic.service.memoryless import memoryless
from queuebounds.analytic.service.run_up import run_up
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.commands.measures import measures
from queuebounds.commands.simulate import simulate
from queuebounds.commands.staff import staff
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.queues.network import Network
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records

FIXED = {"law": "fixed", "mean": 2}
SHIFTS = {"steps": [[0, 2], [2, 6]], "period": 4}


def test_each_station_of_a_tandem_is_a_single_server_queue():
    first = {"name": "a", "servers": 1, "arrival": 1, "service": 4, "routes": {"b": 0.5}}
    queue = Network(stations=[first, {"name": "b", "servers": 1, "service": 1}])
    result = measures(Scenario(queue, times=[120], tolerance=1e-5), start=0)
    table = result.table.set_index("station")
    assert table.utilisation.tolist() == pytest.approx([1 / 4, 1 / 2], abs=1e-4)
    assert table.queue_mean.tolist() == pytest.approx([1 / 12, 1 / 2], abs=1e-4)
    assert table.n_q90.tolist() == [1, 3] and "longest at b" in result.headline
    assert result.tables["little"].mean_sojourn[0] == pytest.approx(1 / 3 + 1, rel=0.05)
    assert {"Customers waiting at a", "Utilisation at b"} <= {x.title for x in result.figures}


def test_the_blocked_are_not_waiting_even_when_their_servers_leave():
    first = {"name": "a", "servers": [[0, 2], [30, 0]], "service": 1, "routes": {"b": 1}}
    second = {"name": "b", "servers": 0, "service": 1, "capacity": 1, "when_full": "block"}
    stuck = Scenario(Network(stations=[first, second]), start={"a": 5, "b": 1}, times=[29, 31])
    table = measures(stuck).table.query("station == 'a'")
    assert table.queue_mean.tolist() == pytest.approx([3, 3]) and table.utilisation[0] > 0.999


def test_a_custom_chain_has_rows_for_each_count():
    scenario = load("unreliable-server").replace(horizon=3, points=3)
    table, parts = measures(scenario).table, solve_scenario(scenario).parts
    assert table[table["count"] == "broken"]["mean"].tolist() == pytest.approx(parts["broken"].mean)
    assert "utilisation" not in table


def test_unlimited_servers_have_the_real_law_on_any_day():
    queue = Multiserver(arrival=SHIFTS, service_time=FIXED, servers=math.inf)
    scenario = Scenario(queue, start="limit", horizon=4, points=5, demand={"factors": [0.5, 1.5]})
    result, means = measures(scenario, day="any"), np.array([12, 8, 4, 8, 12])
    below = stats.poisson.cdf(np.arange(50)[:, None, None], np.outer(means, [0.5, 1.5])).mean(2)
    assert result.table["mean"].tolist() == pytest.approx(means)
    assert result.table.n_q95.tolist() == (below < 0.95).sum(axis=0).tolist()
    assert result.tables["little"].mean_sojourn.tolist() == pytest.approx([2], rel=1e-5)
    assert not result.table.p_wait.any() and not any("exponential" in x for x in result.notes)


def test_a_plan_for_a_law_rests_on_its_true_load_and_says_so():
    queue = Multiserver(arrival=SHIFTS, service_time=FIXED, servers=math.inf)
    scenario = Scenario(queue, start="limit", horizon=4, points=5)
    late = memoryless(scenario).replace(start=0, times=40 + scenario.times)
    assert solve_scenario(late).mean == pytest.approx([12, 8, 4, 8, 12], abs=1e-3)
    result = staff(scenario, max_delay=0.1, interval=1)
    assert any("exponential service" in note for note in result.notes)
    calls = customer_records(result.scenario.replace(start=0, horizon=1000), replications=1)
    delayed = (calls.service_start != calls.arrival).groupby(calls.arrival % 4 // 1).mean()
    assert result.scenario.queue.law == queue.law and delayed.max() < 0.15


@pytest.mark.parametrize(
    "law, square",
    [({"law": "erlang", "stages": 3}, 4 / 3), ({"law": "hyperexponential", "sd": 1.2}, 2.44)],
)
def test_stages_give_the_waits_of_pollaczek_and_khinchine(law, square):
    queue = Multiserver(arrival=0.4, service_time=law | {"mean": 1}, servers=1)
    result = measures(Scenario(queue, times=[200]), interval=100, within=0)
    for row in result.table.iloc[0], result.tables["intervals"].iloc[1]:
        wait = 0.4 * square / (2 * 0.6)
        found = [row.mean_wait, row.queue_mean, row.service_level]
        assert found == pytest.approx([wait, 0.4 * wait, 0.6], abs=1e-4)
    assert not any("approximate" in note or "stand-in" in note for note in result.notes)


def test_waits_by_stages_are_those_of_the_customers():
    law = {"law": "erlang", "mean": 2, "stages": 4}
    queue = Multiserver(arrival=2, service_time=law, servers=3, patience=4, capacity=7)
    scenario = Scenario(queue, times=[60])
    row = measures(scenario, within=1.5).table.iloc[0]
    assert row.p_abandon * 2 == pytest.approx(row.queue_mean / 4, rel=1e-6)  # the same flow
    calls = customer_records(scenario.replace(times=[15_000]), replications=1)
    answered = (calls.service_start - calls.arrival <= 1.5).mean()
    assert row.service_level == pytest.approx(answered, abs=0.015)


def test_waits_by_stages_say_that_they_are_approximate_under_a_schedule():
    law = {"law": "erlang", "mean": 1, "stages": 2}
    result = measures(Scenario(Multiserver(arrival=1, service_time=law, servers=SHIFTS), horizon=4))
    assert any("mean_wait and p_abandon are approximate" in note for note in result.notes)


def test_a_network_of_unlimited_servers_is_simulated_from_its_limit():
    first = {"name": "a", "arrival": 1, "service_time": FIXED, "routes": {"b": 0.5}}
    stations = [x | {"servers": math.inf} for x in (first, {"name": "b", "service": 1})]
    scenario = Scenario(Network(stations=stations), start="limit", times=[0, 1])
    earlier, needed = run_up(scenario), 2 + math.log(1e5)  # exp(2 - t) / 2 are still missing
    assert needed <= earlier.shift <= 1.4 * needed and earlier.guaranteed
    table = simulate(scenario, of="b", replications=100, workers=1).table
    assert (table.mean_low < 0.5).all() and (table.mean_high > 0.5).all()


def test_the_exponential_stand_in_lets_those_at_the_start_go_as_the_law_does():
    law = {"law": "gamma", "mean": 1, "sd": 0.5}
    queue = Multiserver(arrival=1, service_time=law, servers=math.inf)
    scenario, stay = Scenario(queue, start=40, times=[1, 2]), stats.gamma(4, scale=0.25)
    means = [40 * stay.sf(t) + stay.expect(lambda x, t=t: min(x, t)) for t in (1, 2)]
    assert solve_scenario(memoryless(scenario)).mean == pytest.approx(means, rel=1e-3)


def test_the_regime_of_a_large_chain_is_not_sought_unasked():
    law = {"law": "erlang", "mean": 1, "stages": 3}
    queue = Multiserver(arrival=37, service_time=law, servers=40)
    result = measures(Scenario(queue, times=[1]), interval=1, start=0)
    assert result.tables["little"].over.tolist() == ["the horizon"]
    assert any("--start limit asks for it" in note for note in result.notes)
