"""Which kind of mesh file this is, by its contents, and whether reading it fits the cap."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ooc_ilu.em.geometry.files import gmsh, gmsh_sections, through_meshio
from ooc_ilu.em.geometry.files.elements import Elements
from ooc_ilu.em.geometry.files.nastran import read_nastran
from ooc_ilu.em.geometry.files.plain import read_plain
from ooc_ilu.em.geometry.files.universal import read_universal
from ooc_ilu.errors import InputError, MemoryBudgetError
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.text import read_lines
from ooc_ilu.runtime.memory import MB, format_size

Reader = Callable[[Origin], Elements]

_BYTES_PER_TRIANGLE = 640  # at the peak of reading and repairing
_ALWAYS_UNPACKED = 32 * MB  # so that the refusal of a modest file names all that it needs


class _Length(NamedTuple):
    """Of a file, or of the part of it that takes the memory of one triangle."""

    nbytes: float = np.inf
    lines: float = np.inf
    words: float = np.inf


class _Kind(NamedTuple):
    reader: Reader
    triangle: _Length

    def triangles_in(self, length: _Length) -> float:
        return max(whole / part for whole, part in zip(length, self.triangle, strict=True))


# By the start of a line that gives the kind away.
_TEXTS = {
    r"\$meshformat|\$nod$": _Kind(gmsh.read_gmsh, _Length(lines=1.5, words=21)),
    r"(solid\b.*)?facet\s+normal|endsolid": _Kind(through_meshio.read_text_stl, _Length(lines=7, words=21)),
    r"v\s+[-+.\d]": _Kind(through_meshio.read_obj, _Length(lines=1, words=12)),
    r"(grid|ctria\w|cquad\w)(\*|\s*,|\s+\d)|begin\s+bulk": _Kind(read_nastran, _Length(lines=1)),
    r"-1$": _Kind(read_universal, _Length(lines=2, words=21)),
}
_PLAIN = _Kind(read_plain, _Length(lines=1.5))
_BINARY_GMSH = _Kind(gmsh.read_gmsh, _Length(nbytes=40))
_BINARY_STL = _Kind(through_meshio.read_binary_stl, _Length(nbytes=50))


def reader_of(origin: Origin, budget: int) -> Reader:
    """The function that reads this file, if the triangles that it may find fit in `budget` bytes."""
    kind = _kind_by_start(origin)
    length = _Length(0, 0, 0)
    for length in _lengths(origin):
        if origin.compressed and length.nbytes > _ALWAYS_UNPACKED:
            advice = f"That is for its first {format_size(length.nbytes)} unpacked: the whole may need far more."
            require_room(origin, kind.triangles_in(length), budget, advice)
    stl_bytes = 84 + 50 * int.from_bytes(origin.head[80:84], "little")
    if length.nbytes == stl_bytes:  # its title may be any text
        kind = _BINARY_STL
    elif kind is _BINARY_STL:
        raise InputError(
            f"{origin.name} is a binary file, but neither Gmsh nor a whole STL file, which would have "
            f"{stl_bytes:,} bytes and not {length.nbytes:,}. Export the mesh again."
        )
    require_room(origin, kind.triangles_in(length), budget)
    return kind.reader


def require_room(origin: Origin, triangles: float, budget: int, advice: str = "") -> None:
    """Refuse a mesh of so many triangles, unless `budget` bytes can hold it."""
    least = int(_BYTES_PER_TRIANGLE * triangles) + 20 * MB
    if least > budget:
        raise MemoryBudgetError(f"reading {origin.name}", least, budget, advice)


def _kind_by_start(origin: Origin) -> _Kind:
    if gmsh_sections.BINARY.match(origin.head):
        return _BINARY_GMSH
    try:
        for _, line in islice(read_lines(origin), 2000):
            start = line.strip().lower()
            for pattern, kind in _TEXTS.items():
                if re.match(pattern, start):
                    return kind
    except InputError:
        if b"\0" not in origin.head:
            raise
        return _BINARY_STL
    return _PLAIN


def _lengths(origin: Origin) -> Iterator[_Length]:
    """The length of the file so far, after each piece of it."""
    nbytes = lines = words = 0
    with origin.open() as file:
        while piece := file.read(2**20):
            is_filled = np.frombuffer(piece.replace(b"\0", b""), np.uint8) > ord(" ")  # in UTF-16 too
            nbytes += len(piece)
            lines += max(piece.count(b"\n"), piece.count(b"\r"))
            words += int(np.count_nonzero(is_filled[1:] > is_filled[:-1]))
            yield _Length(nbytes, lines, words)
