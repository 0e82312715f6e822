"""Batches of work in input order: in place, on local processes, or on a Dask cluster."""

from __future__ import annotations

import asyncio
import collections
import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, TypeAlias, TypeVar

from sidi import limits
from sidi.errors import InputError, Place, Unsettled, quoted

A = TypeVar("A")
B = TypeVar("B")
# Starts a call elsewhere, and returns the function that waits for its result.
Submit: TypeAlias = Callable[..., Callable[[], Any]]

_BATCH_SECONDS = 0.3  # long enough to hide the overhead, short enough for rows to keep coming
_MOST_IN_BATCH = 256
_BROKEN = "a worker process was ended by the system; try fewer --jobs, with --resume"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _timed(work: Callable[[Sequence[A]], Iterable[B]], batch: Sequence[A]) -> tuple[list[B], float]:
    began = time.monotonic()
    return list(work(batch)), time.monotonic() - began


class _Worker:
    """The state of a local worker process.

    A pool can hang if a worker is killed while it holds a queue. So a worker is interrupted, not
    killed, and only while it is at work.
    """

    busy = stopped = False

    @classmethod
    def prepare(cls) -> None:
        signal.signal(signal.SIGINT, cls._stop)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        threading.Thread(target=cls._leave_with, args=[os.getppid()], daemon=True).start()

    @classmethod
    def _stop(cls, *_: object) -> None:
        was_busy, cls.busy, cls.stopped = cls.busy, False, True
        if was_busy:
            raise KeyboardInterrupt

    @staticmethod
    def _leave_with(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    @classmethod
    def call(cls, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            cls.busy = True
            if cls.stopped:
                raise KeyboardInterrupt
            return function(*arguments)
        finally:
            cls.busy = False


@contextlib.contextmanager
def _local(jobs: int) -> Iterator[tuple[Submit, int]]:
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, initializer=_Worker.prepare)

    def submit(*call: Any) -> Callable[[], Any]:
        try:
            return pool.submit(_Worker.call, *call).result
        except BrokenExecutor:
            raise Unsettled(_BROKEN) from None

    try:
        yield submit, jobs
    except BaseException:
        for worker in set(multiprocessing.active_children()) - before:
            if worker.pid:
                with contextlib.suppress(OSError):
                    os.kill(worker.pid, signal.SIGINT)
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    place = Place("--scheduler")
    try:
        import distributed
    except ImportError:
        raise InputError(
            place, "Dask is not installed", "Install sidi with its [cluster] extra."
        ) from None
    dask: Any = distributed

    async def knock() -> None:
        arguments = dask.Security().get_connection_args("client")
        await (await dask.comm.connect(address, timeout=10, **arguments)).close()

    try:
        # A Client that fails to start hangs at exit. The thread is for callers with a running loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, knock()).result()
    except Exception as error:  # Dask has no one kind of error for a bad address
        mend = "Give the address that `dask scheduler` printed, like tcp://127.0.0.1:8786."
        problem = f"no scheduler answers at {quoted(address)} ({error})"
        raise InputError(place, problem, mend) from None
    client = dask.Client(address, timeout=10, set_as_default=False)
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            print("Waiting for a worker to join the scheduler.", file=sys.stderr)
        # Workers of a batch queue often join late, so there is always work for a few more.
        yield (lambda *call: client.submit(*call, pure=False).result), max(threads, 16)


def in_order(
    work: Callable[[Sequence[A]], Iterable[B]],
    items: Iterator[A],
    failed: Callable[[A, str], B],
    jobs: int | None,
    scheduler: str | None,
) -> Generator[B, None, None]:
    """`work` over batches of `items`. Only a few batches are ever held, so memory stays flat."""
    jobs = cores() if jobs is None else jobs
    if jobs < 1:
        raise InputError(Place("--jobs"), "at least one job is needed", "Try --jobs 1.")
    limits.check(jobs, limits.JOBS, "jobs", Place("--jobs"), "Use --scheduler for more.")
    if jobs == 1 and not scheduler:
        while batch := list(itertools.islice(items, _MOST_IN_BATCH)):
            yield from work(batch)
        return
    with _cluster(scheduler) if scheduler else _local(jobs) as (submit, workers):
        pending: collections.deque[tuple[list[A], Callable[[], Any]]] = collections.deque()
        size = 1
        while True:
            while len(pending) < 3 * workers and (batch := list(itertools.islice(items, size))):
                pending.append((batch, submit(_timed, work, batch)))
            if not pending:
                return
            batch, wait = pending.popleft()
            try:
                results, seconds = wait()
            except BrokenExecutor:
                raise Unsettled(_BROKEN) from None
            except Exception as error:  # whatever a remote worker raises, the other rows go on
                yield from (failed(item, f"a worker failed: {error!r}") for item in batch)
                continue
            size = int(min(max(len(batch) * _BATCH_SECONDS / (seconds + 1e-6), 1), _MOST_IN_BATCH))
            yield from results
