"""`sweep`, on unlimited servers, whose mean has a closed form."""

import io

import numpy as np
import pandas as pd
import pytest
from networks import line

from queuebounds import Multiserver, Scenario
from queuebounds.cli.main import run
from queuebounds.commands import sweep as module
from queuebounds.commands.simulate import simulate
from queuebounds.commands.sweep import sweep
from queuebounds.inputs.scenarios.files import dumps, load
from queuebounds.models.errors import InputError
from queuebounds.models.progress import listening

SCENARIO = load(
    {
        "parameters": {"load": 2, "mean": 1},
        "queue": {"kind": "multiserver", "arrival": "load", "service": "1/mean", "servers": "inf"},
        "run": {"times": [0, 1, 3]},
    }
)


def test_a_grid_gives_one_tidy_table_and_plots(tmp_path, capsys):
    (tmp_path / "s.toml").write_text(dumps(SCENARIO))
    vary = ["--vary", "load=0.1:0.5:5", "--vary", "mean = 1, 1/2", "--vary", "start=0,4"]
    out = tmp_path / "out"
    assert run(["sweep", str(tmp_path / "s.toml"), *vary, "--format=csv", f"--out={out}"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table)[:7] == ["load", "parameter_mean", "start", "t", "mean", "sd", "p0"]
    assert len(table) == 5 * 2 * 2 * 3
    assert table["load"].unique().tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    stay = np.exp(-table["t"] / table["parameter_mean"])
    exact = table["load"] * table["parameter_mean"] * (1 - stay) + table["start"] * stay
    assert (abs(table["mean"] - exact) <= table["mean_error"] + 1e-14).all()
    assert "at the horizon, by load" in (out / "report.html").read_text()
    assert not (out / module.CHECKPOINT).exists()


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_simulated_point_is_that_of_simulate(engine):
    options = {"engine": engine, "replications": 200, "seed": 4}
    table = sweep(SCENARIO, vary={"servers": np.array([1, np.inf])}, **options).table
    alone = simulate(SCENARIO, **options, alpha=0.005).table
    pd.testing.assert_frame_equal(table.iloc[3:, 1:].reset_index(drop=True), alone)


@pytest.mark.parametrize("replications", [None, 500])
def test_an_interrupted_sweep_resumes_from_its_folder(replications, tmp_path, monkeypatch):
    def interrupt(task, done, total):
        if task == "Sweeping" and done > total / 2:
            raise KeyboardInterrupt

    def noted(job, number, paths, work=module._Job.__call__):
        done.extend((number, path) for path in paths)
        return work(job, number, paths)

    options = {"vary": "load=1:4:4", "replications": replications, "workers": 1}
    done, expected = [], sweep(SCENARIO, **options).table
    monkeypatch.setattr(module._Job, "__call__", noted)
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        sweep(SCENARIO, **options, out=tmp_path)
    with pytest.raises(InputError, match="another scenario"):
        sweep(SCENARIO, **options, start=1, out=tmp_path)
    with pytest.raises(InputError, match="another grid"):
        sweep(SCENARIO, **options | {"vary": "load=1:5:4"}, out=tmp_path)
    resumed = sweep(SCENARIO, **options, out=tmp_path)
    assert len(done) == len(set(done)) == 4 * (replications or 1)
    pd.testing.assert_frame_equal(resumed.table, expected, check_exact=True)
    assert "Resumed" in resumed.notes[-1]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("laod=1,2", "did you mean 'load'"),
        ("load", "write NAME=1,2,3"),
        ("load=", "no values"),
        ("load=1,1", "stands twice"),
        ("load=1:2", "no range"),
        ("load=1:2:0.5", "the count"),
        ("load=1,x", "load: "),
        ("load=1,-1", "at load = -1: arrival"),
        (["load=1", "load=2"], "varied twice"),
        (["load=1:2:200", "mean=1:2:200"], "limit of 10,000 points"),
        ({"load": range(10**12)}, "limit of 10,000 points"),
        ([], "nothing is varied"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(vary, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(SCENARIO, vary=vary, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("servers", [3, 4, 5, 6])
def test_the_headline_never_understates_the_error(servers):
    result = sweep("ordinary", vary={"servers": [servers]}, workers=1)
    stated = float(result.headline.split()[-1].rstrip("."))
    assert 1 <= stated / result.table["l1_error"].max() < 1.01


def test_the_keys_of_a_station_are_varied_under_its_name():
    """With unlimited servers, b holds 2 p (1 - exp(-t) (1 + t)) + start exp(-t) on average."""
    queue = line({"servers": "inf"}, {"servers": "inf"})
    vary = ["a.arrival=2", "a.routes.b=0.25,1", "b.start=0,3"]
    table = sweep(Scenario(queue, times=[2]), vary=vary, of="b", workers=1).table
    expected = 2 * table["a.routes.b"] * (1 - 3 * np.exp(-2)) + table["b.start"] * np.exp(-2)
    np.testing.assert_allclose(table["mean"], expected, atol=1e-7)


def test_a_varied_mean_keeps_the_shape_of_its_law():
    law = {"law": "fixed", "mean": 1}
    scenario = Scenario(Multiserver(arrival=2, servers="inf", service_time=law), times=[5])
    table = sweep(scenario, vary="service_time=2,3", workers=1).table
    np.testing.assert_allclose(table["mean"], [4, 6], atol=1e-7)


@pytest.mark.parametrize("replications", [None, 4000])
def test_a_start_in_the_limit_has_the_offered_load_at_once(replications):
    options = {"start": "limit", "replications": replications, "workers": 1}
    table = sweep(SCENARIO, vary="load=1,3", **options).table
    assert table.t.tolist() == [0, 1, 3] * 2
    error = 4 * np.sqrt(table["load"] / replications) if replications else 1e-7
    assert (abs(table["mean"] - table["load"]) < error).all()


def test_a_checkpoint_from_empty_is_not_one_from_the_limit(tmp_path):
    options = {"vary": "load=1,2", "workers": 1, "checkpoint": tmp_path / "kept"}
    sweep(SCENARIO, **options)
    with pytest.raises(InputError, match="another scenario"):
        sweep(SCENARIO, **options, start="limit")


def test_a_limit_whose_period_is_only_sampled_is_said_to_be_an_estimate():
    queue = Multiserver(arrival="5 + sin(t) + 1e-9*tanh(t/1000)", service=1, servers="inf")
    scenario = Scenario(queue, start="limit", times=[0, 1], period=2 * np.pi)
    result = sweep(scenario, vary="service=1,2", workers=1)
    assert any("errors are estimates" in note for note in result.notes)
    assert result.table.columns[-1] == "l1_error"
