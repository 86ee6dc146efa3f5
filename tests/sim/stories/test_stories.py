"""The SimPy models against SciPy's solution of the forward equations, and their records."""

import math

import numpy as np
import pytest
from scipy import stats

from queuebounds.models.errors import InputError, LimitError
from queuebounds.models.patterns.batches import as_batch
from queuebounds.models.queues.kinds import KINDS, as_queue
from queuebounds.models.rates.forms import Function, as_rate
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories import thinning
from queuebounds.sim.stories.kinds import STORIES, customer_records, run_paths
from queuebounds.sim.stories.story import Sizes
from support import reference_laws

SHIFTS = {"steps": [[0, 3], [0.6, 0], [0.9, 1]], "period": 1.3}
WAVES = {"arrival": "3 + 3*sin(2*pi*t)", "service": "1.5 - 1.5*sin(5*t)"}
QUEUES = {
    "multiserver": {"servers": SHIFTS, "abandonment": "t/2", "capacity": 6, **WAVES},
    "catastrophe": {
        "servers": SHIFTS,
        "catastrophe": "1 + cos(2*pi*t)",
        "bulk": "2 + sin(t)",
        "batch": {"geometric": 0.5},
        **WAVES,
    },
    "skipping": {"batch": {"pmf": [0.3, 0.3, 0, 0.4]}, **WAVES},
    "group-service": {"servers": SHIFTS, **WAVES},
    "custom": {
        "jumps": [
            {"to": "n + 2", "rate": WAVES["arrival"], "weight": "1 / (1 + n)"},
            {"to": "floor(n / 2)", "rate": WAVES["service"], "weight": "0.3 * n"},
        ]
    },
}


def scenario_of(kind, start=2, **changes):
    queue = as_queue({"kind": kind, **QUEUES[kind], **changes})
    return Scenario(queue, start=start, times=[0, 0.5, 1, 2, 3])


def test_every_kind_has_a_story():
    assert STORIES.keys() == KINDS.keys() == {*QUEUES, "network"}


@pytest.mark.parametrize("kind", QUEUES)
def test_paths_follow_the_forward_equations(kind):
    scenario, paths = scenario_of(kind), 3000
    (states,), _ = run_paths(scenario, 0, 0, paths)
    laws = reference_laws(scenario.chain, 2, scenario.times, 50)
    seen = np.array([np.bincount(column, minlength=50) for column in states.T]) / paths
    # Dvoretzky-Kiefer-Wolfowitz, at 1e-3 over the four later times.
    assert np.abs(np.cumsum(seen - laws, axis=1)).max() < math.sqrt(math.log(8e3) / (2 * paths))


@pytest.mark.parametrize("kind", QUEUES)
def test_records_give_the_states_and_their_changes(kind):
    scenario = scenario_of(kind)
    (states,), events = run_paths(scenario, 5, 0, 40)
    records = customer_records(scenario, replications=40, seed=5)
    for column, time in enumerate(scenario.times):
        inside = records[(records.arrival <= time) & ~(records.exit <= time)]
        assert (np.bincount(inside.replication, minlength=40) == states[:, column]).all()
    assert (records.exit.isna() == (records.reason == "present")).all()
    assert not (records.service_start < records.arrival).any()
    assert not (records.exit < records.service_start).any()
    entered = records[records.reason != "lost"].melt("replication", ["arrival", "exit"])
    assert events == len(entered[entered.value > 0].drop_duplicates(["replication", "value"]))


def test_a_path_depends_only_on_its_seed_and_index():
    scenario = scenario_of("catastrophe")
    (whole,), _ = run_paths(scenario, 1, 0, 30)
    assert (run_paths(scenario, 1, 20, 10)[0] == whole[20:]).all()
    assert (run_paths(scenario, 2, 0, 29)[0] != whole[1:]).any()


def test_leaving_servers_return_their_customers_to_the_head_of_the_line():
    servers = {"steps": [[0, 3], [1, 0], [2, 1]]}
    service = {"steps": [[0, 0], [2, 50]]}
    scenario = scenario_of(
        "multiserver", 5, arrival=0, service=service, servers=servers, abandonment=None
    )
    records = customer_records(scenario, replications=1, seed=0)
    assert records.exit.is_monotonic_increasing
    assert records.service_start.tolist() == [0, 0, 0, *records.exit[2:4]]


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 + sin(2*pi*t)", lambda t: t + (1 - np.cos(2 * np.pi * t)) / (2 * np.pi)),
        ("1 + sin(1e12*t)", lambda t: t),
        ("floor(t)", lambda t: np.floor(t) * (t - (np.floor(t) + 1) / 2)),
        (lambda t: t / 4, lambda t: t**2 / 8),
        (Function(lambda t: t / 4, bound=30), lambda t: t**2 / 8),
    ],
)
def test_thinning_gives_the_law_of_the_first_event(rate, integral):
    envelope, chance = thinning.Envelope("rate", as_rate(rate), 40.0), thinning.stream(0, 0)
    times = np.array([envelope.next_time(0.3, chance, 0.7) for _ in range(4000)])
    assert stats.kstest(0.7 * (integral(times) - integral(0.3)), "expon").pvalue > 1e-3


