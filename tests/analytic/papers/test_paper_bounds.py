"""The papers' bounds: their printed forms, their hypotheses, and that none is below the truth."""

import math
import os

import numpy as np
import pytest

from queuebounds.analytic.papers.group_service import group_sum
from queuebounds.analytic.papers.kinds import paper_bounds
from queuebounds.analytic.solver.forward import evolve
from queuebounds.analytic.solver.truncated import truncated_chain
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError
from queuebounds.validation.bounds.distances import true_distance
from support import mostly_long, reference_laws

CASES = int(os.environ.get("QUEUEBOUNDS_CASES", 100))


def scenario(horizon=4, **queue):
    return load({"queue": queue, "run": {"horizon": horizon, "points": 17}})


def by_name(*arguments, **options):
    return {b.name.partition("/")[2]: b for b in paper_bounds(*arguments, **options)}


def unmet(bound):
    return [item.text for item in bound.hypotheses if item.met is False]


def at(bound, time):
    return float(bound.curve(np.array([float(time)]))[0])


def scaled(base, key, factor):
    return base.replace(queue=base.queue.replace(**{key: getattr(base.queue, key).scaled(factor)}))


def test_catastrophe_theorems_1_and_2_are_as_printed():
    bounds = by_name(load("catastrophe-1"), 7, constants={"k": 3, "rho": 0.5})
    beta = 2 * 1.25 + 1 / (2 * math.pi)
    assert at(bounds["theorem-1"], 1.25) == pytest.approx(2 * math.exp(-beta))
    assert at(bounds["theorem-2"], 1.25) == pytest.approx(3 * 8 * math.exp(-beta / 2))
    assert bounds["theorem-2"].applies


def test_the_printed_k_and_rho_do_not_meet_condition_12():
    bound = by_name(load("catastrophe-1"), 7, constants={"k": 2, "rho": 0.5})["theorem-2"]
    assert not bound.applies and "(12)" in unmet(bound)[0]


@pytest.mark.parametrize("fixed", [{}, {"k": 5}, {"rho": 0.25}])
def test_free_constants_meet_condition_12(fixed):
    bound = by_name(load("catastrophe-1"), 7, constants=fixed)["theorem-2"]
    assert bound.applies and fixed.items() <= bound.constants.items()
    assert 4 / 3 <= bound.constants["k"] * bound.constants["rho"] < 1.6


def test_perturbation_theorems_are_as_printed():
    base = load("catastrophe-1")
    fixed = {"k": 3, "rho": 0.5, "epsilon": 0.05}
    bounds = by_name(base, 2, perturbed=scaled(base, "arrival", 1.01), constants=fixed)
    root = math.exp(0.5 / math.pi)
    assert at(bounds["theorem-3"], 9) == pytest.approx(0.05 * (1 + 1 / math.pi) / 2, rel=1e-4)
    assert at(bounds["corollary-1"], 9) == pytest.approx(0.05 * (1 + 2) / 2)
    expected = 0.05 * 3 * root / (1 - 0.15) * (6 * root + 7)
    assert at(bounds["theorem-4"], 9) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("fixed", [{"epsilon": 0.01}, {"a": 200}, {"M": 1.1, "a": 2}])
def test_a_fixed_constant_that_breaks_a_hypothesis_is_reported(fixed):
    base = load("catastrophe-1")
    bound = by_name(base, 2, perturbed=scaled(base, "arrival", 1.01), constants=fixed)["theorem-3"]
    assert unmet(bound) and not bound.applies


def test_a_fixed_m_gets_the_largest_rate_that_it_allows():
    base = load("catastrophe-1")
    bound = by_name(base, 2, perturbed=base, constants={"M": 1.001})["theorem-3"]
    assert bound.applies and 1 <= bound.constants["a"] < 1.1  # beta is never below 1


@pytest.mark.parametrize(
    ("name", "fixed", "words"),
    [
        ("catastrophe-1", {"roh": 0.5}, "did you mean 'rho'"),
        ("skipping-1", {"k": 2}, "not a constant"),
        ("skipping-1", {"delta": 1}, "constant delta"),
        ("skipping-1", {"epsilon": -1}, "constant epsilon"),
        ("catastrophe-1", {"k": 1.5}, "whole number"),
        ("group-service", {"M": 0.5}, "constant M"),
        ("group-service", {"top": math.nan}, "finite"),
    ],
)
def test_bad_constants_are_refused(name, fixed, words):
    with pytest.raises(InputError, match=words):
        paper_bounds(load(name), 1, constants=fixed)


