import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from queuebounds.analytic.solver.forward import evolve, solve_scenario
from queuebounds.analytic.solver.operators import exponentials
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import GuaranteeError, LimitError
from queuebounds.models.queues.catastrophe import Catastrophe
from queuebounds.models.queues.custom import Custom
from queuebounds.models.queues.group_service import GroupService
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.queues.skipping import Skipping
from queuebounds.models.scenarios.scenario import Scenario
from support import reference_laws, shared

PAPERS = [*(f"catastrophe-{k}" for k in range(1, 9)), "skipping-1", "group-service", "ordinary"]


def l1_gap(solution, laws):
    width = solution.probabilities.shape[1]
    return np.abs(laws[:, :width] - solution.probabilities).sum(axis=1) + laws[:, width:].sum(
        axis=1
    )


@pytest.mark.parametrize("name", PAPERS)
def test_the_papers_examples_match_the_reference_table(name):
    rows = pd.read_csv(shared("reference/papers.csv")).query("example == @name")
    table = solve_scenario(load(name).replace(times=list(rows.t))).table()
    large = name in PAPERS[4:8]
    for column in ("p0", "mean"):
        expected = pytest.approx(list(rows[column]), rel=1e-6 * large, abs=1e-8)
        assert list(table[column]) == expected
    assert table.l1_error.max() <= 1e-8


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(("scale", "horizon"), [(1, 60), (300, 9)])
def test_unlimited_servers_are_poisson_within_the_stated_errors(tolerance, scale, horizon):
    queue = Multiserver(arrival=f"{scale}*(1 + sin(3*t))", service=1, servers=math.inf)
    scenario = Scenario(queue, horizon=horizon, points=38, tolerance=tolerance)
    solution, t = solve_scenario(scenario), scenario.times
    mean = scale * (1 - np.exp(-t) + (np.sin(3 * t) - 3 * np.cos(3 * t) + 3 * np.exp(-t)) / 10)
    laws = stats.poisson.pmf(np.arange(4 * scale + 60), mean[:, None])
    assert (l1_gap(solution, laws) <= solution.l1_error + 1e-15).all()
    assert (np.abs(solution.mean - mean) <= solution.mean_error + 1e-13).all()
    assert solution.l1_error.max() <= tolerance


@pytest.mark.parametrize("tolerance", [1e-2, 1e-10])
def test_one_server_without_waiting_room(tolerance):
    queue = Multiserver(arrival="2*t", service="3*t", servers=1, capacity=1)
    solution = solve_scenario(Scenario(queue, horizon=3, tolerance=tolerance))
    busy = -0.4 * np.expm1(-2.5 * solution.times**2)
    assert (l1_gap(solution, np.c_[1 - busy, busy]) <= solution.l1_error).all()
    assert (np.abs(solution.mean - busy) <= solution.mean_error).all()


def test_the_window_of_states_follows_a_count_far_from_zero():
    queue = Multiserver(arrival=20_000, service=0, servers=1)
    solution = solve_scenario(Scenario(queue, times=[5], start=7))
    laws = stats.poisson.pmf(np.arange(110_000) - 7, 1e5)[None]
    assert l1_gap(solution, laws) <= solution.l1_error
    assert solution.sd[0] == pytest.approx(math.sqrt(1e5), rel=1e-6)


@pytest.mark.parametrize("size", [300, 10_000, 4_000_000])
def test_exponentials_sum_to_the_reciprocal(size):
    weight, z, _ = exponentials(size, size)
    k = np.unique(np.geomspace(1, size, 300).round())
    gap = np.abs(z ** k[:, None] @ weight * k - 1)
    assert (gap <= 2.3e-16 * (20 + k)).all()


@pytest.mark.parametrize("servers", [280, math.inf])
def test_large_groups_agree_with_the_dense_matrix(servers):
    queue = GroupService(arrival="5 + sin(t)", service=1, servers=servers)
    scenario = Scenario(queue, times=[0.1, 1], start=400)
    solution = solve_scenario(scenario)
    laws = reference_laws(scenario.chain, 400, scenario.times, 450)
    assert (l1_gap(solution, laws) <= solution.l1_error + 1e-11).all()


