"""Bounds and claims on several counts, and under `of` and `until`."""

import numpy as np
import pytest
from networks import line

import queuebounds as qb
from queuebounds.inputs.scenarios.files import load
from queuebounds.validation.bounds.checks import check_bounds, perturbation_of


def checked(scenario):
    checks, notes = check_bounds(scenario, perturbation_of(scenario, None), {})
    return {(check.bound.name, str(check.start)): check for check in checks}, notes


def dying(**run):
    """Each x becomes a y at the rate 1, and each y leaves at the rate 2."""
    jumps = [
        {"to": {"x": "x - 1", "y": "y + 1"}, "rate": "x"},
        {"to": {"y": "y - 1"}, "rate": "2 * y"},
    ]
    return qb.Scenario(qb.Custom(counts=["x", "y"], jumps=jumps), horizon=3, points=4, **run)


def test_claims_tell_apart_starts_with_one_sum():
    claim = {"name": "c", "bound": "2.02 * exp(-2*t)", "starts": [{"x": 1}, {"y": 1}]}
    checks, _ = checked(dying(claims=[claim]))
    assert checks["c", "x=1"].judgement.verdict == "violated"
    assert checks["c", "y=1"].judgement.between
    assert checks["c", "y=1"].solved.distance.value == pytest.approx(2 * np.exp(-2 * np.arange(4)))


@pytest.mark.parametrize("against", ["empty", "limit"])
@pytest.mark.parametrize("share, verdict", [(0.251, "holds"), (0.249, "violated")])
def test_a_claim_on_the_quantity_is_followed_between_the_times(against, share, verdict):
    # The mean of y is start (exp(-t) - exp(-2 t)), which peaks at 1/4 before the first time.
    claim = {"name": "c", "bound": f"{share} * start", "measure": "mean", "against": against}
    model = dying(of="y", claims=[claim | {"starts": [{"x": 3}]}])
    assert checked(model)[0]["c", "x=3"].judgement.verdict == verdict
    assert qb.audit(model, start="x=2").table.verdict[0] == verdict


def test_the_starts_of_a_claim_are_checked_and_kept():
    claim = {"name": "c", "bound": "2", "starts": [{"x": 1, "y": 2}, 0]}
    model = dying(claims=[claim])
    assert model.spec()["claims"][0]["starts"] == [0, {"x": 1, "y": 2}]
    with pytest.raises(qb.InputError, match="say which count starts at 4"):
        dying(claims=[claim | {"starts": [4]}])


def test_a_reset_bounds_the_distance_and_the_rest_say_why_not():
    jumps = [
        {"to": {"x": "x + 1"}, "rate": 1},
        {"to": {"x": "0", "y": "0"}, "rate": "1 + sin(t)", "weight": "x + y > 0"},
    ]
    queue = qb.Custom(counts=["x", "y"], jumps=jumps)
    checks, notes = checked(qb.Scenario(queue, horizon=3, points=4, start={"y": 1}))
    reset, times = checks["reset convergence l1", "y=1"], np.arange(4)
    assert reset.values == pytest.approx(2 * np.exp(np.cos(times) - 1 - times))
    assert all(check.passed for check in checks.values())
    assert not checks["contraction limit l1", "y=1"].bound.applies
    assert "papers' bounds" in notes[0]


def test_the_perturbed_queue_keeps_the_run():
    model = qb.Scenario(line(), horizon=2, start={"b": 2}, of="a - b", until="a > 3")
    changed = perturbation_of(model, None)
    assert (changed.origin, changed.quantity, changed.reached) == (
        (0, 2),
        model.quantity,
        model.reached,
    )
    with pytest.raises(qb.InputError, match="its counts are n, not a, b"):
        perturbation_of(model, load("ordinary"))


def test_no_paper_speaks_of_a_queue_that_stops_or_has_a_law():
    law = {"law": "erlang", "mean": 1, "stages": 2}
    staged = qb.Scenario(qb.Multiserver(arrival=0.5, servers=1, service_time=law), horizon=2)
    for model in staged, load("ordinary").replace(until="n > 3", horizon=1, points=2):
        assert {check.bound.source for check in checked(model)[0].values()} == {"queuebounds"}


@pytest.mark.parametrize("arrival", [0, 3])
def test_no_bound_on_a_fit_is_held_against_the_real_law(arrival):
    # With this sd the fit is exponential, and so a chain of one count.
    law = {"law": "lognormal", "mean": 1, "sd": 1}
    queue = qb.Multiserver(arrival=arrival, servers="inf", service_time=law)
    model = qb.Scenario(queue, horizon=12, points=4, start=2)
    plain = model.replace(queue=qb.Multiserver(arrival=arrival, servers="inf", service=1))
    for own, other in (model, None), (model, plain), (plain, model):
        result = qb.bounds(own, perturbed=other)
        assert "violated" not in set(result.table.verdict)
        assert own is plain or not any("Floquet" in note for note in result.notes)


def test_a_claim_never_compares_a_fit_with_the_real_law():
    fixed = {"servers": "inf", "service_time": {"law": "fixed", "mean": 1}}
    stations = [fixed | {"name": "a", "arrival": 0.2, "routes": {"b": 1}}, fixed | {"name": "b"}]
    # It is true: the one who starts at a has left by t = 2.
    claim = {"name": "c", "bound": "if(t < 2.5, 2, 0.001)", "measure": "mean", "starts": [{"a": 1}]}
    model = qb.Scenario(qb.Network(stations=stations), horizon=3, points=4, claims=[claim])
    assert qb.audit(model).table.verdict[0] == "inconclusive"


@pytest.mark.parametrize("change", [{"r": 1}, {"c": 2}])
def test_a_perturbed_mean_is_not_bounded_by_the_range_of_the_first_queue(change):
    def model(parameters):
        jumps = [{"to": {"x": "x + 1"}, "rate": "r"}, {"to": {"y": "1 - y"}, "rate": 1}]
        queue = qb.Custom(counts=["x", "y"], jumps=jumps, parameters={"r": 0, "c": 1} | parameters)
        return qb.Scenario(queue, horizon=4, points=3, of="x + c * y")

    table = qb.bounds(model({}), perturbed=model(change)).table.set_index("bound")
    assert table.hypotheses["coupling perturbation l1"] == "met"
    assert table.hypotheses["coupling perturbation mean"] != "met"
