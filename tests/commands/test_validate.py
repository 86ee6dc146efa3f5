import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from networks import line

from queuebounds import Multiserver, Scenario, Skipping, bounds, load, solve, validate
from queuebounds.cli.main import run
from queuebounds.models.chain import Chain
from queuebounds.models.errors import LimitError
from queuebounds.models.patterns import move
from queuebounds.sim.stories import kinds as stories
from queuebounds.validation import trial
from queuebounds.validation.bounds import checks as bound_checks
from queuebounds.validation.bounds.verdict import judge
from support import mostly_long, shared

QUICK = {"replications": 400, "workers": 1}


@pytest.fixture
def scenario():
    return load("skipping-1").replace(horizon=6, points=25)


def failed(result):
    return list(result.table.query("not passed").check)


@pytest.mark.parametrize(
    "name", mostly_long(["catastrophe-1", "skipping-2", "group-service", "ordinary"])
)
def test_the_examples_pass_with_all_three_answers(name):
    result = validate(load(name).replace(horizon=5, points=21), **QUICK)
    assert result.passed
    assert set(result.table.verdict) == {"holds"}
    assert set(result.tables["simulation"].engine) == {"compiled", "simpy"}
    assert {"convergence", "limit", "perturbation"} <= set(result.tables["bounds"].subject)
    assert "holds" in set(result.tables["bounds"].by_simulation)
    assert result.figures[0].title == "The l1 distance between starts 10 and 0"
    assert "in simulation (approximately" in result.notes[0]
    power = result.tables["power"]
    assert set(power.engine) == {"compiled", "simpy"} and "service rate" in set(power.error_in)


@pytest.mark.long
def test_a_rate_table_passes():
    arrival = {"file": str(shared("data/ed_arrivals.csv"))}
    queue = {"kind": "multiserver", "arrival": arrival, "service": 2, "servers": 8}
    result = validate({"queue": queue, "run": {"horizon": 24, "points": 25}}, replications=100)
    assert result.passed
    assert "waits against the solver" in list(result.table.check)


def test_a_simulator_with_a_wrong_rate_fails(scenario, monkeypatch):
    honest, fast = stories.run_paths, scenario.replace(queue=scenario.queue.scaled("service", 1.3))
    monkeypatch.setattr(stories, "run_paths", lambda _, *rest: honest(fast, *rest))
    result = validate(scenario, **QUICK)
    assert failed(result) == ["SimPy model against the solver"]
    assert "do not agree" in result.headline and "the service rate is about" in result.headline
    assert set(result.tables["power"].engine) == {"compiled"}
    simpy = next(line for line in result.figures[0].lines if "SimPy" in line.label)
    assert list(simpy.y) == list(result.tables["simulation"].query("engine == 'simpy'")["mean"])


def test_a_generator_with_a_wrong_jump_fails(scenario, monkeypatch):
    """The solver and the compiled engine share the fault; only the SimPy story shows it."""
    honest = Skipping.chain

    def wrong(queue, start=0) -> Chain:
        chain = honest(queue, start)
        return replace(chain, modes=((chain.modes[0][0], move("max(n - 2, 0)")),))

    monkeypatch.setattr(Skipping, "chain", wrong)
    checks = failed(validate(scenario.replace(), **QUICK))
    assert "SimPy model against the solver" in checks
    assert "compiled engine against the solver" not in checks


@pytest.mark.parametrize("capacity", [None, 4])
def test_a_bound_set_too_low_fails_by_both_methods(monkeypatch, capacity):
    queue = Multiserver(arrival=1, service=1, servers="inf", capacity=capacity)
    scenario = Scenario(queue, horizon=3, points=13)
    honest = bound_checks.own_bounds

    def lowered(*arguments, **options):
        found = [b for b in honest(*arguments, **options) if b.applies]
        return [replace(b, curve=lambda t, b=b: b.curve(t) / 4) for b in found]

    monkeypatch.setattr(bound_checks, "own_bounds", lowered)
    result = validate(scenario, **QUICK)
    assert failed(result) == ["bounds against the truth"]
    both = result.tables["bounds"].query("by_solver == 'violated' and by_simulation == 'violated'")
    assert set(both.query("simulation_rests_on == 'simulation'").measure) == {"l1", "mean"}


def test_a_false_claim_exits_1_and_still_writes_the_report(tmp_path, capsys):
    file = tmp_path / "claim.toml"
    file.write_text(
        '[queue]\nkind = "multiserver"\narrival = 1\nservice = 1\nservers = inf\n'
        "[run]\nhorizon = 3\npoints = 7\nstart = 4\n"
        '[[claims]]\nname = "too fast"\nmeasure = "mean"\nbound = "4 * exp(-1.1 * t)"\n'
    )
    words = ["validate", str(file), "--replications", "50", "--workers", "1"]
    assert run([*words, "--out", str(tmp_path / "out")]) == 1
    assert "'too fast' is violated" in capsys.readouterr().out
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["passed"] is False


