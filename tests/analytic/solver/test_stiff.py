"""Implicit steps and forgetting, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import poisson

from queuebounds import Custom, GuaranteeError, LimitError, Multiserver, Scenario
from queuebounds.analytic.limiting.regime import limiting_regime
from queuebounds.analytic.solver import forward
from queuebounds.analytic.solver.forward import evolve, solve_scenario
from queuebounds.analytic.solver.implicit import skyline
from queuebounds.models.arrays import difference


@pytest.fixture
def solvers(monkeypatch):
    """The integrators that have run."""
    found, solved = [], forward._solved
    monkeypatch.setattr(forward, "_solved", lambda x, run: found.append(x) or solved(x, run))
    return found


def waving(arrival, service, servers, period, horizon, speed=1):
    wave = f"{speed * arrival}*(1 + 0.6*sin(2*pi*t/{period}))"
    queue = Multiserver(arrival=wave, service=f"{speed}*{service}", servers=servers)
    return Scenario(queue, horizon=horizon)


def by_scipy(arrival, service, servers, period, times):
    downs = service * np.minimum(np.arange(200), servers)

    def slope(t, law):
        flows = arrival * (1 + 0.6 * np.sin(2 * np.pi * t / period)) * law[:-1] - (downs * law)[1:]
        return -np.diff(flows, prepend=0, append=0)

    options = {"rtol": 1e-12, "atol": 1e-15, "lband": 1, "uband": 1}
    return solve_ivp(slope, (0, times[-1]), np.eye(200)[0], "LSODA", times, **options).y.T


def misses(solution, laws):
    return np.abs(difference(solution.probabilities[: len(laws)], laws)).sum(axis=1)


@pytest.mark.parametrize(
    ("queue", "horizon", "compared"),
    [((100, 10, 20, 86400), 86400, 101), ((6, 1 / 3, 35, 1440), 43200, 12)],
)
def test_long_days_solve_at_the_default_tolerance_whatever_the_speed(
    queue, horizon, compared, solvers
):
    solution = solve_scenario(waving(*queue, horizon))
    assert misses(solution, by_scipy(*queue, solution.times[:compared])).max() < 1e-10
    faster = solve_scenario(waving(*queue, horizon, 100))
    for each in (solution, faster):
        assert each.l1_error.max() <= 1e-8 and each.mean_error.max() < 1e-3
    assert solvers[1].state.work < 1.5 * solvers[0].state.work < 1e8


def wave_mean(level, service, turn, times):
    """Of unlimited servers from empty, with the arrival rate level * service * (2 + sin)."""
    wave = service * np.sin(turn * times) - turn * (np.cos(turn * times) - np.exp(-service * times))
    return level * (service * wave / (service**2 + turn**2) - 2 * np.expm1(-service * times))


@pytest.mark.parametrize("service", [1, 10**3, 10**6])
def test_times_that_are_only_floats_do_not_spoil_fast_rates(service):
    queue = Multiserver(arrival=f"{7 * service}*(2 + sin(t/9000))", service=service, servers="inf")
    solution = solve_scenario(Scenario(queue, horizon=50_000.1, points=24))
    means = wave_mean(7, service, 1 / 9000, solution.times)
    assert (misses(solution, poisson.pmf(np.arange(99), means[:, None])) <= solution.l1_error).all()
    assert (np.abs(solution.mean - means) <= solution.mean_error).all()


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_one_step_passes_many_outputs(tolerance, solvers):
    queue = Multiserver(arrival="70*(2 + sin(t/900))", service=10, servers="inf")
    solution = solve_scenario(Scenario(queue, horizon=9000, points=4001, tolerance=tolerance))
    means = wave_mean(7, 10, 1 / 900, solution.times)
    laws = poisson.pmf(np.arange(99), means[:, None])
    assert (misses(solution, laws) <= solution.l1_error).all()
    assert (np.abs(solution.mean - means) <= solution.mean_error).all()
    assert solvers[0].leaper.pace.taken < 500


def test_outputs_may_lie_on_the_breaks_of_fast_steps():
    levels = [4000, 16000, 9000, 12000]
    arrival = {"steps": [[21600 * i, level] for i, level in enumerate(levels)], "period": 86400}
    queue = Multiserver(arrival=arrival, service=20000, servers=1)
    solution = solve_scenario(Scenario(queue, horizon=7 * 86400, points=29))
    loads = np.tile(levels, 7) / 20000
    assert (np.abs(solution.mean[1:] - loads / (1 - loads)) <= solution.mean_error[1:]).all()


def test_a_large_start_is_remembered_until_it_has_drained():
    queue = Multiserver(arrival=0, service=1000, servers=1)
    solution = solve_scenario(Scenario(queue, start=3000, times=[1, 2.9, 3.1, 50, 10**5]))
    left = np.maximum(3000 - np.arange(5000), 0)
    means = [poisson.pmf(np.arange(5000), 1000 * t) @ left for t in solution.times]
    assert solution.mean == pytest.approx(means, abs=1e-7)


def test_a_run_may_begin_late_and_from_part_of_a_law():
    queue = Multiserver(arrival="700*(2 + sin(t/90))", service=100, servers="inf")
    times, chain = np.array([5000.001, 5100, 9000]), queue.chain()
    law = poisson.pmf(np.arange(99), wave_mean(7, 100, 1 / 90, 5000.0)) / 4
    solution = evolve(chain, law, times, 1e-8, begin=5000.0)
    laws = poisson.pmf(np.arange(99), wave_mean(7, 100, 1 / 90, times)[:, None]) / 4
    assert (misses(solution, laws) <= solution.l1_error + 1e-14).all()


def branching(tolerance):
    """Births 2n and deaths n to t = 6, and Kendall's law there."""
    jumps = [{"to": "n + 1", "rate": "2*n"}, {"to": "n - 1", "rate": "n"}]
    solution = solve_scenario(
        Scenario(Custom(jumps=jumps), start=1, times=[6], tolerance=tolerance)
    )
    share = np.expm1(6) / (2 * np.exp(6) - 1)
    law = np.r_[share, (1 - share) * (1 - 2 * share) * (2 * share) ** np.arange(40_000)]
    return solution, misses(solution, law[None])[0]