@pytest.mark.parametrize(("s", "tolerance"), [(1.8, 1e-2), (2.5, 1e-4), (4, 1e-8)])
def test_zeta_batches_without_service_give_the_running_maximum(s, tolerance):
    queue = Skipping(arrival=1, service=0, batch={"zeta": s})
    solution = solve_scenario(Scenario(queue, times=[2], tolerance=tolerance))
    at_most = np.exp(-2 * stats.zipf.sf(np.arange(solution.probabilities.shape[1]), s))
    gap = np.abs(np.diff(at_most, prepend=0) - solution.probabilities[0]).sum() + 1 - at_most[-1]
    assert gap <= solution.l1_error[0] <= tolerance
    assert np.isinf(solution.mean_error[0]) == (s <= 2)
    assert np.isinf(solution.sd[0]) == (s <= 3)


def test_many_tiny_flows_into_a_full_state_are_not_lost_to_rounding():
    size, rate = 2**16, 2.0**-39
    to_parity = {"to": "n - 2*floor(n/2)", "rate": rate}
    fast = {"to": "n - 1", "rate": 1, "weight": "max(0, 1 - abs(n - 2))"}  # from an empty state
    law = np.r_[0.5, 0, 0, 0, np.full(size, 0.5 / size)]
    solution = evolve(Custom(jumps=[to_parity, fast]).chain(size + 3), law, [10], 1e-11)
    moved = -0.25 * math.expm1(-10 * rate)
    truth = np.r_[0.5 + moved, moved, 0, 0, law[4:] * math.exp(-10 * rate)]
    assert l1_gap(solution, truth[None]) <= solution.l1_error


def test_a_run_may_begin_later_and_from_a_signed_vector():
    chain = load("skipping-1").chain
    laws = [reference_laws(chain, start, [0.3, 2.6], 60) for start in (0, 5)]
    difference = laws[1] - laws[0]
    solution = evolve(chain, difference[0], [2.6], 1e-9, begin=0.3)
    assert l1_gap(solution, difference[1:]) <= solution.l1_error + 1e-11


@pytest.mark.parametrize("time", [1e3, 1e6, 1e9])
def test_the_error_covers_the_phase_after_very_many_periods(time):
    queue = Catastrophe(arrival="1 + sin(t)", service=0, servers=1, catastrophe=1)
    solution = solve_scenario(Scenario(queue, times=[time], tolerance=1e-8 + 1e-13 * time))
    mean = 1 + (math.sin(time) - math.cos(time)) / 2
    assert abs(solution.mean[0] - mean) <= solution.mean_error[0]


def test_a_python_rate_is_marked_as_an_estimate():
    queue = Multiserver(arrival=lambda t: 2 * t, service=0, servers=1)
    solution = solve_scenario(Scenario(queue, times=[3]))
    assert not solution.guaranteed
    assert solution.mean[0] == pytest.approx(9, abs=1e-8)


def test_an_explosive_chain_is_refused():
    queue = Custom(jumps=[{"to": "n + 1", "rate": 1, "weight": "(n + 1)^2"}])
    with pytest.raises(GuaranteeError, match="explosive"):
        solve_scenario(Scenario(queue, horizon=5))


def test_quadratic_deaths_keep_the_mean_error_small():
    births = {"to": "n + 1", "rate": 2, "weight": "n"}
    queue = Custom(jumps=[births, {"to": "n - 1", "rate": 0.05, "weight": "n^2"}])
    assert solve_scenario(Scenario(queue, horizon=100, start=5)).mean_error.max() < 1e-5


@pytest.mark.parametrize(
    ("queue", "run", "error"),
    [
        (Multiserver(arrival=1, service=2, servers=1), {"tolerance": 1e-16}, GuaranteeError),
        (Multiserver(arrival=2, service=1, servers=1), {"horizon": 1e12}, LimitError),
        (Multiserver(arrival="1 + sin(1e12*t)", service=2, servers=1), {}, LimitError),
        (Multiserver(arrival=1e12, service=1, servers=1), {}, LimitError),
        (Skipping(arrival=1, service=1, batch={"zeta": 1.1}), {}, GuaranteeError),
    ],
)
def test_what_is_out_of_reach_is_refused_naming_the_limit(queue, run, error):
    with pytest.raises(error, match="limit"):
        solve_scenario(Scenario(queue, **{"horizon": 10} | run))
