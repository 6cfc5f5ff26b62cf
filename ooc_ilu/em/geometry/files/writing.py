"""`write_mesh`: a mesh as a Gmsh, OBJ or STL file."""

import re
import warnings
from typing import IO

import numpy as np

from ooc_ilu.arrays import Array, Reals
from ooc_ilu.em.geometry.curves import edges_on
from ooc_ilu.em.geometry.files.reading import unit_in_metres
from ooc_ilu.em.geometry.mesh import Mesh, checked_mesh
from ooc_ilu.em.geometry.topology import ends_of
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.matrix.files.origin import FilePath

MESH_SUFFIXES = (".msh", ".obj", ".stl")
_NAME = re.compile(r"[^\0\n\r\x1a\ufeff\ud800-\udfff]{1,10000}")  # all that a reader gives back


def write_mesh(path: FilePath, mesh: Mesh, *, units: str | None = None, scale: float = 1.0) -> None:
    """Write Gmsh 2.2, OBJ or STL by the file's ending, so that `read_mesh` with the same units gives the mesh back.

    Args:
        path: The file, which appears whole or not at all.
        mesh: Only Gmsh's format keeps its named curves. A name that the file cannot hold is refused.
        units: Those of the file, as for `read_mesh`.
        scale: The factor that `read_mesh` is to apply.
    """
    check_writable(path, MESH_SUFFIXES)
    points = checked_mesh(mesh).points / unit_in_metres(units, scale)
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        if partial.suffix.lower() == ".msh":
            _check_names(path, mesh)
            _gmsh(file, mesh, points)
        elif partial.suffix.lower() == ".obj":
            np.savetxt(file, points, "v %.17g %.17g %.17g")
            np.savetxt(file, mesh.triangles + 1, "f %d %d %d")
        else:
            facet = "facet normal 0 0 0\nouter loop\n" + 3 * "vertex %.17g %.17g %.17g\n" + "endloop\nendfacet"
            np.savetxt(
                file,
                points[mesh.triangles].reshape(-1, 9),
                facet,
                header="solid mesh",
                footer="endsolid mesh",
                comments="",
            )


def _check_names(path: FilePath, mesh: Mesh) -> None:
    """Gmsh's format has no escapes: a name is the rest of its line, in quotes."""
    for name in mesh.curves:
        if not _NAME.fullmatch(str(name)):
            raise InputError(f"{path} cannot hold the curve's name {name!r}. Give it one line of text.")
        if '"' in str(name):
            note = f"Gmsh will end the curve's name {name!r} at its quotation mark. Rename it, unless only we read it."
            warnings.warn(note, RuntimeWarning, stacklevel=3)


def _gmsh(file: IO[str], mesh: Mesh, points: Reals) -> None:
    def numbered(rows: Array, first: int, kind: str) -> None:
        np.savetxt(file, np.column_stack([first + np.arange(len(rows)), rows]), f"%d {kind}")

    lines = [
        np.column_stack(ends_of(edges_on(mesh.points, mesh.triangles, segments))) + 1
        for segments in mesh.curves.values()
    ]
    names = "".join(f'1 {tag} "{name}"\n' for tag, name in enumerate(mesh.curves, 1))
    # Once there is a group, Gmsh saves only what is in one. So the triangles then get a group too, with no name.
    group = len(lines) + 1 if lines else 0
    file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
    if lines:
        file.write(f"$PhysicalNames\n{len(lines)}\n{names}$EndPhysicalNames\n")
    file.write(f"$Nodes\n{len(points)}\n")
    numbered(points, 1, "%.17g %.17g %.17g")
    file.write(f"$EndNodes\n$Elements\n{len(mesh.triangles) + sum(map(len, lines))}\n")
    numbered(mesh.triangles + 1, 1, f"2 2 {group} 1 %d %d %d")
    for tag, ends in enumerate(lines, 1):
        numbered(ends, 1 + len(mesh.triangles) + sum(map(len, lines[: tag - 1])), f"1 2 {tag} {tag} %d %d")
    file.write("$EndElements\n")
