"""The limiting regime of several counts, and of chains that stop, against closed forms."""

import math

import numpy as np
import pytest
from networks import epidemic, line, qvbs_tandem, stationary
from scipy import stats
from soundness import regimes
from soundness.tally import Tally, attempt

import queuebounds as qb
from queuebounds.analytic.limiting.regime import limiting_regime, regime_notes
from queuebounds.analytic.limiting.warmup import warmup_time
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.analytic.solver.joint import Joint
from queuebounds.inputs.scenarios.files import load


def scenario(queue, **run):
    return qb.Scenario(queue, **{"horizon": 10, "points": 5} | run)


def custom(counts, *jumps, **parameters):
    keys = ("to", "rate", "weight")
    tables = [dict(zip(keys, jump, strict=True)) for jump in jumps]
    return qb.Custom(counts=counts, jumps=tables, parameters=parameters)


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr("queuebounds.analytic.limiting.counts.following.MAX_WORK", 3e6)


def is_within(found, law):
    """Whether the joint law is within its errors of `law`, a function of the states."""
    truth = law(found.joint.states)
    gap = np.abs(found.joint.probabilities - truth).sum(axis=-1) + 1 - truth.sum(axis=-1)
    return found.guaranteed and (gap <= found.l1_error + 1e-13).all()


@pytest.mark.parametrize("c, mean, digits", [(5, 5.679249960, 1e-9), (31, 31.81500389, 1e-8)])
def test_the_tandem_has_its_published_limiting_means(c, mean, digits):
    [row] = qb.solve(
        scenario(qvbs_tandem(c)), of="first + second", limiting=True
    ).table.itertuples()
    assert abs(row.mean - mean) <= row.mean_error + digits
    assert row.l1_error <= 1e-8


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_a_network_with_feedback_has_the_product_form(tolerance):
    queue = line({"servers": 1, "service": 3, "arrival": 0.9}, {"routes": {"a": 0.5}})
    found = limiting_regime(scenario(queue, tolerance=tolerance, of="a * b"))
    loads = np.array([0.4, 0.6])
    assert is_within(found, lambda states: ((1 - loads) * loads**states).prod(axis=1))
    assert abs(found.parts["b"].mean[0] - 1.5) <= found.parts["b"].mean_error[0] < 1e3 * tolerance
    assert abs(found.quantity.mean[0] - 1.0) <= found.quantity.mean_error[0] < math.inf


def test_unlimited_stations_under_a_wave_are_poisson():
    first = {"servers": "inf", "arrival": "2 + sin(t)", "routes": {"b": 1}}
    times = np.array([0.0, 1.0, 1000.0])
    found = limiting_regime(scenario(line(first, {"servers": "inf"})), times)
    a, b = (2 + (np.exp(1j * times) / (1 + 1j) ** k).imag[:, None] for k in (1, 2))
    assert is_within(found, lambda x: stats.poisson.pmf(x[:, 0], a) * stats.poisson.pmf(x[:, 1], b))


def test_erlang_service_has_the_mean_of_pollaczek_and_khinchine():
    law = {"law": "erlang", "mean": 1, "stages": 3}
    found = limiting_regime(scenario(qb.Multiserver(arrival=0.9, servers=1, service_time=law)))
    assert found.guaranteed
    assert abs(found.mean[0] - (0.9 + 0.81 * (1 + 1 / 3) / 0.2)) <= found.mean_error[0] < 1e-4


@pytest.mark.parametrize("name, period", [("tandem-blocking", 8), ("unreliable-server", 10)])
def test_the_examples_end_in_their_regimes(name, period):
    model = load(name)
    found = limiting_regime(model, [3.0])
    late = solve_scenario(model.replace(times=[60 * period + 3.0]))
    assert found.guaranteed
    assert found.joint.distance(late.joint)[0] <= found.l1_error[0] + late.l1_error[0]


def test_a_long_queue_before_a_blocking_station_needs_a_function_of_the_phase():
    model = scenario(line({"arrival": 1.4}, {"capacity": 3, "when_full": "block", "service": 1.1}))
    found, (states, law) = limiting_regime(model), stationary(model, 250)
    assert found.guaranteed
    assert found.joint.distance(Joint.of(states, law))[0] <= found.l1_error[0] + 1e-11