@pytest.mark.long
def test_several_scenarios_share_one_overview_and_one_alpha(scenario):
    result = validate([scenario, scenario], replications=50, workers=1, alpha=0.1)
    assert result.table.scenario.nunique() == 2
    assert result.tables["tests"].level.sum() == pytest.approx(0.1 * 2 * trial._ENGINE)


def test_a_seed_fixes_every_table_whatever_the_workers(scenario):
    one, two = (validate(scenario, replications=70, seed=3, workers=n) for n in (1, 2))
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, two.tables[name], check_exact=True)


def test_a_named_perturbation_is_the_one_measured():
    def counting(arrival):
        return Scenario(Multiserver(arrival=arrival, service=1, servers="inf"), times=[2])

    rows = bounds(counting(3), perturbed=counting(3.5)).table
    row = rows.query("subject == 'perturbation' and measure == 'mean'").iloc[-1]
    assert row.distance_at_horizon == pytest.approx(0.5 * (1 - np.exp(-2)), abs=1e-7)


def test_a_bound_lost_in_the_error_is_never_confirmed():
    t, low, high = np.arange(4.0), np.zeros(4), np.full(4, 1e-3)
    assert judge(t, np.full(4, 1e-4), low, high).verdict == "inconclusive"
    assert judge(t, np.array([1, 1, 1e-2, 1e-4]), low, high).time == 2
    assert judge(t, np.full(4, 5.0), low, high, trivial=2).verdict == "inconclusive"


def test_solve_gives_the_whole_distribution():
    queue = Multiserver(arrival=2, service=0, servers=1)
    table = solve(Scenario(queue, times=[1]), distribution=True).table
    assert list(table.probability[:3]) == pytest.approx(np.exp(-2) * np.array([1, 2, 2]))


@pytest.mark.long
def test_an_infinite_sd_gets_no_upper_limit():
    queue = Skipping(arrival=1, service=1, batch={"zeta": 3})  # the sum of k^2 / k^3 diverges
    scenario = Scenario(queue, horizon=1, points=3, tolerance=1e-4)
    table = validate(scenario, replications=20, workers=1).tables["simulation"]
    assert (np.isinf(table.sd_high) == (table.t > 0)).all()


NETWORK = Scenario(line(), horizon=4, points=9, of="a - b", until="b >= 4")


def refuse(_):
    raise LimitError("the chain is too large to solve")


def test_a_network_has_a_picture_for_each_station():
    result = validate(NETWORK, **QUICK)
    assert result.passed and "events" in result.table.finding[1]
    charts = {figure.title: figure for figure in result.figures}
    assert [len(charts[f"Mean number at {name}"].lines) for name in "ab"] == [3, 3]
    assert set(result.tables["counts"]["count"]) == {"a", "b"}
    assert "p_reached_low" in result.tables["simulation"]


@pytest.mark.parametrize("solved", [True, False])
def test_a_wrong_route_fails_with_the_solver_or_without(monkeypatch, solved):
    if not solved:
        monkeypatch.setattr(trial, "solve_scenario", refuse)
        result = validate(NETWORK, **QUICK)
        assert result.passed and result.headline.startswith("The solver was absent")
        assert "solution" not in result.tables and "the solver" in list(result.table.check)
    honest, wrong = stories.run_paths, NETWORK.replace(queue=line({"routes": {"b": 0.7}}))
    monkeypatch.setattr(stories, "run_paths", lambda _, *rest: honest(wrong, *rest))
    result = validate(NETWORK, **QUICK)
    assert failed(result) == [
        f"SimPy model against the {'solver' if solved else 'compiled engine'}"
    ]
    assert {"event counts", "rates"} <= set(result.tables["tests"].query("not passed").test)


@pytest.mark.parametrize("solved", [True, False])
def test_the_gap_to_a_fit_is_measured_and_is_no_fault(monkeypatch, solved):
    """Nobody ends a fixed service before t = 1, so the real mean is that of the arrivals."""
    queue = Multiserver(arrival=10, servers=40, service_time={"law": "fixed", "mean": 1})
    scenario = Scenario(queue, times=[0.5, 0.99])
    if not solved:
        monkeypatch.setattr(trial, "solve_scenario", refuse)
    result = validate(scenario, **QUICK)
    assert "agree with each other" not in result.headline
    assert result.passed and "the real law beside its fit" in list(result.table.check)
    gaps, true = result.tables["gaps"], [5, 9.9] - solve(scenario).table["mean"]
    assert ((gaps.mean_low <= true) & (true <= gaps.mean_high)).all()
    assert gaps.mean_low.iloc[-1] > 0 and gaps.law_low.iloc[-1] > 0


def test_with_unlimited_servers_simpy_is_tested_on_the_real_law():
    queue = Multiserver(arrival=5, servers="inf", service_time={"law": "fixed", "mean": 1})
    result = validate(Scenario(queue, horizon=2, points=5), **QUICK)
    assert result.passed and result.table.check[0] == "SimPy model against the solver"
    assert set(result.tables["simulation"].engine) == {"simpy"}
