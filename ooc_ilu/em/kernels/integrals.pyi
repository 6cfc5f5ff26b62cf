from ooc_ilu.arrays import Array, Offsets, Reals

class Triangles:
    def __init__(self, centroids: Reals, spokes: Reals, radii: Reals, close: Reals, adjacent: Reals) -> None: ...

def electric(mesh: Triangles, k: float, first: Offsets, second: Offsets) -> Array: ...
def add_magnetic(
    table: Array, weight: complex, mesh: Triangles, normals: Reals, k: float, first: Offsets, second: Offsets
) -> None: ...
def potentials(r: Reals, corners: Reals) -> Reals: ...
def layered(
    mesh: Triangles,
    k: float,
    depths: Reals,
    strengths: Array,
    step: float,
    whole: Array,
    rest: Array,
    first: Offsets,
    second: Offsets,
) -> Array: ...
