"""Faces that touch, cross or overlap without sharing nodes are cut so that they share them.

It is a fixed number of steps, each of which ends: weld the points, find the contacts, and cut along them.
"""

from typing import NamedTuple

import numpy as np

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.em.geometry.joining.contacts import NONE, Contacts, Finder, crossing_points, leaders_of
from ooc_ilu.em.geometry.joining.curved import hovering, rim_ends, seams, skirts
from ooc_ilu.em.geometry.joining.cutting import Cuts
from ooc_ilu.em.geometry.proximity import areas_of
from ooc_ilu.em.geometry.topology import Edges, components, edge_keys, sides, split_edges
from ooc_ilu.em.kernels.nearness import BoxTree
from ooc_ilu.runtime.memory import require

ADDED = -1  # the origin of a triangle that was not drawn
_SKIRT = -2
_OF_EXTENT = 1e-6, 1e-5  # a gap under the second share is none; or under the first, if the drawing is that fine
_OF_SIDE = 0.01  # of the usual shortest side
_SHORT, _SWEEPS = 4, 12  # an edge of fewer gaps is none either; and how often slivers are swept away
_BYTES_PER_CONTACT = 4000


class Soup(NamedTuple):
    """Triangles that may or may not share their points."""

    points: Reals
    triangles: Offsets
    origins: Offsets  # the triangle of the drawing that each is a piece of
    doubled: Reals  # for each of the drawing's, the area that was left out because another covers it

    @classmethod
    def of(cls, points: Reals, triangles: Offsets) -> "Soup":
        return cls(points, triangles, np.arange(len(triangles)), np.zeros(len(triangles)))

    def only(self, kept: Array) -> "Soup":
        return self._replace(triangles=self.triangles[kept], origins=self.origins[kept])

    def adding(self, corners: Reals, origin: int = ADDED) -> "Soup":
        numbers = len(self.points) + np.arange(3 * len(corners)).reshape(-1, 3)
        return self._replace(
            points=np.vstack([self.points, corners.reshape(-1, 3)]),
            triangles=np.vstack([self.triangles, numbers]),
            origins=np.append(self.origins, np.full(len(corners), origin)),
        )


def gap_of(points: Reals, triangles: Offsets) -> float:
    """The gap that counts as none."""
    extent = np.ptp(points[np.unique(triangles)], axis=0).max()
    lengths = [np.linalg.norm(points[triangles[:, c]] - points[triangles[:, c - 1]], axis=1) for c in range(3)]
    return float(np.clip(_OF_SIDE * np.median(np.min(lengths, axis=0)), *extent * np.array(_OF_EXTENT)))


def unjoined_places(points: Reals, triangles: Offsets, gap: float) -> Reals:
    ends = rim_ends(triangles)[0]
    on_curves = np.union1d(seams(points, ends, gap)[:, 0], hovering(points, triangles).points)
    return np.unique(np.vstack([Finder(points, triangles, gap).contacts().places(), points[on_curves]]), axis=0)


def joined(soup: Soup, gap: float, budget: int) -> Soup:
    """The result depends on the places of the corners alone, and not on any order or orientation."""
    soup = _stitched(welded(soup, gap), gap)
    soup = welded(soup.adding(skirts(soup.points, soup.triangles, gap), _SKIRT), gap)
    soup = _without_slivers(_cut_along_contacts(soup, gap, budget), gap)
    return _without_stubs(soup)


def welded(soup: Soup, gap: float) -> Soup:
    """With near points merged, and all in an order that their places decide. Drawn triangles come first."""
    points, numbers = np.unique(soup.points[soup.triangles.ravel()] + 0.0, axis=0, return_inverse=True)
    triangles = np.sort(leaders_of(points, gap)[numbers].reshape(-1, 3), axis=1)
    soup = soup._replace(points=points, triangles=triangles)
    soup = soup.only(np.lexsort((*triangles.T, soup.origins < 0)))
    return _compact(_whole(soup))


def _compact(soup: Soup) -> Soup:
    used, numbers = np.unique(soup.triangles, return_inverse=True)
    return soup._replace(points=soup.points[used], triangles=numbers.reshape(-1, 3))


