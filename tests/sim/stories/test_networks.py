"""The stories of several counts, against SciPy's laws of their chains and against closed forms."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from goodness import LEVEL, chi_square, poisson_laws
from networks import epidemic, generator, law_at, qvbs_tandem
from scipy import integrate, stats
from scipy.sparse.linalg import expm_multiply

import queuebounds as qb
from queuebounds.models.laws import as_law
from queuebounds.sim.runs.replicate import Run
from queuebounds.sim.runs.series import series_paths, series_scenario
from queuebounds.sim.stories import service_times, thinning
from queuebounds.sim.stories.kinds import customer_records, run_paths

PATHS, HORIZON = 1200, 3
ERLANG = {"service": None, "service_time": {"law": "erlang", "mean": 0.8, "stages": 3}}
MIXED = {"service": None, "service_time": {"law": "hyperexponential", "mean": 1, "sd": 2}}
BLOCKS = {"when_full": "block"}
SHIFTS = {"servers": [[0, 3], [0.75, 1], [1.25, 0], [1.75, 1], [2.25, 2]]}


def station(name, capacity, routes=(), *more, **keys):
    table = {"name": name, "servers": 1, "service": 2, "capacity": capacity, "routes": dict(routes)}
    return table | {key: value for extra in (*more, keys) for key, value in extra.items()}


def network(*stations, **run):
    return qb.Scenario(qb.Network(stations=list(stations)), times=[HORIZON], **run)


CASES = {
    "feedback and loss": network(
        station("a", 3, {"a": 0.3, "b": 0.6}, arrival=2, servers=2),
        station("b", 2, {"a": 0.5}, arrival=1, abandonment=1),
    ),
    "three sources": network(
        station("a", 2, {"d": 1}, arrival=4, servers=2, service=5),
        station("b", 1, {"d": 0.8}, arrival=1),
        station("c", 1, {"d": 1}, arrival=2),
        station("d", 1, {}, BLOCKS, service=3),
    ),
    "cascade": network(
        station("a", 2, {"b": 0.7, "c": 0.3}, arrival=3, servers=2),
        station("b", 2, {"c": 1}, BLOCKS, abandonment=1, arrival=1),
        station("c", 2, {"c": 0.3, "a": 0.3}, BLOCKS, abandonment=0.5),
    ),
    "closed circle": network(
        station("a", 2, {"b": 1}, BLOCKS, servers=2),
        station("b", 1, {"c": 1}, BLOCKS),
        station("c", 2, {"a": 1}, BLOCKS, service=1),
        start={"a": 2, "c": 2},
    ),
    "stages and blocking": network(
        station("a", 3, {"a": 0.2, "b": 0.7}, ERLANG, arrival=2, servers=2, abandonment=0.5),
        station("b", 1, {}, BLOCKS, MIXED),
        start={"a": 3},
    ),
    "blocked past their shift": network(
        station("a", 4, {"b": 0.9}, SHIFTS, arrival=2, abandonment=0.3),
        station("b", 1, {}, BLOCKS, servers=[[0, 0], [1, 1]]),
        start={"a": 3},
    ),
    "paused stages": network(
        station("a", 3, {"a": 0.2, "b": 0.6}, ERLANG, SHIFTS, arrival=2, abandonment=0.4),
        station("b", 1, {}, BLOCKS),
        start={"a": 3},
    ),
    "paused branches": qb.Scenario(
        qb.Multiserver(arrival=2, capacity=4, **MIXED, **SHIFTS), start=4, times=[HORIZON]
    ),
    "until": network(
        station("a", 3, {"b": 1}, arrival=2), station("b", 2, {}, BLOCKS), until="a + b >= 4"
    ),
    "custom": qb.Scenario(qvbs_tandem(2), times=[HORIZON], until="second == 2 and phase"),
    "epidemic": qb.Scenario(epidemic(), start={"S": 12, "I": 3}, times=[HORIZON]),
}


def law_of(scenario):
    """The chance of each state of the shown counts at the horizon, shift by shift."""
    chain, law = scenario.chain, Counter({scenario.origin: 1.0})
    edges = [0, *chain.schedule.breaks(scenario.horizon), scenario.horizon]
    for start, end in pairwise(edges):
        states, matrix = generator(scenario, time=start, sources=list(law))
        before = np.array([law[tuple(state)] for state in states])
        after = expm_multiply(matrix.T * (end - start), before)
        law = Counter(dict(zip(map(tuple, states.tolist()), after, strict=True)))
    shown = Counter()
    for state, chance in law.items():
        shown[state[: len(chain.shown)]] += chance
    return shown


def assert_follows(counts, law):
    """The joint law of `counts[count, path]`, and each count's mean."""
    seen, states = Counter(map(tuple, counts.T.tolist())), np.array(sorted(law))
    chances = np.array([law[tuple(state)] for state in states])
    found = [seen.pop(tuple(state), 0) for state in states]
    assert chi_square(np.array([*found, seen.total()]), chances) > LEVEL
    mean = chances @ states
    spread = np.sqrt(chances @ (states - mean) ** 2 / counts.shape[1])
    assert (abs(counts.mean(axis=1) - mean) <= 4.5 * spread + 1e-9).all()


