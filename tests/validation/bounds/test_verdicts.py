"""Verdicts in all three commands. With unlimited servers, starts 1 and 0 differ by exp(-t)."""

import numpy as np
import pytest

from queuebounds import Custom, Multiserver, Scenario, audit, bounds, validate
from queuebounds.validation.bounds import simulated
from queuebounds.validation.bounds.distances import Distance

QUICK = {"replications": 200, "workers": 1}
UNLIMITED = Multiserver(arrival=1, service=1, servers="inf")
WHOLE, PART = "whole horizon", "part of horizon"


def claiming(bound, queue=UNLIMITED, measure="mean", against="empty", **run):
    claim = {"name": "mine", "bound": bound, "measure": measure, "against": against}
    return Scenario(queue, start=1, claims=[claim], **run)


def mine(result):
    if result.command == "audit":
        return result.table.iloc[0]
    return result.tables["bounds"].query("bound == 'mine'").iloc[0]


def quickly_validate(scenario):
    return validate(scenario, **QUICK)


every_command = pytest.mark.parametrize("command", [audit, bounds, quickly_validate])


def test_a_rounded_period_convicts_no_theorem():
    queue = Multiserver(arrival="50+40*sin(t)", service=1, servers="inf")
    result = bounds(Scenario(queue, horizon=200, period=6.283185307))
    assert result.passed and "violated" not in set(result.tables["distances"].verdict)
    met = result.table.query("subject == 'limit' and hypotheses == 'met'")
    assert set(met.verdict) == {"holds"} and set(met.reach) == {PART}
    assert "only part of the horizon" in result.headline


def test_a_rare_jump_that_carries_the_mean_is_not_missed():
    jumps = [{"to": "0", "rate": 1}, {"to": "100000", "rate": 1e-5, "weight": "max(0,1-n)"}]
    scenario = claiming("abs(1-t)*exp(-t)+0.05", Custom(jumps=jumps), times=[0, 1])
    result = validate(scenario, replications=400, workers=1)
    curve = result.tables["distances"].query("bound == 'mine'").iloc[-1]
    assert curve.simulated_low <= curve.distance <= curve.simulated_high < np.exp(-1)
    assert result.passed and (mine(result).verdict, mine(result).rests_on) == ("holds", "solver")


def test_approximate_limits_do_not_overrule_the_proof(monkeypatch):
    honest = simulated.approximate
    monkeypatch.setattr(simulated, "approximate", lambda *a: Distance(*np.multiply(9, honest(*a))))
    result = quickly_validate(claiming("2*exp(-t)", horizon=3, points=4))
    row = mine(result)
    assert (row.by_simulation, row.simulation_rests_on) == ("violated", "approximation")
    assert result.passed and (row.verdict, row.rests_on) == ("holds", "solver")
    assert any("miss the solver's" in note for note in result.notes)


@every_command
def test_a_claim_that_fails_only_between_the_times_is_violated(command):
    row = mine(command(claiming("exp(-t)*(1.1-sin(pi*t)^2)", times=[0, 1, 2, 3, 4])))
    assert row.verdict == "violated" and np.sin(np.pi * row.time) ** 2 > 0.1


@every_command
def test_a_claim_that_sinks_below_the_error_is_not_said_to_hold(command):
    """It is false from t = 46.1, where the distance is 1e-20."""
    result = command(claiming("1e6*exp(-1.3*t)", horizon=60))
    row = mine(result)
    assert (row.verdict, row.reach) == ("inconclusive", PART) and 25 < row.time < 46
    table = result.table
    if "check" in table:
        table = table.query("check == 'bounds against the truth'")
    assert table.reach.iloc[-1] == PART
    assert "confirmed only up to" in result.headline or "not all could" in result.headline


@pytest.mark.parametrize("measure", ["l1", "mean"])
def test_a_narrow_dip_does_not_escape(measure):
    dip = "2.1*exp(-t) * (1 - 0.9*exp(-1e16*(t - 1.2345)^2))"
    result = audit(claiming(dip, measure=measure, horizon=5))
    assert mine(result).verdict == "violated" and abs(mine(result).time - 1.2345) < 1e-8
    [found] = result.tables["counterexamples"].itertuples()
    assert found.t == mine(result).time and found.low > found.claimed


def test_a_claim_that_fails_at_one_instant_does_not_hold():
    assert mine(audit(claiming("1.1*exp(-t) - (t == sqrt(2))", horizon=3))).verdict != "holds"


