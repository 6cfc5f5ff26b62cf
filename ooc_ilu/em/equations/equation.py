"""An integral equation on a mesh: its matrix in every form, its right-hand sides, and what a solution radiates."""

import copy
import hashlib
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from ooc_ilu.arrays import Array, Offsets, Reals, Sparse
from ooc_ilu.em.arguments import places, positive_number, solution, unknown_numbers
from ooc_ilu.em.basis.assembly import Assembler, runs
from ooc_ilu.em.basis.contacts import warn_of_contacts
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.equations import validity
from ooc_ilu.em.fields import nearby, waves
from ooc_ilu.em.fields.sources import Source
from ooc_ilu.em.fields.waves import IMPEDANCE, PlaneWave, Polarization
from ooc_ilu.em.geometry.files import write_currents
from ooc_ilu.em.geometry.mesh import Mesh, checked_mesh
from ooc_ilu.em.geometry.topology import enclosing, outward_normals
from ooc_ilu.em.media.free_space import FreeSpace, corner_couplings
from ooc_ilu.em.media.medium import Medium
from ooc_ilu.em.products import dense
from ooc_ilu.em.products.multipole import DIGITS, Kernel, Multipole
from ooc_ilu.em.products.near_field import NearField
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import FilePath
from ooc_ilu.runtime import cluster
from ooc_ilu.runtime.memory import Size, budget_of
from ooc_ilu.store.folder import StorePath

# Part of every fingerprint. Raise it when the quadrature or the numbering changes, or old stores would be resumed.
REVISION = 1
_SMALL = 20  # k × radius, up to which the scattered power is integrated
_REMEMBERED, _ROWS = 16, 6  # incident fields, and the rows of Z x = b by which a solution is matched with one


