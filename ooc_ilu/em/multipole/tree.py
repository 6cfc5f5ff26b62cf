"""The octree. Boxes are numbered along a Z-order curve, so that a box's children, and its unknowns, are consecutive."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ooc_ilu.arrays import Indices, Offsets, Reals
from ooc_ilu.em.boxes import cells_of
from ooc_ilu.errors import InputError

_BITS = 20
_STRIP_ROWS, _STRIP_ENTRIES = 128, 2**18


@dataclass(frozen=True)
class Tier:
    """The occupied boxes of one size. ("Level" is the factorization's word.)"""

    side: float
    cells: Indices  # (boxes, 3)
    starts: Indices  # each box's first child, or first unknown in a leaf, and then their number
    neighbours: Indices  # (boxes, 27): the box itself and those that touch it, or −1

    def __len__(self) -> int:
        return len(self.cells)


class Octree:
    """tiers[0] are the leaves. In the last tier all boxes touch, and each of the others has far interactions.

    Unknowns are counted here in the tree's order: its i-th is the caller's order[i]. A leaf's unknowns are cut into
    strips of bounded size, which are the unit of all work on them.
    """

    def __init__(self, points: Reals, side: float) -> None:
        places = cells_of(points, side)
        if places.max() >= 2**_BITS - 1:
            raise InputError(
                f"The mesh is {places.max():.3g} boxes across, too many to number. "
                "Check that the mesh and the wavelength are in the same unit."
            )
        # A flat surface goes through the middle of its boxes, where the expansions are best.
        self.origin: Reals = points.min(axis=0) - np.maximum(side - np.ptp(points, axis=0), 0) / 2
        cells = places.astype(np.int32)
        self.order: Indices = np.argsort(_keys(cells), kind="stable").astype(np.int32)
        self.tiers = [_tier(cells[self.order], side)]
        while (top := self.tiers[-1]).cells.max() > 1:
            self.tiers.append(_tier(top.cells >> 1, 2 * top.side))

        leaves = self.tiers[0]
        sizes = np.diff(leaves.starts)
        self.widths: Offsets = np.append(sizes, 0)[leaves.neighbours].sum(axis=1)  # of each leaf's near field
        counts = -(-sizes // np.clip(_STRIP_ENTRIES // self.widths, 1, _STRIP_ROWS))
        self.first_strips: Offsets = np.append(0, np.cumsum(counts))  # of each leaf, and then their number
        self.strip_leaf: Offsets = np.repeat(np.arange(len(leaves)), counts)
        leaf, within = self.strip_leaf, np.arange(counts.sum()) - self.first_strips[self.strip_leaf]
        self.strip_starts: Offsets = np.append(leaves.starts[leaf] + within * sizes[leaf] // counts[leaf], len(points))
        self.widest = int(self.widths.max())
        self.largest_strip = int((np.diff(self.strip_starts) * self.widths[leaf]).max())  # in entries

    def centres(self) -> Reals:
        """Of the leaves."""
        return self.origin + (self.tiers[0].cells + 0.5) * self.tiers[0].side

    def around(self, leaf: int) -> Indices:
        """The columns of a leaf's strips, in the caller's numbering."""
        starts, boxes = self.tiers[0].starts, self.tiers[0].neighbours[leaf]
        return np.concatenate([self.order[starts[box] : starts[box + 1]] for box in boxes[boxes >= 0].tolist()])

    @property
    def nbytes(self) -> int:
        return self.order.nbytes + 160 * sum(map(len, self.tiers))


def _tier(members: Indices, side: float) -> Tier:
    """The boxes of members whose cells are given, in order."""
    keys = _keys(members)
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    cells, keys = members[starts], keys[starts]
    neighbours = np.empty((len(cells), 27), np.int32)
    for column, step in enumerate(product((-1, 0, 1), repeat=3)):
        wanted = _keys((cells + step) % 2**_BITS)
        found = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        neighbours[:, column] = np.where(keys[found] == wanted, found, -1)
    return Tier(side, cells, np.append(starts, len(members)).astype(np.int32), neighbours)


def _keys(cells: Indices) -> Offsets:
    """The coordinates' bits, interleaved."""
    spread = sum((np.arange(2**10, dtype=np.int64) >> bit & 1) << 3 * bit for bit in range(10))
    keys = np.zeros(len(cells), np.int64)
    for axis in range(3):
        keys |= (np.take(spread, cells[:, axis] >> 10) << 30 | np.take(spread, cells[:, axis] & 1023)) << 2 - axis
    return keys
