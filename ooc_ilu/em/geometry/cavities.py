"""What the rays that leave a surface meet: the far side of a cavity, or the other face of a thin wall."""

import numpy as np

from ooc_ilu.arrays import Offsets, Reals
from ooc_ilu.em.geometry.mesh import Mesh
from ooc_ilu.em.geometry.proximity import first_hits, normals_of
from ooc_ilu.em.kernels.nearness import BoxTree

_RAYS, _BOUNCES = 400, 3


def trapped_chord(mesh: Mesh, areas: Reals, outward: Reals) -> float:
    """The mean length of a diffuse ray from the surface, in metres. One that escapes within three bounces counts as 0.

    Rays leave a solid along its `outward` normals, and a sheet, whose normals are zero there, to either side. So it is
    about half of a long duct's diameter, and nothing for a convex body.
    """
    random = np.random.default_rng(0)
    tree = BoxTree(mesh.points, mesh.triangles)
    reach = float(np.linalg.norm(np.ptp(mesh.points, axis=0)))
    faces = np.cumsum(areas).searchsorted((np.arange(_RAYS) + 0.5) * (areas.sum() / _RAYS))
    places = mesh.points[mesh.triangles[faces]].mean(axis=1)
    sides = np.where(outward[faces].any(axis=1, keepdims=True), outward[faces], random.normal(size=places.shape))
    chords = np.zeros(_RAYS)
    for _ in range(_BOUNCES):
        normals = normals_of(mesh.points[mesh.triangles[faces]])[0]
        normals *= np.sign(np.einsum("rx,rx->r", normals, sides))[:, None]
        rays = _unit(normals + _unit(random.normal(size=places.shape)))  # by Lambert's law
        lengths, faces = first_hits(tree, places, reach * rays, 1e-9 * reach)
        hits = faces >= 0
        if not hits.any():
            return 0.0
        chords = chords[hits] + lengths[hits] / _BOUNCES
        places = places[hits] + lengths[hits, None] * rays[hits]
        faces = faces[hits]
        sides = -rays[hits]
    return float(chords.sum() / _RAYS)


def facing(mesh: Mesh, faces: Offsets, reach: float) -> tuple[Offsets, Offsets, Reals]:
    """The triangles that lie within reach of these, along either normal.

    Returns for each pair the place in `faces`, the other triangle, and the gap.
    """
    corners = mesh.points[mesh.triangles[faces]]
    rays = reach * normals_of(corners)[0]
    starts = np.tile(corners.mean(axis=1), (2, 1))
    gaps, others = first_hits(BoxTree(mesh.points, mesh.triangles), starts, np.vstack([rays, -rays]), 1e-7 * reach)
    hits = np.flatnonzero(others >= 0)
    return hits % len(faces), others[hits], gaps[hits]


def _unit(vectors: Reals) -> Reals:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))
