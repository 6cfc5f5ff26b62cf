"""Coordinates and right-hand sides: one row for each unknown."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import boeing, market, matlab, numpy_files
from ooc_ilu.matrix.files.binary import StoredArray
from ooc_ilu.matrix.files.origin import FilePath, Origin
from ooc_ilu.matrix.files.stream import require_room, value_type
from ooc_ilu.matrix.files.table import Table, count_rows, is_counter, read_table


class _Role(NamedTuple):
    noun: str
    usual_names: tuple[str, ...]  # of variables, in lower case
    companion: str  # the end of its name in a SuiteSparse archive


_COORDINATES = _Role("set of coordinates", ("coord", "coords", "coordinates", "xyz", "points", "vertices"), "_coord")
_RIGHT_HAND_SIDES = _Role("right-hand side", ("b", "rhs"), "_b")
_BATCH = 1 << 14


def read_coordinates(path: FilePath, n: int, budget: int, *, variable: str | None = None) -> Reals:
    """The positions of n unknowns, of shape (n, d) with d from 1 to 3."""
    origin = Origin(path, variable, _COORDINATES.companion)
    (points, _), is_text = _read(origin, n, budget, _COORDINATES)
    if is_text and points.shape[1] == 4 and is_counter(points[:, 0]):
        points = points[:, 1:]
    if points.dtype.kind == "c" or points.shape[1] > 3:
        kind = "complex" if points.dtype.kind == "c" else "real"
        raise InputError(f"{origin.name} has {points.shape[1]} {kind} columns. Give 1 to 3 real ones, as x, y, z.")
    return _contiguous(origin, points, np.dtype(float), budget)


def read_points(path: FilePath, budget: int) -> Reals:
    """Any number of rows x, y, z, from text or a .npy file."""
    origin = Origin(path, None, _COORDINATES.companion)
    if numpy_files.is_npy(origin):
        rows, names = _load(array := numpy_files.npy_array(origin), (*array.shape, 1)[0], budget), list[str]()
    else:
        rows, names = read_table(origin, count_rows(origin), budget)
    if rows.ndim == 2 and rows.shape[1] == 4 and not names and is_counter(rows[:, 0]):
        rows = rows[:, 1:]
    if rows.shape[1:] != (3,) or rows.dtype.kind == "c" or not np.isfinite(rows).all():
        raise InputError(f"{origin.name} must have three finite, real columns x, y, z, but its shape is {rows.shape}.")
    letters = [re.sub(r"[\W_]*(?:m|metres?|meters?)?\W*$", "", name) for name in names]
    if names and sorted(letters) != ["x", "y", "z"]:
        raise InputError(f"{origin.name} names its columns {', '.join(names)}. They must be x, y and z, in metres.")
    return _contiguous(origin, rows[:, np.argsort(letters)] if names else rows, np.dtype(float), budget)


def read_vectors(
    path: FilePath, n: int, budget: int, *, complex_columns: bool | None = None, variable: str | None = None
) -> Array:
    """Right-hand sides, of shape (n,) or (n, k), as float64 or complex128.

    With `complex_columns` true, real columns pair up as real and imaginary parts. With it false, each is a vector.
    With None, text goes by its header row, and two columns that it does not explain are refused.
    """
    origin = Origin(path, variable, _RIGHT_HAND_SIDES.companion)
    table, is_text = _read(origin, n, budget, _RIGHT_HAND_SIDES)
    is_real = table.rows.dtype.kind != "c"
    if complex_columns is None and is_text and is_real:
        complex_columns = _columns_pair_up(origin, table)
    vectors = _contiguous(origin, table.rows, np.dtype(float if is_real else complex), budget)
    if complex_columns and is_real:
        if vectors.shape[1] % 2:
            raise InputError(
                f"{origin.name} has {vectors.shape[1]} columns, which do not pair up as real and imaginary parts. "
                "Give two for each vector, or read them as real."
            )
        vectors = vectors.view(complex)
    return vectors[:, 0] if vectors.shape[1] == 1 else vectors


def _columns_pair_up(origin: Origin, table: Table) -> bool:
    rows, names = table
    if names and len(names) % 2 == 0:
        parts = ["re(?:al)?", "im(?:ag(?:inary)?)?"] * (len(names) // 2)
        if all(re.search(f"(?<![a-z]){part}(?![a-z])", name) for part, name in zip(parts, names, strict=True)):
            return True
    if names and all(re.fullmatch(r"(?:b|x|rhs)_?\d+", name) for name in names):
        return False
    if rows.shape[1] > 1 and len(rows) > 2 and is_counter(rows[:, 0]):
        raise InputError(
            f"{origin.name}: the first column may number the rows, or be a right-hand side. "
            "Remove it, or head it 'index'; if it is one, set complex_columns to false."
        )
    if any(re.match(r"(?:phase|angle|arg)(?![a-z])", name) for name in names):
        raise InputError(f"{origin.name} has a column of phases. Give real and imaginary parts instead.")
    if rows.shape[1] == 2 or any(re.match(r"im(?:ag(?:inary)?)?(?![a-z])", name) for name in names):
        raise InputError(
            f"{origin.name} has {rows.shape[1]} columns, which may be real and imaginary parts, or real vectors. "
            "Say which with complex_columns, or with a first line such as 're im' or 'b1 b2'."
        )
    return False


def _read(origin: Origin, n: int, budget: int, role: _Role) -> tuple[Table, bool]:
    """n rows of finite numbers, and whether they come from a plain table."""
    names: list[str] = []
    is_text = False
    if numpy_files.is_npz(origin):
        arrays = numpy_files.npz_arrays(origin)
        if origin.variable is None and "format" in arrays:
            raise InputError(f"{origin.name} holds a sparse matrix, not a {role.noun}. Save a dense array as .npy.")
        rows = _load(arrays[_choose(origin, arrays, n, role)], n, budget)
    elif matlab.is_mat(origin):
        with matlab.variables(origin, budget) as found:
            chosen = found[_choose(origin, found, n, role)]
            require_room(origin, max(chosen.peak_bytes, 16 * n * _width(origin, chosen.shape, n)), budget)
            loaded = chosen.load()
            rows = loaded if isinstance(loaded, np.ndarray) else loaded.toarray()
    else:
        origin.require_no_variable()
        if numpy_files.is_npy(origin):
            rows = _load(numpy_files.npy_array(origin), n, budget)
        elif market.has_banner(origin):
            rows = _gather(market.MarketStream(origin), n, budget)
        elif role is _RIGHT_HAND_SIDES and (header := boeing.read_header(origin)):
            rows = boeing.load_right_hand_sides(origin, header, budget)
        else:
            (rows, names), is_text = read_table(origin, n, budget), True
    _width(origin, rows.shape, n)
    rows = rows.reshape(n, 1) if rows.size == n else rows if len(rows) == n else rows.T
    if not np.isfinite(rows).all():
        row, column = np.unravel_index(np.argmin(np.isfinite(rows)), rows.shape)
        raise InputError(
            f"{origin.name} holds {rows[row, column]} at row {row}, column {column} (counting from 0). "
            "Every number must be finite: check the code that wrote it."
        )
    return Table(rows, names), is_text


def _choose(origin: Origin, found: Mapping[str, StoredArray | matlab.Variable], n: int, role: _Role) -> str:
    foreign = (_COORDINATES if role is _RIGHT_HAND_SIDES else _RIGHT_HAND_SIDES).usual_names
    fitting = [name for name in found if n in found[name].shape and name.split(".")[-1].lower() not in foreign]
    narrow = [name for name in fitting if found[name].shape != (n, n)]
    usual = [name for name in narrow or fitting if name.split(".")[-1].lower() in role.usual_names]
    only = list(found) if len(found) == 1 and (n <= 3 or not fitting) else []  # its shape is checked later
    return origin.choose(list(found), usual or narrow or only, f"{role.noun} for {n} unknowns")


def _width(origin: Origin, shape: tuple[int, ...], n: int) -> int:
    """The numbers for each unknown."""
    if len(shape) > 2 or n not in shape or 0 in shape:
        raise InputError(f"{origin.name} has the shape {shape}, but the matrix has {n} unknowns. Give a row for each.")
    return 1 if len(shape) == 1 else shape[0] * shape[1] // n


def _load(array: StoredArray, n: int, budget: int) -> Array:
    value_type(array.dtype, array.origin.name)
    _width(array.origin, array.shape, n)
    require_room(array.origin, array.nbytes + array.size, budget)
    return array.load()


def _gather(stream: market.MarketStream, n: int, budget: int) -> Array:
    require_room(stream.origin, (stream.dtype.itemsize + 1) * n * _width(stream.origin, stream.shape, n), budget)
    rows = np.zeros(stream.shape, stream.dtype)
    for batch in stream.batches(_BATCH):
        np.add.at(rows, (batch.rows, batch.columns), batch.values)
    return rows


def _contiguous(origin: Origin, rows: Array, dtype: np.dtype[np.generic], budget: int) -> Array:
    if rows.dtype != dtype or not rows.flags.c_contiguous:
        require_room(origin, rows.nbytes * 3 // 2 + rows.size * dtype.itemsize, budget)
    return np.ascontiguousarray(rows, dtype)
