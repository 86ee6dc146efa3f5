"""Skipping queues in series."""

import itertools
import sys

import numpy as np
import pytest
from scipy.linalg import expm

from queuebounds.cli.main import run
from queuebounds.commands.series import series
from queuebounds.models.errors import InputError
from queuebounds.models.queues.skipping import Skipping
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.skipping import SkippingStory

PMF = [0.5, 0.2, 0.3]
LINE = Scenario(Skipping(arrival=3, service=1, batch={"pmf": PMF}), start=2, horizon=3, points=4)


def test_every_station_follows_the_joint_chain():
    states = list(itertools.product(range(4), repeat=3))
    generator = np.zeros((64, 64))
    for row, state in enumerate(states):
        for k in np.flatnonzero(state):
            generator[row, row - 4 ** (2 - k)] += 1
        for batch, chance in enumerate(PMF, 1):
            after = []
            for queue in state:
                batch, kept = sorted((batch, queue))
                after.append(kept)
            generator[row, states.index(tuple(after))] += 3 * chance
    generator -= np.diag(generator.sum(axis=1))
    result = series(LINE, replications=3000, workers=1)
    assert result.passed
    for row in result.table[result.table.t > 0].itertuples():
        law, n = expm(row.t * generator)[32], np.array(states)[:, row.station - 1]
        assert abs(row.mean - law @ n) < 4 * row.sd / 3000**0.5
        assert row.p0_low <= law @ (n == 0) <= row.p0_high
        assert row.utilisation == 1 - row.p0


def test_a_wrong_first_station_fails(monkeypatch):
    offer = SkippingStory.offer
    monkeypatch.setattr(
        SkippingStory, "offer", lambda s, size: size if s.present else offer(s, size)
    )
    assert series(LINE, replications=300, workers=1).passed is False


def test_the_command_and_its_refusals(capsys):
    assert run(["series", "skipping-1", "--stations", "2", "--replications", "30"]) == 0
    assert "utilisation" in capsys.readouterr().out
    with pytest.raises(InputError, match="stations"):
        series(LINE, stations=0)
    with pytest.raises(InputError, match="skipping"):
        series("ordinary")


def test_an_infinite_sd_gets_no_upper_limit():
    queue = Skipping(arrival=1, service=1, batch={"zeta": 3})  # the sum of k^2 / k^3 diverges
    scenario = Scenario(queue, horizon=1, points=3, tolerance=1e-4)
    table = series(scenario, replications=20, workers=1).table
    assert (np.isinf(table.sd_high) == (table.t > 0)).all()


def test_a_wrong_later_station_fails(monkeypatch):
    """The second station starts with a customer."""
    opened = SkippingStory.open_alone
    monkeypatch.setattr(SkippingStory, "open_alone", lambda s, start: opened(s, start or 1))
    result = series(LINE, stations=2, replications=100, workers=1)
    assert result.passed is False and "station_2" in result.headline


def test_stations_past_the_solver_are_named(monkeypatch):
    monkeypatch.setattr(sys.modules[series.__module__], "_MOST_STATES", 30)
    result = series(LINE, stations=5, replications=30, workers=1)
    assert result.details["stations_checked"] == 2
    assert "Stations 3 to 5 were not checked" in result.headline
