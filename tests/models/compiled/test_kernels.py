import gc
import subprocess
import sys
import time

import numpy as np
import pytest
from numba import njit
from numba.core import types

from queuebounds.models.compiled import inner
from queuebounds.models.compiled.cache import CAN_LOCK
from queuebounds.models.compiled.pipeline import QuickCompiler

OUTER = """
from queuebounds.models.compiled import kernel
from .callee import value

@kernel
def outer():
    return value()
"""
CALLEE = """
from queuebounds.models.compiled import inner

@inner
def value():
    return {}
"""


# Says whether it had to compile. Neither process begins before the other is ready.
RACER = """
import pathlib, sys, time
from package.outer import outer
pathlib.Path(sys.argv[1]).touch()
while not pathlib.Path(sys.argv[2]).exists():
    time.sleep(0.01)
print(outer(), sum(outer.stats.cache_misses.values()))
"""
AHEAD = """
import os, pathlib, sys, time
from queuebounds.models.compiled.ahead import compiling_ahead
from package.outer import outer
with compiling_ahead("rehearsal", "rehearsed"):
    outer()
    while sys.argv[1] == "cold" and not pathlib.Path("rehearsed").exists():
        time.sleep(0.01)
    if sys.argv[1] == "cold":
        os._exit(0)
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        print("alone")
"""
REHEARSAL = """
import fcntl, pathlib, sys, time
held = open("held", "w")
fcntl.flock(held, fcntl.LOCK_EX)
pathlib.Path(sys.argv[1]).touch()
time.sleep(100)
"""
locking = pytest.mark.skipif(not CAN_LOCK, reason="files are locked only on POSIX")


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "package"
    folder.mkdir()
    (folder / "outer.py").write_text(OUTER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def start(package, *words):
    command = [sys.executable, "-B", "-c", *words]
    return subprocess.Popen(command, cwd=package.parent, stdout=subprocess.PIPE, text=True)


def printed(process):
    return process.communicate(timeout=60)[0].strip()


def test_a_cached_kernel_is_renewed_when_a_callee_in_another_file_changes(package):
    for number in (1, 2):
        (package / "callee.py").write_text(CALLEE.format(number))
        script = "from package.outer import outer; print(outer())"
        assert printed(start(package, script)) == str(number)


@locking
def test_of_two_processes_that_want_a_kernel_only_one_compiles_it(package):
    racers = [start(package, RACER, "a", "b"), start(package, RACER, "b", "a")]
    assert sorted(map(printed, racers)) == ["1 0", "1 1"]


@locking
def test_a_rehearsal_runs_only_beside_a_compile_and_dies_with_its_parent(package):
    import fcntl

    (package.parent / "rehearsal.py").write_text(REHEARSAL)
    assert printed(start(package, AHEAD, "cold")) == ""
    began = time.monotonic()
    with open(package.parent / "held") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
    assert time.monotonic() - began < 50
    assert printed(start(package, AHEAD, "warm")) == "alone"


@inner
def squares(count):
    if count < 0:
        raise ValueError("negative")
    return np.array([k * k for k in range(count)])  # needs a pass that is left out at first


@njit(pipeline_class=QuickCompiler)  # as a kernel is, but never taken from the cache
def total(count):
    return max(squares(count).sum(), 1)


def test_kernels_may_use_all_of_numba_and_leave_it_as_it_was():
    typing = types.Function.get_call_type
    assert total(4) == 14
    with pytest.raises(ValueError, match="negative"):
        total(-1)
    assert gc.isenabled() and types.Function.get_call_type is typing
    assert njit(lambda count: max(total(count), 20) + total(count))(4) == 34


def test_a_hosts_function_is_not_bound_to_the_copy_of_a_part_that_a_kernel_has_changed():
    @inner
    def long(unused, x, y):
        for _ in range(2):
            x[1:], y[1:] = x[:-1], y[:-1]
        return x[-1] + 10 * y[-1]

    for options in ({"pipeline_class": QuickCompiler}, {}):
        caller = njit(lambda unused, x, y: long(unused, x, y), **options)
        assert caller(np.full(3, 7.0), np.arange(1.0, 4), np.arange(2.0, 5)) == 21


def test_a_kernel_may_call_another_which_python_can_still_call():
    caller = njit(lambda count: total(count) + 1, pipeline_class=QuickCompiler)
    assert (caller(4), total(5)) == (15, 30)
