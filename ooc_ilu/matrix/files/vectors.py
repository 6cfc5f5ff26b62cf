"""Coordinates and right-hand sides: one row for each unknown."""

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.matrix.files.origin import FilePath


def read_coordinates(path: FilePath, n: int, budget: int, *, variable: str | None = None) -> Reals:
    raise NotImplementedError


def read_vectors(
    path: FilePath, n: int, budget: int, *, complex_columns: bool | None = None, variable: str | None = None
) -> Array:
    raise NotImplementedError
