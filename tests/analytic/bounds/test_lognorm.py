"""The engine's parts, each against a plain dense computation or a closed form."""

import math

import numpy as np
import pytest
from bound_trials import FALLS, RISES
from scipy.integrate import quad, solve_ivp

from queuebounds.analytic.bounds.crossings import crossings
from queuebounds.analytic.bounds.damping import Damping, Response
from queuebounds.analytic.bounds.decay import Decay
from queuebounds.analytic.bounds.lognorm import Engine
from queuebounds.analytic.bounds.norm_search import tail_norms
from queuebounds.analytic.bounds.timeline import Course
from queuebounds.models.chain import Chain
from queuebounds.models.formulas.growth import increments
from queuebounds.models.formulas.parser import parse
from queuebounds.models.patterns import Group, Replace, move
from queuebounds.models.patterns.batches import as_batch
from queuebounds.models.patterns.weights import Weights
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.rounding import log_of

LATE = [("n - 1", "min(n, 90)"), ("n + 3", "min(1, max(0, 90 - n))"), ("n - 4", "max(0, n - 3)")]
LAWS = [as_batch(law) for law in ({"geometric": 0.5}, {"pmf": [0.2, 0, 0.8]})]
PATTERNS = [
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


def mm1(arrival="1 + sin(2*pi*t)", service=2):
    return Course.repeating(Multiserver(arrival=arrival, service=service, servers=1).chain())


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
    engine, states = Engine(mm1()), np.arange(SEEN)
    rows = (generator(first) - (0 if second is None else generator(second)))[:SEEN]
    tails = np.abs(np.cumsum(rows[:, ::-1], axis=1)[:, ::-1])
    tails[tails < 1e-11] = 0.0
    drift = engine.tail_norm(Weights.geometric(1.2)).drift
    for norm in (
        *map(engine.state_norm, (3.0, math.inf)),
        engine.tail_norm(Weights.geometric(1.1)),
    ):
        if norm.scale is None:
            truth = tails @ norm.weights.values(SIZE - 1)
        else:
            truth = np.abs(rows) @ (1 + np.arange(SIZE) / norm.scale)
        price = first.cost(second, HEAD + 1, norm.weights, norm.scale)
        far = price.far_slope(drift.weights) * np.exp(drift.weights.log_sum(states[HEAD + 1 :]))
        assert (np.r_[price.head, np.minimum(far, price.far_ceiling)] >= truth * (1 - 1e-9)).all()


@pytest.mark.parametrize("arrival", [0.5, 0.99, "0.9 * (1 + sin(t))"])
def test_the_rate_for_one_server_is_the_known_gap(arrival):
    mean = 0.9 if isinstance(arrival, str) else arrival
    best = max(norm.damping.mean for norm in tail_norms(Engine(mm1(arrival, 1))))
    gap = (1 - math.sqrt(mean)) ** 2
    assert 0.995 * gap < best <= gap


def test_fitted_weights_come_close_to_the_gap_where_geometric_ones_do_not():
    chain = Multiserver(arrival=980, service=1, servers=1000).chain()
    norms, gap = tail_norms(Engine(Course.repeating(chain))), (1000**0.5 - 980**0.5) ** 2
    assert max(norm.damping.mean for norm in norms if len(norm.weights.head) == 1) < 0.2 * gap
    assert 0.95 * gap < max(norm.damping.mean for norm in norms) <= gap


def test_a_response_lies_just_above_the_solution_of_its_equation():
    course = mm1(service="1 + cos(2*pi*t)")
    columns, (arrival, service) = np.array([[0.5, -2.0], [-1.0, -0.3]]), course.chain.rates

    def slope(t, m):
        return (columns @ [arrival(t), service(t)]).max() * m + arrival(t)

    times = np.linspace(0, 7.3, 30)
    truth = solve_ivp(slope, (0, 7.3), [3.0], t_eval=times, rtol=1e-10, atol=1e-12).y[0]
    response = Response(Damping.of(course, {0: columns}), log_of(course.peak({0: np.eye(2)[0]})))
    ratios = np.exp(response.at(math.log(3), times)) / truth
    assert ratios.min() > 1 - 1e-9 and ratios.max() < 1.05


def test_decay_gives_the_envelope_of_a_cosine_and_nothing_past_an_aperiodic_horizon():
    decay = Decay(mm1(service="2 + cos(2*pi*t)").timeline.pieces, np.array([0.0, 1.0]))
    factor, rate = decay.envelope()
    assert rate == pytest.approx(2) and 1 <= factor / math.exp(1 / math.pi) < 1 + 1e-6
    chain = Chain.of(
        {"x": (Multiserver(arrival="sqrt(t)", service=1, servers=1).arrival, Group(1))}
    )
    inside, outside = Decay(chain.pieces(3.0), np.array([2.0])).integral([2.0, 4.0])
    assert 0 <= quad(lambda t: 2 * t**0.5, 0, 2)[0] - inside < 1e-9 and outside == -math.inf
