"""`read_mesh`: a file's mesh, repaired and in metres."""

import math
import warnings

from ooc_ilu.em.arguments import positive_number
from ooc_ilu.em.geometry.files import kinds
from ooc_ilu.em.geometry.files.elements import Elements
from ooc_ilu.em.geometry.mesh import Mesh, repaired_arrays
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import FilePath, Origin
from ooc_ilu.runtime.memory import Size, budget_of, release_freed

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6, "in": 0.0254, "ft": 0.3048}


def read_mesh(
    path: FilePath, *, units: str | None = None, scale: float = 1.0, memory: Size | None = None, to_refine: bool = False
) -> Mesh:
    """Read a Gmsh, STL, OBJ, Nastran, UNV or plain-text file, and repair it as `Mesh.repaired` does.

    Args:
        path: The file, whose contents tell its kind. It may be packed with gzip or bzip2.
        units: Those of the file: "m", "cm", "mm", "um", "in" or "ft". Metres by default, whatever the file says.
        scale: A further factor on all lengths.
        memory: A file that would need more is refused.
        to_refine: Leave out the triangles of no area, which are else refused. `refine` closes the slits they leave.

    Returns:
        The mesh in metres, with the curves and surfaces that a Gmsh file names.
    """
    factor = unit_in_metres(units, scale)
    origin = Origin(path)
    origin.require_no_variable()
    budget = budget_of(memory)
    found = kinds.reader_of(origin, budget)(origin)
    kinds.require_room(origin, found.weight, budget)
    mesh = _mesh(origin.name, found, factor, unit_is_open=units is None and scale == 1, to_refine=to_refine)
    del found
    release_freed()
    return mesh


def unit_in_metres(units: str | None, scale: float) -> float:
    """The metres in one length of a file."""
    if units is not None and (not isinstance(units, str) or units.lower() not in UNITS):
        raise InputError(f"units must be one of {', '.join(UNITS)}, not {units!r}.")
    return UNITS[(units or "m").lower()] * positive_number("scale", scale)


def _mesh(name: str, found: Elements, factor: float, unit_is_open: bool, to_refine: bool) -> Mesh:
    triangles = found.triangles(name)
    if unit_is_open and found.unit is not None and not math.isclose(found.unit, 1):
        # Meshers write their default there, whatever the model was drawn in.
        note = f"{name} names a unit of {found.unit:g} m, but is read in metres. Give its units to settle that."
        warnings.warn(note, RuntimeWarning, stacklevel=3)
    try:
        mesh = Mesh(*repaired_arrays(found.points * factor, triangles, drops_degenerate=to_refine))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    curves = {group: segments * factor for group, segments in found.curves().items()}
    areas = {group: area * factor**2 for group, area in found.areas().items()}
    return mesh.named(curves, areas)
