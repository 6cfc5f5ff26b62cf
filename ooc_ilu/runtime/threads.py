"""How many threads to use, and keeping BLAS from adding its own."""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import psutil
from threadpoolctl import ThreadpoolController

from ooc_ilu.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1

_kept_pools: ContextVar[dict[int, ThreadPoolExecutor]] = ContextVar("pools")  # by their number of threads
_lock = threading.Lock()
_users = 0
_before: list[tuple[Any, int]] = []  # each BLAS that is held, and its threads otherwise


def thread_count(threads: int | None) -> int:
    """The number of threads to use: `threads`, or else the physical cores that this process may run on."""
    if threads is None:
        allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min(allowed, _physical_cores() or allowed)
    if not isinstance(threads, Integral) or isinstance(threads, bool) or threads < 1:
        raise InputError(f"threads must be a whole number of at least 1, not {threads!r}")
    return int(threads)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread a call, until the last user leaves.

    Panels are too small for BLAS's own threads, whose spinning slows ours, and its rounding depends on their number.
    """
    global _users, _before
    with _lock:
        if _users == 0:
            _before = [(library, count) for library in _blas_libraries() if (count := library.num_threads) != 1]
            for library, _ in _before:
                library.set_num_threads(1)
        _users += 1
    before = hold_accelerate()
    try:
        yield
    finally:
        hold_accelerate(before)
        with _lock:
            _users -= 1
            for library, count in _before if _users == 0 else ():
                library.set_num_threads(count)


def hold_accelerate(mode: int = _SINGLE_THREADED) -> int:
    """Set the threading of Apple's BLAS for this thread, as threadpoolctl cannot. Returns the earlier setting."""
    library = _accelerate()
    if library is None:
        return mode
    before = int(library.BLASGetThreading())
    library.BLASSetThreading(mode)
    return before


def blas_pool(threads: int) -> ThreadPoolExecutor:
    """A pool of threads to use inside `serial_blas`."""
    return ThreadPoolExecutor(threads, initializer=hold_accelerate)


def threaded_map(function: Callable[[Item], Result], tasks: Sequence[Item], threads: int | None = None) -> list[Result]:
    """The function's result for each task, on at most `threads` threads. It should let go of the GIL."""
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    if threads is None and asked.isdecimal():  # the manual names this variable
        threads = max(int(asked), 1)
    threads = thread_count(threads)
    if min(threads, len(tasks)) <= 1:
        return [function(task) for task in tasks]
    kept = _kept_pools.get({}).get(threads)
    if kept is not None:
        return list(kept.map(function, tasks))
    with blas_pool(threads) as pool:
        return list(pool.map(function, tasks))


@contextmanager
def same_threads(threads: int) -> Iterator[None]:
    """Keep a pool alive for the calls of `threaded_map` that ask for just so many threads.

    It saves starting them, which can take as long as short tasks do. Every call gets the number that it asks for.
    """
    with blas_pool(threads) as pool:
        token = _kept_pools.set({threads: pool})
        try:
            yield
        finally:
            _kept_pools.reset(token)


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield the items, each made on a second thread while the one before it is in use."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


def in_order(function: Callable[[Item], Result], tasks: Iterable[Item], threads: int) -> Generator[Result, None, None]:
    """Yield the function's result for each task. Only `threads` of them are in the making at a time."""
    with serial_blas(), blas_pool(threads) as pool:
        coming: deque[Future[Result]] = deque()
        for task in tasks:
            coming.append(pool.submit(function, task))
            if len(coming) > threads:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()


@cache
def _accelerate() -> Any:
    with suppress(OSError):
        if sys.platform == "darwin":
            library = ctypes.CDLL(_ACCELERATE)
            if hasattr(library, "BLASSetThreading"):  # from macOS 15
                return library
    return None


@cache
def _physical_cores() -> int | None:
    return psutil.cpu_count(logical=False)


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(user_api="blas").lib_controllers
