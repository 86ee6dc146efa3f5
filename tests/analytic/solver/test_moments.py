"""The errors of means of formulas: true, and of use over a long horizon."""

import math

import numpy as np
import pytest
from networks import epidemic, qvbs_tandem, returning_patients
from own_patterns import Bursts, Survivors
from scipy.linalg import expm
from scipy.stats import poisson

import queuebounds as qb
from queuebounds.analytic.solver import forward, integrator
from queuebounds.analytic.solver.counts.blocks import merged
from queuebounds.analytic.solver.counts.moments import Moments
from queuebounds.analytic.solver.counts.spread import spread
from queuebounds.analytic.solver.forward import evolve, solve_scenario
from queuebounds.models.chain import Chain
from queuebounds.models.formulas.expression import Expression
from queuebounds.models.formulas.parser import parse, tree_of
from queuebounds.models.formulas.trees import variables_of
from queuebounds.models.patterns.drift_envelopes import above, multiplied_out, sum_above
from queuebounds.models.rates.forms import as_rate, constant
from queuebounds.models.rates.pieces import remembered_pieces
from support import reference_laws


def custom(*jumps):
    keys = ("to", "rate", "weight")
    return qb.Custom(counts=["x", "y"], jumps=[dict(zip(keys, x, strict=True)) for x in jumps])


def moments(queue, start, end):
    chain = queue.chain(*start)
    merge = merged(chain)
    pieces = remembered_pieces(merge.rates, min(end, chain.period or end), (chain.schedule,))
    return Moments(chain, merge, pieces, (0.0, end), np.array([start]))


@pytest.mark.parametrize(
    "text",
    [
        "x * y - 3 * x",
        "(x - y)^2 / (1 + y)",
        "sqrt(x) * log(1 + y) - floor(x / 3)",
        "min(x, y) * max(x - 4, 0) * (z - 2)",
        "if(x > y, x^1.5, -y) - max(x - 4, 0)",
        "abs(x - 2 * y) * z / (x + 1 - 2 * y + 2 * y)",
    ],
)
def test_polynomials_lie_above_a_formula(text):
    tree, tops = tree_of(text, variables_of("xyz")), (math.inf, math.inf, 3.0)
    levels = [0, 1, 2, 5, 30, 10**4, 10**8]
    states = np.array(np.meshgrid(levels, levels, range(4))).reshape(3, -1).T
    values = Expression(text, tree).at_states(states, 1e-9)
    for sign, signed in ((1, tree), (-1, ("-", 0.0, tree))):
        for bound in (above(tree, tops, sign), sum_above(multiplied_out(signed), tops)):
            most = sum(
                c * states[:, list(key)].prod(axis=1, dtype=float) for key, c in bound.items()
            )
            assert (most >= sign * values - 1e-9 * np.abs(values)).all()


def test_tops_come_from_guards_and_from_conserved_sums():
    assert moments(qvbs_tandem(1023), (0, 2000, 0), 1).tops == (1023, 2000, 1)
    assert moments(epidemic(), (99, 1), 1).tops == (99, 100)
    pairing = (
        ({"x": "x - 2", "y": "y + 1"}, 1, "x * (x - 1)"),
        ({"x": "x + 2", "y": "y - 1"}, 1, "y"),
    )
    assert moments(custom(*pairing), (11, 0), 1).tops == (11, 5)
    assert moments(custom(*pairing, ({"y": "y + 1"}, 1, 1)), (0, 0), 1).tops == (math.inf,) * 2


DEATHS = {"x": "x - 1", "y": "y + 1"}, 1.1, "x"
INFECTION = {"x": "x - 1", "y": "y + 1"}, 1, "x * y"


@pytest.mark.parametrize(
    "queue, key, least, most",
    [
        (custom(({"x": "x + 1"}, 1, "x"), DEATHS), (1,), 120, 1000),
        (custom(({"x": "x + 1"}, "1 + sin(t)", "x"), DEATHS), (0,), 50, 100),
        (custom(({"x": "x + 1"}, 1, "x"), DEATHS), (0, 1), 100, 1e5),
        (custom(({"x": "x + 1"}, 2, "x"), ({"x": "x - 1"}, 0.2, "x^2"), DEATHS), (0,), 10, 1000),
        (custom(({"x": "x + 1"}, 2, 1), INFECTION), (1,), 2000, 2100),
        (returning_patients(), (0, 1), 100, 1e7),
        (custom(({"x": "x + 1"}, 1, "x^2")), (0,), math.inf, math.inf),
    ],
)
def test_what_a_start_at_ten_each_can_expect_within_a_long_time(queue, key, least, most):
    assert least <= moments(queue, (10, 10), 1000).expected(np.full((1, 2), 10.0), {}, key) <= most


