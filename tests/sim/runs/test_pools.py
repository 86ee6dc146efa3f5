"""Worker processes, in hosts that make them hard to start."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, os, signal, sys, time
from queuebounds.sim.runs import pools, workers

workers._WORTH_PROCESSES = 0

def total():
    parts = workers.spread("", lambda _, paths: sum(paths), [(0, range(100))], 2, threads=False)
    return sum(part for _, part in parts)

if __name__ == "__main__":
"""
IN_A_POOL = """
    with multiprocessing.Pool(1) as pool:
        assert pool.apply(total) == 4950
"""
WITHOUT_OUTPUT = """
    sys.stdout = None
    assert total() == 4950
"""
WITH_A_FILE_IN_ITS_PLACE = """
    os.close(2)
    with open(__file__) as file:
        assert file.fileno() == 2 and total() == 4950
"""
INTERRUPTED_AT_THE_START = """
    signal.signal(signal.SIGINT, lambda *_: None)
    with pools.process_pool(lambda item, _: item, 1) as pool:
        future = pool.submit(pools.Chunk(7, range(1)))
        while not future.done():
            os.killpg(os.getpid(), signal.SIGINT)
            time.sleep(0.01)
        assert future.result()[0] == 7
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "host",
    [IN_A_POOL, WITHOUT_OUTPUT, WITH_A_FILE_IN_ITS_PLACE, INTERRUPTED_AT_THE_START],
    ids=["pool", "closed", "taken", "ctrl-c"],
)
def test_the_work_is_done_in_silence(host, tmp_path):
    (tmp_path / "host.py").write_text(SCRIPT + host)
    done = subprocess.run(
        [sys.executable, tmp_path / "host.py"],
        capture_output=True,
        start_new_session=True,
        timeout=60,
    )
    assert (done.returncode, done.stderr) == (0, b"")
