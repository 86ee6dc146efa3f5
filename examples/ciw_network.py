"""A Ciw model of two stations, tested in one line, and two faults. Run `pytest ciw_network.py`."""

from functools import partial

import ciw
import pandas as pd
import pytest

from queuebounds import Network, Scenario
from queuebounds.testing import assert_matches

HORIZON = 10


def clinic(when_full: str) -> Scenario:
    triage = {"name": "triage", "servers": 2, "arrival": 3, "service": 2, "routes": {"doctor": 0.5}}
    doctor = {"name": "doctor", "servers": 1, "service": 1.5, "capacity": 4, "when_full": when_full}
    return Scenario(Network(stations=[triage, doctor]), horizon=HORIZON, points=21)


BLOCKING, LOSING = clinic("block"), clinic("lose")


class LeaveIfFull(ciw.routing.Probabilistic):
    """Ciw blocks whoever is sent to a full node. To lose them instead, send them out."""

    def next_node(self, ind):
        node = super().next_node(ind)
        full = node.number_of_individuals >= node.node_capacity
        return self.simulation.nodes[-1] if full else node


def records(seed: int, chance: float = 0.5, router=ciw.routing.Probabilistic) -> list:
    """One run, as Ciw records it: a row for each visit, with those that have not ended."""
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(3), None],
            service_distributions=[ciw.dists.Exponential(2), ciw.dists.Exponential(1.5)],
            number_of_servers=[2, 1],
            queue_capacities=[float("inf"), 3],  # Ciw counts only those who wait
            routing=ciw.routing.NetworkRouting([router([2], [chance]), ciw.routing.Leave()]),
        )
    )
    simulation.simulate_until_max_time(HORIZON)
    return simulation.get_all_records(include_incomplete=True)


def counts(seed: int, **faults) -> pd.DataFrame:
    """The same run as a column for each station, and a row for each of the scenario's times."""
    visits = [(r.node, r.arrival_date, r.exit_date or 2 * HORIZON) for r in records(seed, **faults)]

    def present(node: int, t: float) -> int:
        return sum(at == node and came <= t < left for at, came, left in visits)

    rows = [(present(1, t), present(2, t)) for t in BLOCKING.times.tolist()]
    return pd.DataFrame(rows, columns=["triage", "doctor"])


def test_the_model_matches_the_equations():
    assert_matches(BLOCKING, records)


@pytest.mark.parametrize("output", [records, counts])
def test_a_wrong_routing_chance_is_caught(output):
    with pytest.raises(AssertionError, match=r"from triage to doctor .*too high"):
        assert_matches(BLOCKING, partial(output, chance=0.55))


@pytest.mark.parametrize("output", [records, counts])
def test_a_wrong_blocking_rule_is_caught(output):
    with pytest.raises(AssertionError, match="full doctor being lost"):
        assert_matches(BLOCKING, partial(output, router=LeaveIfFull), replications=200)
    with pytest.raises(AssertionError, match="full doctor being blocked"):
        assert_matches(LOSING, output, replications=200)
