"""The strongest entries of each row: a graph that fits in memory when the matrix does not."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ooc_ilu import tuned
from ooc_ilu.arrays import Array, Indices, Reals
from ooc_ilu.kernels import scan
from ooc_ilu.matrix.entries import Batch
from ooc_ilu.matrix.survey import Survey


class Edges(NamedTuple):
    rows: Indices
    columns: Indices
    weights: Array


def degree(n: int) -> int:
    """How many entries of a row are kept. It follows from n alone, so that an ordering does not depend on the cap."""
    return min(max(tuned.STRONGEST_ENTRIES // n, tuned.LEAST_STRONGEST), tuned.MOST_STRONGEST, n + 1)


def strongest_entries(
    batches: Iterable[Batch], row_scale: Reals, column_scale: Reals, lines: Indices, by_column: bool = False
) -> tuple[Indices, Array]:
    """The indices of the strongest entries of each of these lines, padded with −1, and their sizes."""
    n = len(row_scale)
    place = np.full(n, -1, np.int32)
    place[lines] = np.arange(len(lines), dtype=np.int32)
    neighbours = np.full((len(lines), degree(n)), -1, np.int32)
    weights = np.zeros((len(lines), degree(n)), np.float32)
    for rows, columns, values, _ in batches:
        if by_column:
            scan.strongest(columns, rows, values, column_scale, row_scale, place, neighbours, weights)
        else:
            scan.strongest(rows, columns, values, row_scale, column_scale, place, neighbours, weights)
    return neighbours, weights


def strongest_edges(batches: Iterable[Batch], row_scale: Reals, column_scale: Reals, by_column: bool = False) -> Edges:
    n = len(row_scale)
    neighbours, weights = strongest_entries(batches, row_scale, column_scale, np.arange(n, dtype=np.int32), by_column)
    present = neighbours >= 0
    lines = np.repeat(np.arange(n, dtype=np.int32), present.sum(axis=1))
    others = neighbours[present]
    return Edges(others, lines, weights[present]) if by_column else Edges(lines, others, weights[present])


def find_hubs(survey: Survey, column_of: Indices | None = None) -> Array:
    """An unknown coupled to very many others would join every separator. It goes last, and is left out of the graph."""
    counts = survey.column_counts.astype(np.int64)
    counts[slice(None) if column_of is None else column_of] += survey.row_counts
    is_hub: Array = counts > tuned.HUB_ENTRIES * math.sqrt(len(counts))
    return is_hub & (counts > tuned.HUB_ENTRIES * float(np.median(counts))) if is_hub.any() else is_hub
