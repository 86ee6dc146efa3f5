"""The witness against closed forms, and its two routes against each other."""

import math
import subprocess
import sys

import numpy as np
import pytest

from queuebounds.models.formulas.exact import Exact, Number
from queuebounds.models.formulas.parser import parse
from queuebounds.models.formulas.witness.values import Witness


def witness(text):
    return Witness(parse(text, "t").tree)


VALUES = [
    ("floor(0.7*t)", 90, 63),
    ("floor(10*t)", 0.3, 3),
    ("1 - 0.1*t", 10, 0),
    ("exp(t)/(1+exp(t))", 800, 1),
    ("log(1+exp(t))", 1e12, 1e12),
    ("1/(1+exp(exp(exp(t))))", 50, 0),
    ("1e18*(1-exp(-t/1e18))", 3, 3),
    ("1e300*(1-exp(-t/1e300))", 3, 3),
    ("(exp(-t) - 1 + t) / t^2", 2.0**-100, 0.5),
    ("(1e-200*t) * (1e-200*t) * 1e200 * 1e200", 3, 9),
    ("1e308 / (1e10 * (1e300 * t))", 1, 0.01),
    ("t * 1e-400 * 1e300 * 1e100", 2, 2),
    ("(1.00000000000000000001 - t) * 1e20", 1, 1),
    ("1e9*(1-exp(-1e-9)) * t", 1, 0.9999999995),
    ("exp(-1/t) + 1/(1+(50/t)^2) + t^t + sqrt(t)", 0, 1),
    ("(-1)^floor(t) + (-2)^(-t)", 3, -1.125),
    ("t^(pi*t) + sin(t)^(t^pi)", 0, 2),
    ("(-1)^t", 1e15 - 1, -1),
    ("if(t > 2, log(t - 2), 7) + (t == 1)", 1, 8),
    ("sin(pi*t/6) + max(0, cos(pi*t))", 12e12 + 1, 0.5),
    ("+".join(["0.1"] * 2000) + "+t", 0, 200),
]


@pytest.mark.parametrize("text, t, value", VALUES, ids=lambda x: str(x)[:40])
def test_values_are_those_of_exact_arithmetic(text, t, value):
    bracket = witness(text).bracket(t)
    assert bracket.settled
    assert bracket.low == pytest.approx(value, rel=1e-15, abs=1e-300)
    assert parse(text, "t").scalar()(t) == pytest.approx(value, rel=1e-8, abs=1e-300)


def test_a_tie_that_cannot_be_settled_gives_both_sides():
    bracket = witness("floor(sin(t)^2 + cos(t)^2)").bracket(1.0)
    assert (bracket.settled, str(bracket)) == (False, "between 0 and 1")


def test_there_is_no_value_outside_the_domain():
    assert math.isnan(witness("log(t - 2)")(1.0))


def test_a_folded_constant_is_worked_out_from_its_source():
    wrong = Number(Exact.of(5), ("+", 2.0, 2.0))
    assert Witness(("*", wrong, ("variable",)))(1.0) == 4


def drawn(random, depth):
    """A formula from the whole grammar, with scales that cancel and overflow."""
    if depth == 0:
        return random.choice(["t", "t", "t", "0", "1", "2", "0.7", "pi", "1e-17", "1e17", "1e-200"])
    forms = ["a+b", "a-b", "a*b", "a/b", "a^b", "a^2", "min(a,b)", "max(a,b)", "if(a<b,a,1)"]
    forms += [f"{name}(a)" for name in ("sin", "cos", "exp", "log", "sqrt", "floor")]
    form = random.choice(forms).replace("max", "MAX").replace("a", "({0})").replace("b", "({1})")
    return form.lower().format(drawn(random, depth - 1), drawn(random, depth - 1))


def test_the_error_of_floating_point_is_bounded():
    random, compared = np.random.default_rng(0), 0
    for _ in range(300):
        try:
            own = witness(drawn(random, 3))
        except ValueError:
            continue
        for t in (1.0, 0.3, 90.0, 1e-9):
            value, error = own.rough(t)
            if error < math.inf:
                compared += 1
                assert not own.bracket(t).misses(value - error, value + error)
    assert compared > 400


def test_mpmath_is_not_imported_for_a_rational_formula():
    code = "import sys; from queuebounds.models.formulas.parser import parse; "
    code += "parse('1 + sin(t/3)', 't').scalar()(1.0); sys.exit('mpmath' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
