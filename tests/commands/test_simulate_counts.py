"""`simulate` with several counts, `of` and `until`."""

import math

import numpy as np
import pandas as pd
import pytest
from networks import qvbs_tandem, returning_patients
from scipy import stats

import queuebounds as qb
from queuebounds import InputError, Multiserver, Scenario, Skipping, simulate
from queuebounds.testing import replications_needed

TANDEM = Scenario(qvbs_tandem(5), times=[0, 0.2])
POISSON = Scenario(Multiserver(arrival=4, service=0, servers=1), times=[0, 0.5, 1])


def holds(row, name, value):
    return row[f"{name}_low"] <= value <= row[f"{name}_high"]


def test_the_published_values_of_the_tandem():
    mean = simulate(TANDEM, of="first + second", replications=200_000).table.iloc[1]
    assert holds(mean, "mean", 3.576667592) and mean["mean_high"] - mean["mean_low"] < 0.04
    full = simulate(TANDEM, until="first == 5", replications=200_000).table
    assert holds(full.iloc[1], "p_reached", 0.3352605619)
    assert (
        full["p_reached_high"][0] == 0 < full["p_reached_high"][1] - full["p_reached_low"][1] < 0.01
    )


@pytest.mark.parametrize("engine, size", [("compiled", 5000), ("simpy", 60)])
def test_each_station_has_its_rows_its_picture_and_its_column(engine, size, tmp_path):
    scenario = Scenario(returning_patients(), times=[69, 120])
    result = simulate(scenario, engine=engine, replications=size, paths=tmp_path / "p.csv")
    counts, paths = result.tables["counts"], pd.read_csv(tmp_path / "p.csv")
    assert list(counts) == ["t", "count", *list(result.table)[1:]]
    assert holds(result.table.iloc[0], "mean", 25.6438323) and holds(
        counts.iloc[0], "mean", 15.920375
    )
    assert list(paths) == ["replication", "t", "doctors", "resting"]
    assert counts["mean"].tolist() == pytest.approx(
        paths.groupby("t").mean().to_numpy()[:, 1:].T.ravel()
    )
    assert [figure.title.split()[-1] for figure in result.figures[-2:]] == ["doctors", "resting"]


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize(
    "of, value",
    [
        ("(3 - n)/7", lambda n: (3 - n) / 7),
        ("n/1e6", lambda n: n / 1e6),
        ("0.1*n >= 0.3", lambda n: 1.0 * (n >= 3)),
        ("-n^2", lambda n: -(n**2)),
        ("0.1", lambda n: 0.1 + 0 * n),
    ],
)
def test_a_quantity_has_the_moments_of_its_values(engine, of, value, tmp_path):
    result = simulate(POISSON, of=of, engine=engine, replications=1500, paths=tmp_path / "p.csv")
    row, seen = result.table.iloc[-1], value(pd.read_csv(tmp_path / "p.csv")["n"][2::3])
    expected = [seen.mean(), seen.std(), (seen == 0).mean()]
    assert row[["mean", "sd", "p0"]].tolist() == pytest.approx(expected, rel=1e-12, abs=1e-15)
    values, law = value(np.arange(60)), stats.poisson.pmf(np.arange(60), 4)
    mean = values[0] + law @ (values - values[0])
    sd = math.sqrt(law @ (values - mean) ** 2)
    assert holds(row, "mean", mean) and holds(row, "sd", sd)
    assert row["mean_high"] - row["mean_low"] < 0.7 * sd + 1e-15


def test_a_condition_is_not_cut_off_and_has_limits_whatever_the_batches():
    heavy = Scenario(Skipping(arrival=1, service=0, batch={"zeta": 1.9}), times=[1])
    result = simulate(heavy, of="n > 0")
    assert "cut off" not in result.notes[0] and holds(result.table.iloc[0], "mean", 1 - 1 / math.e)
    assert result.table["mean_high"][0] < 1
    assert simulate(heavy, of="-n").table["mean_low"][0] == -math.inf


def test_a_quantity_without_a_value_is_refused():
    with pytest.raises(InputError, match=r"of: .*1/\(n - 2\).* at n = 2"):
        simulate(POISSON, of="1/(n - 2)")


def test_a_precision_is_that_of_the_quantity_and_resumes(tmp_path, monkeypatch):
    options = {"of": "(second - first)/10", "until": "first == 5", "precision": 0.004}
    result = simulate(TANDEM, **options, checkpoint=tmp_path / "run")
    row = result.table.iloc[1]
    assert (
        result.passed
        and 0.002 < max(row["mean_high"] - row["mean"], row["mean"] - row["mean_low"]) <= 0.004
    )
    needed = replications_needed(
        TANDEM.replace(of=options["of"], until=options["until"]), precision=0.004
    )
    assert 0.9 * needed < result.details["replications"] < 1.5 * needed
    monkeypatch.delattr("queuebounds.sim.runs.replicate.Simulator")
    again = simulate(TANDEM, **options, checkpoint=tmp_path / "run")
    assert all(again.tables[name].equals(table) for name, table in result.tables.items())


def test_a_fitted_law_is_left_to_simpy_or_else_declared():
    law = {"law": "lognormal", "mean": 1, "sd": 2}
    scenario = Scenario(Multiserver(arrival=1, service_time=law, servers=2), times=[1])
    assert simulate(scenario, replications=5).settings["engine"] == "simpy"
    result = simulate(scenario, engine="compiled")
    assert "fit" in result.headline and "for the lognormal service time" in result.notes[1]
    assert list(result.tables) == ["estimates"]


def test_a_start_in_the_limit_is_estimated_at_time_0_too(tmp_path):
    queue = Multiserver(arrival="6 + 4*cos(t)", service=1, servers=math.inf)
    result = simulate(Scenario(queue, start="limit", times=[0, 2]), paths=tmp_path / "p.csv")
    for _, row in result.table.iterrows():
        assert holds(row, "mean", 6 + 2 * (math.cos(row["t"]) + math.sin(row["t"])))
    assert set(pd.read_csv(tmp_path / "p.csv")["t"]) == set(result.table["t"]) == {0, 2}
    assert "before t = 0" in result.notes[-1]


def test_a_bounded_quantity_that_was_never_seen_is_not_cut_off():
    scenario = qb.Scenario(qb.Multiserver(arrival=1, service=0, servers=1), times=[1])
    [row] = qb.simulate(scenario, of="1000 * (n > 5)", replications=100).table.itertuples()
    assert row.mean == 0 and row.mean_high > 1000 * stats.poisson.sf(5, 1)
