"""MATLAB files: versions 4 and 5 through SciPy and 7.3 through h5py, each variable sized before it is loaded."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from ooc_ilu.arrays import Sparse
from ooc_ilu.errors import InputError, OocIluError
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.stream import conversion_advice, require_room, value_type

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED, _HOLDERS, _SPARSE, _NUMERIC, _COMPLEX = 15, (1, 2), 5, range(5, 16), 0x800  # codes of version 5
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
_DEEPEST = 8  # of structs in structs, which in HDF5 could go round in a circle
_BYTES_PER_TRIPLET = 40  # while an array is turned into triplets


class Variable(NamedTuple):
    shape: tuple[int, ...]
    entries: int
    peak_bytes: int  # of loading it
    load: Callable[[], Any]  # gives a dense or a sparse array


def is_mat(origin: Origin) -> bool:
    return origin.head[124:128] in (b"\0\1IM", b"\1\0MI") or _is_hdf5(origin) or _is_version4(origin)


def _is_hdf5(origin: Origin) -> bool:
    return _HDF5 in (origin.head[:8], origin.head[512:520])


def _is_version4(origin: Origin) -> bool:
    """It has no signature, but its first header has few possible values."""
    for order, machine in ("<", 0), (">", 1000):
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", origin.head.ljust(20, b"\xff"))
        is_named = length < 100 and re.fullmatch(rb"\w+\0", origin.head[20 : 20 + length])
        if 0 <= kind - machine <= 52 and kind % 10 <= 2 and imaginary <= 1 and is_named:
            return True
    return False


def load_matrix(origin: Origin, budget: int) -> Sparse:
    """The variable asked for, or `Problem.A`, or the only square matrix, as triplets."""
    import scipy.sparse

    with variables(origin, budget) as found:
        if (name := f"{origin.variable or 'Problem'}.A") not in found:
            matrices = [name for name in found if len(found[name].shape) == 2 and min(found[name].shape) > 1]
            square = [name for name in matrices if len(set(found[name].shape)) == 1]
            name = origin.choose(list(found), square or matrices or list(found), "matrix")
        shape, entries, peak_bytes, load = found[name]
        if len(shape) != 2:
            raise InputError(f"{origin.name}: {name} has the shape {shape}. Name a matrix, with two axes.")
        require_room(origin, peak_bytes + _BYTES_PER_TRIPLET * entries, budget, conversion_advice(origin))
        matrix = load()
        if isinstance(matrix, np.ndarray):
            matrix = matrix.astype(value_type(matrix.dtype, origin.name), copy=False)
        return scipy.sparse.coo_array(matrix)


@contextmanager
def variables(origin: Origin, budget: int) -> Iterator[dict[str, Variable]]:
    """The numeric variables by name, with the fields of a struct as "Problem.A", and cells as "blocks{2}"."""
    origin.require_unpacked()
    try:
        if not _is_hdf5(origin):
            with origin.open() as file:
                yield dict(_version4(origin, file) if _is_version4(origin) else _version5(origin, file, budget))
            return
        try:
            import h5py
        except ImportError as error:
            raise InputError(
                f"{origin.name} is a MATLAB 7.3 file, which needs h5py. Install ooc-ilu[hdf5], or save it with -v7."
            ) from error
        with h5py.File(origin.path, "r") as root:
            found = dict(_version73(root, "", depth=0))
            if not found:
                raise InputError(f"{origin.name} is HDF5 without MATLAB's numeric variables. Save it as .npz or .mat.")
            yield found
    except (OocIluError, MemoryError):
        raise
    except Exception as error:  # both libraries report damage by many types
        raise origin.damaged(error) from error


def _version4(origin: Origin, file: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    import scipy.io

    def load(name: str) -> Any:
        return scipy.io.loadmat(file, variable_names=[name])[name]

    for name, shape, kind in scipy.io.whosmat(file):
        if kind != "char":
            entries = min(math.prod(shape), origin.most_bytes // (24 if kind == "sparse" else 1))
            yield name, Variable(tuple(map(int, shape)), entries, 80 * entries, partial(load, name))


def _version5(origin: Origin, file: IO[bytes], budget: int) -> Iterator[tuple[str, Variable]]:
    """Walks the headers, since `scipy.io.whosmat` gives neither the entries of a sparse matrix nor a struct's size."""
    order = "<" if origin.head[126:128] == b"IM" else ">"
    end = 128
    while end < origin.most_bytes:
        file.seek(start := end)
        head = file.read(4096)
        kind, stored = struct.unpack_from(order + "II", head)
        end = start + 8 + stored
        if end > origin.most_bytes:
            raise origin.damaged(f"a variable ends at byte {end}, but the file at {origin.most_bytes}")
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 4096)
        _, size, _, _, flags, capacity, _, shape_bytes = struct.unpack_from(order + "8I", head)
        if flags & 0xFF not in (*_HOLDERS, *_NUMERIC):
            continue
        shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", head, 32)
        at = 32 + -(-shape_bytes // 8) * 8
        tag, length = struct.unpack_from(order + "II", head, at)
        at, length = (at + 4, tag >> 16) if tag >> 16 else (at + 8, length)  # a short name sits inside its tag
        name = head[at : at + length].decode("latin-1")
        load = partial(_load5, origin, file, start, end, name)
        if flags & 0xFF in _HOLDERS:
            alone, least = start == 128 and end == origin.most_bytes, stored + 6 * size
            if alone or name == re.split(r"[.{(]", origin.variable or "Problem")[0]:
                require_room(origin, least, budget, conversion_advice(origin))
                for path, value in _members(name, load()):
                    yield path, Variable(value.shape, value.size, 2 * size, partial(_verified, value))
            elif origin.variable is None and least > budget:
                note = f"{origin.name}: {name} is too large to look into under the cap, so it is passed over"
                warnings.warn(f"{note}. Name the variable that you mean.", RuntimeWarning, stacklevel=2)
            elif origin.variable is None:  # it is not held, as there may be many such
                sizes = [(path, value.shape, value.size) for path, value in _members(name, load())]
                for path, own, entries in sizes:
                    yield path, Variable(own, entries, least, partial(_member, name, load, path))
        elif name:
            entries = capacity if flags & 0xFF == _SPARSE else math.prod(shape)
            yield name, Variable(shape, entries, stored + 2 * size + (32 if flags & _COMPLEX else 8) * entries, load)


def _load5(origin: Origin, file: IO[bytes], start: int, end: int, name: str) -> Any:
    import scipy.io

    file.seek(start)  # shown the other variables, SciPy would inflate up to 130 MB of each
    return _verified(scipy.io.loadmat(io.BytesIO(origin.head[:128] + file.read(end - start)))[name])


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in it, by MATLAB's names for them."""
    if not hasattr(value, "dtype"):
        return
    if value.dtype.names:
        for number, record in enumerate(value.ravel("F"), 1):
            for field in value.dtype.names:
                yield from _members(f"{name}{f'({number})' * (value.size > 1)}.{field}", record[field])
    elif value.dtype.kind == "O":
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _members(f"{name}{{{number}}}", cell)
    elif value.dtype.kind in "biufc":
        yield name, value


def _member(name: str, load: Callable[[], Any], path: str) -> Any:
    return _verified(dict(_members(name, load()))[path])


def _version73(item: Any, name: str, depth: int) -> Iterator[tuple[str, Variable]]:
    import h5py

    kind = np.bytes_(item.attrs.get("MATLAB_class", b""))
    if depth > _DEEPEST or "MATLAB_empty" in item.attrs:
        return
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
        entries = item["ir"].size if "ir" in item else 0
        peak_bytes = 2 * sum(part.nbytes for part in item.values())
        yield name, Variable(shape, entries, peak_bytes, partial(_sparse73, item, shape))
    elif isinstance(item, h5py.Group):
        for key in item if kind == b"struct" or not depth else ():
            if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                yield from _version73(item[key], f"{name}.{key}" if depth else key, depth + 1)
    elif h5py.check_ref_dtype(item.dtype):  # a cell, or a field of an array of structs
        holder, _, field = name.rpartition(".")
        for number, reference in enumerate(np.ravel(item[()]), 1):
            path = f"{name}{{{number}}}" if kind == b"cell" else f"{holder}({number}).{field}"
            yield from _version73(item.file[reference], path, depth + 1)
    elif kind.startswith(_NUMERIC_CLASSES):
        yield name, Variable(item.shape[::-1], item.size, 2 * item.nbytes, partial(_dense73, item))


def _dense73(dataset: Any) -> Any:
    values = dataset[()].T  # MATLAB stores by columns
    if not values.dtype.names:
        return values
    joined = np.empty(values.shape, np.result_type(values.dtype["real"], np.complex64))
    joined.real, joined.imag = values["real"], values["imag"]
    return joined


def _sparse73(group: Any, shape: tuple[int, int]) -> Sparse:
    import scipy.sparse

    values, rows = (_dense73(group["data"]), group["ir"][()]) if "ir" in group else (np.empty(0), np.empty(0))
    arrays = values, rows.astype(np.int64), group["jc"][()].astype(np.int64)
    return _verified(scipy.sparse.csc_array(arrays, shape=shape))


def _verified(value: Any) -> Any:
    """SciPy's compiled loops trust the indices of a sparse matrix."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return value
