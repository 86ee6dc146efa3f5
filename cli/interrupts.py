"""Stopping soon after Ctrl-C, whatever the process is doing.

Python raises KeyboardInterrupt only between its own instructions, which a compiler or a wait for
worker threads can put off for many seconds. So a watchdog thread hears of the signal directly,
leaves a moment for ordinary clean-up, and then ends the process.
"""

import os
import signal
import socket
import sys
import threading
import time

from ..reports.storage.files import committing

INTERRUPTED = 128 + signal.SIGINT
GRACE = 1.0  # seconds


def stop_promptly() -> None:
    """From now on, end the process about GRACE seconds after Ctrl-C at the latest."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return  # started in the background, or by a host that has its own handler
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(heard,), name="watchdog", daemon=True).start()
    report = sys.unraisablehook
    sys.unraisablehook = lambda event: (
        None if event.exc_type is KeyboardInterrupt else report(event)
    )


def _watch(heard: socket.socket) -> None:
    while signal.SIGINT not in heard.recv(64):
        pass
    time.sleep(GRACE)
    with committing:
        if "multiprocessing" in sys.modules:
            for worker in sys.modules["multiprocessing"].active_children():
                worker.kill()
        os._exit(INTERRUPTED)
