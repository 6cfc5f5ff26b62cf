"""Surface currents for ParaView and VisIt."""

import io
from contextlib import redirect_stderr

import numpy as np

from ooc_ilu.arrays import Array
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.matrix.files import check_writable, replacing
from ooc_ilu.matrix.files.origin import FilePath

VTK_SUFFIXES = (".vtu", ".vtk")


def write_currents(path: FilePath, mesh: Mesh, currents: Array) -> None:
    import meshio

    check_writable(path, VTK_SUFFIXES)
    data = {"J_real": currents.real.copy(), "J_imag": currents.imag.copy(), "J_abs": np.linalg.norm(currents, axis=1)}
    surface = meshio.Mesh(mesh.points, [("triangle", mesh.triangles)], cell_data={k: [v] for k, v in data.items()})
    with replacing(path) as partial, redirect_stderr(io.StringIO()):
        meshio.write(partial, surface, "vtu" if partial.suffix == ".vtu" else "vtk42")
