from enum import IntEnum

from ooc_ilu.arrays import Array, Indices
from ooc_ilu.kernels.front import Front

class PivotAction(IntEnum):
    ACCEPT = 0
    SPLIT = 1
    DEFER = 2
    OVERFLOWS = 3

class PivotTest:
    kappa: float
    room: int
    negligible: int
    pinned: int
    raised: int
    forced: int
    def __init__(
        self,
        fronts: list[Front],
        symmetry: str,
        tau1: float,
        tau2: float,
        kappa: float,
        definite: bool,
        pins: bool,
        positive: bool,
    ) -> None: ...
    def run(self, level_end: int) -> PivotAction: ...
    def accepted(self) -> tuple[Array, list[Indices]]: ...
    def stable_part(self) -> Array: ...
