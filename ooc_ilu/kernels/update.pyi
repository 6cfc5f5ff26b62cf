from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels.front import Front
from ooc_ilu.kernels.panel import Panel

def update(front: Front, panels: list[Panel], triangle: int) -> None: ...
def select(
    front: Front, inverse: Array, triangle: int, tau1: float, tau2: float, level_end: int
) -> tuple[Indices, float]: ...
