"""The tables, figures and notes of `solve` for several counts."""

import numpy as np
import pytest
from networks import line

import queuebounds as qb
from queuebounds.reports.views import solve as view


def test_the_tables_agree_with_each_other():
    scenario = qb.Scenario(line(second={"capacity": 2, "when_full": "block"}), times=[1, 4])
    result = qb.solve(scenario, of="0.1 * a - 0.3 * b", until="a >= 6", distribution=True)
    law, table, counts, joint = result.tables.values()
    assert list(law) == ["t", "n", "probability"] and list(joint) == ["t", "a", "b", "probability"]
    assert list(counts) == ["t", "count", "mean", "sd", "p0", "mean_error"]
    assert not law.duplicated(["t", "n"]).any() and not joint.duplicated(["t", "a", "b"]).any()

    def expected(values, rows=joint):
        return pytest.approx((values * rows.probability).groupby(rows.t).sum().tolist())

    assert table["mean"].tolist() == expected(law.n, law)
    assert table["mean"].tolist() == expected(0.1 * joint.a - 0.3 * joint.b)
    assert table.p0.tolist() == expected(joint.a == 3 * joint.b)
    assert table.p_reached.tolist() == expected(joint.a >= 6)
    assert counts["mean"][counts["count"] == "b"].tolist() == expected(joint.b)
    titles = [figure.title for figure in result.figures]
    assert titles[0] == "Chance that a >= 6 has held" and titles[-2:] == [
        "Number at a",
        "Number at b",
    ]


def test_a_long_joint_table_is_left_out(monkeypatch):
    monkeypatch.setattr(view, "_MOST_ROWS", 100)
    result = qb.solve(qb.Scenario(line(), horizon=2), distribution=True)
    assert "joint" not in result.tables and "fewer points" in result.notes[0]
    assert result.table.n.dtype == np.int64


def test_a_fit_of_the_service_law_is_named():
    law = {"law": "lognormal", "mean": 1, "sd": 0.8}
    result = qb.solve(
        qb.Scenario(qb.Multiserver(arrival=1, servers=2, service_time=law), horizon=2)
    )
    assert list(result.tables) == ["solution"] and "lognormal" in result.notes[0]
    exact = qb.Multiserver(arrival=1, servers="inf", service_time=law)
    assert not qb.solve(qb.Scenario(exact, horizon=2, points=3)).notes
