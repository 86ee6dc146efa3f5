"""Compiled kernels on disk: when they are stale, and how processes share and load them."""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

CAN_LOCK = os.name == "posix"
_PATIENCE = 60.0  # seconds; the process that holds a lock may have been suspended
_RELATIVE_IMPORT = re.compile(rb"\nfrom (\.+\w[\w.]*) import")


class _Source(NamedTuple):
    spec: object  # a reloaded module has a new one
    checksum: int
    imports: list[str]


_SOURCES: dict[str, _Source] = {}


def _source(name: str) -> _Source:
    """Each module is read once. Raises OSError if it has no file."""
    module = sys.modules[name]
    if name not in _SOURCES or _SOURCES[name].spec is not module.__spec__:
        text = Path(getattr(module, "__file__", None) or "").read_bytes()
        relative = _RELATIVE_IMPORT.findall(b"\n" + text)
        imports = [resolve_name(x.decode(), module.__package__) for x in relative]
        _SOURCES[name] = _Source(module.__spec__, crc32(text), imports)
    return _SOURCES[name]


def checksum(module: str) -> int:
    """Of the text of a module, and of every module of ours that it imports, however indirectly."""
    found = [module]
    for name in found:
        for other in _source(name).imports:
            if other not in found and other in sys.modules:
                found.append(other)
    return crc32(repr([_source(name).checksum for name in found]).encode())


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Raises OSError where the file system has no locks. The death of a process frees its own."""
    import fcntl

    with path.open("ab") as file:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.02)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing is not enough if the process has forked


class KernelCache(FunctionCache):
    """Raises RuntimeError if there is no folder that numba may write to."""

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for any other process that is compiling this kernel, so that only one does."""
        with ExitStack() as stack:
            if CAN_LOCK:
                with suppress(OSError):
                    name = f"{self._impl.filename_base}.lock"
                    stack.enter_context(_locked(Path(self.cache_path, name)))
            yield

    def load_overload(self, signature: object, context: Any) -> Any:
        """As in numba, but without first importing all that it can compile, and SciPy with it."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: object, compiled: object) -> None:
        """A full disk only means compiling again.

        numba writes the index before the code. Code left from an outdated index goes first, or a
        process that was stopped between the two would leave it to be taken for the new.
        """
        with suppress(OSError):
            if not self._cache_file._load_index():
                for old in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                    old.unlink()
            super().save_overload(signature, compiled)
