"""The electric field integral equation on a perfectly conducting surface."""

import hashlib
import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light
from scipy.sparse.linalg import LinearOperator

from ooc_ilu.arrays import Array, Reals, Sparse
from ooc_ilu.em.assembly import Assembler, runs
from ooc_ilu.em.checks import positive_number, unknown_numbers
from ooc_ilu.em.integrals import corner_couplings
from ooc_ilu.em.jit import threaded_map
from ooc_ilu.em.mesh import Mesh
from ooc_ilu.em.near_field import NearField
from ooc_ilu.em.packed import PackedSymmetric
from ooc_ilu.em.rwg import RwgBasis
from ooc_ilu.em.waves import IMPEDANCE, Polarization, plane_wave_moments, radar_cross_section
from ooc_ilu.errors import InputError

# Part of every fingerprint. Raise it when the quadrature or the numbering changes, or old stores would be resumed.
REVISION = 1


class Efie:
    """The Galerkin system Z x = b on RWG functions f, at a wavelength in metres or a frequency in hertz.

        Z[m, n] = jkη ∬ (fₘ·fₙ − ∇·fₘ ∇·fₙ / k²) exp(−jkR) / (4πR)        b[m] = ∫ fₘ · E

    x[n] is the surface current across edge n, in A/m. Z is symmetric, and an entry has the same bits in every
    request. No entry is computed until it is asked for.
    """

    def __init__(self, mesh: Mesh, *, wavelength: float | None = None, frequency: float | None = None) -> None:
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must be a Mesh, not a {type(mesh).__name__}. Make one by Mesh(points, triangles).")
        if (wavelength is None) == (frequency is None):
            raise InputError("Give either wavelength (in metres) or frequency (in hertz), and not both.")
        if frequency is not None:
            wavelength = speed_of_light / positive_number("frequency", frequency)
        self._mesh = mesh
        self._wavelength = positive_number("wavelength", wavelength)
        self._k = 2 * math.pi / self._wavelength
        self._basis = RwgBasis(mesh)
        couplings = partial(corner_couplings, self._basis, self._k)
        self._assembler = Assembler(self._basis, couplings, 1j * self._k * IMPEDANCE / (4 * math.pi))

    def __repr__(self) -> str:
        mean_edge = self._basis.lengths.mean() / self._wavelength
        return f"<Efie of {self.size:,} unknowns at λ = {self._wavelength:g} m, mean edge {mean_edge:.3g} λ>"

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def wavelength(self) -> float:
        return self._wavelength

    @property
    def size(self) -> int:
        """The number of unknowns, n."""
        return len(self._basis)

    @property
    def coords(self) -> Reals:
        """The midpoints (n, 3) of the unknowns' edges."""
        return self._basis.coords

    def block(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """Z[rows][:, columns], for any two lists of unknowns."""
        i, j = unknown_numbers("rows", rows, self.size), unknown_numbers("columns", columns, self.size)
        block = np.empty((len(i), len(j)), np.complex128)

        def fill(tile: tuple[slice, slice]) -> None:
            block[tile] = self._assembler.block(i[tile[0]], j[tile[1]])

        threaded_map(fill, [(down, across) for down in runs(len(i)) for across in runs(len(j))])
        return block

    def dense(self) -> Array:
        """All of Z, in 16 n² bytes."""
        Z = np.empty((self.size, self.size), np.complex128)
        unknowns = np.arange(self.size)

        def fill(down: slice) -> None:
            for across in runs(down.stop):
                tile = self._assembler.block(unknowns[down], unknowns[across])
                Z[down, across], Z[across, down] = tile, tile.T

        threaded_map(fill, runs(self.size)[::-1])
        return Z

    def packed(self) -> LinearOperator:
        """All of Z as an operator, in 4 n² bytes: one triangle in single precision, with products summed in double."""
        return PackedSymmetric.assemble(self._assembler)

    def near_field(self, box: float = 0.25) -> Sparse:
        """A csr_array of the entries between unknowns in the same or touching cubes, `box` wavelengths wide."""
        return self.near_field_source(box).rows(np.arange(self.size))

    def near_field_source(self, box: float = 0.25) -> NearField:
        """The same matrix as `near_field`, as a source of rows for `ooc_ilu.factor` that holds only O(n)."""
        box = positive_number("box", box)
        digest = hashlib.sha256(repr((REVISION, self._wavelength, box, len(self._mesh.points))).encode())
        digest.update(self._mesh.points.data)
        digest.update(self._mesh.triangles.data)
        return NearField(self._assembler, box * self._wavelength, f"efie-near-field-{digest.hexdigest()}")

    def plane_wave(self, theta: ArrayLike = 0.0, phi: ArrayLike = 0.0, polarization: Polarization = "V") -> Array:
        """b for a wave of 1 V/m that comes from (theta, phi) in degrees, with E along θ̂ ("V") or φ̂ ("H").

        The shape is (n,), or (n, k) for k angles. The default travels along −z with E along x.
        """
        return plane_wave_moments(self._basis, self._k, theta, phi, polarization)

    def rcs(
        self, x: ArrayLike, theta: ArrayLike, phi: ArrayLike = 0.0, polarization: Polarization | None = None
    ) -> Reals:
        """The bistatic radar cross section in m² towards (theta, phi) in degrees, where Z x = plane_wave(...).

        The angles broadcast. The receiver takes the named polarization, or else both.
        """
        return radar_cross_section(self._basis, self._k, x, theta, phi, polarization)