def test_rates_that_repeat_late_have_the_regime_of_their_later_form():
    room = {"capacity": 3}
    late = limiting_regime(scenario(line(room | {"arrival": [[0, 9], [4, 1.5]]}, room)))
    assert late.joint.distance(limiting_regime(scenario(line(room, room))).joint)[0] < 1e-11


def test_a_closed_network_keeps_its_customers():
    queue = line({"servers": 1, "arrival": 0, "routes": {"b": 1}}, {"routes": {"a": 1}})
    model = scenario(queue, start={"a": 4})
    assert is_within(limiting_regime(model), lambda states: (states.sum(axis=1) == 4) / 5)
    assert "another start" in regime_notes(model)[0]
    capped = queue.with_stations({name: {"capacity": 4} for name in "ab"})
    assert "another start" in regime_notes(model.replace(queue=capped))[0]


def test_closed_classes_get_the_chance_of_ending_in_them():
    queue = custom(
        ["side", "on"],
        ({"side": "1"}, "1 + sin(t)", "side == 0"),
        ({"side": "2"}, "3 + 3*sin(t)", "side == 0"),
        ({"on": "1"}, 1, "side"),
        ({"on": "0"}, 1, "1"),
    )
    chances = np.array([[0, 0], [1 / 8, 1 / 8], [1 / 4, 1 / 2]])
    assert is_within(limiting_regime(scenario(queue)), lambda states: chances[tuple(states.T)])


def test_an_epidemic_ends_where_a_long_solution_does():
    model = scenario(epidemic(), start={"S": 99, "I": 1})
    found, late = limiting_regime(model), solve_scenario(model.replace(times=[2000]))
    assert found.guaranteed
    assert found.joint.distance(late.joint)[0] <= found.l1_error[0] + late.l1_error[0]


def test_a_count_that_stops_has_the_gamblers_chances():
    queue = qb.Multiserver(arrival=2, service=1, servers=1)
    found = limiting_regime(scenario(queue, start=1, until="n == 0 or n == 3", of="n == 3"))
    assert abs(found.quantity.mean[0] - 4 / 7) <= found.quantity.mean_error[0] < 1e-8
    assert found.p_reached[0] == pytest.approx(1)


@pytest.mark.usefixtures("little_work")
def test_a_rare_stop_is_reached_in_the_limit_and_an_impossible_one_is_not():
    queue = qb.Multiserver(arrival=1, service=2, servers=1)
    assert limiting_regime(scenario(queue, until="n >= 60")).p_reached[0] == 1
    never = limiting_regime(scenario(queue, until="n < 0", of="n^2"))
    assert never.p_reached[0] == 0
    assert abs(never.quantity.mean[0] - 3) <= never.quantity.mean_error[0] < 1e-4


@pytest.mark.parametrize(
    "queue, name",
    [
        (line(second={"service": 0.7}), "'b' is"),
        (line({"arrival": "2.1 + sin(t)"}, {"service": 3}), "'a' is"),
        (line({"routes": {"b": 1}}, {"service": 9, "routes": {"a": 0.3}}), "'a' is"),
        (line({"servers": 900, "arrival": 800}, {"servers": 399}), "'b' is"),
        (line({"routes": {"b": 1}}, {"capacity": 2, "when_full": "block"}), "'a' is"),
    ],
)
def test_an_overloaded_station_is_named(queue, name):
    with pytest.raises(qb.GuaranteeError, match=f"{name} overloaded"):
        limiting_regime(scenario(queue))


@pytest.mark.usefixtures("little_work")
def test_a_critical_load_is_not_called_overloaded():
    with pytest.raises(qb.GuaranteeError, match="may be stable all the same"):
        limiting_regime(scenario(line(second={"service": 0.75})))


@pytest.mark.usefixtures("little_work")
def test_a_law_that_settles_far_from_where_it_must_end_is_refused():
    births = ({"x": "x + 1"}, 1, "x")
    logistic = custom(["x", "y"], births, ({"x": "x - 1"}, 0.02, "x^2"))
    with pytest.raises(qb.GuaranteeError, match="comes to rest"):
        limiting_regime(scenario(logistic, start={"x": 50}, tolerance=1e-4))


