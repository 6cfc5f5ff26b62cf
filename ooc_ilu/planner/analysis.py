"""Order a matrix by planes or by distances, and cut it into compact panels and levels. It needs no whole graph."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Sparse
from ooc_ilu.kernels import scan
from ooc_ilu.kernels.bisect import ByCoordinates, ByGraph
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey, Symmetry
from ooc_ilu.planner import ordering
from ooc_ilu.planner.graph import degree, find_hubs, strongest_edges
from ooc_ilu.planner.layout import Layout, inverse_permutation
from ooc_ilu.planner.minimum_fill import find_twins, minimum_fill, multiplications
from ooc_ilu.planner.options import Options
from ooc_ilu.planner.scaling import Scaling


def panel_width(n: int, entries: int) -> int:
    """Wide enough for BLAS-3, yet narrow beside a row's reach, since a row of a panel is kept or dropped whole."""
    width = 16 * round(math.sqrt(entries / n) / tuned.ROOT_OF_ROW)  # whole vectors
    return min(max(width, tuned.NARROWEST_COMPACT_PANEL), tuned.WIDEST_COMPACT_PANEL)


def looks_like_near_field(n: int, entries: int, is_complex: bool, has_coords: bool) -> bool:
    """The near field of an integral equation fills little under a loose tolerance, so a tree would only cost time."""
    signs = is_complex + has_coords
    return signs > 0 and entries >= max(tuned.NEAR_FIELD_ROW / signs * n, tuned.NEAR_FIELD_ENTRIES)


def may_be_near_field(n: int, entries: int, dtype: np.dtype[Any], options: Options) -> bool:
    """Whether to try compact panels, though the options allow a tree."""
    is_free = options.may_follow_tree and options.near_null is None
    return is_free and looks_like_near_field(n, entries, dtype.kind == "c", options.coords is not None)


def needs_graph(options: Options) -> bool:
    return isinstance(options.ordering, str) and (options.coords is None or options.ordering == "rcm")


def graph_bytes(n: int, entries: int) -> int:
    return n * (10 * degree(n) + 20) + 22 * min(entries, n * degree(n))


def analyse(
    passes: Callable[[], Iterable[Batch]],
    survey: Survey,
    scaling: Scaling,
    symmetry: Symmetry,
    options: Options,
    levels: int,
) -> Layout:
    n = survey.n
    label = np.arange(n, dtype=np.int32) if scaling.column_of is None else scaling.column_of  # a row's unknown
    method: str = options.ordering if isinstance(options.ordering, str) else "own"
    if method == "auto":
        method = "geometric" if options.form == "inverse" else "dissection"

    is_hub = find_hubs(survey, scaling.column_of) & (method != "own")
    members = np.flatnonzero(~is_hub).astype(np.int32)
    hubs = np.flatnonzero(is_hub).astype(np.int32)

    splitter: ordering.Splitter = ordering.AsGiven()
    if not isinstance(options.ordering, str):
        members = options.ordering.copy()
    elif method == "rcm":
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        members = reverse_cuthill_mckee(_graph(passes(), scaling, label, is_hub), symmetric_mode=True).astype(np.int32)
        members = members[~is_hub[members]]
    elif options.coords is not None:
        splitter = ByCoordinates(options.coords)
    else:
        graph = _graph(passes(), scaling, label, is_hub)
        splitter = ByGraph(graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False))

    def furthest_neighbours(order: Indices) -> Indices:
        position = np.full(n, -1, np.int32)
        furthest = np.zeros(len(order), np.int32)
        position[order] = np.arange(len(order), dtype=np.int32)
        row_position = position[label]
        for rows, columns, _, _ in passes():
            scan.reach(rows, columns, row_position, position, furthest)
        return furthest

    width = min(panel_width(n, survey.entries), n // levels)
    panels = ordering.Panels(splitter, width, widest=min(tuned.WIDEST_COMPACT_PANEL, n // levels))
    level_starts = None
    if method == "dissection":
        ordering.dissection(panels, members, furthest_neighbours)
    else:
        level_starts = ordering.geometric(panels, members, min(levels, len(members)))
    panels.add(hubs, depends_from=0)
    long_rows = survey.entries >= tuned.MINIMUM_FILL_ROW * n and len(hubs) == 0
    if method == "dissection" and isinstance(options.ordering, str) and options.ordering == "auto" and long_rows:
        rival = _by_minimum_fill(passes, label, panels)
        if rival and len(rival.members) >= levels:
            method = "minimum-fill"
            panels = rival
    sizes = np.array([len(panel) for panel in panels.members], np.int32)
    subtree_starts = np.array(panels.subtree_starts, np.int32)
    if level_starts is None or len(level_starts) < levels:
        level_starts = ordering.subtree_runs(sizes, subtree_starts, levels)

    order = np.concatenate(panels.members)
    if scaling.partner is not None:
        order, sizes = _join_partners(order, sizes, scaling.partner)
    return lay_out(method, symmetry, scaling, order, np.append(0, np.cumsum(sizes)), subtree_starts, level_starts)


def lay_out(
    name: str,
    symmetry: Symmetry,
    scaling: Scaling,
    order: Indices,
    panel_starts: Array,
    subtree_starts: Indices,
    level_starts: list[int],
) -> Layout:
    row_order = order if scaling.column_of is None else inverse_permutation(scaling.column_of)[order]
    column_scale = scaling.column_scale[order]
    return Layout(
        symmetry=symmetry,
        ordering=name,
        row_order=row_order,
        column_order=order,
        row_scale=column_scale if scaling.row_scale is scaling.column_scale else scaling.row_scale[row_order],
        column_scale=column_scale,
        panel_starts=panel_starts.astype(np.int32),
        subtree_starts=subtree_starts,
        level_starts=np.array([*level_starts, len(subtree_starts)], np.int32),
    )


def _by_minimum_fill(
    passes: Callable[[], Iterable[Batch]], label: Indices, dissected: ordering.Panels
) -> ordering.Panels | None:
    """Panels by minimum fill, if they win clearly: those of a dissection lose more of their rows to dropping."""
    twins = find_twins(passes, label, least_mean_size=-(-dissected.width // 4))
    if twins is None:
        return None
    panels = ordering.Panels(dissected.splitter, dissected.width, dissected.widest)
    minimum_fill(panels, twins)
    to_beat = tuned.MINIMUM_FILL_WIN * multiplications(twins, dissected.members)
    return panels if multiplications(twins, panels.members) < to_beat else None


def _graph(batches: Iterable[Batch], scaling: Scaling, label: Indices, is_hub: Array) -> Sparse:
    rows, columns = strongest_edges(batches, scaling.row_scale, scaling.column_scale)[:2]
    rows = label[rows]
    graph = sp.csr_array((~(is_hub[rows] | is_hub[columns]), (rows, columns)), shape=(len(label), len(label)))
    del rows, columns
    return graph + graph.T


def _join_partners(order: Indices, sizes: Indices, partner: Indices) -> tuple[Indices, Indices]:
    """Move each unknown into its partner's panel if that comes later. A panel may be left empty.

    Partners are coupled, so the later panel depends on the earlier already, and the separators still separate.
    """
    panel = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)[inverse_permutation(order)]
    panel = np.maximum(panel, panel[partner])[order]
    return order[np.argsort(panel, kind="stable")], np.bincount(panel, minlength=len(sizes)).astype(np.int32)
