"""Pools that run chunks of a job: threads and processes. `cluster.py` adds one on Dask."""

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

from ...models.errors import InputError
from ...models.progress import Listener, listening

T = TypeVar("T")
Job = Callable[[int, range], T]  # given the two fields of a chunk
Pending = futures.Future[tuple[T, float]]  # of `timed`; Dask's futures behave alike


class Chunk(NamedTuple):
    """An item, such as a point of a sweep, and some of its replications."""

    item: int
    paths: range


class Pool(NamedTuple, Generic[T]):
    """`submit` starts a chunk and returns its future; `finished` waits briefly for futures."""

    width: Callable[[], int]
    submit: Callable[[Chunk], Pending[T]]
    finished: Callable[[list[Pending[T]]], Iterable[Pending[T]]]


def timed(job: Job[T], chunk: Chunk, listener: Listener | None = None) -> tuple[T, float]:
    """The job's result and the seconds it took. Its own progress goes to `listener` alone."""
    began = time.perf_counter()
    with listening(listener):
        return job(*chunk), time.perf_counter() - began


def _some_finished(running: list[Pending[T]]) -> Iterable[Pending[T]]:
    return futures.wait(running, timeout=0.2, return_when=futures.FIRST_COMPLETED).done


@contextmanager
def thread_pool(job: Job[T], count: int) -> Iterator[Pool[T]]:
    """On leaving, a job that still runs is stopped when it next reports its progress."""
    stopped = threading.Event()

    def listener(*_: object) -> None:
        if stopped.is_set():
            raise futures.CancelledError

    executor = futures.ThreadPoolExecutor(count)
    try:
        yield Pool(
            lambda: count, lambda c: executor.submit(timed, job, c, listener), _some_finished
        )
    finally:
        stopped.set()
        executor.shutdown(cancel_futures=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def _block_interrupts() -> None:
    """Hold Ctrl-C back from this thread, and so from the processes it starts, while they load."""
    if os.name == "posix":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # starting it later would lift the block
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


@contextmanager
def process_pool(job: Job[T], count: int) -> Iterator[Pool[T]]:
    """loky sends lambdas too, and its workers do not run the user's script again."""
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
    # Submitting starts the workers. In a thread of its own, Ctrl-C cannot leave one half started.
    starter = futures.ThreadPoolExecutor(1, initializer=_block_interrupts)

    def submit(chunk: Chunk) -> Pending[T]:
        return starter.submit(executor.submit, timed, job, chunk).result()

    try:
        yield Pool(lambda: count, submit, _some_finished)
    except futures.BrokenExecutor:
        raise InputError(
            "a worker process died, or could not load the rates; free memory or use one worker"
        ) from None
    finally:
        starter.shutdown()
        executor.shutdown(kill_workers=True)


def can_spawn() -> bool:
    """Whether this process can start workers. A daemon, as in `multiprocessing.Pool`, cannot."""
    from multiprocessing import current_process

    try:
        for descriptor, stream in enumerate((sys.stdout, sys.stderr), 1):
            stream.flush()  # as loky does, unguarded
            # A closed stream's place goes to the next file that opens, which workers do not get.
            if not os.get_inheritable(descriptor) and os.name == "posix":
                return False
    except (AttributeError, OSError, ValueError):
        return False
    return not current_process().daemon


def can_travel(job: Job[T]) -> bool:
    """Whether the job can be sent to another process; a rate that holds an open file cannot."""
    import cloudpickle

    try:
        cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError):
        return False
    return True
