"""The Rao–Wilton–Glisson basis: each function carries current across one edge, from one triangle into another."""

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.mesh import Mesh
from ooc_ilu.errors import InputError


class RwgBasis:
    """Function n is ± lengths[n] (r − v) / (2 A) on its two triangles, with A the area and v the corner off the edge.

    `halves[n]` names those two corners, the plus one first, each as 3 × triangle + corner. An edge of k triangles
    carries k − 1 functions, all out of its first triangle: none on a rim, and Kirchhoff's law holds at a junction.
    The functions are numbered along a Z-order curve, so that a run of them covers a compact patch.
    """

    def __init__(self, mesh: Mesh) -> None:
        # The two ends of the side that faces each corner.
        start, end = (np.roll(mesh.triangles, shift, axis=1).ravel() for shift in (1, 2))
        halves = _pair_up(np.minimum(start, end) * len(mesh.points) + np.maximum(start, end))
        if not len(halves):
            raise InputError(
                "No two triangles of the mesh share an edge, so no current can flow. "
                "If each triangle has its own copies of its points, merge them."
            )
        a, b = mesh.points[start[halves[:, 0]]], mesh.points[end[halves[:, 0]]]
        midpoints = (a + b) / 2
        order = _z_order(midpoints)
        self.halves: Offsets = halves[order]
        self.coords: Reals = midpoints[order]
        self.lengths: Reals = np.linalg.norm(b - a, axis=1)[order]

        # Corners are kept relative to their centroid, so that no digits are lost far from the origin.
        corners = mesh.points[mesh.triangles]
        self.centroids: Reals = corners.mean(axis=1)
        self.spokes: Reals = corners - self.centroids[:, None]
        self.radii: Reals = np.linalg.norm(self.spokes, axis=2).max(axis=1)
        for array in (self.halves, self.coords, self.lengths, self.centroids, self.spokes, self.radii):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.halves)

    def nodes(self) -> Reals:
        """The points (t, 3, 3) of the three-point rule, halfway from each centroid to the corners."""
        return self.centroids[:, None] + self.spokes / 2

    def moments(self, field: Array) -> Array:
        """∫ fₙ · E for every n, given E at the nodes."""
        outflow = np.einsum("tqx,tqx->t", self.spokes, field)[:, None] / 2
        by_corner = (outflow - np.einsum("tcx,tx->tc", self.spokes, field.sum(axis=1))).ravel() / 6
        moments: Array = self.lengths * (by_corner[self.halves[:, 0]] - by_corner[self.halves[:, 1]])
        return moments

    def dipoles(self, x: Array) -> Array:
        """The current Σ xₙ fₙ at the nodes, times their quadrature weights: the transpose of `moments`."""
        flux = np.zeros(3 * len(self.spokes), np.complex128)
        np.add.at(flux, self.halves, np.outer(self.lengths * x, [1, -1]))
        by_corner = flux.reshape(-1, 3, 1) / 6
        dipoles: Array = by_corner.sum(axis=1, keepdims=True) * self.spokes / 2
        dipoles -= (by_corner * self.spokes).sum(axis=1, keepdims=True)
        return dipoles


def _pair_up(edges: Offsets) -> Offsets:
    """Pair the first position of each value in `edges` with each of its later positions."""
    _, first, which = np.unique(edges, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[which] != np.arange(len(edges)))
    return np.column_stack([first[which[later]], later])


def _z_order(points: Reals) -> Offsets:
    """The order in which a depth-first walk of an octree meets the points."""
    bits = 16
    extent = np.ptp(points, axis=0).max() or 1.0
    cells = ((points - points.min(axis=0)) * ((2**bits - 1) / extent)).astype(np.int64)
    spread = np.sum([(np.arange(2**bits) >> bit & 1) << 3 * bit for bit in range(bits)], axis=0)
    return np.argsort(spread[cells] @ [4, 2, 1], kind="stable")
