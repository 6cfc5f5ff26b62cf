"""NumPy's .npy, and .npz as `scipy.sparse.save_npz` or `numpy.savez` writes it."""

import io
import struct
import zipfile
import zlib
from functools import partial
from typing import IO

import numpy as np

from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.binary import POINTERS_AT_A_TIME, CompressedStream, DenseStream, StoredArray, TripletStream
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.stream import FileStream, LoadedStream, conversion_advice, require_room

_HEADER_BYTES = 10_012  # NumPy's own limit, and the preamble
_PARTS = {
    "csr": ("indptr", "indices"),
    "csc": ("indptr", "indices"),
    "coo": ("row", "col"),
    "bsr": ("indptr", "indices"),
    "dia": ("offsets",),
}


def is_npy(origin: Origin) -> bool:
    return origin.head.startswith(b"\x93NUMPY")


def is_npz(origin: Origin) -> bool:
    return origin.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def npy_array(origin: Origin) -> StoredArray:
    with origin.open() as file:
        return _read_header(origin, file, origin.most_bytes)


def npz_arrays(origin: Origin) -> dict[str, StoredArray]:
    """The arrays of an archive by name, none of them read yet."""
    origin.require_unpacked()
    arrays = {}
    with origin.open() as file:
        try:
            with zipfile.ZipFile(file) as archive:
                for info in archive.infolist():
                    if info.filename.endswith(".npy"):
                        arrays[info.filename.removesuffix(".npy")] = _locate(origin, file, archive, info)
        except (RuntimeError, UnicodeError) as error:  # encrypted, an unknown compression, or a garbled name
            raise origin.damaged(error) from error
    if not arrays:
        raise InputError(f"{origin.name} is a zip archive without NumPy arrays. Unpack it, or export a sheet as CSV.")
    return arrays


def open_npz(origin: Origin, budget: int) -> FileStream:
    arrays = npz_arrays(origin)
    if origin.variable is not None or not {"format", "indptr", "row"} & arrays.keys():
        matrices = [name for name, array in arrays.items() if len(array.shape) == 2 and min(array.shape) > 1]
        square = [name for name in matrices if len(set(arrays[name].shape)) == 1]
        return DenseStream(arrays[origin.choose(list(arrays), square or matrices, "matrix")])
    layout = _layout(origin, arrays)
    parts = ("coords",) if layout == "coo" and "coords" in arrays else _PARTS[layout]
    for name in ("data", "shape", *parts):
        if name not in arrays:
            raise InputError(f"{origin.name} lacks the array {name!r}. Save the matrix with scipy.sparse.save_npz.")
        if name != "data" and (
            arrays[name].dtype.kind not in "iu" or len(arrays[name].shape) != 1 + (name == "coords")
        ):
            raise InputError(f"{origin.name}: {name!r} is not a list of integers. Save it with scipy.sparse.save_npz.")
    if arrays["shape"].size != 2:
        raise InputError(f"{origin.name} holds an array with {arrays['shape'].size} axes. Save a matrix, with two.")
    shape = tuple(arrays["shape"].load().tolist())
    values = arrays["data"]
    if parts == _PARTS["coo"]:
        return TripletStream(origin, shape, arrays["row"], arrays["col"], values)
    if layout in ("csr", "csc"):
        pointers = partial(arrays["indptr"].pieces, POINTERS_AT_A_TIME)
        return CompressedStream(origin, shape, pointers, arrays["indices"], values, layout == "csc")
    return _load_whole(origin, layout, shape, [values, *(arrays[name] for name in reversed(parts))], budget)


def _layout(origin: Origin, arrays: dict[str, StoredArray]) -> str:
    if "format" not in arrays:
        if "row" in arrays:
            return "coo"
        raise InputError(f"{origin.name} does not say whether it is CSR or CSC. Save it with scipy.sparse.save_npz.")
    stored = arrays["format"]
    readable = stored.size == 1 and stored.dtype.kind in "SU" and 0 < stored.nbytes < 100
    layout = stored.load().tobytes().replace(b"\0", b"").decode("latin-1") if readable else "?"
    if layout not in _PARTS:
        raise InputError(f"{origin.name} has the unknown format {layout!r}. Save it as one of {', '.join(_PARTS)}.")
    return layout


def _load_whole(
    origin: Origin, layout: str, shape: tuple[int, ...], parts: list[StoredArray], budget: int
) -> FileStream:
    import scipy.sparse

    least = 3 * sum(part.nbytes for part in parts) + 32 * (parts[0].size + max(shape))
    require_room(origin, least, budget, conversion_advice(origin))
    loaded = tuple(part.load() for part in parts)
    try:
        matrix = getattr(scipy.sparse, f"{layout}_array")(loaded, shape=shape)
        if layout == "bsr":
            matrix.check_format(full_check=True)
        coo = matrix.tocoo()
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise origin.damaged(error) from error
    return LoadedStream(origin, coo)


def _locate(origin: Origin, file: IO[bytes], archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> StoredArray:
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile unpacks others without bound
        raise InputError(f"{origin.name} is not compressed as NumPy does it. Save it with numpy.savez or save_npz.")
    with archive.open(info) as member:
        array = _read_header(origin, member, info.file_size)
    if info.compress_type != zipfile.ZIP_STORED:
        array.compressed_member = info.filename
        return array
    file.seek(info.header_offset + 26)  # the lengths of the local header's name and extra field
    file.seek(sum(struct.unpack("<HH", file.read(4))), io.SEEK_CUR)
    array.unverified = zlib.crc32(file.read(array.offset)), info.CRC
    array.offset = file.tell()
    return array


def _read_header(origin: Origin, file: IO[bytes], most_bytes: int) -> StoredArray:
    head = io.BytesIO(file.read(_HEADER_BYTES))
    npy = np.lib.format
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
        shape, fortran_order, dtype = read(head)
    except Exception as error:  # NumPy lets its tokenizer's errors through
        raise origin.damaged(f"an array's header is unreadable ({error})") from error
    array = StoredArray(origin, dtype, shape, head.tell(), fortran_order)
    if dtype.hasobject:
        raise InputError(
            f"{origin.name} holds pickled Python objects, which are never loaded. "
            "Save sparse matrices with scipy.sparse.save_npz, and others as numeric arrays."
        )
    if min(shape, default=0) < 0 or array.offset + array.nbytes > most_bytes:
        room = (most_bytes - array.offset) // max(dtype.itemsize, 1)
        raise origin.damaged(f"a header states {array.size} numbers, in shape {shape}, but there is room for {room}")
    return array
