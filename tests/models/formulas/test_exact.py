"""Constants, weights and targets mean what they say. Expected values are worked out by hand."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from queuebounds.models.errors import InputError
from queuebounds.models.formulas.exact import error_of
from queuebounds.models.formulas.growth import growth
from queuebounds.models.formulas.numbers import as_number, as_parameters
from queuebounds.models.formulas.parser import parse
from queuebounds.models.formulas.periods import period_of


@pytest.mark.parametrize(
    "text, value",
    [
        ("floor(0.7 * 90)", 63),
        ("0.1 + 0.2 == 0.3", 1),
        ("1e9 * (1 - exp(-1e-9))", 0.9999999995),
        ("(1e30 + 1) - 1e30", 1),
        ("1e20 * (1.00000000000000000001 - 1)", 1),
        ("floor(1 - exp(-700))", 0),
        ("floor(log(8) / log(2)) + ceil(log10(0.001))", 0),
        ("sin(1000 * pi) == 0 and cos(pi / 3) == 0.5", 1),
        ("sin(pi / 5) - sin(4 * pi / 5) == 0", 1),
        ("sqrt(2) * sqrt(8) - 8^(2/3) == 0", 1),
        ("ln(e^3)", 3),
        ("-7 % 3 + mod(7.5, 2)", 3.5),
        ("round(2.5) + round(-2.5) + sign(-3) + sign(0)", 0),
        ("1 < 2 <= 2 != 3", 1),
        ("not 1 > 2 and 0 or 5", 1),
        ("if(2 ≥ 3, log(0), 4)", 4),
        ("2⁻² + 3² + 2**-1", 9.75),
        ("tanh(1e-20)", 1e-20),
        ("tanh(400) + exp(800) / exp(799) - e", 1),
    ],
)
def test_a_constant_is_the_float_nearest_to_its_value(text, value):
    assert float(as_number(text)) == value


@pytest.mark.parametrize(
    "text, message",
    [
        ("floor(sin(1)^2 + cos(1)^2)", "cannot be told from a tie"),
        ("1 / (0.1 + 0.2 - 0.3)", "infinite"),
        ("sqrt(-1e-20)", "undefined"),
        ("(-8)^(1/3)", "undefined"),
        ("1e-99999999999", "limit"),
        ("1 = 1", "compare with =="),
        ("tan(1)", "the known ones are"),
        ("if(1, 2)", "a condition and two values"),
    ],
)
def test_a_constant_without_a_value_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        as_number(text)


def test_copies_of_branches_cannot_explode():
    with pytest.raises(InputError, match="operations"):
        parse("sign(" * 40 + "t" + ")" * 40, "t")


def test_parameters_use_each_other_and_win_over_new_names():
    given = as_parameters({"third": "1 / e", "e": 3, "round": "round(2.6)", "a²": 5, "not": 1})
    assert as_number("floor(3 * third) + round + a² + not", given) == 10
    assert pickle.loads(pickle.dumps(given)) == given
    with pytest.raises(InputError, match="circle"):
        as_parameters({"a": "b", "b": "2 * a"})


@pytest.mark.parametrize("value", [0.5, 3.0, 0.7, 9999.001, 1e23])
def test_a_float_means_its_shortest_decimal(value):
    gap = abs(Fraction(repr(value)) - Fraction(value))
    assert gap <= error_of(value) <= gap * (1 + 1e-15)


@pytest.mark.parametrize(
    "text, truth",
    [
        ("floor(0.7*n)", lambda n: 7 * n // 10),
        ("max(0, 1 - 0.1*n)", lambda n: max(0, 10 - n) / mpmath.mpf(10)),
        ("1 - exp(-n/1e9)", lambda n: -mpmath.expm1(-n / mpmath.mpf(10**9))),
        ("1 + cos(pi*n)", lambda n: 1 + (-1) ** n),
        ("exp(5*n) / (1 + exp(5*n))", lambda n: 1 / (1 + mpmath.exp(-5 * n))),
        ("floor(log2(n + 1))", lambda n: (n + 1).bit_length() - 1),
        ("if(n > 0, 1/n, 0)", lambda n: n and 1 / mpmath.mpf(n)),
        ("min(1, 1/n)", lambda n: 1 / mpmath.mpf(max(n, 1))),
        ("exp(-28*n)", lambda n: max(mpmath.exp(-28 * n), 1e-300)),
    ],
)
def test_values_at_states_are_right_to_rounding(text, truth):
    with mpmath.workdps(40):
        expected = [float(truth(n)) for n in range(520)]
    np.testing.assert_allclose(parse(text, "n").at_states(np.arange(520.0)), expected, rtol=5e-16)


def test_far_states_see_exact_coefficients():
    assert growth(parse("0.3*n - 0.1*n - 0.2*n", "n").tree, 9).range() == (0, 0)
    assert growth(parse("(1e16 + 1)*n - 1e16*n", "n").tree, 9).range(1.0) == (1, 1)
    assert growth(parse("if(n < 100, 1, 3) * (n % 2)", "n").tree, 9).range() == (0, 6)


@pytest.mark.parametrize(
    "text, proven, rough",
    [
        ("sin(2*pi*t/0.3) + (t % 0.2 < 0.1)", 0.6, 0.6),
        ("sin(sqrt(2)*t) + cos(sqrt(8)*t)", math.tau / 2**0.5, math.tau / 2**0.5),
        ("sin(t) + sin(1.0000000000000002*t)", None, math.tau),
        ("1.0000000000000002*t - floor(t)", None, None),
    ],
)
def test_only_an_exact_ratio_proves_a_period(text, proven, rough):
    found = [period_of(parse(text, "t"), flag) for flag in (False, True)]
    assert [period and float(period) for period in found] == pytest.approx([proven, rough])


def test_a_product_with_a_long_whole_number_is_not_taken_for_exact():
    weight = parse("123456789012345*n - 123456789012344*n", "n")
    assert list(weight.at_states(np.arange(200.0))) == pytest.approx(range(200), rel=1e-15)


def test_a_huge_odd_power_keeps_its_sign():
    weight = parse("(1 - 2*n)^(10^23 + 1) / (1 + exp(n))", "n")
    assert weight.at_states(np.ones(1)) == pytest.approx([-1 / (1 + math.e)])


@pytest.mark.parametrize(
    "text, value",
    [
        ("(n^(1 + 1e-20) - n) * 1e20", 100 * math.log(100)),
        ("(n^pi - n^3.141592653589793) * 1e16", 2.384626433832795 * 100**math.pi * math.log(100)),
        ("(n / 6)^200", (100 / 6) ** 200),
    ],
)
def test_growth_rounds_no_power_of_n(text, value):
    low, high = growth(parse(text, "n").tree, 64).range()
    assert low <= value <= high


def test_growth_keeps_a_term_that_is_small_only_at_first():
    assert growth(parse("1 + exp(n) * n^-200", "n").tree, 64).range()[1] == math.inf


def test_growth_knows_fractional_and_irrational_powers():
    assert growth(parse("n^0.1 * n^0.2 - n^0.3", "n").tree, 64).range() == (0, 0)
    assert growth(parse("n^pi", "n").tree, 64).range(3.0)[0] == pytest.approx(64 ** (math.pi - 3))
    assert growth(parse("1 / n^pi", "n").tree, 64).range() == pytest.approx((0, 64**-math.pi))
