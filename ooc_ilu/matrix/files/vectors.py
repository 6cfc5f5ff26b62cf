"""Coordinates and right-hand sides, with one row for each unknown; and points in space."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import boeing, market, matlab, numpy_files
from ooc_ilu.matrix.files.binary import StoredArray
from ooc_ilu.matrix.files.columns import AXES
from ooc_ilu.matrix.files.matlab_variable import Variable
from ooc_ilu.matrix.files.meanings import axes_of, vectors_of
from ooc_ilu.matrix.files.origin import FilePath, Origin
from ooc_ilu.matrix.files.stream import require_room, value_type
from ooc_ilu.matrix.files.table import NO_HEADER, Table, is_counter, read_table


class _Role(NamedTuple):
    noun: str
    usual_names: tuple[str, ...]  # of variables, in lower case
    companion: str  # the end of its name in a SuiteSparse archive


_COORDINATES = _Role("set of coordinates", ("coord", "coords", "coordinates", "xyz", "points", "vertices"), "_coord")
_RIGHT_HAND_SIDES = _Role("right-hand side", ("b", "rhs"), "_b")
_BATCH = 1 << 14


def read_coordinates(path: FilePath, n: int, budget: int, *, variable: str | None = None) -> Reals:
    """Read the positions of the unknowns.

    Args:
        path: A .npy, .npz, .mat, Matrix Market or text file.
        n: The number of unknowns.
        budget: The bytes that reading may take.
        variable: Picks one of several arrays in the file.

    Returns:
        An array of shape (n, d), with d from 1 to 3. It is in the file's unit, or in metres if that names several.
    """
    origin = Origin(path, variable, _COORDINATES.companion)
    table, is_text = _read(origin, n, budget, _COORDINATES)
    if is_text:
        table = _without_bare_counter(table)
    width = table.rows.shape[1]
    if table.rows.dtype.kind == "c" or width > 3:
        kind = "complex" if table.rows.dtype.kind == "c" else "real"
        raise InputError(f"{origin.name} has {width} {kind} columns. Give 1 to 3 real ones, as x, y, z.")
    return _positions(origin, table, budget, in_metres=False)


def read_points(path: FilePath, budget: int) -> Reals:
    """Read any number of points from text or a .npy file, as rows x, y, z in metres."""
    origin = Origin(path, None, _COORDINATES.companion)
    if numpy_files.is_npy(origin):
        array = numpy_files.npy_array(origin)
        table = Table(_load(array, array.shape[0] if array.shape else 1, budget))
    else:
        table = read_table(origin, None, budget)
    if not table.header.columns:
        table = _without_bare_counter(table)
    rows = table.rows
    if rows.shape[1:] != (3,) or rows.dtype.kind == "c" or not np.isfinite(rows).all():
        raise InputError(f"{origin.name} must have three finite, real columns x, y, z, but its shape is {rows.shape}.")
    return _positions(origin, table, budget, in_metres=True)


def read_vectors(
    path: FilePath, n: int, budget: int, *, complex_columns: bool | None = None, variable: str | None = None
) -> Array:
    """Read right-hand sides, or other vectors with a number for each unknown.

    Args:
        path: A .npy, .npz, .mat, Matrix Market, Harwell-Boeing or text file.
        n: The number of unknowns.
        budget: The bytes that reading may take.
        complex_columns: If true, real columns pair up as real and imaginary parts. If false, each is a vector.
            With None, text goes by its header, and two columns that it does not explain are refused.
        variable: Picks one of several arrays in the file.

    Returns:
        An array of shape (n,) or (n, k), of float64 or complex128.
    """
    origin = Origin(path, variable, _RIGHT_HAND_SIDES.companion)
    table, is_text = _read(origin, n, budget, _RIGHT_HAND_SIDES)
    rows = table.rows
    is_real = rows.dtype.kind != "c"
    if is_text and is_real:
        order, complex_columns = vectors_of(origin.name, table, complex_columns)
        rows = _in_order(origin, rows, order, budget)
    vectors = _contiguous(origin, rows, np.dtype(float if is_real else complex), budget)
    if complex_columns and is_real:
        if vectors.shape[1] % 2:
            raise InputError(
                f"{origin.name} has {vectors.shape[1]} columns, which do not pair up as real and imaginary parts. "
                "Give two for each vector, or read them as real."
            )
        vectors = vectors.view(complex)
    return vectors[:, 0] if vectors.shape[1] == 1 else vectors


def _without_bare_counter(table: Table) -> Table:
    """Drop the first of four columns of positions, if it counts the rows."""
    rows, header = table
    is_axis = any(column.kind in AXES for column in header.columns[:1])
    if rows.shape[1:] != (4,) or is_axis or not is_counter(rows[:, 0]):
        return table
    return Table(rows[:, 1:], header._replace(columns=header.columns[1:]))


def _positions(origin: Origin, table: Table, budget: int, in_metres: bool) -> Reals:
    order, factors = axes_of(origin.name, table.header, table.rows.shape[1], in_metres)
    positions = _contiguous(origin, _in_order(origin, table.rows, order, budget), np.dtype(float), budget)
    if set(factors) != {1}:
        with np.errstate(over="ignore"):
            positions *= factors
        if not np.isfinite(positions).all():
            raise InputError(f"{origin.name} has a length that is too large to give in metres. Check its numbers.")
    return positions


def _in_order(origin: Origin, rows: Array, order: list[int], budget: int) -> Array:
    if order == sorted(order):
        return rows
    require_room(origin, 3 * rows.nbytes, budget)
    return rows.take(order, axis=1)


def _read(origin: Origin, n: int, budget: int, role: _Role) -> tuple[Table, bool]:
    """n rows of finite numbers, and whether they come from a plain table."""
    header = NO_HEADER
    is_text = False
    if numpy_files.is_npz(origin):
        arrays = numpy_files.npz_arrays(origin)
        if origin.variable is None and "format" in arrays:
            raise InputError(f"{origin.name} holds a sparse matrix, where a dense array is needed. Save one as .npy.")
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
        elif role is _RIGHT_HAND_SIDES and (cards := boeing.read_header(origin)):
            rows = boeing.load_right_hand_sides(origin, cards, budget)
        else:
            rows, header = read_table(origin, n, budget)
            is_text = True
    _width(origin, rows.shape, n)
    if rows.size == n:
        rows = rows.reshape(n, 1)
    elif len(rows) != n:
        rows = rows.T
    if not np.isfinite(rows).all():
        row, column = np.unravel_index(np.argmin(np.isfinite(rows)), rows.shape)
        raise InputError(
            f"{origin.name} holds {rows[row, column]} at row {row}, column {column} (counting from 0). "
            "Every number must be finite: check the code that wrote it."
        )
    return Table(rows, header), is_text


def _choose(origin: Origin, found: Mapping[str, StoredArray | Variable], n: int, role: _Role) -> str:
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
