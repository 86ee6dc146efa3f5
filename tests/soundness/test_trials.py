"""A slice of `make soundness`, and proof that its trials can fail."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from queuebounds.analytic.solver import forward, lookback
from queuebounds.models.formulas import expression, growth, taylor
from soundness import formulas, models, several, stiff
from soundness.judge import Undefined, Unsettled, worth
from soundness.tally import Tally, attempt


def run(trial, seeds):
    total = Tally()
    for seed in seeds:
        total.add(attempt(trial, seed))
    return total


@pytest.mark.parametrize(
    "text, value",
    [
        ("floor(0.7*90) + -2^2 + 2^-1 + 3² + -7 % 3", 70.5),
        ("(1 < 2 <= 2) + (0 or 5) + (not 1 > 2) + if(0, log(0), 4)", 7),
        ("floor(2*tanh(300)) + ceil(log10(0.001)) + round(2.5) + (-1)^(10^23 + 1)", 0),
        ("1e150*(1 - exp(-pi/1e150))", math.pi),
    ],
)
def test_the_judge_knows_values_worked_out_by_hand(text, value):
    assert float(worth(text)) == value


def test_the_judge_does_not_guess():
    with pytest.raises(Unsettled):
        worth("floor(sin(t)^2 + cos(t)^2)", t=Fraction(1, 3))
    with pytest.raises(Undefined):
        worth("sqrt(t - 1)", t=Fraction(1, 3))


def test_nothing_false_is_claimed_of_random_formulas():
    total = run(formulas.trial, range(400))
    assert not total.faults
    claims = ("cells: taylor", "rate: pieces", "tail: growth", "weight: at_states")
    assert all(total.counts[claim] > 100 for claim in claims)


def test_random_models_are_within_their_stated_errors():
    total = run(models.trial, range(30))
    assert not total.faults
    assert sum(count for name, count in total.counts.items() if "l1_error" in name) >= 25


def test_random_stiff_models_are_within_their_stated_errors():
    total = run(stiff.trial, range(5, 15))
    assert not total.faults
    assert sum(count for name, count in total.counts.items() if "l1_error" in name) >= 8


def test_the_trials_catch_a_chain_that_is_said_to_forget_too_fast(monkeypatch):
    def hasty(*given, guess=lookback._guess):
        norm = guess(*given)
        return norm and replace(norm, damping=replace(norm.damping, low=100 * norm.damping.low))

    monkeypatch.setattr(lookback, "_guess", hasty)
    assert run(stiff.trial, range(6)).faults


def test_random_chains_of_several_counts_are_within_their_stated_errors():
    total = run(several.trial, range(9))
    assert not total.faults
    assert sum(count for name, count in total.counts.items() if "l1_error of the q" in name) >= 7


def test_the_trials_catch_corrupted_arithmetic(monkeypatch):
    def rough(self, states):
        with np.errstate(all="ignore"):
            return self._rough(states)

    monkeypatch.setitem(taylor._ON_POLYNOMIALS, "cos", taylor._ON_POLYNOMIALS["sin"])
    monkeypatch.setitem(growth._ON_GROWTH, "floor", lambda f: f)
    monkeypatch.setattr(expression.Expression, "at_states", rough)
    monkeypatch.setattr(formulas, "error_of", lambda value: 0.0)
    cases = {"constant": "0.7", "weight": "1 - exp(-n/1e9)", "tail": "floor(n/pi)"}
    for role, text in (cases | {"cells": "cos(t)"}).items():
        assert formulas.check(role, text).faults


@pytest.mark.parametrize("column", ["l1_error", "mean_error"])
def test_the_trials_catch_an_error_that_is_understated(monkeypatch, column):
    def understated(*arguments, evolve=forward.evolve, **options):
        solution = evolve(*arguments, **options)
        return replace(solution, **{column: getattr(solution, column) / 100})

    monkeypatch.setattr(forward, "evolve", understated)
    assert any(column in fault for fault in run(models.trial, range(3)).faults)