def test_the_spread_of_a_system_covers_every_stretch_of_time():
    slopes = np.array([[[0, 0, 0], [1, -2, 0], [0, 1, 0.3]], [[0, 0, 0], [0, 0.5, 1], [0, 0, -1]]])
    steps = as_rate({"steps": [[0, 3], [1, 0]], "period": 2})
    pieces = remembered_pieces((steps, constant(1)), 2.0, ())
    each = [expm((slopes[0] * steps(t) + slopes[1]) / 10) for t in np.arange(0.05, 10, 0.1)]
    greatest = np.eye(3)
    for first in range(len(each)):
        product = np.eye(3)
        for step in each[first:]:
            greatest = np.maximum(greatest, product := step @ product)
    found = spread(slopes, pieces, 0.0, 10.0)
    assert (greatest <= found).all() and (found <= 4 * greatest).all()


GEOMETRIC = {"geometric": 0.5}
ONE_COUNT = [
    qb.Multiserver(arrival="3 + sin(t)", service=1, servers=4),
    qb.Skipping(arrival="2 + sin(t)", service=3, batch=GEOMETRIC),
    qb.Catastrophe(arrival=3, service=1, servers=2, catastrophe=0.3, bulk=2, batch=GEOMETRIC),
    qb.GroupService(arrival=3, service=1, servers=5),
    qb.Custom(jumps=[{"to": "n + k", "rate": 1, "batch": GEOMETRIC}, {"to": "n - 1", "rate": "n"}]),
]


@pytest.mark.parametrize("queue", ONE_COUNT, ids=lambda queue: queue.kind)
@pytest.mark.parametrize("until", [None, "n == 0 or n == 6"])
def test_a_formula_and_a_condition_in_one_count(queue, until):
    run = {"times": [1, 3], "start": 3, "tolerance": 1e-5}
    scenario = qb.Scenario(queue, of="(n - 2)^2 - 1", until=until, **run)
    table, n = solve_scenario(scenario).table(), np.arange(100)
    truth = reference_laws(scenario.chain, 3, scenario.times, len(n))
    assert (abs(table["mean"] - truth @ ((n - 2) ** 2 - 1)) <= table.mean_error).all()
    assert (abs(table.p0 - truth[:, [1, 3]].sum(axis=1)) <= table.l1_error).all()
    assert table.mean_error.max() < 0.1
    if until:
        assert (abs(table.p_reached - truth[:, [0, 6]].sum(axis=1)) <= table.l1_error).all()
        assert not scenario.chain.generator(0.0, 10)[[0, 6]].any()


def test_a_formula_under_patterns_of_ones_own():
    chain = Chain.of(
        {"in": (constant(1), Bursts((0.5, 0.5))), "out": (constant(1), Survivors(0.5))}
    )
    found = evolve(chain, 0, [2], 1e-8, of=parse("2 * n - 1", "n")).quantity
    assert abs(found.mean[0] + 6 * math.expm1(-1) + 1) <= found.mean_error[0] < 1e-5


def test_a_law_of_one_count_that_is_too_large_to_keep_is_still_read(monkeypatch):
    for module in (forward, integrator):
        monkeypatch.setattr(module, "MAX_KEPT", 400)
    queue = qb.Multiserver(arrival=50, service=0, servers=1)
    solution = solve_scenario(qb.Scenario(queue, horizon=1, points=21, until="n >= 45"))
    assert solution.unlisted[-1] > 0.9
    assert (
        abs(solution.p_reached - poisson.sf(44, 50 * solution.times)) <= solution.l1_error
    ).all()


def last(queue, **run):
    return solve_scenario(qb.Scenario(queue, **run)).table().iloc[-1]


def rising(to, rate=1, **keys):
    return qb.Custom(counts=["x", "y"], jumps=[{"to": {"x": to}, "rate": rate, **keys}])


