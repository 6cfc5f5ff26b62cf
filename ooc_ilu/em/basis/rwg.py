"""The Rao–Wilton–Glisson basis: each function carries current across one edge, from one triangle into another."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.basis.quadrature import radon_rule
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.topology import pair_up, runs_of, sides
from ooc_ilu.errors import InputError

_PART = 4096  # triangles
_NEAR, _FINEST = 6, 14  # radii of a triangle within which a point source is near; the most times that it is halved
_QUARTERS = np.array(
    [[(0, 0), (0, 1), (0, 2)], [(1, 1), (1, 2), (1, 0)], [(2, 2), (2, 0), (2, 1)], [(1, 2), (2, 0), (0, 1)]]
)

Field: TypeAlias = Callable[[Reals, slice | Offsets], Array]  # at points (t, q, 3) on those triangles


class RwgBasis:
    """The RWG functions of a mesh.

    Function n is ± lengths[n] (r − v) / (2 A) on its two triangles, with A the area and v the corner off the edge.

    `halves[n]` names those two corners, the plus one first, each as 3 × triangle + corner. An edge of k triangles
    carries k − 1 functions, all out of its first triangle: none on a rim, and Kirchhoff's law holds at a junction.
    The functions are numbered along a Z-order curve, so that a run of them covers a compact patch.
    """

    def __init__(self, mesh: Mesh) -> None:
        halves = pair_up(sides(mesh.triangles)[2])
        if not len(halves):
            raise InputError(
                "No two triangles of the mesh share an edge, so no current can flow. "
                "If each triangle has its own copies of its points, merge them with Mesh.repaired."
            )
        self.halves: Offsets = halves[_z_order(_edges(mesh, halves)[0])]
        del halves
        self.lengths: Reals = _edges(mesh, self.halves)[1]
        self._mesh = mesh

        # Corners are kept relative to their centroid, so that no digits are lost far from the origin.
        self.spokes: Reals = mesh.points[mesh.triangles]
        self.centroids: Reals = self.spokes.mean(axis=1)
        self.spokes -= self.centroids[:, None]
        self.radii: Reals = np.concatenate(
            [np.linalg.norm(self.spokes[part], axis=2).max(axis=1) for part in self.parts()]
        )
        for array in (self.halves, self.lengths, self.centroids, self.spokes, self.radii):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.halves)

    @property
    def coords(self) -> Reals:
        """The midpoints of the edges. No solve needs them, so they are not kept, except in older pickles."""
        midpoints: Reals = vars(self)["coords"] if "coords" in vars(self) else _edges(self._mesh, self.halves)[0]
        midpoints.flags.writeable = False
        return midpoints

    @cached_property
    def extents(self) -> Reals:
        """Of the midpoints, along each axis."""
        return np.asarray(np.ptp(self.coords, axis=0))

    def parts(self) -> list[slice]:
        """The triangles, in runs that bound the memory of fields on them."""
        return [slice(start, start + _PART) for start in range(0, len(self.spokes), _PART)]

    def nodes(self, part: slice) -> Reals:
        """The points (t, 3, 3) of the three-point rule, halfway from each centroid to the corners."""
        return self.centroids[part, None] + self.spokes[part] / 2

    def areas(self) -> Reals:
        return np.concatenate(
            [1.5 * np.linalg.norm(np.cross(*self.spokes[part, :2].swapaxes(0, 1)), axis=1) for part in self.parts()]
        )

    def reach(self) -> float:
        """How far a function's nodes lie from its midpoint, at most: as far as the one towards its free corner."""
        carrying = np.zeros(3 * len(self.spokes), bool)
        carrying[self.halves] = True
        return float(
            np.sqrt(np.einsum("tcx,tcx->tc", self.spokes, self.spokes).max(where=carrying.reshape(-1, 3), initial=0))
        )

    def around(self, point: Reals) -> Offsets:
        """The triangles that are too near a point source for the three-point rule."""
        ranges = [np.linalg.norm(self.centroids[part] - point, axis=1) for part in self.parts()]
        return np.flatnonzero(np.concatenate(ranges) < _NEAR * self.radii)

    def moments(self, field: Field, singularity: Reals | None = None) -> Array:
        """∫ fₙ · E for every n."""
        by_corner = np.empty((len(self.spokes), 3), np.complex128)
        for part in self.parts():
            spokes = self.spokes[part]
            E = field(self.nodes(part), part)
            outflow = np.einsum("tqx,tqx->t", spokes, E)[:, None] / 2
            by_corner[part] = (outflow - np.einsum("tcx,tx->tc", spokes, E.sum(axis=1))) / 6
        if singularity is not None:
            near = self.around(singularity)
            by_corner[near] = self._subdivided(field, near, singularity)
        return self.tested(by_corner)

    def flux(self, x: Array, out: Array | None = None) -> Array:
        """The current in amperes that leaves each corner, 3 t + c, across the side that faces it."""
        flux = np.empty(3 * len(self.spokes), np.complex128) if out is None else out
        flux.fill(0)
        amperes = (self.lengths * x).astype(flux.dtype, copy=False)
        flux[self.halves[:, 1]] = -amperes
        np.add.at(flux, self.halves[:, 0], amperes)
        return flux

    def tested(self, by_corner: Array) -> Array:
        """The transpose of `flux`."""
        tested: Array = self.lengths * (by_corner.take(self.halves[:, 0]) - by_corner.take(self.halves[:, 1]))
        return tested

    def _subdivided(self, field: Field, triangles: Offsets, singularity: Reals) -> Array:
        """Half the mean of (r − v) · E for each corner v, on pieces that are quartered for as long as they are near."""
        rule = radon_rule()
        sums = np.zeros((len(triangles), 3), np.complex128)
        pieces = self.spokes[triangles]
        owners = np.arange(len(triangles))
        for depth in range(_FINEST + 1):
            parents = triangles[owners]
            centres = pieces.mean(axis=1)
            ranges = np.linalg.norm(self.centroids[parents] + centres - singularity, axis=1)
            near = (ranges < _NEAR * self.radii[parents] / 2**depth) & (depth < _FINEST)
            parents = parents[~near]
            r = rule[:, :3] @ pieces[~near]
            E = field(self.centroids[parents, None] + r, parents) * rule[:, 3, None] / (2 * 4**depth)
            np.add.at(sums, owners[~near], np.einsum("tcqx,tqx->tc", r[:, None] - self.spokes[parents, :, None], E))
            pieces = pieces[near][:, _QUARTERS].mean(axis=3).reshape(-1, 3, 3)
            owners = owners[near].repeat(4)
        return sums

    def dipoles(self, flux: Array) -> Iterator[tuple[slice, Array]]:
        """The current at each part's nodes, times their quadrature weights."""
        for part in self.parts():
            by_corner = flux.reshape(-1, 3, 1)[part] / 6
            spokes = self.spokes[part]
            yield part, by_corner.sum(axis=1)[:, None] * spokes / 2 - (by_corner * spokes).sum(axis=1)[:, None]

    def currents(self, x: Array) -> Array:
        """The surface current at the triangles' centroids."""
        currents: Array = (
            np.concatenate([dipoles.sum(axis=1) for _, dipoles in self.dipoles(self.flux(x))]) / self.areas()[:, None]
        )
        return currents


def _edges(mesh: Mesh, halves: Offsets) -> tuple[Reals, Reals]:
    """The midpoints and the lengths of the functions' edges."""
    midpoints = np.empty((len(halves), 3))
    lengths = np.empty(len(halves))
    for run in runs_of(len(halves)):
        triangles, corners = np.divmod(halves[run, 0], 3)
        a = mesh.points[mesh.triangles[triangles, corners - 1]]
        b = mesh.points[mesh.triangles[triangles, corners - 2]]
        midpoints[run] = (a + b) / 2
        lengths[run] = np.linalg.norm(b - a, axis=1)
    return midpoints, lengths


def _z_order(points: Reals) -> Offsets:
    """The order in which a depth-first walk of an octree meets the points."""
    bits = 16
    extent = np.ptp(points, axis=0).max() or 1.0
    spread = np.sum([(np.arange(2**bits, dtype=np.int64) >> bit & 1) << 3 * bit for bit in range(bits)], axis=0)
    keys = np.zeros(len(points), np.int64)
    for x in points.T:
        cells = ((x - x.min()) * ((2**bits - 1) / extent)).astype(np.int64)
        keys = 2 * keys + spread[cells]
    return np.argsort(keys, kind="stable")
