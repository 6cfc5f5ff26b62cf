"""Whatever the caller gives as a matrix becomes a square stream of entries."""

import os
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ooc_ilu.arrays import Sparse
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.entries import MAX_UNKNOWNS, EntryStream
from ooc_ilu.matrix.files import open_matrix
from ooc_ilu.matrix.in_memory import DenseEntries, SparseEntries, conversion_bytes
from ooc_ilu.matrix.source import BlockSource, SourceEntries
from ooc_ilu.runtime.memory import require

MatrixLike: TypeAlias = Sparse | ArrayLike | str | os.PathLike[str] | BlockSource


def as_stream(matrix: MatrixLike, budget: int) -> EntryStream:
    if isinstance(matrix, str | os.PathLike):
        matrix = open_matrix(matrix, budget)
    if isinstance(matrix, EntryStream):
        _check_shape(matrix.shape, matrix.name)
        return matrix
    if sp.issparse(matrix):
        return _sparse(matrix, budget)
    if isinstance(matrix, BlockSource):
        _check_shape(tuple(matrix.shape), SourceEntries.name)
        return SourceEntries(matrix)
    try:
        dense = np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix must have the same number of values in every row") from None
    if dense.ndim == 0:
        raise InputError(
            "the matrix must be a SciPy sparse array, a dense array, a file's path or a BlockSource, "
            f"not {type(matrix).__name__}"
        )
    _check_shape(dense.shape, DenseEntries.name)
    return DenseEntries(dense)


def _sparse(matrix: Sparse, budget: int) -> EntryStream:
    _check_shape(matrix.shape, SparseEntries.name)
    if matrix.format in ("csr", "csc", "coo"):
        return SparseEntries(matrix)
    held = conversion_bytes(matrix)
    require(held, budget, f"converting the matrix from {matrix.format} to csr")
    stream = SparseEntries(matrix.tocsr())
    stream.held_bytes = held
    return stream


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{name} must be square, but its shape is {shape}")
    if shape[0] < 1:
        raise InputError(f"{name} is empty: its shape is {shape}")
    if shape[0] > MAX_UNKNOWNS:
        raise InputError(f"{name} has {shape[0]} unknowns, and the most that ooc-ilu takes is {MAX_UNKNOWNS}")
