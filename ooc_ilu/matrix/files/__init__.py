"""Matrices, coordinates and right-hand sides in the files that people have."""

from ooc_ilu.matrix.files.matrices import open_matrix, read_matrix
from ooc_ilu.matrix.files.vectors import read_coordinates, read_vectors
from ooc_ilu.matrix.files.writing import check_writable, replacing, write_vectors

__all__ = [
    "check_writable",
    "open_matrix",
    "read_coordinates",
    "read_matrix",
    "read_vectors",
    "replacing",
    "write_vectors",
]
