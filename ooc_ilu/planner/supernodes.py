"""Panels that follow the elimination tree, and their grouping into jobs.

A *supernode* is a run of unknowns whose columns of the exact factor have the same rows, or nearly. A wide one is cut
into panels. Whole subtrees of narrow panels are *bundled*, and then made, written and read as one.
"""

from dataclasses import dataclass

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Offsets
from ooc_ilu.kernels import symbolic
from ooc_ilu.planner.layout import inverse_permutation
from ooc_ilu.planner.pattern import Pattern
from ooc_ilu.runtime.memory import release_freed


@dataclass(frozen=True)
class Skeleton:
    """The panels of the exact factor."""

    order: Indices  # the unknown at each position
    starts: Indices  # the first position of each panel, then n
    heights: Offsets  # the rows below its pivot block
    firsts: Indices  # the first panel of its subtree
    delays: Indices | None = None  # the unknowns that it may hand on to its parent, for want of a stable pivot

    @property
    def widths(self) -> Offsets:
        return np.diff(self.starts).astype(np.int64)

    def entries(self, triangles: int) -> Offsets:
        return self.widths * (self.widths + triangles * self.heights)

    def jobs(self, triangles: int, bundle: int) -> Indices:
        """The first panel of each job, then their number. A bundle has about so many entries at most."""
        ends = np.cumsum(self.entries(triangles))
        panels = np.arange(len(self.firsts))
        subtree = ends - np.append(0, ends)[self.firsts]
        # An atom is a small subtree that is not inside another, or one panel above those.
        begins = np.where(subtree <= bundle, self.firsts, panels)
        atoms = np.unique(np.minimum.accumulate(begins[::-1]))
        before = np.append(0, ends)[atoms]
        sizes = np.diff(before, append=ends[-1])
        wide = self.widths[atoms] > tuned.BUNDLED_WIDTH
        alone = (sizes > tuned.LEAST_JOB * bundle) | wide
        cuts = alone | np.roll(alone, 1) | (np.diff(before // max(bundle // 2, 1), prepend=-1) > 0)
        return np.append(atoms[cuts], len(panels)).astype(np.int32)


def skeleton_of(pattern: Pattern, order: Indices, widest: int, front_entries: int, partner: Indices | None) -> Skeleton:
    """The panels that follow from an order of the vertices. Each has at most `widest` columns, and fits a front."""
    order, parent = _postordered(pattern, order)
    weights = pattern.weights[order]
    below, earliest = symbolic.column_heights(pattern.runs(order), weights, parent)
    release_freed()
    top = symbolic.amalgamate(parent, weights, below, tuned.SUPERNODE_FREE_ZEROS, tuned.SUPERNODE_ZEROS_SHARE)
    is_top = top == np.arange(len(top), dtype=np.int32)
    tops = np.flatnonzero(is_top)
    supernode = (np.cumsum(is_top, dtype=np.int32) - 1)[top]
    widths = np.bincount(supernode, weights).astype(np.int64)
    parent = np.where(parent[tops] < 0, np.int32(-1), supernode[parent[tops]])
    firsts = symbolic.first_descendants(parent)
    below = below[tops]
    del top, is_top, tops, weights

    # The subtrees under a separator are compact and consecutive, so its vertices go by the first one that they touch.
    regrouped = np.argsort(supernode, kind="stable")
    order = order[regrouped]
    supernode = supernode[regrouped]
    wide = np.flatnonzero(widths[supernode] > tuned.PANEL_WIDTHS[0])
    order[wide] = order[wide][np.lexsort([earliest[regrouped[wide]], supernode[wide]])]
    del regrouped, supernode, earliest
    if len(order) < len(pattern.vertex_of):
        order = np.argsort(inverse_permutation(order)[pattern.vertex_of], kind="stable").astype(np.int32)

    tallest = widths + below
    suited = np.take(tuned.PANEL_WIDTHS, np.searchsorted(tuned.PANEL_HEIGHTS, tallest))
    limits = np.minimum(suited, np.clip(front_entries // tallest, 1, widest))
    counts = -(-widths // limits)
    first_panels = np.cumsum(counts) - counts
    # For each panel: its supernode, where that ends, and its number in it.
    home = np.repeat(np.arange(len(counts)), counts)
    ends = np.cumsum(widths)[home]
    number = np.arange(len(home)) - first_panels[home]
    starts = np.append(ends - widths[home] + widths[home] * number // counts[home], len(order))
    if partner is not None:  # no cut between the two of a pair
        inner = np.flatnonzero(np.diff(home, prepend=-1) == 0)
        starts[inner] += partner[order[starts[inner]]] == order[starts[inner] - 1]
    heights = below[home] + ends - starts[1:]

    # Inside a supernode its own unknowns wait at no cost, beside those that it has taken in.
    room = tuned.LEAST_DELAYS + tallest // tuned.ROWS_FOR_DELAY
    inside = room[home] + starts[1:] - (ends - widths[home])
    delays = np.where(starts[1:] < ends, inside, _shares_of_parents(room, parent, firsts, widths)[home])
    firsts = first_panels[firsts][home]
    return Skeleton(order, starts.astype(np.int32), heights, firsts.astype(np.int32), delays.astype(np.int32))


def _shares_of_parents(room: Array, parent: Indices, firsts: Indices, widths: Array) -> Array:
    """Each supernode's share of its parent's room: an equal one, or one in proportion to its subtree. A root has none.

    So the many children of a dense row can hand it nothing, and cannot join in one dense block there.
    """
    ends = np.cumsum(widths)
    subtree = ends - (ends - widths)[firsts]
    children = np.bincount(parent + 1, minlength=len(parent) + 1)[parent + 1]
    share = np.maximum(1 / children, subtree / np.maximum(subtree - widths, 1)[parent])
    return np.where(parent < 0, 0, room[parent] * share)


def after_partners(order: Indices, pattern: Pattern, partner: Indices, is_weak: Array) -> Indices:
    """The order in which an unknown with a weak diagonal waits for its partner, whose elimination gives it one."""
    turn = 2 * inverse_permutation(order).astype(np.int64)
    weak = pattern.vertex_of[is_weak]
    other = pattern.vertex_of[partner[is_weak]]
    turn[weak] = np.maximum(turn[weak], turn[other] + 1)
    return np.argsort(turn, kind="stable").astype(np.int32)


def _postordered(pattern: Pattern, order: Indices) -> tuple[Indices, Indices]:
    """An order with the same fill in which every subtree is consecutive, and its tree."""
    parent = symbolic.elimination_tree(len(order), pattern.runs(order))
    place = symbolic.postorder(parent)
    before = inverse_permutation(place)
    return order[before], np.where(parent < 0, parent, place[parent])[before]
