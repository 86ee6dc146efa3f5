"""A checkpoint of release 1.0 goes on to the numbers of that release, or is refused.

That release wrote the fixtures. The JSON file has, for each scenario, the contents of a checkpoint
of three paths, and the results of a whole run.
"""

import json
import math
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from queuebounds import Custom, Multiserver, Scenario, simulate, sweep
from queuebounds.inputs.scenarios.files import load
from queuebounds.inputs.scenarios.grids import Grid
from queuebounds.models.errors import InputError
from queuebounds.sim.released.rates import cells_of
from queuebounds.sim.runs.checkpoints import Checkpoint, kept, released_grid
from queuebounds.sim.runs.replicate import Run, tally
from support import ROOT

CASES = json.loads((ROOT / "tests/fixtures/checkpoints-release-1.json").read_text())


@pytest.fixture
def begun(name, tmp_path):
    """The scenario, the options of its whole run, and its checkpoint."""
    case, path = CASES[name], tmp_path / "run"
    run = {key: json.loads(value) for key, value in case["run"].items()}
    with kept(path, run) as store:
        store.put(0, case["piece"])
    options = {"engine": run["engine"], "replications": case["replications"], "workers": 1}
    return load(case["scenario"]), options, path


@pytest.mark.parametrize("name", [name for name in CASES if "misread" not in name])
def test_the_run_ends_as_it_would_have(name, begun):
    scenario, options, path = begun
    tally(scenario, Run.of(**options | {"replications": 7}), path)
    counts = tally(scenario, Run.of(**options), path)
    assert (counts.sums(), counts.events) == (CASES[name]["sums"], CASES[name]["events"])


@pytest.mark.parametrize("name", [name for name in CASES if "misread" in name])
def test_work_on_a_misread_scenario_is_refused_and_kept(begun):
    scenario, options, path = begun
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"release 1.0, which misread 'floor\(0.7"):
        tally(scenario, Run.of(**options), path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["roots"])
def test_written_paths_and_customers_are_those_that_were_counted(name, begun, tmp_path):
    scenario, options, path = begun
    result = simulate(scenario, **options, checkpoint=path, paths=tmp_path / "n.csv", records=True)
    last = CASES[name]["sums"][-1]
    assert pd.read_csv(tmp_path / "n.csv").query("t == 10")["n"].sum() == last
    assert result.tables["customers"]["exit"].isna().sum() == last


@pytest.mark.parametrize("name", ["roots"])
def test_the_files_of_later_stages_have_the_draws_of_the_first(begun, tmp_path):
    scenario, options, path = begun
    run = Run.of(**options).resuming(path)
    counts = tally(scenario, run, tmp_path / "later")
    assert counts.sums() == CASES["roots"]["sums"]
    with pytest.raises(InputError, match="another way of drawing"):
        tally(scenario, Run.of(**options).resuming(None), tmp_path / "later")


def test_a_sweep_ends_as_it_would_have(tmp_path):
    path = shutil.copy(ROOT / "tests/fixtures/sweep-release-1.sqlite", tmp_path)
    options = {"vary": "servers=1,2,3", "engine": "simpy", "replications": 10, "workers": 1}
    table = sweep(CASES["roots"]["scenario"], **options, checkpoint=path).table
    assert table["mean"].tolist() == [0, 12.6, 38, 0, 11.4, 32.8, 0, 9.3, 25.1]


def test_a_later_way_of_drawing_is_refused(tmp_path):
    scenario, run = load(CASES["a wave"]["scenario"]), Run.of("simpy", 2)
    tally(scenario, run, tmp_path / "run")
    with closing(sqlite3.connect(tmp_path / "run")) as database, database:
        database.execute("UPDATE run SET value = '3' WHERE key = 'way of drawing'")
    with pytest.raises(InputError, match="another way of drawing"):
        tally(scenario, run, tmp_path / "run")


def test_the_present_way_of_drawing_keeps_its_paths():
    # If this fails, checkpoints that users hold would go on with other paths. Keep their way of
    # drawing as `sim/released/` keeps the first, and give the new one a new number.
    runs = [(name, Run.of(json.loads(case["run"]["engine"]), 20)) for name, case in CASES.items()]
    events = [tally(load(CASES[name]["scenario"]), run).events for name, run in runs[:6]]
    assert events == [1066, 1378, 447, 7891, 1289, 902]


def test_a_jump_that_was_misread_only_between_the_output_times_is_refused(tmp_path):
    jumps = [{"to": "n - 1", "rate": "n"}, {"to": "0", "weight": "floor(0.7*n)", "rate": 1e-9}]
    scenario = Scenario(Custom(jumps=jumps), start=100, times=[1, 2])
    store = Checkpoint(tmp_path / "run", {})
    store.check_reading(scenario.replace(start=89))  # it only falls, and 90 is the first misread
    with pytest.raises(InputError, match="misread 'floor"):
        store.check_reading(scenario)


