"""Stopping soon after Ctrl-C, with one line and no traceback, whatever the process is doing.

Python raises KeyboardInterrupt only between its own instructions, which a compiler or a wait for
worker threads can put off for many seconds. So a watchdog thread hears of the signal directly,
leaves a moment for ordinary clean-up, and then ends the process.
"""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress

from .streams import discard, open_missing

INTERRUPTED = 128 + signal.SIGINT
GRACE = 1.0  # seconds

_announced = threading.Lock()  # taken once, by the handler or the watchdog, and never released


def guarded(command: Callable[[], int]) -> int:
    """Run a process's command and return its status. Ctrl-C ends it within about GRACE seconds."""
    armed = True

    def interrupt(*_: object) -> None:
        nonlocal armed
        raising, armed = armed, False  # a second Ctrl-C must not break the clean-up
        _announce()
        if raising:
            raise KeyboardInterrupt

    try:
        open_missing()
        # Not if started in the background, or by a host that has its own handler.
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
            atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
            heard, told = socket.socketpair()
            told.setblocking(False)
            signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
            threading.Thread(target=_watch, args=(heard,), name="watchdog", daemon=True).start()
        status = command()
        armed = False
    except BaseException as error:
        armed = False
        # A library that is loading turns the interrupt into an error of its own.
        if not (_announced.locked() or isinstance(error, KeyboardInterrupt)):
            raise
        _announce()
    if not _announced.locked():
        return status
    # An interrupt inside `exec`, as dataclasses use, marks itself as unhandled until the next one.
    exec("")  # or `python -m` would end by the signal, and not with our status
    return INTERRUPTED


def _announce() -> None:
    """Say it once, and then nothing more: what is cut short would only complain of that."""
    if _announced.acquire(blocking=False):
        with suppress(OSError):  # not through sys.stderr, which may be in the middle of a write
            os.write(2, b"\nInterrupted.\n" if os.isatty(2) else b"Interrupted.\n")
        discard(2)


def _watch(heard: socket.socket) -> None:
    while signal.SIGINT not in heard.recv(64):
        pass
    time.sleep(GRACE)
    _announce()
    # Neither module is imported here, where the main thread may hold the lock on imports.
    files = sys.modules.get("queuebounds.reports.storage.files")
    children = getattr(sys.modules.get("multiprocessing"), "active_children", list)
    with getattr(files, "committing", nullcontext()):
        for worker in children():
            worker.kill()
        os._exit(INTERRUPTED)
