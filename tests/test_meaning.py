"""A stated error covers the formula as it was written. Expected values are closed forms."""

import math

import mpmath
import pytest

import queuebounds as qb
from queuebounds.models.rates.forms import as_rate
from queuebounds.models.rates.pieces import piecewise
from queuebounds.sim.runs.replicate import Run, sample_paths


def counted(arrival, horizon, **run):
    queue = qb.Multiserver(arrival=arrival, service=0, servers="inf")
    return qb.Scenario(queue, horizon=horizon, points=2, **run)


def jumping(to, rate, weight=1, **run):
    queue = qb.Custom(jumps=[{"to": to, "rate": rate, "weight": weight}])
    return qb.Scenario(queue, horizon=1, points=2, **run)


def shrunk():
    """The mean of 90 after a Poisson number of steps from n to 7n // 10."""
    n, total = 90, 0.0
    for k in range(30):
        n, total = 7 * n // 10, total + n / math.e / math.factorial(k)
    return total


def three_steps():
    """From 0 at 1e12, from 1 at 1e12 exp(-28), from 2 at 1e12 exp(-56)."""
    with mpmath.workdps(60):
        rates = [10**12 * mpmath.exp(-28 * n) for n in range(3)]
        staying = (
            mpmath.exp(-own) * mpmath.fprod(r / (r - own) for r in rates[:k] if r != own)
            for k in (1, 2, 3)
            for own in rates[:k]
        )
        return float(3 - mpmath.fsum(staying))


PULSE = {"steps": [[0, 0], [9999.001, 1000], [9999.002, 0]]}
CASES = [
    (lambda: counted("if(2 > 1, 3, t)", 1), 3),
    (lambda: counted("1+(t-1)^floor(2+t/2)", 1), 4 / 3),
    (lambda: counted("1e9*(1-exp(-1e-9))", 1), 0.9999999995),
    (lambda: counted("1e9*(1-exp(-t/1e9))", 1), 0.5 - 1e-9 / 6),
    (lambda: counted("6e23/(6e23+6e23*t)", 1.6), math.log(2.6)),
    (lambda: counted("(1e-200*t) * (1e-200*t) * 1e200 * 1e200", 3), 9),
    (lambda: counted("if(t % 24 < 8, 0.5, 0.25)", 100), 34),
    (lambda: counted(PULSE, 10_000), 1),
    (lambda: counted({"steps": [[0, 0], [999.9, 1e6], [999.900001, 0]]}, 1e3, tolerance=1e-5), 1),
    (lambda: jumping("floor(0.7*n)", 1, start=90), shrunk()),
    (lambda: jumping("n-1", 1e9, "1-exp(-n/1e9)", start=1), math.exp(-0.9999999995)),
    (lambda: jumping("n+1000000", "1e-8*t*(1-t)", tolerance=1e-3), 0.01 / 6),
]


@pytest.mark.parametrize("scenario, mean", CASES)
def test_the_mean_is_within_its_stated_error(scenario, mean):
    scenario = scenario()
    last = qb.solve(scenario).table.iloc[-1]
    assert abs(last["mean"] - mean) <= last.mean_error < 100 * scenario.tolerance


SIMULATED = [
    *CASES[:-1],  # no path would meet the last one's jump
    (lambda: jumping("n+1", 1e12, "exp(-28*n)"), three_steps()),
    (lambda: jumping("n+1000", "10*t*(1-t)"), 10_000 / 6),
    (lambda: counted("1e18*(1-exp(-t/1e18))", 2), 2),
    (lambda: counted("1e15*(1-exp(-t/1e16))", 4), 0.8),
    (lambda: counted("0.001*exp(t)/(1+exp(t))", 1600), 1.6 - math.log(2) / 1000),
    (lambda: counted("floor(2*tanh(t)) * t/4e6", 2000), 0.5),
]