@pytest.mark.parametrize("name", CASES)
def test_paths_follow_the_chain(name):
    assert_follows(run_paths(CASES[name], 0, 0, PATHS)[0][..., -1], law_of(CASES[name]))


QUANTILES = [0, 0.5, 0.6, 3]
LAWS = [
    (
        {"law": "lognormal", "sd": 3},
        stats.lognorm(math.sqrt(math.log(3.25)), scale=2 / 3.25**0.5).cdf,
    ),
    ({"law": "gamma", "sd": 3}, stats.gamma(4 / 9, scale=4.5).cdf),
    ({"law": "erlang", "stages": 4}, stats.gamma(4, scale=0.5).cdf),
    (  # branches of 0.8 and 0.2, with means of 1.25 and 5
        {"law": "hyperexponential", "sd": 8.5**0.5},
        lambda x: 1 - 0.8 * np.exp(-0.8 * x) - 0.2 * np.exp(-0.2 * x),
    ),
    ({"law": "empirical"}, lambda x: np.interp(x, QUANTILES, np.linspace(0, 1, 4))),
    (
        {"law": "empirical", "chances": [0, 0.7, 0.9, 1]},
        lambda x: np.interp(x, QUANTILES, [0, 0.7, 0.9, 1]),
    ),
]


@pytest.mark.parametrize(("keys", "cdf"), LAWS)
def test_service_times_have_the_real_law(keys, cdf):
    size = {"quantiles": QUANTILES} if keys["law"] == "empirical" else {"mean": 2}
    law, chance = as_law(keys | size, {}), thinning.stream(0, 0)
    assert stats.kstest([service_times.draw(law, chance) for _ in range(8000)], cdf).pvalue > 1e-3


def test_unlimited_servers_hold_a_poisson_number_by_the_law_at_arrival():
    laws = [[0, {"law": "lognormal", "mean": 2, "sd": 3}], [1, {"law": "fixed", "mean": 0.5}]]
    queue = qb.Multiserver(arrival="2 + t", servers="inf", service_time=laws)
    (states,), _ = run_paths(qb.Scenario(queue, times=[2]), 0, 0, PATHS)
    early = integrate.quad(lambda s: (2 + s) * (1 - LAWS[0][1](2 - s)), 0, 1)[0]
    [law] = poisson_laws([early + 0.5 * 3.75], 30)
    assert chi_square(np.bincount(states[:, 0], minlength=31), law) > LEVEL


def fixed(time):
    return {"service": None, "service_time": {"law": "fixed", "mean": time}}


def test_the_least_served_are_paused_and_resume_where_they_stopped():
    servers = [[0, 1], [1, 2], [2, 1], [2.5, 0], [4, 1], [6.5, 0]]
    queue = qb.Multiserver(arrival=0, servers=servers, **fixed(3))
    records = customer_records(qb.Scenario(queue, start=2, horizon=9), replications=1)
    assert records.service_start.tolist() == [0, 1]
    assert records.exit.tolist() == [4.5, 6.5]


