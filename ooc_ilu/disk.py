"""Files that survive a power cut, and records that show when they are damaged.

The rule everywhere is data first, record last: write the data, sync it, then `publish` the record that names it.
Every change to the disk goes through `write`, `sync`, `sync_folder`, `rename` and `remove`.
"""

import errno
import io
import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xxhash

from ooc_ilu.arrays import Array
from ooc_ilu.errors import StoreError

Json: TypeAlias = dict[str, Any]

PARTIAL = ".partial"


def create(path: Path) -> io.FileIO:
    """A new, empty, unbuffered file. An old one is unlinked first, so that a link is never written through."""
    path.unlink(missing_ok=True)
    return io.FileIO(path, "xb")


def write(file: io.FileIO, data: bytes | Array) -> None:
    rest = _as_bytes(data)
    while rest:
        rest = rest[file.write(rest) :]


def sync(file: io.FileIO) -> None:
    if sys.platform == "darwin":  # its fsync stops at the drive's cache
        import fcntl

        try:
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)
            return
        except OSError:
            pass
    os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    if sys.platform == "win32":  # it cannot open a folder, and journals names by itself
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network file systems answer
            raise
    finally:
        os.close(descriptor)


def rename(old: Path, new: Path) -> None:
    os.replace(old, new)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """Make the folder and its missing parents, for good."""
    if not folder.parent.exists():
        make_folder(folder.parent)
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def put(path: Path, data: bytes | Array) -> None:
    """Write a whole file and sync its contents."""
    with create(path) as file:
        write(file, data)
        sync(file)


def publish(path: Path, document: Json) -> None:
    """Make a JSON file appear whole or not at all."""
    partial = path.with_name(path.name + PARTIAL)
    put(partial, encode(document))
    rename(partial, path)
    sync_folder(path.parent)


def read_into(file: io.FileIO, offset: int, target: Array) -> None:
    """Fill the array from the file, or raise EOFError."""
    rest = _as_bytes(target)
    file.seek(offset)
    while rest:
        if not (count := file.readinto(rest)):
            raise EOFError("the file is cut short")
        rest = rest[count:]


def read_json(path: Path, limit: int) -> Any:
    """The JSON in a regular file of at most `limit` bytes. Raises OSError or ValueError."""
    if path.stat().st_size > limit or not path.is_file():
        raise ValueError(f"{path.name} is not a record of a plausible size")
    try:
        return json.loads(path.read_bytes())
    except RecursionError:
        raise ValueError(f"{path.name} is nested too deeply") from None


def encode(document: Any) -> bytes:
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def checksum(*parts: bytes | Array) -> int:
    """XXH3-64 of the parts in a row, without its top bit, so that it fits a signed integer."""
    state = xxhash.xxh3_64()
    for part in parts:
        state.update(part)  # type: ignore[arg-type]
    return state.intdigest() & (2**63 - 1)


def seal(record: Json) -> Json:
    """The record with its own checksum."""
    return {**record, "seal": f"{checksum(encode(record)):016x}"}


def unseal(record: Any) -> Json:
    """The record if it is as it was sealed. Raises ValueError."""
    if not isinstance(record, dict) or seal({k: v for k, v in record.items() if k != "seal"}) != record:
        raise ValueError("its record does not match its checksum")
    return record


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn the system's complaints about the disk into advice."""
    try:
        yield
    except OSError as error:
        if error.errno is None or _is_elsewhere(error.filename, folder):  # as from a caller's source of blocks
            raise
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "Free some space" if full else "Check the folder and its permissions"
        raise StoreError(
            f"cannot write to {folder}: {error.strerror}. {advice}, then run the same command: finished work is kept"
        ) from error


def _is_elsewhere(name: object, folder: Path) -> bool:
    if not isinstance(name, str | Path):
        return False
    path, folder = Path(os.path.abspath(name)), Path(os.path.abspath(folder))
    return not (path.is_relative_to(folder) or folder.is_relative_to(path))


def _as_bytes(data: bytes | Array) -> memoryview:
    return np.frombuffer(data, np.uint8).data