@pytest.mark.parametrize("engine, paths", [("compiled", 100_000), ("simpy", 300)])
@pytest.mark.parametrize("scenario, mean", SIMULATED)
def test_both_engines_find_the_mean(scenario, mean, engine, paths):
    states = sample_paths(scenario(), Run.of(engine, paths, workers=1))[:, -1]
    assert abs(states.mean() - mean) <= 4 * states.std() / math.sqrt(paths)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_both_engines_step_from_90_to_63(engine):
    states = sample_paths(jumping("floor(0.7*n)", 1, start=90), Run.of(engine, 50, workers=1))
    assert sorted(set(states[:, -1]))[-3:] == [44, 63, 90]


def test_a_weight_is_kept_however_small_beside_its_neighbour():
    last = qb.solve(jumping("n+1", 1e12, "exp(-28*n)")).table.iloc[-1]
    assert abs(last["mean"] - three_steps()) <= 3 * last.l1_error < 1e-9


def test_a_long_pmf_is_within_its_stated_error():
    queue = qb.Skipping(arrival=1, service=0, batch={"pmf": [1e-5] * 100_000})
    last = qb.solve(qb.Scenario(queue, horizon=1, points=2, tolerance=1e-11)).table.iloc[-1]
    mean = math.fsum(-math.expm1(-k / 100_000) for k in range(1, 100_001))
    assert abs(last["mean"] - mean) <= last.mean_error
    assert abs(last.p0 - math.exp(-1)) <= last.l1_error


def hill(t):
    return t**6 / (43200**6 + t**6) / 100


@pytest.mark.parametrize(
    "text, end, integral",
    [
        ("100*exp(0.3*t)/(99+exp(0.3*t))", 365, 36500 - math.log(100) / 0.003),
        ("exp(t)/(1+exp(t))", 70, 70 - math.log(2)),
        ("2^t/(1+2^t)", 1e6, 1e6 - 1),
        ("exp(t)/(1+exp(t))^2", 5000, 0.5),
        ("log(1+exp(t-5))", 200, 195**2 / 2 + math.pi**2 / 6 + mpmath.polylog(2, -math.exp(-5))),
        ("log(1+exp(t))", 1e5, 1e10 / 2 + math.pi**2 / 12),
        ("0.01*t^6/(43200^6+t^6)", 86400, mpmath.quad(hill, [0, 43200, 86400])),
        ("1/(1+(50/t)^2)", 1000, 1000 - 50 * math.atan(20)),
        ("(t/5)^200/(1+(t/5)^200)", 1000, 1000 - 5 * (math.pi / 200) / math.sin(math.pi / 200)),
        ("floor(3+2*sin(t))", 10, 10 + 35 * math.pi / 6),
        ("floor(1.3+0.7*sin(t))", math.tau, math.pi + 2 * math.asin(3 / 7)),
        ("floor(2+2*sin(t)*cos(t))", math.pi, 1.5 * math.pi),
        ("floor(10*min(t, 0.7))", 10, 2.1 + 7 * 9.3),
        ("floor(max(0.3, min(t, 0.7)) / 0.1)", 1, 1.2 + 1.5 + 2.1),
        ("max(t - 0.7, 0.17) > 0.17", 10, 9.13),
        ("floor(2*tanh(t))", 3000, 3000 - math.atanh(0.5)),
    ],
)
def test_ordinary_curves_take_few_cells_over_any_horizon(text, end, integral):
    pieces = piecewise([as_rate(text)], end)
    [[value]], [[error]] = pieces.integral(end)
    assert abs(value - integral) <= error + 1e-15 * integral < 1e-10 * integral
    assert len(pieces.edges) < 1000


def test_a_formula_that_stays_at_a_tie_is_refused_with_the_cause():
    with pytest.raises(qb.LimitError, match="stays at a tie"):
        qb.solve(counted("floor(sin(t)^2 + cos(t)^2)", 1))


def test_a_wait_of_exactly_the_target_time_counts_as_answered():
    servers = {"steps": [[0, 0], [0.4, 50], [0.5, 0], [0.8, 50]]}
    scenario = qb.Scenario(
        qb.Multiserver(arrival=1, service=1, servers=servers), times=[0.3, 0.7, 1]
    )
    assert list(qb.measures(scenario, within=0.1).table.service_level[:2]) == pytest.approx([1, 1])
