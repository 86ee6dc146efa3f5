"""What is said of coupled pairs is so."""

import math

import numpy as np
import pytest

from queuebounds import Custom, GroupService, Multiserver, Scenario, load
from queuebounds.sim.engine.structure import keeps_order, resets_of
from queuebounds.sim.runs.replicate import Run, coupled_paths


def beside_arrivals(to, weight="1"):
    return Custom(jumps=[{"to": "n + 1", "rate": 2}, {"to": to, "rate": 1, "weight": weight}])


@pytest.mark.parametrize(
    ("queue", "ordered"),
    [
        (load("skipping-1").queue, True),
        (load("catastrophe-1").queue, False),
        (load("catastrophe-1").queue.replace(bulk=0), True),
        (GroupService(arrival=4, service=1, servers=3), True),
        (Multiserver(arrival=5, service=1, servers=3, abandonment=1, capacity=7), True),
        (beside_arrivals("max(n - 2, 0)"), True),
        (beside_arrivals("n - 2", "n >= 2"), False),
        (beside_arrivals("0", "n"), False),
        (beside_arrivals("n + 2", "1 / (n + 1)"), False),
        (beside_arrivals("n + 1 - 2 * (n % 2)"), False),
    ],
)
def test_pairs_keep_their_order_just_where_that_is_said(queue, ordered):
    scenario = Scenario(queue, start=1, horizon=3, points=13)
    high, low = coupled_paths(scenario, Run.of(replications=2000), 0)
    assert keeps_order(scenario.chain) == ordered == (high >= low).all()


def test_a_jump_that_passes_only_far_up_is_not_overlooked():
    assert not keeps_order(beside_arrivals("n - 1 - (n > 5000)", "n").chain(0))


def test_resets_are_taken_out_with_the_chance_of_none():
    rest, least, most = resets_of(load("catastrophe-1").chain, np.array([0.25, 3.0]))
    assert [rate.constant for rate in rest.rates] == [None, None, 0, None]
    true = np.exp([-0.5 - 1 / (2 * math.pi), -6])
    assert (least <= true).all() and (true <= most).all() and (most < least * (1 + 1e-9)).all()
    partial = beside_arrivals("0", "n < 5").chain(0)
    assert resets_of(partial, np.array([1.0])).rest == partial
