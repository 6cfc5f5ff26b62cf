"""How many threads to use, and keeping BLAS from adding its own."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from ooc_ilu.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_ACCELERATE, _SINGLE_THREADED = "/System/Library/Frameworks/Accelerate.framework/Accelerate", 1

_kept_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_lock = threading.Lock()
_users = 0
_limit: Any = None


def thread_count(threads: int | None) -> int:
    """`threads`, or else the physical cores that this process may run on."""
    if threads is None:
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(allowed, _physical_cores() or allowed)
    if not isinstance(threads, Integral) or isinstance(threads, bool) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    return int(threads)


@contextmanager
def serial_blas() -> Iterator[None]:
    """One thread per BLAS call, until the last user leaves.

    Panels are too small for BLAS's own threads, whose spinning slows ours, and its rounding depends on their number.
    """
    global _users, _limit
    with _lock:
        if _users == 0:
            _limit = _controller().limit(limits=1, user_api="blas")
        _users += 1
    before = hold_accelerate()
    try:
        yield
    finally:
        hold_accelerate(before)
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.restore_original_limits()


def hold_accelerate(mode: int = _SINGLE_THREADED) -> int:
    """Apple's BLAS is beyond threadpoolctl, and has a setting for each thread. Returns the earlier one."""
    if (library := _accelerate()) is None:
        return mode
    before = int(library.BLASGetThreading())
    library.BLASSetThreading(mode)
    return before


def blas_pool(threads: int) -> ThreadPoolExecutor:
    """Threads to use inside `serial_blas`."""
    return ThreadPoolExecutor(threads, initializer=hold_accelerate)


def threaded_map(function: Callable[[Item], Result], tasks: Sequence[Item], threads: int | None = None) -> list[Result]:
    """For functions that let go of the GIL."""
    if threads is None and (asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():  # as the first release did
        threads = max(int(asked), 1)
    if min(threads := thread_count(threads), len(tasks)) <= 1:
        return [function(task) for task in tasks]
    with nullcontext(kept) if (kept := _kept_pool.get()) else blas_pool(threads) as pool:
        return list(pool.map(function, tasks))


@contextmanager
def same_threads(threads: int) -> Iterator[None]:
    """Inside, every `threaded_map` uses one pool, as starting threads can take as long as short tasks do."""
    with blas_pool(threads) as pool:
        token = _kept_pool.set(pool)
        try:
            yield
        finally:
            _kept_pool.reset(token)


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each made on a second thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


@cache
def _accelerate() -> Any:
    with suppress(OSError):
        if sys.platform == "darwin" and hasattr(library := ctypes.CDLL(_ACCELERATE), "BLASSetThreading"):  # macOS 15
            return library
    return None


@cache
def _physical_cores() -> int | None:
    return psutil.cpu_count(logical=False)


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController()
