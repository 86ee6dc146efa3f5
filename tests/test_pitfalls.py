"""Faults that users have met in other queueing, simulation and ODE tools, on every engine."""

import math

import numpy as np
import pytest
from scipy import stats

from queuebounds.analytic.limiting.regime import limiting_regime
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.models.errors import GuaranteeError, InputError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.rates.forms import Function
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.sim.stories.kinds import customer_records

PATHS = {"simpy": 1000, "compiled": 40_000}
simulators = pytest.mark.parametrize("engine", PATHS)
engines = pytest.mark.parametrize("engine", [*PATHS, "solver"])


def queue(arrival, service=1, servers=math.inf, **run):
    return Scenario(Multiserver(arrival=arrival, service=service, servers=servers), **run)


def counting(arrival, **run):
    return queue(arrival, service=0, **run)


def paths(scenario, engine, **options):
    options = {"replications": PATHS[engine], "workers": 1} | options
    return sample_paths(scenario, Run.of(engine=engine, **options))


def means(scenario, engine):
    return solve_scenario(scenario).mean if engine == "solver" else paths(scenario, engine).mean(0)


def assert_poisson(scenario, engine, expected):
    """With unlimited servers the number present is Poisson, and so is its sum over paths."""
    if engine == "solver":
        assert means(scenario, engine) == pytest.approx(expected, abs=1e-6)
    else:
        low, high = stats.poisson.interval(1 - 1e-4, PATHS[engine] * np.array(expected))
        totals = paths(scenario, engine).sum(axis=0)
        assert ((low <= totals) & (totals <= high)).all(), totals / PATHS[engine]


@engines
def test_thinning_uses_the_rate_of_the_right_interval(engine):
    scenario = counting({"steps": [[0, 0.001], [60, 1]]}, times=[60, 120])
    assert_poisson(scenario, engine, [0.06, 60.06])


@engines
@pytest.mark.parametrize("points", [2, 41])
def test_a_rate_is_not_frozen_between_events(engine, points):
    scenario = queue("t", horizon=2, points=points)
    expected = scenario.times - 1 + np.exp(-scenario.times)
    assert expected[-1] == pytest.approx(1.135335)
    assert_poisson(scenario, engine, expected)


@engines
def test_a_zero_rate_does_not_restart_the_cycle(engine):
    arrival = {"steps": [[0, 3], [1, 2], [2, 0]], "period": 10}
    assert_poisson(counting(arrival, times=[2, 9, 19]), engine, [5, 5, 10])


@engines
def test_a_rate_that_is_zero_at_first_does_not_hang(engine):
    assert_poisson(counting("abs(sin(t))", times=[math.pi]), engine, [2])
    assert not means(counting(0, horizon=5), engine).any()


SHIFTS = queue(0.5, servers={"steps": [[0, 2], [10, 0], [30, 1]]}, times=[10, 15, 20, 30, 35])


@engines
def test_nobody_leaves_in_a_shift_without_servers(engine):
    if engine == "solver":
        assert np.diff(means(SHIFTS, engine))[:3] == pytest.approx([2.5, 2.5, 5], abs=1e-6)
        return
    changes = np.diff(paths(SHIFTS, engine))
    low, high = stats.poisson.interval(1 - 1e-4, 10 * len(changes))
    assert changes[:, :3].min() == 0 > changes[:, 3].min()
    assert low <= changes[:, :3].sum() <= high


def test_no_record_shows_service_in_a_shift_without_servers():
    records = customer_records(SHIFTS, replications=100, seed=0)
    for column in (records.service_start, records.exit):
        assert not column.between(10, 30, inclusive="neither").any()
        assert (column > 30).any()


@engines
@pytest.mark.parametrize(
    "arrival",
    [{"steps": [[0, 0], [1, 20], [1.05, 0]]}, "20 * (min(floor(t), 1) - min(floor(t / 1.05), 1))"],
)
def test_a_pulse_is_not_stepped_over(engine, arrival):
    assert_poisson(queue(arrival, times=[2]), engine, [0.377232])


@engines
@pytest.mark.parametrize("servers", [math.inf, 999, 10**12])
def test_very_many_servers_are_like_unlimited_ones(engine, servers):
    scenario, law = queue(3, servers=servers, times=[2]), stats.poisson(3 * (1 - math.exp(-2)))
    if engine == "solver":
        [found] = solve_scenario(scenario).probabilities
        assert np.abs(found - law.pmf(np.arange(len(found)))).sum() < 1e-8
    else:
        seen = np.bincount(np.minimum(paths(scenario, engine)[:, 0], 7))
        expected = PATHS[engine] * np.r_[law.pmf(np.arange(7)), law.sf(6)]
        assert stats.chisquare(seen, expected).pvalue > 1e-4


def test_customers_do_not_vanish_at_the_horizon():
    scenario = queue(2, servers=1, horizon=10)
    records = customer_records(scenario, replications=300, seed=0)
    counts = records.groupby(["replication", "reason"], observed=False).size().unstack()
    low, high = stats.poisson.interval(1 - 1e-4, 300 * 20)
    assert low <= (counts.served + counts.lost + counts.present).sum() == len(records) <= high
    assert (counts.present == paths(scenario, "simpy", replications=300)[:, -1]).all()


@engines
def test_no_rate_is_evaluated_past_the_horizon(engine):
    def rate(t):
        if t > 2:
            raise RuntimeError("past the horizon")
        return 1.0

    assert_poisson(queue(rate, service=rate, times=[2]), engine, [1 - math.exp(-2)])


@engines
def test_a_declared_bound_that_is_too_low_is_an_error(engine):
    with pytest.raises(InputError, match="above its declared bound"):
        counting(Function(lambda t: 10, bound=5), horizon=1)
    level = [1]
    scenario = counting(Function(lambda t: level[0], bound=5), horizon=1)
    level[0] = 10  # after the scenario's own check, so that the engine must notice
    with pytest.raises(InputError, match="above its declared bound"):
        means(scenario, engine)


@simulators
def test_workers_neither_change_nor_repeat_the_streams(engine):
    scenario, seen = queue("10 + 10*sin(t)", horizon=10, points=21), []
    for seed in (0, 42):
        alone, again, shared = (
            paths(scenario, engine, replications=100, seed=seed, workers=count)
            for count in (1, 1, 4)
        )
        assert (alone == again).all()
        assert (alone == shared).all()
        seen.append(alone)
    assert len(np.unique(np.vstack(seen), axis=0)) == 200


@engines
def test_overload_is_followed_over_a_finite_horizon(engine):
    """The mean is (2 - 1) t plus the expected idle time, which tends to 1."""
    scenario = queue(2, servers=1, times=[60])
    allowed = 1e-5 if engine == "solver" else 4 * math.sqrt(3 * 60 / PATHS[engine])
    assert means(scenario, engine)[0] == pytest.approx(61, abs=allowed)


def test_overload_has_no_limiting_regime_and_the_message_says_why():
    with pytest.raises(GuaranteeError, match=r"unstable|faster than"):
        limiting_regime(queue(2, servers=1, horizon=10))


@engines
def test_the_last_observation_is_there(engine):
    scenario = counting({"steps": [[0, 0], [0.299, 3000]]}, horizon=0.3, points=4)
    assert_poisson(scenario, engine, [0, 0, 0, 3])
