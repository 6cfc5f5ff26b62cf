from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Indices, Offsets, Reals

TALLY: np.dtype[Any]

def digest(rows: Indices, columns: Indices, values: Array) -> int: ...
def tally(rows: Indices, columns: Indices, values: Array, tallies: Array) -> int: ...
def peaks(
    rows: Indices,
    columns: Indices,
    values: Array,
    row_scale: Reals,
    column_scale: Reals,
    row_peak: Reals,
    column_peak: Reals,
) -> None: ...
def strongest(
    rows: Indices,
    columns: Indices,
    values: Array,
    row_scale: Reals,
    column_scale: Reals,
    place: Indices,
    neighbours: Indices,
    weights: Array,
) -> None: ...
def reach(
    rows: Indices, columns: Indices, row_position: Indices, column_position: Indices, furthest: Indices
) -> None: ...
def patterns(rows: Indices, columns: Indices, values: Array, hashes: Array) -> None: ...
def couple(
    rows: Indices, columns: Indices, values: Array, row_set: Indices, column_set: Indices, coupled: Array
) -> None: ...
def mark(lines: Indices, key: Array, marks: Array) -> None: ...
def sort_by_key(
    lines: Indices, indices: Indices, values: Array, key: Indices, first: int, keys: int
) -> tuple[Offsets, Indices, Indices, Array]: ...
def multiply(rows: Indices, columns: Indices, values: Array, x: Array, y: Array) -> None: ...
def link(
    rows: Indices,
    columns: Indices,
    values: Array,
    row_vertex: Indices,
    column_vertex: Indices,
    starts: Offsets,
    ends: Offsets,
    neighbours: Indices,
    first: int = 0,
) -> int: ...
def count_links(
    rows: Indices, columns: Indices, values: Array, row_vertex: Indices, column_vertex: Indices, counts: Indices
) -> None: ...
def straddle(
    rows: Indices,
    columns: Indices,
    values: Array,
    row_vertex: Indices,
    column_vertex: Indices,
    side: Array,
    marks: Array,
) -> None: ...