def test_a_growing_population_takes_implicit_steps(solvers):
    solution, miss = branching(1e-8)
    assert miss <= solution.l1_error[0] and solvers[0].leaper.pace.taken > 10
    assert abs(solution.mean[0] - np.exp(6)) <= solution.mean_error[0] < 1e-4


def test_the_error_covers_steps_that_were_solved_wrongly(monkeypatch, solvers):
    monkeypatch.setattr(skyline, "DERIVATIVE", skyline.DERIVATIVE * (1 + 1e-5))
    solution, miss = branching(1e-2)
    assert 1e-6 < miss <= solution.l1_error[0] and solvers[0].leaper.pace.taken > 3


def test_a_chain_that_cannot_forget_is_solved_at_the_tolerance_that_its_refusal_names(solvers):
    scenario = Scenario(
        Multiserver(arrival=100, service=200, servers=1), horizon=1e5, until="n >= 24"
    )
    with pytest.raises(GuaranteeError, match="raise it to about") as refusal:
        solve_scenario(scenario)
    tolerance = float(str(refusal.value).split("about ")[1].split()[0])
    solution = solve_scenario(scenario.replace(tolerance=tolerance))
    # The wait for so rare a state is exponential, but for a start that lasts about 0.2.
    wait = sum(2 ** (n + 1) - 1 for n in range(24)) / 100
    assert solution.p_reached[-1] == pytest.approx(-np.expm1(-1e5 / wait), abs=2e-6)
    assert solvers[-1].state.work < 1e9


@pytest.mark.parametrize("service", [10, 1000])
def test_a_stiff_queue_has_its_limiting_regime_at_the_default_tolerance(service):
    arrival = f"{7 * service}*(2 + sin(2*pi*t/86400))"
    queue = Multiserver(arrival=arrival, service=service, servers="inf")
    regime = limiting_regime(Scenario(queue, horizon=86400, points=9))
    means = wave_mean(7, service, 2 * np.pi / 86400, regime.times + 86400)
    assert (np.abs(regime.mean - means) <= regime.mean_error).all() and regime.times[-1] == 86400


def test_a_square_is_not_forgotten_because_the_mean_is():
    """Here the mean dies out, but the mean square rises to 110."""
    queue = Custom(jumps=[{"to": "n + 1", "rate": "n"}, {"to": "0", "rate": 2}])
    with pytest.raises((GuaranteeError, LimitError), match="limit"):
        solve_scenario(Scenario(queue, start=10, times=[10_000], of="n^2"))


def test_a_square_has_a_small_error_where_the_tail_is_light():
    queue = Multiserver(arrival=1000, service=2000, servers=1)
    square = solve_scenario(Scenario(queue, times=[1e5], of="n^2")).described
    assert abs(square.mean[0] - 3) <= square.mean_error[0]


def test_a_pulse_within_the_rounding_of_a_late_time_counts():
    arrival = {"steps": [[0, 2e6], [2e-10, 0]], "period": 0.3}
    queue = Multiserver(arrival=arrival, service=1, servers=1, capacity=1)
    with pytest.raises(GuaranteeError, match="rounding"):
        solve_scenario(Scenario(queue, times=[3e7], tolerance=1e-5))


def test_births_and_deaths_that_both_vary_keep_the_mean_sharp():
    jumps = [("n + 1", "10"), ("n + 1", "8*n"), ("n - 1", "10*n")]
    queue = Custom(jumps=[{"to": to, "rate": f"{x}*(1 + 0.9*sin(t/10))"} for to, x in jumps])
    solution = solve_scenario(Scenario(queue, times=[60]))
    assert abs(solution.mean[0] - 5) <= solution.mean_error[0] < 1e-6


def test_events_closer_than_floats_can_tell_are_refused():
    queue = Multiserver(arrival={"steps": [[0, 1e11], [1e7, 5e11]]}, service=1e12, servers=1)
    with pytest.raises(LimitError, match="float"):
        solve_scenario(Scenario(queue, times=[1e7 + 1e-8, 1e8]))