def test_the_longest_blocked_goes_first_and_keeps_their_number():
    scenario = network(
        station("a", 2, {"c": 1}, fixed(0.5)),
        station("b", 1, {"c": 1}, fixed(0.25)),
        station("c", 1, {"d": 1}, fixed(1), BLOCKS),
        station("d", 0),
        start={"a": 2, "b": 1, "c": 1},
    ).replace(times=[2.75])
    records = customer_records(scenario, replications=1).drop(columns="replication")
    assert list(records.fillna({"service_start": -1, "exit": -1}).itertuples(False, None)) == [
        (0, "a", 0, 0, 2, "moved"),
        (0, "c", 2, 2, -1, "present"),
        (1, "a", 0, 2, -1, "present"),
        (2, "b", 0, 0, 1, "moved"),
        (2, "c", 1, 1, 2, "moved"),
        (2, "d", 2, -1, 2, "lost"),
        (3, "c", 0, 0, 1, "moved"),
        (3, "d", 1, -1, 1, "lost"),
    ]
    told = []
    run_paths(scenario, 0, 0, 1, told.append)
    [history] = told
    assert history.end.tolist() == [0.25, 0.5, 1, 2, 2.5, 2.75]
    assert [history.rates[k][0] for k in history.cause[:-1]] == list("bacca")
    assert history.blocked[:2].tolist() == [[0, 0, 1, 1, 0, 1], [0, 1, 1, 0, 0, 0]]
    assert history.counts[:2].tolist() == [[2, 2, 2, 2, 1, 1], [1, 1, 1, 0, 0, 0]]
    assert history.state.tolist() == [4, 4, 4, 3, 2, 2]


def test_a_network_of_one_is_the_lone_queue():
    keys = {"arrival": "3 + sin(t)", "service": 1, "abandonment": 1, "capacity": 5, **SHIFTS}
    queues = qb.Multiserver(**keys), qb.Network(stations=[{"name": "a", **keys}])
    lone, single = (run_paths(qb.Scenario(queue, horizon=3), 1, 0, 20)[0] for queue in queues)
    assert (lone == single).all()


@pytest.mark.parametrize("name", ["skipping-1", "catastrophe-1", "group-service", "ordinary"])
def test_until_holds_a_path_where_the_condition_first_does(name):
    free, told = qb.load(name).replace(start=1, horizon=2, points=3), []
    for path in range(10):
        run_paths(free, 0, path, 1, told.append)
    (stopped,), _ = run_paths(free.replace(until="n != 1"), 0, 0, 10)
    assert stopped[:, -1].tolist() == [history.state[:2][-1] for history in told]
    assert run_paths(free.replace(until="n < 2"), 0, 0, 10)[1] == 0


def test_a_batch_of_several_counts_is_compound_poisson():
    jump = {"to": {"x": "x + k", "y": "y + 1"}, "rate": 1, "batch": {"geometric": 0.5}}
    scenario = qb.Scenario(qb.Custom(counts=["x", "y"], jumps=[jump]), times=[2])
    law = {
        (y + extra, y): stats.poisson.pmf(y, 2) * (stats.nbinom.pmf(extra, y, 0.5) if y else 1)
        for y in range(15)
        for extra in range(45 if y else 1)
    }
    assert_follows(run_paths(scenario, 0, 0, PATHS)[0][..., -1], law)


@pytest.mark.parametrize(
    ("jump", "words"),
    [
        ({"to": {"x": "x - 1", "y": "y + 1"}}, "jump 1: from x = 0, y = 2, .* count 'x' to -1"),
        ({"to": {"y": "y + 1"}, "weight": "1.5 - y"}, "jump 1: the weight .* -0.5 at x = 2, y = 2"),
    ],
)
def test_a_jump_that_goes_wrong_later_is_named(jump, words):
    queue = qb.Custom(counts=["x", "y"], jumps=[jump | {"rate": 50}])
    scenario = qb.Scenario(queue, start="x=2", horizon=9)
    with pytest.raises(qb.InputError, match=words):
        run_paths(scenario, 0, 0, 1)
    with pytest.raises(qb.InputError, match=r'records: .* "network"'):
        customer_records(scenario, replications=1)


def test_a_tie_that_only_exact_arithmetic_settles_is_read_as_it_is_meant():
    jump = {"to": {"y": "1"}, "rate": 50, "weight": "sqrt(x)^2 >= x"}
    scenario = qb.Scenario(qb.Custom(counts=["x", "y"], jumps=[jump]), start="x=2", times=[9])
    assert run_paths(scenario, 0, 0, 1)[0].ravel().tolist() == [2, 1]


@pytest.mark.parametrize("until", [None, "n >= top"])
def test_skipping_queues_in_series_follow_their_chain(until):
    batch = {"pmf": [0.5, 0.2, 0.3]}
    queue = qb.Skipping(arrival=3, service=1, batch=batch, parameters={"top": 3})
    scenario = qb.Scenario(queue, start=2, times=[1], until=until)
    paths = series_paths(scenario, 4, Run.of("simpy", PATHS, 0, 0, 1))
    states, law = law_at(series_scenario(scenario, 3), 1)
    assert_follows(paths[:3, :, -1], dict(zip(map(tuple, states.tolist()), law, strict=True)))
