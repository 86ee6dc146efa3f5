"""Rates that name n, and jumps of a random size, against closed forms."""

import math

import numpy as np
import pytest

import queuebounds as qb
from queuebounds.analytic.limiting.regime import limiting_regime
from queuebounds.analytic.papers.kinds import paper_bounds
from queuebounds.validation.bounds.checks import perturbation_of

HALF = {"geometric": 0.5}
SERVER = {"to": "n - 1", "rate": "4 * min(n, 1)"}


def custom(*jumps, **run):
    return qb.Scenario(qb.Custom(jumps=jumps), **{"horizon": 3, "points": 4} | run)


@pytest.mark.parametrize(
    ("text", "top"),
    [
        ("(2+sin(t))*min(n,3) + 0.1*n", None),
        ("(1+sin(t))*(10-n)", 10),
        ("(n-10)*(sin(t)-1)", 10),
        ("10 - n + 10*sin(t) - n*sin(t)", 10),
        ("n*(2 - cos(t))", None),
        ("3*n - n*sin(t)", None),
        ("n + 1 + sin(t)", None),
        ("n*(5 - t) + 1", None),
        ("abs(n-4) + (n-4)*sin(t) + 1", None),
        ("(n + 2)*sin(t) + 2*n + 2", None),
        ("(n + 1 + sin(t))**2 / 10", None),
        ("exp(-t - n) + 1/((1+t)*(1+n))", None),
        ("(t < 1)*n + (n < 3)*2", None),
        ("2*n", None),
    ],
)
def test_a_rate_in_t_and_n_is_the_formula(text, top):
    scenario = custom({"to": "n + 1", "rate": text}, start=1)
    higher, states = perturbation_of(scenario, None), range(11)
    assert scenario.chain.top == top and qb.load(scenario.spec()) == scenario
    for t in (0.0, 0.7, 2.9):
        names = vars(math) | {"t": t}
        expected = np.array([eval(text, names | {"n": n}) for n in states])
        for model, factor in ((scenario, 1), (higher, 1.01)):
            rates = np.diag(model.chain.generator(t, 12), 1)
            assert rates == pytest.approx(factor * expected, abs=1e-12)


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        ({"rate": "sin(t*n)"}, "not a sum of products"),
        ({"rate": "1/(t + n + 1)"}, "not a sum of products"),
        ({"rate": "n + cos(t)"}, "each 0 or more"),
        ({"rate": "2.5 - n"}, "each 0 or more"),
        ({"to": "n + k"}, "go together"),
        ({"batch": HALF}, "go together"),
        ({"to": "n + k", "batch": {"zeta": 3}}, "too heavy"),
        ({"to": "n - k", "batch": HALF}, "max\\(n - k, 0\\)"),
        ({"to": "n + k^2", "batch": HALF}, "may only add or subtract"),
        ({"to": "n + k + 0.5", "batch": HALF}, "whole number"),
    ],
)
def test_what_cannot_be_served_is_refused(jump, message):
    with pytest.raises(qb.InputError, match=message):
        custom({"to": "n + 1", "rate": 1} | jump)


@pytest.mark.parametrize(
    ("law", "mean", "square"),
    [(HALF, 2, 6), ({"pmf": ["1/3", 0, "2/3"]}, 7 / 3, 19 / 3), ({"pmf": [0.1] * 10}, 5.5, 38.5)],
)
def test_batch_arrivals_have_the_known_means(law, mean, square):
    arrive = {"to": "n + k", "rate": 0.5, "batch": law}
    endless = custom(arrive, {"to": "n - 1", "rate": "n"})
    table = qb.solve(endless).table
    truth = 0.5 * mean * (1 - np.exp(-table["t"]))
    assert (abs(table["mean"] - truth) <= table["mean_error"] + 1e-15).all()
    assert table["mean_error"].max() < 1e-5
    single = 0.5 * (mean + square) / (2 * (4 - 0.5 * mean))
    for scenario, limit in ((endless, 0.5 * mean), (custom(arrive, SERVER), single)):
        regime = limiting_regime(scenario, np.zeros(1))
        assert abs(regime.mean[0] - limit) <= regime.mean_error[0] < 1e-4


@pytest.mark.parametrize(
    ("jumps", "limit"),
    [
        # Geometric groups leave: the law is geometric, with the ratio 1 / (1 + 0.5).
        ([{"to": "n + 1", "rate": 1}, {"to": "max(n - k, 0)", "rate": 1, "batch": HALF}], 2),
        # The state is a batch's size, or else 0, by which came last.
        ([{"to": "k", "rate": 1, "batch": HALF}, {"to": "0", "rate": 1}], 1),
        # P(n >= j) = 2^(1-j) / (2^(1-j) + 1).
        (
            [{"to": "max(n, k)", "rate": 1, "batch": HALF}, {"to": "0", "rate": 1}],
            sum(1 / (1 + 2**j) for j in range(60)),
        ),
    ],
)
def test_other_targets_have_the_known_limits(jumps, limit):
    regime = limiting_regime(custom(*jumps), np.zeros(1))
    assert abs(regime.mean[0] - limit) <= regime.mean_error[0] < 1e-4


def test_a_few_sizes_may_go_into_any_formula():
    whole = {"to": "n + k", "weight": "n + k <= 2", "rate": 4, "batch": {"pmf": [0.25, 0.75]}}
    chain = custom(whole).chain
    assert chain.top == 2
    assert chain.generator(0.0, 3).tolist() == [[-4, 1, 3], [0, -1, 1], [0, 0, 0]]


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_both_engines_draw_the_sizes(engine):
    scenario = custom({"to": "n + k", "rate": 1, "batch": HALF}, {"to": "n - 1", "rate": "n"})
    last = qb.simulate(scenario, engine=engine, replications=1000, workers=1).table.iloc[-1]
    assert last["mean_low"] < 2 * (1 - math.exp(-3)) < last["mean_high"]


def test_no_theorem_rests_on_a_batch_without_its_tail():
    bulk = {"to": "k", "weight": "n == 0", "rate": 1, "batch": HALF}
    bounds = paper_bounds(custom(bulk, SERVER, {"to": "0", "rate": 2}), 0)
    assert bounds and not any(bound.applies for bound in bounds if bound.subject == "truncation")


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("n/3 + sin(t)/3 * min(n, 1)", (2 + np.sin(1)) / 3),
        ("3*n + sqrt(2) * sin(t) * min(n, 1)", 6 + 2**0.5 * np.sin(1)),
        ("3*n + (1/pi + cos(t)) * min(n, 2)", 6 + 2 / np.pi + 2 * np.cos(1)),
    ],
)
def test_a_wave_is_regrouped_whatever_the_digits_of_its_least_value(rate, total):
    scenario = qb.Scenario(qb.Custom(jumps=[{"to": "n - 1", "rate": rate}]), start=3, horizon=10)
    assert scenario.chain.generator(1.0, 4)[2, 1] == pytest.approx(total, rel=1e-13)
