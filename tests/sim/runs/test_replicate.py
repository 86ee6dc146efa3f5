"""Streams, workers and tallies."""

import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError, LimitError
from queuebounds.models.progress import listening
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.engine import outputs
from queuebounds.sim.runs import workers
from queuebounds.sim.runs.replicate import Run, sample_paths, sample_records, tally
from queuebounds.sim.tally import Tally

SHORT = load("standard").replace(horizon=3, points=13)
SIZES = {"compiled": 20_000, "simpy": 60}


@pytest.fixture
def eager(monkeypatch):
    """Start workers however little there is to do."""
    monkeypatch.setattr(workers, "_WORTH_THREADS", 0.0)
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0.0)


@pytest.mark.parametrize("engine", SIZES)
def test_a_seed_gives_the_same_paths_whatever_the_workers_and_chunks(engine, eager):
    run = {"engine": engine, "replications": SIZES[engine], "seed": 42}
    paths = sample_paths(SHORT, Run.of(**run, workers=1))
    assert np.array_equal(sample_paths(SHORT, Run.of(**run, workers=3)), paths)
    later = sample_paths(SHORT, Run.of(**run | {"replications": 7}, first=31, workers=1))
    assert np.array_equal(later, paths[31:38])
    counts = tally(SHORT, Run.of(**run, workers=4 if engine == "compiled" else 1))
    assert counts == Tally.of(SHORT.times, paths, counts.events)


@pytest.mark.parametrize("engine", SIZES)
def test_no_path_recurs_within_a_seed_or_between_seeds(engine):
    long = SHORT.replace(horizon=6, points=40)
    seeds = (0, 1, 42, 2**63, 2**63 + 1)
    paths = [
        sample_paths(long, Run.of(engine=engine, replications=20, seed=seed)) for seed in seeds
    ]
    assert len(np.unique(np.vstack(paths), axis=0)) == 100


def test_neighbouring_paths_and_seeds_are_uncorrelated():
    one, two = (
        sample_paths(SHORT, Run.of(replications=100_000, seed=seed))[:, 1] for seed in (0, 1)
    )
    for x, y in [(one, two), (one[1:], two[:-1]), (one[1:], one[:-1]), (one[64:], one[:-64])]:
        assert abs(np.corrcoef(x, y)[0, 1]) < 4.5 / np.sqrt(len(x))


def test_simpy_workers_run_lambdas_from_a_script_without_a_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from queuebounds.models.queues.multiserver import Multiserver\n"
        "from queuebounds.models.scenarios.scenario import Scenario\n"
        "from queuebounds.sim.runs import replicate, workers\n"
        "workers._WORTH_PROCESSES = 0\n"
        "me = os.getpid()\n"
        "queue = Multiserver(arrival=lambda t: 50 * (os.getpid() != me), service=0, servers=1)\n"
        "run = replicate.Run.of('simpy', 20, workers=2)\n"
        "counts = replicate.tally(Scenario(queue, times=[1]), run)\n"
        "print(counts.replications, counts.largest > 0)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("20 True\n", "")


def test_a_rate_that_cannot_be_sent_runs_in_this_process(eager):
    lock, process = threading.Lock(), os.getpid()
    queue = SHORT.queue.replace(arrival=lambda t: lock.locked() + (os.getpid() != process))
    assert (
        tally(SHORT.replace(queue=queue), Run.of(engine="simpy", replications=9, workers=2)).largest
        == 0
    )


def test_an_interrupt_stops_the_threads(eager):
    def interrupt(task, done, total):
        if threading.active_count() > before:
            raise KeyboardInterrupt

    before = threading.active_count()
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        tally(SHORT, Run.of(replications=10**12, workers=2))
    assert threading.active_count() == before


def test_memory_does_not_grow_with_the_replications():
    brief = SHORT.replace(horizon=0.1)
    tally(brief, Run.of(replications=1))
    tracemalloc.start()
    counts = tally(brief, Run.of(replications=2_000_000, workers=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts.replications == 2_000_000
    assert peak < 8_000_000  # the paths would take 208 MB


def test_high_states_are_counted_like_low_ones(monkeypatch):
    expected = tally(SHORT, Run.of(replications=20_000))
    monkeypatch.setattr(outputs, "_MOST_CELLS", 6 * 14)
    assert tally(SHORT, Run.of(replications=20_000)) == expected


def test_a_tally_holds_exact_sums():
    paths = np.array([[0, 10**15], [3, 10**15 + 2], [0, 10**15 + 4]])
    times = np.array([1.0, 2.0])
    counts = Tally.of(times, paths[:1], 2) + Tally.of(times, paths[1:], 5)
    assert (counts.replications, counts.events, counts.largest) == (3, 7, 10**15 + 4)
    assert counts.sums(2) == [9, 3 * 10**30 + 12 * 10**15 + 20]
    assert counts.sd.tolist() == [np.sqrt(3), 2]
    assert counts.p0.tolist() == [2 / 3, 0]
    assert counts.dense(2).tolist() == [[2, 0, 1], [0, 0, 3]]


@pytest.mark.parametrize(
    "bad",
    [
        {"engine": "simply"},
        {"replications": 0},
        {"replications": 2.5},
        {"replications": 10**13},
        {"seed": -1},
        {"seed": None},
        {"first": -1},
        {"workers": 0},
        {"scheduler": ""},
    ],
)
def test_a_bad_option_is_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}: "):
        Run.of(**bad)


def test_a_checkpoint_must_be_a_path():
    with pytest.raises(InputError, match=r"^checkpoint: "):
        tally(SHORT, Run.of(), 3)


def test_the_limit_of_records_is_for_all_chunks_together(monkeypatch):
    queue = Multiserver(arrival=lambda t: 1, service=1, servers=1)  # a function gives no estimate
    monkeypatch.setattr("queuebounds.sim.stories.kinds.MAX_RECORDS", 1500)
    scenario = Scenario(queue, start=100, horizon=1e-6)
    with pytest.raises(LimitError, match="1,500 records"):
        sample_records(scenario, Run.of("simpy", 16, workers=1))  # in chunks of 1 and 15


def test_keeping_too_many_paths_is_refused():
    with pytest.raises(LimitError, match="100,000,000 states"):
        sample_paths(SHORT, Run.of(replications=10**9))


def test_counting_at_too_many_points_is_refused():
    with pytest.raises(LimitError, match="limit of 200,000"):
        tally(SHORT.replace(points=10**6), Run.of(replications=1))
