"""A kind of queue with patterns of its own gets every answer, with no change to the product."""

from dataclasses import dataclass

import numpy as np
import pytest
from own_patterns import Bursts, Survivors

import queuebounds as qb
from queuebounds.models.chain import Chain
from queuebounds.models.patterns import move
from queuebounds.models.queue import Queue
from queuebounds.models.rates import Rate, as_rate

BURSTS = Bursts((0.5, 0.0, 0.3, 0.2))  # with the mean 2.2


@dataclass(frozen=True, init=False)
class Storms(Queue):
    kind = "storms"
    arrival: Rate
    service: Rate
    storm: Rate

    def __init__(self, *, arrival, service, storm, parameters=None):
        given = {"arrival": arrival, "service": service, "storm": storm}
        self._read(parameters, **{key: (as_rate, value) for key, value in given.items()})

    def chain(self, start=0):
        terms = {"arrival": (self.arrival, BURSTS), "service": (self.service, move("n - 1", "n"))}
        return Chain.of(terms | {"storm": (self.storm, Survivors(0.25))})


def scenario(arrival="1 + sin(t)", **run):
    queue = Storms(arrival=arrival, service=0.25, storm=1)
    return qb.Scenario(queue, **{"start": 6, "horizon": 8, "points": 17, **run})


def limiting_mean(t):
    """The mean obeys m' = 2.2 (1 + sin t) - m."""
    return 2.2 + 1.1 * (np.sin(t) - np.cos(t))


def test_the_solver_is_within_its_error():
    table = qb.solve(scenario()).table
    exact = limiting_mean(table.t) + (6 - limiting_mean(0)) * np.exp(-table.t)
    assert (abs(table["mean"] - exact) <= table.mean_error + 1e-14).all()
    assert table.mean_error.max() < 1e-6


@pytest.mark.parametrize("arrival, mean", [("1 + sin(t)", limiting_mean), (1, lambda t: 2.2)])
def test_it_has_a_limiting_regime(arrival, mean):
    table = qb.solve(scenario(arrival), limiting=True).table
    assert (abs(table["mean"] - mean(table.t)) <= table.mean_error).all()
    assert table.mean_error.max() < 1e-4


def test_both_engines_and_the_bounds_agree_with_the_solver():
    result = qb.validate(scenario(), replications=500, workers=1)
    assert result.passed
    assert set(result.tables["simulation"].engine) == {"compiled", "simpy"}
    assert "holds" in set(result.tables["bounds"].verdict)
    assert any("no story" in note for note in result.notes)


def test_an_error_in_its_rates_is_caught():
    qb.simulate(scenario("1.3 + sin(t)"), replications=500, workers=1, paths="paths.csv")
    assert not qb.check(scenario(), "paths.csv").passed


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
