"""The engine's parts, each against a plain dense computation or a closed form."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from queuebounds.analytic.bounds.damping import Damping, Response
from queuebounds.analytic.bounds.decay import Decay
from queuebounds.analytic.bounds.lognorm import Engine
from queuebounds.analytic.bounds.norm_search import tail_norms
from queuebounds.analytic.bounds.timeline import Course
from queuebounds.models.chain import Chain
from queuebounds.models.patterns import Group
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.rounding import log_of


def mm1(arrival="1 + sin(2*pi*t)", service=2):
    return Course.repeating(Multiserver(arrival=arrival, service=service, servers=1).chain())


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
    columns = np.array([[0.5, -2.0], [-1.0, -0.3]])
    arrival, service = (rate.scalar() for rate in course.chain.rates)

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
