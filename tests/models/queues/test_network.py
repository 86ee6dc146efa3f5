import math
import tomllib

import numpy as np
import pytest
from networks import epidemic, law_at, line, qvbs_tandem, stationary

import queuebounds as qb


def scenario(queue, **run):
    return qb.Scenario(queue, horizon=1, **run)


def test_the_jumps_of_several_counts_give_the_published_tandem():
    states, law = law_at(scenario(qvbs_tandem(5)), 0.2)
    assert law @ states[:, :2].sum(axis=1) == pytest.approx(3.576667592, abs=1e-6)
    states, law = law_at(scenario(qvbs_tandem(5), until="first == c"), 0.2)
    assert law @ (states[:, 0] == 5) == pytest.approx(0.3352605619, abs=1e-6)


def test_feedback_gives_the_means_of_a_jackson_network():
    queue = line(
        {"arrival": 0.1, "servers": 1, "routes": {"a": 0.2, "b": 0.4}}, {"routes": {"a": 0.5}}
    )
    states, law = stationary(scenario(queue), most=14)
    loads = np.array([1, 0.4]) * 0.1 / 0.6
    np.testing.assert_allclose(law @ states, loads / (1 - loads), atol=1e-8)


@pytest.mark.parametrize(
    ("law", "variation"),
    [
        ({"law": "erlang", "stages": 3}, 1 / 3),
        ({"law": "erlang", "sd": 0.7071}, 1 / 2),
        ({"law": "hyperexponential", "sd": 1.5}, 2.25),
        ({"law": "gamma", "sd": 0.8}, 0.64),
    ],
)
def test_stages_give_the_mean_of_pollaczek_and_khinchine(law, variation):
    queue = qb.Multiserver(arrival=0.1, servers=1, service_time=law | {"mean": 1})
    states, chances = stationary(scenario(queue), most=16)
    assert chances @ states[:, 0] == pytest.approx(0.1 + 0.01 * (1 + variation) / 1.8, abs=1e-8)
    assert bool(queue.stand_ins()) == (law["law"] == "gamma")


def test_a_loss_system_minds_only_the_mean_of_its_law():
    law = {"law": "hyperexponential", "mean": 2, "sd": 5}
    states, chances = stationary(
        scenario(qb.Multiserver(arrival=1, servers=3, capacity=3, service_time=law))
    )
    erlang = np.array([2**n / math.factorial(n) for n in range(4)])
    np.testing.assert_allclose(np.bincount(states[:, 0], chances), erlang / erlang.sum())


def test_blocking_after_service_gives_the_textbook_line():
    """Without buffers, with all rates 1, the five states have the chances (2, 3, 2, 1, 1) / 9."""
    first = {"arrival": 1, "servers": 1, "capacity": 1, "routes": {"b": 1}}
    states, law = stationary(scenario(line(first, {"capacity": 1, "when_full": "block"})))
    found = dict(zip(map(tuple, states.tolist()), 9 * law, strict=True))
    assert found == pytest.approx(
        {(0, 0, 0): 2, (1, 0, 0): 3, (0, 1, 0): 2, (1, 1, 0): 1, (1, 1, 1): 1}
    )


def test_schedules_of_stations_are_joined_over_their_common_period():
    first, second = ({"servers": {"steps": [[0, 1], [t, 2]], "period": 2 * t}} for t in (0.1, 0.15))
    chain = scenario(line(first, second)).chain
    assert chain.period == 0.6
    assert chain.mode_at(np.arange(12) * 0.05 + 0.01).tolist() == [
        0,
        0,
        2,
        3,
        1,
        1,
        2,
        2,
        0,
        1,
        3,
        3,
    ]


def test_a_network_is_written_as_it_was_read():
    law = {"law": "lognormal", "mean": "2min", "sd": "3min"}
    queue = line({"arrival": "60/h"}, {"service": None, "service_time": law})
    model = scenario(queue, unit="minute", start="a=2", of="b > 0", until="a >= 9")
    assert model.origin == (2, 0, 0)
    assert qb.load(tomllib.loads(qb.dumps(model))) == model
    assert model.queue.scaled("b service", 2).stations[1].law.laws[0].sd == 1.5


BLOCKS = {"capacity": 2, "when_full": "block"}


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: line({"routes": {"c": 1}}), "a: routes: unknown station 'c'"),
        (lambda: line({"routes": {"a": 0.5, "b": 0.6}}), "a: routes: .* a, b sum to 1.1"),
        (lambda: line(second={"name": "a"}), "'a' is given twice"),
        (
            lambda: scenario(line(BLOCKS, BLOCKS | {"routes": {"a": 0.1}})),
            "deadlock: b -> a -> b|deadlock: a -> b -> a",
        ),
        (lambda: scenario(line(), start=3), "say which count"),
        (lambda: scenario(line(), start={"c": 3}), "unknown count 'c'"),
        (lambda: scenario(epidemic(), of="R"), "of: .*unknown name 'R'"),
        (lambda: qb.Custom(counts=["x", "y"], jumps=[{"to": {"z": 1}, "rate": 1}]), "count 'z'"),
        (
            lambda: scenario(
                qb.Custom(counts=["x", "y"], jumps=[{"to": {"y": "y - 1"}, "rate": 1}])
            ),
            "count 'y' to -1",
        ),
        (
            lambda: qb.Multiserver(
                arrival=1, servers=1, service_time={"law": "erlang", "mean": 1, "sd": 0.8}
            ),
            "root of a whole number",
        ),
    ],
)
def test_faults_are_named(build, words):
    with pytest.raises(qb.InputError, match=words):
        build()


def test_too_few_customers_to_fill_a_circle_cannot_deadlock():
    queue = line(BLOCKS | {"arrival": None, "routes": {"b": 1}}, BLOCKS | {"routes": {"a": 1}})
    states, law = stationary(scenario(queue, start={"a": 2, "b": 1}))
    assert (states[:, :2].sum(axis=1) == 3).all()
    assert law.min() > 0
    with pytest.raises(qb.InputError, match="deadlock"):
        scenario(queue, start={"a": 2, "b": 2})
