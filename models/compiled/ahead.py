"""A second process that compiles the kernels which this one will need next."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from .cache import CAN_LOCK
from .kernels import CachedKernel

# It imports from where we do, and ends when its input closes: that is when we do, even if killed.
_SCRIPT = """
import sys
_, command, *sys.path[:] = sys.argv
sys.argv[:] = command.split()
import gc, os, runpy, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
gc.set_threshold(50_000)
runpy.run_module(sys.argv[0], run_name="__main__")
os._exit(0)
"""


class _Starter(event.Listener):
    """Starts the process when a kernel is first found missing from a cache that can be written."""

    def __init__(self, command: str) -> None:
        self.command, self.tried = command, False
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, compiling: event.Event) -> None:
        if self.tried or not isinstance(compiling.data["dispatcher"], CachedKernel):
            return
        self.tried, nowhere = True, subprocess.DEVNULL
        words = [sys.executable, "-c", _SCRIPT, self.command, *map(os.fspath, sys.path)]
        with suppress(OSError):
            self.process = subprocess.Popen(
                words, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere
            )

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling_ahead(module: str, *arguments: str) -> Iterator[None]:
    """If a kernel has to be compiled within, run `module` meanwhile, for the kernels that it calls.

    Nothing rests on that process: whatever it has not cached is compiled here as usual.
    """
    starter = _Starter(" ".join([module, *arguments]))
    # In a frozen or embedded program, the executable is the host.
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    starter.tried = not (CAN_LOCK and is_python)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        if starter.process:
            starter.process.kill()
            starter.process.communicate()
