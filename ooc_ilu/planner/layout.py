"""The result of analysis: everything about a factorization that does not depend on its tolerances."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

import numpy as np

from ooc_ilu.arrays import Array, Indices, Reals
from ooc_ilu.matrix.survey import Symmetry

BYTES_PER_UNKNOWN = 24  # for each triangle: its order, its position and its scale, and the flags of a factorization
BYTES_PER_PANEL = 1000  # of the records that lead to it


class PanelKind(Enum):
    """How the unknowns are cut into panels."""

    TREE = "along the elimination tree, whose exact factor is counted"
    DEGREE = "one vertex each, for a graph with no geometry"
    COMPACT = "by bisection, with no whole graph"
    PARTS = "large compact parts, for a coarse level"


@dataclass(frozen=True)
class Layout:
    """What is factored is S[p, q] = row_scale[p] M[row_order[p], column_order[q]] column_scale[q]."""

    symmetry: Symmetry
    ordering: str
    row_order: Indices
    column_order: Indices
    row_scale: Reals
    column_scale: Reals
    panel_starts: Indices  # the first position of each panel, then n
    subtree_starts: Indices  # the first panel that each panel can depend on
    level_starts: Indices  # the first panel of each level, then the number of panels
    narrow_starts: Indices | None = None  # finer than panel_starts, if a planned panel may be a bundle of narrow ones
    narrow_firsts: Indices | None = None  # the first position of each narrow panel's subtree
    narrow_delays: Indices | None = None  # the unknowns of that subtree that may still wait for a pivot after it

    @property
    def n(self) -> int:
        return len(self.row_order)

    @property
    def nbytes(self) -> int:
        arrays = {id(array): array for array in vars(self).values() if isinstance(array, np.ndarray)}
        return sum(array.nbytes for array in arrays.values())

    @property
    def panel_kind(self) -> PanelKind:
        if self.narrow_starts is None:
            return PanelKind.PARTS if self.ordering == "parts" else PanelKind.COMPACT
        return PanelKind.DEGREE if self.ordering == "degree" else PanelKind.TREE

    @property
    def triangles(self) -> int:
        return 2 if self.symmetry == "general" else 1

    @property
    def levels(self) -> list[range]:
        """Each level's panels."""
        return [range(first, last) for first, last in pairwise(self.level_starts.tolist())]

    def ends(self, triangle: int) -> list[tuple[Indices, Reals]]:
        """The order and the scale by which a vector enters an apply, and those by which it leaves."""
        ends = [(self.row_order, self.row_scale), (self.column_order, self.column_scale)]
        return ends[::-1] if triangle else ends

    def first_needed(self) -> list[int]:
        """For each level, the first that it can depend on. The last one takes the deferred unknowns of all."""
        firsts = np.minimum.reduceat(self.subtree_starts, self.level_starts[:-1])
        return [*(self.level_starts.searchsorted(firsts[:-1], side="right") - 1).tolist(), 0]

    @property
    def finest_starts(self) -> Indices:
        return self.panel_starts if self.narrow_starts is None else self.narrow_starts

    def narrow_panels(self, panel: int) -> range:
        """The numbers in `finest_starts` of the narrow panels in a planned one."""
        if self.narrow_starts is None:
            return range(panel, panel + 1)
        starts = self.narrow_starts.data  # NumPy's search lets go of the GIL, and must then wait for it
        return range(*(bisect_left(starts, end) for end in self.panel_starts[panel : panel + 2].tolist()))

    def with_levels_cut(self, pieces: int) -> "Layout":
        """The layout with each level in so many, as far as it has the panels."""
        cuts = [np.linspace(level.start, level.stop, pieces + 1).astype(np.int32) for level in self.levels]
        return replace(self, level_starts=np.unique(cuts))

    def span(self, panels: range) -> range:
        """The positions of consecutive panels."""
        return range(int(self.panel_starts[panels.start]), int(self.panel_starts[panels.stop]))


def inverse_permutation(order: Indices) -> Indices:
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return position


def halves(sizes: Array, firsts: Array) -> tuple[int, int]:
    """The a and b for which the items before a, and those from a to b, are independent, and the lesser is largest.

    An item depends only on those from its `firsts` on. If there are no such halves, a = b.
    """
    before = np.append(0, np.cumsum(sizes)).tolist()
    best = 0, 0, 0  # the lesser half's size, a and b
    open_runs: list[int] = []
    for b, first in enumerate([*firsts.tolist(), -1]):
        while open_runs and open_runs[-1] > first:  # no run from there can take in b
            a = open_runs.pop()
            best = max(best, (min(before[a], before[b] - before[a]), a, b))
        if first == b:
            open_runs.append(b)
    return best[1:] if best[0] else (0, 0)
