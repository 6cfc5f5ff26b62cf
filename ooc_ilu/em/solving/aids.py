"""What helps the EFIE on a body that holds waves, for which no near field's factor can account.

The choice goes by the body's shape alone. Its costs are counted in steps of GMRES, as measured on spheres, boxes and
ducts. Neither aid changes the equation whose residual decides.
"""

from functools import cached_property
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

from ooc_ilu.arrays import Reals
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.equations.model import Model
from ooc_ilu.em.geometry.cavities import trapped_chord
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.solids import Solids

_FLAT = 0.5  # wavelengths: a body that is no deeper holds no wave
_STEPS_PER_THICKNESS = 15  # of the EFIE on a solid, for each wavelength
_STARTED_STEPS = 30  # of the CFIE and the EFIE together
_UNKNOWNS_PER_STEP = 18  # in a square wavelength, for each of which a second near field costs one step
_LEAST_SHARE = 0.2  # of the area, that the thick solids must have
_STEPS_PER_CHORD = 90  # that a coarse level saves, for each wavelength of the trapped chord
_COARSE_STEPS, _AREA_PER_STEP = 15, 6  # that it costs: at least, and one more for so many square wavelengths
_LARGEST_AREA = 1000  # in square wavelengths. Its dense matrix then has 2 GB, and the cube of its size begins to tell.


class ClosedParts(NamedTuple):
    """Thick solids. Their inner resonances slow the EFIE, so it starts from the CFIE's solution."""

    solids: Solids
    thinnest: float  # in metres
    share: float  # of the area

    def __str__(self) -> str:
        return f"a start from the CFIE, on the closed and thick {self.share:.0%} of the surface"


class Cavity:
    """A hollow, whose waves slow any equation unless a coarse level carries them."""

    def __str__(self) -> str:
        return "a coarse level, for the waves in a cavity"


Aid: TypeAlias = ClosedParts | Cavity


def choose(model: Model, may_combine: bool) -> Aid | None:
    """The aid that should save the most time, if any does."""
    if model.alpha != 1 or model.basis.extents.min() < _FLAT * model.wavelength:
        return None
    shape = _SHAPES.setdefault(model.basis, _Shape(model.mesh))
    areas = model.basis.areas() / model.wavelength**2
    return _cavity(model, shape, areas) or (_closed_parts(model, shape, areas) if may_combine else None)


class _Shape:
    """What all frequencies share."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._chord: float | None = None

    @cached_property
    def solids(self) -> Solids:
        return Solids.of(self._mesh.points, self._mesh.triangles)

    def chord(self, areas: Reals) -> float:
        if self._chord is None:
            outward = self.solids.normals(self._mesh.points, self._mesh.triangles)
            self._chord = trapped_chord(self._mesh, areas, outward)
        return self._chord


_SHAPES: WeakKeyDictionary[RwgBasis, _Shape] = WeakKeyDictionary()


def _cavity(model: Model, shape: _Shape, areas: Reals) -> Cavity | None:
    if areas.sum() > _LARGEST_AREA:
        return None
    chord = shape.chord(areas) / model.wavelength
    return Cavity() if _STEPS_PER_CHORD * chord > _COARSE_STEPS + areas.sum() / _AREA_PER_STEP else None


def _closed_parts(model: Model, shape: _Shape, areas: Reals) -> ClosedParts | None:
    cost = _STARTED_STEPS + model.size / areas.sum() / _UNKNOWNS_PER_STEP
    thinnest = float(cost / _STEPS_PER_THICKNESS * model.wavelength)
    if thinnest > 3 * model.basis.extents.min():  # as a slab's thickness is thrice its depth
        return None
    solids = shape.solids
    share = float(areas[solids.walls[solids.thickness >= thinnest]].sum() / areas.sum())
    return ClosedParts(solids, thinnest, share) if share >= _LEAST_SHARE else None
