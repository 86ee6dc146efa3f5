"""The engine's moves mean what they say at every state, against Python's whole numbers."""

import math

import numpy as np
import pytest

from queuebounds import Custom, InputError, Scenario
from queuebounds.models.chain import Chain
from queuebounds.models.patterns import move
from queuebounds.models.rates.forms import constant
from queuebounds.sim.engine import answers, driver
from queuebounds.sim.engine.jumps import layout_of
from queuebounds.sim.engine.timetable import Survey

ONCE = np.array([1.0])


def first_offer(to, weight, state):
    """The weight and target that the kernel holds for a state, once it is past all its doubts."""
    chain = Chain.of({"jump": (constant(0), move(to, weight))})
    timetable = Survey(chain, 1.0).timetable(np.ones((1, 1)))
    engine = driver.Engine(chain, (state, state), layout_of(chain, state), timetable)
    engine.paths(ONCE, range(1), 0)
    cache = driver._own.space.cache
    assert cache.states[1, 0] == state
    return cache.offers[1][0].own[0], cache.offers[1][0].target[0]


FAR = 10**15 - 10


@pytest.mark.parametrize(
    "to, weight, state, expected",
    [
        ("floor(0.7*n)", "1", 90, (1, 63)),
        ("floor(0.7*n)", "1", FAR, (1, 7 * FAR // 10)),
        ("floor(n*0.999999999)", "1", FAR, (1, 999999999 * FAR // 10**9)),
        ("floor(sqrt(n))", "1", 31622776**2 - 1, (1, 31622775)),
        ("floor(log10(n))", "1", 1000, (1, 3)),
        ("floor(log10(n))", "1", 10**15 - 1, (1, 14)),
        ("n % 7", "1", FAR, (1, FAR % 7)),
        ("0.1*n + 0.2*n + 0.7*n - 1", "1", FAR + 3, (1, FAR + 2)),
        ("if(0.1*n*3 <= 0.9, 0, log(-n))", "n == 3", 3, (1, 0)),
        ("n + 1", "1 - 0.1*n", 10, (0, 10)),
        ("0.5", "1 + cos(pi*n)", FAR + 1, (0, FAR + 1)),
        ("0", "1 + cos(pi*n)", FAR, (2, 0)),
        ("0", "exp(n)/(1+exp(n))", 800, (1, 0)),
        ("0", "1-exp(-n/1e18)", 3, (3e-18, 0)),
        ("0", "exp(-28*n)", 1, (math.exp(-28), 0)),
        ("0", "exp(-n)", 10**6, (1e-300, 0)),
        ("1", "min(1/n, 5)", 0, (5, 1)),
    ],
)
def test_a_move_is_exact_at_any_state(to, weight, state, expected):
    own, target = first_offer(to, weight, state)
    assert (own, target) == (pytest.approx(expected[0], rel=1e-9, abs=0), expected[1])


@pytest.mark.parametrize(
    "to, weight", [("0", "1 - n/(1e7 - 1e-20)"), ("n + 0.5", "1"), ("0", "log(5 - n)")]
)
def test_an_unsound_move_is_refused_however_slight(to, weight):
    with pytest.raises(InputError, match="jump: a path reached n = 10000000"):
        first_offer(to, weight, 10**7)


def paths_of(*jumps, paths=range(200)):
    jumps = [{"to": to, "rate": rate, "weight": weight} for to, rate, weight in jumps]
    engine = driver._build(Scenario(Custom(jumps=jumps), horizon=1).chain, 1.0, (0, 0))
    return engine.paths(ONCE, paths, 0)[0]


def test_stopping_for_answers_changes_no_path(monkeypatch):
    plain = [("n + 1", 90, "1"), ("floor(n/2)", 2, "2*(n % 2)"), ("n + 9", 3, "1")]
    hard = [
        plain[0],
        ("floor(n/2)", 2, "1 - cos(pi*n)"),
        ("floor(n*pi/pi) + 9", 3, "1"),
    ]
    monkeypatch.setattr("queuebounds.models.queues.custom._SEARCHED_STATES", (4,))
    expected = paths_of(*plain)
    assert np.array_equal(paths_of(*hard), expected)
    assert len(driver._own.space.layout.programs.values) > 100
    monkeypatch.setattr(answers, "_MOST_ANSWERS", 200)
    assert np.array_equal(paths_of(*hard, paths=range(197, 200)), expected[197:])


def test_ordinary_moves_need_no_answers():
    jumps = [("n + 1", 90, "1/(1 + n^2/1e4)"), ("floor(0.7*n)", 1, "exp(n)/(1+exp(n))")]
    paths_of(*jumps, ("n - 1", 1, "min(n, 3) + 0.1*max(0, n - 3)"), ("n - 2", 1, "n >= 2"))
    assert len(driver._own.space.layout.programs.values) == 0
