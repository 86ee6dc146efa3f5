"""The test of the waiting measures: it must pass the right model and catch wrong ones."""

import numpy as np
import pytest

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records
from queuebounds.sim.stories.multiserver import MultiserverStory
from queuebounds.validation.statistics.customers import waits
from queuebounds.validation.statistics.customers.waits import compare_customers

QUEUE = Multiserver(
    arrival="3 + 2*sin(t)",
    service="1 + 0.5*cos(3*t)",
    servers={"steps": [[0, 3], [2, 0], [2.5, 2]], "period": 4},
    abandonment=0.4,
    capacity=7,
)
SCENARIO = Scenario(QUEUE, start=4, horizon=8)


def test_the_right_model_passes_all_eight_tests():
    check = compare_customers(SCENARIO, replications=600, seed=0)
    assert check.passed
    assert len(check.table) == 8
    assert check.table.simulated.tolist() == pytest.approx(check.table.solver.tolist(), rel=0.15)


@pytest.mark.parametrize("wrong", [{"abandonment": 0.6}, {"service": 1.3}, {"capacity": 5}])
def test_a_simulator_with_a_wrong_key_fails(monkeypatch, wrong):
    other = SCENARIO.replace(queue=QUEUE.replace(**wrong))
    monkeypatch.setattr(waits, "customer_records", lambda _, **k: customer_records(other, **k))
    check = compare_customers(SCENARIO, replications=600, seed=0)
    assert not check.passed
    assert "disagree" in check.diagnosis


def test_last_come_first_served_fails_although_its_states_are_right(monkeypatch):
    wait = MultiserverStory.wait

    def push_in(self, party):
        wait(self, party)
        self.waiting.move_to_end(party, last=False)

    monkeypatch.setattr(MultiserverStory, "wait", push_in)
    assert not compare_customers(SCENARIO, replications=100, seed=0).passed


@pytest.mark.parametrize(("chance", "count"), [(0.5, 20), (0.01, 30), (0.002, 500)])
def test_false_alarms_stay_below_the_level_for_skewed_scores(chance, count):
    scores = np.random.default_rng(0).random((500, count)) < chance
    assert np.mean([waits._p_value(row, chance, 0.0, 1.0) <= 0.1 for row in scores]) <= 0.1


def test_queues_without_waits_to_test():
    assert compare_customers(load("skipping-1"), replications=5) is None
    idle = SCENARIO.replace(queue=QUEUE.replace(arrival=0))
    assert compare_customers(idle, replications=5) is None
