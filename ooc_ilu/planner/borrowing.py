"""The layout of an earlier matrix, for a new one. Only the scales are found again."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ooc_ilu.kernels import scan
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey
from ooc_ilu.planner.layout import Layout, PanelKind, inverse_permutation
from ooc_ilu.planner.parts import PANEL_ENTRIES
from ooc_ilu.planner.scaling import Scaling

BYTES_PER_UNKNOWN = 48


def fits(layout: Layout, batches: Iterable[Batch], survey: Survey) -> bool:
    """Whether the layout is valid for this pattern.

    The rows of a panel are found as it is made, so any pattern does in which each panel depends only on its subtree.
    """
    if layout.panel_kind is PanelKind.PARTS:  # nothing fills in, but a panel must not outgrow its thread's memory
        lengths = np.maximum(survey.row_counts, survey.column_counts)[layout.column_order]
        return bool(np.add.reduceat(lengths, layout.panel_starts[:-1], dtype=np.int64).max() <= 1.1 * PANEL_ENTRIES)
    last = layout.n - 1
    from_end = [last - inverse_permutation(order) for order in (layout.row_order, layout.column_order)]
    furthest = np.zeros(layout.n, np.int32)
    for rows, columns, values, _ in batches:
        if not values.all():
            rows, columns = rows[values != 0], columns[values != 0]
        scan.reach(rows, columns, from_end[0], from_end[1], furthest)
    earliest = last - furthest[::-1]
    if layout.narrow_firsts is None:
        allowed = np.repeat(layout.panel_starts[layout.subtree_starts], np.diff(layout.panel_starts))
    else:
        allowed = np.repeat(layout.narrow_firsts, np.diff(layout.finest_starts))
    return bool((earliest >= allowed).all())


def scaling_of(layout: Layout) -> Scaling:
    """The scales, by the caller's numbers."""
    rows, columns = np.empty((2, layout.n))
    rows[layout.row_order] = layout.row_scale
    columns[layout.column_order] = layout.column_scale
    return Scaling(rows, columns)


def rescaled(layout: Layout, scaling: Scaling) -> Layout:
    column_scale = scaling.column_scale[layout.column_order]
    is_shared = scaling.row_scale is scaling.column_scale and layout.row_order is layout.column_order
    row_scale = column_scale if is_shared else scaling.row_scale[layout.row_order]
    return replace(layout, row_scale=row_scale, column_scale=column_scale)
