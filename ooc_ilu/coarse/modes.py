"""The slow modes that a coarse level must hold exactly on each aggregate."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Reals
from ooc_ilu.coarse.blocks import Block, narrowed
from ooc_ilu.planner.budget import Budget
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.options import Options


def most_modes(options: Options) -> int:
    dimensions = 1 if options.coords is None else int(options.coords.shape[1])
    return options.given_modes or dimensions * (dimensions + 1) // 2


def affordable(options: Options, budget: Budget) -> Options:
    """The options, less the coordinates if the cap has no room for the rigid motions."""
    return options if budget.least_to_coarsen(most_modes(options)) <= budget.total else replace(options, coords=None)


def slow_modes(options: Options, layout: Layout, some_rows: Block) -> Reals:
    """The caller's; or the rigid motions, if the coordinates give them; or a constant. By position, and scaled."""
    order = layout.column_order[: layout.n]
    scale = layout.column_scale[:, None]
    if options.near_null is not None:
        modes: Reals = options.near_null[order]
        modes /= np.maximum(modes.max(axis=0), -modes.min(axis=0))
        modes /= scale
        return modes
    if options.coords is not None and options.coords.shape[1] > 1:
        modes = _rigid_motions(options.coords, layout)
        modes /= scale
        if _are_null(modes, some_rows):
            return modes
    return 1 / scale


def _rigid_motions(coords: Reals, layout: Layout) -> Reals:
    """Those of a body whose unknowns at one point are its displacements along the axes, in that order."""
    n, dimensions = coords.shape
    by_point = np.lexsort(coords.T)
    is_first = np.zeros(n, bool)
    for axis in range(dimensions):
        is_first[1:] |= np.diff(coords[by_point, axis]) != 0
    axis_of = np.empty(n, np.int8)
    axis_of[by_point] = np.minimum(np.arange(n) - np.maximum.accumulate(is_first * np.arange(n)), dimensions)
    del by_point
    axis_of = axis_of[layout.column_order]

    modes = np.zeros((n, dimensions * (dimensions + 1) // 2))
    for axis in range(dimensions):
        modes[:, axis] = axis_of == axis
    size = np.ptp(coords, axis=0).max() or 1
    for mode, plane in enumerate(combinations(range(dimensions), 2), dimensions):
        for sign, (along, across) in (1, plane), (-1, plane[::-1]):
            arm = (coords[layout.column_order, across] - coords[:, across].mean()) / size
            modes[:, mode] += sign * arm * modes[:, along]
    return modes


def _are_null(modes: Reals, block: Block) -> bool:
    """Whether each is not zero here, and most rows of the block take it to about zero."""
    columns, rows = narrowed(block)
    local = modes[columns]
    sizes = abs(rows) @ abs(local)
    is_null = abs(rows @ local) <= tuned.RIGID * sizes
    return bool(sizes.any(axis=0).all() and is_null.all(axis=1).mean() > 0.5)
