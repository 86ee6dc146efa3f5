"""Standard error: progress, warnings and errors."""

import shutil
import sys
import threading
import time
from contextlib import suppress

from ..reports.formats.text import one_line

_BAR = 24
# Seconds before progress first shows, and between its updates.
_ON_TERMINAL = (0.5, 0.1)
_IN_LOG = (5.0, 10.0)

_lock = threading.RLock()
_drawn = 0  # the length of the progress bar now on the terminal's last line


def _write(text: str) -> None:
    with suppress(OSError):  # a closed standard error must not stop the work
        sys.stderr.write(text)
        sys.stderr.flush()


def end_progress() -> None:
    """Erase the progress bar, if there is one."""
    global _drawn
    with _lock:
        if _drawn:
            _write(f"\r{' ' * _drawn}\r")
        _drawn = 0


def tell(message: object) -> None:
    """Write one line."""
    with _lock:
        end_progress()
        _write(one_line(message) + "\n")


class Progress:
    """A listener that draws a bar on a terminal, and elsewhere writes a line now and then."""

    def __init__(self) -> None:
        self.terminal = sys.stderr.isatty()
        delay, self.interval = _ON_TERMINAL if self.terminal else _IN_LOG
        self.due = time.monotonic() + delay

    def __call__(self, task: str, done: float, total: float) -> None:
        global _drawn
        now = time.monotonic()
        if now < self.due:
            return
        self.due = now + self.interval
        share = min(1.0, max(0.0, done / total)) if total > 0 else 0.0
        if not self.terminal:
            tell(f"{task}: {share:.0%}")
            return
        bar = ("#" * round(_BAR * share)).ljust(_BAR, ".")
        line = f"[{bar}] {share:4.0%} {one_line(task)}"[: shutil.get_terminal_size().columns - 1]
        with _lock:
            _write("\r" + line.ljust(_drawn))
            _drawn = len(line)