def test_skipping_is_as_printed_and_its_series_diverges_at_delta_equal_to_q():
    bounds = by_name(load("skipping-1"), 3, constants={"delta": 0.5, "epsilon": 0.1})
    assert at(bounds["corollary-1-l1"], 5) == pytest.approx(4 * 7 * math.exp(-2))
    assert "K" in unmet(bounds["corollary-3-l1"])[0]


def test_heavy_tails_leave_convergence_and_lose_the_limit():
    bounds = by_name(scenario(kind="skipping", arrival=1, service=2, batch={"zeta": 2.5}), 3)
    assert bounds["corollary-1-l1"].applies and not bounds["corollary-2-l1"].applies


def test_group_service_keeps_the_side_condition_and_the_corrected_w():
    queue = scenario(kind="group-service", servers=10, arrival=1, service=3)
    bound = by_name(queue, 1, constants={"delta": 0.5})["theorem-1-mean"]
    assert bound.constants["W"] == 1 and at(bound, 1) == pytest.approx(2 * math.exp(-2))


def test_the_best_delta_for_one_server_is_the_classical_one():
    constants = by_name(scenario(kind="multiserver", servers=1, arrival=1, service=4), 1)
    constants = constants["theorem-2-l1"].constants
    assert constants["best_delta"] == pytest.approx(0.5, abs=1e-3)
    assert constants["best_rate"] == pytest.approx((2 - 1) ** 2, abs=1e-5)


@pytest.mark.parametrize("servers", [0, 1, 300, 10**6])
def test_the_group_sum_is_a_close_lower_bound(servers):
    k = np.arange(1, servers + 1)
    exact = ((1 - 0.99999**k) / k).sum()
    assert exact * (1 - 1e-4) <= group_sum(servers)(0.99999) <= exact * (1 + 1e-10)


def test_an_overloaded_queue_meets_no_theorem():
    bounds = paper_bounds(scenario(kind="multiserver", servers=1, arrival=2, service=1), 3)
    assert bounds and all(unmet(bound) for bound in bounds)


def test_queues_outside_the_papers_get_no_bounds():
    patient = scenario(kind="multiserver", servers=2, arrival=1, service=1, abandonment=1)
    plain = scenario(kind="custom", jumps=[{"to": "n + 1", "rate": 1}])
    assert paper_bounds(patient, 1) == paper_bounds(plain, 1) == []


def test_unbounded_births_keep_theorem_1_only():
    jumps = [{"to": "n + 1", "rate": 0.1, "weight": "n + 1"}, {"to": "0", "rate": 2}]
    bounds = by_name(scenario(kind="custom", jumps=jumps), 3)
    assert [name for name, bound in bounds.items() if bound.applies] == ["theorem-1"]


