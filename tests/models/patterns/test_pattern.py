"""Each answer of a pattern, against a plain computation on its dense generator."""

import math

import numpy as np
import pytest
from own_patterns import Bursts, Survivors
from soundness.bounds import FALLS, RISES

from queuebounds.analytic.bounds.crossings import crossings
from queuebounds.models.errors import InputError
from queuebounds.models.formulas.growth import increments
from queuebounds.models.formulas.parser import parse
from queuebounds.models.patterns import Group, Jumps, Pattern, Replace, move, reach
from queuebounds.models.patterns.batches import as_batch
from queuebounds.models.patterns.weights import Weights
from queuebounds.models.queues.custom import Custom

LATE = [("n - 1", "min(n, 90)"), ("n + 3", "min(1, max(0, 90 - n))"), ("n - 4", "max(0, n - 3)")]
LAWS = [as_batch(law) for law in ({"geometric": 0.5}, {"pmf": [0.2, 0, 0.8]})]
SIZED = [
    ("n + k", "1", {"geometric": 0.3}),
    ("n + k", "1 + sqrt(n)", {"geometric": 0.3}),
    ("n + k", "1", {"pmf": [0, *[0.1] * 10]}),
    ("max(n - k, 0)", "min(n, 3)", {"geometric": 0.5}),
    ("n - min(n, 2*k)", "1", {"zeta": 1.5}),
    ("k", "1", {"geometric": 0.3}),
    ("max(n, k)", "1", {"geometric": 0.3}),
    ("min(n + k, 90)", "1", {"zeta": 2}),
]
PATTERNS = [
    *(
        Custom(jumps=[{"to": to, "weight": weight, "rate": 1, "batch": law}]).jumps[0].pattern
        for to, weight, law in SIZED
    ),
    Survivors(0.5),
    Bursts((0.5, 0.0, 0.3, 0.2)),
    *(move(to, weight) for to, weight in RISES + FALLS + LATE),
    *(Group(most) for most in (1, 3, 90, math.inf)),
    *(Replace(law, only_empty) for law in LAWS for only_empty in (False, True)),
]
WEIGHTS = [
    Weights.geometric(1.0),
    Weights.geometric(1.3),
    Weights(1.05, np.array([9.0, 1, 4, 2, 1])),
]
HEAD, SEEN, SIZE = 32, 200, 300


def generator(pattern):
    return pattern.dense(SIZE) - np.diag(pattern.outflow(SIZE))


def dense_crossings(pattern):
    """[level, state], from the generator's tail sums."""
    tails = np.cumsum(generator(pattern)[:, ::-1], axis=1)[:, ::-1]
    return np.diff(tails, axis=0, prepend=0).T


def powers(bound, states):
    return sum(c * states**power for power, c in bound.items()) + 0 * states


@pytest.mark.parametrize("pattern", PATTERNS)
def test_crossings_are_the_generator_in_tail_coordinates(pattern):
    found = crossings(pattern, SEEN, SIZE - 1).toarray()
    np.testing.assert_allclose(found, dense_crossings(pattern)[:, : SEEN + 1], atol=1e-11)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_far_bounds_cover_the_states_past_the_head(pattern):
    matrix, states = crossings(pattern, SEEN, SIZE - 1).toarray(), np.arange(HEAD + 1, SEEN + 1)
    for weights in WEIGHTS:
        d = weights.values(SIZE - 1)
        sums = d @ np.abs(matrix)[:, states] / d[states] + 2 * np.minimum(matrix[states, states], 0)
        assert (powers(pattern.far_column(weights, HEAD), 1.0 * states) >= sums - 1e-12).all()
    if not isinstance(pattern, Replace):
        rises = (generator(pattern) @ 1.1 ** np.arange(SIZE))[states] / 1.1**states
        assert (powers(pattern.far_rise(1.1, HEAD), 1.0 * states) >= rises - 1e-10).all()


