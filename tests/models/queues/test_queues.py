import pickle

import numpy as np
import pytest
from scipy import stats

from queuebounds.models.errors import InputError
from queuebounds.models.patterns.batches import as_batch
from queuebounds.models.queues.kinds import as_queue
from queuebounds.models.scenarios.scenario import Scenario

BASE = {"kind": "multiserver", "arrival": 2, "service": 3, "servers": 1}
HALVES = {"pmf": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("keys", "rows"),
    [
        (
            BASE | {"abandonment": 5, "capacity": 2},
            [[-2, 2, 0], [3, -5, 2], [0, 8, -8]],
        ),
        (
            BASE | {"kind": "catastrophe", "catastrophe": 7, "bulk": 1, "batch": HALVES},
            [[-1, 0.5, 0.5], [10, -12, 2], [7, 3, -12]],
        ),
        (
            {"kind": "skipping", "arrival": 2, "service": 3, "batch": HALVES},
            [[-2, 1, 1], [3, -4, 1], [0, 3, -3]],
        ),
        (
            BASE | {"kind": "group-service", "servers": 10**12},
            [[-2, 2, 0], [3, -5, 2], [1.5, 3, -6.5]],
        ),
        (
            {"kind": "custom", "jumps": [{"to": "n + 1", "rate": 2, "weight": "2 - n"}]},
            [[-4, 4, 0], [0, -2, 2], [0, 0, 0]],
        ),
    ],
)
def test_generators_are_the_ones_written_by_hand(keys, rows):
    assert as_queue(keys).chain().generator(0.0, 3).tolist() == rows


@pytest.mark.parametrize(
    ("given", "law"),
    [
        ({"geometric": 0.25}, stats.geom(0.75)),
        ({"zeta": 4}, stats.zipf(4)),
        ({"fixed": 3}, stats.rv_discrete(values=([3], [1]))),
        ({"pmf": [0, 0.5, 0.5, 0]}, stats.randint(2, 4)),
    ],
)
def test_batch_laws_match_scipy(given, law):
    batch, k = as_batch(given), np.arange(8)
    assert batch.pmf(k) == pytest.approx(law.pmf(k))
    assert batch.tail(k) == pytest.approx(law.sf(k - 1))
    assert batch.tail_mean(3) == pytest.approx(law.mean() - law.pmf(1) - 2 * law.pmf(2))


@pytest.mark.parametrize(
    ("keys", "run", "message"),
    [
        (BASE | {"arival": 1}, {}, "did you mean 'arrival'"),
        (BASE | {"servers": 2.5}, {}, "servers: 2.5 is not a whole number"),
        (BASE | {"service": True}, {}, "not a number"),
        (BASE | {"arrival": {"steps": [[0, 1], [2, -1]]}}, {}, "t = 2: the rate is negative"),
        (BASE | {"arrival": {"steps": [[1, 1]]}}, {}, "add one at t = 0"),
        (BASE | {"arrival": 1e300}, {}, "limit of 1e\\+12"),
        (BASE | {"capacity": 2}, {"start": 3}, "above the capacity"),
        (BASE | {"arrival": "2 + sin(t)"}, {"period": 6}, "arrival does not repeat"),
        (BASE | {"servers": {"steps": [[0, 1], [9, 2]]}}, {"period": 1}, "servers does not"),
        (BASE, {"times": [1]}, "one or the other"),
        (BASE, {"points": 1e10}, "limit of 1,000,000"),
        (BASE, {"start": 1e12}, "limit of 1,000,000"),
        ({"kind": "custom", "jumps": [{"to": "n - 1", "rate": 1}]}, {}, "from n = 0 to -1"),
        ({"kind": "custom", "jumps": [{"to": "n/2", "rate": 1}]}, {"start": 1}, "whole number"),
    ],
)
def test_bad_scenarios_are_explained(keys, run, message):
    with pytest.raises(InputError, match=message):
        Scenario(as_queue(keys), horizon=5, **run)


def test_a_period_shorter_than_the_proven_one_may_be_given():
    queue = as_queue(BASE | {"arrival": "abs(sin(t))"})
    assert Scenario(queue, horizon=5, period="pi").period == np.pi


def test_parameters_reach_rates_servers_and_copies():
    queue = as_queue(BASE | {"arrival": "a*t", "servers": "c"}, {"a": 2, "c": 3})
    changed = queue.replace(parameters={"a": 5})
    assert (queue.arrival(2.0), changed.arrival(2.0), changed.servers.constant) == (4, 10, 3)
    scenario = Scenario(changed, times=[1, 2]).replace(points=5)
    assert pickle.loads(pickle.dumps(scenario)).times.tolist() == [0, 0.5, 1, 1.5, 2]
