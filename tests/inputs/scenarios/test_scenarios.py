import math
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from queuebounds.inputs.scenarios.files import bundled, dumps, load
from queuebounds.models.errors import InputError, LimitError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from support import ROOT, shared

FIXTURE = ROOT / "tests" / "fixtures" / "scenario-format-1.toml"
PLAIN = """name = "Caf\u00e9"
[queue]
kind = "multiserver"
arrival = 1
service = 2
servers = 1
[run]
horizon = 5
"""


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "q.toml"
    path.write_bytes(text.encode(encoding))
    return path


def test_the_format_1_sample_means_what_it_always_did():
    scenario = load(FIXTURE)
    queue = scenario.queue
    assert queue.arrival(2.0) == pytest.approx(8)
    assert queue.servers([1, 4.5, 6, 9]).tolist() == [3, 0, math.inf, 3]
    assert queue.abandonment([1, 3, 5]).tolist() == [0.5, 0.25, 0.5]
    assert scenario.times.tolist() == [0, 4, 8, 12, 16]
    assert (scenario.start, scenario.period, scenario.tolerance, queue.capacity) == (2, 8, 1e-6, 30)
    assert scenario.clock.label(1.5) == "10:30"
    assert (scenario.demand.busy, scenario.claims[0].name) == (1.25, "forgets its start")


@pytest.mark.parametrize("source", [*bundled(), FIXTURE])
def test_a_scenario_survives_being_written(source):
    scenario = load(source)
    assert load(tomllib.loads(dumps(scenario))) == scenario
    assert scenario.description


def test_odd_text_jumps_and_long_lists_survive_being_written():
    steps = [[k / 7, k % 5 + 0.1] for k in range(300)]
    jumps = [{"to": "n + 1", "rate": {"steps": steps}}, {"to": 0, "rate": "\u03bb"}]
    scenario = load(
        {
            "name": 'a "b"\\ \n\t\x1b\x7f \u5f85',
            "parameters": {"\u03bb": 1e-300},
            "queue": {"kind": "custom", "jumps": jumps},
            "run": {"times": np.arange(1, 200) / 3},
        }
    )
    text = dumps(scenario)
    assert load(tomllib.loads(text)) == scenario
    assert max(map(len, text.splitlines())) <= 100
    assert text.count("\n") < 200


def test_the_bundled_grids_hold_the_reference_times():
    for row in pd.read_csv(shared("reference/papers.csv")).itertuples():
        run = tomllib.loads(bundled()[row.example])["run"]
        index = row.t / run["horizon"] * (run["points"] - 1)
        assert index == pytest.approx(round(index), abs=1e-9) and index < run["points"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    path = written(tmp_path, PLAIN.replace("\n", end), encoding)
    assert load(path) == load(tomllib.loads(PLAIN))


def test_no_break_spaces_from_a_web_page(tmp_path):
    assert load(written(tmp_path, PLAIN.replace(" ", "\u00a0"))) == load(tomllib.loads(PLAIN))


def test_a_file_wins_over_a_bundled_name_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "standard").mkdir()
    (tmp_path / "ordinary").write_text(PLAIN, encoding="utf-8")
    assert (load("standard").horizon, load("ordinary").horizon) == (100, 5)