def test_a_slow_stretch_after_a_very_fast_one_keeps_its_law():
    rate = as_rate({"steps": [[0, 1e12], [1e6, 0], [1e6 + 1, 1]]})
    envelope, chance = thinning.Envelope("rate", rate, 2e6), thinning.stream(0, 0)
    times = np.array([envelope.next_time(1e6, chance) for _ in range(2000)])
    assert stats.kstest(times - 1e6 - 1, "expon").pvalue > 1e-3


def test_a_python_rate_with_an_undeclared_jump_needs_few_candidates():
    envelope = thinning.Envelope("rate", as_rate(lambda t: 1.0 if t < 3.3 else 5.0), 10.0)
    integral = 3.3 + 5 * 6.7
    assert integral < envelope.candidates < 2 * integral


def test_a_python_rate_above_its_samples_is_an_error():
    level = [1.0]
    envelope = thinning.Envelope("arrival", as_rate(lambda t: level[0]), 100.0)
    level[0] = 5.0
    with pytest.raises(InputError, match=r"arrival: the rate is 5 .* bound="):
        envelope.next_time(0.0, thinning.stream(0, 0))


@pytest.mark.parametrize("law", [{"zeta": 1.3}, {"geometric": 0.999}, {"fixed": 5000}])
def test_batch_sizes_follow_their_law_far_into_the_tail(law):
    exact = {"zeta": stats.zipf(1.3), "geometric": stats.geom(0.001)}.get(
        next(iter(law)), stats.randint(5000, 5001)
    )
    sizes, chance = Sizes(as_batch(law)), thinning.stream(0, 0)
    drawn = np.array([sizes.draw(chance) for _ in range(1500)])
    for size in (1, 2, 1024, 1025, 4999, 5000):
        assert stats.binomtest(int((drawn <= size).sum()), 1500, exact.cdf(size)).pvalue > 1e-4


def test_huge_batches_servers_starts_and_rates_cost_nothing():
    assert run_paths(scenario_of("skipping", batch={"zeta": 1.1}), 0, 0, 20)[0].max() > 1e12
    assert run_paths(scenario_of("group-service", 10**6), 0, 0, 5)[0].min() > 999_000
    many, unlimited = (scenario_of("catastrophe", servers=s) for s in (10**12, math.inf))
    assert (run_paths(many, 0, 0, 20)[0] == run_paths(unlimited, 0, 0, 20)[0]).all()
    for kind, key in (("catastrophe", "catastrophe"), ("skipping", "service")):
        assert not run_paths(scenario_of(kind, **{key: 1e12}), 0, 0, 20)[0][..., 1:].any()


def test_enormous_runs_are_refused(monkeypatch):
    for scenario in (
        scenario_of("multiserver", arrival=1e12),
        scenario_of("catastrophe", 10**6, servers=math.inf),
        scenario_of("custom", jumps=[{"to": "100 * n", "rate": 100}]),
    ):
        with pytest.raises(LimitError, match="limit of"):
            run_paths(scenario, 0, 0, 1)
    with pytest.raises(LimitError, match="records"):
        customer_records(scenario_of("skipping", batch={"zeta": 1.1}), replications=20, seed=0)
    monkeypatch.setattr(thinning.Chance, "draws_left", 10_000)
    with pytest.raises(LimitError, match="explodes"):
        run_paths(scenario_of("custom", jumps=[{"to": "n+1", "rate": 9, "weight": "n^2"}]), 0, 0, 1)


@pytest.mark.parametrize("bad", [{"replications": 0}, {"replications": 2, "seed": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=list(bad)[-1]):
        customer_records(scenario_of("skipping"), **bad)


@pytest.mark.parametrize("kind", QUEUES)
def test_the_history_gives_the_states_of_the_same_paths(kind):
    scenario, told = scenario_of(kind), []
    (states,), events = run_paths(scenario, 5, 3, 40, told.append)
    [history] = told
    assert (states == run_paths(scenario, 5, 3, 40)[0]).all()
    assert history.first == 3
    assert (history.cause >= 0).sum() == events == len(history.cause) - 40
    for path, row in enumerate(states):
        own = history.path == path
        assert (history.state[own][np.searchsorted(history.end[own], scenario.times)] == row).all()
