from ooc_ilu.arrays import Array, Indices, Reals

TEST_VECTORS: int

def relax(starts: Indices, columns: Indices, values: Reals, first: int, x: Array, backward: bool) -> None: ...
def relax_test_vectors(
    starts: Indices, columns: Indices, values: Reals, first: int, x: Array, backward: bool
) -> None: ...
def affinities(
    starts: Indices, columns: Indices, first: int, directions: Array, unrelated: float, near_enough: float
) -> tuple[Array, Array]: ...
def found_aggregates(
    starts: Indices,
    columns: Indices,
    strengths: Array,
    first: int,
    nearest: Array,
    strong: float,
    mutual: float,
    aggregate_of: Indices,
    count: int,
) -> int: ...
def choose_leaders(
    starts: Indices,
    columns: Indices,
    strengths: Array,
    first: int,
    enough: float,
    aggregate_of: Indices,
    leader: Indices,
) -> None: ...
def follow_leaders(leader: Indices, aggregate_of: Indices, count: int) -> None: ...