@pytest.mark.parametrize(
    "queue, start, of",
    [
        (rising("x - 1", "x / 10"), {"x": 100}, "1 / x"),
        (rising("x + 1"), 0, "(y + 1) / (5000 - x)"),
        (rising("x + 1"), 0, "if(x > 0, 1 / (5000 - x), 0)"),
        (qb.Multiserver(arrival=1, service=1, servers=1), 0, "1 / (500 - n)"),
    ],
)
def test_a_pole_too_rare_to_be_solved_leaves_the_mean_without_a_bound(queue, start, of):
    row = last(queue, times=[1], start=start, of=of)
    assert row.mean_error == math.inf and math.isnan(row.sd)


@pytest.mark.parametrize("of", ["if(x > 3, x / (x - 3), 0)", "(x > 3) * x / max(x - 3, 1)"])
def test_a_guarded_division_keeps_its_bound(of):
    row, x = last(rising("x + 1"), times=[2], of=of), np.arange(4, 60)
    assert abs(row["mean"] - poisson.pmf(x, 2) @ (x / (x - 3))) <= row.mean_error < 1e-7


@pytest.mark.parametrize(
    "queue, of",
    [
        (rising("x + k^2", 0.01, batch={"zeta": 4.5}), None),
        (rising("x + 2^k", 0.001, batch={"geometric": 0.3}), None),
        (rising("x + 1", "x^2 / 200"), None),
        (rising("x^2", 0.01), None),
        (rising("x + 1", "x"), "exp(x)"),
    ],
)
def test_no_sd_is_given_where_the_variance_is_infinite(queue, of):
    assert math.isnan(last(queue, times=[1], start={"x": 2}, tolerance=1e-3, of=of).sd)


def test_a_count_that_doubles_has_an_sd():
    row = last(rising("2 * x"), times=[1], start={"x": 1})
    assert row.sd == pytest.approx(math.sqrt(math.exp(3) - math.exp(2)), rel=1e-3)


def test_a_cube_under_geometric_batches():
    """The cumulants are the moments of the size: 2, 6 and 26."""
    row = last(rising("x + k", batch=GEOMETRIC), times=[1], of="x^3")
    assert abs(row["mean"] - (26 + 3 * 6 * 2 + 2**3)) <= row.mean_error < 1e-3


PREY = [((1, 0), 1, "x"), ((-1, 0), 0.025, "x * x"), ((0, -1), 1, "y")]
REACTIONS = {
    "predators": [*PREY, ((-1, 1), 0.05, "x * y")],
    "predators by two jumps": [*PREY, ((-1, 0), 0.05, "x * y"), ((0, 1), 0.04, "x * y")],
    "dimers": [((1, 0), 1, "1"), ((-2, 1), 0.05, "x * (x - 1)"), ((2, -1), 0.5, "y")],
    "Schloegl": [((1, 0), 0.3, "x * x + 1"), ((-1, 0), 0.01, "x * x * x"), ((-1, 1), 1, "x")],
}


@pytest.mark.parametrize("name", REACTIONS)
@pytest.mark.parametrize("key", [(1,), (0, 1)])
def test_lines_for_sums_hold_and_stay_low_over_a_long_time(name, key):
    jumps = REACTIONS[name]
    queue = custom(*(({"x": f"x + {a}", "y": f"y + {b}"}, *rest) for (a, b), *rest in jumps))
    own, scales = moments(queue, (10, 10), 200), np.full(2, 100.0)
    assert own.expected(scales[None], {}, key) < 1e6 ** len(key)  # and not exp(200)
    x, y = states = np.array(np.meshgrid(*[[0, 1, 2, 7, 30, 60, 100, 500, 1e4]] * 2)).reshape(2, -1)
    for weights, [slopes] in own._sums(own._modes, key, scales):
        total, powers = weights @ states, np.arange(len(key) + 1)[:, None]
        drift = sum(
            rate
            * eval(weight, {"x": x, "y": y})
            * ((total + np.dot(weights, step)) ** powers - total**powers)
            for step, rate, weight in jumps
        )
        assert (drift <= slopes @ total**powers + 1e-9).all()


def test_a_condition_gives_one_count_a_top():
    queue = qb.Catastrophe(arrival=1, service=1, servers=1, catastrophe=0.5)
    row = last(queue, times=[1e4], until="n >= 5", tolerance=1e-4)
    assert abs(row["mean"] - 5) <= row.mean_error <= 5.001 * row.l1_error
