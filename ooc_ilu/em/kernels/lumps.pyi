from typing import Any

from ooc_ilu.arrays import Array

def strip_of(
    first: int, last: int, by_function: Any, by_lump: Any, places: Array, self_terms: Array, core: float
) -> Array: ...
