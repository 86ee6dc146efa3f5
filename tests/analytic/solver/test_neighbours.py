"""The single pass, at each place of the window's ends within a vector."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import binom, poisson

from queuebounds import Custom, Scenario
from queuebounds.analytic.solver.forward import solve_scenario


@pytest.mark.parametrize("start", range(296, 305))
def test_a_sliding_window_keeps_the_law_of_unlimited_servers(start):
    jumps = [
        {"to": "n + 1", "rate": "200 + 100*cos(t)"},
        *({"to": "n - 1", "rate": rate, "weight": "n"} for rate in (0.25, 0.5, 0.25)),
    ]
    found = solve_scenario(Scenario(Custom(jumps=jumps), start=start, horizon=2, points=5))
    states = np.arange(600)
    for t, law, error in zip(
        found.times[1:], found.probabilities[1:], found.l1_error[1:], strict=True
    ):
        arrived = 200 - 250 * np.exp(-t) + 50 * (np.cos(t) + np.sin(t))
        truth = np.convolve(binom.pmf(states, start, np.exp(-t)), poisson.pmf(states, arrived))
        assert np.abs(law - truth[: len(law)]).sum() + truth[len(law) :].sum() <= error <= 1e-8


@pytest.mark.parametrize("top", [1, 6, 7, 8, 63, 64])
@pytest.mark.parametrize("target", [0, 1])
def test_a_collapse_beside_a_rise_and_a_fall_agrees_with_scipy(top, target):
    jumps = [
        {"to": "n + 1", "rate": "40 + 30*sin(9*t)", "weight": f"max(min({top} - n, 1), 0)"},
        {"to": "n - 1", "rate": "2 + cos(t)", "weight": "min(n, 3)"},
        {"to": str(target), "rate": "exp(-t)", "weight": "n / 20"},
    ]
    found = solve_scenario(Scenario(Custom(jumps=jumps), horizon=2, points=3))
    n = np.arange(top + 1)

    def slope(t, p):
        up, down = (40 + 30 * np.sin(9 * t)) * (n < top) * p, (2 + np.cos(t)) * n.clip(0, 3) * p
        gone = np.exp(-t) * n / 20 * p
        return np.roll(up, 1) + np.roll(down, -1) - up - down - gone + (n == target) * gone.sum()

    truth = solve_ivp(slope, (0, 2), 1.0 * (n == 0), "DOP853", [1, 2], rtol=1e-13, atol=1e-15).y.T
    assert (np.abs(found.probabilities[1:] - truth).sum(axis=1) <= found.l1_error[1:]).all()
