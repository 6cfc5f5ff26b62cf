"""A port's gap: the chain of edges that it lies on, and the width over which its voltage falls.

A gap of no width has a capacitance that grows without bound as the cells beside it shrink. One of a width has not.
"""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.basis.rwg import RwgBasis
from ooc_ilu.em.geometry.curves import stances, tree_of
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.proximity import segment_distances
from ooc_ilu.em.geometry.topology import components, sides

_STUB = 0.03  # of the body: less metal than that beyond a gap takes next to no current
_LEVEL = 0.1  # of a cell: a foot that near to a port's plane is in it
_ROWS = 12  # of the equal triangles by which a mean over one is taken


class Gap(NamedTuple):
    """A volt across it makes b[unknowns] = weights, and its current is weights · x[unknowns]."""

    unknowns: Offsets
    weights: Reals


def segments_of(gap: Gap, mesh: Mesh, basis: RwgBasis) -> Reals:
    faces, corners = np.divmod(basis.halves[gap.unknowns, 0], 3)
    return np.stack([mesh.points[mesh.triangles[faces, (corners + turn) % 3]] for turn in (1, 2)], axis=1)


def chain_at(at: Reals, direction: Reals, mesh: Mesh, basis: RwgBasis, anywhere: bool = False) -> Gap | None:
    """The chain of edges nearest to the place, between the triangles behind its plane and those ahead.

    The ground of a monopole is never cut: it counts to whichever side gives a chain with metal beyond it.
    Unless the chain may be `anywhere`, it passes within a cell of the place.
    """
    heights = (basis.centroids - at) @ direction / basis.radii
    heights[_ground(at, direction, mesh, basis)] = 0
    start, end, _ = sides(mesh.triangles)
    found: list[tuple[Gap, float]] = []
    for ahead in (heights > 1e-6, heights > -1e-6):
        signs = np.diff(ahead[basis.halves // 3].astype(int), axis=1)[:, 0]
        unknowns = np.flatnonzero(signs)
        if len(unknowns):
            a, b = start[basis.halves[unknowns, 0]], end[basis.halves[unknowns, 0]]
            gaps = segment_distances(at, mesh.points[a], mesh.points[b])
            chains = components(len(mesh.points), a, b)[a]
            cell = basis.radii[basis.halves[unknowns[gaps.argmin()]] // 3].max()
            if anywhere or gaps.min() < 1.01 * cell:
                chain = unknowns[chains == chains[gaps.argmin()]]
                found.append((Gap(chain, signs[chain] * basis.lengths[chain]), gaps.min()))
    if len(found) == 2 and not np.array_equal(found[0][0].unknowns, found[1][0].unknowns):
        found.sort(key=lambda pair: (is_open_circuit(pair[0], direction, basis), pair[1]))
    return found[0][0] if found else None


def _ground(at: Reals, direction: Reals, mesh: Mesh, basis: RwgBasis) -> Array:
    """Which triangles are of a sheet that faces along the direction, and on which metal stands in the port's plane."""
    is_flat, is_standing = stances(basis.spokes, direction)
    flat = mesh.triangles[is_flat]
    sheet_of = components(len(mesh.points), flat[:, [0, 0]].ravel(), flat[:, 1:].ravel())
    feet = mesh.triangles[is_standing]
    heights = (mesh.points[feet] - at) @ direction / basis.radii[is_standing, None]
    is_met = np.isin(sheet_of, np.intersect1d(sheet_of[feet[heights < _LEVEL]], sheet_of[feet[heights > -_LEVEL]]))
    is_ground: Array = is_flat & is_met[mesh.triangles[:, 0]]
    return is_ground


def chain_around(at: Reals, direction: Reals, mesh: Mesh, basis: RwgBasis) -> Gap | None:
    """The chain that goes round a place inside a wire."""
    chain = chain_at(at, direction, mesh, basis, anywhere=True)
    if chain is None:
        return None
    rays = np.unique(segments_of(chain, mesh, basis) - at, axis=0)
    flat = rays - (rays @ direction)[..., None] * direction
    sines = np.linalg.norm(np.cross(flat[:, 0], flat[:, 1]), axis=1)
    swept = np.arctan2(sines, np.einsum("ex,ex->e", flat[:, 0], flat[:, 1])).sum()
    is_level = abs(rays @ direction).min() <= basis.radii[basis.halves[chain.unknowns] // 3].max()
    return chain if is_level and swept > 0.999 * 2 * np.pi else None


def is_open_circuit(chain: Gap, direction: Reals, basis: RwgBasis) -> bool:
    """Whether all the metal on one side of it is a mere stub."""
    banks = _banks(chain, basis, np.ones(len(basis.radii), bool))
    size = np.ptp(basis.centroids, axis=0).max()
    for bank in banks:
        corners = (basis.centroids[bank, None] + basis.spokes[bank]).reshape(-1, 3)
        if np.ptp(corners @ direction) < _STUB * size and np.ptp(corners, axis=0).max() < 2 * abs(chain.weights).sum():
            return True
    return False


def room_for(chain: Gap, mesh: Mesh, basis: RwgBasis) -> float:
    """The widest gap that has metal under all of it. Of a wider one, some of the voltage would be lost."""
    distances = tree_of(segments_of(chain, mesh, basis)).nearest(mesh.points)[1]
    banks = _banks(chain, basis, np.ones(len(basis.radii), bool))
    return 2 * min(float(distances[mesh.triangles[bank]].max()) for bank in banks)


def widened(chain: Gap, width: float, mesh: Mesh, basis: RwgBasis) -> Gap:
    """The gap whose field is even over this width.

    Its potential is the chain's step plus ψ, which falls off to both sides. And ∫ f · ∇ψ needs only ψ's mean on
    each triangle.
    """
    tree = tree_of(segments_of(chain, mesh, basis))
    near = np.flatnonzero(tree.nearest(basis.centroids)[1] < width / 2 + basis.radii)
    samples = basis.centroids[near, None] + _even_weights() @ basis.spokes[near]
    distances = tree.nearest(samples.reshape(-1, 3))[1].reshape(len(near), -1)
    ramps = np.zeros(len(basis.radii))
    ramps[near] = np.maximum(0.5 - distances / width, 0).mean(axis=1)
    behind, ahead = _banks(chain, basis, ramps > 0)
    ψ = ramps * behind - ramps * ahead
    weights = basis.lengths * np.diff(ψ[basis.halves // 3], axis=1)[:, 0]
    weights[chain.unknowns] += chain.weights
    unknowns = np.flatnonzero(weights)
    return Gap(unknowns, weights[unknowns])


def _banks(chain: Gap, basis: RwgBasis, within: Array) -> Array:
    """Which triangles current reaches from behind the chain, and from ahead of it, by way of those `within`."""
    pairs = np.delete(basis.halves, chain.unknowns, axis=0) // 3
    labels = components(len(within), *pairs[within[pairs].all(axis=1)].T)
    beside = basis.halves[chain.unknowns] // 3
    beside = np.where(chain.weights[:, None] > 0, beside, beside[:, ::-1])
    return np.array([np.isin(labels, labels[side]) for side in beside.T])


def _even_weights() -> Reals:
    """The barycentric coordinates of the centroids of equal parts of a triangle."""
    i, j = np.indices((_ROWS, _ROWS)).reshape(2, -1)
    places = np.vstack([np.c_[i, j][i + j < _ROWS] + 1 / 3, np.c_[i, j][i + j < _ROWS - 1] + 2 / 3]) / _ROWS
    return np.column_stack([places, 1 - places.sum(axis=1)])
