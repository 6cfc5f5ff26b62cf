from ooc_ilu.arrays import Array, Indices, Offsets, Reals

class Lines:
    nbytes: int
    def __init__(
        self,
        starts: Offsets,
        indices: Indices,
        values: Array,
        position: Indices,
        scale: Reals,
        line_scale: Reals,
        conjugate: bool,
    ) -> None: ...
    def scaled(self, numbers: Indices, positions: Indices) -> tuple[Array, Indices, Indices]: ...
    def multiply(self, numbers: Indices, x: Array, y: Array) -> None: ...