def _covered_once(soup: Soup, is_covered: Array) -> Soup:
    """Without the covered triangles, and those that repeat another."""
    left = np.flatnonzero(~is_covered)
    is_kept = np.zeros(len(is_covered), bool)
    is_kept[left[np.unique(np.sort(soup.triangles[left], axis=1), axis=0, return_index=True)[1]]] = True
    gone = soup.only(~is_kept & (soup.origins >= 0))
    doubled = np.bincount(gone.origins, areas_of(soup.points[gone.triangles]), len(soup.doubled))
    return soup.only(is_kept)._replace(doubled=soup.doubled + doubled)


def _cut(soup: Soup, contacts: Contacts, cuts: Cuts) -> Soup:
    pieces = cuts.pieces()
    soup = soup._replace(points=contacts.points, triangles=pieces.triangles, origins=soup.origins[pieces.parents])
    return _compact(_covered_once(soup, pieces.is_covered))


def _stitched(soup: Soup, gap: float) -> Soup:
    """With each rim's points also on any other rim that follows the same curve."""
    ends = rim_ends(soup.triangles)[0]
    point, rim = seams(soup.points, ends, gap).T
    edges = Edges.of(soup.triangles)
    contacts = Contacts(soup.points, np.column_stack([point, edges.keys.searchsorted(edge_keys(*ends[rim].T))]), NONE)
    return _cut(soup, contacts, Cuts(soup.triangles, edges, contacts, np.inf))


def _cut_along_contacts(soup: Soup, gap: float, budget: int) -> Soup:
    finder = Finder(soup.points, soup.triangles, gap)
    contacts = finder.contacts()
    count = len(contacts.on_edges) + len(contacts.on_faces)
    require(_BYTES_PER_CONTACT * count, budget, f"joining faces that meet in {len(contacts.places()):,} places")
    cuts = Cuts(soup.triangles, finder.edges, contacts, gap)
    # Where the lines of contact cross each other, three faces meet.
    lines = sorted(cuts.lines)
    places, on_lines = crossing_points(BoxTree(contacts.points, np.array(lines, np.int64).reshape(-1, 2)), gap)
    if len(places):
        on_faces = np.array([(place, face) for place, line in on_lines.tolist() for face in cuts.lines[lines[line]]])
        del cuts, lines
        contacts = finder.completed(contacts.with_points(places, NONE, on_faces, gap), len(contacts.points))
        cuts = Cuts(soup.triangles, finder.edges, contacts, gap)
    return _cut(soup, contacts, cuts)


def _without_slivers(soup: Soup, gap: float) -> Soup:
    """Shrink the edges of a few gaps to points. Then a triangle that is thinner than the gap hands its apex on to those
    beyond its longest side. Neither step can open a crack."""
    for _ in range(_SWEEPS):
        ends = Edges.of(soup.triangles).ends()
        short = ends[np.linalg.norm(np.diff(soup.points[ends], axis=1)[:, 0], axis=1) < _SHORT * gap]
        leaders = np.arange(len(soup.points))
        for first, second in short.tolist():
            if leaders[first] == first and leaders[second] == second:
                leaders[second] = first
        soup = _whole(soup._replace(triangles=leaders[soup.triangles]))

        corners = soup.points[soup.triangles]
        lengths = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
        thin = np.flatnonzero(2 * areas_of(corners) < gap * lengths.max(axis=1))
        if not len(thin) and not len(short):
            break
        if len(thin):
            apexes = 3 * thin + lengths[thin].argmax(axis=1)
            keys, firsts = np.unique(sides(soup.triangles)[2][apexes], return_index=True)
            rank = np.argsort(np.argsort(-lengths.take(apexes[firsts]), kind="stable"))
            triangles, parents, _ = split_edges(soup.triangles, keys, soup.triangles.take(apexes[firsts]), rank)
            soup = _whole(soup._replace(triangles=triangles, origins=soup.origins[parents]))
    return _compact(soup)


def _whole(soup: Soup) -> Soup:
    """With each triangle once, if it still has three corners."""
    soup = soup.only((soup.triangles != np.roll(soup.triangles, 1, axis=1)).all(axis=1))
    return _covered_once(soup, np.zeros(len(soup.triangles), bool))


def _without_stubs(soup: Soup) -> Soup:
    """Without the ends of the skirts, which a junction has cut off from all that was drawn."""
    edges = Edges.of(soup.triangles)
    is_plain = edges.counts == 2
    sheets = components(len(soup.triangles), edges.first[is_plain] // 3, edges.last[is_plain] // 3)
    return _compact(soup.only(np.isin(sheets, sheets[soup.origins != _SKIRT])))
