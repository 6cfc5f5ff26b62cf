from ooc_ilu.arrays import Array, Indices, Offsets

def factor(
    given_starts: Offsets,
    given_columns: Indices,
    given: Array,
    most: int,
    first: int,
    starts: Offsets,
    columns: Indices,
    values: Array,
    levels: Array,
    lists: Offsets,
) -> tuple[int, bool]: ...
def solve(starts: Offsets, columns: Indices, values: Array, x: Array) -> None: ...
