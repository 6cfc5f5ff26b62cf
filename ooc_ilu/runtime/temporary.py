"""Temporary files and folders in a folder that the user names.

These try once. On Windows, `tempfile` takes a denied right for a name that is in use, and before Python 3.13 it tries
two billion others.
"""

import io
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ooc_ilu.runtime import disk


class Scratch:
    """A folder for scratch files, which is not even named until somebody needs one."""

    def __init__(self, find: Callable[[], Path]) -> None:
        self._find = find

    def __truediv__(self, name: str) -> Path:
        return self._find() / name


def nameless_file(folder: Path) -> io.FileIO:
    """An unbuffered file to write and read, which ends when it is closed or its process is killed. Raises OSError."""
    path = _new_name(folder)
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
    if sys.platform == "win32":
        return io.FileIO(os.open(path, flags | os.O_BINARY | os.O_TEMPORARY), "r+b")
    file = io.FileIO(os.open(path, flags, 0o600), "r+b")
    path.unlink()
    return file


@contextmanager
def private_folder(parent: Path) -> Iterator[Path]:
    """A new folder, which is removed afterwards with all that it holds. Raises StoreError if it cannot be made."""
    folder = _new_name(parent.absolute())
    with disk.writing(parent):
        folder.mkdir(0o700)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def is_writable(folder: Path) -> bool:
    """Whether a file can be made in the folder. It tries, as `os.access` knows nothing of Windows' access lists."""
    try:
        nameless_file(folder).close()
    except OSError:
        return False
    return True


def _new_name(folder: Path) -> Path:
    return folder / f"ooc-ilu-{uuid.uuid4().hex[:16]}"
