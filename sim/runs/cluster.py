"""Chunks of work on a Dask cluster. Dask itself repeats those of a worker that is lost."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from ...models.errors import InputError, quoted
from .pools import Job, Pending, Pool, T, can_travel, timed

if TYPE_CHECKING:
    from distributed import Client

PATIENCE = 5  # seconds to wait for the scheduler, and then for its first worker
SILENCE = 30  # seconds without an answer, after which a scheduler at work is taken for dead
_LOGGERS = ("distributed.client", "distributed.batched", "tornado.application", "asyncio")


def _refusal(address: str, cause: str) -> InputError:
    return InputError(f"scheduler {quoted(address)}: {cause}")


async def _greet(address: str) -> None:
    """Ask who is there. A client would wait for ever on a server that accepts and says nothing."""
    from distributed import Security, rpc

    options = Security().get_connection_args("client")
    async with rpc(address, timeout=PATIENCE, connection_args=options) as remote:
        if (await asyncio.wait_for(remote.identity(), PATIENCE))["type"] != "Scheduler":
            raise ValueError


async def _while_alive(client: "Client", work: Awaitable[T]) -> T:
    """Wait only while the scheduler answers. A machine that dies closes no connection."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=1))[0]:
            try:
                await asyncio.wait_for(client.scheduler.ncores(), SILENCE)
            except TimeoutError:
                raise ConnectionError from None
        return task.result()
    finally:
        task.cancel()


def _connected(address: str) -> "Client":
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise _refusal(
            address, "Dask is not installed; install queuebounds with its extra 'cluster'"
        ) from None

    class Watchful(Client):
        def sync(self, call: Callable[..., Any], *arguments: object, **options: object) -> Any:
            """Every request that waits comes through here."""
            return super().sync(
                lambda *a, **k: _while_alive(self, call(*a, **k)), *arguments, **options
            )

    try:
        if not 0 < get_address_host_port(address)[1] < 2**16:
            raise ValueError
        with ThreadPoolExecutor(1) as thread:  # in a notebook, this thread's event loop is taken
            thread.submit(asyncio.run, _greet(address)).result()
        return Watchful(address, timeout=PATIENCE, set_as_default=False)
    except OSError:
        cause = f"no answer within {PATIENCE} s; check the address, or start `dask scheduler`"
    except Exception:  # whatever else is there may answer with any bytes
        cause = "this is not the address of a Dask scheduler; write it like tcp://HOST:8786"
    raise _refusal(address, cause)


@contextmanager
def _quietly_closed(client: "Client") -> Iterator[None]:
    """Close the client on leaving. Till then, drop the errors that its own thread logs."""

    def not_ours(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno < logging.ERROR

    thread = client.sync(_thread)
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(not_ours)
    try:
        yield
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=1)
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(not_ours)


async def _thread() -> int:
    return threading.get_ident()


def _held(job: Job[T]) -> Job[T]:
    """As a task, this sends a job once; unlike scattered data, it outlives any worker."""
    return job


def _finished(futures: list[Pending[T]]) -> list[Pending[T]]:
    """Dask's own `wait` needs a default client, and ours must not displace the user's."""
    for _ in range(40):
        if done := [future for future in futures if future.done()]:
            return done
        time.sleep(0.005)
    return []


@contextmanager
def cluster(job: Job[T], address: str) -> Iterator[Pool[T]]:
    """A pool on the scheduler at `address`. Raises InputError if it cannot do the work."""
    client = _connected(address)
    from distributed import KilledWorker

    def width() -> int:
        if client.status != "running":
            raise ConnectionError
        return max(sum(client.nthreads().values()), 1)

    with _quietly_closed(client):
        try:
            if not can_travel(job):
                raise _refusal(
                    address, "a rate cannot be sent to workers; write it as an expression"
                )
            try:
                client.wait_for_workers(1, timeout=PATIENCE)
            except TimeoutError:
                raise _refusal(address, "it has no workers; start `dask worker` with it") from None
            held = client.submit(_held, job, pure=False)
            yield Pool(
                width, lambda chunk: client.submit(timed, held, chunk, pure=False), _finished
            )
        except ImportError as error:
            raise _refusal(address, f"{error}; install the same packages on the cluster") from None
        except KilledWorker:
            raise _refusal(
                address, "the same work killed several workers; give them more memory"
            ) from None
        except Exception as error:  # a client that has lost its scheduler fails in many ways
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise _refusal(address, "the connection was lost; restart it and run again") from None
