import math

import numpy as np
import pytest
from scipy import linalg, optimize
from small_queues import WAVE, custom, scenario

from queuebounds.analytic.limiting.floquet import asymptotic_rate
from support import reference_laws


@pytest.mark.parametrize(
    "queue, rate",
    [
        ({"arrival": 0.5, "service": 1, "servers": 1}, (1 - 0.5**0.5) ** 2),
        ({"arrival": WAVE, "service": 2, "servers": 1}, (2**0.5 - 1) ** 2),
        ({"arrival": "30 + 20*sin(t)", "service": "0.5 + 0.3*cos(t)", "servers": "inf"}, 0.5),
        ({"arrival": WAVE, "service": "2 + cos(2*pi*t)", "servers": 1, "capacity": 1}, 3),
        ({"kind": "skipping", "arrival": WAVE, "service": 2, "batch": {"geometric": 0.5}}, 2),
    ],
)
def test_the_floquet_estimate_meets_closed_forms(queue, rate):
    assert asymptotic_rate(scenario(**queue)) == pytest.approx(rate, rel=0.005)


def test_the_floquet_estimate_is_the_second_multiplier_of_a_finite_chain():
    case = scenario(arrival=f"3 * ({WAVE})", service="1 + cos(2*pi*t)", servers=2, capacity=6)
    matrix = np.array([reference_laws(case.chain, state, [1.0], 7)[0] for state in range(7)])
    second = np.sort(np.abs(linalg.eigvals(matrix)))[-2]
    assert asymptotic_rate(case) == pytest.approx(-math.log(second), rel=1e-3)


def test_an_unstable_or_aperiodic_queue_has_no_floquet_estimate():
    assert asymptotic_rate(scenario(arrival=2, service=1, servers=1)) is None
    assert asymptotic_rate(scenario(arrival="t", service=1, servers="inf")) is None


@pytest.mark.parametrize(
    "case, jumps",
    [
        (
            custom(("n + 1", "2 + sin(2*pi*t)"), ("n - 2", "4 - cos(2*pi*t)", "n >= 2")),
            {1: 2, -2: 4},
        ),
        (custom(("n + 1", 1), ("n - 3", 1, "n >= 3")), {1: 1, -3: 1}),
        (
            scenario("group-service", arrival=1, service=2, servers=3),
            {1: 1, -1: 2, -2: 1, -3: 2 / 3},
        ),
        (scenario(arrival=0.99, service=1, servers=1), {1: 0.99, -1: 1}),
    ],
    ids=["service in pairs", "in threes", "in groups", "heavy traffic"],
)
def test_a_random_walk_forgets_at_its_chernoff_rate(case, jumps):
    def growth(step):
        return sum(rate * math.expm1(step * jump) for jump, rate in jumps.items())

    best = optimize.minimize_scalar(growth, bounds=(0, 3), options={"xatol": 1e-9})
    assert asymptotic_rate(case) == pytest.approx(-best.fun, rel=0.005)


def test_a_queue_that_only_catastrophes_hold_down_forgets_at_their_rate():
    """Its truncations have the exponent 1 + (sqrt(3) - 1)^2."""
    case = scenario("catastrophe", arrival=3, service=1, servers=1, catastrophe=1)
    assert asymptotic_rate(case) == pytest.approx(1)


@pytest.mark.parametrize(
    "batch, truth",
    [({"geometric": 0.8}, 1 + 4 * (1 - 0.8) - (1 / 0.8 - 1)), ({"fixed": 6}, 1 + (2 - 1) ** 2)],
)
def test_a_mode_that_rounding_made_is_not_reported(batch, truth):
    """Catastrophes add their rate to that of the walk, whose tail a geometric batch lengthens."""
    keys = {"arrival": 1, "service": 4, "servers": 1, "catastrophe": 1, "bulk": 1}
    rate = asymptotic_rate(scenario("catastrophe", batch=batch, **keys))
    assert rate is None or rate == pytest.approx(truth, rel=0.02)
