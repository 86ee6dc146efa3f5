"""Spreading numbered pieces of work over threads, processes or a cluster."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator

from ...models.progress import progress
from .cores import cores
from .pools import (
    Chunk,
    Job,
    Pending,
    Pool,
    T,
    can_spawn,
    can_travel,
    process_pool,
    thread_pool,
    timed,
)

MAX_WORKERS = 1024
_CHUNK_SECONDS = (0.4, 4.0)
_GROWTH = 16
_LEAST_COMPILED = 64  # fewer paths take the compiled engine just as long
_WORTH_THREADS, _WORTH_PROCESSES = 0.05, 3.0  # seconds of work left that repay starting them


class _Chunks:
    """Cuts the work into chunks that each take a moment, judging by those that have finished.

    The first holds one path, which soon shows a runaway chain; later ones hold `least` or more.
    """

    def __init__(self, todo: Iterable[tuple[int, range]], least: int) -> None:
        self.todo = deque(Chunk(item, paths) for item, paths in todo if paths)
        self.total = self.unsent = sum(len(chunk.paths) for chunk in self.todo)
        self.done, self.size, self.least = 0, 1, least
        self.seconds_each = self.spent = 0.0

    def take(self, width: int) -> Chunk:
        """The next chunk. They shrink towards the end, so that all workers finish together."""
        item, numbers = self.todo.popleft()
        size = min(self.size, max(-(-self.unsent // width), self.size // 8, self.least))
        if numbers[size:]:
            self.todo.appendleft(Chunk(item, numbers[size:]))
        self.unsent -= len(numbers[:size])
        return Chunk(item, numbers[:size])

    def finish(self, chunk: Chunk, seconds: float) -> None:
        """Learn from a chunk's time. A long run takes longer chunks, as each has a fixed cost."""
        count = len(chunk.paths)
        self.done, self.spent = self.done + count, self.spent + seconds
        self.seconds_each = max(seconds, 1e-6) / count
        aim = min(max(_CHUNK_SECONDS[0], self.spent / 4), _CHUNK_SECONDS[1])
        fitting = min(int(aim / self.seconds_each), max(_GROWTH * count, self.size))
        self.size = max(fitting, self.least)


def spread(
    task: str,
    job: Job[T],
    todo: Iterable[tuple[int, range]],
    workers: int | None = None,
    scheduler: str | None = None,
    threads: bool = True,
) -> Generator[tuple[Chunk, T], None, None]:
    """Run a job on all of `todo` in chunks, and yield each with its result as it finishes.

    Local work begins in this thread, and moves to `workers` threads (or processes, for a job that
    holds the interpreter's lock) once enough is seen to be left. Close the iterator to stop them.
    """
    chunks, count = _Chunks(todo, _LEAST_COMPILED if threads else 1), workers or cores()
    if scheduler is None:
        worth, spent = (_WORTH_THREADS if threads else _WORTH_PROCESSES), 0.0
        while chunks.todo:
            if count > 1 and spent > worth / 20 and chunks.unsent * chunks.seconds_each > worth:
                if threads or (can_spawn() and can_travel(job)):
                    break
                count = 1
            chunk = chunks.take(1)
            result, seconds = timed(job, chunk)
            chunks.finish(chunk, seconds)
            spent += seconds if chunks.done > 1 or seconds > worth else 0.0  # the first loads code
            yield chunk, result
            progress(task, chunks.done, chunks.total)
        pool = (thread_pool if threads else process_pool)(job, min(count, chunks.unsent))
    else:
        from .cluster import cluster  # asyncio is slow to import

        pool = cluster(job, scheduler)
    if chunks.todo:
        with pool as opened:
            yield from _pooled(task, opened, chunks)


def _pooled(task: str, pool: Pool[T], chunks: _Chunks) -> Iterator[tuple[Chunk, T]]:
    running: dict[Pending[T], Chunk] = {}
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
