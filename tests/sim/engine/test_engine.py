"""The compiled engine has the chain's exact law."""

import math

import numpy as np
import pytest
from goodness import LEVEL, chi_square, fits, poisson_laws
from scipy import special, stats

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError, LimitError
from queuebounds.models.queues.catastrophe import Catastrophe
from queuebounds.models.queues.custom import Custom
from queuebounds.models.queues.group_service import GroupService
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.queues.skipping import Skipping
from queuebounds.models.rates.forms import Function
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.engine import driver as engine
from queuebounds.sim.runs.replicate import Run, sample_paths, tally
from queuebounds.sim.runs.work import expected_events
from support import reference_laws

WAVE, TROUGH = "1 + sin(2*pi*t)", "1 - sin(2*pi*t)"
SHIFTS = {"steps": [[0, 2], [0.4, 0], [0.9, 5]], "period": 1.3}


def unlimited(arrival, service, **run):
    return Scenario(Multiserver(arrival=arrival, service=service, servers=math.inf), **run)


def custom(*jumps):
    return Custom(jumps=[dict(zip(("to", "rate", "weight"), j, strict=False)) for j in jumps])


QUEUES = {
    "fast rates": Multiserver(arrival="3 + 3*sin(40*t)", service="2 + 2*cos(23*t)", servers=2),
    "shifts": Multiserver(
        arrival="6*abs(sin(3*t))", service=2, servers=SHIFTS, abandonment="t/2", capacity=7
    ),
    "catastrophes": Catastrophe(
        arrival=f"9*({WAVE})",
        service=TROUGH,
        servers=3,
        catastrophe="2 + cos(2*pi*t)",
        bulk=f"2*({WAVE})",
        batch={"geometric": 0.6},
    ),
    "skipping": Skipping(arrival=f"2*({WAVE})", service="3*t", batch={"geometric": 0.7}),
    "gapped batches": Skipping(
        arrival=3, service=f"2*({TROUGH})", batch={"pmf": [0.2, 0, 0.3, 0, 0, 0, 0, 0.1, 0, 0.4]}
    ),
    "fixed batches": Skipping(arrival=WAVE, service=4, batch={"fixed": 9}),
    "groups": GroupService(arrival=f"5*({WAVE})", service=TROUGH, servers=SHIFTS),
    "any group": GroupService(arrival=12, service=f"({WAVE})/2", servers=math.inf),
    "1e12 servers": GroupService(arrival=12, service=1, servers=10**12),
    "seven terms": custom(
        ("n + 1", WAVE),
        ("n - 1", TROUGH, "sqrt(n)"),
        ("n + 3", "t", "1/(1 + n)"),
        ("floor(n/2)", 0.5),
        ("2*n", "exp(-t)", "exp(-n^2/9)"),
        ("0", "1 + cos(9*t)", "abs(sin(n))/2"),
        ("max(n - 4, 0)", {"steps": [[0, 0], [1, 2]]}, "log(1 + n) * cos(n)^2"),
    ),
    "rounded weight": custom(("n + 1", 9, "0.7 - 0.1*n"), ("n - 1", WAVE, "n")),
    "function": Multiserver(arrival=lambda t: 4 * math.sin(5 * t) ** 2, service=1, servers=1),
}


@pytest.mark.parametrize("name", QUEUES)
def test_the_law_is_that_of_the_forward_equations(name):
    scenario = Scenario(QUEUES[name], start=3, times=[0, 0.07, 0.4, 1.1, 2.35])
    laws = reference_laws(scenario.chain, 3, scenario.times, 110)
    assert fits(tally(scenario, Run.of(replications=600_000, seed=1)), laws)


def test_an_error_of_three_in_a_thousand_would_show():
    counts = tally(unlimited(10, 1, times=[2]), Run.of(replications=600_000, seed=1))
    mean = 10 * (1 - math.exp(-2))
    assert fits(counts, poisson_laws([mean], 50))
    assert not fits(counts, poisson_laws([1.003 * mean], 50))


def step_rate(*steps, **period):
    return {"steps": list(steps), **period}


@pytest.mark.parametrize(
    ("arrival", "service", "times", "means"),
    [
        (step_rate((0, 0.001), (60, 1)), 0, [60, 120], [0.06, 60.06]),
        ("t", 1, [2], [1.135335]),
        (step_rate((0, 3), (1, 2), (2, 0), period=10), 0, [2, 9, 11], [5, 5, 8]),
        ("abs(sin(t))", 0, [math.pi], [2]),
        (0, 1, [5], [0]),
        (step_rate((0, 0), (1, 20), (1.05, 0)), 1, [2], [0.377232]),
        ("1e7 * exp(-((t - 3.3)/1e-7)^2)", 0, [3, 10], [0, math.sqrt(math.pi)]),
        (step_rate((0, 0), (5, 2**39), (5 + 2**-37, 0)), 0, [1e6], [4]),
        ("1 + sin(1e6*t)", 0, [3], [3]),
        ("1e-9 * (1 + sin(t))", 0, [2e9], [2]),
        ("floor(t)", 0, [2.5], [2]),
        (Function(lambda t: 7.0 * (t > 0.3), jumps=[0.3]), 0, [1], [4.9]),
    ],
)
def test_unlimited_servers_hold_a_poisson_number(arrival, service, times, means):
    counts = tally(unlimited(arrival, service, times=times), Run.of(replications=200_000, seed=2))
    assert fits(counts, poisson_laws(means, 130))


def test_arrivals_in_separate_intervals_are_independent():
    paths = sample_paths(unlimited(f"4*({WAVE})", 0, times=[0.5, 1]), Run.of(replications=400_000))
    early, late = np.minimum(paths[:, 0], 7), np.minimum(paths[:, 1] - paths[:, 0], 3)
    table = np.bincount(4 * early + late).reshape(8, 4)
    assert stats.chi2_contingency(table).pvalue > LEVEL


