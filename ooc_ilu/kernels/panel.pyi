from ooc_ilu.arrays import Array, Indices

def lengths(width: int, counts: tuple[int, ...], is_strip: bool) -> tuple[int, int]: ...

class Panel:
    values: Array
    indices: Indices
    width: int
    sides: int
    is_strip: bool
    counts: tuple[int, ...]
    nbytes: int
    columns: Indices
    pivot: Array
    def __init__(
        self, values: Array, indices: Indices, width: int, counts: tuple[int, ...], is_strip: bool, hermitian: bool
    ) -> None: ...
    def rows(self, side: int) -> Indices: ...
    def coupling(self, side: int) -> Array: ...
    def is_finite(self) -> bool: ...
    def within(self, n: int) -> bool: ...
