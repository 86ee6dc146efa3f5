"""Coupled copies keep their own laws, and meet as the theory says."""

import math

import numpy as np
import pytest
from goodness import LEVEL, fits
from scipy import stats

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError
from queuebounds.models.queues.custom import Custom
from queuebounds.models.queues.group_service import GroupService
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.runs.replicate import Run, coupled_paths
from queuebounds.sim.tally import Tally
from support import reference_laws

TIMES = [0.2, 0.7, 1.5]
HALVING = [{"to": "floor(n/2)", "rate": 1, "weight": "sqrt(n)"}, {"to": "n + 2", "rate": "2*t"}]
QUEUES = {
    "catastrophes": load("catastrophe-1").queue,
    "skipping": load("skipping-1").queue,
    "groups of 4": GroupService(arrival=4, service="2 + sin(5*t)", servers=4),
    "any group": GroupService(arrival=4, service=1, servers=math.inf),
    "capacity": Multiserver(arrival=5, service=1, servers=3, abandonment=0.5, capacity=7),
    "halving": Custom(jumps=HALVING),
}


def as_likely(hits, trials, chance):
    return stats.binomtest(int(hits), trials, chance).pvalue > LEVEL


@pytest.mark.parametrize("name", QUEUES)
@pytest.mark.parametrize("starts", [(0, 6), (5, 3)])
def test_each_copy_has_its_own_law_and_they_never_part(name, starts):
    scenario = Scenario(QUEUES[name], start=starts[0], times=TIMES)
    pair = coupled_paths(scenario, Run.of(replications=200_000, seed=3), starts[1])
    for start, paths in zip(starts, pair, strict=True):
        laws = reference_laws(scenario.chain, start, scenario.times, 70)
        assert fits(Tally.of(scenario.times, paths), laws)
    met = (pair[0] == pair[1]).astype(int)
    assert (np.diff(met) >= 0).all()
    assert met[:, -1].any()


def test_a_catastrophe_joins_the_copies():
    scenario = load("catastrophe-1").replace(times=[1])
    pair = coupled_paths(scenario, Run.of(replications=100_000), 1000)
    assert as_likely((pair[0] != pair[1]).sum(), 100_000, math.exp(-2))


def test_skipping_copies_share_batches_and_the_service_clock():
    queue = load("skipping-1").queue.replace(arrival=3, service=2, batch={"zeta": 3})
    low, high = coupled_paths(Scenario(queue, times=[3]), Run.of(replications=100_000), 8)[:, :, 0]
    assert (low <= high).all()
    assert (high[low < high] <= 8).all()
    assert 0 < (low < high).mean() < stats.poisson.cdf(7, 6)


def test_extra_customers_of_unlimited_servers_leave_independently():
    scenario = Scenario(Multiserver(arrival=9, service=1, servers=math.inf), times=[2])
    pair = coupled_paths(scenario, Run.of(replications=100_000), 5)
    assert as_likely((pair[0] == pair[1]).sum(), 100_000, (1 - math.exp(-2)) ** 5)


@pytest.mark.parametrize("other", [-1, 2.5, 8])
def test_an_impossible_start_is_refused(other):
    with pytest.raises(InputError, match="start"):
        coupled_paths(Scenario(QUEUES["capacity"], horizon=1), Run.of(replications=1), other)
