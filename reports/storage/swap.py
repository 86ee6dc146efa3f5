"""Replacing several files of a folder together.

The new files are first written in full to a hidden folder beside the old ones, so a full disk or
an interruption leaves the old ones as they were. Only renaming remains then. Signals wait for it,
and an error undoes it. Against a kill in that instant, a plan of the renames is on the disk, and
the next writer finishes it.
"""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .files import committing, write_durably

_STAGING = ".queuebounds-staging"
_PLAN = "plan.json"


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other writers out of a folder, and settle what a killed one left there."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows and some network disks have no such lock
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        _settle(folder)
        yield


def swap(
    folder: Path, new: Mapping[str, bytes], remove: Sequence[str], aside: Mapping[str, str]
) -> None:
    """Rename the files in `aside`, delete those in `remove`, and write those in `new`, in order."""
    staging = folder / _STAGING
    try:
        (staging / "new").mkdir(parents=True)
        (staging / "old").mkdir()
        for name, content in new.items():
            write_durably(staging / "new" / name, content)
            if name not in aside and (folder / name).is_file():
                _link(folder / name, staging / "old" / name)
        write_durably(staging / "draft", json.dumps([list(new), remove, aside]).encode())
        with _uninterrupted():
            (staging / "draft").rename(staging / _PLAN)
            _rename_all(_moves(folder, list(new), remove, aside), staging / "old")
    finally:
        _clear(staging)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _moves(
    folder: Path, new: Sequence[str], remove: Sequence[str], aside: Mapping[str, str]
) -> list[tuple[Path, Path]]:
    """The renames that are still to do."""
    staging, base = folder / _STAGING, os.path.basename
    away = [(folder / base(name), folder / base(other)) for name, other in aside.items()]
    away += [(folder / base(name), staging / "old" / base(name)) for name in remove]
    moves = [(source, target) for source, target in away if not os.path.lexists(target)]
    moves += [(staging / "new" / base(name), folder / base(name)) for name in new]
    return [(source, target) for source, target in moves if os.path.lexists(source)]


def _rename_all(moves: Sequence[tuple[Path, Path]], old: Path) -> None:
    """Do every rename, or undo those done. `old` holds the files that they overwrite."""
    with ExitStack() as undo:
        for source, target in moves:
            overwrites = os.path.lexists(target)
            os.replace(source, target)
            undo.callback(
                os.replace, *((old / target.name, target) if overwrites else (target, source))
            )
        undo.pop_all()


def _settle(folder: Path) -> None:
    staging = folder / _STAGING
    if (staging / _PLAN).exists():
        with _uninterrupted():
            _rename_all(
                _moves(folder, *json.loads((staging / _PLAN).read_bytes())), staging / "old"
            )
    _clear(staging)


def _clear(staging: Path) -> None:
    with suppress(OSError):
        (staging / _PLAN).unlink()  # first, or half of a plan could be carried out later
    shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off the signals that would stop the process."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in names if in_main and hasattr(signal, name)]
    received: list[int] = []
    try:
        with committing, ExitStack() as restore:
            for number in filter(lambda number: signal.getsignal(number) is not None, numbers):
                before = signal.signal(number, lambda number, _: received.append(number))
                restore.callback(signal.signal, number, before)
            yield
    finally:
        for number in received:
            signal.raise_signal(number)
