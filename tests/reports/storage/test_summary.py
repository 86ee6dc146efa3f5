import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.queues.network import Network
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.reports.result import load_summary
from queuebounds.reports.storage import summary
from queuebounds.reports.storage.summary import MAX_STORED_CELLS
from support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def test_the_format_1_sample_still_opens_and_is_still_what_is_written(tmp_path):
    result = load_summary(FIXTURES / "summary-format-1.json")
    assert (result.command, result.passed, result.settings["seed"]) == ("validate", True, 3)
    assert result.scenario == load(FIXTURES / "scenario-format-1.toml")
    assert result.table["bound"].tolist() == [math.inf, 0.25]
    result.save(tmp_path)
    now, then = (
        json.loads(path.read_text())
        for path in (tmp_path / "summary.json", FIXTURES / "summary-format-1.json")
    )
    assert now.pop("files").keys() == then.pop("files").keys()
    assert now == then


def test_a_result_is_stored_as_strict_json_and_reopens(full_result, tmp_path):
    replace(full_result, sections=()).save(tmp_path)
    stored = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert stored["details"] == {"worst": None, "limit": "inf", "counts": [0, 1]}
    assert stored["versions"]["numpy"] == np.__version__
    again = load_summary(tmp_path)
    assert (again.passed, again.title) == (False, full_result.title)
    assert again.scenario == full_result.scenario
    for name, table in full_result.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)


def test_a_large_table_is_left_to_its_csv_file(small_result, tmp_path):
    table = pd.DataFrame({"x": np.random.default_rng(0).random(MAX_STORED_CELLS + 1)})
    replace(small_result("x"), tables={"big": table}).save(tmp_path)
    assert (tmp_path / "summary.json").stat().st_size < 2000
    assert load_summary(tmp_path).table.equals(table)


def test_a_python_function_is_left_out_with_a_note(small_result, tmp_path):
    scenario = Scenario(Multiserver(arrival=math.exp, service=1, servers=1), horizon=1)
    replace(small_result("x"), scenarios=[scenario]).save(tmp_path)
    again = load_summary(tmp_path)
    assert not again.scenarios and "Python function" in again.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "the document"),
        ("{}", "command"),
        ('{"format": 2}', "newer"),
    ],
)
def test_another_file_is_refused(tmp_path, text, message):
    (tmp_path / "summary.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_summary(tmp_path)


def test_a_large_table_keeps_its_text(small_result, tmp_path):
    names = ["NA", "-10% staff", "", "'quoted'"] * (MAX_STORED_CELLS // 4)
    table = pd.DataFrame({"scenario": names, "code": "007", "x": math.nan})
    replace(small_result("x"), tables={"big": table}).save(tmp_path)
    pd.testing.assert_frame_equal(load_summary(tmp_path).table, table)


@pytest.mark.parametrize("most", [-1, MAX_STORED_CELLS], ids=["in CSV", "in JSON"])
@pytest.mark.parametrize("rows", [0, 1, 4])
def test_every_cell_and_type_comes_back(small_result, tmp_path, monkeypatch, most, rows):
    monkeypatch.setattr(summary, "MAX_STORED_CELLS", most)
    table = pd.DataFrame(
        {
            "=float": [math.inf, 0.1 + 0.2, 5e-324, math.nan],
            "missing": math.nan,
            "whole": [2**62 + 1, 0, -1, 3],
            "some whole": pd.array([None, 2**62 + 1, 0, 1], "Int64"),
            "truth": [True, False, True, True],
            "some truth": [None, True, False, None],
            "text": ["inf", "", None, "007"],
            "odd": ["'=a", "=a", "a\x1b\r\nb", " "],
            "kind": pd.Categorical(["b", None, "a", "b"], ["b", "unused", "a"]),
        }
    ).head(rows)
    replace(small_result("x"), tables={"all": table}).save(tmp_path)
    pd.testing.assert_frame_equal(load_summary(tmp_path).table, table, check_exact=True)


def test_a_damaged_table_is_named(small_result, tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "MAX_STORED_CELLS", 0)
    small_result("x").save(tmp_path)
    (tmp_path / "solution.csv").write_text("t,label\nnoon,x\n")
    with pytest.raises(InputError, match="'solution' is damaged"):
        load_summary(tmp_path)


@pytest.mark.parametrize("inf", ["inf", math.inf], ids=["text", "number"])
def test_scenarios_come_back_equal_in_settings_too(small_result, tmp_path, inf):
    ward = {"name": "ward", "arrival": 1, "service": 1, "servers": [[0, 2], [1, inf]]}
    scenario = Scenario(Network(stations=[ward | {"capacity": inf, "patience": inf}]), horizon=2)
    settings = {"perturbed": scenario, "column": {"queue": "n"}}
    replace(small_result("x"), scenarios=[scenario], settings=settings).save(tmp_path)
    again = load_summary(tmp_path)
    assert (again.scenario, again.settings) == (scenario, settings)
