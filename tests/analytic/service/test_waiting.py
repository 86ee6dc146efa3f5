"""Waiting measures against Erlang's formulas, a forward equation of one customer, and records."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from queuebounds.analytic.service.days import Blend
from queuebounds.analytic.service.desk import Desk, service_at, service_over
from queuebounds.analytic.service.erlang import erlang_a, erlang_c
from queuebounds.analytic.service.outlook import Outlook
from queuebounds.analytic.service.quadrature import integrate
from queuebounds.analytic.service.waiting import Found, waits
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records

CHANGING = {
    "arrival": "3 + 3*sin(2*pi*t)",
    "service": "1.5 - 1.5*sin(5*t)",
    "servers": {"steps": [[0, 3], [0.6, 0], [0.9, 1]], "period": 1.3},
    "abandonment": "t/2",
    "capacity": 6,
}


def at_the_end(within, horizon=200, **queue):
    scenario = Scenario(Multiserver(**queue), times=[horizon])
    laws = solve_scenario(scenario).probabilities
    measures, *_ = service_at(Desk.of(scenario, within), scenario.times, Blend(laws, laws))
    return {name: values[0] for name, values in measures.items()}


def erlang_b(load, servers):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def test_constant_rates_reach_erlang_b():
    found = at_the_end(0.5, arrival=8, service=2, servers=5, capacity=5)
    loss = erlang_b(4, 5)
    expected = {"p_blocked": loss, "service_level": 1 - loss, "p_wait": 0, "mean_wait": 0}
    assert found == pytest.approx(expected | {"p_abandon": 0}, abs=1e-8)


def test_constant_rates_reach_erlang_c():
    loss = erlang_b(4, 6)
    delay = 6 * loss / (6 - 4 * (1 - loss))
    expected = {"p_wait": delay, "service_level": 1 - delay / math.e, "mean_wait": delay / 4}
    expected |= {"p_abandon": 0, "p_blocked": 0}
    assert at_the_end(0.25, arrival=8, service=2, servers=6) == pytest.approx(expected, abs=1e-8)
    assert erlang_c(8, 2, 6, 0.25) == pytest.approx(expected, abs=1e-12)
    assert erlang_c(8, 2, 4, 0.25) is None


@pytest.mark.parametrize("servers", [3, 6])
def test_constant_rates_reach_erlang_a(servers):
    """Baccelli and Hebuterne (1981) give the density of the wait of one who never abandons."""

    def integral(weight, end=np.inf):
        def density(x):
            return 8 * math.exp(8 * (1 - math.exp(-0.7 * x)) / 0.7 - 2 * servers * x)

        return quad(lambda x: weight(x) * density(x), 0, end, epsabs=1e-13)[0]

    free = 1 / erlang_b(4, servers - 1)
    total = free + integral(lambda x: 1)
    gone = integral(lambda x: 1 - math.exp(-0.7 * x)) / total
    expected = {
        "p_wait": 1 - free / total,
        "service_level": (free + integral(lambda x: math.exp(-0.7 * x), 0.25)) / total,
        "mean_wait": gone / 0.7,
        "p_abandon": gone,
        "p_blocked": 0,
    }
    found = at_the_end(0.25, arrival=8, service=2, servers=servers, abandonment=0.7)
    assert found == pytest.approx(expected, abs=1e-8)
    assert erlang_a(8, 2, 0.7, servers, 0.25) == pytest.approx(expected, abs=1e-10)


def followed_forwards(queue, time, ahead, within, end):
    """(answered in time, abandoned, waited), from the law of the number still ahead."""
    states, totals = np.arange(ahead + 1), np.zeros(3)
    law, answered = np.eye(ahead + 1)[ahead], None
    edges = np.unique(np.r_[time, time + within, end, queue.servers.breaks(end)])
    edges = edges[edges >= time]
    service, abandonment = queue.service.scalar(), queue.abandonment.scalar()
    for left, right in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        servers = queue.servers((left + right) / 2)
        totals[0] += law[states < servers].sum()
        law = np.where(states < servers, 0, law)
        answered = totals[0] if left == time + within else answered

        def slope(t, y, servers=servers):
            p, patience = y[:-3], abandonment(t)
            down = p * (servers * service(t) + np.maximum(states - servers, 0) * patience)
            entering = np.r_[down[1:], 0]
            change = np.where(states < servers, 0, entering) - down - patience * p
            return np.r_[change, entering[states < servers].sum(), patience * p.sum(), p.sum()]

        y = solve_ivp(slope, (left, right), np.r_[law, totals], "DOP853", rtol=1e-12, atol=1e-14).y
        law, totals = y[:-3, -1], y[-3:, -1]
    return answered, *totals[1:]


@pytest.mark.parametrize("horizon", [3.0, 30.0])
def test_waits_follow_changes_during_the_wait_and_past_the_horizon(horizon):
    queue = Multiserver(**CHANGING)
    arrivals = [(0.0, 5), (0.55, 3), (0.7, 0), (1.25, 2), (1.4, 1), (3.0, 5)]
    times = np.array([time for time, _ in arrivals])
    found = [Found(ahead, np.ones(1)) for _, ahead in arrivals]
    fate = waits(Outlook.of(queue, horizon), times, found, 0.37)
    expected = np.array([followed_forwards(queue, *arrival, 0.37, 12.0) for arrival in arrivals])
    assert 0 < fate.error < 1e-8
    assert np.abs([fate.answered, fate.abandoned] - expected.T[:2]).max() < fate.error
    assert fate.waited == pytest.approx(expected[:, 2], abs=1e-9)


def test_a_python_rate_is_held_at_the_horizon():
    def service(t):
        assert t <= 2
        return 1 + t

    outlook = Outlook.of(Multiserver(arrival=1, service=service, servers=2), 2.0)
    fate = waits(outlook, np.array([2.0]), [Found(4, np.ones(1))], 1.0)
    assert outlook.assumed_from == 2
    assert fate.waited[0] == pytest.approx(3 / 6)
    assert fate.answered[0] == pytest.approx(1 - math.exp(-6) * (1 + 6 + 18))


@pytest.mark.parametrize(
    "queue",
    [
        {"service": 1, "servers": {"steps": [[0, 1], [50, 0]]}},
        {
            "service": {"steps": [[0, 1], [50, 0]]},
            "servers": {"steps": [[0, 1], [52, 0]], "period": 53},
        },
    ],
)
def test_the_mean_wait_is_infinite_for_those_who_may_never_be_answered(queue):
    outlook = Outlook.of(Multiserver(arrival=1, **queue), 50.0)
    fate = waits(outlook, np.array([0.0, 49.0]), [Found(2, np.ones(1))] * 2, None)
    assert fate.waited.tolist() == [pytest.approx(2), math.inf]


def test_interval_totals_match_the_simpy_records():
    scenario, paths = Scenario(Multiserver(**CHANGING), start=2, horizon=3), 2000
    sums = service_over(Desk.of(scenario, 0.3), 2, np.arange(4.0)).sums
    calls = customer_records(scenario.replace(horizon=8), replications=paths, seed=0)
    calls = calls[(calls.arrival > 0) & (calls.arrival < 3)]
    wait = calls.service_start.fillna(calls.exit) - calls.arrival
    scores = {
        "arrivals": np.ones(len(calls)),
        "delayed": wait > 0,
        "blocked": calls.reason == "lost",
        "answered": calls.service_start - calls.arrival <= 0.3,
        "abandoned": calls.service_start.isna() & (calls.reason == "abandoned"),
        "waited": wait,
    }
    cell = 3 * calls.replication + calls.arrival.astype(int)
    for name, score in scores.items():
        totals = np.bincount(cell, score, 3 * paths).reshape(paths, 3)
        assert (np.abs(totals.mean(0) - sums[name]) < 4 * totals.std(0) / paths**0.5).all(), name


def test_the_quadrature_finds_a_quick_change_after_a_cut():
    def integrand(t):
        return np.column_stack([np.where(t < 1, 0, np.exp(-500 * np.abs(t - 1))), np.cos(t)])

    found = integrate(integrand, np.array([0, 2.0, 30.0]), np.array([1.0]))
    expected = [[1 / 500, math.sin(2)], [0, math.sin(30) - math.sin(2)]]
    assert found == pytest.approx(np.array(expected), rel=1e-6, abs=1e-12)