@pytest.mark.parametrize("bound", ["2 + sqrt(cos(2*pi*t))", "2 + abs(log(abs(t - 0.3) - 0.01))"])
def test_a_claim_without_a_value_between_the_times_does_not_hold(bound):
    assert mine(audit(claiming(bound, times=[0, 1, 2]))).verdict == "inconclusive"


def test_a_distance_that_peaks_between_the_times_does_not_escape():
    """From one customer the mean is exp(t) until t = 0.5, and then falls at the rate 1."""
    births, deaths = ({"steps": [[0, first], [0.5, 1 - first]]} for first in (1, 0))
    jumps = [{"to": "n+1", "rate": births}, {"to": "n-1", "rate": deaths}]
    queue = Custom(jumps=[jump | {"weight": "n"} for jump in jumps])
    assert mine(audit(claiming("1.649", queue, times=[0, 1]))).verdict == "holds"
    row = mine(audit(claiming("1.648", queue, times=[0, 1])))
    assert row.verdict == "violated" and abs(row.time - 0.5) < 0.5 - np.log(1.648)


def test_the_distance_to_a_later_regime_peaks_where_the_rates_settle():
    """The regime's mean is 1, and the queue's is 5 - 4 exp(-t) until t = 3: 3.8009 more."""
    queue = Multiserver(arrival=[(0, 5), (3, 1)], service=1, servers="inf")
    above, below = (
        mine(audit(claiming(bound, queue, against="limit", times=[0, 8])))
        for bound in ("3.81", "3.79")
    )
    assert (above.verdict, above.reach, above.checked_at) == ("holds", WHOLE, "every time")
    assert (below.verdict, below.time) == ("violated", 3)


def test_the_time_before_the_first_output_counts():
    row = mine(audit(claiming("0.5", times=[2, 3])))
    assert row.verdict == "violated" and row.time < np.log(2)


@pytest.mark.parametrize(
    ("bound", "checked_at"),
    [("1.0001*exp(-t)", "every time"), ("exp(-0.9*t)", "every time"), ("exp(-t)", "output times")],
)
def test_close_claims_hold_and_say_where(bound, checked_at):
    row = mine(audit(claiming(bound, horizon=3)))
    assert (row.verdict, row.time, row.reach, row.checked_at) == ("holds", 3, WHOLE, checked_at)


@every_command
def test_a_python_function_convicts_no_claim(command):
    queue = Multiserver(arrival=lambda t: 1 + t, service=1, servers="inf")
    result = command(claiming("0.1*exp(-t)", queue, "l1", horizon=2, points=5))
    assert (mine(result).verdict, mine(result).rests_on) == ("inconclusive", "estimate")
    assert result.passed is not False
    assert not any((table == "violated").any(axis=None) for table in result.tables.values())


@pytest.mark.parametrize(("bound", "verdict"), [("5*exp(-t)", "holds"), ("1e-3", "inconclusive")])
def test_a_declared_period_may_confirm_but_not_convict(bound, verdict):
    queue = Multiserver(arrival="2 + sin(t) + 1e-13*t", service=1, servers="inf")
    row = mine(audit(claiming(bound, queue, against="limit", horizon=7, period="2*pi")))
    assert (row.verdict, row.rests_on) == (verdict, "estimate")


def test_paths_that_contradict_the_proof_are_a_conflict(monkeypatch):
    honest = simulated.coupled_paths

    def parted(*arguments, **options):
        first, second = honest(*arguments, **options)
        return np.asarray(first) + 5, second

    monkeypatch.setattr(simulated, "coupled_paths", parted)
    result = quickly_validate(claiming("2.1*exp(-t)", measure="l1", horizon=3, points=4))
    assert list(result.table.query("not passed").check) == [
        "simulated distances against the solver"
    ]
    assert "conflict" in result.headline and not result.passed
    assert "violated" not in set(result.tables["bounds"].verdict)
    assert (mine(result).by_solver, mine(result).conflict_time) == ("holds", 1)


def test_a_printed_claim_says_how_far_it_was_followed():
    table = audit(claim="skipping/example-1").table.query("verdict == 'holds'")
    partly = table.evidence.str.contains("later, up to")
    assert ((table.reach == PART) == partly).all() and table.time.notna().any()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_rate_that_is_all_but_zero_validates_without_a_warning():
    queue = Multiserver(arrival="exp(-800*t)", service="1e-200", servers="inf")
    assert quickly_validate(Scenario(queue, start=2, horizon=5, points=6)).passed
