from collections.abc import Iterator
from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Indices

FAR_TIERS: int

def lengths(width: int, counts: tuple[int, ...], is_strip: bool) -> tuple[int, int]: ...

class Panel:
    values: Array
    indices: Indices
    width: int
    triangles: int
    is_strip: bool
    is_packed: bool
    counts: tuple[int, ...]
    nbytes: int
    layout: str
    widest: int
    positions: Indices
    columns: Indices
    pivot: Array
    def __init__(
        self,
        values: Array,
        indices: Indices,
        width: int,
        counts: tuple[int, ...],
        is_strip: bool,
        hermitian: bool,
        dtype: np.dtype[Any] | None = None,
    ) -> None: ...
    def rows(self, triangle: int) -> Indices: ...
    def coupling(self, triangle: int) -> Array: ...
    def is_finite(self) -> bool: ...
    def within(self, n: int) -> bool: ...

class Graded(Panel):
    def __init__(
        self,
        values: Array,
        indices: Indices,
        width: int,
        counts: tuple[int, ...],
        hermitian: bool,
        dtype: np.dtype[Any] | None = None,
    ) -> None: ...
    def far_rows(self, triangle: int) -> Iterator[tuple[Indices, Array]]: ...

class Bundle(Panel):
    def __init__(
        self, values: Array, indices: Indices, width: int, counts: tuple[int, ...], hermitian: bool
    ) -> None: ...
    def parts(self) -> Iterator[tuple[Indices, Array, list[tuple[Indices, Array]]]]: ...