def test_a_chain_that_may_explode_gets_no_bound():
    jumps = [{"to": "n + 1", "rate": 1, "weight": "(n + 1)^2"}, {"to": "0", "rate": 2}]
    assert not any(b.applies for b in paper_bounds(scenario(kind="custom", jumps=jumps), 3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [0, 10**6])
@pytest.mark.parametrize("horizon", [1e-9, 3, 1e12])
@pytest.mark.parametrize("rate", [0, 1e12, "1 + sin(1e12*t)"])
@pytest.mark.parametrize(
    "queue",
    [
        {"kind": "catastrophe", "servers": "inf", "catastrophe": 1},
        {"kind": "skipping", "batch": {"fixed": 10**6}},
        {"kind": "group-service", "servers": 10**18},
    ],
)
def test_extreme_scenarios_give_numbers(queue, rate, horizon, start):
    base = scenario(horizon, arrival=rate, service=1, **queue)
    for bound in paper_bounds(base, start, perturbed=scaled(base, "arrival", 0.99)):
        if bound.applies:
            assert (bound.curve(base.times) >= 0).all()


def test_rates_are_not_trusted_where_they_were_not_checked():
    base = scenario(3, kind="skipping", arrival=1, service="sin(t)", batch={"fixed": 2})
    bounds = by_name(base, 2)
    assert at(bounds["corollary-1-l1"], 4) == math.inf and not bounds["corollary-3-l1"].applies


def test_a_truncated_multiserver_queue_is_one_with_a_capacity():
    keys = {"kind": "multiserver", "servers": 2, "arrival": "3 + sin(t)", "service": 1}
    cut, capped = truncated_chain(scenario(**keys).chain, 4), scenario(capacity=4, **keys)
    expected = reference_laws(capped.chain, 1, capped.times, 5)
    assert evolve(cut, 1, capped.times, 1e-9).probabilities == pytest.approx(expected, abs=1e-8)


def random_rate(rng, scale):
    level, other = (float(x) for x in scale * np.exp(rng.uniform(-1, 1, 2)))
    return [
        level,
        f"{level} * (1 + {rng.choice([0.5, 1])}*sin({rng.choice([1, 2, 4])}*pi*t + {other}))",
        {"steps": [[0, level], [0.5, float(rng.choice([0, other]))]], "period": 2},
        f"{level} + {other} * exp(-t)",
    ][rng.choice(4, p=[0.3, 0.4, 0.2, 0.1])]


def random_queue(rng, kind):
    batch = [{"geometric": rng.uniform(0, 0.7)}, {"fixed": 6}, {"pmf": [0.5, 0, 0.5]}][
        rng.integers(3)
    ]
    schedule = {"steps": [[0, 3], [1, int(rng.integers(3))]], "period": 2}
    servers = [1, 2, 5, "inf", schedule][rng.integers(5)]
    rates = {"arrival": random_rate(rng, 0.8), "service": random_rate(rng, 2)}
    if kind == "skipping":
        return {"kind": kind, "batch": batch, **rates}
    if kind == "catastrophe":
        bulk = {"bulk": random_rate(rng, 1), "batch": batch} if rng.random() < 0.6 else {}
        return {
            "kind": kind,
            "servers": servers,
            "catastrophe": random_rate(rng, 2),
            **rates,
            **bulk,
        }
    if kind != "custom":
        return {"kind": kind, "servers": servers, **rates}
    births = str(rng.choice(["1 / (n + 1)", "min(n, 3)", "max(0, 12 - n) / 6", "1 + sin(n)"]))
    jumps = [
        {"to": "n + 1", "rate": rates["arrival"], "weight": births},
        {"to": "floor(n / 2)", "rate": rates["service"], "weight": "min(n, 2)"},
        {"to": "0", "rate": random_rate(rng, 2), "weight": str(rng.choice(["1", "1 + 1/(n + 1)"]))},
        {"to": "7", "rate": random_rate(rng, 0.5), "weight": "max(0, 1 - n)"},
    ]
    return {"kind": kind, "jumps": jumps}


def random_perturbation(rng, base):
    queue, factor = base.queue, 1 + float(rng.choice([-0.02, 0.003, 0.05]))
    if queue.kind == "custom":
        jumps = [dict(jump) for jump in queue.spec()["jumps"]]
        jump = jumps[rng.integers(len(jumps))]
        jump["weight"] = f"{factor} * ({jump['weight']})"
        return base.replace(queue=queue.replace(jumps=jumps))
    if rng.random() < 0.2 and getattr(queue, "batch", None):
        return base.replace(queue=queue.replace(batch={"geometric": 0.3}))
    return scaled(base, rng.choice(list(queue.rates())), factor)


def counterpart(bound, base, start, perturbed):
    chain = base.queue.chain(start)
    if bound.subject == "limit":  # the rates repeat after 2, so this is the regime but for 1e-9
        late = evolve(chain, 0, [2 * math.ceil(20 / bound.constants["a"])], 1e-9)
        return evolve(chain, late.probabilities[0], base.times, 1e-9)
    if bound.subject == "truncation":
        chain = truncated_chain(chain, int(bound.constants["top"]))
    if bound.subject == "perturbation":
        chain = perturbed.queue.chain(start)
    return evolve(chain, 0 if bound.subject == "convergence" else start, base.times, 1e-9)


KINDS = ["catastrophe", "skipping", "group-service", "multiserver", "custom"]


@pytest.mark.parametrize("kind", mostly_long(KINDS))
def test_no_bound_that_applies_is_below_the_truth(kind):
    tried = set()
    for seed in range(CASES // len(KINDS)):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        base, start = scenario(**random_queue(rng, kind)), int(rng.choice([0, 1, 2, 9, 30]))
        perturbed = random_perturbation(rng, base)
        fixed = {"delta": rng.uniform(0.1, 0.99)} if rng.random() < 0.4 else {}
        if kind != "skipping" and rng.random() < 0.7:
            fixed["top"] = start + int(rng.integers(1, 8))
        law = evolve(base.queue.chain(start), start, base.times, 1e-9)
        for bound in paper_bounds(base, start, perturbed=perturbed, constants=fixed):
            if bound.applies and (bound.subject != "limit" or bound.constants["a"] > 0.05):
                other = counterpart(bound, base, start, perturbed)
                truth = true_distance(law, other, bound.measure).low
                slack = 1e-7 if bound.subject == "limit" else 0
                assert (truth <= bound.curve(base.times) + slack).all(), (seed, bound.name)
                tried.add((bound.subject, bound.measure))
    assert len(tried) == (4 if kind == "skipping" else 6)