def test_nobody_is_served_in_a_shift_without_servers():
    queue = Multiserver(arrival=0, service=0.2, servers={"steps": [[0, 2], [10, 0], [30, 1]]})
    paths = sample_paths(Scenario(queue, start=50, times=[10, 30, 40]), Run.of(replications=50_000))
    assert (paths[:, 0] == paths[:, 1]).all()
    served = np.bincount(paths[:, 1] - paths[:, 2], minlength=31)
    assert chi_square(served, poisson_laws([2], 30)[0]) > LEVEL


@pytest.mark.parametrize("servers", [999, 10**12])
def test_very_many_servers_give_the_paths_of_unlimited_ones(servers):
    many = Scenario(Multiserver(arrival=WAVE, service=1, servers=servers), horizon=5)
    expected = sample_paths(unlimited(WAVE, 1, horizon=5), Run.of(replications=500))
    assert np.array_equal(sample_paths(many, Run.of(replications=500)), expected)


@pytest.mark.parametrize(
    ("batch", "tail"),
    [
        ({"zeta": 1.6}, lambda k: special.zeta(1.6, k) / special.zeta(1.6)),
        ({"geometric": 0.9999}, lambda k: 0.9999 ** (k - 1)),
    ],
)
def test_no_tail_of_a_batch_is_cut(batch, tail):
    # Without service the state is the largest batch so far: P(state < k) = exp(-3 P(size >= k)).
    scenario = Scenario(Skipping(arrival=3, service=0, batch=batch), times=[1])
    edges = np.unique(np.geomspace(1, 1e9, 60).round())
    bins = np.searchsorted(
        edges, sample_paths(scenario, Run.of(replications=200_000)), side="right"
    )
    law = np.diff(np.exp(-3 * tail(edges)), prepend=0)
    assert chi_square(np.bincount(bins.ravel(), minlength=len(law) + 1), law) > LEVEL


def test_groups_of_any_size_remove_each_customer_at_the_service_rate():
    queue = GroupService(arrival=0, service=1, servers=math.inf)
    counts = tally(Scenario(queue, start=10**6, times=[0.3]), Run.of(replications=100_000))
    error = counts.sd[0] / math.sqrt(100_000)
    assert counts.mean[0] == pytest.approx(1e6 * math.exp(-0.3), abs=4.5 * error)


def test_a_start_of_a_million_thins_binomially():
    paths = sample_paths(unlimited(0, 1, start=10**6, times=[0.5]), Run.of(replications=16))
    law = stats.binom(10**6, math.exp(-0.5))
    assert stats.kstest(paths[:, 0], law.cdf).pvalue > LEVEL


def test_events_are_changes_of_state():
    counts = tally(unlimited(f"5*({WAVE})", 0, times=[3]), Run.of(replications=1000))
    assert counts.events == counts.sums()[0]
    lost = Scenario(Skipping(arrival=50, service=0, batch={"fixed": 4}), times=[1])
    assert tally(lost, Run.of(replications=1000)).events == 1000


def test_expected_events():
    assert expected_events(load("standard")) == pytest.approx(1993, rel=0.02)
    assert expected_events(unlimited(1e12, 0, horizon=5)) == pytest.approx(5e12, rel=0.05)


def test_a_python_rate_is_not_asked_past_the_horizon():
    scenario = unlimited(lambda t: 2 + 0 * math.sqrt(3 - t), 0, times=[3])
    assert fits(tally(scenario, Run.of(replications=10_000)), poisson_laws([6], 40))


def test_a_declared_bound_that_is_too_low_is_an_error():
    hidden = Function(lambda t: 10.0 if 0.5004 < t < 0.5024 else 1.0, bound=5)
    scenario = unlimited(hidden, 0, times=[1])
    with pytest.raises(InputError, match="above its declared bound"):
        tally(scenario, Run.of(replications=10))


@pytest.mark.parametrize(
    ("queue", "limit"),
    [
        (custom(("n + 1", 1, "(n + 1)^2")), "1e.09 events"),
        (custom(("n + 1", 1, "2^n")), "rate passed the limit"),
        (custom(("2*n + 1", 50)), "state passed the limit of 1e.15"),
        (Skipping(arrival=9, service=1, batch={"zeta": 1.01}), "state passed the limit"),
        (Multiserver(arrival=1e12, service=1e12, servers=1), "1e.09 events"),
        (Multiserver(arrival="1 + sin(1e12*t)", service=1, servers=1), "1e.10 periods"),
        (custom(("n + 1", step_rate((0, 0), (19, 1e12), (19 + 1e-11, 0)))), "too coarse"),
    ],
)
def test_runaway_chains_are_refused_every_time(queue, limit, monkeypatch):
    monkeypatch.setattr(engine, "_JUDGED_AFTER", 2**15)
    for _ in range(2):
        with pytest.raises(LimitError, match=limit):
            tally(Scenario(queue, horizon=20), Run.of(replications=100))


def test_a_jump_that_goes_wrong_far_up_is_named():
    queue = custom(("n + 1", 100), ("n - 1", 0.001, "n * (150 - n)"))
    with pytest.raises(InputError, match=r"jump 2: .* from n = 151"):
        tally(Scenario(queue, horizon=5), Run.of(replications=10))


@pytest.mark.filterwarnings("error")
def test_one_path_fewer_than_the_lanes_raises_no_warning():
    scenario = load("catastrophe-1")
    fewer, full = (engine.engine_for(scenario).paths(scenario.times, range(n), 0) for n in (63, 64))
    assert np.array_equal(fewer, full[:, :63])
