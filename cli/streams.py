"""Standard streams that the caller has closed. What is written to them is dropped."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout


def discard(descriptor: int) -> None:
    """Point a descriptor at the null device."""
    null = os.open(os.devnull, os.O_RDWR)
    if null == descriptor:
        os.set_inheritable(null, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)


def open_missing() -> None:
    """Fill the place of each closed stream, which the next file to be opened would take."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:
            discard(descriptor)


@contextmanager
def writable() -> Iterator[None]:
    """Stand in for `sys.stdout` and `sys.stderr` where they are absent or closed."""
    out, err = (
        io.StringIO() if stream is None or stream.closed else stream
        for stream in (sys.stdout, sys.stderr)
    )
    with redirect_stdout(out), redirect_stderr(err):
        yield


def drop_unwritten() -> None:
    """Forget output that has no reader, or Python would fail on it again as it exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            discard(stream.fileno())