@pytest.mark.parametrize(
    "text",
    ["sqrt(n)", "n/(n+5)", "min(n,1e12)", "floor(n/3)", "log(n+1)", "n^1.5", "exp(-n/50)*sin(n)"],
)
def test_increments_enclose_the_true_steps(text):
    expression, states = parse(text, "n"), np.unique(np.geomspace(HEAD + 1, 1e7, 900).round())
    terms, steps = (
        increments(expression.tree, HEAD).terms,
        expression(states) - expression(states - 1),
    )
    low, high = (powers({p: ends[i] for p, ends in terms.items()}, states) for i in (0, 1))
    assert (low - 1e-9 <= steps).all() and (steps <= high + 1e-9).all()


@pytest.mark.parametrize(
    "first, second",
    [
        *((pattern, None) for pattern in PATTERNS),
        (move("n - 1", "min(n, 3)"), move("n - 1", "min(n, 90)")),
        (Group(2), Group(5)),
        (Group(90), Group(math.inf)),
        (Replace(LAWS[0]), Replace(LAWS[1])),
    ],
)
def test_costs_cover_the_norm_of_each_row(first, second):
    states = np.arange(SEEN)
    rows = (generator(first) - (0 if second is None else generator(second)))[:SEEN]
    tails = np.abs(np.cumsum(rows[:, ::-1], axis=1)[:, ::-1])
    tails[tails < 1e-11] = 0.0
    moment = Weights.geometric(1.2)
    for ratio, scale in (1.0, 3.0), (1.0, math.inf), (1.1, None):
        weights = Weights.geometric(ratio)
        if scale is None:
            truth = tails @ weights.values(SIZE - 1)
        else:
            truth = np.abs(rows) @ (1 + np.arange(SIZE) / scale)
        price = first.cost(second, HEAD + 1, weights, scale)
        far = price.far_slope(moment) * np.exp(moment.log_sum(states[HEAD + 1 :]))
        assert (np.r_[price.head, np.minimum(far, price.far_ceiling)] >= truth * (1 - 1e-9)).all()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_drift_line_and_the_flows_are_the_generators(pattern):
    matrix, states = generator(pattern), np.arange(SIZE)
    level, slope = pattern.drift_line(HEAD)
    assert (level + slope * states[:SEEN] >= (matrix @ states)[:SEEN] - 1e-9).all()
    law = np.random.default_rng(0).dirichlet(np.ones(HEAD))
    flows, expected = pattern.inflows(law), law @ pattern.dense(SIZE)[:HEAD]
    np.testing.assert_allclose(flows.into, expected[:HEAD], atol=1e-14)
    assert flows.lost >= expected[HEAD:].sum() - 1e-14
    assert flows.lost_mean >= expected[HEAD:] @ states[HEAD:] - 1e-12


@pytest.mark.parametrize(
    "jumps, said, message",
    [
        (lambda n: Jumps([n + 1], [2]), reach("1", "n", "n + 1"), "n = 1 weigh more"),
        (lambda n: Jumps([n + 1], [1]), reach("2", "n + 1", "n + 1"), "weigh less"),
        (lambda n: Jumps([n + 1 + n // 5], [1]), reach("1", "n", "n + 1"), "n = 5 land elsewhere"),
        (lambda n: Jumps([n + 2], [1]), reach("1", "n", "n + 2", "n + 1"), "higher mean"),
        (lambda n: Jumps([n - 1], [1]), reach("1", "0", "n"), "n = 0 leads to no state"),
        (lambda n: Jumps([n + 1], [-1]), reach("1", "n", "n + 1"), "0 or more"),
        (lambda n: Jumps([n + 1], [0.5], 0.5), reach("1", "n", None), "rest_mean"),
    ],
)
def test_a_pattern_that_contradicts_itself_is_refused(jumps, said, message):
    members = {"jumps": staticmethod(jumps), "reaches": lambda _: [said]}
    with pytest.raises(InputError, match=message):
        type("Wrong", (Pattern,), members)().outflow(HEAD)
