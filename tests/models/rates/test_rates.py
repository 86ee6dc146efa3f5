import math

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from queuebounds.models.errors import InputError
from queuebounds.models.formulas.expression import Expression
from queuebounds.models.formulas.growth import growth
from queuebounds.models.formulas.parser import parse
from queuebounds.models.rates.admissible import check_rate
from queuebounds.models.rates.forms import as_rate
from queuebounds.models.rates.pieces import piecewise


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2 + 10", 6),
        ("2^3^2", 512),
        ("2**-1 * 4", 2),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("min(3, t, 5) + max(1, .5e1)", 7),
        ("lambda * floor(t / 0.3) + abs(-sqrt(9))", 45),
        ("log(exp(t)) * cos(2*pi)", 2),
    ],
)
def test_expressions_follow_the_usual_rules(text, value):
    expression = parse(text, "t", {"lambda": 7})
    assert expression(2.0) == pytest.approx(value)
    assert expression.scalar()(2.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('__import__("os")', "unknown name"),
        ("Sin(t)", "did you mean 'sin'"),
        ("sinh(t)", "the known ones are"),
        ("2 t", "unexpected 't'"),
        ("1,5", "decimal point"),
        ("(1 + t", "is missing"),
        ("", "the text ends"),
        ("sin(t, 1)", "one value"),
        ("9**9**9", "limit"),
        ("(" * 4000 + "t" + ")" * 4000, "limit of 150"),
        ("+".join(["t"] * 400), "limit of 150"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expressions_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, "t")


def random_text(rng, variable, depth):
    if depth == 0:
        return rng.choice([variable, variable, "0.5", "3"])
    a, b = random_text(rng, variable, depth - 1), random_text(rng, variable, rng.integers(depth))
    forms = [f"({a} {sign} {b})" for sign in "+-*"]
    forms += [f"{name}({a})" for name in ("sin", "cos", "abs", "floor")]
    forms += [f"min({a}, {b})", f"max({a}, {b})", f"({a})^2", f"{a}/(1 + ({b})^2)"]
    forms += [
        f"sqrt(abs({a}))",
        f"log(1 + abs({a}))",
        f"exp(-abs({a}))",
        f"(1 + abs({a}))^sin({b})",
    ]
    return rng.choice(forms)


def test_enclosures_and_polynomials_contain_random_expressions():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 41)[:, None]
    for _ in range(400):
        text = random_text(rng, "t", 3)
        rate = as_rate(f"{text} + 0*t")
        left = rng.uniform(0, 5, 12)
        right = left + 10 ** rng.uniform(-5, 0.3, 12)
        fit = rate.fit(left, right, int(rng.integers(1, 13)))
        values = rate(np.clip((left + right) / 2 + (right - left) / 2 * x, left, right))
        slack = 1e-12 * (1 + np.abs(values))
        assert (values >= fit.low - slack).all() and (values <= fit.high + slack).all(), text
        misfit = np.abs(polyval(x, fit.coefficients, tensor=False) - values)
        assert (misfit <= fit.error + slack).all(), text


@pytest.mark.long
def test_growth_contains_random_expressions_on_the_tail():
    rng, n = np.random.default_rng(1), np.unique(np.geomspace(8, 1e5, 200).round())
    for _ in range(600):
        expression = parse(random_text(rng, "n", 3), "n")
        for power in (0, 1):
            low, high = growth(expression.tree, 8).range(power)
            values = expression(n) / n**power
            slack = 1e-6 * (1 + np.abs(values))
            assert ((low - slack <= values) & (values <= high + slack)).all(), expression.text


@pytest.mark.parametrize(
    ("text", "end", "integral"),
    [
        ("abs(sin(t))", 5 * math.pi, 10),
        ("floor(t)", 4.5, 8),
        ("sqrt(t)", 9, 18),
        ("exp(-((t - 1)/1e-6)^2)", 100, 1e-6 * math.sqrt(math.pi)),
        ("1/(1 + t)", 7, math.log(8)),
        ({"steps": [[0, 3], [1, 2], [2, 0]], "period": 10}, 21.5, 14),
    ],
)
def test_integrals_lie_within_their_small_errors(text, end, integral):
    value, error = piecewise([as_rate(text)], end).integral(end)
    assert abs(value.item() - integral) <= error.item() < 1e-11


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("3", 0),
        ("2 + sin(2*pi*t) + cos(20*pi*t)", 1),
        ("2 + sin(2*pi*t/6) * cos(2*pi*t/4)", 12),
        ("t - 24*floor(t/24)", 24),
        ("2 + sin(t) + sin(pi*t)", None),
        ("2 + sin(t*t)", None),
        ("t + sin(t)", None),
    ],
)
def test_periods_are_found_where_the_form_shows_them(text, period):
    assert as_rate(text).period == period


@pytest.mark.parametrize("text", ["1 + sin(t)", "sin(t)^2", "t*t - 2*t + 1", "sqrt(1 - cos(t))"])
def test_a_rate_may_touch_zero(text):
    assert check_rate(as_rate(text), 50) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 - 2*exp(-((t - 3.3)/1e-7)^2)", "t = 3.3|t = 3.2999"),
        ("0.999999 + sin(t)", "t = 4.71"),
        ("1/t", "inf at t = 0"),
        ("sqrt(2 - t)", "nan at t = 2"),
        ("1/sqrt(abs(t - pi))", "t = 3.14159"),
    ],
)
def test_a_bad_rate_is_refused_naming_a_time(text, message):
    with pytest.raises(InputError, match=message):
        check_rate(as_rate(text), 10)


@pytest.mark.parametrize("form", ["1 + sqrt({})", "20 + log({})", "1 + ({})^0.3"])
def test_a_rate_without_a_value_for_a_moment_is_refused(form):
    rate = form.format("abs(t - 0.5003) - 1e-6")
    with pytest.raises(InputError, match=r"nan at t = 0\.500"):
        check_rate(as_rate(rate), 1.0)
    check_rate(as_rate(f"if(abs(t - 0.5003) > 2e-6, {rate}, 0)"), 1.0)


@pytest.mark.parametrize("text", ["t - t", "1 - sin(t)^2 - cos(t)^2"])
def test_a_rate_that_cancels_throughout_is_refused_at_once(text):
    with pytest.raises(InputError, match="cancel to 0"):
        check_rate(as_rate(text), 10.0)
    check_rate(as_rate(f"max(0, {text})"), 10.0)


def test_a_year_of_pulses_needs_few_exact_values(monkeypatch):
    counts, few = [], Expression._few
    monkeypatch.setattr(Expression, "_few", lambda self, x: counts.append(len(x)) or few(self, x))
    check_rate(as_rate("(1 + t/1e4) * (1 - abs(t % 24 - 12) / 12)"), 8760.0)
    assert sum(counts) < 20 * 365


def test_late_crests_of_a_wave_take_no_more_cells_than_its_slopes():
    pieces = piecewise([as_rate("2 + sin(t) + t/1e4", {})], 3000.0)
    middles = (pieces.edges[1:] + pieces.edges[:-1]) / 2
    assert len(middles) < 6000
    misses = np.abs(pieces.coefficients[:, 0, 0] - (2 + np.sin(middles) + middles / 1e4))
    assert (misses <= pieces.error[:, 0]).all() and pieces.error.max() < 1e-12
