"""What a reader finds in a file, and the triangles that come of it."""

import warnings
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.errors import InputError


@dataclass
class Elements:
    points: Reals
    faces: list[Array]  # each (count, corners), numbering the points from 0
    curved: int = 0  # how many of them had nodes between their corners
    others: Counter[str] = field(default_factory=Counter)  # elements that are not faces, by kind
    unit: float | None = None  # in metres, if the file names one

    def triangles(self, name: str) -> Offsets:
        faces = [block.astype(np.int64) for block in self.faces if len(block) and block.shape[1] >= 3]
        listed = ", ".join(f"{count:,} {kind}" for kind, count in self.others.items())
        if not faces:
            only = f", only {listed}" if listed else ""
            raise InputError(f"{name} holds no triangles or quadrilaterals{only}. Export the mesh of the surface.")
        for block in faces:
            if len(outside := block[(block < 0) | (block >= len(self.points))]):
                raise InputError(f"{name}: a face names point {outside[0] + 1}, but there are {len(self.points)}.")
        if listed:
            warnings.warn(
                f"{name}: {listed} were left out, as only surfaces scatter here.", RuntimeWarning, stacklevel=4
            )
        if self.curved:
            warnings.warn(f"{name}: {self.curved:,} curved elements are taken as flat.", RuntimeWarning, stacklevel=4)
        return np.concatenate([_fans(name, self.points, block) for block in faces])


class Labelled:
    """Gathers nodes and faces that go by labels of the file's own."""

    def __init__(self, name: str) -> None:
        self._name, self._labels, self._coordinates = name, array("q"), array("d")
        self._faces: dict[int, array[int]] = defaultdict(lambda: array("q"))
        self.curved, self.others = 0, Counter[str]()

    def node(self, label: int, xyz: Sequence[float]) -> None:
        self._labels.append(label)
        self._coordinates.extend(xyz)

    def face(self, corners: Sequence[int]) -> None:
        self._faces[len(corners)].extend(corners)

    def elements(self, unit: float | None = None) -> Elements:
        labels, points = np.array(self._labels), np.array(self._coordinates).reshape(-1, 3)
        known, first, which = np.unique(labels, return_index=True, return_inverse=True)
        if len(
            clashes := labels[(points != points[first][which]).any(axis=1) & (first[which] != np.arange(len(labels)))]
        ):
            raise InputError(f"{self._name} defines node {clashes[0]} twice, in two places. Renumber the nodes.")
        faces = []
        for corners, values in self._faces.items():
            named = np.array(values)
            if len(missing := named[~np.isin(named, known)]):
                raise InputError(f"{self._name} uses node {missing[0]}, but does not define it. Is the file whole?")
            faces.append(first[known.searchsorted(named)].reshape(-1, corners))
        return Elements(points, faces, self.curved, self.others, unit)


def _fans(name: str, points: Reals, polygons: Offsets) -> Offsets:
    """Cut each polygon into a fan, from the corner that gives the best triangles and keeps them all inside."""
    count = polygons.shape[1]
    if count == 3:
        return polygons
    fan = np.array([(0, i, i + 1) for i in range(1, count - 1)])
    best, quality = polygons[:, fan], np.full(len(polygons), -np.inf)
    for apex in range(count):
        triangles = np.roll(polygons, -apex, axis=1)[:, fan]
        a, b, c = (points[triangles[..., corner]] for corner in range(3))
        normals = np.cross(b - a, c - a)
        own = np.einsum("pfx,px->pf", normals, normals.sum(axis=1)).min(axis=1)
        better = own > quality + 1e-9 * abs(own)
        best[better], quality[better] = triangles[better], own[better]
    if len(bad := np.flatnonzero(quality < 0)):
        where = points[polygons[bad[0], 0]].tolist()
        raise InputError(f"{name}: the face of {count} corners at {where} is too concave to cut up. Export triangles.")
    triangles = best.reshape(-1, 3)
    return triangles
