"""MATLAB files: version 5 through SciPy and 7.3 through h5py, each variable sized before it is loaded."""

import io
import math
import struct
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
_COMPRESSED, _STRUCT, _SPARSE, _NUMERIC, _COMPLEX = 15, 2, 5, range(5, 16), 0x800  # codes of version 5
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
_BYTES_PER_TRIPLET = 40  # while an array is turned into triplets


class Variable(NamedTuple):
    shape: tuple[int, ...]
    entries: int
    peak_bytes: int  # of loading it
    load: Callable[[], Any]  # gives a dense or a sparse array


def is_mat(origin: Origin) -> bool:
    return origin.head[124:128] in (b"\0\1IM", b"\1\0MI") or _HDF5 in (origin.head[:8], origin.head[512:520])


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
    """The numeric variables by name, with the fields of a struct as "Problem.A"."""
    origin.require_unpacked()
    try:
        if _HDF5 not in (origin.head[:8], origin.head[512:520]):
            with origin.open() as file:
                yield dict(_version5(origin, file, budget))
            return
        try:
            import h5py
        except ImportError as error:
            raise InputError(
                f"{origin.name} is a MATLAB 7.3 file, which needs h5py. Install ooc-ilu[hdf5], or save it with -v7."
            ) from error
        with h5py.File(origin.path, "r") as root:
            found = dict(_version73(root, ""))
            if not found:
                raise InputError(f"{origin.name} is HDF5 without MATLAB's numeric variables. Save it as .npz or .mat.")
            yield found
    except (OocIluError, MemoryError):
        raise
    except Exception as error:  # both libraries report damage by many types
        raise origin.damaged(error) from error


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
        if flags & 0xFF not in (_STRUCT, *_NUMERIC):
            continue
        shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", head, 32)
        at = 32 + -(-shape_bytes // 8) * 8
        tag, length = struct.unpack_from(order + "II", head, at)
        at, length = (at + 4, tag >> 16) if tag >> 16 else (at + 8, length)  # a short name sits inside its tag
        name = head[at : at + length].decode("latin-1")
        load = partial(_load5, origin, file, start, end, name)
        if flags & 0xFF == _STRUCT:
            alone = start == 128 and end == origin.most_bytes
            if alone or name == (origin.variable or "Problem").split(".")[0]:
                require_room(origin, stored + 6 * size, budget, conversion_advice(origin))
                yield from _fields(name, load(), 2 * size)
        elif name:
            entries = capacity if flags & 0xFF == _SPARSE else math.prod(shape)
            yield name, Variable(shape, entries, stored + 2 * size + (32 if flags & _COMPLEX else 8) * entries, load)


def _load5(origin: Origin, file: IO[bytes], start: int, end: int, name: str) -> Any:
    import scipy.io

    file.seek(start)  # shown the other variables, SciPy would inflate up to 130 MB of each
    return _verified(scipy.io.loadmat(io.BytesIO(origin.head[:128] + file.read(end - start)))[name])


def _fields(name: str, value: Any, held_bytes: int) -> Iterator[tuple[str, Variable]]:
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item(), held_bytes)
    elif value.dtype.kind in "biufc":
        yield name, Variable(value.shape, value.size, held_bytes, partial(_verified, value))


def _version73(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    import h5py

    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        item = group[key]
        kind = np.bytes_(item.attrs.get("MATLAB_class", b""))
        if "MATLAB_sparse" in item.attrs:
            shape = int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
            entries = item["ir"].size if "ir" in item else 0
            peak_bytes = 2 * sum(part.nbytes for part in item.values())
            yield prefix + key, Variable(shape, entries, peak_bytes, partial(_sparse73, item, shape))
        elif kind == b"struct" and isinstance(item, h5py.Group) and prefix.count(".") < 3:
            yield from _version73(item, f"{prefix}{key}.")
        elif kind.startswith(_NUMERIC_CLASSES) and "MATLAB_empty" not in item.attrs:
            yield prefix + key, Variable(item.shape[::-1], item.size, 2 * item.nbytes, partial(_dense73, item))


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
