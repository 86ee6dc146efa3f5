"""Spreading numbered pieces of work over threads, processes or a cluster."""

import os
import pickle
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, ThreadPoolExecutor
from concurrent.futures import wait as wait_for
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from ...models.errors import InputError
from ...models.progress import Listener, listening, progress

MAX_WORKERS = 1024
_CHUNK_SECONDS = (0.4, 4.0)
_GROWTH = 16
_LEAST_COMPILED = 64  # fewer paths take the compiled engine just as long
_WORTH_THREADS, _WORTH_PROCESSES = 0.05, 3.0  # seconds of work left that repay starting them

# A job is given an item, such as a point of a sweep, and a range of its replications.
Job = Callable[[int, range], Any]
Chunk = tuple[int, range]


class Pool(NamedTuple):
    """`submit` starts a chunk and returns its future; `finished` waits briefly for futures."""

    width: Callable[[], int]
    submit: Callable[[Chunk], Any]
    finished: Callable[[list[Any]], Iterable[Any]]


def timed(job: Job, chunk: Chunk, listener: Listener | None = None) -> tuple[Any, float]:
    """The job's result and the seconds it took. Its own progress goes to `listener` alone."""
    began = time.perf_counter()
    with listening(listener):
        return job(*chunk), time.perf_counter() - began


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _some_finished(futures: list[Any]) -> Iterable[Any]:
    return wait_for(futures, timeout=0.2, return_when=FIRST_COMPLETED).done


@contextmanager
def _threads(job: Job, count: int) -> Iterator[Pool]:
    stopped = threading.Event()

    def listener(*_: object) -> None:
        if stopped.is_set():
            raise CancelledError

    executor = ThreadPoolExecutor(count)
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


@contextmanager
def _processes(job: Job, count: int) -> Iterator[Pool]:
    """loky sends lambdas too, and its workers do not run the user's script again."""
    from loky import ProcessPoolExecutor

    executor = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield Pool(lambda: count, lambda c: executor.submit(timed, job, c), _some_finished)
    except BrokenExecutor:
        raise InputError(
            "a worker process died, or could not load the rates; free memory or use one worker"
        ) from None
    finally:
        executor.shutdown(kill_workers=True)


def can_travel(job: Job) -> bool:
    """Whether the job can be sent to another process; a rate that holds an open file cannot."""
    import cloudpickle

    try:
        cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError):
        return False
    return True


class _Chunks:
    """Cuts the work into chunks that each take a moment, judging by those that have finished.

    The first holds one path, which soon shows a runaway chain; later ones hold `least` or more.
    """

    def __init__(self, todo: Iterable[Chunk], least: int) -> None:
        self.todo = deque(chunk for chunk in todo if chunk[1])
        self.total = self.unsent = sum(len(numbers) for _, numbers in self.todo)
        self.done, self.size, self.least = 0, 1, least
        self.seconds_each = self.spent = 0.0

    def take(self, width: int) -> Chunk:
        """The next chunk. They shrink towards the end, so that all workers finish together."""
        item, numbers = self.todo.popleft()
        size = min(self.size, max(-(-self.unsent // width), self.size // 8, self.least))
        if numbers[size:]:
            self.todo.appendleft((item, numbers[size:]))
        self.unsent -= len(numbers[:size])
        return item, numbers[:size]

    def finish(self, chunk: Chunk, seconds: float) -> None:
        """Learn from a chunk's time. A long run takes longer chunks, as each has a fixed cost."""
        count = len(chunk[1])
        self.done, self.spent = self.done + count, self.spent + seconds
        self.seconds_each = max(seconds, 1e-6) / count
        aim = min(max(_CHUNK_SECONDS[0], self.spent / 4), _CHUNK_SECONDS[1])
        fitting = min(int(aim / self.seconds_each), max(_GROWTH * count, self.size))
        self.size = max(fitting, self.least)


def spread(
    task: str,
    job: Job,
    todo: Iterable[Chunk],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    threads: bool = True,
) -> Generator[tuple[Chunk, Any], None, None]:
    """Run a job on all of `todo` in chunks, and yield each with its result as it finishes.

    Local work begins in this thread, and moves to `workers` threads (or processes, for a job that
    holds the interpreter's lock) once enough is seen to be left. Close the iterator to stop them.
    """
    chunks, count = _Chunks(todo, _LEAST_COMPILED if threads else 1), workers or cores()
    pool: AbstractContextManager[Pool]
    if scheduler is None:
        worth, spent = (_WORTH_THREADS if threads else _WORTH_PROCESSES), 0.0
        while chunks.todo:
            if count > 1 and spent > worth / 20 and chunks.unsent * chunks.seconds_each > worth:
                if threads or can_travel(job):
                    break
                count = 1
            chunk = chunks.take(1)
            result, seconds = timed(job, chunk)
            chunks.finish(chunk, seconds)
            spent += seconds if chunks.done > 1 or seconds > worth else 0.0  # the first loads code
            yield chunk, result
            progress(task, chunks.done, chunks.total)
        pool = (_threads if threads else _processes)(job, min(count, chunks.unsent))
    else:
        from .cluster import cluster

        pool = cluster(job, scheduler)
    if chunks.todo:
        with pool as opened:
            yield from _pooled(task, opened, chunks)


def _pooled(task: str, pool: Pool, chunks: _Chunks) -> Iterator[tuple[Chunk, Any]]:
    running: dict[Any, Chunk] = {}
    while chunks.todo or running:
        width = pool.width()
        while chunks.todo and len(running) <= width + width // 2:
            chunk = chunks.take(2 * width)
            running[pool.submit(chunk)] = chunk
        for future in pool.finished(list(running)):
            chunk, (result, seconds) = running.pop(future), future.result()
            chunks.finish(chunk, seconds)
            yield chunk, result
        progress(task, chunks.done, chunks.total)
