"""A real Dask cluster, on loopback, gives the local results bit for bit."""

import logging
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from small_distances import SUBJECTS, simulated

from queuebounds.commands.sweep import sweep
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError, LimitError
from queuebounds.models.progress import listening
from queuebounds.sim.runs import cluster as ours
from queuebounds.sim.runs.replicate import Run, sample_paths, sample_records, tally
from queuebounds.sim.stories import kinds

distributed = pytest.importorskip("distributed")
SHORT = load("catastrophe-1").replace(horizon=4, points=9)


def started(workers):
    # LocalCluster would let the workers' status pages listen on every interface.
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = {"cls": distributed.Nanny, "options": local | {"nthreads": 1, "silence_logs": 50}}
    return distributed.SpecCluster(
        workers=dict.fromkeys(range(workers), worker),
        scheduler={"cls": distributed.Scheduler, "options": local | {"port": 0}},
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with started(2) as running:
        yield running


@pytest.mark.parametrize(("engine", "size"), [("compiled", 5000), ("simpy", 40)])
def test_paths_equal_the_local_ones(cluster, engine, size):
    scenario = SHORT.replace(queue=SHORT.queue.replace(bulk=lambda t: t))
    run = {"engine": engine, "replications": size, "seed": 5}
    remote = sample_paths(scenario, Run.of(**run, scheduler=cluster.scheduler_address))
    assert np.array_equal(remote, sample_paths(scenario, Run.of(**run)))


def test_records_are_made_there_and_equal_the_local_ones(cluster, monkeypatch):
    local = kinds.customer_records(SHORT, replications=40, seed=5)
    monkeypatch.setattr(kinds, "_tell", None)  # no path can run in this process
    run = Run.of("simpy", 40, 5, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(sample_records(SHORT, run), local, check_exact=True)


@pytest.mark.parametrize("replications", [None, 300])
def test_a_sweep_equals_the_local_one(cluster, replications):
    run = {"vary": "servers=1,2,3", "replications": replications}
    remote = sweep(SHORT, **run, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(remote.table, sweep(SHORT, **run).table, check_exact=True)


@pytest.mark.long
def test_split_pairs_equal_the_local_ones_on_any_workers(cluster):
    places = {"scheduler": cluster.scheduler_address}, {"workers": 1}, {"workers": 2}
    remote, *local = (simulated(SHORT, SUBJECTS, 0.05, top=8, **place) for place in places)
    for checks in local:
        for key, check in checks.items():
            assert np.array_equal(check.simulated.distance, remote[key].simulated.distance)


def test_a_refusal_on_a_worker_reaches_the_user(cluster):
    heavy = SHORT.replace(queue=SHORT.queue.replace(batch={"zeta": 1.01}))
    with pytest.raises(LimitError, match="state passed the limit"):
        tally(heavy, Run.of(replications=100, scheduler=cluster.scheduler_address))


def test_killing_a_worker_midway_changes_nothing(cluster):
    def kill(task, done, total):
        if done > total / 100 and not killed:
            killed.append(done / total)
            os.kill(victim, 9)

    killed, victim = [], cluster.workers[0].pid
    with listening(kill):
        remote = tally(SHORT, Run.of(replications=3_000_000, scheduler=cluster.scheduler_address))
    assert killed[0] < 0.9
    assert cluster.workers[0].pid != victim
    assert remote == tally(SHORT, Run.of(replications=3_000_000))


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_is_named(listens, monkeypatch):
    monkeypatch.setattr(ours, "PATIENCE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        with pytest.raises(InputError, match="no answer within"):
            tally(
                SHORT,
                Run.of(replications=1, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"),
            )


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:port", "127.0.0.1:99999", "smoke://signal"])
def test_a_malformed_address_is_refused_before_any_connection(address, monkeypatch):
    monkeypatch.setattr(ours, "_greet", lambda _: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="not the address"):
        tally(SHORT, Run.of(replications=1, scheduler=address))


def test_a_workers_address_is_no_scheduler(cluster):
    with pytest.raises(InputError, match="not the address"):
        tally(SHORT, Run.of(replications=1, scheduler=cluster.workers[1].worker_address))


def test_a_scheduler_without_workers_is_named(monkeypatch):
    monkeypatch.setattr(ours, "PATIENCE", 1)
    with started(0) as empty, pytest.raises(InputError, match="no workers"):
        tally(SHORT, Run.of(replications=1, scheduler=empty.scheduler_address))


def test_the_missing_extra_is_named(cluster, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="extra 'cluster'"):
        tally(SHORT, Run.of(replications=1, scheduler=cluster.scheduler_address))


SCHEDULER = """
import asyncio
from distributed import Scheduler, Worker

async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(port=0, **local) as scheduler, Worker(scheduler.address, **local):
        print(scheduler.address, flush=True)
        await asyncio.sleep(60)

asyncio.run(serve())
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("end", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_falls_silent_gives_one_message(end, monkeypatch, caplog):
    monkeypatch.setattr(ours, "SILENCE", 0.2)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], **pipes) as scheduler:
        try:
            address = scheduler.stdout.readline().strip()
            with (
                pytest.raises(InputError, match="connection was lost"),
                ours.cluster(max, address) as pool,
            ):
                scheduler.send_signal(getattr(signal, end))
                while pool.width():
                    pool.finished([])
        finally:
            scheduler.kill()
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []
