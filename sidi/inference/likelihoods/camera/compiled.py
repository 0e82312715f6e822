"""Compiling with Numba. Its cache on disk saves time, and can cost nothing else."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "nnan"},
}


def inlined(function: F) -> F:
    """A step of a compiled function."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def compiled(function: F) -> F:
    """A function that raises nothing once it runs, so that any error is one of compiling it."""
    fresh: Any = numba.njit(**_OPTIONS)(function)
    try:
        current: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # there is no folder that the cache can be written to
        return cast(F, fresh)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except MemoryError:
            raise
        except Exception:  # the disk is full, or the cache is damaged, in any of many ways
            current = current if current.signatures else fresh
            return current(*arguments)

    return cast(F, call)
