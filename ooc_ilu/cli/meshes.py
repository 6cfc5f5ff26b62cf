"""The equation that a command's flags describe."""

from argparse import Namespace
from typing import TYPE_CHECKING

from ooc_ilu.cli.cap import Cap
from ooc_ilu.runtime.memory import MB, release_freed, require

if TYPE_CHECKING:
    from ooc_ilu.em.equations.equation import Equation

MODULES = 24 * MB  # those of `em`, with SciPy's that it uses
_HELD, _PEAK = 230, 600  # bytes for each triangle of a mesh and its basis: afterwards, and while they are made


def equation(arguments: Namespace, path: str, cap: Cap) -> "Equation":
    cap.take(MODULES)
    from ooc_ilu import em

    mesh = em.read_mesh(path, units=arguments.units, scale=arguments.scale, memory=cap.for_headers)
    require(_PEAK * len(mesh.triangles), cap.for_headers, f"the mesh of {len(mesh.triangles):,} triangles")
    kind = {"efie": em.Efie, "mfie": em.Mfie, "cfie": em.Cfie}[arguments.formulation]
    made: Equation = kind(mesh, frequency=arguments.frequency)
    release_freed()
    cap.take(_HELD * len(mesh.triangles))
    return made
