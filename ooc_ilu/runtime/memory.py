"""Sizes as people write them, and how much memory a call may use."""

import ctypes
import math
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import psutil

from ooc_ilu.errors import InputError, MemoryBudgetError

Size: TypeAlias = int | float | str

MB = 10**6
_STALE = 0.5  # seconds
_is_trifle = ContextVar("is_trifle", default=False)
_PREFIXES = ("", "k", "m", "g", "t")
_SIZE = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*(?:([kmgt])(i?))?b?")


def parse_size(size: Size) -> int:
    """Bytes in a number, or in a text such as "512MB" (powers of 1000) or "2GiB" (powers of 1024)."""
    value = math.nan
    match = _SIZE.fullmatch(size.strip().lower()) if isinstance(size, str) else None
    if match:
        number, prefix, binary = match.groups("")
        value = float(number) * (1024 if binary else 1000) ** _PREFIXES.index(prefix)
    elif isinstance(size, Real) and not isinstance(size, bool):
        value = float(size)
    if not 1 <= value < math.inf:
        raise InputError(f"memory must be a positive size such as 512MB, 1.5GB or 2GiB, not {size!r}")
    return int(value)


def format_size(size: float) -> str:
    """A size for people, to about three digits."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            decimals = 2 - (size >= 10 * scale) - (size >= 100 * scale)
            return f"{size / scale:.{decimals}f} {unit}"
    return f"{size:.0f} B"


def budget_of(memory: Size | None) -> int:
    """The bytes that a call may add to the process: `memory`, or else half of what is available."""
    if memory is not None:
        return parse_size(memory)
    return max(_ceiling(time.monotonic() // _STALE) - resident(), 2) // 2


@lru_cache(maxsize=1)
def _ceiling(moment: float) -> int:
    """What the process could hold in all. Asking takes longer than a small solve, so an answer serves for a moment."""
    return int(min([psutil.virtual_memory().available, *_container_headroom()])) + resident()


def require(least: int, budget: int, job: str) -> None:
    """Refuse `job` unless the budget has `least` bytes."""
    if least > budget:
        raise MemoryBudgetError(job, least, budget)


@contextmanager
def setting_aside(taken: int, budget: int) -> Iterator[int]:
    """Yield what is left of the budget beside `taken`. A MemoryBudgetError inside then names the whole budget."""
    try:
        yield max(budget - taken, 1)
    except MemoryBudgetError as error:
        raise MemoryBudgetError(error.job, error.least + taken, budget, error.advice) from None


def resident() -> int:
    """The memory that the process holds now."""
    return int(_process(os.getpid()).memory_info().rss)


@lru_cache(maxsize=1)
def _process(number: int) -> psutil.Process:
    return psutil.Process(number)


def peak_resident() -> int:
    """The most memory that the process has held."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    with suppress(OSError):  # unlike getrusage, this does not inherit the parent's peak
        if match := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def release_freed() -> None:
    """Hand freed memory back to the system: glibc keeps it, and it would count against the next phase."""
    if sys.platform == "linux" and not _is_trifle.get():
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def trifle(is_trifle: bool) -> Iterator[None]:
    """Spare a job `release_freed`, which would be much of its time, if its memory is nothing beside its cap."""
    token = _is_trifle.set(is_trifle)
    try:
        yield
    finally:
        _is_trifle.reset(token)


def _container_headroom(mount: Path = Path("/sys/fs/cgroup"), listing: Path = Path("/proc/self/cgroup")) -> list[int]:
    """What each control group around this process still allows, in either version of the interface."""
    groups = [""]
    with suppress(OSError):
        groups += [line.split(":", 2)[-1].lstrip("/") for line in listing.read_text().splitlines()]
    folders = {folder for group in groups for folder in (Path(group), *Path(group).parents)}
    headroom = []
    for folder in folders:
        for group, limit, usage, prefix in (
            (mount / folder, "memory.max", "memory.current", ""),
            (mount / "memory" / folder, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ):
            with suppress(OSError, ValueError):  # absent, or "max"
                headroom.append(max(int((group / limit).read_text()) - _in_use(group / usage, prefix), 2))
    return headroom


def _in_use(usage: Path, prefix: str) -> int:
    """The memory that a control group's processes use, less the cache of files, which gives way."""
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in usage.with_name("memory.stat").read_text().splitlines())
        cache = sum(int(counts.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
        return max(int(usage.read_text()) - cache, resident())
    return resident()
