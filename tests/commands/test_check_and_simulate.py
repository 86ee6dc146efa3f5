"""`simulate` and `check` from the command line, and each on the other's files."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from queuebounds import InputError, Scenario, Skipping, check, dumps, load, simulate
from queuebounds.cli.main import run

QUEUE = """
[queue]
kind = "multiserver"
servers = inf
arrival = {}
service = 1
[run]
horizon = 3
points = 10
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.toml").write_text(QUEUE.format(4))
    (tmp_path / "busier.toml").write_text(QUEUE.format(5))
    return tmp_path


@pytest.fixture
def command(capsys):
    def call(line):
        return (run(line.split()), *capsys.readouterr())

    return call


def test_simulate_has_limits_around_the_poisson_law(command):
    status, output, _ = command("simulate q.toml --format csv")
    table = pd.read_csv(io.StringIO(output))
    names = ["mean", "sd", "p0"]
    assert status == 0
    assert list(table) == ["t", *names, *(f"{n}_{side}" for n in names for side in ("low", "high"))]
    mean = 4 * (1 - np.exp(-table["t"]))
    for name, true in zip(names, (mean, np.sqrt(mean), np.exp(-mean)), strict=True):
        assert true.between(table[f"{name}_low"], table[f"{name}_high"]).all()


def test_paths_and_records_are_those_behind_the_table_and_pass_check():
    table = simulate("q.toml", replications=300, paths="p.csv", records="r.csv", workers=1).table
    assert list(pd.read_csv("p.csv")) == ["replication", "t", "n"]
    for file in "p.csv", "r.csv":
        result = check("q.toml", file)
        assert result.passed
        assert result.tables["estimates"]["mean"].tolist() == table["mean"].tolist()


def test_check_exits_0_with_a_size_and_1_with_a_direction(command, folder):
    command("simulate q.toml --paths p.csv")
    status, output, _ = command("check q.toml p.csv")
    assert status == 0
    assert "% in the arrival rate" in output
    status, output, _ = command("check busier.toml p.csv --alpha 0.001 --out report")
    assert status == 1
    assert "% low from t = " in output
    assert "% low from t = " in (folder / "report" / "report.html").read_text()
    status, output, _ = command("check busier.toml p.csv --format json")
    assert (status, json.loads(output)[0]["passed"]) == (1, False)


def test_check_takes_wide_workbooks_named_columns_and_other_times(command):
    simulate("q.toml", replications=50, paths="p.csv")
    long = pd.read_csv("p.csv").query("1 <= t <= 2")
    long.pivot(index="replication", columns="t", values="n").to_excel("wide.xlsx")
    long.set_axis(["a", "b", "c"], axis=1).to_csv("odd.csv", index=False)
    expected = command("check q.toml odd.csv --column replication=a --column t=b --column n=c")
    assert expected[0] == 0
    assert "later times are untested" in expected[1]
    assert command("check q.toml wide.xlsx")[:2] == expected[:2]


@pytest.mark.parametrize(
    ("row", "words"),
    [("1,1,-2", "negative"), ("1,1,2.5", "fractional"), ("1,0,0", "duplicate"), ("", "missing")],
)
def test_a_bad_row_is_named(command, folder, row, words):
    rows = ["replication,t,n", "0,0,0", "0,1,2", "0,2,3", "1,0,0", row, "1,2,1"]
    (folder / "bad.csv").write_text("\n".join(filter(None, rows)))
    status, output, message = command("check q.toml bad.csv")
    assert (status, output, message.count("\n")) == (2, "", 1)
    assert "row 6" in message
    assert words in message


def test_a_precision_is_reached_or_the_status_says_not(command):
    table = simulate("q.toml", precision=0.05).table
    assert 0.035 < (table["mean_high"] - table["mean"]).max() <= 0.05
    status, output, _ = command("simulate q.toml --precision 0.05 --replications 500")
    assert status == 1
    assert "500 paths" in output


@pytest.mark.parametrize("size", [{"replications": 3000}, {"precision": 0.2}])
def test_a_checkpoint_spares_the_work_and_knows_its_scenario(command, monkeypatch, size):
    first = simulate("q.toml", checkpoint="kept", **size)
    assert first.table.equals(simulate("q.toml", **size).table)
    assert command("simulate busier.toml --checkpoint kept")[0] == 2
    monkeypatch.delattr("queuebounds.sim.runs.replicate.Simulator")
    assert simulate("q.toml", checkpoint="kept", **size).table.equals(first.table)


def test_an_infinite_mean_has_no_upper_limit():
    heavy = Scenario(Skipping(arrival=1, service=1, batch={"zeta": 1.9}), horizon=1, points=3)
    table = simulate(heavy, replications=100).table
    assert table["mean_high"].tolist() == [0, np.inf, np.inf]


@pytest.mark.parametrize(
    "flags",
    [
        "--replications 0",
        "--replications 1000000000000 --engine simpy",
        "--precision 0",
        "--precision nan",
        "--precision 1e-9",
        "--alpha 1",
        "--engine compiled --records x.csv",
        "--paths x.csv --records x.csv",
        "--paths x.csv --replications 100000000",
        "--paths .",
    ],
)
def test_bad_flags_give_one_line_and_no_file(command, folder, flags):
    status, output, message = command(f"simulate q.toml {flags}")
    assert (status, output, message.count("\n")) == (2, "", 1)
    assert not (folder / "x.csv").exists()


@pytest.mark.parametrize("option", ["paths", "records"])
def test_simulate_does_not_write_over_its_scenario(tmp_path, option):
    file, text = tmp_path / "mine.toml", dumps(load("ordinary"))
    file.write_text(text)
    with pytest.raises(InputError, match=f"{option}: .* this is the scenario"):
        simulate(file, replications=2, workers=1, **{option: file})
    assert file.read_text() == text


@pytest.mark.parametrize("seed", range(6))
def test_the_headline_never_understates_the_width_of_the_limits(seed):
    result = simulate("q.toml", replications=200, seed=seed, workers=1)
    table = result.table
    width = table[["mean_low", "mean_high"]].sub(table["mean"], axis=0).abs().max(axis=None)
    stated = float(result.headline.split("within ")[1].split()[0])
    assert width <= stated < 1.01 * width


@pytest.mark.parametrize("option", ["paths", "records", "checkpoint"])
def test_a_file_that_is_no_path_is_refused(option):
    with pytest.raises(InputError, match=f"^{option}: .* is not a path"):
        simulate("q.toml", **{option: ["a"]})