def test_a_jump_that_was_misread_in_a_state_too_brief_to_be_seen_is_refused(tmp_path):
    jumps = [
        {"to": "90", "weight": "max(1 - n, 0)", "rate": 1},
        {"to": "floor(0.7*n) - 61", "weight": "max(n - 89, 0)", "rate": 1e9},
    ]
    with pytest.raises(InputError, match="misread 'floor"):
        Checkpoint(tmp_path / "run", {}).check_reading(Scenario(Custom(jumps=jumps), times=[1, 2]))


UP, DOWN = ("n + 1", 2, "1"), ("n - 1", 1, "n")
SHRINK = ("floor(0.7*n)", 1, "1")  # first misread at 90


def judge(jumps, tmp_path, seen=(), **run):
    queue = Custom(jumps=[dict(zip(("to", "rate", "weight"), x, strict=True)) for x in jumps])
    Checkpoint(tmp_path / "run", {}).check_reading(Scenario(queue, **{"horizon": 1} | run), seen)


@pytest.mark.parametrize(
    ("jumps", "options"),
    [
        ([("floor(0.7*n)", 1, "min(1, max(0, n - 100000))")], {"start": 180_000}),
        ([UP, DOWN, SHRINK], {"seen": [88]}),
        ([("n + 1", 1e12, "1e-12 * (floor(0.7*(n + 90)) - 62) * max(0, 1 - n)")], {}),
        ([("n + 1", 1, "floor(1 + 1e13*max(0, 1 - n))")], {}),  # it dropped the weight 1 after that
    ],
)
def test_a_misreading_is_found_at_any_size_of_state_or_weight(jumps, options, tmp_path):
    with pytest.raises(InputError, match=r"misread '.*floor"):
        judge(jumps, tmp_path, **options)


@pytest.mark.parametrize(
    ("harmless", "harmful"),
    [(0, 1e-3), ({"steps": [[0, 0], [10, 1]]}, {"steps": [[0, 0], [0.999, 1]]})],
)
def test_a_jump_counts_only_if_it_can_happen_within_the_horizon(harmless, harmful, tmp_path):
    judge([UP, DOWN, SHRINK, ("n + 90", harmless, "1")], tmp_path)
    with pytest.raises(InputError, match="misread 'floor"):
        judge([UP, DOWN, SHRINK, ("n + 90", harmful, "1")], tmp_path)


@pytest.mark.parametrize(
    "jumps",
    [
        [UP, DOWN, *((f"n + {k**3}", 1e-7, "1") for k in range(2, 40))],
        [("n + 1", 1e10, "max(0, 1 - n)"), ("n - 1", 1e10, "n")],
    ],
)
def test_a_chain_too_wide_to_search_or_too_fast_to_simulate_is_still_judged(jumps, tmp_path):
    judge(jumps, tmp_path)
    with pytest.raises(InputError, match="misread 'floor"):
        judge([*jumps, ("0", 1, "floor(0.7*(n + 89))")], tmp_path)


def test_a_grid_of_formulas_is_named_and_run_as_in_the_release():
    grid = Grid.read(load("ordinary"), "arrival=0.1*3,2*pi/3,1,0.3/0.1")
    floats = (0.1 * 3, 2 * math.pi / 3, 1, 0.3 / 0.1)
    assert released_grid(grid.given) == repr({"arrival": floats})
    assert repr(grid.point(3)) == "{'arrival': 3}"
    cells, _ = cells_of(grid.scenario_at(3).chain, 1.0)
    assert cells.coefficients[0, 0, 0] == 0.3 / 0.1 != 3


def test_a_whole_formula_may_stand_for_a_count_in_a_grid():
    scenario = Grid.read(load("ordinary"), ["servers=0.3/0.1", "start=2*2"]).scenario_at(0)
    assert (scenario.queue.servers.values, scenario.start) == ((3,), 4)


def test_a_residue_that_the_release_dropped_is_no_misreading(tmp_path):
    judge([("n + 1", 0.01, "1000*(63 - 0.7*n)"), DOWN], tmp_path, start=88)
    with pytest.raises(InputError, match="misread 'sqrt"):  # too large to be dropped
        judge([("n + 1", 1, "sqrt(max(0, 63 - 0.7*n))"), DOWN], tmp_path, start=88)


@pytest.mark.parametrize(
    ("vary", "named"), [("a=0.5,0.7", "'floor"), ("a=1,floor(0.7*90)", "a = 63 as 62")]
)
def test_a_sweep_is_refused_for_a_misread_point_that_it_has_not_begun(
    vary, named, tmp_path, monkeypatch
):
    queue = Multiserver(arrival="floor(90*a)", service=1, servers=1, parameters={"a": 1})
    monkeypatch.setattr("queuebounds.sim.runs.replicate.is_released", lambda _: True)
    options = {"vary": vary, "replications": 2, "workers": 1, "checkpoint": tmp_path / "run"}
    with pytest.raises(InputError, match=f"misread {named}"):
        sweep(Scenario(queue, horizon=1), **options)
