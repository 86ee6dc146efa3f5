import numpy as np
import pytest
from scipy import stats
from soundness.bounds import trial
from soundness.tally import Tally

from queuebounds.analytic.bounds.own import own_bounds
from queuebounds.analytic.papers.kinds import paper_bounds
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.patterns.batches import as_batch
from support import mostly_long, reference_laws

EXAMPLES = [
    *(f"catastrophe-{number}" for number in range(1, 9)),
    *("skipping-1", "skipping-2", "group-service", "ordinary"),
]


def scenario(horizon=10, period=None, **queue):
    run = {"horizon": horizon, "points": 21} | ({"period": period} if period else {})
    return load({"queue": {"kind": "multiserver", **queue}, "run": run})


def least(bounds, subject, measure, times):
    chosen = [b for b in bounds if b.applies and (b.subject, b.measure) == (subject, measure)]
    return np.min([bound.curve(times) for bound in chosen], axis=0)


@pytest.mark.parametrize("first", mostly_long(range(0, 20, 5)))
def test_no_bound_is_below_the_truth_on_random_queues(first):
    total = Tally()
    for seed in range(first, first + 5):
        total.add(trial(seed))
    assert total.faults == [] and total.counts["ours: log-norm perturbation l1"] >= 2


def test_the_trials_catch_a_bound_that_is_too_low(monkeypatch):
    monkeypatch.setattr(
        "queuebounds.analytic.bounds.norms.Norm.log_factor", lambda self, measure: -0.1
    )
    assert trial(2).faults


@pytest.mark.parametrize("name", EXAMPLES)
def test_our_bound_is_at_least_as_tight_as_the_papers_at_every_time(name):
    case, compared = load(name), 0
    change = 1 + 1e-3 / case.queue.arrival(0.0)
    nearby = case.replace(queue=case.queue.replace(arrival=case.queue.arrival.scaled(change)))
    for start, perturbed in ((1, nearby), (35, None)):
        ours = own_bounds(case, start, perturbed=perturbed)
        for bound in paper_bounds(case, start, perturbed=perturbed):
            if bound.applies and bound.subject != "truncation":
                own = least(ours, bound.subject, bound.measure, case.times)
                assert (own <= bound.curve(case.times) * (1 + 1e-9)).all(), bound.name
                compared += 1
    assert compared >= 4


def test_bounds_hold_against_an_independent_integration_with_a_schedule():
    servers = {"steps": [[0, 0], [1, 4]], "period": 2}
    case = scenario(arrival="1 + sin(pi*t)", service=1.5, servers=servers, abandonment=0.2)
    other = scenario(arrival="1.1 + sin(pi*t)", service=1.5, servers=servers, abandonment=0.3)
    law, empty, changed = (
        reference_laws(s.chain, start, case.times, 50)
        for s, start in ((case, 6), (case, 0), (other, 6))
    )
    bounds = own_bounds(case, 6, perturbed=other)
    for subject, gap in (("convergence", law - empty), ("perturbation", law - changed)):
        assert (np.abs(gap).sum(axis=1) <= least(bounds, subject, "l1", case.times) + 1e-10).all()
        assert (
            np.abs(gap @ np.arange(50)) <= least(bounds, subject, "mean", case.times) + 1e-10
        ).all()


def test_the_bound_on_the_means_is_exact_for_unlimited_servers():
    case = scenario(arrival="3 + sin(t)", service=0.5, servers="inf")
    bounds = own_bounds(case, 1_000_000)
    expected = 1e6 * np.exp(-0.5 * case.times)
    np.testing.assert_allclose(least(bounds, "convergence", "mean", case.times), expected, 1e-9)


@pytest.mark.parametrize("s, limits", [(1.5, []), (2.5, ["l1"]), (3.5, ["l1", "mean"])])
def test_the_coupling_covers_any_batch_law(s, limits):
    case = scenario(kind="skipping", arrival=1, service=2, batch={"zeta": s})
    bounds = [bound for bound in own_bounds(case, 7) if bound.name.startswith("coupling")]
    expected = 2 * stats.poisson.cdf(6, 2 * case.times)
    np.testing.assert_allclose(least(bounds, "convergence", "l1", case.times), expected, 1e-9)
    assert [b.measure for b in bounds if b.subject == "limit" and b.applies] == limits


@pytest.mark.parametrize("law", [{"geometric": 0.8}, {"pmf": [0.5, 0, 0.2, 0.3]}, {"zeta": 6}])
def test_excess_sums_match_plain_sums(law):
    batch, sizes, levels = as_batch(law), np.arange(1, 100_000), np.arange(6)
    excess = np.maximum(sizes - levels[:, None], 0)
    expected = excess @ batch.pmf(sizes), (excess * (excess + 1) / 2) @ batch.pmf(sizes)
    np.testing.assert_allclose(batch.excess(levels), expected, rtol=1e-7)


@pytest.mark.parametrize(
    "queue",
    [
        {"arrival": 2, "service": 1, "servers": 1},
        {"arrival": 0, "service": 0, "servers": 1},
        {"kind": "custom", "jumps": [{"to": "n + 1", "rate": 1, "weight": "n^2 + 1"}]},
        {"kind": "custom", "jumps": [{"to": "n^9 + 1", "rate": 1}]},
    ],
)
def test_a_queue_that_does_not_forget_gets_unmet_hypotheses(queue):
    bounds = own_bounds(scenario(**queue), 3)
    assert len(bounds) == 4 and not any(bound.applies or bound.curve for bound in bounds)


def test_rates_without_a_period_say_nothing_past_the_horizon():
    bounds = own_bounds(scenario(arrival="t", service="1 + t", servers="inf"), 3)
    assert {bound.subject for bound in bounds if bound.applies} == {"convergence"}
    inside, outside = least(bounds, "convergence", "l1", np.array([10.0, 11.0]))
    assert inside == pytest.approx(6 * np.exp(-60)) and outside == 2


def test_a_python_rate_is_not_called_past_the_horizon_and_proves_nothing():
    def arrival(t):
        assert t <= 10
        return 1.0

    bounds = own_bounds(scenario(arrival=arrival, service=2, servers=1, period=20), 3)
    assert any(bound.curve for bound in bounds) and not any(bound.applies for bound in bounds)
