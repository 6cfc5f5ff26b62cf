"""How the triangles of a surface hang together: their edges, their points, and which way they face."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ooc_ilu.arrays import Array, Offsets, Reals
from ooc_ilu.errors import InputError

# Two points are one if they are closer than both of these: a share of the mesh's extent, and of its shortest edge.
_OF_EXTENT, _OF_EDGE = 1e-5, 0.05
_AT_ONCE = 2**14


class Edges(NamedTuple):
    keys: Offsets
    of_side: Offsets  # (t, 3): the edge that faces each corner
    counts: Offsets  # of triangles
    first: Offsets  # the first and the last corner, 3 t + c, that faces each edge
    last: Offsets

    @classmethod
    def of(cls, triangles: Offsets) -> "Edges":
        named = sides(triangles)[2]
        keys, first, which, counts = np.unique(named, True, True, True)
        last = np.empty_like(first)
        last[which] = np.arange(len(named))
        return cls(keys, which.reshape(-1, 3), counts, first, last)

    def ends(self) -> Offsets:
        return np.column_stack(ends_of(self.keys))


def runs_of(count: int) -> list[slice]:
    """So many triangles or edges, in runs that bound the memory of their geometry."""
    return [slice(start, start + _AT_ONCE) for start in range(0, max(count, 1), _AT_ONCE)]


def sides(triangles: Offsets) -> tuple[Offsets, Offsets, Offsets]:
    """For the side that faces each corner 3 t + c: its two ends, and a number that it shares with its neighbours'."""
    start, end = (np.roll(triangles, shift, axis=1).ravel() for shift in (1, 2))
    return start, end, edge_keys(start, end)


def edge_keys(start: Offsets, end: Offsets) -> Offsets:
    """One number for each edge, whichever way it runs."""
    keys: Offsets = np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)
    return keys


def ends_of(keys: Offsets) -> tuple[Offsets, Offsets]:
    return keys >> 32, keys & 2**32 - 1


def split_edges(triangles: Offsets, keys: Offsets, middles: Offsets, rank: Offsets) -> tuple[Offsets, Offsets, Array]:
    """Cut edges, whose keys ascend, at those points: in each triangle only the one of lowest rank, if all others agree.

    Returns the triangles, the old one of each, and which edges were cut.
    """
    named = edge_keys(np.roll(triangles, 1, axis=1), np.roll(triangles, 2, axis=1))
    which = keys.searchsorted(named).clip(max=len(keys) - 1)
    listed = keys[which] == named
    ranks = np.where(listed, rank[which], len(keys))
    done = np.ones(len(keys), bool)
    done[which[listed & (ranks > ranks.min(axis=1, keepdims=True))]] = False
    faces, corners = (listed & done[which]).nonzero()
    first = triangles.copy()
    second = triangles[faces]
    first[faces, (corners + 1) % 3] = second[np.arange(len(faces)), (corners + 2) % 3] = middles[which[faces, corners]]
    return np.vstack([first, second]), np.r_[np.arange(len(triangles)), faces], done


def pair_up(edges: Offsets) -> Offsets:
    """Pair the first position of each value in `edges` with each of its later positions."""
    order, starts = _sorted(edges)
    first = np.empty_like(order)
    first[order] = order[starts[:-1]].repeat(np.diff(starts))
    del order, starts
    later = np.flatnonzero(first != np.arange(len(edges)))
    return np.column_stack([first[later], later])


def _sorted(edges: Offsets) -> tuple[Offsets, Offsets]:
    """The positions in the order of their values, and where among them each value starts, and the last ends."""
    order = np.argsort(edges, kind="stable")
    values = edges[order]
    is_start = np.ones(len(edges) + 1, bool)
    is_start[1:-1] = values[1:] != values[:-1]
    return order, np.flatnonzero(is_start)


def merged_copies(points: Reals, triangles: Offsets) -> Offsets:
    """For each point, the first that lies in the same place, up to the rounding of a text file."""
    from scipy.spatial import KDTree

    places, first, which = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    extent = np.ptp(points[np.unique(triangles)], axis=0).max()
    lengths = np.array(
        [np.linalg.norm(points[triangles[:, c]] - points[triangles[:, c - 1]], axis=1) for c in range(3)]
    )
    # The short side of a collapsed triangle is no edge, but two copies.
    shortest = lengths.min(where=lengths > 1e-6 * lengths.max(axis=0), initial=np.inf)
    pairs = KDTree(places).query_pairs(min(_OF_EXTENT * extent, _OF_EDGE * shortest), output_type="ndarray")
    label = components(len(places), *pairs.T)
    earliest = np.full(len(places), len(points))
    np.minimum.at(earliest, label, first)
    merged: Offsets = earliest[label[which.ravel()]]
    return merged


