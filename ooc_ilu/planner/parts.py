"""Large compact parts, which are all the order that a coarse level needs; and an estimate of what a tree would cost.

Both come from one pass over the matrix, which keeps a few neighbours of each unknown.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels import outline
from ooc_ilu.kernels.aggregation import TEST_VECTORS
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey, Symmetry
from ooc_ilu.planner import ordering
from ooc_ilu.planner.analysis import lay_out
from ooc_ilu.planner.costs import Costs, costs_of_panels
from ooc_ilu.planner.layout import Layout
from ooc_ilu.planner.scaling import Scaling

PANEL_ENTRIES = 2**19  # of the matrix, at most, but for the rest of a row
_ROW_OF_MODE = 8  # entries. With several modes, a short row takes as much memory in the coarse matrix as so many each
_NEIGHBOURS = 4
_SEED_SPACING = 0.7  # of a panel: the parts differ in size, and most should fit one
_STORED_BYTES = 12  # of a level, for each entry of the matrix and each triangle


def outline_bytes(n: int) -> int:
    return (4 * _NEIGHBOURS + 16) * n


def space_bytes(n: int, modes: int) -> int:
    """The memory of finding a coarse space: the modes; and the test vectors of one, or the bases of several."""
    return n * (16 + 2 * TEST_VECTORS if modes == 1 else 16 * modes + 24)


def worker_bytes(is_complex: bool) -> int:
    """The memory of a thread that makes a panel coarse, with its result in waiting and the gaps in its heap."""
    return 128 * PANEL_ENTRIES * (1 + is_complex)


class Outline:
    """The rough shape of a matrix's graph."""

    def __init__(self, batches: Iterable[Batch], survey: Survey, symmetry: Symmetry) -> None:
        self._survey = survey
        self._symmetry = symmetry
        self._triangles = 2 if symmetry == "general" else 1
        self._table = np.full((survey.n, _NEIGHBOURS), -1, np.int32)
        both_ways = not survey.balanced
        for rows, columns, values, _ in batches:
            outline.draw_neighbours(rows, columns, values, self._table)
            if both_ways:
                outline.draw_neighbours(columns, rows, values, self._table)
        self._distances = outline.distances_from_end(self._table)
        self._shells = np.bincount(self._distances + 1, minlength=2)[1:]  # the unknowns at each distance

    @property
    def has_geometry(self) -> bool:
        """Whether its shells are no larger than a mesh's. In a network they soon hold most of it."""
        return bool(0 < self._shells.max() <= tuned.LARGEST_SHELL * self._shells.sum() ** (2 / 3))

    def tree_costs(self) -> Costs:
        """The costs of a nested dissection, if each part is cut by a shell like that around half as many unknowns."""
        inside = np.cumsum(self._shells)
        size = float(inside[-1])
        boundary = 0.0
        parts = 1
        panels = []
        while size >= 1:
            separator = min(tuned.SEPARATOR_OVER_SHELL * self._shells[inside.searchsorted(size / 2)], size)
            width = tuned.PANEL_WIDTHS[np.searchsorted(tuned.PANEL_HEIGHTS, separator + boundary)]
            count = math.ceil(separator / width)
            panels += [(separator / count, boundary + separator * k / count, parts) for k in range(count)]
            size = (size - separator) / 2
            boundary = boundary / 2 + separator
            parts *= 2
        widths, heights, repeats = np.array(panels).T
        return costs_of_panels(widths, heights, self._triangles, repeats)

    def layout(self, scaling: Scaling, blocks: int | None, level_bytes: int, modes: int) -> Layout:
        """The parts around random seeds, from one end of the graph to the other. It can be asked only once."""
        survey = self._survey
        n = len(self._table)
        least_row = _ROW_OF_MODE * modes if modes > 1 else 0
        entries = max(survey.entries, least_row * n)
        count = math.ceil(entries / (_SEED_SPACING * PANEL_ENTRIES))
        seeds = np.unique(np.random.default_rng(0).integers(n, size=count, dtype=np.int32))
        seeds = seeds[self._distances[seeds] >= 0]
        seeds = seeds[np.argsort(self._distances[seeds], kind="stable")]
        part_of = outline.nearest_seeds(self._table, seeds)
        del self._table, self._distances
        part_starts = np.append(0, np.cumsum(np.bincount(part_of)))
        order = np.argsort(part_of.astype(np.min_scalar_type(len(seeds))), kind="stable").astype(np.int32)
        del part_of

        lengths = np.maximum(survey.row_counts, survey.column_counts)[order]
        np.maximum(lengths, least_row, out=lengths)
        levels = blocks or math.ceil(_STORED_BYTES * self._triangles * entries / level_bytes)
        panel_starts = _panel_starts(lengths, part_starts, min(PANEL_ENTRIES, entries // levels))
        sizes = np.add.reduceat(lengths, panel_starts[:-1], dtype=np.int64)
        level_starts = ordering.equal_runs(sizes, min(levels, len(sizes)))
        independent = np.arange(len(sizes), dtype=np.int32)  # nothing fills in
        return lay_out("parts", self._symmetry, scaling, order, panel_starts, independent, level_starts)


def _panel_starts(lengths: Indices, part_starts: Array, most: int) -> Array:
    """Each part in as few equal runs as have at most so many entries."""
    starts = [np.array([len(lengths)])]
    for first, last in pairwise(np.unique(part_starts).tolist()):
        ends = np.cumsum(lengths[first:last], dtype=np.int64)
        count = math.ceil(ends[-1] / most)
        starts.append(first + ends.searchsorted(np.arange(count) * ends[-1] / count, side="right"))
    return np.unique(np.concatenate(starts))
