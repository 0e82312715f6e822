"""Work in a child process that is ended at the time limit.

FLINT and SymPy cannot be interrupted from Python, so only a process boundary makes "never hangs"
true. Where there is no fork (Windows) the work runs in place, and stops at its own checks.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import select
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from typing import Any, NoReturn, TypeVar

from sidi.errors import InputError, Unsettled
from sidi.processes.budget import Budget

T = TypeVar("T")
_GRACE = 0.5  # seconds for the child to hand over what it found, once it sees the time is up
_HEADER = struct.Struct("Q")


def stream(
    work: Callable[[Budget], Iterable[T]], budget: Budget, *, renew: bool = False
) -> Generator[T, None, None]:
    """What `work` yields, until it ends or raises. With `renew`, each item has the whole limit."""
    if not hasattr(os, "fork"):
        yield from work(budget)
        return
    with tempfile.TemporaryDirectory(prefix="sidi-", ignore_cleanup_errors=True) as scratch:
        reader, writer = os.pipe()
        # An interrupt must wait until there is a `finally` to end the child.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the child uses no other thread
            child = os.fork()
        if child == 0:
            os.close(reader)
            _serve(work, budget, writer, scratch, renew)
        try:
            os.close(writer)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            with contextlib.suppress(OSError):
                os.setpgid(child, child)
            while True:
                kind, content = _receive(reader, budget)
                if kind == "progress":
                    budget.tell(*content)
                elif kind == "item":
                    yield content
                    budget = budget.restarted() if renew else budget
                elif kind == "error":
                    raise content
                else:
                    return
        finally:
            os.close(reader)
            for kill in (os.kill, os.killpg):  # the group includes msolve
                with contextlib.suppress(OSError):
                    kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def isolated(work: Callable[[Budget], T], budget: Budget) -> T:
    """The result of `work`, or `Unsettled`."""
    (result,) = stream(lambda inner: [work(inner)], budget)
    return result


def latest(
    work: Callable[[Budget], Iterable[T]], budget: Budget, first: T
) -> tuple[T, Unsettled | None]:
    """The last of a series of ever better results, and what cut the series short, if anything."""
    try:
        for result in stream(work, budget):
            first = result
    except Unsettled as reason:
        return first, reason
    return first, None


def die_after(seconds: float) -> None:
    """Have the system end this process later, even if its parent is gone by then."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(min(max(math.ceil(seconds), 0), 2**30) + 5)


def _receive(pipe: int, budget: Budget) -> Any:
    end = time.monotonic() + max(budget.remaining + _GRACE, 0)
    while not select.select([pipe], [], [], min(max(end - time.monotonic(), 0), 3600))[0]:
        if time.monotonic() >= end:
            raise budget.out_of_time()
    (size,) = _HEADER.unpack(_read(pipe, _HEADER.size))
    return pickle.loads(_read(pipe, size))


def _read(pipe: int, size: int) -> bytearray:
    data = bytearray()
    while len(data) < size:
        chunk = os.read(pipe, min(size - len(data), 1 << 20))
        if not chunk:
            raise Unsettled("the computation was ended by the system, probably for lack of memory")
        data += chunk
    return data


def _serve(
    work: Callable[[Budget], Iterable[T]], budget: Budget, pipe: int, scratch: str, renew: bool
) -> NoReturn:
    try:
        os.setpgid(0, 0)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        tempfile.tempdir = scratch
        for standard in range(3):  # so that a pipeline never waits for an orphan
            os.dup2(os.open(os.devnull, os.O_RDWR), standard)
        with open(pipe, "wb") as channel:

            def send(kind: str, content: Any) -> None:
                signal.alarm(0)  # a slow reader downstream is no reason to die
                message = pickle.dumps((kind, content))
                channel.write(_HEADER.pack(len(message)))
                channel.write(message)
                channel.flush()
                die_after(budget.seconds if renew else budget.remaining)

            try:
                die_after(budget.remaining)
                for item in work(replace(budget, progress=lambda *news: send("progress", news))):
                    send("item", item)
                send("end", None)
            except (InputError, Unsettled) as error:
                send("error", error)
            except MemoryError:
                send("error", Unsettled("the computation ran out of memory"))
            except Exception:
                send("error", RuntimeError("".join(traceback.format_exception(sys.exception()))))
    finally:
        os._exit(0)
