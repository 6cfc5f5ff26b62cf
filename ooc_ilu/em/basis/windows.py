"""Smooth currents that span the waves which run along a surface: a direction, times a window on its connected piece."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ooc_ilu.arrays import Indices, Offsets, Reals, Sparse
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.geometry.cavities import facing
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.kernels.balls import Balls

SPACING, RADIUS = 0.35, 0.8  # of the windows, in wavelengths
_THIN = 0.12  # a wall whose two faces share their windows. Opposite currents on them radiate too little to matter.
_WEAKEST = 0.4  # a direction counts if it carries this share of the current of the strongest


class CoarseSpace(NamedTuple):
    """Smooth functions on a basis. The matrices are in single precision, with lengths in wavelengths."""

    mesh: Mesh
    basis: RwgBasis
    wavelength: float
    VT: Sparse  # a row holds a function's coefficients in the basis
    G: Sparse  # the basis's mass matrix


class Windows:
    """The windows cos⁴(π d / 2 radius) on a basis.

    A list of *functions* has a row for each: the unknown at its centre, and then its direction.
    """

    def __init__(self, mesh: Mesh, basis: RwgBasis, wavelength: float) -> None:
        self._surface = mesh, basis, wavelength
        self._mass = _mass_matrix(basis, wavelength)
        places = basis.coords / wavelength
        samples = Balls(places, self._mass).cover(SPACING / 2)[0]
        links = _through_thin_walls(mesh, basis, samples, _THIN * wavelength)
        self._balls = Balls(places, abs(self._mass) + links)
        self._across = _across_edges(basis)
        self._lengths = basis.lengths / wavelength

    def functions(self) -> Reals:
        """Two for each centre, or three where the surface bends."""
        rows = []
        for centre in self._balls.cover(SPACING)[0].tolist():
            unknowns, currents = self._currents(centre)
            currents *= self._lengths[unknowns, None]
            squares, directions = np.linalg.eigh(currents.T @ currents)
            rows += [(centre, *direction) for direction in directions.T[squares > _WEAKEST**2 * squares[-1]]]
        return np.array(rows).reshape(-1, 4)

    def space(self, functions: Reals) -> CoarseSpace:
        centres, firsts = np.unique(functions[:, 0], return_index=True)
        columns = []
        values = []
        for centre, directions in zip(centres, np.split(functions[:, 1:], firsts[1:]), strict=True):
            unknowns, currents = self._currents(int(centre))
            columns += len(directions) * [unknowns]
            values += list((directions @ currents.T).astype(np.float32))
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        shape = len(functions), len(self._across)
        VT = sp.csr_array((np.concatenate(values), np.concatenate(columns), starts), shape)
        return CoarseSpace(*self._surface, VT, self._mass)

    def _currents(self, centre: int) -> tuple[Indices, Reals]:
        """The unknowns under a window, and their coefficients for currents along x, y and z."""
        unknowns, distances = self._balls.around(centre, RADIUS)
        window = np.square(np.square(np.cos(distances * (np.pi / 2 / RADIUS))))
        return unknowns, window[:, None] * self._across[unknowns]


def flux_matrix(basis: RwgBasis, wavelength: float) -> Sparse:
    """`RwgBasis.flux` as a matrix, with lengths in wavelengths."""
    values = np.outer(basis.lengths / wavelength, [1, -1]).astype(np.float32).ravel()
    starts = np.arange(0, len(values) + 1, 2, dtype=np.int32)
    shape = 3 * len(basis.spokes), len(basis)
    return sp.csc_array((values, basis.halves.astype(np.int32).ravel(), starts), shape).tocsr()


def _mass_matrix(basis: RwgBasis, wavelength: float) -> Sparse:
    """∫ fₘ · fₙ, with lengths in wavelengths. It has an entry wherever two functions share a triangle."""
    products = np.einsum("tix,tjx->tij", basis.spokes, basis.spokes)
    products += np.einsum("tii->t", products)[:, None, None] / 12
    products /= 4 * basis.areas()[:, None, None]
    products[products == 0] = 1e-20
    count = np.arange(len(products) + 1, dtype=np.int32)
    flux = flux_matrix(basis, wavelength)
    return (flux.T @ (sp.bsr_array((products.astype(np.float32), count[:-1], count)).tocsr() @ flux)).tocsr()


def _through_thin_walls(mesh: Mesh, basis: RwgBasis, samples: Offsets, thickness: float) -> Sparse:
    """Links from these unknowns to the other face of a thin wall, and back."""
    unknown_on = np.full(len(mesh.triangles), -1)
    unknown_on[basis.halves // 3] = np.arange(len(basis))[:, None]
    which, others, _ = facing(mesh, basis.halves[samples, 0] // 3, thickness)
    ends = np.array([samples[which], unknown_on[others]])
    ends = ends[:, ends[1] >= 0]
    return sp.csr_array((np.ones(ends.size, np.float32), (ends.ravel(), ends[::-1].ravel())), 2 * (len(basis),))


def _across_edges(basis: RwgBasis) -> Reals:
    """The direction in which each function crosses its edge: the mean of those in its two triangles."""
    across = np.zeros((len(basis), 3))
    for halves, sign in zip(basis.halves.T, (0.5, -0.5), strict=True):
        triangles, corners = np.divmod(halves, 3)
        edges = basis.spokes[triangles, corners - 1] - basis.spokes[triangles, corners - 2]
        outwards = np.cross(edges, np.cross(edges, basis.spokes[triangles, corners]))
        across += sign * outwards / np.linalg.norm(outwards, axis=1, keepdims=True)
    return across