@pytest.mark.parametrize(
    "speed, breakdown",
    [
        ("if(x < 40, 3, 0.5)", 0),  # it collapses for good
        ("if(x < 30 or x > 200, 3, 0.3)", 0),  # it stays near 200
        ("2 * (1 - y)", 1e-12),
    ],
)
def test_a_law_that_settles_before_a_rare_escape_gets_no_estimate(speed, breakdown, monkeypatch):
    monkeypatch.setattr("queuebounds.analytic.limiting.counts.traps.DEPTH", 300)
    serving = {"x": "x - 1"}, 1, f"(x > 0) * {speed}"
    queue = custom(["x", "y"], ({"x": "x + 1"}, 1, "1"), serving, ({"y": "1"}, breakdown, "1"))
    with pytest.raises(qb.GuaranteeError, match="seems to settle"):
        limiting_regime(scenario(queue))


def test_a_law_that_settles_without_a_proof_is_an_estimate():
    shorter = [({"x": "x + 1"}, "r", "x <= y"), ({"y": "y + 1"}, "r", "x > y")]
    leaving = [({name: f"{name} - 1"}, 1, name) for name in "xy"]
    model = scenario(custom(["x", "y"], *shorter, *leaving, r=1))
    found = limiting_regime(model)
    assert not found.guaranteed
    [note] = (note for note in qb.solve(model, limiting=True).notes if "estimates" in note)
    assert "no drift" in note
    assert note in qb.solve(model, start="limit").notes
    swept = qb.sweep(model, start="limit", vary={"r": [1]}, workers=1)
    assert "estimates" in swept.notes[0]
    assert list(swept.table)[-1] == "l1_error"
    assert found.probabilities[0, :5] == pytest.approx(stats.poisson.pmf(range(5), 1), abs=1e-8)


def test_the_warm_up_is_that_of_the_joint_law():
    flips = [({name: f"1 - {name}"}, 1, "1") for name in "xy"]
    model = scenario(custom(["x", "y"], *flips), of="x - y")
    # With u = exp(-2 t), the distance is u + u^2 / 2.
    found, truth = warmup_time(model, 0.01), -math.log(math.sqrt(1.02) - 1) / 2
    assert found.earliest <= truth <= found.time <= 1.01 * truth
    assert any("joint laws of x, y" in note for note in qb.warmup(model).notes)


def test_a_warm_up_from_far_too_high_is_refused(monkeypatch):
    monkeypatch.setattr("queuebounds.analytic.limiting.warmup.MAX_DESCENT_WORK", 1e6)
    with pytest.raises(qb.LimitError, match="down from 300,000"):
        warmup_time(scenario(line(), start={"a": 300_000}), 1e-3)


def test_unlimited_servers_warm_up_by_their_real_law():
    queue = qb.Multiserver(arrival=3, servers="inf", service_time={"law": "fixed", "mean": 2})
    result = qb.warmup(scenario(queue), error=1e-3)
    assert 1.99 < result.table.time[0] <= 2.01
    assert not any("stand-in" in note for note in result.notes)


def test_a_warm_up_says_that_it_rests_on_a_stand_in():
    law = {"law": "lognormal", "mean": 1, "sd": 1}
    queue = qb.Multiserver(arrival=0.5, servers=1, capacity=3, service_time=law)
    assert any("stand-in" in note for note in qb.warmup(scenario(queue)).notes)


def test_random_chains_are_within_their_stated_errors():
    total = Tally()
    for seed in 1, 2:  # a finite chain and one with a drift
        total.add(attempt(regimes.trial, seed))
    assert not total.faults
    assert total.counts["joint regime: l1_error"] == 2


def test_a_law_that_spreads_in_its_first_period_is_not_taken_for_too_large():
    """Customers leave at about one rate, served or not, so the day's mean is about the load."""
    law = {"law": "erlang", "mean": 0.1, "stages": 2}
    arrival = "100 * (1 + 0.5*sin(2*pi*t/24))"
    desk = qb.Multiserver(arrival=arrival, servers=18, service_time=law, abandonment=10)
    table = qb.solve(qb.Scenario(desk, horizon=24, points=5), limiting=True).table
    assert table["mean"][:4].mean() == pytest.approx(10, rel=0.01)