class Equation:
    """The Galerkin system Z x = b on RWG functions f, where x[n] is the surface current across edge n, in A/m.

    No entry is computed until it is asked for, and it has the same bits in every request.
    """

    _incident: tuple[PlaneWave | Source, ...] = ()  # the latest first
    _medium: Medium = FreeSpace()
    _is_double = False  # whether its fast products must be

    def __init__(self, mesh: Mesh, wavelength: float | None, frequency: float | None, alpha: float) -> None:
        """alpha is the weight of the EFIE, and 1 − alpha that of the MFIE."""
        if (wavelength is None) == (frequency is None):
            raise InputError("Give either wavelength (in metres) or frequency (in hertz), and not both.")
        if frequency is not None:
            wavelength = speed_of_light / positive_number("frequency", frequency)
        self._mesh, self._alpha = checked_mesh(mesh), alpha
        name = type(self).__name__.upper()
        self._normals = np.empty((0, 3)) if alpha == 1 else outward_normals(mesh.points, mesh.triangles, name)
        self._basis = RwgBasis(mesh)
        self._tune(positive_number("wavelength", wavelength))
        self._scale.warn_if_coarse(self._wavelength / self._medium.slowness)
        warn_of_contacts(mesh, self._basis)
        if alpha == 0:
            validity.warn_if_thin(self._basis, self._normals)

    def _tune(self, wavelength: float) -> None:
        self._wavelength, self._k = wavelength, 2 * math.pi / wavelength
        self._medium.check(self._mesh, self._basis, self._k)
        couplings = (
            self._medium.couplings(self._basis, self._k)
            if self._alpha == 1
            else partial(corner_couplings, self._basis, self._normals, self._k, self._alpha)
        )
        self._assembler = Assembler(self._basis, couplings, 1j * self._k * IMPEDANCE / (4 * math.pi))

    def at(self, frequency: float) -> Self:
        """The same equation at another frequency in hertz. The two share their mesh and their unknowns."""
        tuned = self._retuned(speed_of_light / positive_number("frequency", frequency))
        tuned._scale.warn_if_coarse(tuned._wavelength / self._medium.slowness)
        return tuned

    def _retuned(self, wavelength: float) -> Self:
        tuned = copy.copy(self)
        for name in ("_scale", "_incident"):
            vars(tuned).pop(name, None)
        tuned._tune(wavelength)
        return tuned

    def __repr__(self) -> str:
        name, edge = type(self).__name__, self._basis.lengths.mean() / self._wavelength
        return f"<{name} of {self.size:,} unknowns at λ = {self._wavelength:g} m, mean edge {edge:.3g} λ>"

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def wavelength(self) -> float:
        return self._wavelength

    @property
    def frequency(self) -> float:
        """In hertz."""
        return float(f"{speed_of_light / self._wavelength:.15g}")

    @property
    def size(self) -> int:
        """The number of unknowns, n."""
        return len(self._basis)

    @property
    def coords(self) -> Reals:
        """The midpoints (n, 3) of the unknowns' edges."""
        return self._basis.coords

    def block(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The block of Z at these rows and columns, for any two lists of unknowns."""
        i, j = unknown_numbers("rows", rows, self.size), unknown_numbers("columns", columns, self.size)
        return dense.block(self._assembler, i, j)

    def dense(self) -> Array:
        """All of Z, in 16 n² bytes."""
        unknowns = np.arange(self.size)
        return (
            dense.symmetric(self._assembler) if self._alpha == 1 else dense.block(self._assembler, unknowns, unknowns)
        )

    def multipole(
        self,
        store: StorePath,
        *,
        digits: int = DIGITS,
        memory: Size | None = None,
        threads: int | None = None,
        progress: bool = False,
        overwrite: bool = False,
        client: cluster.Client | None = None,
    ) -> Multipole:
        """All of Z as an operator, by the multilevel fast multipole algorithm.

        Its near field is assembled into the folder `store`. The same call again resumes, repairs, or just opens that.
        A Dask `client` has its workers do the assembly.
        """
        self._require_free_space("The multipole product")
        product = Multipole(self._kernel(), store, digits, budget_of(memory), threads)
        product.assemble(progress, overwrite, client)
        return product

    def near_field(self, box: float = 0.25) -> Sparse:
        """A csr_array of the entries between unknowns in the same or touching cubes, `box` wavelengths wide."""
        return self.near_field_source(box).rows(np.arange(self.size))

    def near_field_source(self, box: float = 0.25) -> NearField:
        """The same matrix as `near_field`, as a source of rows for `ooc_ilu.factor` that holds only O(n)."""
        box = positive_number("box", box)
        digest = self._digest(REVISION, self._wavelength, box, len(self._mesh.points), *self._medium.job.values())
        name = "efie" if self._alpha == 1 else f"cfie-{self._alpha!r}"
        return NearField(self._assembler, box * self._wavelength, f"{name}-near-field-{digest}")

    def plane_wave(self, theta: ArrayLike = 0.0, phi: ArrayLike = 0.0, polarization: Polarization = "V") -> Array:
        """b for a wave of 1 V/m that comes from (theta, phi) in degrees, with E along θ̂ ("V") or φ̂ ("H").

        The shape is (n,), or (n, k) for k angles. The default travels along −z with E along x.
        """
        radial, transverse = waves.frame(theta, phi)
        component = waves.component(polarization)
        b = np.empty((self.size, *radial.shape[:-1]), np.complex128)
        for wave in np.ndindex(radial.shape[:-1]):
            b[:, *wave] = self._excited(self._medium.plane_wave(self._k, radial[wave], transverse[wave], component))
        return b

    def excitation(self, source: Source) -> Array:
        """b for a `Dipole` or a `Feed`."""
        self._require_free_space("A dipole or a feed")
        validity.check_source(_checked(source).position, self._mesh, self._basis)
        return self._excited(source)

    def rcs(
        self, x: ArrayLike, theta: ArrayLike, phi: ArrayLike = 0.0, polarization: Polarization | None = None
    ) -> Reals:
        """The bistatic radar cross section in m² towards (theta, phi) in degrees, where Z x = plane_wave(...).

        The angles broadcast. The receiver takes the named polarization, or else both.
        """
        return 4 * math.pi * waves.intensity(self.far_field(x, theta, phi), polarization)

    def pattern(
        self,
        x: ArrayLike,
        source: Source,
        theta: ArrayLike,
        phi: ArrayLike = 0.0,
        polarization: Polarization | None = None,
    ) -> Reals:
        """The directivity of source and surface together, where Z x = excitation(source). Angles as in `rcs`."""
        power = _checked(source).power(self._k, self._basis, solution(x, self.size))
        return 2 * math.pi / (IMPEDANCE * power) * waves.intensity(self.far_field(x, theta, phi, source), polarization)

    def far_field(self, x: ArrayLike, theta: ArrayLike, phi: ArrayLike = 0.0, source: Source | None = None) -> Array:
        """r exp(jkr) E in volts, of the current x and of the source if one is given. The last axis is θ̂, φ̂."""
        field = self._far_field_of(self._basis.flux(solution(x, self.size)), theta, phi)
        if source is not None:
            radial, transverse = waves.frame(theta, phi)
            field += np.einsum("...cx,...x->...c", transverse, _checked(source).far_field(self._k, radial))
        return field

    def fields(self, x: ArrayLike, points: ArrayLike) -> tuple[Array, Array]:
        """E in V/m and H in A/m of the current x alone, at points (p, 3). On the surface they are NaN."""
        self._require_free_space("The field at points")
        return nearby.scattered(self._basis, self._k, solution(x, self.size), places("points", points))

    def currents(self, x: ArrayLike) -> Array:
        """The surface current (t, 3) at the triangles' centroids, in A/m."""
        x = solution(x, self.size)
        if self._alpha == 1:
            self._warn_of_resonance(x)
        return self._basis.currents(x)

    def write_currents(self, path: FilePath, x: ArrayLike) -> None:
        """Write the mesh with its `currents` for ParaView, as .vtu or .vtk."""
        write_currents(path, self._mesh, self.currents(x))

    def _far_field_of(self, flux: Array, theta: ArrayLike, phi: ArrayLike) -> Array:
        radial, transverse = waves.frame(theta, phi)
        field = waves.radiation(self._basis, self._k, flux, radial)
        projected: Array = np.einsum("...cx,...x->...c", transverse, field) * self._medium.transmission(self._k, radial)
        return projected

    def _total_fields(self, x: Array, points: Reals, incident: PlaneWave | Source | None = None) -> Array:
        """(E or H, points, 3)."""
        fields = np.array(self.fields(x, points)) if len(points) else np.empty((2, 0, 3), complex)
        if incident is not None:
            fields += np.array(incident.fields(self._k, points)) / np.array([1, IMPEDANCE])[:, None, None]
        return fields

    def _radiated(self, fields: Callable[[Reals, Reals], Array]) -> Array:
        return waves.radiated_powers(fields, self._k_radius, upwards=not self._is_in_free_space)

    def _cross_section(self, x: Array, wave: PlaneWave) -> float:
        """The power that the current takes from the wave, over its flux. On a small body that sum cancels."""
        if self._k_radius < _SMALL and self._is_in_free_space:
            return 2 * IMPEDANCE * float(self._radiated(lambda θ, φ: self.far_field(x, θ, φ)[..., None])[0, 0].real)
        return IMPEDANCE * float(np.vdot(x, self._basis.moments(lambda at, _: wave.fields(self._k, at)[0])).real)

    @property
    def _k_radius(self) -> float:
        return self._k * float(np.linalg.norm(np.ptp(self._basis.centroids, axis=0)) / 2 + self._basis.radii.max())

    @property
    def _is_in_free_space(self) -> bool:
        return isinstance(self._medium, FreeSpace)

    def _require_free_space(self, what: str) -> None:
        if not self._is_in_free_space:
            raise InputError(f"{what} is for free space only, and not for a substrate.")

    def _require_possible(self, theta: ArrayLike, phi: ArrayLike, points: Reals) -> None:
        """Refuse waves from there, and fields at those points, before any work is done for them."""
        if (radial := waves.frame(theta, phi)[0].reshape(-1, 3)).size:
            self._medium.plane_wave(self._k, radial[radial[:, 2].argmin()], np.eye(2, 3), 0)
        if len(points):
            self._require_free_space("The field at points")

    def _excited(self, incident: PlaneWave | Source) -> Array:
        self._incident = (incident, *self._incident)[:_REMEMBERED]
        return self._tested(incident)

    def _tested(self, incident: PlaneWave | Source) -> Array:
        def combined(points: Reals, triangles: slice | Offsets) -> Array:
            (E, H), α = incident.fields(self._k, points), self._alpha
            return E if α == 1 else α * E + (1 - α) * np.cross(self._normals[triangles, None], H)

        return self._basis.moments(combined, incident.position if isinstance(incident, Source) else None)

    def _warn_of_resonance(self, x: Array) -> None:
        if (walls := enclosing(self._mesh.triangles)).any() and (wave := self._cause_of(x)) is not None:
            name, k = "EFIE" if self._alpha else "MFIE", self._k
            validity.warn_of_resonance(name, self._mesh, self._basis, walls, k, x, lambda at: wave.fields(k, at)[1])

    def _cause_of(self, x: Array) -> PlaneWave | Source | None:
        """The remembered field whose solution x is. A current alone does not show what in it is a cavity's mode."""
        rows = np.random.default_rng(0).integers(self.size, size=_ROWS)
        found = sum(self._assembler.block(rows, np.arange(run.start, run.stop)) @ x[run] for run in runs(self.size))
        for incident in self._incident:
            b = self._tested(incident)[rows]
            if np.linalg.norm(found - b) < 0.1 * np.linalg.norm(b):
                return incident
        return None

    @cached_property
    def _scale(self) -> validity.Scale:
        return validity.Scale.of(self._mesh, self._basis, self._wavelength / self._medium.slowness)

    def _kernel(self) -> Kernel:
        mesh = self._digest(len(self._mesh.points))
        job = {"mesh": mesh, "wavelength": self._wavelength, "formulation": self._alpha, "quadrature": REVISION}
        job |= self._medium.job | ({"double": True} if self._is_double else {})
        return Kernel(self._assembler, self._k, self._alpha, self._normals, job, self._is_double)

    def _digest(self, *settings: object) -> str:
        digest = hashlib.sha256(repr(settings).encode())
        digest.update(self._mesh.points.data)
        digest.update(self._mesh.triangles.data)
        return digest.hexdigest()


_couplings = corner_couplings  # as older pickles name it


def checked_equation(equation: Equation) -> Equation:
    if not isinstance(equation, Equation):
        raise InputError(f"equation must be an Efie, an Mfie or a Cfie, not {equation!r}.")
    return equation


def _checked(source: Source) -> Source:
    if not isinstance(source, Source):
        raise InputError(f"source must be a Dipole or a Feed, not {source!r}.")
    return source
