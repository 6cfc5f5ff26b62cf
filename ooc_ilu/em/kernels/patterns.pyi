from typing import Any

import numpy as np

from ooc_ilu.arrays import Array, Reals

BATCH: int

def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array: ...
def radiate(first: int, last: int, supports: Any, waves: Any, X: Array, F: Array, F_from: int) -> None: ...
def receive(
    first: int, last: int, supports: Any, waves: Any, alpha: float, normals: Reals, G: Array, Y: Array, G_from: int
) -> None: ...
def resample(
    first: int,
    last: int,
    step: Any,
    children: Array,
    parents: Array,
    children_from: int,
    parents_from: int,
    upward: bool,
) -> None: ...
def translate(
    first: int, last: int, start: int, stop: int, step: Any, F: Array, places: Array, G: Array, G_from: int
) -> None: ...