def test_start_and_the_default_name(tmp_path):
    scenario = load(written(tmp_path, PLAIN.partition("\n")[2]), start=3)
    assert (scenario.name, scenario.start) == ("q", 3)
    assert load(scenario, start=0).start == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("arrival", "arival", "[queue]: unknown key 'arival'; did you mean 'arrival'?"),
        ("[run]", "[runs]", "unknown key 'runs'; did you mean 'run'?"),
        ("[run]\n", "", "unknown key 'horizon' here; put it under [run]"),
        ("[queue]\n", "", "put it under [queue]"),
        ("servers = 1", "servers = 1\nhorizn = 1", "put it under [run] as 'horizon'"),
        ("horizon = 5", 'horizon = 5\nname = "x"', "put it at the top"),
        ("[run]\nhorizon = 5", "", "the table [run] is missing"),
        ("[queue]", "format = 2\nnew = 1\n[queue]", "format 2 is newer than this release reads"),
        ("[queue]", 'format = "1"\n[queue]', "is not a version"),
        ('"Caf\u00e9"', "3", "name: 3 should be text in quotes"),
        ("[queue]", "[[queue]]", "should be a table, which opens with [queue]"),
        ("horizon = 5", "horizon = 5\n[claims]", "opens with [[claims]]"),
        ("arrival = 1", "arrival = 1 + sin(t)", "put text and expressions in quotes"),
        ("arrival = 1", "arrival = 1,5", "line 4: 'arrival = 1,5'"),
        ("arrival = 1", "arrival = 1,5", "use a decimal point"),
        ("arrival = 1", "arrival = .5", "digits on both sides"),
        ("arrival = 1", "arrival = \u201ct\u201d", "use plain quotes"),
        ("arrival = 1", r'arrival = { file = "C:\data" }', "write / in place of"),
        ("arrival = 1", "arrival = 1\narrival = 2", "given twice"),
        ("arrival = 1", 'arrival = { fiel = "r.csv" }', "did you mean 'file'?"),
        ("arrival = 1", 'arrival = { file = "r.csv" }', "r.csv"),
        ("horizon = 5", "times = [1, 2", "close the bracket"),
    ],
)
def test_a_fault_gets_one_line_that_names_it(tmp_path, old, new, message):
    path = written(tmp_path, PLAIN.replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(path)
    assert str(caught.value).startswith(str(path)) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "line",
    [
        "arrival = " + "[" * 10_000 + "]" * 10_000,
        "arrival = " + "[" * 30 + "]" * 30,
        "arrival = " + "{a=" * 10_000 + "1" + "}" * 10_000,
        "arrival" + ".a" * 50_000 + " = 1",
        "arrival = { a" + ".a" * 50_000 + " = 1 }",
        "arrival = " + "9" * 5000,
        'arrival = "' + "(" * 4000 + "1" + ")" * 4000 + '"',
    ],
    ids=len,
)
def test_a_limit_is_named(tmp_path, line):
    with pytest.raises(LimitError, match="limit of"):
        load(written(tmp_path, PLAIN.replace("arrival = 1", line)))


def test_a_dictionary_that_holds_itself_is_refused():
    document = tomllib.loads(PLAIN)
    document["queue"]["arrival"] = document
    with pytest.raises(LimitError, match="nested"):
        load(document)


@pytest.mark.parametrize(
    ("source", "message"),
    [("catastrophe1", "did you mean 'catastrophe-1'"), ("zzz", "examples"), (3, "not a scenario")],
)
def test_an_unknown_source(source, message):
    with pytest.raises(InputError, match=message):
        load(source)


def test_a_written_python_function_is_refused_on_reading():
    scenario = Scenario(Multiserver(arrival=math.exp, service=1, servers=1), horizon=1)
    with pytest.raises(InputError, match="Python function"):
        load(tomllib.loads(dumps(scenario)))


def test_tables_stand_for_rates_servers_and_jumps_beside_the_scenario(tmp_path):
    (tmp_path / "rates.csv").write_text("t,rate\n0,2\n1,3\n2,5\n")
    (tmp_path / "staff.csv").write_text("t,servers\n0,1\n1,0\n2,4\n")
    text = PLAIN.replace("arrival = 1", 'arrival = { file = "rates.csv" }')
    text = text.replace("servers = 1", 'servers = { file = "staff.csv" }')
    queue = load(written(tmp_path, text)).queue
    assert queue.arrival([0.5, 1.5, 2.5]).tolist() == [2, 3, 5]
    assert queue.servers([0.5, 1.5, 2.5]).tolist() == [1, 0, 4]
    jump = {"to": "n + 1", "rate": {"file": str(tmp_path / "rates.csv")}}
    custom = load({"queue": {"kind": "custom", "jumps": [jump]}, "run": {"horizon": 3}})
    assert custom.queue.jumps[0].rate(1.5) == 3
