from ooc_ilu.arrays import Array, Indices, Offsets, Reals

def assign(starts: Offsets, columns: Indices, cost: Reals) -> tuple[Indices, Reals, Reals]: ...
def pair_up(column_of: Indices) -> Indices: ...
def pair_greedily(
    unknowns: Indices,
    right: Indices,
    right_weights: Array,
    below: Indices,
    below_weights: Array,
    least: float,
    partner: Indices,
) -> None: ...
