"""An interrupted run goes on from its checkpoint, and from no other."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError
from queuebounds.models.progress import listening
from queuebounds.sim.runs.partial import Partial
from queuebounds.sim.runs.replicate import Run, Simulator, tally
from support import ROOT

QUEUE = {"kind": "multiserver", "arrival": "2 + sin(t)", "service": 1, "servers": 2}
SCENARIO = load({"queue": QUEUE, "run": {"times": [0, 1, 4]}})


@pytest.fixture
def simulated(monkeypatch):
    """The numbers of the paths that get simulated."""
    numbers, count = [], Simulator.tally
    monkeypatch.setattr(Simulator, "tally", lambda *a: numbers.extend(a[-1]) or count(*a))
    return numbers


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_no_path_is_simulated_twice(engine, tmp_path, simulated):
    def interrupt(task, done, total):
        if done > 10:
            raise KeyboardInterrupt

    run = {"engine": engine, "replications": 400, "workers": 1}
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        tally(SCENARIO, Run.of(**run), tmp_path / "run")
    assert 10 < len(simulated) < 400
    resumed = tally(SCENARIO, Run.of(**run), tmp_path / "run")
    assert simulated == list(range(400))
    assert resumed == tally(SCENARIO, Run.of(**run))


def test_gaps_between_finished_chunks_are_found():
    part = tally(SCENARIO, Run.of(replications=2))
    partial = Partial().plus(range(6, 8), part).plus(range(2, 4), part).plus(range(4, 5), part)
    restored = Partial.read(SCENARIO.times, partial.arrays())
    assert restored.missing(range(10)) == [range(2), range(5, 6), range(8, 10)]


def test_a_file_of_format_1_is_read_and_extended(tmp_path, simulated):
    path = shutil.copy(ROOT / "tests/fixtures/checkpoint-format-1.sqlite", tmp_path)
    stored = tally(SCENARIO, Run.of(replications=100, seed=7), path)
    assert (stored.replications, stored.sums(), simulated) == (100, [0, 169, 405], [])
    longer = tally(SCENARIO, Run.of(replications=120, seed=7), path)
    assert (longer.replications, simulated) == (120, list(range(100, 120)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": SCENARIO.replace(start=1)}, "another scenario"),
        ({"scenario": SCENARIO.replace(times=[0, 2, 4])}, "another scenario"),
        ({"scenario": SCENARIO.replace(queue=SCENARIO.queue.replace(servers=3))}, "another scen"),
        ({"seed": 1}, "another seed"),
        ({"engine": "simpy"}, "another engine"),
        ({"replications": 5}, "reaches 10 replications"),
    ],
)
def test_another_run_is_refused_and_the_file_kept(change, message, tmp_path):
    def count(scenario=SCENARIO, replications=10, **options):
        tally(scenario, Run.of(replications=replications, **options), tmp_path / "run")

    count()
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(InputError, match=message):
        count(**change)
    assert (tmp_path / "run").read_bytes() == before


def test_two_lambdas_are_told_apart(tmp_path):
    one, two = (SCENARIO.queue.replace(arrival=lambda t, k=k: k * t) for k in (1, 2))
    tally(SCENARIO.replace(queue=one), Run.of(replications=2), tmp_path / "run")
    with pytest.raises(InputError, match="another scenario"):
        tally(SCENARIO.replace(queue=two), Run.of(replications=2), tmp_path / "run")


def test_other_files_are_refused_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    tally(SCENARIO, Run.of(replications=1), tmp_path / "later")
    for name, command in [("later", "PRAGMA user_version = 2"), ("theirs", "CREATE TABLE x (y)")]:
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(command)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    causes = {"notes": "no checkpoint", "theirs": "no checkpoint", "later": "format is 2"}
    for name, cause in (causes | {"notes/x": "cannot write", ".": "cannot use"}).items():
        with pytest.raises(InputError, match=cause):
            tally(SCENARIO, Run.of(replications=1), tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_piece_that_is_damaged_at_its_start_is_refused(tmp_path):
    path = tmp_path / "run"
    tally(SCENARIO, Run.of(replications=1), path)
    data = path.read_bytes()
    path.write_bytes(data.replace(b"PK\x03\x04", bytes(4)))
    with pytest.raises(InputError, match="damaged"):
        tally(SCENARIO, Run.of(replications=1), path)
