"""PETSc's binary matrices: big-endian class id, rows, columns, entries, row lengths, column indices, values."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ooc_ilu.arrays import Offsets
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.binary import POINTERS_AT_A_TIME, CompressedStream, DenseStream, StoredArray
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.stream import FileStream

_MATRIX = 1211216
_CLASS_IDS = range(1211211, 1211226)
_DENSE = -1  # in place of the number of entries
_SCALARS = ("float32", "float64", "complex128")  # narrowest first; complex64 looks like float64, and must be asked for


def index_width(head: bytes) -> int | None:
    """The bytes in an integer of a PETSc matrix file, or None for any other file."""
    return next((width for width in (4, 8) if head.startswith(_MATRIX.to_bytes(width))), None)


def open_petsc(origin: Origin, width: int, budget: int) -> FileStream:
    origin.require_unpacked()
    integer = np.dtype(f">i{width}")
    _, m, n, entries = StoredArray(origin, integer, (4,), 0).load().tolist()
    if min(m, n) < 0 or entries < _DENSE:
        raise origin.damaged(f"its header states {m} x {n} with {entries} entries")
    if entries == _DENSE:
        return DenseStream(_values(origin, (m, n), 4 * width, width))
    values = _values(origin, (entries,), (4 + m + entries) * width, width)
    lengths = StoredArray(origin, integer, (m,), 4 * width)
    total = sum(int(piece.sum(dtype=np.int64)) for piece in lengths.pieces(POINTERS_AT_A_TIME))
    if total != entries:
        raise origin.damaged(f"its header states {entries} entries, but its rows have {total}")
    pointers = partial(_pointers, lengths)
    return CompressedStream(origin, (m, n), pointers, StoredArray(origin, integer, (entries,), (4 + m) * width), values)


def _pointers(lengths: StoredArray) -> Iterator[Offsets]:
    ends = np.zeros(1, np.int64)
    yield ends
    for piece in lengths.pieces(POINTERS_AT_A_TIME):
        ends = ends[-1] + np.cumsum(piece, dtype=np.int64)
        yield ends


def _values(origin: Origin, shape: tuple[int, ...], offset: int, width: int) -> StoredArray:
    """The values, in the scalar type with which they end where the file does or the next object starts."""
    if origin.variable not in (None, *_SCALARS, "complex64"):
        raise InputError(
            f"{origin.name}: for PETSc the variable names a type, one of {', '.join(_SCALARS)}, complex64."
        )
    with origin.open() as file:
        for scalar in [origin.variable] if origin.variable else _SCALARS:
            values = StoredArray(origin, np.dtype(scalar).newbyteorder(">"), shape, offset)
            end = offset + values.nbytes
            if end <= origin.most_bytes:
                file.seek(end)
                if end == origin.most_bytes or int.from_bytes(file.read(width)) in _CLASS_IDS:
                    return values
    left = max(origin.most_bytes - offset, 0)
    raise origin.damaged(f"its header states {values.size} entries, which does not fit the {left} bytes of values")
