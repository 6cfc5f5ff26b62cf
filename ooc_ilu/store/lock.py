"""One writer at a time. The system holds the lock, so it ends with its process, however that ends."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ooc_ilu.errors import StoreError

LOCK_FILE = "writer.lock"  # only where a folder cannot be locked itself: Windows and NFS
_TAKEN = (errno.EWOULDBLOCK, errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_held: set[int] = set()


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    descriptor = None if sys.platform == "win32" else _lock(folder, os.open(folder, os.O_RDONLY))
    if descriptor is None:
        descriptor = _lock(folder, os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666))
    if descriptor is None:
        raise StoreError(f"the file system of {folder} has no locks. Put the store on a local disk")
    owner = os.getpid()
    _held.add(descriptor)
    try:
        yield
    finally:
        if os.getpid() == owner:
            _held.remove(descriptor)
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_UN)  # a child forked by C code must not keep it
            os.close(descriptor)


def _lock(folder: Path, descriptor: int) -> int | None:
    """The descriptor, locked, or None if such a thing cannot be locked."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if error.errno in _TAKEN:
            raise StoreError(f"another process is writing {folder}. Wait for it, or choose another store") from None
        return None
    return descriptor


def _let_go_after_fork() -> None:
    """A worker that outlives a killed writer would keep the store locked."""
    while _held:
        os.close(_held.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_after_fork)
