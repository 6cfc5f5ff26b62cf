"""`read_mesh`: which kind of file this is, and its mesh in metres."""

import math
import re
import warnings
from collections.abc import Callable
from itertools import islice

from ooc_ilu.em.arguments import positive_number
from ooc_ilu.em.geometry.files import gmsh, gmsh_sections, through_meshio
from ooc_ilu.em.geometry.files.elements import Elements
from ooc_ilu.em.geometry.files.nastran import read_nastran
from ooc_ilu.em.geometry.files.plain import read_plain
from ooc_ilu.em.geometry.files.universal import read_universal
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import FilePath, Origin
from ooc_ilu.matrix.files.text import read_lines
from ooc_ilu.runtime.memory import MB, Size, budget_of, release_freed, require

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254, "ft": 0.3048}

_Reader = Callable[[Origin], Elements]
# The start of a line that gives a kind away, its reader, and the least lines that it takes for a triangle.
_TEXTS: list[tuple[str, _Reader, float]] = [
    (r"\$meshformat|\$nod$", gmsh.read_gmsh, 1.5),
    (r"(solid\b.*)?facet\s+normal|endsolid", through_meshio.read_text_stl, 7),
    (r"v\s+[-+.\d]", through_meshio.read_obj, 1),
    (r"(grid|ctria\w|cquad\w)(\*|\s*,|\s+\d)|begin\s+bulk", read_nastran, 1),
    (r"-1$", read_universal, 2),
]
_BYTES_PER_TRIANGLE = 700  # at the peak of reading and repairing
_BINARY_TRIANGLE = 40  # bytes in a file, at least


def read_mesh(path: FilePath, *, units: str | None = None, scale: float = 1.0, memory: Size | None = None) -> Mesh:
    """Read a Gmsh, STL, OBJ, Nastran, UNV or plain-text file, and repair it as `Mesh.repaired` does.

    Args:
        units: Those of the file: "m", "cm", "mm", "um", "in" or "ft". Metres by default, whatever the file says.
        scale: A further factor on all lengths.
        memory: A file that would need more is refused.
    """
    factor, origin = unit_in_metres(units, scale), Origin(path)
    origin.require_no_variable()
    reader, triangles = _recognise(origin)
    require(int(_BYTES_PER_TRIANGLE * triangles) + 20 * MB, budget_of(memory), f"reading {origin.name}")
    mesh = _mesh(origin.name, reader(origin), factor, unit_is_open=units is None and scale == 1)
    release_freed()
    return mesh


def unit_in_metres(units: str | None, scale: float) -> float:
    if units is not None and (not isinstance(units, str) or units.lower() not in UNITS):
        raise InputError(f"units must be one of {', '.join(UNITS)}, not {units!r}.")
    return UNITS[(units or "m").lower()] * positive_number("scale", scale)


def _mesh(name: str, found: Elements, factor: float, unit_is_open: bool) -> Mesh:
    triangles = found.triangles(name)
    if unit_is_open and found.unit is not None and not math.isclose(found.unit, 1):
        # Meshers write their default there, whatever the model was drawn in.
        note = f"{name} names a unit of {found.unit:g} m, but is read in metres. Give its units to settle that."
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    try:
        mesh = Mesh.repaired(found.points * factor, triangles)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    curves = {own: segments * factor for own, segments in found.curves.items()}
    return mesh.named(curves, {own: area * factor**2 for own, area in found.surfaces.items()})


def _recognise(origin: Origin) -> tuple[_Reader, float]:
    """The reader, by the file's contents, and about how many triangles it may find."""
    size = lines = 0
    with origin.open() as file:
        while piece := file.read(2**20):
            size, lines = size + len(piece), lines + max(piece.count(b"\n"), piece.count(b"\r"))
    facets = int.from_bytes(origin.head[80:84], "little")
    if size == 84 + 50 * facets:
        return through_meshio.read_binary_stl, facets
    if gmsh_sections.BINARY.match(origin.head):
        return gmsh.read_gmsh, size / _BINARY_TRIANGLE
    try:
        head = [line.strip().lower() for _, line in islice(read_lines(origin), 2000)]
    except InputError:
        if b"\0" not in origin.head:
            raise
        raise InputError(
            f"{origin.name} is a binary file, but neither Gmsh nor a whole STL file, which would have "
            f"{84 + 50 * facets:,} bytes and not {size:,}. Export the mesh again."
        ) from None
    for line in head:
        for pattern, reader, per_triangle in _TEXTS:
            if re.match(pattern, line):
                return reader, lines / per_triangle
    return read_plain, lines / 1.5
