"""`validate` fails when the enclosure is wrong, and only then."""

import re

import numpy as np
import pytest

import queuebounds as qb
from queuebounds.models.formulas import exact
from queuebounds.models.formulas.expression import Expression
from queuebounds.models.formulas.taylor import Fit
from queuebounds.models.patterns import Transfer, moves
from queuebounds.models.rates import forms, pieces
from queuebounds.sim.engine import driver
from queuebounds.validation import witnessing

ROW = "formulas against their witness"
RATE = r"arrival: the rate is [\d.]+ at t = [\d.]+, but its enclosure gives [\d.]+"


@pytest.fixture
def corrupt(monkeypatch):
    """Like `monkeypatch`, but nothing that was worked out before or meanwhile is kept."""

    def forget():
        pieces._remembered.cache_clear()
        driver._remembered.cache_clear()
        moves._tables.clear()

    forget()
    yield monkeypatch
    forget()


def queue(arrival, horizon=4):
    return qb.Scenario(
        qb.Multiserver(arrival=arrival, service=1, servers=1, capacity=5), horizon=horizon, points=3
    )


def finding(scenario):
    result = qb.validate(scenario, replications=20, workers=1)
    row = result.table.set_index("check").loc[ROW]
    assert (result.passed, row.verdict, row.passed) == (False, "violated", False)
    return row.finding


def refit(corrupt, change):
    fit = forms.Formula.fit
    corrupt.setattr(forms.Formula, "fit", lambda *given: change(fit(*given)))


@pytest.mark.parametrize(
    "change",
    [
        lambda fit: Fit(*(0.9 * part for part in fit)),
        lambda fit: Fit(*((1 + 1e-10) * part for part in fit)),
        lambda fit: Fit(*(0 * part for part in fit)),
        lambda fit: fit._replace(low=0 * fit.low, high=0 * fit.high),
        lambda fit: fit._replace(coefficients=fit.coefficients * (1 - 1e-9)),
    ],
    ids=["too low", "too high", "nothing", "a range of 0", "the polynomial alone"],
)
def test_a_wrong_enclosure_fails(corrupt, change):
    scenario = queue("2 + sin(t)")
    refit(corrupt, change)
    assert re.match(RATE, finding(scenario))


def test_a_false_period_fails(corrupt):
    corrupt.setattr(forms, "period_of", lambda *_, **__: 1.0)
    assert re.match(RATE, finding(queue("2 + sin(6.2831853*t)")))


def test_one_wrong_cell_among_hundreds_fails(corrupt):
    scenario = queue("2 + sin(t^2)", 30)
    pieces = scenario.chain.pieces(30)
    assert len(pieces.low) > 300
    pieces.coefficients[277, 0, 0] += 1e-9
    assert re.match(RATE, witnessing.testimony(scenario, 9).finding)


def test_a_wrong_constant_fails(corrupt):
    corrupt.setitem(exact.ON_EXACTS, "sqrt", lambda x: x)
    assert "arrival: the rate from t = 0 is 1.5, but was taken for 2.25" in finding(
        queue("sqrt(2.25)")
    )


@pytest.mark.parametrize(
    "text, wrong, words",
    [
        ("n/4", 0.0, "the weight 'n/4' is 0.75 at n = 3, but was taken for 0."),
        ("n - 1", 1.0, "the target 'n - 1' is 2 at n = 3, but was taken for 1."),
    ],
)
def test_a_wrong_weight_or_target_fails(corrupt, text, wrong, words):
    right = Expression.at_states

    def at_states(self, states, *accuracy):
        return np.where((states == 3) & (self.text == text), wrong, right(self, states, *accuracy))

    corrupt.setattr(Expression, "at_states", at_states)
    jumps = [{"to": "n + 1", "rate": 1}, {"to": "n - 1", "rate": 2, "weight": "n/4"}]
    assert f"jump 2: {words}" in finding(qb.Scenario(qb.Custom(jumps=jumps), horizon=2, points=3))


@pytest.mark.parametrize("factor, side", [(0.9, "above"), (1.1, "below")])
def test_simpy_stops_at_a_candidate_outside_its_bounds(corrupt, factor, side):
    scenario = queue("2 + sin(t)")
    refit(corrupt, lambda fit: Fit(*(factor * part for part in fit)))
    with pytest.raises(qb.GuaranteeError, match=f"arrival: the rate is .* {side} the bound of"):
        qb.simulate(scenario, engine="simpy", replications=20, workers=1)


@pytest.mark.parametrize(
    "arrival, horizon",
    [
        ("floor(3 + 2*sin(t))", 10),
        ("floor(2*tanh(t))", 3000),
        ("if(t % 0.3 < 0.1, 0.7, 0)", 1e8),
        ("1 + sin(t)", 1e10),
        ("abs(sin(pi*t)) + sqrt(t) + (t == 2)", 4),
        ("1e18*(1-exp(-t/1e18))", 5),
        ("exp(t)/(1+exp(t))", 1e5),
        ("exp(-t^2)", 100),
        ({"steps": [[0, "1/3"], ["pi/30", 0], [0.2, "sqrt(2)"]], "period": 0.3}, 1e7),
        (lambda t: 1 + t, 2),
    ],
)
def test_there_is_no_false_alarm(arrival, horizon):
    assert witnessing.testimony(queue(arrival, horizon), 50).passed


@pytest.mark.parametrize("what", ["weight", "target"])
def test_a_wrong_table_of_several_counts_is_found_away_from_the_start(monkeypatch, what):
    jumps = [
        {"to": {"x": "x + k"}, "rate": 1, "batch": {"geometric": 0.5}},
        {"to": {"x": "x - 1", "y": "y + 1"}, "rate": 1, "weight": "min(x, 3) / 7"},
        {"to": {"y": "floor(y / 2)"}, "rate": 1},
    ]
    scenario = qb.Scenario(qb.Custom(counts=["x", "y"], jumps=jumps), horizon=1)
    assert witnessing.testimony(scenario).passed
    table = Transfer.table

    def wrong(self, states, size=1):
        targets, weights = table(self, states, size)
        far = states[:, 1] >= 2
        if what == "weight":
            return targets, weights * (1 + 1e-6 * far)
        return targets + far[:, None], weights

    monkeypatch.setattr(Transfer, "table", wrong)
    assert re.match(rf"jump \d: the {what} .* at x = \d+, y = ", witnessing.testimony(scenario)[1])
    assert witnessing.testimony(scenario, states=np.array([[5, 1]])).passed
    assert "x = 5, y = 90" in witnessing.testimony(scenario, states=np.array([[5, 90]])).finding