def flaps(triangles: Offsets) -> Array:
    """Which triangles are one of two, back to back, that hang from a surface which is whole without them.

    Several such side by side are a fin that was exported with both its faces, and no flap.
    """
    _, first, which, copies = np.unique(np.sort(triangles, axis=1), True, True, True, axis=0)
    which = which.ravel()
    rises = (triangles < np.roll(triangles, -1, axis=1)).sum(axis=1)
    is_pair = (copies == 2) & (np.bincount(which, rises) == 3)  # the corners rise twice one way round, and once back
    if not is_pair.any():
        return np.zeros(len(triangles), bool)
    edges = np.unique(sides(triangles[first])[2], return_inverse=True)[1].reshape(-1, 3)
    pairs, others = (
        np.bincount(edges[chosen].ravel(), minlength=edges.max() + 1)[edges] for chosen in (is_pair, ~is_pair)
    )
    is_flap: Array = is_pair & ((pairs == 1) & (others != 1)).all(axis=1) & others.any(axis=1)
    return is_flap.take(which)


def rims(triangles: Offsets) -> Array:
    """For the side that faces each corner, (t, 3): whether no other triangle has it."""
    alone: Array = sharing_of(sides(triangles)[2]) == 1
    return alone.reshape(-1, 3)


def enclosing(triangles: Offsets) -> Array:
    """Which triangles are left when all sheets with a rim are taken off, and then those that this leaves with one."""
    kept = np.ones(len(triangles), bool)
    while kept.any():
        left = triangles[kept]
        at_rim = rims(left).any(axis=1)
        if not at_rim.any():
            break
        sheet = _sides_of_sheets(left)[0].min(axis=1)
        kept[kept] = ~np.isin(sheet, sheet[at_rim])
    return kept


def flips(points: Reals, triangles: Offsets) -> tuple[Array, bool]:
    """Which triangles to turn over so that neighbours agree, and whether that is possible everywhere.

    A closed sheet then faces outwards, and any other the way that most of it did.
    """
    label, is_at_border = _sides_of_sheets(triangles)
    sheet = label.min(axis=1)
    sign = np.where(label[:, 0] <= label[:, 1], 1.0, -1.0)
    volume = np.bincount(sheet, sign * cone_volumes(points, triangles))
    is_open = np.bincount(sheet, is_at_border) > 0
    facing = np.where(is_open, np.bincount(sheet, sign), volume)
    return sign * np.where(facing < 0, -1, 1)[sheet] < 0, bool((label[:, 0] != label[:, 1]).all())


def _sides_of_sheets(triangles: Offsets) -> tuple[Offsets, Array]:
    """The side of a sheet that each triangle shows as it is, and turned over; and whether it is at a sheet's border."""
    edges = sides(triangles)[2]
    is_shared = sharing_of(edges) == 2
    pairs = pair_up(edges)
    del edges
    a, b = pairs[is_shared[pairs[:, 0]]].T
    del pairs
    # Vertex 2 t is triangle t as it is, and 2 t + 1 turned over. Neighbours agree if they run against each other.
    clash = triangles[a // 3, a % 3 - 1] == triangles[b // 3, b % 3 - 1]
    one, other = (2 * (corners // 3).astype(np.int32) for corners in (a, b))
    del a, b
    label = components(2 * len(triangles), np.r_[one, one + 1], np.r_[other + clash, other + ~clash])
    return label.reshape(-1, 2), ~is_shared.reshape(-1, 3).all(axis=1)


def cone_volumes(points: Reals, triangles: Offsets) -> Reals:
    """Of the cone from the first corner of all to each triangle: negative if that faces it."""
    volumes = np.empty(len(triangles))
    for run in runs_of(len(triangles)):
        p, q, r = points[triangles[run].T] - points[triangles[0, 0]]
        volumes[run] = np.einsum("tx,tx->t", p, np.cross(q, r)) / 6
    return volumes


def outward_normals(points: Reals, triangles: Offsets, equation: str) -> Reals:
    """The unit normals of a closed surface. Any other is refused."""
    start, end, edges = sides(triangles)
    sharing = sharing_of(edges)
    reason = f"The {equation} needs a closed surface, as it holds only where the magnetic field behind it is zero"
    for faulty, fault in ((sharing == 1, "border on one triangle only"), (sharing > 2, "join more than two triangles")):
        if faulty.any():
            where = ((points[start[faulty.argmax()]] + points[end[faulty.argmax()]]) / 2).round(9).tolist()
            count = len(np.unique(edges[faulty]))
            raise InputError(f"{reason}. But {count:,} edges {fault}, the first at {where}. Use the EFIE.")
    turned, two_sided = flips(points, triangles)
    if not two_sided:
        raise InputError(f"{reason}. But this one has no inside and outside. Use the EFIE.")
    p, q, r = (points[corner] for corner in triangles.T)
    normals: Reals = np.cross(q - p, r - p)
    normals *= (np.where(turned, -1, 1) / np.linalg.norm(normals, axis=1))[:, None]
    return normals


def sharing_of(edges: Offsets) -> Offsets:
    """How many triangles have each side."""
    order, starts = _sorted(edges)
    counts = np.diff(starts)
    sharing = np.empty_like(order)
    sharing[order] = counts.repeat(counts)
    return sharing


def parts_of(triangles: Offsets) -> Offsets:
    """The piece of metal that each triangle belongs to. Current passes only across edges."""
    return components(len(triangles), *(pair_up(sides(triangles)[2]).T // 3))


def components(count: int, first: Offsets, second: Offsets) -> Offsets:
    graph = sp.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    labels: Offsets = connected_components(graph, directed=False)[1]
    return labels
