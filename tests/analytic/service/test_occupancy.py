"""Little's law, utilisation and quantiles against closed forms and the SimPy records."""

import numpy as np
import pytest
from scipy import stats

from queuebounds.analytic.service.days import Days
from queuebounds.analytic.service.little import little, little_in_the_limit
from queuebounds.analytic.service.occupancy import servers_of
from queuebounds.commands.measures import measures
from queuebounds.models.queues.kinds import as_queue
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records

WAVES = {"arrival": "2 + 2*sin(2*pi*t)", "service": "2 + cos(2*pi*t)"}
SHIFTS = {"steps": [[0, 3], [0.5, 1]], "period": 1}
QUEUES = {
    "multiserver": {"servers": SHIFTS, "abandonment": 1, "capacity": 4, **WAVES},
    "catastrophe": {"servers": 2, "catastrophe": 1, "bulk": 1, "batch": {"fixed": 3}, **WAVES},
    "skipping": {"batch": {"geometric": 0.6}, **WAVES},
    "group-service": {"servers": SHIFTS, **WAVES},
    "custom": {
        "jumps": [
            {"to": "n + 2", "rate": WAVES["arrival"]},
            {"to": "n - 1", "rate": 2, "weight": "n"},
        ]
    },
}


def scenario_of(kind, **run):
    return Scenario(as_queue({"kind": kind, **QUEUES[kind]}), **run)


def assert_ratio(tops, bottoms, expected):
    residuals = tops - expected * bottoms
    assert abs(residuals.mean()) < 4 * residuals.std() / len(residuals) ** 0.5


@pytest.mark.parametrize("kind", QUEUES)
def test_sojourn_and_utilisation_match_the_records(kind):
    scenario, paths = scenario_of(kind, start=3, horizon=4), 800
    exact = little(Days(scenario))
    stays = customer_records(scenario, replications=paths, seed=0).query("reason != 'lost'")
    time = np.bincount(stays.replication, stays.exit.fillna(4) - stays.arrival)
    assert_ratio(time, np.bincount(stays.replication), exact["mean_sojourn"])
    if kind == "custom":
        assert np.isnan(exact["utilisation"])
        return
    moments = np.arange(0.005, 4, 0.01)
    servers, present = servers_of(scenario)(moments), np.zeros((paths, len(moments)))
    inside = (stays.arrival.values[:, None] <= moments) & ~(stays.exit.values[:, None] <= moments)
    np.add.at(present, stays.replication, inside.astype(float))
    assert_ratio(np.minimum(present, servers).mean(axis=1), servers.mean(), exact["utilisation"])


@pytest.mark.parametrize("kind", ["skipping", "catastrophe"])
def test_the_limiting_sojourn_is_the_mean_of_whole_stays(kind):
    scenario = scenario_of(kind, horizon=120)
    stays = customer_records(scenario, replications=60, seed=0)
    stays = stays.query("reason != 'lost' and 20 <= arrival < 100")
    time = np.bincount(stays.replication, stays.exit - stays.arrival)
    assert_ratio(
        time, np.bincount(stays.replication), little_in_the_limit(Days(scenario))["mean_sojourn"]
    )


def test_one_server_reaches_the_closed_forms():
    queue = as_queue({"kind": "multiserver", "arrival": 3, "service": 4, "servers": 1})
    scenario = Scenario(queue, times=[400])
    expected = {"entry_rate": 3, "mean": 3, "mean_sojourn": 1, "utilisation": 0.75}
    assert little_in_the_limit(Days(scenario)) == pytest.approx(expected, abs=1e-5)
    columns = measures(scenario).table
    assert columns["queue_mean"].tolist() == pytest.approx([2.25], abs=1e-5)
    for q in (50, 90, 95):
        present = stats.geom(0.25).ppf(q / 100) - 1
        assert (columns[f"n_q{q}"][0], columns[f"queue_q{q}"][0]) == (present, present - 1)
