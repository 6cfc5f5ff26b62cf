"""Faces that meet without sharing nodes, or cross. No current passes between them, whatever the drawing shows."""

import warnings
from collections.abc import Iterator

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.geometry.joining.curved import rim_ends, seams
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.proximity import areas_of, crossings, distances, facet_sags
from ooc_ilu.em.geometry.topology import components, rims

# Gaps that count as none, over the triangles' radius: between the faces of a thin solid, and from a rim to a face.
_THINNEST, _TOUCHING = 1e-5, 1e-3
_OF_HEIGHT = 0.01  # nor is a gap none if it is over this share of the triangle's height
_BEYOND = 1.05  # times its radius, a triangle may reach to the curved face that it stands on
_SAMPLED = 8  # one triangle in so many tells how many pairs a batch has
_TRIANGLES, _PAIRS, _TESTED = 4096, 2**18, 8192  # at a time


def warn_of_contacts(mesh: Mesh, basis: RwgBasis) -> None:
    place = _first_contact(mesh, basis)
    if place is not None:
        where = ", ".join(f"{x + 0:.4g}" for x in place)
        advice = "fuse the parts, or have them refined" if mesh.refinement is None else "fuse them in the drawing"
        warnings.warn(
            f"Faces of the mesh meet or cross without sharing nodes, as near ({where}). No current passes there, "
            f"as if the metal were slit. If they are one conductor, {advice}.",
            RuntimeWarning,
            stacklevel=4,
        )


def _first_contact(mesh: Mesh, basis: RwgBasis) -> Reals | None:
    on_seams = seams(mesh.points, rim_ends(mesh.triangles)[0], 0)[:, 0]
    if len(on_seams):
        return np.asarray(mesh.points[on_seams[0]])
    rim = rims(mesh.triangles)
    parts = components(len(rim), *(basis.halves.T // 3))
    may_hover = parts.any() and rim.any()
    sags = facet_sags(mesh.points, mesh.triangles, basis.halves if may_hover else basis.halves[:0])
    for large, small in _close_pairs(mesh, basis):
        a, b = mesh.points[mesh.triangles[large]], mesh.points[mesh.triangles[small]]
        radii = basis.radii[small]
        meet = _reaches(a, b, rim[large], radii) | _reaches(b, a, rim[small], radii)
        for one, other in ((large, small), (small, large)):  # a rim on a curved face, which its facets miss
            near = np.flatnonzero((parts[one] != parts[other]) & (sags[other] > 0) & rim[one].any(axis=1))
            apart = distances(mesh.points[mesh.triangles[one[near]]], mesh.points[mesh.triangles[other[near], None]])
            meet[near] |= (
                np.maximum(np.roll(apart, 1, axis=1), np.roll(apart, 2, axis=1)) <= sags[other[near], None]
            ).any(axis=1, where=rim[one[near]])
        if meet.any():
            return np.asarray(basis.centroids[small[meet.argmax()]])
    return None


def _reaches(one: Reals, other: Reals, one_rim: Array, radii: Reals) -> Array:
    """Whether a corner of each triangle lies on the other, or a side pierces it. A thin cell's width is no gap."""
    other = other[:, None]
    along = crossings(one, np.roll(one, 1, axis=1) - one, other)
    on_rim = np.roll(one_rim, 1, axis=1) | np.roll(one_rim, 2, axis=1)
    heights = 2 * areas_of(one) / np.linalg.norm(one - np.roll(one, 1, axis=1), axis=2).max(axis=1)
    gaps = np.minimum(np.where(on_rim, _TOUCHING, _THINNEST) * radii[:, None], _OF_HEIGHT * heights[:, None])
    return np.asarray(((distances(one, other) <= gaps) | ((along >= 0) & (along <= 1))).any(axis=1))


def _close_pairs(mesh: Mesh, basis: RwgBasis) -> Iterator[tuple[Offsets, Offsets]]:
    """Triangles with no node in common whose spheres overlap, the larger first."""
    from scipy.spatial import KDTree

    centres = basis.centroids
    radii = _BEYOND * basis.radii
    tree = KDTree(centres, balanced_tree=False)
    # Those that are looked up together are alike in size, and lie together.
    order = tree.indices[np.argsort(np.floor(4 * np.log2(radii[tree.indices])), kind="stable")]
    todo = np.array_split(order, -(-len(order) // _TRIANGLES))
    while todo:
        batch = todo.pop()
        part = KDTree(centres[batch])
        reach = 2 * radii[batch].max()
        if len(batch) > 1 and _SAMPLED * KDTree(centres[batch[::_SAMPLED]]).count_neighbors(tree, reach) > _PAIRS:
            todo += np.array_split(batch, 2)
            continue
        pairs = part.sparse_distance_matrix(tree, reach, output_type="ndarray")
        i = batch[pairs["i"]]
        j = pairs["j"]
        close = (pairs["v"] <= radii[i] + radii[j]) & ((radii[j] < radii[i]) | ((radii[j] == radii[i]) & (j < i)))
        i, j = i[close], j[close]
        apart = ~(mesh.triangles[i][:, :, None] == mesh.triangles[j][:, None]).any(axis=(1, 2))
        i, j = i[apart], j[apart]
        for start in range(0, len(i), _TESTED):
            yield i[start : start + _TESTED], j[start : start + _TESTED]
